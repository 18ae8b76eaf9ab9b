//! The values that a frame is filled with: the sign's own, and those of one operation.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDateTime, Timelike};

use super::style::StyleKind;

/// What a `number` part can stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Address,
    /// 1 if the agent waits for this sign's replies, and otherwise 0.
    Replies,
    /// From 1.
    Row,
    /// In percent.
    Brightness,
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    /// From 1 for Monday to 7 for Sunday.
    Weekday,
    /// A setting that is a number, by its index.
    Setting(usize),
}

impl Quantity {
    pub const NAMED: [(&str, Self); 11] = [
        ("address", Self::Address),
        ("replies", Self::Replies),
        ("row", Self::Row),
        ("brightness", Self::Brightness),
        ("year", Self::Year),
        ("month", Self::Month),
        ("day", Self::Day),
        ("hour", Self::Hour),
        ("minute", Self::Minute),
        ("second", Self::Second),
        ("weekday", Self::Weekday),
    ];
}

/// A count that the profile fixes, or leaves to a setting.
#[derive(Clone, Copy, Debug)]
pub enum Amount {
    Fixed(usize),
    Setting(usize),
}

#[derive(Clone, Debug)]
pub enum SettingValue {
    Number(u32),
    Bytes(Vec<u8>),
}

/// What the inventory says of one sign.
#[derive(Clone, Debug)]
pub struct SignValues {
    pub address: u16,
    pub is_broadcast: bool,
    pub replies: bool,
    /// In the order of the profile's settings.
    pub settings: Vec<SettingValue>,
}

impl SignValues {
    fn setting_number(&self, index: usize) -> u32 {
        match self.settings[index] {
            SettingValue::Number(number) => number,
            SettingValue::Bytes(_) => 0,
        }
    }

    pub fn setting_bytes(&self, index: usize) -> &[u8] {
        match &self.settings[index] {
            SettingValue::Number(_) => &[],
            SettingValue::Bytes(bytes) => bytes,
        }
    }

    pub fn amount(&self, amount: Amount) -> usize {
        match amount {
            Amount::Fixed(count) => count,
            Amount::Setting(index) => self.setting_number(index) as usize,
        }
    }
}

/// As much of a message as the display shows at once, in the sign's codes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Screen {
    /// All rows, joined by the line break.
    pub whole: Vec<u8>,
    /// Each row by itself. There are as many as the display has.
    pub rows: Vec<Vec<u8>>,
    /// The bytes of each `style` part.
    pub styles: BTreeMap<StyleKind, Vec<u8>>,
}

impl Screen {
    pub fn row(&self, index: usize) -> &[u8] {
        self.rows.get(index).map_or(&[], Vec::as_slice)
    }
}

/// The loader lets an operation use only the inputs that mean something to it.
#[derive(Clone, Copy)]
pub struct Inputs<'a> {
    pub sign: &'a SignValues,
    pub screen: &'a Screen,
    /// In a frame that is sent for each row, that row, from 0.
    pub row: Option<usize>,
    pub brightness: u8,
    pub time: NaiveDateTime,
    /// For a reply, the fields of its request.
    pub request: &'a [Vec<u8>],
}

impl<'a> Inputs<'a> {
    pub fn new(sign: &'a SignValues, screen: &'a Screen) -> Self {
        Self { sign, screen, row: None, brightness: 100, time: NaiveDateTime::default(), request: &[] }
    }

    pub fn number(&self, quantity: Quantity) -> i64 {
        match quantity {
            Quantity::Address => self.sign.address.into(),
            Quantity::Replies => self.sign.replies.into(),
            Quantity::Row => self.row.unwrap_or(0) as i64 + 1,
            Quantity::Brightness => self.brightness.into(),
            Quantity::Year => self.time.year().into(),
            Quantity::Month => self.time.month().into(),
            Quantity::Day => self.time.day().into(),
            Quantity::Hour => self.time.hour().into(),
            Quantity::Minute => self.time.minute().into(),
            Quantity::Second => self.time.second().into(),
            Quantity::Weekday => self.time.weekday().number_from_monday().into(),
            Quantity::Setting(index) => self.sign.setting_number(index).into(),
        }
    }
}
