//! The maps from style names to a sign's bytes.

use std::collections::BTreeMap;

use crate::content::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StyleKind {
    Effect,
    ExitEffect,
    Speed,
    Align,
    Font,
    Color,
    Blink,
    Italic,
    Function,
    Icon,
}

impl StyleKind {
    pub const NAMED: [(&str, Self); 10] = [
        ("effect", Self::Effect),
        ("exit_effect", Self::ExitEffect),
        ("speed", Self::Speed),
        ("align", Self::Align),
        ("font", Self::Font),
        ("color", Self::Color),
        ("blink", Self::Blink),
        ("italic", Self::Italic),
        ("function", Self::Function),
        ("icon", Self::Icon),
    ];

    pub fn label(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    /// The list that its names come from. The other kinds have fixed names.
    pub fn vocabulary(self) -> Option<Kind> {
        match self {
            Self::Effect | Self::ExitEffect => Some(Kind::Effect),
            Self::Speed => Some(Kind::Speed),
            Self::Font => Some(Kind::Font),
            Self::Color => Some(Kind::Color),
            Self::Function => Some(Kind::Function),
            Self::Icon => Some(Kind::Icon),
            Self::Align | Self::Blink | Self::Italic => None,
        }
    }

    /// Its names are `on` and `off`.
    pub fn is_switch(self) -> bool {
        matches!(self, Self::Blink | Self::Italic)
    }
}

#[derive(Debug)]
pub struct StyleCode {
    pub name: String,
    pub bytes: Vec<u8>,
    pub line: Option<u32>,
}

/// Each kind's codes, with the default first. No list is empty.
#[derive(Debug, Default)]
pub struct StyleMaps(pub BTreeMap<StyleKind, Vec<StyleCode>>);

impl StyleMaps {
    pub fn codes(&self, kind: StyleKind) -> &[StyleCode] {
        self.0.get(&kind).map_or(&[], Vec::as_slice)
    }

    pub fn find(&self, kind: StyleKind, name: &str) -> Option<&StyleCode> {
        self.codes(kind).iter().find(|code| code.name == name)
    }

    /// The bytes for `name`, or else the default's.
    pub fn bytes(&self, kind: StyleKind, name: Option<&str>) -> &[u8] {
        let code = name.and_then(|name| self.find(kind, name)).or(self.codes(kind).first());
        code.map_or(&[], |code| &code.bytes)
    }

    pub fn all(&self) -> impl Iterator<Item = (StyleKind, &StyleCode)> {
        self.0.iter().flat_map(|(kind, codes)| codes.iter().map(|code| (*kind, code)))
    }
}
