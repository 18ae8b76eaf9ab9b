//! Content to a page's text. The sign has no codes inside text, so all style but the speed is a warning.

use std::time::Duration;

use super::dialect::{Dialect, Page, Speed};
use crate::content::{Align, Content, Kind, Pen, Piece};
use crate::input::{Invalid, Reason};
use crate::protocol::layout::Font;
use crate::protocol::{Warnings, charset};

#[derive(Debug)]
pub struct Body {
    pub text: Vec<u8>,
    /// None where the message leaves it open.
    pub speed: Option<Speed>,
}

pub struct Renderer {
    pub dialect: &'static Dialect,
    /// The code of the first extended character, if they are used.
    pub first_extended: Option<u8>,
    /// The setting `header: scrolling`, whose tags make even short text scroll.
    pub always_scrolls: bool,
}

impl Font for Renderer {
    fn character_width(&self, character: char, _pen: &Pen) -> Option<u32> {
        self.character(character).map(|_| 1)
    }
}

impl Renderer {
    fn character(&self, c: char) -> Option<u8> {
        let extended = |c| self.dialect.extended.chars().zip(self.first_extended?..=u8::MAX).find(|(own, _)| *own == c);
        // `<` has no escape, and `<E>` would end the frame.
        charset::ascii(c).filter(|_| c != '<').or_else(|| extended(c).map(|(_, code)| code))
    }

    pub fn transcribe(&self, text: &str, warnings: &mut Warnings) -> Vec<u8> {
        charset::transcribe(text, |c| self.character(c), warnings)
    }

    pub fn render(&self, content: &Content, page: Page, warnings: &mut Warnings) -> Result<Body, Invalid> {
        let mut text = Vec::new();
        let (mut effect, mut speed) = (content.effect.as_ref(), content.speed.as_ref());
        for run in &content.runs {
            warnings.lacks_pen(&run.pen);
            match &run.piece {
                Piece::Text(words) | Piece::Variable(_, words) => text.extend(self.transcribe(words, warnings)),
                Piece::Effect(name) if text.is_empty() => effect = Some(name),
                Piece::Speed(name) if text.is_empty() => speed = Some(name),
                Piece::Effect(name) | Piece::Speed(name) => warnings.lacks_change(name),
                piece => {
                    warnings.lacks_piece(piece);
                    text.extend((*piece == Piece::Break).then_some(b' '));
                }
            }
        }
        if text.len() > page.characters {
            let (length, Page { name, characters, .. }) = (text.len(), page);
            let cause = format!("the text has {length} characters and the {name} page holds {characters}; shorten it");
            return Err(Reason::TooLong.because(cause));
        }
        warnings.lacks_image(content);
        warnings.lacks_exit_effect(content);
        if let Some(align) = content.align
            && align != Align::Center
        {
            warnings.lacks_align(align);
        }
        let columns = self.dialect.columns;
        match effect.map(String::as_str) {
            Some("scroll" | "scroll_left") if self.always_scrolls => {}
            Some("static" | "appear") if self.always_scrolls => {
                warnings.add("with `header: scrolling` all text scrolls")
            }
            // The sign scrolls only what does not fit, and a space may be narrower than a letter.
            Some("scroll" | "scroll_left") => text.resize(text.len().max(2 * columns), b' '),
            Some("static" | "appear") if text.len() > columns => {
                warnings.add(format!("this sign scrolls text of over {columns} characters"));
            }
            Some("static" | "appear") | None => {}
            Some(name) => warnings.lacks(Kind::Effect, name),
        }
        Ok(Body { text, speed: speed.and_then(|name| warnings.find(Kind::Speed, self.dialect.speeds, name)) })
    }

    /// How long the text takes to scroll by once.
    pub fn pass(&self, body: &Body) -> Duration {
        let Dialect { columns, usual_speed, .. } = *self.dialect;
        let scrolls = self.always_scrolls || body.text.len() > columns;
        let steps = if scrolls { body.text.len() + columns } else { 0 };
        body.speed.unwrap_or(usual_speed).per_character * steps as u32
    }
}
