//! The tables in which Medialed and Pro-Lite signs differ. Each code is the last letter of its tag.

use std::time::Duration;

use crate::content::Kind;

pub type Table<T = u8> = &'static [(&'static str, T)];

pub struct Dialect {
    /// Characters in all pages together, tags included.
    pub memory: usize,
    /// Characters in one page.
    pub page: usize,
    /// How long after a frame the port is surely still awake, if it ever sleeps.
    pub stays_awake: Option<Duration>,
    /// It has `<H1>` and `<H2>`. A sign that lacks a tag may show it as text, or hang.
    pub has_time_format: bool,
    /// `<RP*>` resumes its timers. Otherwise sending them again does.
    pub resumes_timers: bool,
    /// The clock frame, as a chrono format.
    pub clock: &'static str,
    pub multi: Palette,
    pub mono: Palette,
    /// The low three bits of a font's distance from `A` are bold, italic and blink.
    pub fonts: Table,
    pub effects: Table,
    /// The effect that shows text at once and leaves it standing.
    pub appear: u8,
    /// The effect that a page has until it names another.
    pub scroll: u8,
    pub speeds: Table<Speed>,
    /// The sign's own default, and its fastest.
    pub usual_speed: Speed,
    pub functions: Table<Function>,
    /// The factory graphics, from slot A on.
    pub graphics: &'static [&'static str],
    pub european: &'static [(char, u8)],
}

#[derive(Clone, Copy)]
pub struct Palette {
    pub colors: Table,
    /// What text goes back to when a colour ends.
    pub plain: u8,
    /// The effects that need colours which the sign lacks.
    pub barred_effects: &'static [u8],
    pub has_green: bool,
}

#[derive(Clone, Copy)]
pub struct Speed {
    pub code: u8,
    /// An estimate: the manual gives no rates.
    pub dots_per_second: u32,
}

#[derive(Clone, Copy)]
pub struct Function {
    pub code: u8,
    /// About how many characters it adds to the text.
    pub characters: u32,
    /// About how long it holds the display by itself.
    pub seconds: u64,
}

pub const fn inline(code: u8, characters: u32) -> Function {
    Function { code, characters, seconds: 0 }
}

pub const fn standalone(code: u8, seconds: u64) -> Function {
    Function { code, characters: 0, seconds }
}

impl Dialect {
    pub fn names(&self, kind: Kind) -> Vec<(String, String)> {
        fn list<T>(table: Table<T>, tag: char, code: fn(&T) -> u8) -> Vec<(String, String)> {
            let row = |(name, entry): &(&str, T)| ((*name).to_owned(), format!("<{tag}{}>", char::from(code(entry))));
            table.iter().map(row).collect()
        }
        match kind {
            Kind::Color => list(self.multi.colors, 'C', |code| *code),
            Kind::Font => list(self.fonts, 'S', |code| *code),
            Kind::Effect => list(self.effects, 'F', |code| *code),
            Kind::Speed => list(self.speeds, 'F', |speed| speed.code),
            Kind::Function => list(self.functions, 'F', |function| function.code),
            Kind::Icon => {
                let factory = self.graphics.iter().map(|name| (*name).to_owned()).zip('A'..='Z');
                let slots = ('a'..='z').map(|slot| format!("graphic_{slot}")).zip('A'..='Z');
                factory.chain(slots).map(|(name, slot)| (name, format!("<B{slot}>"))).collect()
            }
        }
    }
}

