//! Writes a running agent's log and output from a thread of its own, so that a reader that has stalled, such as a
//! full pipe or a journal on a slow card, cannot stop the lines.

use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

/// Lines are dropped while this many bytes are waiting.
const MOST_WAITING: u64 = 4 * 1024 * 1024;
const LONGEST_FLUSH: Duration = Duration::from_secs(2);

static QUEUE: OnceLock<Sender<Job>> = OnceLock::new();
static WAITING_BYTES: AtomicU64 = AtomicU64::new(0);
static DROPPED_LINES: AtomicU64 = AtomicU64::new(0);

enum Job {
    Write(Stream, Vec<u8>),
    /// The sender is dropped once everything before it has been written.
    Flush(Sender<()>),
}

/// Each `write` is taken to be whole lines. Until `start` has been called, it goes straight to the stream.
#[derive(Clone, Copy)]
pub enum Stream {
    Output,
    Error,
}

impl Stream {
    /// There is nowhere left to report a failure.
    fn write_now(self, bytes: &[u8]) {
        _ = match self {
            Self::Output => std::io::stdout().write_all(bytes),
            Self::Error => std::io::stderr().write_all(bytes),
        };
    }

    pub fn write_lines(self, bytes: &[u8]) {
        let Some(queue) = QUEUE.get() else { return self.write_now(bytes) };
        if WAITING_BYTES.load(Ordering::Relaxed) > MOST_WAITING {
            DROPPED_LINES.fetch_add(1, Ordering::Relaxed);
        } else {
            WAITING_BYTES.fetch_add(bytes.len() as u64, Ordering::Relaxed);
            _ = queue.send(Job::Write(self, bytes.to_vec()));
        }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.write_lines(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Dropping it waits a moment for what is still to be written.
pub struct Running;

pub fn start() -> Running {
    let (queue, jobs) = channel();
    let write_all = move || {
        for job in jobs {
            match job {
                Job::Write(stream, bytes) => {
                    stream.write_now(&bytes);
                    let is_last = WAITING_BYTES.fetch_sub(bytes.len() as u64, Ordering::Relaxed) == bytes.len() as u64;
                    if is_last && let dropped @ 1.. = DROPPED_LINES.swap(0, Ordering::Relaxed) {
                        tracing::warn!("{dropped} lines of output were dropped, since nothing was reading them");
                    }
                }
                Job::Flush(done) => drop(done),
            }
        }
    };
    if std::thread::Builder::new().name("output".to_owned()).spawn(write_all).is_ok() {
        QUEUE.get_or_init(|| queue);
    }
    Running
}

impl Drop for Running {
    fn drop(&mut self) {
        let (done, flushed) = channel();
        if QUEUE.get().is_some_and(|queue| queue.send(Job::Flush(done)).is_ok()) {
            _ = flushed.recv_timeout(LONGEST_FLUSH);
        }
    }
}
