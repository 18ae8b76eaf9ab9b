//! The keys that a profile lets each of its signs give in fleet.yaml.

use super::alphabet::Alphabet;
use super::inputs::SettingValue;
use crate::input::{Invalid, Reason, choose, parse_integer};

#[derive(Debug)]
pub struct Setting {
    pub name: String,
    pub kind: SettingKind,
    /// As a user would write it. Without one, every sign must give the setting.
    pub default: Option<String>,
    pub help: String,
    pub line: Option<u32>,
}

#[derive(Debug)]
pub enum SettingKind {
    Number {
        from: u32,
        to: u32,
    },
    /// Never empty.
    Choice(Vec<(String, Vec<u8>)>),
    Text {
        max_length: usize,
    },
}

impl Setting {
    /// The value of what a sign gives, or else of the default.
    pub fn resolve(&self, given: Option<&str>, alphabet: &Alphabet) -> Result<SettingValue, Invalid> {
        let Some(text) = given.or(self.default.as_deref()) else {
            return Err(Reason::MissingField.because(format!("the setting `{}` is missing; add it", self.name)));
        };
        self.read(text, alphabet).map_err(|error| error.within(&self.name))
    }

    fn read(&self, text: &str, alphabet: &Alphabet) -> Result<SettingValue, Invalid> {
        match &self.kind {
            SettingKind::Number { from, to } => {
                Ok(SettingValue::Number(parse_integer(text, u64::from(*from)..=u64::from(*to))? as u32))
            }
            SettingKind::Choice(choices) => {
                let choices: Vec<_> = choices.iter().map(|(name, bytes)| (name.as_str(), bytes)).collect();
                Ok(SettingValue::Bytes(choose(text, &choices)?.clone()))
            }
            SettingKind::Text { max_length } => {
                let mut bytes = Vec::new();
                for c in text.chars() {
                    let lacking = || format!("this sign cannot be sent `{}`; leave it out", c.escape_debug());
                    bytes.extend(alphabet.glyph(c).ok_or_else(|| Reason::InvalidValue.because(lacking()))?.bytes);
                }
                if bytes.len() > *max_length {
                    let cause = format!("it has {} bytes; use {max_length} at most", bytes.len());
                    return Err(Reason::TooLong.because(cause));
                }
                Ok(SettingValue::Bytes(bytes))
            }
        }
    }
}