pub const fn effects(appear: u8) -> [(&'static str, u8); 17] {
    [
        ("random", b'A'),
        ("open_from_center", b'B'),
        ("cover_from_center", b'C'),
        ("static", appear),
        ("appear", appear),
        ("color_cycle", b'E'),
        ("close_left", b'F'),
        ("close_right", b'G'),
        ("close_to_center", b'H'),
        ("scroll_up", b'I'),
        ("scroll_down", b'J'),
        ("overlap", b'K'),
        ("stacking", b'L'),
        ("dissolve", b'R'),
        ("scroll", b'S'),
        ("scroll_left", b'S'),
        ("magic", b'U'),
    ]
}

/// Medialed and Pro-Lite signs have lime and dim lime the other way round.
pub const fn colors(lime: u8, dim_lime: u8) -> [(&'static str, u8); 26] {
    [
        ("dim_red", b'A'),
        ("red", b'B'),
        ("bright_red", b'C'),
        ("orange", b'D'),
        ("bright_orange", b'E'),
        ("dim_yellow", b'F'),
        ("yellow", b'G'),
        ("bright_yellow", b'H'),
        ("dim_lime", dim_lime),
        ("lime", lime),
        ("bright_lime", b'K'),
        ("bright_green", b'L'),
        ("green", b'M'),
        ("dim_green", b'N'),
        ("yellow_red_shadow_on_green", b'O'),
        ("rainbow", b'P'),
        ("red_green_shadow", b'Q'),
        ("red_yellow_shadow", b'R'),
        ("green_red_shadow", b'S'),
        ("green_yellow_shadow", b'T'),
        ("green_on_red", b'U'),
        ("red_on_green", b'V'),
        ("orange_black_shadow_on_green", b'W'),
        ("yellow_black_shadow_on_red", b'X'),
        ("green_black_shadow_on_red", b'Y'),
        ("red_black_shadow_on_green", b'Z'),
    ]
}

const NORMAL: Speed = Speed { code: b'X', dots_per_second: 40 };

pub const MEDIALED: Dialect = Dialect {
    memory: 10_000,
    page: 10_000,
    stays_awake: None,
    has_time_format: true,
    resumes_timers: false,
    clock: "<T%y%m%d%w%H%M%S>",
    multi: Palette { colors: &colors(b'J', b'I'), plain: b'B', barred_effects: b"", has_green: true },
    mono: Palette {
        colors: &[("red", b'A'), ("bright_red", b'A'), ("dim_red", b'B')],
        plain: b'A',
        barred_effects: b"EU",
        has_green: false,
    },
    fonts: &[
        ("normal", b'A'),
        ("bold", b'B'),
        ("italic", b'C'),
        ("bold_italic", b'D'),
        ("blink", b'E'),
        ("bold_blink", b'F'),
        ("italic_blink", b'G'),
        ("bold_italic_blink", b'H'),
    ],
    effects: &effects(b'D'),
    appear: b'D',
    scroll: b'S',
    speeds: &[
        ("normal", NORMAL),
        ("slow", Speed { code: b'Y', dots_per_second: 25 }),
        ("slowest", Speed { code: b'Z', dots_per_second: 15 }),
    ],
    usual_speed: NORMAL,
    functions: &[
        ("comic_1", standalone(b'M', 4)),
        ("comic_2", standalone(b'N', 4)),
        ("beep", standalone(b'O', 0)),
        ("pause", standalone(b'P', 2)),
        ("sleep", standalone(b'Q', 0)),
        ("time_and_date", standalone(b'T', 4)),
        ("thank_you", standalone(b'V', 4)),
        ("welcome", standalone(b'W', 4)),
        ("temperature", inline(b'[', 4)),
        ("new_year_countdown", inline(b'\\', 10)),
        ("days_until", inline(b']', 20)),
        ("weekday_and_time", inline(b'^', 9)),
        ("date", inline(b'_', 8)),
        ("time", inline(b'`', 5)),
    ],
    graphics: &[
        "telephone",
        "glasses",
        "tap",
        "rocket",
        "monster",
        "key",
        "shirt",
        "helicopter",
        "car",
        "tank",
        "house",
        "teapot",
        "knife_and_fork",
        "duck",
        "motorcycle",
        "bicycle",
        "crown",
        "hearts",
        "arrow_right",
        "arrow_left",
        "arrow_down_left",
        "arrow_up_left",
        "mug",
        "chair",
        "shoe",
        "wine_glass",
    ],
    european: MEDIALED_EUROPEAN,
};

/// The manual's cells for `<UF>` and `<UX>` are unreadable, so neither is sent.
#[rustfmt::skip]
const MEDIALED_EUROPEAN: &[(char, u8)] = &[
    ('£', b'#'), ('€', b'$'), ('Å', b'A'), ('Ä', b'B'), ('Á', b'C'), ('À', b'D'), ('Æ', b'E'), ('Ç', b'G'),
    ('É', b'H'), ('È', b'I'), ('ê', b'J'), ('ì', b'K'), ('í', b'L'), ('Ñ', b'M'), ('Ö', b'N'), ('Ó', b'O'),
    ('Ò', b'P'), ('Ø', b'Q'), ('Õ', b'R'), ('Ü', b'S'), ('Ú', b'T'), ('Ù', b'U'), ('µ', b'V'), ('þ', b'W'),
    ('Ð', b'Y'), ('ÿ', b'Z'), ('å', b'a'), ('ä', b'b'), ('á', b'c'), ('à', b'd'), ('æ', b'e'), ('â', b'f'),
    ('ç', b'g'), ('é', b'h'), ('è', b'i'), ('ë', b'j'), ('ï', b'k'), ('î', b'l'), ('ñ', b'm'), ('ö', b'n'),
    ('ó', b'o'), ('ò', b'p'), ('ø', b'q'), ('õ', b'r'), ('ü', b's'), ('ú', b't'), ('ù', b'u'), ('û', b'v'),
    ('ß', b'w'), ('°', b'x'), ('¥', b'y'), ('ý', b'z'),
];
