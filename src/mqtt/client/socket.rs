//! The bytes to and from the broker, over TCP or TLS, with a buffer in each direction.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::Failure;
use crate::inventory::{Broker, Mqtt};
use crate::mqtt::tls;
use crate::transport::Duplex;

/// Room is made for this much at a time, when less than a quarter of it is left.
const READ_SIZE: usize = 8 * 1024;

pub struct Socket {
    io: Box<dyn Duplex>,
    pub unread: BytesMut,
    pub unsent: BytesMut,
    /// TLS may be holding bytes back.
    unflushed: bool,
    /// Set whenever bytes come.
    pub heard: bool,
}

impl Socket {
    pub async fn open(config: &Mqtt) -> Result<Self, String> {
        let tls = match &config.broker {
            Broker::External { tls: Some(tls), .. } => Some(TlsConnector::from(tls::client_config(tls)?)),
            _ => None,
        };
        let endpoint = config.endpoint();
        let connected = TcpStream::connect((endpoint.host.as_str(), endpoint.port)).await;
        let tcp = connected.and_then(|tcp| tcp.set_nodelay(true).map(|()| tcp)).map_err(|error| error.to_string())?;
        let Some(tls) = tls else { return Ok(Self::new(tcp)) };
        let name = ServerName::try_from(endpoint.host).map_err(|error| format!("TLS: {error}"))?;
        tls.connect(name, tcp).await.map(Self::new).map_err(|error| format!("TLS: {error}"))
    }

    pub fn new(io: impl Duplex + 'static) -> Self {
        Self { io: Box::new(io), unread: BytesMut::new(), unsent: BytesMut::new(), unflushed: false, heard: true }
    }

    /// Ready once more bytes are in `unread`.
    pub fn poll_read(&mut self, context: &mut Context) -> Poll<Result<(), Failure>> {
        if self.unread.capacity() - self.unread.len() < READ_SIZE / 4 {
            // A buffer that has grown for one large packet is not kept.
            if self.unread.is_empty() {
                self.unread = BytesMut::new();
            }
            self.unread.reserve(READ_SIZE);
        }
        if ready!(pin!(self.io.read_buf(&mut self.unread)).poll(context)).map_err(Failure::broken)? == 0 {
            return Poll::Ready(Err(Failure::broken("the broker closed the connection")));
        }
        self.heard = true;
        Poll::Ready(Ok(()))
    }

    /// Ready once all of `unsent` has gone.
    pub fn poll_write(&mut self, context: &mut Context) -> Poll<Result<(), Failure>> {
        self.unflushed |= !self.unsent.is_empty();
        if self.unflushed {
            ready!(self.io.poll_drain(context, &mut self.unsent)).map_err(Failure::broken)?;
            ready!(Pin::new(&mut self.io).poll_flush(context)).map_err(Failure::broken)?;
            self.unflushed = false;
        }
        Poll::Ready(Ok(()))
    }
}
