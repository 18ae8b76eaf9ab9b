//! Writes rows of styled text as MULTI.

use std::time::Duration;

use super::display::{Display, Tag};
use super::message::Multi;
use crate::content::{Align, Content, Kind, Pen, Piece, Run};
use crate::input::{Invalid, Reason};
use crate::protocol::layout::Arranged;
use crate::protocol::{Warnings, charset};

const PAGE_TIME: Duration = Duration::from_secs(3);
const PAGE_TIME_TAG: &str = "[pt30o0]";

const COLORS: &[(&str, &str)] = &[
    ("red", "[cf1]"),
    ("yellow", "[cf2]"),
    ("green", "[cf3]"),
    ("cyan", "[cf4]"),
    ("blue", "[cf5]"),
    ("magenta", "[cf6]"),
    ("white", "[cf7]"),
    ("orange", "[cf8]"),
    ("amber", "[cf9]"),
];

pub struct Body {
    /// It is empty for a blank.
    pub multi: Multi,
    pub pass: Duration,
    /// A request may have come before the sign had described itself, so these also go with the step that shows it.
    pub warnings: Vec<String>,
}

pub fn names(kind: Kind) -> Vec<(String, String)> {
    let table = match kind {
        Kind::Color => COLORS,
        Kind::Function => &[("time", "[f2]"), ("temperature", "[f3]")],
        _ => &[],
    };
    table.iter().map(|(name, tag)| ((*name).to_owned(), (*tag).to_owned())).collect()
}

pub fn render(arranged: &Arranged, display: &Display) -> Result<Body, Invalid> {
    let mut writer =
        Writer { display, multi: Vec::new(), color: None, is_flashing: false, warnings: arranged.warnings.clone() };
    writer.warn_of_styles(&arranged.content);
    let used_rows = arranged.rows.iter().rposition(|row| row.iter().any(is_visible)).map_or(0, |last| last + 1);
    let pages = used_rows.div_ceil(display.rows);
    if pages > display.most_pages {
        let most = display.most_pages;
        return Err(
            Reason::TooLong.because(format!("the text takes {pages} pages and the sign has {most}; shorten it"))
        );
    }
    if pages > 0 {
        writer.start(arranged, pages);
    }
    for (index, row) in arranged.rows[..used_rows].iter().enumerate() {
        if index > 0 {
            writer.tag(if index % display.rows == 0 { "[np]" } else { "[nl]" });
        }
        for run in row {
            writer.run(run);
        }
        writer.set_flashing(false);
    }
    let (length, longest) = (writer.multi.len(), display.longest_multi);
    if length > longest {
        let cause = format!("the text takes {length} bytes with its tags and the limit is {longest}; shorten it");
        return Err(Reason::TooLong.because(cause));
    }
    let pass = if pages > 1 { PAGE_TIME * pages as u32 } else { Duration::ZERO };
    Ok(Body { multi: Multi::new(&writer.multi), pass, warnings: writer.warnings.into_vec() })
}

fn is_visible(run: &Run) -> bool {
    match &run.piece {
        Piece::Function(_) | Piece::Icon(_) => true,
        piece => piece.text().is_some_and(|text| !text.trim().is_empty()),
    }
}

struct Writer<'a> {
    display: &'a Display,
    multi: Vec<u8>,
    /// The tag of the present colour. None stands for the sign's default.
    color: Option<&'static str>,
    is_flashing: bool,
    warnings: Warnings,
}

impl Writer<'_> {
    fn tag(&mut self, tag: &str) {
        self.multi.extend(tag.bytes());
    }

    fn warn_of_styles(&mut self, content: &Content) {
        self.warnings.lacks_image(content);
        self.warnings.lacks_exit_effect(content);
        let own = content.effect.clone().map(Piece::Effect).into_iter().chain(content.speed.clone().map(Piece::Speed));
        for piece in own.chain(content.runs.iter().map(|run| run.piece.clone())) {
            match &piece {
                Piece::Break => {}
                Piece::Effect(name) if name == "static" => {}
                Piece::Speed(name) if name == "normal" => {}
                Piece::Function(name) if self.display.field(name).is_some() => {}
                lacking => self.warnings.lacks_piece(lacking),
            }
        }
    }

    /// Without these tags the sign's own defaults apply.
    fn start(&mut self, arranged: &Arranged, pages: usize) {
        if pages > 1 && self.display.has(Tag::PageTime) {
            self.tag(PAGE_TIME_TAG);
        }
        if arranged.is_table && self.display.has(Tag::PageJustification) {
            self.tag("[jp2]");
        }
        match arranged.content.align {
            None => {}
            Some(align) if !self.display.has(Tag::LineJustification) => self.warnings.lacks_align(align),
            Some(Align::Left) => self.tag("[jl2]"),
            Some(Align::Center) => self.tag("[jl3]"),
            Some(Align::Right) => self.tag("[jl4]"),
        }
    }

    fn run(&mut self, Run { pen, piece }: &Run) {
        if let Piece::Function(name) = piece
            && let Some((tag, _)) = self.display.field(name)
        {
            self.set_pen(pen);
            self.tag(tag);
        } else if let Some(text) = piece.text().filter(|text| !text.is_empty()) {
            self.set_pen(pen);
            self.text(text);
        }
    }

    fn text(&mut self, text: &str) {
        let display = self.display;
        if text.chars().any(|character| display.code_of(character).is_some_and(|code| char::from(code) != character)) {
            self.warnings.add("this sign's font lacks small letters, so they became capitals");
        }
        for code in charset::transcribe(text, |character| display.code_of(character), &mut self.warnings) {
            // A single bracket would open or close a tag.
            let count = if matches!(code, b'[' | b']') { 2 } else { 1 };
            self.multi.extend(std::iter::repeat_n(code, count));
        }
    }

    fn set_pen(&mut self, pen: &Pen) {
        let colors = if self.display.has(Tag::Color) { COLORS } else { &[] };
        let color = pen.color.as_ref().and_then(|name| self.warnings.find(Kind::Color, colors, name));
        if std::mem::replace(&mut self.color, color) != color {
            self.tag(color.unwrap_or("[cf]"));
        }
        let can_flash = self.display.has(Tag::Flash);
        self.set_flashing(pen.blink && can_flash);
        self.warnings.lacks_pen(&Pen { color: None, blink: pen.blink && !can_flash, ..pen.clone() });
    }

    fn set_flashing(&mut self, is_flashing: bool) {
        if std::mem::replace(&mut self.is_flashing, is_flashing) != is_flashing {
            self.tag(if is_flashing { "[fl]" } else { "[/fl]" });
        }
    }
}
