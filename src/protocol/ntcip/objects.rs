//! The objects of NTCIP 1203 that the agent uses, and those of NTCIP 1201 for the clock.

use std::borrow::Cow;

use super::message::Row;
use super::snmp::Oid;

macro_rules! sign_object {
    ($($arc:literal),*) => {
        Oid::new_unchecked(Cow::Borrowed(&[1, 3, 6, 1, 4, 1, 1206, 4, 2, 3, $($arc),*]))
    };
}

pub const CHARACTER_HEIGHT: Oid = sign_object!(2, 1, 0);
pub const CHARACTER_WIDTH: Oid = sign_object!(2, 2, 0);
pub const SIGN_HEIGHT: Oid = sign_object!(2, 3, 0);
pub const SIGN_WIDTH: Oid = sign_object!(2, 4, 0);
pub const FONT_COUNT: Oid = sign_object!(3, 1, 0);
pub const DEFAULT_FONT: Oid = sign_object!(4, 5, 0);
pub const COLOR_SCHEME: Oid = sign_object!(4, 11, 0);
pub const SUPPORTED_TAGS: Oid = sign_object!(4, 14, 0);
pub const MOST_PAGES: Oid = sign_object!(4, 15, 0);
pub const LONGEST_MULTI: Oid = sign_object!(4, 16, 0);
pub const CHANGEABLE_ROWS: Oid = sign_object!(5, 3, 0);
pub const VOLATILE_ROWS: Oid = sign_object!(5, 6, 0);
/// These two are of the current buffer, a copy of the row that is on the face.
pub const CURRENT_MULTI: Oid = sign_object!(5, 8, 1, 3, 5, 1);
pub const CURRENT_OWNER: Oid = sign_object!(5, 8, 1, 4, 5, 1);
pub const VALIDATION_ERROR: Oid = sign_object!(5, 9, 0);
pub const CONTROL_MODE: Oid = sign_object!(6, 1, 0);
pub const ACTIVATE: Oid = sign_object!(6, 3, 0);
pub const MESSAGE_ON_FACE: Oid = sign_object!(6, 5, 0);
pub const MESSAGE_SOURCE: Oid = sign_object!(6, 7, 0);
pub const LONG_POWER_RECOVERY_MESSAGE: Oid = sign_object!(6, 9, 0);
pub const COMM_LOSS_MESSAGE: Oid = sign_object!(6, 12, 0);
pub const COMM_LOSS_MINUTES: Oid = sign_object!(6, 13, 0);
pub const EXPIRY_MESSAGE: Oid = sign_object!(6, 15, 0);
pub const ACTIVATION_ERROR: Oid = sign_object!(6, 17, 0);
pub const MULTI_ERROR: Oid = sign_object!(6, 18, 0);
pub const MULTI_ERROR_POSITION: Oid = sign_object!(6, 19, 0);
pub const BRIGHTNESS_MODE: Oid = sign_object!(7, 1, 0);
pub const BRIGHTNESS_LEVELS: Oid = sign_object!(7, 4, 0);
pub const PRESENT_LEVEL: Oid = sign_object!(7, 5, 0);
pub const MANUAL_LEVEL: Oid = sign_object!(7, 6, 0);
pub const FAULT_BITS: Oid = sign_object!(9, 7, 1, 0);
/// Each has the lowest reading and the highest.
pub const CABINET_TEMPERATURE: [Oid; 2] = [sign_object!(9, 9, 1, 0), sign_object!(9, 9, 2, 0)];
pub const AMBIENT_TEMPERATURE: [Oid; 2] = [sign_object!(9, 9, 3, 0), sign_object!(9, 9, 4, 0)];
pub const HOUSING_TEMPERATURE: [Oid; 2] = [sign_object!(9, 9, 5, 0), sign_object!(9, 9, 6, 0)];

pub const TIME: Oid = Oid::new_unchecked(Cow::Borrowed(&[1, 3, 6, 1, 4, 1, 1206, 4, 2, 6, 3, 1, 0]));
pub const DAYLIGHT_SAVING: Oid = Oid::new_unchecked(Cow::Borrowed(&[1, 3, 6, 1, 4, 1, 1206, 4, 2, 6, 3, 2, 0]));
pub const TIME_ZONE: Oid = Oid::new_unchecked(Cow::Borrowed(&[1, 3, 6, 1, 4, 1, 1206, 4, 2, 6, 3, 5, 0]));

/// The value of [`CONTROL_MODE`] while the switch at the sign is set to local control.
pub const LOCAL_MODE: i64 = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MessageColumn {
    Multi = 3,
    Owner = 4,
    Crc = 5,
    Beacon = 6,
    PixelService = 7,
    Priority = 8,
    Status = 9,
}

#[derive(Clone, Copy)]
pub enum FontColumn {
    Number = 2,
    Height = 4,
    CharacterSpacing = 5,
    LineSpacing = 6,
    Version = 7,
}

fn below(table: &Oid, arcs: &[u32]) -> Oid {
    Oid::new_unchecked([table, arcs].concat().into())
}

impl MessageColumn {
    pub fn of(self, row: Row) -> Oid {
        below(&sign_object!(5, 8, 1), &[self as u32, row.memory as u32, row.number.into()])
    }
}

impl FontColumn {
    /// `font` is the font's place in the sign's table, which need not be its number.
    pub fn of(self, font: u8) -> Oid {
        below(&sign_object!(3, 2, 1), &[self as u32, font.into()])
    }
}

pub fn width_of_character(font: u8, character: u8) -> Oid {
    below(&sign_object!(3, 4, 1, 2), &[font.into(), character.into()])
}
