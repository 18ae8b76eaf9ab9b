//! A sign's `brightness`: the level that it should have at each time.

use std::str::FromStr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::when::WindowSpec;
use super::{Environment, Location, Timed, Values, When, sooner};
use crate::input::{Invalid, OneOrMany, Reason, parse_integer, text_type};

const MAX_ENTRIES: usize = 48;

/// A brightness in percent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Level(pub u8);

impl Level {
    pub const OFF: Self = Self(0);
    pub const FULL: Self = Self(100);
}

impl FromStr for Level {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Ok(Self(parse_integer(text.trim().trim_end_matches('%'), 0..=100)? as u8))
    }
}

text_type!(Level, {"type": ["integer", "string"], "minimum": 0, "maximum": 100});

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "`level` and `when`, as in [{level: 25, when: {from: 22:00, to: 06:00}}]")]
#[schemars(rename = "Brightness")]
pub struct BrightnessSpec {
    /// In percent. 0 blanks the sign.
    level: Level,
    /// By default, always.
    when: Option<OneOrMany<WindowSpec>>,
}

/// The first entry that is due gives the level. With none due it is 100.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Brightness(Arc<[(Level, When)]>);

impl Brightness {
    pub fn new(specs: &[BrightnessSpec], values: &Values, location: Option<Location>) -> Result<Self, Invalid> {
        if specs.len() > MAX_ENTRIES {
            return Err(
                Reason::TooMany.because(format!("the list has {} entries; use {MAX_ENTRIES} at most", specs.len()))
            );
        }
        let mut entries = Vec::new();
        for spec in specs {
            let when = spec.when.as_ref().map(|windows| When::new(&windows.0, values)).transpose()?.unwrap_or_default();
            when.check_for_sign(values, location)?;
            entries.push((spec.level, when));
        }
        Ok(Self(entries.into()))
    }

    pub fn entries(&self) -> &[(Level, When)] {
        &self.0
    }

    /// Whether some level needs the sign's own dimming.
    pub fn dims(&self) -> bool {
        self.0.iter().any(|(level, _)| ![Level::OFF, Level::FULL].contains(level))
    }

    pub fn blanks(&self) -> bool {
        self.0.iter().any(|(level, _)| *level == Level::OFF)
    }

    /// The level is `None` for a sign without `brightness`, whose dimming is left to its operator.
    pub fn level(&self, environment: &Environment) -> Timed<Option<Level>> {
        let mut until = None;
        for (level, when) in self.0.iter() {
            let due = when.is_due(environment);
            until = sooner(until, due.until);
            if due.value {
                return Timed { value: Some(*level), until };
            }
        }
        Timed { value: (!self.0.is_empty()).then_some(Level::FULL), until }
    }
}
