//! A window's `hours`, which each sign may fill in from its own vars.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::{Arc, Mutex};

use super::Hours;
use super::read::MAX_BYTES;
use crate::content::{Template, Values};
use crate::input::{Invalid, text_type};
use crate::lock::lock;

#[derive(Clone, Debug, PartialEq)]
pub enum HoursSpec {
    Fixed(Hours),
    WithBraces(String),
}

impl FromStr for HoursSpec {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        // Parsing refuses what is too long.
        if text.contains("{{") && text.len() <= MAX_BYTES {
            Ok(Self::WithBraces(text.to_owned()))
        } else {
            text.parse().map(Self::Fixed)
        }
    }
}

text_type!(HoursSpec, {"type": "string", "description": "Mo-Fr 09:00-18:00; Sa 09:00-13:00, or {{a_var}}"});

#[derive(Clone, Debug)]
pub enum HoursSetting {
    Fixed(Hours),
    /// With each text that it has expanded to, since most signs of a chain share a few.
    PerSign(Template, Arc<Mutex<HashMap<String, Hours>>>),
}

impl HoursSetting {
    pub fn new(spec: &HoursSpec, values: &Values) -> Result<Self, Invalid> {
        match spec {
            HoursSpec::Fixed(hours) => hours.check_holidays(values).map(|()| Self::Fixed(hours.clone())),
            HoursSpec::WithBraces(text) => Ok(Self::PerSign(Template::parse(text, values)?, Arc::default())),
        }
    }

    pub fn template(&self) -> Option<&Template> {
        if let Self::PerSign(template, _) = self { Some(template) } else { None }
    }

    /// `values` are one sign's.
    pub fn for_sign(&self, values: &Values) -> Result<Hours, Invalid> {
        let (template, known) = match self {
            Self::Fixed(hours) => return Ok(hours.clone()),
            Self::PerSign(template, known) => (template, known),
        };
        let text = template.expand(values)?;
        if let Some(hours) = lock(known).get(&text) {
            return Ok(hours.clone());
        }
        let hours = text.parse::<Hours>().and_then(|hours| hours.check_holidays(values).map(|()| hours));
        let hours = hours.map_err(|error| error.within(template))?;
        lock(known).insert(text, hours.clone());
        Ok(hours)
    }
}

impl PartialEq for HoursSetting {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Fixed(own), Self::Fixed(other)) => own == other,
            _ => self.template() == other.template(),
        }
    }
}

impl std::fmt::Display for HoursSetting {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Fixed(hours) => hours.fmt(formatter),
            Self::PerSign(template, _) => template.fmt(formatter),
        }
    }
}
