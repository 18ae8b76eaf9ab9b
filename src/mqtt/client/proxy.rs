//! Asks an HTTP proxy for a tunnel to the broker, with the CONNECT method.

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::inventory::{Endpoint, Proxy};
use crate::transport::Duplex;

/// The most bytes that the status line and headers of the proxy's answer may have.
const MAX_HEAD: usize = 16 * 1024;
const MAX_HEADERS: usize = 100;

pub async fn open_tunnel(stream: &mut impl Duplex, proxy: &Proxy, broker: &Endpoint) -> Result<(), String> {
    let mut request = format!("CONNECT {broker} HTTP/1.1\r\nHost: {broker}\r\n");
    if let Some(credentials) = &proxy.credentials {
        request += &format!("Proxy-Authorization: Basic {}\r\n", BASE64_STANDARD.encode(credentials.expose()));
    }
    request += "\r\n";
    stream.write_all(request.as_bytes()).await.map_err(|error| error.to_string())?;
    match read_status(stream).await? {
        200..300 => Ok(()),
        code @ (401 | 407) => {
            Err(format!("it refused the tunnel (HTTP {code}); check the user and password in `mqtt.proxy`"))
        }
        403 => Err(format!("it refused the tunnel (HTTP 403); it may not allow port {}", broker.port)),
        code => Err(format!("it opened no tunnel to the broker (HTTP {code})")),
    }
}

/// Reads a byte at a time, so as to take nothing that follows the head.
async fn read_status(stream: &mut impl Duplex) -> Result<u16, String> {
    let mut head = Vec::new();
    while head.len() < MAX_HEAD {
        let byte = stream.read_u8().await.map_err(|error| format!("it closed the connection ({error})"))?;
        head.push(byte);
        if byte == b'\n' {
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut response = httparse::Response::new(&mut headers);
            if response.parse(&head).map_err(|error| format!("its answer is not HTTP ({error})"))?.is_complete() {
                return Ok(response.code.unwrap_or_default());
            }
        }
    }
    Err("its answer has over 16 KiB of headers".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The outcome, and what is left unread of the proxy's `answer`.
    async fn tunnel(answer: &[u8]) -> (Result<(), String>, Vec<u8>) {
        let endpoint = Endpoint { host: "localhost".to_owned(), port: 8883 };
        let mut stream = tokio::io::join(answer, tokio::io::sink());
        let outcome =
            open_tunnel(&mut stream, &Proxy { endpoint: endpoint.clone(), credentials: None }, &endpoint).await;
        (outcome, stream.reader().to_vec())
    }

    #[tokio::test]
    async fn the_tunnel_begins_right_after_the_head() {
        assert_eq!(tunnel(b"HTTP/1.0 200 OK\r\nVia: x\r\n\r\nMQTT").await, (Ok(()), b"MQTT".to_vec()));
    }

    #[tokio::test]
    async fn any_other_answer_is_an_error_that_names_the_cause() {
        let endless = [b'H'; MAX_HEAD + 1];
        for (answer, words) in [
            (&b"HTTP/1.1 407 Who\r\n\r\n"[..], "user and password"),
            (b"HTTP/1.1 403 No\r\n\r\n", "port 8883"),
            (b"HTTP/1.1 502 Bad Gateway\r\n\r\n", "HTTP 502"),
            (b"SSH-2.0\r\n", "not HTTP"),
            (b"HTTP/1.1 200 OK\r\n", "closed"),
            (&endless, "16 KiB"),
        ] {
            let error = tunnel(answer).await.0.unwrap_err();
            assert!(error.contains(words), "{error}");
        }
    }
}
