//! Pages, graphics and timers are all named by letter. Each is a type of its own, so they cannot be mixed up.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::input::{Invalid, Reason};

/// `TAG` is the letter that its tags start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Letter<const TAG: char, const LAST: char>(char);

pub type Page = Letter<'P', 'Z'>;
pub type Graphic = Letter<'G', 'Z'>;
pub type Timer = Letter<'T', 'J'>;

impl<const TAG: char, const LAST: char> Letter<TAG, LAST> {
    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        ('A'..=LAST).map(Self)
    }
}

impl<const TAG: char, const LAST: char> FromStr for Letter<TAG, LAST> {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let given = text.trim().parse::<char>().map(|letter| Self(letter.to_ascii_uppercase()));
        given.ok().filter(|letter| ('A'..=LAST).contains(&letter.0)).ok_or_else(|| {
            Reason::OutOfRange.because(format!("`{text:.64}` is out of range; use a letter from A to {LAST}"))
        })
    }
}

impl<const TAG: char, const LAST: char> TryFrom<String> for Letter<TAG, LAST> {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        text.parse()
    }
}

impl<const TAG: char, const LAST: char> std::fmt::Display for Letter<TAG, LAST> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}
