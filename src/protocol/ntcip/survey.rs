//! Asks a sign what it is: its size, its limits, its default font, and which optional objects it has.

use std::ops::RangeInclusive;

use super::objects::{self, FontColumn};
use super::questions::Questions;
use super::snmp::{Answers, Oid, Request, Response};
use super::status;

/// The standard leaves the meaning of any other code to each font.
pub const CHARACTERS: RangeInclusive<u8> = b' '..=b'~';
/// The default font is looked for among this many.
const MOST_FONTS: u8 = 64;

const BASICS: [Oid; 21] = [
    objects::CHARACTER_HEIGHT,
    objects::CHARACTER_WIDTH,
    objects::SIGN_HEIGHT,
    objects::SIGN_WIDTH,
    objects::CHANGEABLE_ROWS,
    objects::VOLATILE_ROWS,
    objects::DEFAULT_FONT,
    objects::FONT_COUNT,
    objects::COLOR_SCHEME,
    objects::SUPPORTED_TAGS,
    objects::MOST_PAGES,
    objects::LONGEST_MULTI,
    objects::COMM_LOSS_MESSAGE,
    objects::COMM_LOSS_MINUTES,
    objects::LONG_POWER_RECOVERY_MESSAGE,
    objects::EXPIRY_MESSAGE,
    objects::BRIGHTNESS_LEVELS,
    objects::MANUAL_LEVEL,
    objects::TIME,
    objects::DAYLIGHT_SAVING,
    objects::TIME_ZONE,
];

/// Its sizes are in dots.
#[derive(Clone, Debug, PartialEq)]
pub struct SignFont {
    pub height: u8,
    pub character_spacing: u8,
    pub line_spacing: u8,
    /// A checksum of the whole font.
    version: Option<u16>,
    /// One for each of [`CHARACTERS`], and 0 for those that the font lacks.
    pub widths: Vec<u8>,
}

pub struct Findings {
    pub answers: Answers,
    /// None if the sign does not describe its default font.
    pub font: Option<SignFont>,
    /// Some object that has no answer may exist all the same.
    pub has_failure: bool,
}

#[derive(Clone)]
pub struct Survey {
    questions: Questions,
    stage: Stage,
}

/// What the open questions are about. Each `u8` is the default font's place in the sign's table.
#[derive(Clone)]
enum Stage {
    Basics,
    FontNumbers,
    FontSizes(u8),
    Widths(u8, SignFont),
}

impl Survey {
    pub fn new() -> Self {
        Self { questions: Questions::new(BASICS.into_iter().chain(status::objects())), stage: Stage::Basics }
    }

    pub fn request(&self) -> Request {
        self.questions.request()
    }

    /// Returns the findings once they are complete. `known_font` spares reading the widths again.
    pub fn take(&mut self, response: Response, known_font: Option<&SignFont>) -> Option<Findings> {
        self.questions.take(response);
        while self.questions.are_answered() {
            let (answers, has_failure) = (&self.questions.answers, self.questions.has_failure);
            let finish = |font| Some(Findings { answers: answers.clone(), font, has_failure });
            let places = 1..=answers.number(&objects::FONT_COUNT).unwrap_or(0).min(MOST_FONTS);
            let (stage, more): (Stage, Vec<Oid>) = match &self.stage {
                Stage::Basics => (Stage::FontNumbers, places.map(|place| FontColumn::Number.of(place)).collect()),
                Stage::FontNumbers => {
                    let default: i64 = answers.number(&objects::DEFAULT_FONT).unwrap_or(1);
                    let is_default = |place: &u8| answers.number(&FontColumn::Number.of(*place)) == Some(default);
                    let Some(place) = places.into_iter().find(is_default) else { return finish(None) };
                    let sizes = [
                        FontColumn::Height,
                        FontColumn::CharacterSpacing,
                        FontColumn::LineSpacing,
                        FontColumn::Version,
                    ];
                    (Stage::FontSizes(place), sizes.map(|column| column.of(place)).into())
                }
                Stage::FontSizes(place) => {
                    let Some(font) = SignFont::without_widths(answers, *place) else { return finish(None) };
                    if known_font.is_some_and(|known| known.version.is_some() && known.version == font.version) {
                        return finish(known_font.cloned());
                    }
                    let widths = CHARACTERS.map(|character| objects::width_of_character(*place, character));
                    (Stage::Widths(*place, font), widths.collect())
                }
                Stage::Widths(place, font) => {
                    let width =
                        |character| answers.number(&objects::width_of_character(*place, character)).unwrap_or(0);
                    let font = SignFont { widths: CHARACTERS.map(width).collect(), ..font.clone() };
                    return finish(Some(font).filter(|font| font.widths.iter().any(|width| *width > 0)));
                }
            };
            self.stage = stage;
            self.questions.add(more);
        }
        None
    }
}

impl SignFont {
    fn without_widths(answers: &Answers, place: u8) -> Option<Self> {
        let size = |column: FontColumn| answers.number::<u8>(&column.of(place));
        Some(Self {
            height: size(FontColumn::Height).filter(|height| *height > 0)?,
            character_spacing: size(FontColumn::CharacterSpacing).unwrap_or(1),
            line_spacing: size(FontColumn::LineSpacing).unwrap_or(1),
            version: answers.number(&FontColumn::Version.of(place)),
            widths: Vec::new(),
        })
    }
}
