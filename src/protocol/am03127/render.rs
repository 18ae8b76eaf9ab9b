//! Renders content as a page. Effects, speed and blinking belong to a whole row; colours and fonts are inline.

use std::time::Duration;

use super::tables::{self, Font, Function, HOLD, IMMEDIATE, SCROLL, scrolls};
use crate::content::{Align, Content, Image, Kind, Pen, Piece, Run};
use crate::input::{Invalid, Reason};
use crate::protocol::layout::Arranged;
use crate::protocol::{Warnings, charset};

const BLOCK_WIDTH: u32 = 32;
/// A block has an eighth row, which the display lacks.
const HEIGHT: u32 = 7;

pub type Block = [u8; 64];

#[derive(Debug)]
pub struct Body {
    pub first_row: Row,
    /// From the second row down. The message may not use all that the display has.
    pub lower_rows: Vec<Row>,
}

#[derive(Debug)]
pub struct Row {
    pub entry: char,
    pub exit: char,
    /// The letter in `<Mx>`.
    pub motion: char,
    /// ASCII.
    pub codes: String,
    /// An image, from the left.
    pub blocks: Vec<Block>,
}

pub struct Renderer {
    pub width: u32,
    pub rows: usize,
    pub page_size: usize,
    /// The setting `colors: mono`.
    pub is_red_only: bool,
}

struct Text<'a> {
    sign: &'a Renderer,
    codes: String,
    dots: u32,
    color: Option<char>,
    font: Option<Font>,
    /// Whether any of it blinks, and whether any of it does not.
    blinking: bool,
    steady: bool,
}

impl<'a> Text<'a> {
    fn new(sign: &'a Renderer) -> Self {
        Self { sign, codes: String::new(), dots: 0, color: None, font: None, blinking: false, steady: false }
    }

    /// Appends `codes`, which show as this many `characters`.
    fn add(&mut self, pen: &Pen, codes: &str, characters: u32, warnings: &mut Warnings) {
        let colors = if self.sign.is_red_only { tables::RED_COLORS } else { tables::COLORS };
        let asked = pen.color.as_ref().and_then(|name| warnings.find(Kind::Color, colors, name));
        if let Some(color) = asked.or(self.color.and(Some(tables::PLAIN_COLOR))).filter(|new| Some(*new) != self.color)
        {
            self.codes += &format!("<C{color}>");
            self.color = Some(color);
        }
        let named = pen.font.as_ref().filter(|name| *name != "blink");
        let blinks = pen.blink || (pen.font.is_some() && named.is_none());
        let mut named = named.and_then(|name| warnings.find(Kind::Font, tables::FONTS, name));
        if named == Some(tables::TALL) && self.sign.rows == 1 {
            warnings.needs_rows("tall");
            named = None;
        }
        warnings.lacks_pen(&Pen { italic: pen.italic, bold: pen.bold && named.is_some(), ..Pen::default() });
        let font = named.unwrap_or(if pen.bold { tables::BOLD } else { tables::PLAIN_FONT });
        if font != self.font.replace(font).unwrap_or(tables::PLAIN_FONT) {
            self.codes += &format!("<A{}>", font.0);
        }
        self.codes += codes;
        self.dots += characters * font.1;
        self.blinking |= blinks;
        self.steady |= !blinks && characters > 0 && !codes.trim().is_empty();
    }

    fn write(&mut self, pen: &Pen, text: &str, warnings: &mut Warnings) {
        let characters = charset::transcribe(text, tables::character, warnings);
        self.add(pen, &characters.concat(), characters.len() as u32, warnings);
    }
}

impl Renderer {
    /// The page, and how long it takes to scroll by.
    pub fn render(&self, arranged: &Arranged, warnings: &mut Warnings) -> Result<(Body, Duration), Invalid> {
        let (mut rendered, mut longest_pass) = (Vec::new(), Duration::ZERO);
        for runs in &arranged.rows {
            let (row, pass) = self.render_row(runs, &arranged.content, warnings)?;
            rendered.push(row);
            longest_pass = longest_pass.max(pass);
        }
        Ok((Body { first_row: rendered.remove(0), lower_rows: rendered }, longest_pass))
    }

