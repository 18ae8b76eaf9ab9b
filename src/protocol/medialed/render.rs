//! Content to a page's text and tags.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::dialect::{Dialect, Palette, Speed};
use crate::content::{Content, Image, Kind, Pen, Piece, Rgb};
use crate::protocol::layout::Font;
use crate::protocol::letter::Graphic;
use crate::protocol::warnings::look_up;
use crate::protocol::{Warnings, charset};

pub const GRAPHIC_WIDTH: u32 = 18;
pub const GRAPHIC_HEIGHT: u32 = 7;
/// Five dots and a gap. Bold and italic characters take one more.
const CHARACTER_WIDTH: u32 = 6;
const TAG_LENGTH: usize = 4;
const PLAIN_FONT: u8 = b'A';

/// A graphic's letters `R`, `G`, `Y` and `B`, row by row from the top left.
pub type Dots = Arc<str>;

#[derive(Debug, Default)]
pub struct Body {
    /// ASCII. For an image, the tag that names its slot is still to follow.
    pub codes: String,
    pub image: Option<Dots>,
    /// The graphic slots that `codes` shows.
    pub icons: BTreeSet<Graphic>,
}

impl Body {
    /// Whether both bodies put the same text in a page. An image's dots are stored in a graphic slot, not in the
    /// page.
    pub fn has_same_text(&self, other: &Self) -> bool {
        self.codes == other.codes && self.image.is_some() == other.image.is_some()
    }

    /// The number of characters of the sign's memory that the page takes.
    pub fn size(&self) -> usize {
        self.codes.len() + if self.image.is_some() { TAG_LENGTH } else { 0 }
    }
}

pub struct Renderer {
    pub dialect: &'static Dialect,
    pub palette: &'static Palette,
    pub width: u32,
    pub scroll_gap: usize,
}

impl Renderer {
    /// The page, and how long it takes to go through once.
    pub fn render(&self, content: &Content, warnings: &mut Warnings) -> (Body, Duration) {
        let mut writer = Writer {
            sign: self,
            warnings,
            body: Body::default(),
            color: None,
            font: PLAIN_FONT,
            effect: None,
            speed: self.dialect.usual_speed,
            segment_width: 0,
            segment_start: 0,
            pass: Duration::ZERO,
        };
        if let Some(align) = content.align {
            writer.warnings.lacks_align(align);
        }
        writer.warnings.lacks_exit_effect(content);
        if let Some(name) = &content.effect {
            writer.effect(name);
        }
        if let Some(name) = &content.speed {
            writer.speed(name);
        }
        if let Some(image) = &content.image {
            writer.body.image = Some(self.dots(image));
            writer.segment_width += GRAPHIC_WIDTH;
        }
        for run in &content.runs {
            writer.piece(&run.pen, &run.piece);
        }
        writer.finish()
    }

    pub fn dots(&self, image: &Image) -> Dots {
        let letter = |dot: Rgb| match if self.palette.has_green { dot.red_green() } else { (dot.is_lit(), false) } {
            (true, true) => 'Y',
            (true, false) => 'R',
            (false, true) => 'G',
            (false, false) => 'B',
        };
        image.fit(GRAPHIC_WIDTH, GRAPHIC_HEIGHT).into_iter().map(letter).collect::<String>().into()
    }

    /// The slot that holds this graphic when it leaves the factory.
    pub fn factory_slot(&self, name: &str) -> Option<Graphic> {
        Graphic::all().zip(self.dialect.graphics).find(|(_, known)| **known == name).map(|(slot, _)| slot)
    }

    /// `<` opens a tag and has no escape.
    fn character(&self, c: char) -> Option<Character> {
        match charset::ascii(c) {
            Some(b'<') => None,
            Some(byte) => Some(Character::Ascii(byte)),
            None => {
                self.dialect.european.iter().find(|(known, _)| *known == c).map(|(_, code)| Character::European(*code))
            }
        }
    }

    /// The letter in `<Sx>`.
    fn font(&self, pen: &Pen) -> u8 {
        let named = pen.font.as_ref().and_then(|name| look_up(self.dialect.fonts, name));
        let flags = u8::from(pen.bold) | (u8::from(pen.italic) << 1) | (u8::from(pen.blink) << 2);
        PLAIN_FONT + (named.map_or(0, |code| code - PLAIN_FONT) | flags)
    }
}

fn dots_per_character(font: u8) -> u32 {
    let is_bold_or_italic = (font - PLAIN_FONT) & 0b11 != 0;
    CHARACTER_WIDTH + u32::from(is_bold_or_italic)
}

impl Font for Renderer {
    fn character_width(&self, character: char, pen: &Pen) -> Option<u32> {
        self.character(character).map(|_| dots_per_character(self.font(pen)))
    }

    fn piece_width(&self, piece: &Piece, pen: &Pen) -> u32 {
        let Piece::Function(name) = piece else { return GRAPHIC_WIDTH };
        look_up(self.dialect.functions, name)
            .map_or(0, |function| function.characters * dots_per_character(self.font(pen)))
    }
}

enum Character {
    Ascii(u8),
    European(u8),
}

