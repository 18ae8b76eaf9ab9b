//! Lines over TCP: raw, or with RFC 2217's negotiation.

use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::telnet::{Negotiation, Telnet};
use super::{Activity, Stream};
use crate::inventory::Endpoint;
use crate::protocol::SerialSettings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
const NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(3);
const KEEPALIVE: Duration = Duration::from_secs(10);

pub async fn open(endpoint: &Endpoint) -> Result<Stream, String> {
    let connected = timeout(CONNECT_TIMEOUT, TcpStream::connect((endpoint.host.as_str(), endpoint.port))).await;
    let socket = connected
        .unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()))
        .and_then(|socket| tune(&socket).map(|()| socket));
    let socket = socket.map_err(|error| format!("{error}; check the device's power and network, and `port`"))?;
    Ok(Stream::new(socket, "the other end closed the connection"))
}

/// A converter that loses power sends no reset, so only the kernel's own probes can find it gone.
fn tune(socket: &TcpStream) -> std::io::Result<()> {
    socket.set_nodelay(true)?;
    let options = SockRef::from(socket);
    #[cfg(target_os = "linux")]
    options.set_tcp_user_timeout(Some(KEEPALIVE * 2))?;
    options.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE / 2))
}

pub async fn open_rfc2217(endpoint: &Endpoint, settings: SerialSettings) -> Result<Stream, String> {
    let mut stream = open(endpoint).await?;
    let (telnet, greeting) = Telnet::start(settings);
    stream.queue(&greeting);
    stream.telnet = Some(telnet);
    let state = |stream: &Stream| stream.telnet.as_ref().map_or(Negotiation::Unanswered, Telnet::negotiation);
    // A server that cannot open its device says so in plain text, and closes.
    let mut banner = Vec::new();
    let negotiate = async {
        while matches!(state(&stream), Negotiation::Unanswered | Negotiation::Configuring) {
            if let Activity::Received(bytes) = stream.next().await? {
                banner.extend(
                    bytes
                        .into_iter()
                        .filter(|byte| (0x20..0x7F).contains(byte))
                        .take(200usize.saturating_sub(banner.len())),
                );
            }
        }
        Ok::<(), String>(())
    };
    if let Ok(Err(cause)) = timeout(NEGOTIATION_TIMEOUT, negotiate).await {
        return Err(if banner.is_empty() { cause } else { format!("{cause}, saying \"{}\"", banner.escape_ascii()) });
    }
    match state(&stream) {
        Negotiation::Ready => Ok(stream),
        Negotiation::Configuring => {
            tracing::warn!("{endpoint} has not confirmed {settings}; going on as if it had");
            Ok(stream)
        }
        Negotiation::Unanswered | Negotiation::Declined => {
            Err("it does not speak RFC 2217; for a raw port use tcp://".to_owned())
        }
        Negotiation::Differs(setting) => {
            Err(format!("it would not set the {setting} of {settings}; check `baud` and `framing`"))
        }
    }
}
