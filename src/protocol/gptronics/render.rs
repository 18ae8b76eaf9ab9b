//! A message in both of the panel's forms: screens for its RAM, and lines for a stored page.

use std::time::Duration;

use super::page::{self, CAPACITY, DRAWING, NEW_LINE};
use super::tables::{self, APPEAR, FONTS, FUNCTIONS, Font, Function, SCROLL, THIN_SPACE};
use crate::content::{Align, Content, Image, Kind, Pen, Piece};
use crate::input::{Fields, Invalid, Reason, choose};
use crate::protocol::layout::wrap_words;
use crate::protocol::screens::Screens;
use crate::protocol::{Rendered, Warnings, charset};

const FIXED_TEXT: u8 = 0x01;
const GRAPHICS: u8 = 0x02;
pub const FIXED_LENGTH: usize = 16;
const SCREEN_TIME: Duration = Duration::from_secs(2);
/// Estimates: the manual gives neither the pace of a scroll nor the size of a drawing.
const COLUMN_TIME: Duration = Duration::from_millis(25);
pub const DRAWING_WIDTH: usize = 24;

/// A frame for the panel's RAM, without its address.
#[derive(Clone, PartialEq)]
pub struct Screen {
    pub mode: u8,
    pub data: Vec<u8>,
}

pub struct Body {
    /// For a message that needs a page, these are its bare text, for when no page is free.
    pub screens: Screens<Screen>,
    /// None for a picture, which a page cannot hold.
    pub lines: Option<Vec<u8>>,
    pub needs_page: bool,
    /// It asks for an alignment that only its screens have.
    pub aligned: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum InlineFonts {
    Off,
    Counted,
    Extra,
}

#[derive(Clone, Copy)]
enum Symbol {
    Character(u8),
    Function(Function),
    Drawing(u8),
}

#[derive(Clone, Copy)]
struct Mark {
    symbol: Symbol,
    font: Font,
}

impl Mark {
    fn character(&self) -> Option<u8> {
        if let Symbol::Character(code) = self.symbol { Some(code) } else { None }
    }

    fn is_space(&self) -> bool {
        self.character() == Some(b' ')
    }