struct Writer<'a> {
    sign: &'a Renderer,
    warnings: &'a mut Warnings,
    body: Body,
    color: Option<u8>,
    font: u8,
    /// None until the message names one.
    effect: Option<u8>,
    speed: Speed,
    /// The width in dots of the text since the last effect, and the offset at which its codes start.
    segment_width: u32,
    segment_start: usize,
    pass: Duration,
}

fn tag(kind: char, code: u8) -> String {
    format!("<{kind}{}>", char::from(code))
}

impl Writer<'_> {
    fn piece(&mut self, pen: &Pen, piece: &Piece) {
        match piece {
            Piece::Text(text) | Piece::Variable(_, text) => self.text(pen, text),
            Piece::Break => {
                self.warnings.lacks_piece(piece);
                self.text(pen, " ");
            }
            Piece::Function(name) => self.function(pen, name),
            Piece::Icon(name) => self.icon(name),
            Piece::Effect(name) => self.effect(name),
            Piece::Speed(name) => self.speed(name),
        }
    }

    fn text(&mut self, pen: &Pen, text: &str) {
        let characters = charset::transcribe(text, |c| self.sign.character(c), self.warnings);
        if !characters.is_empty() {
            self.apply_style(pen);
        }
        for character in characters {
            match character {
                Character::Ascii(byte) => self.body.codes.push(byte.into()),
                Character::European(code) => self.body.codes += &tag('U', code),
            }
            self.advance(1);
        }
    }

    fn advance(&mut self, characters: u32) {
        self.segment_width += characters * dots_per_character(self.font);
    }

    fn apply_style(&mut self, pen: &Pen) {
        let Renderer { dialect, palette, .. } = self.sign;
        let asked = pen.color.as_ref().and_then(|name| self.warnings.find(Kind::Color, palette.colors, name));
        if let Some(color) = asked.or(self.color.map(|_| palette.plain)).filter(|color| Some(*color) != self.color) {
            self.body.codes += &tag('C', color);
            self.color = Some(color);
        }
        if let Some(name) = &pen.font {
            self.warnings.find(Kind::Font, dialect.fonts, name);
        }
        let font = self.sign.font(pen);
        if font != self.font {
            self.body.codes += &tag('S', font);
            self.font = font;
        }
    }

    fn function(&mut self, pen: &Pen, name: &str) {
        if let Some(function) = self.warnings.find(Kind::Function, self.sign.dialect.functions, name) {
            self.apply_style(pen);
            self.body.codes += &tag('F', function.code);
            self.advance(function.characters);
            self.pass += Duration::from_secs(function.seconds);
        }
    }

    fn icon(&mut self, name: &str) {
        let by_letter = || name.strip_prefix("graphic_")?.parse().ok();
        let Some(slot) = self.sign.factory_slot(name).or_else(by_letter) else {
            return self.warnings.lacks(Kind::Icon, name);
        };
        self.body.codes += &format!("<B{slot}>");
        self.body.icons.insert(slot);
        self.segment_width += GRAPHIC_WIDTH;
    }

    fn effect(&mut self, name: &str) {
        match self.warnings.find(Kind::Effect, self.sign.dialect.effects, name) {
            Some(code) if self.sign.palette.barred_effects.contains(&code) => self.warnings.lacks(Kind::Effect, name),
            Some(code) => {
                self.end_segment();
                self.body.codes += &tag('F', code);
                (self.effect, self.segment_start) = (Some(code), self.body.codes.len());
            }
            None => {}
        }
    }

    fn speed(&mut self, name: &str) {
        let Dialect { speeds, usual_speed, .. } = *self.sign.dialect;
        if !speeds.is_empty() {
            self.speed = self.warnings.find(Kind::Speed, speeds, name).unwrap_or(usual_speed);
            self.body.codes += &tag('F', self.speed.code);
        } else if name != "normal" {
            self.warnings.lacks(Kind::Speed, name);
        }
    }

    /// Decides whether the text since the last effect scrolls or stands, and returns true if it scrolls.
    fn end_segment(&mut self) -> bool {
        let Renderer { dialect, width, .. } = self.sign;
        let dots = std::mem::take(&mut self.segment_width);
        // The gap after the last character need not fit.
        let fits = dots <= width + 1;
        let scrolls = self.effect.map_or(!fits, |effect| effect == dialect.scroll);
        if dots == 0 {
            return false;
        }
        if scrolls {
            self.pass += Duration::from_secs((dots + width).into()) / self.speed.dots_per_second;
        } else if self.effect.is_none() {
            self.body.codes.insert_str(self.segment_start, &tag('F', dialect.appear));
        } else if !fits {
            self.warnings.too_wide(dots, *width);
        }
        scrolls
    }

    fn finish(mut self) -> (Body, Duration) {
        // What a sign makes of an empty page is not documented.
        if self.body.size() == 0 {
            self.text(&Pen::default(), " ");
        }
        if self.end_segment() && self.body.image.is_none() {
            let spare = self.sign.dialect.page.saturating_sub(self.body.size());
            self.body.codes += &" ".repeat(self.sign.scroll_gap.min(spare));
        }
        (self.body, self.pass)
    }
}
