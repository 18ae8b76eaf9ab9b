//! An open serial port that never blocks the thread that uses it.
//!
//! The kernel's `tcdrain` and `close` wait until a port's output has left, which on a hung adapter takes 30 s or
//! more. So a port is never drained, and it is closed on a thread of its own. A [`Claim`] makes the next open of the
//! same device wait for that close.

use std::collections::BTreeSet;
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::pin::Pin;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

/// How long a port that is being closed may take to send its remaining output.
const DRAIN_TIME: Duration = Duration::from_millis(500);
const DRAIN_POLL_INTERVAL: Duration = Duration::from_millis(10);
/// How long the next open, or the end of the process, waits for a close.
const CLOSE_TIME: Duration = Duration::from_secs(2);

/// The file system and inode of a device file. They are the same through every symbolic link to it.
type DeviceId = (u64, u64);

/// The devices that this process has open, or is still closing.
static CLAIMED: Mutex<BTreeSet<DeviceId>> = Mutex::new(BTreeSet::new());
static RELEASED: Condvar = Condvar::new();

fn claimed() -> MutexGuard<'static, BTreeSet<DeviceId>> {
    CLAIMED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Blocks while `condition` holds of the claimed devices, but no longer than a close may take.
fn wait_while(condition: impl Fn(&BTreeSet<DeviceId>) -> bool) -> MutexGuard<'static, BTreeSet<DeviceId>> {
    let waited = RELEASED.wait_timeout_while(claimed(), CLOSE_TIME, |devices| condition(devices));
    waited.unwrap_or_else(PoisonError::into_inner).0
}

/// Gives the ports that have been dropped a short time to close. Call it before the process exits: the kernel would
/// otherwise close them itself, and hold up the exit until their output has left.
pub fn wait_for_closes() {
    drop(wait_while(|devices| !devices.is_empty()));
}

/// The right to have one device open, from before its open until after its close.
pub struct Claim(DeviceId);

impl Claim {
    /// Blocks until the device's previous claim has ended. Returns None if that takes too long.
    pub fn wait_for(device: &Metadata) -> Option<Self> {
        let id = (device.dev(), device.ino());
        let is_free = wait_while(|devices| devices.contains(&id)).insert(id);
        is_free.then(|| Self(id))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        claimed().remove(&self.0);
        RELEASED.notify_all();
    }
}

/// None only while it is being dropped.
pub struct OpenPort(Option<(SerialStream, Claim)>);

impl OpenPort {
    pub fn new(stream: SerialStream, claim: Claim) -> Self {
        Self(Some((stream, claim)))
    }

    fn stream(&mut self) -> Pin<&mut SerialStream> {
        let (stream, _) = self.0.as_mut().expect("the stream is taken only by `drop`");
        Pin::new(stream)
    }
}

impl Drop for OpenPort {
    fn drop(&mut self) {
        let Some((stream, claim)) = self.0.take() else { return };
        let closing = std::thread::Builder::new().name("serial-close".to_owned()).spawn(move || {
            close(stream);
            drop(claim);
        });
        if let Err(error) = closing {
            tracing::warn!("a serial port was closed in place, since no thread could be started for it: {error}");
        }
    }
}

/// Output that does not leave in time is discarded, so that the kernel has nothing to wait for.
fn close(stream: SerialStream) {
    let deadline = Instant::now() + DRAIN_TIME;
    while stream.bytes_to_write().is_ok_and(|count| count > 0) {
        if Instant::now() >= deadline {
            _ = stream.clear(ClearBuffer::Output);
            break;
        }
        std::thread::sleep(DRAIN_POLL_INTERVAL);
    }
}

impl AsyncRead for OpenPort {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        self.stream().poll_read(context, buffer)
    }
}

/// The stream's own flush and shutdown call `tcdrain`, so neither is passed on.
impl AsyncWrite for OpenPort {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.stream().poll_write(context, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;
    use crate::protocol::SerialSettings;
    use crate::transport::{Activity, serial};

    /// The far end of a pseudo-terminal, its near end, and the path of the near end.
    fn terminal() -> (SerialStream, SerialStream, String) {
        let (far, near) = SerialStream::pair().unwrap();
        let path = near.name().unwrap();
        (far, near, path)
    }

    #[tokio::test]
    async fn a_port_can_be_opened_again_as_soon_as_it_is_dropped() {
        let (mut far, _near, path) = terminal();
        for count in 0..50 {
            let mut port = serial::open(&path, SerialSettings::USUAL, None).await.unwrap();
            if !port.send(&[count]) {
                assert_eq!(port.next().await, Ok(Activity::Written));
            }
            drop(port);
            assert_eq!(far.read_u8().await.unwrap(), count);
        }
    }

    #[tokio::test]
    async fn a_close_that_hangs_stops_neither_this_thread_nor_the_exit() {
        let (_far, _near, path) = terminal();
        // A claim that is never released is how a hung close looks to everything else.
        let hung = Claim::wait_for(&std::fs::metadata(&path).unwrap()).unwrap();
        let mut opening = std::pin::pin!(serial::open(&path, SerialSettings::USUAL, None));
        assert!(tokio::time::timeout(Duration::ZERO, &mut opening).await.is_err());
        wait_for_closes();
        assert!(opening.await.err().unwrap().contains("its last close has not finished"));
        drop(hung);
        assert!(serial::open(&path, SerialSettings::USUAL, None).await.is_ok());
    }

    #[tokio::test]
    async fn more_than_the_port_holds_arrives_whole() {
        let (mut far, _near, path) = terminal();
        let mut port = serial::open(&path, SerialSettings::USUAL, None).await.unwrap();
        let sent: Vec<u8> = (0..200_000_u32).map(|count| (count % 251) as u8).collect();
        let mut received = vec![0; sent.len()];
        assert!(!port.send(&sent));
        let (written, read) = tokio::join!(port.next(), far.read_exact(&mut received));
        assert_eq!((written, read.unwrap()), (Ok(Activity::Written), sent.len()));
        assert!(received == sent);
    }
}
