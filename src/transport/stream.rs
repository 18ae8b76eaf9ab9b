//! A real port as a stream that never blocks its task, in either direction.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use super::Activity;
use super::telnet::{self, Telnet};

/// A port that takes no byte for this long is hung.
const STALL: Duration = Duration::from_secs(20);
/// A peer that asks for Telnet answers and never reads them is not allowed more than this.
const MAX_UNSENT: usize = 256 * 1024;

pub trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}

impl dyn Duplex {
    /// Writes as much of `unsent` as the stream takes, and removes it. Ready once `unsent` is empty.
    pub fn poll_drain(&mut self, context: &mut Context, unsent: &mut BytesMut) -> Poll<io::Result<()>> {
        while !unsent.is_empty() {
            match ready!(Pin::new(&mut *self).poll_write(context, unsent))? {
                0 => return Poll::Ready(Err(io::Error::other("it takes no more bytes"))),
                // This keeps the room for the next write.
                taken if taken == unsent.len() => unsent.clear(),
                taken => unsent.advance(taken),
            }
        }
        Poll::Ready(Ok(()))
    }
}

pub struct Stream {
    io: Box<dyn Duplex>,
    pub(super) telnet: Option<Telnet>,
    unsent: BytesMut,
    /// `send` could not write everything, so `next` returns `Activity::Written` once the rest has gone.
    written_pending: bool,
    progress: Instant,
    /// The error to report when a read returns end of file.
    eof_error: &'static str,
}

impl Stream {
    pub(super) fn new(io: impl Duplex + 'static, eof_error: &'static str) -> Self {
        Self {
            io: Box::new(io),
            telnet: None,
            unsent: BytesMut::new(),
            written_pending: false,
            progress: Instant::now(),
            eof_error,
        }
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> bool {
        match self.telnet {
            Some(_) => self.queue(&telnet::escape(bytes)),
            None => self.queue(bytes),
        }
        // An error comes again from `next`, which also registers for the wake-up.
        self.written_pending = !matches!(self.poll_drain(&mut Context::from_waker(Waker::noop())), Poll::Ready(Ok(())));
        !self.written_pending
    }

    pub(super) fn queue(&mut self, bytes: &[u8]) {
        self.progress = Instant::now();
        self.unsent.extend_from_slice(bytes);
    }

    fn is_suspended(&self) -> bool {
        self.telnet.as_ref().is_some_and(Telnet::is_suspended)
    }

    fn poll_drain(&mut self, context: &mut Context) -> Poll<io::Result<()>> {
        // The read that brings the end of the suspension wakes the task.
        if self.is_suspended() && !self.unsent.is_empty() {
            return Poll::Pending;
        }
        let before = self.unsent.len();
        let drained = self.io.poll_drain(context, &mut self.unsent);
        if self.unsent.len() < before {
            self.progress = Instant::now();
        }
        drained
    }

    pub(super) async fn next(&mut self) -> Result<Activity, String> {
        while !self.unsent.is_empty() {
            let deadline = self.progress + STALL;
            match tokio::time::timeout_at(deadline, poll_fn(|context| self.poll_next(context))).await {
                Ok(activity) => return activity,
                Err(_) if self.progress + STALL > deadline => {}
                Err(_) if self.is_suspended() => {
                    return Err(format!("it has suspended the flow of bytes for over {} s", STALL.as_secs()));
                }
                Err(_) => return Err("it has stopped taking bytes".to_owned()),
            }
        }
        poll_fn(|context| self.poll_next(context)).await
    }

    fn poll_next(&mut self, context: &mut Context) -> Poll<Result<Activity, String>> {
        if self.poll_drain(context).map_err(|error| error.to_string())?.is_ready()
            && std::mem::take(&mut self.written_pending)
        {
            return Poll::Ready(Ok(Activity::Written));
        }
        let mut buffer = [0; 512];
        let mut buffer = ReadBuf::new(&mut buffer);
        ready!(Pin::new(&mut self.io).poll_read(context, &mut buffer))
            .map_err(|error| format!("{} ({error})", self.eof_error))?;
        Poll::Ready(match (buffer.filled(), &mut self.telnet) {
            ([], _) => Err(self.eof_error.to_owned()),
            (_, Some(_)) if self.unsent.len() > MAX_UNSENT => Err("it has stopped taking bytes".to_owned()),
            (bytes, Some(telnet)) => {
                let (data, answers) = telnet.receive(bytes);
                if self.unsent.is_empty() {
                    self.progress = Instant::now();
                }
                self.unsent.extend_from_slice(&answers);
                Ok(Activity::Received(data))
            }
            (bytes, None) => Ok(Activity::Received(bytes.to_vec())),
        })
    }
}
