//! Makes one attempt at delivering a notification.

use std::time::Duration;

use chrono::Utc;
use reqwest::redirect::Policy;
use reqwest::{Client, RequestBuilder};

use super::notification::Notification;
use super::wording::one_line;
use super::{formats, mail, signature};
use crate::content::Name;
use crate::http_client;
use crate::inventory::{Destination, Receiver, SecretUrl, WebAccess, Webhook};

const TIME_LIMIT: Duration = Duration::from_secs(20);
/// How much of a receiver's own words is passed on, in bytes.
pub(super) const LONGEST_REMARK: usize = 200;

/// Who is telling.
#[derive(Clone)]
pub struct Origin {
    /// `hub`, or the name of the box.
    pub name: Name,
    pub public_url: Option<String>,
}

/// How an attempt ended.
pub struct Answer {
    pub has_succeeded: bool,
    /// The status that the receiver gave, or why it gave none.
    pub summary: String,
    /// The start of a refusal's body. It might allude to the URL, so it is only for whoever has the file.
    pub remark: Option<String>,
}

impl Answer {
    pub(super) fn failure(summary: String) -> Self {
        Self { has_succeeded: false, summary, remark: None }
    }
}

pub async fn send(receiver: &Receiver, notification: &Notification, origin: &Origin) -> Answer {
    match &receiver.destination {
        Destination::Webhook(webhook) => post(webhook, &receiver.access, notification, origin).await,
        Destination::Mail(mail) => mail::send(mail, &receiver.access, notification, origin).await,
    }
}

async fn post(webhook: &Webhook, access: &WebAccess, notification: &Notification, origin: &Origin) -> Answer {
    let formats::Request { mut headers, body } = formats::request(webhook.format, notification, origin);
    match &webhook.signing_key {
        Some(key) => headers.extend(signature::headers(key.expose(), &notification.id, Utc::now().timestamp(), &body)),
        None => headers.push(("webhook-id", notification.id.clone())),
    }
    let request = |client: &Client| {
        let request = client.post(webhook.url.expose().clone()).body(body);
        headers.into_iter().fold(request, |request, (name, value)| request.header(name, value))
    };
    ask(&webhook.url, access, request).await
}

/// Each attempt has a client of its own, so a renewed `ca_file` needs no restart. A redirect is not followed, since
/// that would turn a POST into a GET, whose success says nothing.
pub(super) async fn ask(
    url: &SecretUrl,
    access: &WebAccess,
    request: impl FnOnce(&Client) -> RequestBuilder,
) -> Answer {
    let sent = match http_client::client(access, Policy::none(), TIME_LIMIT) {
        Ok(client) => request(&client).send().await.map_err(http_client::describe),
        Err(cause) => Err(cause),
    };
    let response = match sent {
        Ok(response) => response,
        Err(cause) => return Answer::failure(cause),
    };
    let status = response.status();
    let summary = format!("it answered HTTP {} {}", status.as_u16(), status.canonical_reason().unwrap_or_default());
    let summary = summary.trim_end().to_owned();
    if status.is_success() {
        return Answer { has_succeeded: true, summary, remark: None };
    }
    // More is read than is shown, so that no part of the URL escapes by being cut in two.
    let reading = tokio::time::timeout(Duration::from_secs(1), http_client::read_body(response, 4096));
    let body = reading.await.ok().and_then(Result::ok).map(|body| body.bytes).unwrap_or_default();
    let remark = one_line(url.remove_from(&String::from_utf8_lossy(&body)).trim(), LONGEST_REMARK);
    Answer { has_succeeded: false, summary, remark: Some(remark).filter(|remark| !remark.is_empty()) }
}
