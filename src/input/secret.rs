//! Text that no log, error or report may show.

use sha2::{Digest, Sha256};

/// A password or token. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Secret(String);

impl Secret {
    pub fn new(secret: String) -> Self {
        Self(secret)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Compares digests, so that the time taken says nothing of the secret.
    pub fn matches(&self, offered: &[u8]) -> bool {
        Sha256::digest(&self.0) == Sha256::digest(offered)
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("(hidden)")
    }
}
