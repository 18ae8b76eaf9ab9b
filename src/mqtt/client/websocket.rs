//! A WebSocket as a byte stream. MQTT travels in its binary messages, whose boundaries mean nothing.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::http::HeaderValue;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};

use super::v311::MAX_PACKET;
use crate::transport::Duplex;

/// Hosted brokers limit the size of a frame.
const MAX_SENT_FRAME: usize = 32 * 1024;
const READ_BUFFER: usize = 8 * 1024;

pub struct WebSocket {
    messages: WebSocketStream<Box<dyn Duplex>>,
    /// The rest of the latest message.
    unread: Bytes,
}

pub async fn open(stream: Box<dyn Duplex>, address: &str) -> Result<WebSocket, String> {
    let describe = |error: Error| match error {
        Error::Http(response) => {
            format!("WebSocket: the server answered HTTP {}; check the path in `mqtt.url`", response.status())
        }
        other => format!("WebSocket: {other}"),
    };
    let mut request = address.into_client_request().map_err(describe)?;
    request.headers_mut().insert("Sec-WebSocket-Protocol", HeaderValue::from_static("mqtt"));
    let config = WebSocketConfig::default()
        .read_buffer_size(READ_BUFFER)
        .max_frame_size(Some(MAX_PACKET))
        .max_message_size(Some(MAX_PACKET));
    let (messages, _) =
        tokio_tungstenite::client_async_with_config(request, stream, Some(config)).await.map_err(describe)?;
    Ok(WebSocket { messages, unread: Bytes::new() })
}

impl AsyncRead for WebSocket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        while self.unread.is_empty() {
            match ready!(self.messages.poll_next_unpin(context)).transpose().map_err(io::Error::other)? {
                Some(Message::Binary(bytes)) => self.unread = bytes,
                Some(Message::Text(_)) => return Poll::Ready(Err(io::Error::other("the WebSocket carries text"))),
                Some(Message::Close(_)) | None => return Poll::Ready(Ok(())),
                // The library answers pings.
                Some(Message::Ping(_) | Message::Pong(_) | Message::Frame(_)) => {}
            }
        }
        let count = self.unread.len().min(buffer.remaining());
        buffer.put_slice(&self.unread.split_to(count));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for WebSocket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.messages.poll_ready_unpin(context)).map_err(io::Error::other)?;
        let frame = &bytes[..bytes.len().min(MAX_SENT_FRAME)];
        self.messages.start_send_unpin(Message::Binary(Bytes::copy_from_slice(frame))).map_err(io::Error::other)?;
        Poll::Ready(Ok(frame.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.messages.poll_flush_unpin(context).map_err(io::Error::other)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.messages.poll_close_unpin(context).map_err(io::Error::other)
    }
}
