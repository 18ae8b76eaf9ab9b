//! Counts failed attempts to sign in, so that a password or a token cannot be guessed at speed.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use crate::content::Name;

const WINDOW: Duration = Duration::from_secs(60);
/// Beyond this many counts within one window, a newcomer is refused, since its failures could not be counted.
const MAX_COUNTS: usize = 100_000;

/// What failures are counted against.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    TokensFrom(IpAddr),
    PasswordsFrom(IpAddr),
    /// The name is None if it is not a valid one.
    UserFrom(Option<Name>, IpAddr),
    /// Its limit is high, so that one stranger cannot lock a user out.
    User(Option<Name>),
}

impl Subject {
    fn limit(&self) -> u32 {
        match self {
            Self::UserFrom(..) => 5,
            Self::TokensFrom(_) | Self::PasswordsFrom(_) => 20,
            Self::User(_) => 50,
        }
    }
}

/// One IPv6 subscriber has a whole /64, so that counts as one address.
pub fn network_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & !u128::from(u64::MAX)).into(),
    }
}

struct Count {
    window_ends: Instant,
    failures: u32,
}

#[derive(Default)]
pub struct Attempts(HashMap<Subject, Count>);

impl Attempts {
    /// Counts an attempt as failed before it is checked, so that many at once cannot pass the limit.
    /// If a limit has been reached, it counts nothing and returns how long to wait.
    pub fn begin(&mut self, subjects: &[Subject], now: Instant) -> Result<(), Duration> {
        if self.0.len() >= MAX_COUNTS {
            self.0.retain(|_, count| count.window_ends > now);
        }
        for subject in subjects {
            match self.0.get(subject) {
                Some(count) if count.window_ends > now && count.failures >= subject.limit() => {
                    return Err(count.window_ends - now);
                }
                None if self.0.len() >= MAX_COUNTS => return Err(WINDOW),
                _ => {}
            }
        }
        for subject in subjects {
            let count = self.0.entry(subject.clone()).or_insert(Count { window_ends: now, failures: 0 });
            if count.window_ends <= now {
                *count = Count { window_ends: now + WINDOW, failures: 0 };
            }
            count.failures += 1;
        }
        Ok(())
    }

    /// Takes back the one failure that `begin` counted.
    pub fn succeeded(&mut self, subjects: &[Subject]) {
        for subject in subjects {
            if let Some(count) = self.0.get_mut(subject) {
                count.failures = count.failures.saturating_sub(1);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_lock_one_subject_out_until_its_window_ends() {
        let (mut attempts, now) = (Attempts::default(), Instant::now());
        let from = |address: &str| [Subject::UserFrom(None, network_of(address.parse().unwrap()))];
        for _ in 0..100 {
            attempts.begin(&from("fd00::1"), now).unwrap();
            attempts.succeeded(&from("fd00::1"));
        }
        for _ in 0..5 {
            attempts.begin(&from("fd00::1"), now).unwrap();
        }
        assert_eq!(attempts.begin(&from("fd00::2"), now + WINDOW / 4), Err(WINDOW * 3 / 4));
        assert_eq!(attempts.begin(&from("fd00:0:0:1::1"), now), Ok(()));
        assert_eq!(attempts.begin(&from("fd00::1"), now + WINDOW), Ok(()));
    }
}
