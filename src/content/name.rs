//! The name of a sign, group, message, variable or agent. Any of them is safe as a topic level.

use std::cell::RefCell;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::str::FromStr;
use std::sync::Arc;

use crate::input::{Invalid, Reason, text_type};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Name(Arc<str>);

impl Name {
    /// For names in the source, or built from parts known to be valid.
    pub fn known(name: &str) -> Self {
        name.parse().expect("a name that the program chose is valid")
    }

    pub fn allows(c: char) -> bool {
        c.is_ascii_alphanumeric() || c == '_' || c == '-'
    }
}

/// Reuses the memory of an equal name that this thread has read lately, since a fleet's reports repeat a few names for
/// every sign.
fn shared(text: &str) -> Arc<str> {
    const SLOTS: usize = 1024;
    thread_local!(static RECENT: RefCell<Vec<Arc<str>>> = RefCell::new(vec![Arc::default(); SLOTS]));
    RECENT.with_borrow_mut(|recent| {
        let slot = &mut recent[BuildHasherDefault::<DefaultHasher>::default().hash_one(text) as usize % SLOTS];
        if **slot != *text {
            *slot = text.into();
        }
        slot.clone()
    })
}

impl FromStr for Name {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if (1..=64).contains(&text.len()) && text.chars().all(Self::allows) {
            Ok(Self(shared(text)))
        } else {
            Err(Reason::InvalidName.because(format!("`{text:.80}` is not a name; use 1 to 64 of A-Z a-z 0-9 _ -")))
        }
    }
}

text_type!(Name, {"type": ["string", "integer"], "pattern": "^[A-Za-z0-9_-]{1,64}$"});

impl std::ops::Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl std::borrow::Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(&self.0)
    }
}
