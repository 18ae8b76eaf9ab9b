//! Renders content as a TEXT file, and puts the text that is likely to change into STRING files.

use std::time::Duration;

use super::geometry::{NEW_LINE, SCREEN_TIME, position, takes_one_row};
use super::layout::{Layout, PICTURE_HEIGHT, SHORT_FILE, STRINGS};
use super::tables::{self, Font, NORMAL};
use crate::content::{Align, Content, Image, Kind, Pen, Piece, Run};
use crate::input::{Invalid, Reason};
use crate::protocol::layout::Arranged;
use crate::protocol::{Warnings, charset};

/// A code and a label.
const CALL: usize = 2;

#[derive(Debug, Default)]
pub struct Body {
    /// The TEXT file, up to its first STRING or its picture.
    pub start: String,
    /// Each STRING, with what follows it in the TEXT file.
    pub strings: Vec<(String, String)>,
    /// The data of a small picture.
    pub picture: Option<String>,
    pub is_blank: bool,
}

struct Writer<'a> {
    warnings: &'a mut Warnings,
    has_tall_fonts: bool,
    body: Body,
    color: Option<&'static str>,
    font: Font,
    bold: bool,
    flash: bool,
    /// In dots: the line being written, and each before it.
    line: u32,
    lines: Vec<u32>,
}

/// The body, and how long it takes to scroll by. An alert is all in the priority file.
pub fn render(
    layout: Layout,
    arranged: &Arranged,
    urgent: bool,
    warnings: &mut Warnings,
) -> Result<(Body, Duration), Invalid> {
    let content = &*arranged.content;
    let body = Body { is_blank: *content == Content::default(), ..Body::default() };
    let mut writer = Writer {
        warnings,
        has_tall_fonts: layout.rows > 1,
        body,
        color: None,
        font: NORMAL,
        bold: false,
        flash: false,
        line: 0,
        lines: Vec::new(),
    };
    let (mut effect, mut rate) = (content.effect.as_ref(), tables::USUAL_RATE);
    if let Some(name) = &content.speed {
        writer.speed(name, &mut rate);
    }
    let only_text =
        content.runs.iter().filter(|run| matches!(run.piece, Piece::Text(_) | Piece::Variable(..))).count() == 1;
    if layout.rows > 1 {
        // A taller sign may start in a taller font.
        writer.push(tables::SEVEN_HIGH);
    }
    let mut runs = Vec::new();
    if arranged.is_table && !urgent {
        writer.table(&arranged.rows);
    } else {
        runs = arranged.rows.join(&Run { pen: Pen::default(), piece: Piece::Function(NEW_LINE.to_owned()) });
    }
    let mut started = false;
    for run in &runs {
        match &run.piece {
            Piece::Text(text) => _ = writer.text(&run.pen, text, only_text && !urgent),
            Piece::Variable(name, value) => {
                if !writer.text(&run.pen, value, !urgent) && !urgent {
                    writer
                        .warnings
                        .add(format!("no STRING file has room for `{name}`, so a change of it blanks the display"));
                }
            }
            Piece::Break => {
                writer.warnings.lacks_piece(&run.piece);
                writer.text(&run.pen, " ", false);
            }
            Piece::Function(name) => writer.function(&run.pen, name),
            Piece::Icon(_) => writer.warnings.lacks_piece(&run.piece),
            Piece::Effect(name) if started => writer.warnings.lacks_change(name),
            Piece::Effect(name) => effect = Some(name),
            Piece::Speed(name) => writer.speed(name, &mut rate),
        }
        started |= !matches!(run.piece, Piece::Effect(_) | Piece::Speed(_));
    }
    let Writer { mut body, line, mut lines, .. } = writer;
    lines.push(line);
    if let Some(align) = content.align
        && align != Align::Center
    {
        warnings.lacks_align(align);
    }
    warnings.lacks_exit_effect(content);
    match &content.image {
        Some(_) if urgent => warnings.add("an alert cannot show an image on this sign, so it is blank"),
        image => body.picture = image.as_ref().map(|image| picture(image, layout.width)),
    }

    let widest = lines.iter().copied().max().unwrap_or_default();
    // The gap after the last character need not fit.
    let fits = widest <= layout.width + 1;
    let mode = effect.and_then(|name| warnings.find(Kind::Effect, tables::MODES, name));
    let mode = mode.unwrap_or(if fits { tables::HOLD } else { tables::ROTATE });
    let scrolls = tables::scrolls(mode);
    if !fits && !scrolls {
        warnings.too_wide(widest, layout.width);
    }
    body.start.insert_str(0, &format!("{}{mode}", position(layout, scrolls, content)));

    let calls = body.strings.iter().map(|(_, after)| CALL + after.len()).chain(body.picture.as_ref().map(|_| CALL));
    let size = body.start.len() + calls.sum::<usize>();
    let (most, holder, remedy) = match urgent {
        true => (SHORT_FILE, "an alert", ""),
        false => (layout.text_size, "a file", ", or set fewer `files` or more `memory`"),
    };
    if size > most {
        let cause =
            format!("the message takes {size} bytes with its codes and {holder} holds {most}; shorten it{remedy}");
        return Err(Reason::TooLong.because(cause));
    }
    let pass = if scrolls {
        Duration::from_secs((lines.iter().sum::<u32>() + layout.width).into()) / rate
    } else if !takes_one_row(layout, content) && lines.len() > layout.rows {
        SCREEN_TIME * lines.len().div_ceil(layout.rows) as u32
    } else {
        Duration::ZERO
    };
    Ok((body, pass))
}

