//! The style names that at least one protocol knows. A name that no protocol knows is a typo, and is rejected.
//! A name that only this sign lacks gives a warning, so that one message can go to a group of different signs.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::input::{Invalid, Reason, suggest, word};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Color,
    Font,
    Effect,
    Speed,
    Function,
    Icon,
}

impl Kind {
    pub const ALL: [Self; 6] = [Self::Color, Self::Font, Self::Effect, Self::Speed, Self::Function, Self::Icon];

    pub fn label(self) -> &'static str {
        match self {
            Self::Color => "color",
            Self::Font => "font",
            Self::Effect => "effect",
            Self::Speed => "speed",
            Self::Function => "function",
            Self::Icon => "icon",
        }
    }

    fn portable(self) -> &'static [&'static str] {
        match self {
            Self::Color => &["red", "green", "yellow", "orange"],
            Self::Font => &["normal", "bold"],
            Self::Effect => &["static", "scroll"],
            Self::Speed => &["slowest", "slow", "normal", "fast", "fastest"],
            Self::Function => &["time", "date", "temperature"],
            Self::Icon => &[],
        }
    }
}

/// A clone shares the names.
#[derive(Clone, Debug)]
pub struct Vocabulary(Arc<[BTreeSet<String>; Kind::ALL.len()]>);

impl Vocabulary {
    /// Collects the names that every protocol accepts, and those that `names` returns for each kind.
    pub fn new(names: impl Fn(Kind) -> Vec<String>) -> Self {
        Self(Arc::new(
            Kind::ALL.map(|kind| kind.portable().iter().map(|name| (*name).to_owned()).chain(names(kind)).collect()),
        ))
    }

    pub fn names(&self, kind: Kind) -> impl Iterator<Item = &str> {
        self.0[kind as usize].iter().map(String::as_str)
    }

    /// Returns the canonical spelling of `name`, or an error that suggests the nearest one.
    pub fn find(&self, kind: Kind, name: &str) -> Result<String, Invalid> {
        let canonical = word(name);
        if self.0[kind as usize].contains(&canonical) {
            return Ok(canonical);
        }
        if kind == Kind::Color
            && let Some(nearest) = super::color::nearest(name)
        {
            return nearest.map(str::to_owned);
        }
        Err(Reason::UnknownName.because(format!(
            "no sign knows the {} {}",
            kind.label(),
            suggest(name, self.names(kind))
        )))
    }
}
