//! The facts in which members of this family differ, as data.

use std::time::Duration;

use crate::content::Kind;

pub struct Dialect {
    pub logo: Page,
    pub message: Page,
    /// Text of up to this many characters stands still, centred, and longer text scrolls.
    pub columns: usize,
    pub speeds: &'static [(&'static str, Speed)],
    pub usual_speed: Speed,
    /// The characters beyond ASCII, in the order of their codes.
    pub extended: &'static str,
    /// The first extended character's code, for each `charset` that has them.
    pub charsets: &'static [(&'static str, u8)],
    /// How long the sign takes to store a page, and each of its characters.
    pub page_time: Duration,
    pub character_time: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Page {
    pub letter: char,
    pub name: &'static str,
    pub characters: usize,
}

/// Ordered from fast to slow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Speed {
    /// An estimate: the manual gives no rates.
    pub per_character: Duration,
    /// The letter in `<Mx>`.
    pub code: char,
}

const fn speed(code: char, millis: u64) -> Speed {
    Speed { code, per_character: Duration::from_millis(millis) }
}

impl Dialect {
    pub fn names(&self, kind: Kind) -> Vec<(String, String)> {
        let speeds = self.speeds.iter().filter(|_| kind == Kind::Speed);
        speeds.map(|(name, speed)| ((*name).to_owned(), format!("<M{}>", speed.code))).collect()
    }
}

const NORMAL: Speed = speed('C', 200);

pub static PE9441: Dialect = Dialect {
    logo: Page { letter: 'A', name: "logo", characters: 80 },
    message: Page { letter: 'B', name: "message", characters: 420 },
    columns: 8,
    speeds: &[
        ("fastest", speed('A', 100)),
        ("fast", speed('B', 150)),
        ("normal", NORMAL),
        ("slow", speed('D', 275)),
        ("slowest", speed('E', 350)),
    ],
    usual_speed: NORMAL,
    extended: "ÃÂÁÀÄÅÆßÇÐÉÊÈËÍÌÎÏÑÓÔÒÖÕØÞÚÙÛÜŸÝãâáàäåæçéêèëíìîïñóôòöõøþúùûüÿý¥£€",
    charsets: &[("manual", 0x87), ("shifted", 0x7F)],
    page_time: Duration::from_millis(100),
    character_time: Duration::from_micros(8500),
};
