//! Lets a few bytes from the broker lie in the kernel without waking the agent.
//!
//! A broker answers an update's three reports with three PUBACKs, which come one by one and which nothing waits for.
//! Together they are shorter than a request, so a low-water mark on the socket has them read with the next one.

use std::io::{self, Read};
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use nix::sys::socket::setsockopt;
use nix::{libc, setsockopt_impl};

#[derive(Clone)]
struct LowWater;

setsockopt_impl!(LowWater, libc::SOL_SOCKET, libc::SO_RCVLOWAT, usize, nix::sys::socket::sockopt::SetUsize);

/// Any byte wakes the reader.
pub const LOWEST: usize = 1;
pub const HIGHEST: usize = 32;

pub struct Threshold {
    /// A second handle, since tokio reads only a socket that has woken it.
    tcp: TcpStream,
    bytes: usize,
}

impl Threshold {
    /// For a socket that does not block. None on other kernels, whose reads may refuse what is below the mark.
    pub fn of(tcp: &impl AsFd) -> Option<Self> {
        let tcp = cfg!(target_os = "linux").then(|| tcp.as_fd().try_clone_to_owned())?.ok()?.into();
        setsockopt(&tcp, LowWater, &LOWEST).ok().map(|()| Self { tcp, bytes: LOWEST })
    }

    /// On lowering it, adds to `unread` what was lying below it, and returns whether there was any.
    pub fn set(&mut self, bytes: usize, unread: &mut BytesMut) -> io::Result<bool> {
        let before = std::mem::replace(&mut self.bytes, bytes);
        if bytes != before {
            setsockopt(&self.tcp, LowWater, &bytes)?;
        }
        if bytes >= before {
            return Ok(false);
        }
        let mut lying = [0; HIGHEST];
        let count = match self.tcp.read(&mut lying) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
            read => read?,
        };
        unread.extend_from_slice(&lying[..count]);
        Ok(count > 0)
    }
}

/// How soon the broker acknowledges a connection's first reports. One that uses Nagle's algorithm holds back all but
/// the first PUBACK until TCP's delayed ACK, and PUBACKs left unread would have it hold back requests too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    Untried,
    OnTrialSince(Instant),
    Prompt,
    Slow,
}

impl Pace {
    /// A little under Linux's shortest delayed ACK.
    const LIMIT: Duration = Duration::from_millis(30);

    /// `owed` is whether any publish is unacknowledged.
    pub fn observe(&mut self, owed: bool, now: impl FnOnce() -> Instant) {
        *self = match (*self, owed) {
            (Self::Untried, true) => Self::OnTrialSince(now()),
            (Self::OnTrialSince(start), false) if now() < start + Self::LIMIT => Self::Prompt,
            (Self::OnTrialSince(_), false) => Self::Slow,
            (same, _) => same,
        };
    }
}

/// The length of the shortest PUBLISH that a filter can bring, or a little less.
pub fn shortest_message(filter: &str) -> usize {
    const HEADERS: usize = 4;
    HEADERS + filter.trim_end_matches(['/', '#']).bytes().filter(|byte| *byte != b'+').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_reports_decide_the_pace_for_good() {
        let start = Instant::now();
        for (took, verdict) in [(2, Pace::Prompt), (40, Pace::Slow)] {
            let mut pace = Pace::Untried;
            for (owed, at) in
                [(false, 0), (true, 100), (true, 99 + took), (false, 100 + took), (true, 200), (false, 900)]
            {
                pace.observe(owed, || start + Duration::from_millis(at));
            }
            assert_eq!(pace, verdict);
        }
    }
}
