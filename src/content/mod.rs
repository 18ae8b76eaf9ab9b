//! What a sign is asked to show, in terms that no protocol owns.

mod image;
mod markup;
mod message;
mod name;
mod payload;
mod variable;
mod vocabulary;
mod when;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use image::{Image, Rgb};
pub use message::{Context, Message, MessageSpec, Priority, Scalar};
pub use name::Name;
pub use payload::{MAX_PAYLOAD, Payload, RequestId, request_id};
pub use variable::Variable;
pub use vocabulary::{Kind, Vocabulary};
pub use when::When;

/// The current text of each variable.
pub type Values = BTreeMap<Name, String>;

/// Text with its markup, or an image. Every name in it is canonical, and known to some protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Content {
    pub runs: Vec<Run>,
    pub image: Option<Arc<Image>>,
    pub effect: Option<String>,
    pub exit_effect: Option<String>,
    pub speed: Option<String>,
    pub align: Option<Align>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Run {
    pub pen: Pen,
    pub piece: Piece,
}

/// How a run is drawn: the message's `color` and `font` under whatever tags are open.
/// The portable fonts are not in `font`: `normal` is none, and `bold` is the flag.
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
    /// From here on. `static` and `scroll` are the portable ones.
    Effect(String),
    Speed(String),
    /// A variable and its value, which is text like any other.
    Variable(Name, String),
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
    pub fn variables(&self) -> impl Iterator<Item = &Name> {
        self.runs.iter().filter_map(|run| match &run.piece {
            Piece::Variable(name, _) => Some(name),
            _ => None,
        })
    }

    pub fn with_values(&self, values: &Values) -> Self {
        let mut content = self.clone();
        for run in &mut content.runs {
            if let Piece::Variable(name, value) = &mut run.piece {
                *value = values.get(name).cloned().unwrap_or_default();
            }
        }
        content
    }

    /// The words, for `state.showing` and the history; functions and icons appear as their tags.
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
