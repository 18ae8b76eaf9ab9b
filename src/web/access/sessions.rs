//! The sessions of people who have signed in with a password.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use crate::content::Name;
use crate::inventory::{HashedPassword, User};

pub const SESSION_LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// A user's oldest session ends when a further one begins.
const MAX_SESSIONS_PER_USER: usize = 64;
/// By this a session's token is known for one even after a restart, so that it does not count as a guess.
const PREFIX: &str = "session-";
const RANDOM_BYTES: usize = 32;

/// Secrets are kept and compared only as digests.
pub type SecretDigest = [u8; 32];

pub fn digest(secret: &[u8]) -> SecretDigest {
    Sha256::digest(secret).into()
}

pub fn is_session_token(token: &[u8]) -> bool {
    token.strip_prefix(PREFIX.as_bytes()).is_some_and(|digits| digits.len() == 2 * RANDOM_BYTES)
}

#[derive(Default)]
pub struct Sessions(HashMap<SecretDigest, Session>);

struct Session {
    user: Name,
    /// A change of password ends the session.
    password: HashedPassword,
    ends: Instant,
}

impl Session {
    fn user_among(&self, users: &[Arc<User>], now: Instant) -> Option<Arc<User>> {
        let owns = |user: &&Arc<User>| user.name == self.user && user.password.as_ref() == Some(&self.password);
        users.iter().find(owns).filter(|_| self.ends > now).cloned()
    }
}

impl Sessions {
    /// Returns the new session's token.
    pub fn begin(&mut self, user: &User, now: Instant) -> Option<String> {
        let mut random = [0; RANDOM_BYTES];
        #[allow(deprecated, reason = "only its source of random bytes is used")]
        rustls::crypto::ring::default_provider().secure_random.fill(&mut random).ok()?;
        let token = format!("{PREFIX}{}", hex::encode(random));
        self.0.retain(|_, session| session.ends > now);
        let own = self.0.iter().filter(|(_, session)| session.user == user.name);
        if own.clone().count() >= MAX_SESSIONS_PER_USER {
            let oldest = *own.min_by_key(|(_, session)| session.ends)?.0;
            self.0.remove(&oldest);
        }
        let session =
            Session { user: user.name.clone(), password: user.password.clone()?, ends: now + SESSION_LIFETIME };
        self.0.insert(digest(token.as_bytes()), session);
        Some(token)
    }

    pub fn user(&self, token: &[u8], users: &[Arc<User>], now: Instant) -> Option<Arc<User>> {
        self.0.get(&digest(token))?.user_among(users, now)
    }

    pub fn end(&mut self, token: &[u8], users: &[Arc<User>], now: Instant) -> Option<Arc<User>> {
        self.0.remove(&digest(token))?.user_among(users, now)
    }

    /// Ends those of users who are gone or have another password, so that no later edit can bring one back.
    pub fn keep_only_of(&mut self, users: &[Arc<User>], now: Instant) {
        self.0.retain(|_, session| session.user_among(users, now).is_some());
    }
}
