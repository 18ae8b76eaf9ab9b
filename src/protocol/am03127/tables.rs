//! The letters of the sign's tags, by name.

use crate::content::Kind;
use crate::protocol::charset;

pub type Table<T = char> = &'static [(&'static str, T)];

/// Each level's letter, and its brightness in percent.
pub const LEVELS: [(char, u8); 4] = [('A', 100), ('B', 75), ('C', 50), ('D', 25)];

pub const IMMEDIATE: char = 'A';
pub const SCROLL: char = 'E';
pub const SCROLL_RIGHT: char = 'F';
/// Also the last effect with which a page can leave.
pub const HOLD: char = 'K';
pub const PLAIN_COLOR: char = 'B';

#[rustfmt::skip]
pub const COLORS: Table = &[
    ("dim_red", 'A'), ("red", 'B'), ("bright_red", 'C'), ("dim_green", 'D'), ("green", 'E'), ("bright_green", 'F'),
    ("dim_orange", 'G'), ("orange", 'H'), ("bright_orange", 'I'), ("yellow", 'J'), ("lime", 'K'), ("inverse_red", 'L'),
    ("inverse_green", 'M'), ("inverse_orange", 'N'), ("red_on_green", 'P'), ("green_on_red", 'Q'), ("striped", 'R'),
    ("rainbow", 'S'),
];

/// The colours of a board with only red LEDs, where green is dark.
pub const RED_COLORS: Table = &[("dim_red", 'A'), ("red", 'B'), ("bright_red", 'C'), ("inverse_red", 'L')];

#[rustfmt::skip]
pub const EFFECTS: Table = &[
    ("static", IMMEDIATE), ("appear", IMMEDIATE), ("open_from_center", 'B'), ("wipe_up", 'C'), ("wipe_down", 'D'),
    ("scroll", SCROLL), ("scroll_left", SCROLL), ("scroll_right", SCROLL_RIGHT), ("open_vertical", 'G'),
    ("close_vertical", 'H'), ("scroll_up", 'I'), ("scroll_down", 'J'), ("hold", HOLD), ("snow", 'L'), ("twinkle", 'M'),
    ("block_move", 'N'), ("random", 'P'),
];

/// The letter, and the dots that a character takes.
pub type Font = (char, u32);
pub const PLAIN_FONT: Font = ('A', 6);
pub const BOLD: Font = ('B', 7);
/// It needs a sign with several rows, and text in it takes two.
pub const TALL: Font = ('D', 8);
pub const FONTS: Table<Font> = &[("normal", PLAIN_FONT), ("bold", BOLD), ("narrow", ('C', 5)), ("tall", TALL)];

/// The steady letter, and an estimate of its dots a second. The next letter blinks, and the three
/// after that play tunes, which is what a PE-9441's speeds would do here.
pub type Speed = (u8, u32);
pub const USUAL_SPEED: Speed = (b'a', 35);
pub const SPEEDS: Table<Speed> = &[
    ("fastest", (b'A', 70)),
    ("fast", (b'Q', 50)),
    ("normal", USUAL_SPEED),
    ("slow", (b'q', 20)),
    ("slowest", (b'q', 20)),
];

#[derive(Clone, Copy)]
pub enum Function {
    /// A tag, and the characters that it adds.
    Inline(&'static str, u32),
    /// The offset of the tune's letter from the speed's letter.
    Tune(u8),
}

pub const FUNCTIONS: Table<Function> = &[
    ("time", Function::Inline("<KT>", 5)),
    ("date", Function::Inline("<KD>", 8)),
    ("beep", Function::Inline("<BA>", 0)),
    ("long_beep", Function::Inline("<BD>", 0)),
    ("tune_1", Function::Tune(2)),
    ("tune_2", Function::Tune(3)),
    ("tune_3", Function::Tune(4)),
];

/// The characters from `<U00>` to `<U3F>`. A space stands for a cell that is unclear in the manual.
const SYMBOLS: &str = "€↑↓┐┤  └┴├┬─┼┘┌█▄▌▐▀αβΓπΣσµτΦ≈Ωδ∞λ¢£ ¥→←¿©ª≥ε∩®Œš±²³žŸ¶œŠ¹º≤¼½¤¿";

/// The `xx` of `<Uxx>`.
pub fn extended(c: char) -> Option<u8> {
    match c {
        // `Ž` and `…` have the codes that these two would have.
        ' ' | '×' | '÷' => None,
        'Ž' => Some(0x57),
        '…' => Some(0x77),
        'À'..='ÿ' => Some(c as u8 - 0x80),
        '°' => extended('º'),
        _ => SYMBOLS.chars().zip(0..).find(|(known, _)| *known == c).map(|(_, code)| code),
    }
}

/// The codes of a character. `<` opens a tag and has no escape.
pub fn character(c: char) -> Option<String> {
    match charset::ascii(c) {
        Some(b'<') => None,
        Some(_) => Some(c.to_string()),
        None => extended(c).map(|code| format!("<U{code:02X}>")),
    }
}

pub fn scrolls(effect: char) -> bool {
    [SCROLL, SCROLL_RIGHT].contains(&effect)
}

pub fn names(kind: Kind) -> Vec<(String, String)> {
    fn list<T: Copy>(table: Table<T>, code: fn(T) -> String) -> Vec<(String, String)> {
        table.iter().map(|(name, entry)| ((*name).to_owned(), code(*entry))).collect()
    }
    match kind {
        Kind::Color => list(COLORS, |code| format!("<C{code}>")),
        Kind::Font => list(FONTS, |(code, _)| format!("<A{code}>")),
        Kind::Effect => list(EFFECTS, |code| format!("<F{code}>")),
        Kind::Speed => list(SPEEDS, |(code, _)| format!("<M{}>", char::from(code))),
        Kind::Function => list(FUNCTIONS, |function| match function {
            Function::Inline(tag, _) => tag.to_owned(),
            Function::Tune(ahead) => format!("<M{}>", char::from(USUAL_SPEED.0 + ahead)),
        }),
        Kind::Icon => Vec::new(),
    }
}