    fn width(&self) -> usize {
        match self.symbol {
            Symbol::Character(THIN_SPACE) => 1,
            Symbol::Character(_) => self.font.width(),
            Symbol::Function(function) => function.characters * self.font.width(),
            Symbol::Drawing(_) => DRAWING_WIDTH,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Effect {
    Static,
    Moving(u8),
}

struct Line {
    entry: Option<Effect>,
    marks: Vec<Mark>,
}

pub struct Panel {
    pub columns: usize,
    inline_fonts: InlineFonts,
}

impl Panel {
    pub fn new(settings: &Fields) -> Result<Self, Invalid> {
        let modes = [("off", InlineFonts::Off), ("counted", InlineFonts::Counted), ("extra", InlineFonts::Extra)];
        Ok(Self {
            columns: choose(settings.text("model")?, &[("m2", 64), ("m3", 96), ("m4", 128)])?,
            inline_fonts: choose(settings.text("inline_fonts")?, &modes)?,
        })
    }

    pub fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        let mut warnings = Warnings::default();
        if let Some(name) = &content.speed
            && name != "normal"
        {
            warnings.lacks(Kind::Speed, name);
        }
        let (body, pass) = match &content.image {
            Some(image) => (self.picture(image, content, &mut warnings), Duration::ZERO),
            None => self.text(content, urgent, &mut warnings)?,
        };
        Ok(Rendered { wears: body.needs_page, body: body.into(), warnings: warnings.into_vec(), pass })
    }

    fn picture(&self, image: &Image, content: &Content, warnings: &mut Warnings) -> Body {
        for name in content.effect.iter().chain(&content.exit_effect).filter(|name| *name != "static") {
            warnings.add(format!("this sign shows a picture without the effect `{name}`"));
        }
        if content.align.is_some_and(|align| align != Align::Center) {
            warnings.add("this sign centres a picture, whatever `align` says");
        }
        // A bit lights two rows, so a picture as wide as the panel and 8 high is already one pixel a bit.
        let width = self.columns as u32;
        let rows_a_bit = if image.size() == (width, 8) { 1 } else { 2 };
        let mut data = vec![0; self.columns];
        for (index, pixel) in image.fit(width, 8 * rows_a_bit as u32).into_iter().enumerate() {
            data[index % self.columns] |= u8::from(pixel.is_lit()) << (7 - index / self.columns / rows_a_bit);
        }
        let screens = Screens::new(vec![Screen { mode: GRAPHICS, data }], SCREEN_TIME, content);
        Body { screens, lines: None, needs_page: false, aligned: false }
    }

    fn text(&self, content: &Content, urgent: bool, warnings: &mut Warnings) -> Result<(Body, Duration), Invalid> {
        let lines = read(content, warnings);
        let exit = content.exit_effect.as_ref().and_then(|name| effect(name, warnings));
        let data = self.page_data(&lines, exit);
        let length = page::shorten_to_fit(&data).len();
        if length > CAPACITY {
            let cause =
                format!("the message takes {length} bytes and a page of this sign holds {CAPACITY}; shorten it");
            return Err(Reason::TooLong.because(cause));
        }

        let marks = || lines.iter().flat_map(|line| &line.marks);
        let moves = lines.iter().map(|line| line.entry).chain([exit]).any(|it| matches!(it, Some(Effect::Moving(_))));
        let plain = !moves && marks().all(|mark| mark.character().is_some());
        let align = content.align.unwrap_or(Align::Center);
        let mut text: Vec<Mark> = marks().filter(|mark| mark.character().is_some()).copied().collect();
        // The manual allows no font codes in left-aligned text.
        let loses_fonts = font_changes(&text) > 0 && (self.inline_fonts == InlineFonts::Off || align == Align::Left);
        if loses_fonts {
            for mark in &mut text {
                mark.font = Font::L1;
            }
        }
        let screens = wrap_words(&text, Mark::is_space, |marks| self.fits(marks));
        let needs_page = !plain || (!urgent && (loses_fonts || screens.len() > 1));
        if loses_fonts && !needs_page {
            warnings.add("an alert in mixed fonts is shown in `l1`, so that it needs no stored page");
        }
        if needs_page && content.align.is_some() {
            warnings.add(UNALIGNED);
        }

        let screens =
            Screens::new(screens.iter().map(|marks| self.fixed(marks, align)).collect(), SCREEN_TIME, content);
        let pass = match needs_page {
            true => COLUMN_TIME * (marks().map(Mark::width).sum::<usize>() + self.columns) as u32,
            false => screens.pass(),
        };
        Ok((Body { screens, lines: Some(data), needs_page, aligned: content.align.is_some() && !needs_page }, pass))
    }

    fn fits(&self, marks: &[Mark]) -> bool {
        let codes = if self.inline_fonts == InlineFonts::Counted { font_changes(marks) } else { 0 };
        marks.len() + codes <= FIXED_LENGTH && marks.iter().map(Mark::width).sum::<usize>() <= self.columns
    }

    /// In fixed text a font's code follows its characters, and the last font goes with the alignment.
    fn fixed(&self, marks: &[Mark], align: Align) -> Screen {
        let mut data = Vec::new();
        for run in marks.chunk_by(|one, next| one.font == next.font) {
            data.extend(run.iter().filter_map(Mark::character));
            data.push(run[0].font as u8);
        }
        let font = data.pop().unwrap_or_default();
        let used = if self.inline_fonts == InlineFonts::Counted { data.len() } else { marks.len() };
        // Only centred text sheds its trailing spaces, so on the right they would push the text away.
        let (padding_at, alignment) = match align {
            Align::Right => (0, 0),
            Align::Left => (data.len(), 1),
            Align::Center => (data.len(), 2),
        };
        data.splice(padding_at..padding_at, vec![b' '; FIXED_LENGTH - used]);
        data.push(4 * alignment + font);
        Screen { mode: FIXED_TEXT, data }
    }

    fn page_data(&self, lines: &[Line], exit: Option<Effect>) -> Vec<u8> {
        let code = |effect| if let Effect::Moving(code) = effect { code } else { APPEAR };
        let mut data = Vec::new();
        for Line { entry, marks } in lines {
            let parts = match entry {
                Some(Effect::Static) => wrap_words(marks, Mark::is_space, |marks| self.fits(marks)),
                _ => vec![&marks[..]],
            };
            let entry = entry.map_or(if self.fits(marks) { APPEAR } else { SCROLL }, code);
            for part in parts {
                data.extend([NEW_LINE, entry, exit.map_or(entry, code)]);
                // Each line starts in L1.
                let mut font = Font::L1;
                for mark in part {
                    if std::mem::replace(&mut font, mark.font) != mark.font {
                        data.push(font as u8);
                    }
                    match mark.symbol {
                        Symbol::Character(code) | Symbol::Function(Function { code, .. }) => data.push(code),
                        Symbol::Drawing(code) => data.extend([DRAWING, code]),
                    }
                }
            }
        }
        data
    }
}

pub const UNALIGNED: &str = "this sign cannot align text in a stored page";

fn font_changes(marks: &[Mark]) -> usize {
    marks.windows(2).filter(|pair| pair[0].font != pair[1].font).count()
}

fn effect(name: &str, warnings: &mut Warnings) -> Option<Effect> {
    let found = if name == "static" { Some(Effect::Static) } else { tables::effect(name).map(Effect::Moving) };
    if found.is_none() {
        warnings.lacks(Kind::Effect, name);
    }
    found
}

pub fn font(pen: &Pen, warnings: &mut Warnings) -> Font {
    let named = pen.font.as_ref().and_then(|name| warnings.find(Kind::Font, FONTS, name));
    warnings.lacks_pen(&Pen { font: None, bold: pen.bold && named.is_some(), ..pen.clone() });
    named.unwrap_or(if pen.bold { Font::L2 } else { Font::L1 })
}

/// At least one line; each effect inside the text starts another.
fn read(content: &Content, warnings: &mut Warnings) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut line = Line { entry: content.effect.as_ref().and_then(|name| effect(name, warnings)), marks: Vec::new() };
    for run in &content.runs {
        let font = font(&run.pen, warnings);
        let mut symbols = Vec::new();
        match &run.piece {
            Piece::Text(text) | Piece::Variable(_, text) => {
                symbols
                    .extend(charset::transcribe(text, tables::character, warnings).into_iter().map(Symbol::Character));
            }
            Piece::Break => {
                warnings.lacks_piece(&run.piece);
                symbols.push(Symbol::Character(b' '));
            }
            Piece::Function(name) if name == "thin_space" => symbols.push(Symbol::Character(THIN_SPACE)),
            Piece::Function(name) => {
                let function = warnings.find(Kind::Function, FUNCTIONS, name);
                if function.is_some_and(|function| function.reads_clock) {
                    warnings.add(format!("`{name}` reads the sign's own clock, which the agent cannot set"));
                }
                symbols.extend(function.map(Symbol::Function));
            }
            Piece::Icon(name) => match tables::drawing(name) {
                Some(code) => symbols.push(Symbol::Drawing(code)),
                None => warnings.lacks_piece(&run.piece),
            },
            Piece::Effect(name) => {
                if let entry @ Some(_) = effect(name, warnings) {
                    let ended = std::mem::replace(&mut line, Line { entry, marks: Vec::new() });
                    lines.extend(Some(ended).filter(|line| !line.marks.is_empty()));
                }
            }
            Piece::Speed(name) if name == "normal" => {}
            Piece::Speed(_) => warnings.lacks_piece(&run.piece),
        }
        line.marks.extend(symbols.into_iter().map(|symbol| Mark { symbol, font }));
    }
    if lines.is_empty() || !line.marks.is_empty() {
        lines.push(line);
    }
    lines
}
