//! What the parts of a frame can refer to.

use std::cell::Cell;
use std::ops::RangeInclusive;

use super::section::invalid;
use crate::input::{Invalid, Reason, parse_integer, suggest};
use crate::protocol::Addresses;
use crate::protocol::profile::OperationKind;
use crate::protocol::profile::inputs::{Amount, Quantity};
use crate::protocol::profile::setting::{Setting, SettingKind};
use crate::protocol::profile::style::StyleMaps;

/// The most parts in a profile, counting `frame` and `replies` again for each frame that uses them.
pub const MAX_PARTS: usize = 8192;

pub struct Scope<'a> {
    pub addresses: Option<Addresses>,
    pub settings: &'a [Setting],
    pub styles: &'a StyleMaps,
    pub rows: Option<Amount>,
    /// How many parts may still be read.
    pub allowance: Cell<usize>,
}

/// The frame that is being read, or that a reply answers.
#[derive(Clone, Copy)]
pub struct Place {
    pub operation: OperationKind,
    pub each_row: bool,
}

/// A number within `range`, or the name of a setting whose every value is.
pub fn amount(text: &str, settings: &[Setting], range: RangeInclusive<u32>) -> Result<Amount, Invalid> {
    let (least, most) = (*range.start(), *range.end());
    if !text.starts_with(|c: char| c.is_alphabetic()) {
        return Ok(Amount::Fixed(parse_integer(text, least.into()..=most.into())? as usize));
    }
    let index = find_setting(text, settings)?;
    match settings[index].kind {
        SettingKind::Number { from, to } if least <= from && to <= most => Ok(Amount::Setting(index)),
        _ => Err(invalid(format!("the setting `{text}` must be a number, within `from: {least}, to: {most}`"))),
    }
}

pub fn find_setting(name: &str, settings: &[Setting]) -> Result<usize, Invalid> {
    settings.iter().position(|setting| setting.name == name).ok_or_else(|| {
        let hint = suggest(name, settings.iter().map(|setting| setting.name.as_str()));
        Reason::UnknownName.because(format!("`settings` does not define {hint}"))
    })
}

impl Scope<'_> {
    pub fn spend(&self, parts: usize) -> Result<(), Invalid> {
        let left = self.allowance.get().checked_sub(parts);
        self.allowance.set(left.unwrap_or(0));
        match left {
            Some(_) => Ok(()),
            None => {
                Err(Reason::TooLarge.because(format!("the profile expands to over {MAX_PARTS} parts; simplify it")))
            }
        }
    }

    /// The most rows that a sign can have.
    pub fn most_rows(&self) -> usize {
        match self.rows {
            None => 1,
            Some(Amount::Fixed(rows)) => rows,
            Some(Amount::Setting(index)) => match self.settings[index].kind {
                SettingKind::Number { to, .. } => to as usize,
                _ => 1,
            },
        }
    }

    /// The number with this name, and the values that it can have here.
    pub fn quantity(&self, name: &str, place: Place) -> Result<(Quantity, RangeInclusive<i64>), Invalid> {
        let settings = self.settings.iter().enumerate().map(|(index, it)| (it.name.as_str(), Quantity::Setting(index)));
        let known = Quantity::NAMED.into_iter().chain(settings);
        let Some((_, quantity)) = known.clone().find(|(known, _)| *known == name) else {
            let hint = suggest(name, known.map(|(name, _)| name));
            return Err(Reason::UnknownName.because(format!("there is no number {hint}")));
        };
        let only_in = |operation: OperationKind, values: RangeInclusive<i64>| match place.operation == operation {
            true => Ok(values),
            false => Err(invalid(format!("`{name}` has a value only in the `{}` operation", operation.label()))),
        };
        let values = match quantity {
            Quantity::Address => {
                let addresses = self.addresses.ok_or_else(|| invalid("the profile has no `addresses`; add them"))?;
                addresses.first.into()..=addresses.last.into()
            }
            Quantity::Replies => 0..=1,
            Quantity::Row if place.each_row => 1..=self.most_rows() as i64,
            Quantity::Row => return Err(invalid("`row` has a value only in a frame with `each_row: true`")),
            Quantity::Brightness => only_in(OperationKind::Brightness, 1..=100)?,
            Quantity::Year => only_in(OperationKind::Clock, 2000..=2099)?,
            Quantity::Month => only_in(OperationKind::Clock, 1..=12)?,
            Quantity::Day => only_in(OperationKind::Clock, 1..=31)?,
            Quantity::Hour => only_in(OperationKind::Clock, 0..=23)?,
            Quantity::Minute | Quantity::Second => only_in(OperationKind::Clock, 0..=59)?,
            Quantity::Weekday => only_in(OperationKind::Clock, 1..=7)?,
            Quantity::Setting(index) => match self.settings[index].kind {
                SettingKind::Number { from, to } => from.into()..=to.into(),
                _ => return Err(invalid(format!("the setting `{name}` is not a number; write `{{setting: {name}}}`"))),
            },
        };
        Ok((quantity, values))
    }
}
