//! A byte stream to the broker, with a buffer in each direction.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWrite};

use super::packets::Failure;
use crate::transport::Duplex;

/// Room is made for this much at a time, when less than a quarter of it is left.
const READ_SIZE: usize = 8 * 1024;

pub struct Socket {
    stream: Box<dyn Duplex>,
    pub unread: BytesMut,
    pub unsent: BytesMut,
    /// TLS or the WebSocket may be holding bytes back.
    unflushed: bool,
}

impl Socket {
    pub fn new(stream: Box<dyn Duplex>) -> Self {
        Self { stream, unread: BytesMut::new(), unsent: BytesMut::new(), unflushed: false }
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
        if ready!(pin!(self.stream.read_buf(&mut self.unread)).poll(context)).map_err(Failure::broken)? == 0 {
            return Poll::Ready(Err(Failure::broken("the broker closed the connection")));
        }
        Poll::Ready(Ok(()))
    }

    /// Ready once all of `unsent` has gone.
    pub fn poll_write(&mut self, context: &mut Context) -> Poll<Result<(), Failure>> {
        while !self.unsent.is_empty() {
            self.unflushed = true;
            match ready!(Pin::new(&mut self.stream).poll_write(context, &self.unsent)).map_err(Failure::broken)? {
                0 => return Poll::Ready(Err(Failure::broken("the connection takes no more bytes"))),
                // Clearing keeps the buffer's room for the next write.
                taken if taken == self.unsent.len() => self.unsent.clear(),
                taken => self.unsent.advance(taken),
            }
        }
        if self.unflushed {
            ready!(Pin::new(&mut self.stream).poll_flush(context)).map_err(Failure::broken)?;
            self.unflushed = false;
        }
        Poll::Ready(Ok(()))
    }
}