fn picture(image: &Image, width: u32) -> String {
    let mut data = format!("{PICTURE_HEIGHT:02X}{width:02X}");
    for row in image.fit(width, PICTURE_HEIGHT).chunks(width as usize) {
        let digits =
            row.iter().map(|dot| dot.red_green()).map(|(red, green)| b'0' + u8::from(red) + 2 * u8::from(green));
        data.extend(digits.map(char::from).chain(['\r']));
    }
    data
}

impl Writer<'_> {
    /// The TEXT file after its last STRING.
    fn tail(&mut self) -> &mut String {
        self.body.strings.last_mut().map_or(&mut self.body.start, |(_, after)| after)
    }

    fn push(&mut self, codes: &str) {
        self.tail().push_str(codes);
    }

    /// Puts the codes in the next STRING file, or in the TEXT file if that has no room. Returns true for a STRING.
    fn push_string(&mut self, codes: String) -> bool {
        let has_room = STRINGS.get(self.body.strings.len()).is_some_and(|size| codes.len() <= *size);
        if has_room {
            self.body.strings.push((codes, String::new()));
        } else {
            self.push(&codes);
        }
        has_room
    }

    /// Gives each row a STRING file. The row's colours go in it too, since they follow its values.
    fn table(&mut self, rows: &[Vec<Run>]) {
        for (index, row) in rows.iter().enumerate() {
            if let Some(run) = row.first() {
                self.apply_font(&run.pen);
            }
            if index > 0 {
                self.push(tables::NEW_LINE);
                self.lines.push(std::mem::take(&mut self.line));
            }
            let start = self.tail().len();
            for run in row {
                self.text(&run.pen, run.piece.text().unwrap_or_default(), false);
            }
            let codes = self.tail().split_off(start);
            if !self.push_string(codes) {
                self.warnings.add("no STRING file has room for some rows, so a change in them blanks the display");
            }
        }
    }

    /// Returns whether the text got a STRING file. Its style stays outside, so that the call never changes.
    fn text(&mut self, pen: &Pen, text: &str, changes: bool) -> bool {
        self.apply_style(pen);
        let font = self.font;
        let characters = charset::transcribe(text, |c| tables::character(c, font), self.warnings);
        self.advance(characters.len() as u32);
        let codes = characters.concat();
        if changes {
            return self.push_string(codes);
        }
        self.push(&codes);
        false
    }

    fn advance(&mut self, characters: u32) {
        self.line += characters * (self.font.dots + u32::from(self.bold));
    }

    fn apply_style(&mut self, pen: &Pen) {
        let asked = pen.color.as_ref().and_then(|name| self.warnings.find(Kind::Color, tables::COLORS, name));
        if let Some(color) = asked.or(self.color.and(Some(tables::RED))).filter(|color| Some(*color) != self.color) {
            self.push(color);
            self.color = Some(color);
        }
        self.apply_font(pen);
    }

    fn apply_font(&mut self, pen: &Pen) {
        let named = pen.font.as_deref().filter(|name| *name != "blink");
        let flash = pen.blink || (pen.font.is_some() && named.is_none());
        let mut font = named.and_then(|name| self.warnings.find(Kind::Font, tables::FONTS, name)).unwrap_or(NORMAL);
        if font.is_tall && !self.has_tall_fonts {
            self.warnings.needs_rows(named.unwrap_or_default());
            font = NORMAL;
        }
        if font != self.font {
            self.push(&[self.font.off, font.on].concat());
        }
        for (code, was, is) in [(tables::BOLD, self.bold, pen.bold), (tables::FLASH, self.flash, flash)] {
            if was != is {
                self.push(&format!("{code}{}", u8::from(is)));
            }
        }
        (self.font, self.bold, self.flash) = (font, pen.bold, flash);
        self.warnings.lacks_pen(&Pen { italic: pen.italic, ..Pen::default() });
    }

    fn function(&mut self, pen: &Pen, name: &str) {
        if let Some((code, characters)) = self.warnings.find(Kind::Function, tables::FUNCTIONS, name) {
            self.apply_style(pen);
            self.push(code);
            self.advance(characters);
            if code == tables::NEW_LINE {
                self.lines.push(std::mem::take(&mut self.line));
            }
        }
    }

    fn speed(&mut self, name: &str, rate: &mut u32) {
        if let Some((code, dots_per_second)) = self.warnings.find(Kind::Speed, tables::SPEEDS, name) {
            self.push(code);
            *rate = dots_per_second;
        }
    }
}