    /// `content` is the whole message, whose style each row has.
    fn render_row(&self, runs: &[Run], content: &Content, warnings: &mut Warnings) -> Result<(Row, Duration), Invalid> {
        let (mut text, mut tune) = (Text::new(self), None);
        let (mut effect, mut speed) = (content.opening_effect(), content.speed.as_ref());
        for run in runs {
            match &run.piece {
                Piece::Text(words) | Piece::Variable(_, words) => text.write(&run.pen, words, warnings),
                Piece::Function(name) => match warnings.find(Kind::Function, tables::FUNCTIONS, name) {
                    Some(Function::Inline(tag, characters)) => text.add(&run.pen, tag, characters, warnings),
                    Some(Function::Tune(ahead)) if *tune.get_or_insert(ahead) != ahead => {
                        warnings.add("a message plays only its first tune");
                    }
                    Some(Function::Tune(_)) | None => {}
                },
                Piece::Effect(name) if text.dots == 0 => effect = Some(name),
                Piece::Speed(name) if text.dots == 0 => speed = Some(name),
                Piece::Effect(name) | Piece::Speed(name) => warnings.lacks_change(name),
                Piece::Icon(_) => warnings.lacks_piece(&run.piece),
                Piece::Break => {
                    warnings.lacks_piece(&run.piece);
                    text.write(&run.pen, " ", warnings);
                }
            }
        }
        let blocks = content.image.as_ref().map(|image| self.blocks(image, warnings)).unwrap_or_default();

        // The gap after the last character need not fit.
        let fits = text.dots <= self.width + 1;
        let entry = effect.and_then(|name| warnings.find(Kind::Effect, tables::EFFECTS, name));
        let entry = entry.unwrap_or(if fits { IMMEDIATE } else { SCROLL });
        if let Some(align) = content.align {
            if fits && !scrolls(entry) && blocks.is_empty() {
                text.codes.insert_str(0, &self.column_tag(align, text.dots));
            } else {
                warnings.add("this sign aligns only text that fits and does not scroll");
            }
        }
        if text.codes.len() > self.page_size {
            let (size, most) = (text.codes.len(), self.page_size);
            let cause =
                format!("the message takes {size} characters with its codes and a page holds {most}; shorten it");
            return Err(Reason::TooLong.because(cause));
        }
        if !fits && !scrolls(entry) {
            warnings.too_wide(text.dots, self.width);
        }
        let leaves = |name: &String| tables::EFFECTS.iter().find(|(known, code)| known == name && *code <= HOLD);
        let exit = content.exit_effect.as_ref().and_then(leaves).map(|(_, code)| *code);
        if exit.is_none() {
            warnings.lacks_exit_effect(content);
        }
        let exit = exit.unwrap_or(if scrolls(entry) { entry } else { HOLD });

        if text.blinking && tune.is_some() {
            warnings.add("a message that plays a tune cannot blink");
        } else if text.blinking && text.steady {
            warnings.add("this sign blinks the whole message, not a part of it");
        }
        let speed = speed.and_then(|name| warnings.find(Kind::Speed, tables::SPEEDS, name));
        let (steady, rate) = speed.unwrap_or(tables::USUAL_SPEED);
        let motion = char::from(steady + tune.unwrap_or(text.blinking.into()));
        let travel = text.dots + BLOCK_WIDTH * blocks.len() as u32 + self.width;
        let pass = if scrolls(entry) { Duration::from_secs(travel.into()) / rate } else { Duration::ZERO };
        // What a sign makes of a page with no text is not documented.
        let codes = if text.codes.is_empty() && blocks.is_empty() { " ".to_owned() } else { text.codes };
        Ok((Row { entry, exit, motion, codes, blocks }, pass))
    }

    /// The tag that starts text of this width at the right column. Empty text needs none.
    fn column_tag(&self, align: Align, dots: u32) -> String {
        let spare = self.width + 1 - dots;
        match align {
            _ if dots == 0 => String::new(),
            Align::Left => "<N00>".to_owned(),
            Align::Center => format!("<N{:02X}>", spare / 2),
            Align::Right => format!("<N{spare:02X}>"),
        }
    }

    fn blocks(&self, image: &Image, warnings: &mut Warnings) -> Vec<Block> {
        let (natural, height) = image.size();
        let count = (natural * HEIGHT).div_ceil(height).clamp(1, self.width).div_ceil(BLOCK_WIDTH);
        let width = self.width.min(count * BLOCK_WIDTH);
        let mut blocks = vec![[0; 64]; count as usize];
        for (index, dot) in image.fit(width, HEIGHT).into_iter().enumerate() {
            let (x, y) = (index % width as usize, index / width as usize);
            let (red, green) = if self.is_red_only { (dot.is_lit(), false) } else { dot.red_green() };
            let bits = u8::from(red) << 1 | u8::from(green);
            blocks[x / 32][x % 32 / 8 * 16 + y * 2 + x % 8 / 4] |= bits << (6 - 2 * (x % 4));
        }
        // Graphics are not escaped, so these dots would spell `<E>` or `<ID` and cut the frame short.
        for block in &mut blocks {
            while let Some(at) = block.windows(3).position(|bytes| bytes == b"<E>" || bytes == b"<ID") {
                block[at] = 0b00_11_10_00;
                warnings.add("a yellow dot became red, since its pattern would have ended the frame");
            }
        }
        blocks
    }
}
