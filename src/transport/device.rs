//! An open serial port as an asynchronous stream.
//!
//! A terminal signals that it is writable each time bytes leave it, which would wake the agent twice
//! a frame for nothing. So that signal is asked for only once the port has refused a write.

use std::io::{self, ErrorKind, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use mio_serial::SerialStream;
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};

/// Some kernels end a terminal's read here, with more waiting. A shorter one has taken everything.
const SHORT_READ: usize = 64;

pub struct Device {
    /// None if it could not be registered again.
    port: Option<AsyncFd<SerialStream>>,
    has_refused: bool,
}

#[allow(
    deprecated,
    reason = "its successor is `unsafe`, for the sake of types that may close or swap their descriptor"
)]
fn register(port: SerialStream, interest: Interest) -> io::Result<AsyncFd<SerialStream>> {
    AsyncFd::with_interest(port, interest)
}

impl Device {
    pub fn new(port: SerialStream) -> io::Result<Self> {
        Ok(Self { port: Some(register(port, Interest::READABLE)?), has_refused: false })
    }

    fn port(&self) -> io::Result<&AsyncFd<SerialStream>> {
        self.port.as_ref().ok_or_else(|| ErrorKind::NotConnected.into())
    }
}

impl AsyncRead for Device {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        loop {
            let mut readiness = ready!(self.port()?.poll_read_ready(context))?;
            let room = buffer.initialize_unfilled();
            let Ok(count) = readiness.try_io(|port| port.get_ref().read(room)) else { continue };
            let count = count?;
            if (1..SHORT_READ.min(room.len())).contains(&count) {
                readiness.clear_ready();
            }
            buffer.advance(count);
            return Poll::Ready(Ok(()));
        }
    }
}

impl AsyncWrite for Device {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if !self.has_refused {
            match self.port()?.get_ref().write(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.has_refused = true,
                written => return Poll::Ready(written),
            }
            let both = Interest::READABLE | Interest::WRITABLE;
            self.port = self.port.take().map(|port| register(port.into_inner(), both)).transpose()?;
        }
        loop {
            let mut readiness = ready!(self.port()?.poll_write_ready(context))?;
            if let Ok(written) = readiness.try_io(|port| port.get_ref().write(bytes)) {
                return Poll::Ready(written);
            }
        }
    }

    /// The port's own flush would block the thread until the wire is empty.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    fn pair() -> (Device, Device) {
        let (near, far) = SerialStream::pair().unwrap();
        (Device::new(near).unwrap(), Device::new(far).unwrap())
    }

    #[tokio::test]
    async fn more_than_the_port_holds_arrives_whole_and_the_port_still_reads() {
        let (mut near, mut far) = pair();
        let sent: Vec<u8> = (0..200_000u32).map(|count| (count % 251) as u8).collect();
        let mut received = vec![0; sent.len()];
        tokio::try_join!(near.write_all(&sent), far.read_exact(&mut received)).unwrap();
        assert!(near.has_refused && received == sent);
        for reply in [&b"one"[..], b"two"] {
            far.write_all(reply).await.unwrap();
            near.read_exact(&mut received[..3]).await.unwrap();
            assert_eq!(&received[..3], reply);
        }
    }
}
