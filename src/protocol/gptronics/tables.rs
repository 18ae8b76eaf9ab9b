//! The manual's annexes: characters, effects, drawings, fonts and functions.

use crate::content::Kind;
use crate::protocol::charset;

pub const SCROLL: u8 = 0xC0;
pub const APPEAR: u8 = 0xC5;
pub const THIN_SPACE: u8 = 0x7E;

/// From 0x80 on. The manual lists nothing at 0xA8 and 0xB2, which the spaces hold open.
const ACCENTED: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº ®ÓÔÒõÕÊËÈ ãÃÁÂÀ©ÍÎÏÌÚÛÙ";

pub fn character(c: char) -> Option<u8> {
    match c {
        '~' => None,
        '°' => character('º'),
        _ if c.is_ascii() => charset::ascii(c),
        _ => ACCENTED.chars().zip(0x80..).find(|(known, _)| *known == c).map(|(_, code)| code),
    }
}

/// From 0xC0 on.
#[rustfmt::skip]
const EFFECTS: [&str; 61] = [
    "scroll", "scroll_right", "open_from_center", "wipe_left", "wipe_right", "appear", "wipe_up", "wipe_down",
    "tetris_vertical", "pixel_cascade", "pixel_rain", "scroll_down", "accordion_horizontal", "accordion_vertical",
    "zoom", "close_to_center", "slice_horizontal", "slice_vertical", "laser_beam", "laser_shots", "wave", "fade", "gate",
    "bouncing_letters", "rolling_rows", "scroll_up", "sliding_letters", "tetris_horizontal_1", "tetris_horizontal_2",
    "blink", "blink_inverse", "pacman", "scissors", "tractor", "vacuum_cleaner", "propeller", "car", "pen", "dog",
    "fighter_plane", "airliner", "helicopter", "train", "motorcycle", "fish", "person", "heart", "turtle", "tank",
    "truck", "wheel", "bird", "painter", "ufo", "drill", "cup", "snake", "whale", "cockroach", "shoes", "hammer",
];

fn effects() -> impl Iterator<Item = (&'static str, u8)> {
    EFFECTS.into_iter().zip(SCROLL..).chain([("scroll_left", SCROLL)])
}

pub fn effect(name: &str) -> Option<u8> {
    effects().find(|(known, _)| *known == name).map(|(_, code)| code)
}

const DRAWINGS: [u8; 122] = [
    0x00, 0x02, 0x04, 0x07, 0x0A, 0x0C, 0x0D, 0x0E, 0x0F, 0x12, 0x13, 0x14, 0x15, 0x16, 0x18, 0x19, 0x1B, 0x1D, 0x1E,
    0x20, 0x22, 0x24, 0x26, 0x27, 0x28, 0x29, 0x2B, 0x2D, 0x2F, 0x32, 0x34, 0x36, 0x38, 0x3A, 0x3C, 0x3F, 0x42, 0x44,
    0x46, 0x48, 0x49, 0x4A, 0x4C, 0x4E, 0x50, 0x52, 0x54, 0x56, 0x58, 0x5A, 0x5C, 0x5E, 0x60, 0x62, 0x63, 0x65, 0x67,
    0x69, 0x6C, 0x6E, 0x71, 0x73, 0x76, 0x78, 0x7A, 0x7C, 0x7F, 0x81, 0x83, 0x85, 0x88, 0x8B, 0x8D, 0x8F, 0x91, 0x93,
    0x95, 0x98, 0x9B, 0x9D, 0x9E, 0x9F, 0xA1, 0xA3, 0xA6, 0xA8, 0xAB, 0xAE, 0xB0, 0xB2, 0xB5, 0xB7, 0xBA, 0xBD, 0xC0,
    0xC3, 0xC6, 0xC9, 0xCC, 0xCE, 0xD1, 0xD3, 0xD4, 0xD6, 0xD9, 0xDB, 0xDE, 0xE0, 0xE1, 0xE3, 0xE5, 0xE7, 0xE9, 0xEC,
    0xED, 0xEE, 0xF0, 0xF2, 0xF5, 0xF7, 0xFA, 0xFD,
];

pub fn drawing(name: &str) -> Option<u8> {
    u8::from_str_radix(name.strip_prefix("0x")?, 16).ok().filter(|code| DRAWINGS.contains(code))
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Font {
    #[default]
    L1,
    L2,
    L3,
    L4,
}

impl Font {
    /// Columns a character. L1's follows from the manual's capacities; the others are estimates.
    pub fn width(self) -> usize {
        [6, 7, 9, 11][self as usize]
    }
}

pub const FONTS: &[(&str, Font)] = &[("l1", Font::L1), ("l2", Font::L2), ("l3", Font::L3), ("l4", Font::L4)];

#[derive(Clone, Copy)]
pub struct Function {
    pub code: u8,
    /// The length of the manual's sample.
    pub characters: usize,
    pub reads_clock: bool,
}

const fn clock(code: u8, characters: usize) -> Function {
    Function { code, characters, reads_clock: true }
}

const fn sensor(code: u8) -> Function {
    Function { code, characters: 6, reads_clock: false }
}

pub const FUNCTIONS: &[(&str, Function)] = &[
    ("time", clock(0x08, 8)),
    ("weekday_and_date", clock(0x09, 9)),
    ("date", clock(0x0A, 8)),
    ("temperature", sensor(0x0B)),
    ("outside_temperature", sensor(0x0C)),
    ("time_and_date", clock(0x0D, 11)),
    ("time_and_temperature", clock(0x0E, 10)),
    ("time_and_outside_temperature", clock(0x0F, 10)),
    ("large_time", clock(0x12, 5)),
    ("large_temperature", sensor(0x13)),
    ("large_outside_temperature", sensor(0x14)),
    ("greeting", clock(0x19, 9)),
    ("days_until", clock(0x1A, 8)),
    ("days_since", clock(0x1B, 8)),
];

pub fn names(kind: Kind) -> Vec<(String, String)> {
    let entry = |(name, code): (&str, u8)| (name.to_owned(), format!("{code:02X}"));
    match kind {
        Kind::Color | Kind::Speed => Vec::new(),
        Kind::Font => FONTS.iter().map(|(name, font)| entry((name, *font as u8))).collect(),
        Kind::Effect => effects().map(entry).collect(),
        Kind::Function => {
            let functions = FUNCTIONS.iter().map(|(name, function)| (*name, function.code));
            functions.chain([("thin_space", THIN_SPACE)]).map(entry).collect()
        }
        Kind::Icon => DRAWINGS.iter().map(|code| (format!("{code:#04x}"), format!("1F {code:02X}"))).collect(),
    }
}
