//! What a sign is asked to show and when, in terms that belong to no protocol.

mod brightness;
mod calendar;
mod color;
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
mod placeholder;
mod template;
mod values;
mod variable;
mod vars;
mod vocabulary;
mod when;

use std::sync::Arc;

pub use brightness::{Brightness, BrightnessSpec, Level};
pub use calendar::{Calendar, CalendarSpec, Export, read_match};
pub use condition::Unmet;
pub use context::Context;
pub use environment::{Environment, Timed, sooner};
pub use expression::Expression;
pub use feed::{Feed, Format, Headers, Private, check_header, parse_url};
pub use image::{Image, Rgb};
pub use locale::Locale;
pub use message::{ALERT_TTL, LONGEST_WAIT_FOR_PLAYS, Message, MessageSpec, Priority, Scalar};
pub use name::Name;
pub use outdated::{Outdated, OutdatedData};
pub use payload::{MAX_PAYLOAD, Payload, RequestId, request_id};
pub use placeholder::{Evaluated, Placeholder};
pub use template::{Template, braces};
pub use values::Values;
pub use variable::{Document, MAX_CHARS, OWN_TEXT, Reading, Sample, Variable, decode, repair};
pub use vars::{SIGN_AGENT, SIGN_ID, SignVars};
pub use vocabulary::{Kind, Vocabulary};
pub use when::{Location, Weekly, When, WindowSpec};

/// Text with its markup, or an image. Every name in it is canonical, and known to some protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Content {
    pub runs: Vec<Run>,
    pub image: Option<Arc<Image>>,
    pub effect: Option<String>,
    pub exit_effect: Option<String>,
    pub speed: Option<String>,
    pub align: Option<Align>,
    /// One for each `{{ ... }}` that is shown as it was typed, since it holds no valid expression.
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

impl Pen {
    fn set_font(&mut self, font: String) {
        self.bold = font == "bold";
        self.font = Some(font).filter(|font| font != "bold" && font != "normal");
    }
}

impl Content {
    /// Returns the text for `state.showing` and the history. Functions and icons appear as their tags.
    pub fn summary(&self) -> String {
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
