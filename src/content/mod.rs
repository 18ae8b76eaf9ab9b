//! What a sign is asked to show and when, in terms that belong to no protocol.

mod abbreviations;
mod brightness;
mod calendar;
mod color;
mod color_choice;
mod condition;
mod context;
pub mod dates;
mod environment;
mod expression;
mod feed;
mod image;
mod locale;
mod markup;
mod memo;
mod message;
mod name;
mod outdated;
mod payload;
mod phrase;
mod placeholder;
mod table;
mod template;
mod values;
mod variable;
mod vars;
mod vocabulary;
mod when;

use std::sync::Arc;

pub use abbreviations::{Abbreviation, Abbreviations};
pub use brightness::{Brightness, BrightnessSpec, Level};
pub use calendar::{Calendar, CalendarSpec, Export, read_match};
pub use condition::Unmet;
pub use context::Context;
pub use environment::{Environment, Timed, sooner};
pub use expression::{Expression, without_braces};
pub use feed::{Feed, Format, Headers, Private, check_header, parse_url};
pub use image::{Image, Rgb};
pub use locale::Locale;
pub use message::{ALERT_TTL, LONGEST_WAIT_FOR_PLAYS, MIN_DWELL, Message, MessageSpec, Priority, Scalar};
pub use name::Name;
pub use outdated::{Outdated, OutdatedData};
pub use payload::{MAX_PAYLOAD, Payload, RequestId, request_id};
pub use placeholder::{Evaluated, Placeholder};
pub use table::{Cell, ColumnShape, Header, Table};
pub use template::{Template, braces, unclosed_braces};
pub use values::Values;
pub use variable::{Document, MAX_CHARS, OWN_TEXT, Reading, Sample, Variable, decode, picks_items, repair};
pub use vars::{SIGN_AGENT, SIGN_ID, SignVars};
pub use vocabulary::{Kind, Vocabulary};
pub use when::{Location, Weekly, When, WindowSpec};

/// Text with its markup, an image, or a table. Every name in it is canonical, and known to some protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Content {
    /// For a table, its `empty`.
    pub runs: Vec<Run>,
    pub image: Option<Arc<Image>>,
    pub table: Option<Arc<Table>>,
    /// A `color` with braces. Evaluating the content gives its result to each pen that has no colour.
    pub color: Option<Arc<color_choice::ColorChoice>>,
    pub fit: Option<Fit>,
    /// The inventory's, once content that may be shortened has been evaluated.
    pub abbreviations: Abbreviations,
    pub effect: Option<String>,
    pub exit_effect: Option<String>,
    pub speed: Option<String>,
    pub align: Option<Align>,
    /// One for each `{{ ... }}` that is shown as it was typed, since it holds no valid expression, and for
    /// each name of a colour in an expression that no sign knows.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Run {
    pub pen: Pen,
    pub piece: Piece,
}

/// The style of a run: the message's `color` and `font`, changed by whatever tags are open.
/// `font` holds only a protocol's own fonts. The font `normal` is `None`, and the font `bold` sets the flag.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pen {
    pub color: Option<String>,
    pub font: Option<String>,
    pub bold: bool,
    pub italic: bool,
    pub blink: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Piece {
    /// Composed Unicode without line breaks. It may hold any other character, controls included.
    Text(String),
    Break,
    /// Something that the sign itself produces: `time`, `date`, `temperature`, `beep`.
    Function(String),
    Icon(String),
    /// Changes the effect from here on. Every protocol accepts `static` and `scroll`.
    Effect(String),
    Speed(String),
    /// A variable or an expression, and its present text, which is never read as markup.
    Variable(Placeholder, String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Align {
    Left,
    #[serde(alias = "centre")]
    Center,
    Right,
}

/// What is done with text that is too wide, in place of scrolling or paging it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Fit {
    Shorten,
}

impl Piece {
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Variable(_, text) => Some(text),
            _ => None,
        }
    }

    fn placeholder(&self) -> Option<&Placeholder> {
        if let Self::Variable(placeholder, _) = self { Some(placeholder) } else { None }
    }
}

impl Pen {
    fn set_font(&mut self, font: String) {
        self.bold = font == "bold";
        self.font = Some(font).filter(|font| font != "bold" && font != "normal");
    }
}

impl Content {
    /// Plain text in the style of this content.
    pub fn with_runs(&self, runs: Vec<Run>) -> Self {
        Self {
            runs,
            effect: self.effect.clone(),
            exit_effect: self.exit_effect.clone(),
            speed: self.speed.clone(),
            align: self.align,
            ..Self::default()
        }
    }

    /// Whether its words depend on the size of the sign, and on the abbreviations.
    pub fn is_fitted(&self) -> bool {
        self.table.is_some() || self.fit.is_some()
    }

    pub fn pens(&self) -> impl Iterator<Item = &Pen> {
        self.runs.iter().map(|run| &run.pen).chain(self.table.iter().map(|table| &table.pen))
    }

    /// The effect with which the message starts: the last one in its markup before any text, or else its `effect`.
    pub fn opening_effect(&self) -> Option<&String> {
        let mut effect = self.effect.as_ref();
        for run in &self.runs {
            match &run.piece {
                Piece::Effect(name) => effect = Some(name),
                Piece::Speed(_) => {}
                _ => break,
            }
        }
        effect
    }

    /// Returns the text for `state.showing` and the history. Functions and icons appear as their tags.
    pub fn summary(&self) -> String {
        if let Some(table) = self.table.as_ref().filter(|table| !table.cells.rows.is_empty()) {
            return table.cells.summary();
        }
        let mut text = String::from(if self.image.is_some() { "[image]" } else { "" });
        for run in &self.runs {
            match &run.piece {
                Piece::Text(words) | Piece::Variable(_, words) => text += words,
                Piece::Break => text.push('\n'),
                Piece::Function(name) => text += &format!("[{name}]"),
                Piece::Icon(name) => text += &format!("[icon:{name}]"),
                Piece::Effect(_) | Piece::Speed(_) => {}
            }
        }
        text
    }
}
