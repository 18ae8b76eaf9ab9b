//! Sends a notification by SMTP, as plain text.

use std::time::Duration;

use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::transport::smtp::{self, AsyncSmtpTransport};
use lettre::{AsyncTransport, Message, Tokio1Executor};

use super::notification::Notification;
use super::send::{Answer, LONGEST_REMARK, Origin};
use super::wording::{Text, one_line};
use crate::http_client::{authorities, root_cause};
use crate::inventory::{Mail, MailSecurity, WebAccess};

/// For the whole conversation. Some servers wait before their greeting, to put off senders of spam.
const TIME_LIMIT: Duration = Duration::from_secs(60);

pub async fn send(mail: &Mail, access: &WebAccess, notification: &Notification, origin: &Origin) -> Answer {
    let sending = async {
        let (transport, message) = (transport(mail, access)?, message(mail, notification, origin)?);
        transport.send(message).await.map_err(|error| describe(&error))
    };
    match tokio::time::timeout(TIME_LIMIT, sending).await {
        Ok(Ok(response)) => {
            let words = one_line(response.first_line().unwrap_or_default(), LONGEST_REMARK);
            Answer { has_succeeded: true, summary: format!("it answered {} {words}", response.code()), remark: None }
        }
        Ok(Err(cause)) => Answer::failure(cause),
        Err(_) => Answer::failure("it did not answer in time".to_owned()),
    }
}

fn describe(error: &smtp::Error) -> String {
    let cause = one_line(&root_cause(error), LONGEST_REMARK);
    match error.status() {
        Some(code) => format!("it answered {code} {cause}"),
        None => cause,
    }
}

fn message(mail: &Mail, notification: &Notification, origin: &Origin) -> Result<Message, String> {
    let text = Text::of(notification, origin);
    // This keeps out-of-office replies away (RFC 3834).
    let automatic = HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".to_owned());
    let builder = Message::builder()
        .from(mail.from.clone())
        .subject(format!("[signfleet] {}", text.title))
        .message_id(Some(format!("<{}@{}>", notification.id, mail.from.email.domain())))
        .header(ContentType::TEXT_PLAIN)
        .raw_header(automatic);
    let builder = mail.to.iter().fold(builder, |builder, recipient| builder.to(recipient.clone()));
    builder.body(text.body()).map_err(|error| error.to_string())
}

fn transport(mail: &Mail, access: &WebAccess) -> Result<AsyncSmtpTransport<Tokio1Executor>, String> {
    let server = &mail.server;
    let mut parameters = TlsParameters::builder(server.endpoint.host.clone());
    for authority in authorities(&access.ca_files)? {
        let authority = Certificate::from_der(authority.to_vec()).map_err(|error| describe(&error))?;
        parameters = parameters.add_root_certificate(authority);
    }
    let parameters = parameters.build_rustls().map_err(|error| describe(&error))?;
    let tls = match server.security {
        MailSecurity::Tls => Tls::Wrapper(parameters),
        MailSecurity::StartTls => Tls::Required(parameters),
        MailSecurity::StartTlsIfOffered => Tls::Opportunistic(parameters),
        MailSecurity::Plain => Tls::None,
    };
    let builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&server.endpoint.host);
    let builder = builder.port(server.endpoint.port).tls(tls);
    Ok(match &server.login {
        Some((user, password)) => {
            builder.credentials(Credentials::new(user.clone(), password.expose().to_owned())).build()
        }
        None => builder.build(),
    })
}
