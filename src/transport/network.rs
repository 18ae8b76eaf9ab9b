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
        while matches!(state(&stream), Negotiation::Unanswered | Negotiation::PlainTelnet | Negotiation::Configuring) {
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
    if stream.telnet.as_ref().is_some_and(Telnet::refuses_binary) {
        tracing::warn!(
            "{endpoint} refuses Telnet's BINARY mode, so it may alter line ends and bytes above 0x7F; \
             turn binary mode on in its settings"
        );
    }
    match state(&stream) {
        Negotiation::Ready => Ok(stream),
        Negotiation::Configuring => {
            tracing::warn!("{endpoint} has not confirmed {settings}; going on as if it had");
            Ok(stream)
        }
        Negotiation::Unanswered => Err("it does not speak RFC 2217; for a raw port use tcp://".to_owned()),
        // A raw connection to this port would seem to work, but the server would take each 0xFF for a command.
        Negotiation::PlainTelnet | Negotiation::Declined => {
            Err("it speaks Telnet but not RFC 2217; turn RFC 2217 on in its settings".to_owned())
        }
        Negotiation::Differs(setting) => {
            Err(format!("it would not set the {setting} of {settings}; check `baud` and `framing`"))
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    const SUSPEND: &str = "fffa2c6cfff0";
    const RESUME: &str = "fffa2c6dfff0";
    /// DO COM-PORT, and the confirmation of 9600 8N1.
    const AGREEMENT: &str = "fffd2cfffa2c6500002580fff0fffa2c6608fff0fffa2c6701fff0fffa2c6801fff0";

    /// Opens a line to a server that starts by sending these bytes, in hexadecimal.
    async fn connect(greeting: &str) -> (Result<Stream, String>, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = Endpoint { host: "127.0.0.1".to_owned(), port: listener.local_addr().unwrap().port() };
        let serve = async {
            let mut server = listener.accept().await.unwrap().0;
            server.write_all(&hex::decode(greeting).unwrap()).await.unwrap();
            server
        };
        tokio::join!(open_rfc2217(&endpoint, SerialSettings::USUAL), serve)
    }

    #[tokio::test]
    async fn nothing_is_sent_between_suspend_and_resume() {
        let (stream, mut server) = connect(AGREEMENT).await;
        let mut stream = stream.unwrap();
        server.write_all(&hex::decode(SUSPEND.to_owned() + "21").unwrap()).await.unwrap();
        while stream.next().await.unwrap() != Activity::Received(b"!".to_vec()) {}
        assert!(!stream.send(b"held"));
        assert!(timeout(Duration::from_millis(50), stream.next()).await.is_err());
        let mut received = vec![0; 1024];
        let length = server.read(&mut received).await.unwrap();
        assert!(!received[..length].ends_with(b"held"));

        server.write_all(&hex::decode(RESUME).unwrap()).await.unwrap();
        while stream.next().await.unwrap() != Activity::Written {}
        drop(stream);
        server.read_to_end(&mut received).await.unwrap();
        assert!(received.ends_with(b"held"));
    }

    #[tokio::test]
    async fn a_refusal_of_binary_mode_is_noticed_in_either_direction() {
        for (answer, refuses) in [("fffe00", true), ("fffc00", true), ("fffd00fffb00", false)] {
            let (stream, _server) = connect(&format!("{answer}{AGREEMENT}")).await;
            assert_eq!(stream.unwrap().telnet.unwrap().refuses_binary(), refuses, "{answer}");
        }
    }

    #[tokio::test]
    async fn only_a_port_that_speaks_no_telnet_is_told_to_use_raw_tcp() {
        let (declining, ignoring, raw) = tokio::join!(connect("fffe2c"), connect("fffb01"), connect(""));
        for ((stream, _server), is_raw) in [(declining, false), (ignoring, false), (raw, true)] {
            let error = stream.err().unwrap();
            assert_eq!((error.contains("tcp://"), error.contains("speaks Telnet")), (is_raw, !is_raw), "{error}");
        }
    }
}
