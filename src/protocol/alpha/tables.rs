//! Inline codes, modes and characters. Every code is 7-bit, so it also passes a 7E2 line.

use crate::content::Kind;
use crate::protocol::charset;

type Table<T = &'static str> = &'static [(&'static str, T)];

pub const HOLD: &str = "b";
pub const ROTATE: &str = "a";
pub const COMPRESSED_ROTATE: &str = "t";
pub const RED: &str = "\x1c1";

#[rustfmt::skip]
pub const COLORS: Table = &[
    ("red", RED), ("green", "\x1c2"), ("amber", "\x1c3"), ("dim_red", "\x1c4"), ("dim_green", "\x1c5"),
    ("brown", "\x1c6"), ("orange", "\x1c7"), ("yellow", "\x1c8"), ("rainbow", "\x1c9"), ("rainbow_2", "\x1cA"),
    ("mixed_colors", "\x1cB"), ("random_color", "\x1cC"),
];

#[rustfmt::skip]
pub const MODES: Table = &[
    ("static", HOLD), ("appear", HOLD), ("scroll", ROTATE), ("scroll_left", ROTATE), ("blink", "c"), ("scroll_up", "e"),
    ("scroll_down", "f"), ("roll_left", "g"), ("roll_right", "h"), ("wipe_up", "i"), ("wipe_down", "j"),
    ("wipe_left", "k"), ("wipe_right", "l"), ("random", "o"), ("roll_in", "p"), ("roll_out", "q"),
    ("close_to_center", "r"), ("open_from_center", "s"), ("scroll_compressed", COMPRESSED_ROTATE), ("twinkle", "n0"),
    ("sparkle", "n1"), ("snow", "n2"), ("interlock", "n3"), ("switch", "n4"), ("sliding_letters", "n5"), ("spray", "n6"),
    ("starburst", "n7"), ("welcome", "n8"), ("slot_machine", "n9"), ("thank_you", "nS"), ("no_smoking", "nU"),
    ("no_drink_driving", "nV"), ("fish", "nW"), ("fireworks", "nX"), ("balloons", "nY"), ("bomb", "nZ"),
];

/// Each with an estimate of its dots a second.
pub const SPEEDS: Table<(&str, u32)> = &[
    ("slowest", ("\x15", 20)),
    ("slow", ("\x16", 30)),
    ("normal", ("\x17", USUAL_RATE)),
    ("fast", ("\x18", 55)),
    ("fastest", ("\x19", 70)),
];
pub const USUAL_RATE: u32 = 40;

#[derive(Clone, Copy, PartialEq)]
pub struct Font {
    pub on: &'static str,
    pub off: &'static str,
    /// An estimate, since characters differ in width.
    pub dots: u32,
    /// It needs a sign with several rows, and text in it takes all of them.
    pub is_tall: bool,
}

/// Selects the usual font, seven dots high.
pub const SEVEN_HIGH: &str = "\x1a3";
pub const NORMAL: Font = Font { on: "", off: "", dots: 6, is_tall: false };
/// Five dots high, and without the extended characters.
pub const SMALL: Font = Font { on: "\x1a1", off: SEVEN_HIGH, dots: 5, ..NORMAL };
pub const FONTS: Table<Font> = &[
    ("small", SMALL),
    ("fancy", Font { on: "\x1a5", off: SEVEN_HIGH, dots: 8, ..NORMAL }),
    ("wide", Font { on: "\x1d11", off: "\x1d10", dots: 12, ..NORMAL }),
    ("fixed_width", Font { on: "\x1e1", off: "\x1e0", dots: 7, ..NORMAL }),
    ("ten_high", Font { on: "\x1a6", off: SEVEN_HIGH, dots: 8, is_tall: true }),
    ("tall", Font { on: "\x1a9", off: SEVEN_HIGH, dots: 11, is_tall: true }),
    ("tall_fancy", Font { on: "\x1a8", off: SEVEN_HIGH, dots: 13, is_tall: true }),
];
/// Each of these is followed by 1 or 0.
pub const BOLD: &str = "\x1d0";
pub const FLASH: &str = "\x07";

pub const NEW_LINE: &str = "\r";

/// Each with about how many characters it shows.
#[rustfmt::skip]
pub const FUNCTIONS: Table<(&str, u32)> = &[
    ("time", ("\x13", 8)), ("date", ("\x0b0", 8)), ("date_1", ("\x0b1", 8)), ("date_2", ("\x0b2", 8)),
    ("date_3", ("\x0b3", 8)), ("date_4", ("\x0b4", 8)), ("date_5", ("\x0b5", 8)), ("date_6", ("\x0b6", 8)),
    ("date_7", ("\x0b7", 8)), ("date_8", ("\x0b8", 12)), ("weekday", ("\x0b9", 9)), ("new_line", (NEW_LINE, 0)),
    ("no_hold", ("\t", 0)), ("thin_space", ("~", 1)),
];

/// From 0x80 on. A space holds open a code that is uncertain.
pub const EXTENDED: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿°¡ θΘ         ß  Á   ÊÍÕõ";

pub fn scrolls(mode: &str) -> bool {
    [ROTATE, COMPRESSED_ROTATE].contains(&mode)
}

pub fn character(c: char, font: Font) -> Option<String> {
    match c {
        // This code is a half space.
        '~' => None,
        '█' => Some("\x7f".to_owned()),
        _ if c.is_ascii() => charset::ascii(c).map(|_| c.into()),
        _ if font == SMALL => None,
        _ => EXTENDED.chars().zip('\x20'..).find(|(known, _)| *known == c).map(|(_, code)| format!("\x08{code}")),
    }
}

pub fn names(kind: Kind) -> Vec<(String, String)> {
    fn list<T: Copy>(table: Table<T>, code: fn(T) -> &'static str) -> Vec<(String, String)> {
        let spelled = |code: &str| code.bytes().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ");
        table.iter().map(|(name, entry)| ((*name).to_owned(), spelled(code(*entry)))).collect()
    }
    match kind {
        Kind::Color => list(COLORS, |code| code),
        Kind::Font => list(FONTS, |font| font.on),
        Kind::Effect => list(MODES, |code| code),
        Kind::Speed => list(SPEEDS, |(code, _)| code),
        Kind::Function => list(FUNCTIONS, |(code, _)| code),
        Kind::Icon => Vec::new(),
    }
}
