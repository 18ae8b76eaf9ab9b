//! The rows of the answers, as they are in JSON.

use chrono::NaiveDate;
use serde::Serialize;

use super::sums::Amount;
use crate::content::Name;
use crate::contract::Delivery;

#[derive(Debug, PartialEq, Serialize)]
pub struct Total {
    pub count: u64,
    pub seconds: f64,
    pub delivery: Delivery,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub estimated: bool,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct TotalRow {
    pub sign: Name,
    pub name: Name,
    #[serde(flatten)]
    pub total: Total,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent: Option<Name>,
    /// It is `unknown` for the records of an earlier release, which have no author either.
    pub source: &'static str,
    pub author: Option<Name>,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct DayRow {
    pub day: NaiveDate,
    pub plays: Vec<Total>,
    /// How many signs have a record of that day.
    pub signs: usize,
    pub online_seconds: f64,
    pub offline_seconds: f64,
    pub unknown_seconds: f64,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct UptimeRow {
    pub sign: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent: Option<Name>,
    pub online_seconds: f64,
    pub offline_seconds: f64,
    pub unknown_seconds: f64,
    pub outages: u64,
    pub longest_outage_seconds: f64,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub outages_estimated: bool,
    /// If it is false, `online` says only that the sign's line was open. None if that is not known.
    pub replies: Option<bool>,
    pub probe_interval_seconds: Option<f64>,
}

pub fn seconds(ms: u64) -> f64 {
    ms as f64 / 1000.0
}

impl Total {
    pub fn new(amount: Amount, delivery: Delivery, estimated: bool) -> Self {
        Self { count: amount.count, seconds: seconds(amount.ms), delivery, estimated }
    }
}

impl TotalRow {
    /// All but the box.
    pub fn cells(&self) -> [String; 8] {
        let Total { count, seconds, delivery, estimated } = &self.total;
        let (sign, name, delivery) = (self.sign.to_string(), self.name.to_string(), delivery.label().to_owned());
        let (source, author) = (self.source.to_owned(), self.author.as_deref().unwrap_or_default().to_owned());
        [sign, name, count.to_string(), seconds.to_string(), delivery, estimated.to_string(), source, author]
    }
}
