//! Pages, graphics and timers that are named by letter. Each is a type of its own, so they cannot be mixed up.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::input::{Fields, Invalid, Reason};

/// `TAG` is the letter that its tags start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Letter<const TAG: char, const LAST: char>(char);

pub type Page = Letter<'P', 'Z'>;
pub type Graphic = Letter<'G', 'Z'>;
pub type Timer = Letter<'T', 'J'>;
pub type Schedule = Letter<'T', 'E'>;

impl<const TAG: char, const LAST: char> Letter<TAG, LAST> {
    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        ('A'..=LAST).map(Self)
    }

    /// 0 for A.
    pub fn index(self) -> u8 {
        self.0 as u8 - b'A'
    }
}

/// Reads a command's argument, and names it in an error.
pub fn read<T>(fields: &Fields, name: &str, parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<T, Invalid> {
    parse(fields.text(name)?).map_err(|error| error.within(name))
}

/// One to `most` pages, as in `BSD`.
pub fn sequence(text: &str, most: usize) -> Result<Vec<Page>, Invalid> {
    let letters = text.chars().filter(|c| !c.is_whitespace() && *c != ',');
    let pages = letters.map(|letter| letter.to_string().parse()).collect::<Result<Vec<Page>, _>>()?;
    if (1..=most).contains(&pages.len()) {
        return Ok(pages);
    }
    Err(Reason::OutOfRange.because(format!("there are {}; use 1 to {most}", pages.len())))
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
