//! Messages as screens of ASCII rows, and what a device's own list of them can express.
//! The module's two display services share both.

use std::ops::RangeInclusive;
use std::time::Duration;

use humantime::format_duration;

use crate::content::{Align, Content, Kind, Pen, Piece, Run};
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, Font, Geometry};
use crate::protocol::screens::Screens;
use crate::protocol::{Item, Program, Rendered, Warnings, charset};

const SCREEN_TIME: Duration = Duration::from_secs(3);
const MOST_SCREENS: usize = 32;

/// Rows with no trailing spaces. Those missing at the bottom are blank.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Screen(Vec<Vec<u8>>);

impl Screen {
    pub fn row(&self, index: usize) -> &[u8] {
        self.0.get(index).map_or(&[], Vec::as_slice)
    }
}

pub type Body = Screens<Screen>;

#[derive(Clone, Copy)]
pub struct Size {
    pub rows: usize,
    pub columns: usize,
}

/// Printable ASCII, a cell for each character.
struct Ascii;

impl Font for Ascii {
    fn character_width(&self, character: char, _pen: &Pen) -> Option<u32> {
        charset::ascii(character).map(|_| 1)
    }
}

impl Size {
    pub fn geometry(self) -> Geometry<'static> {
        Geometry::of_cells(&Ascii, self.rows, self.columns)
    }

    /// For a command's content.
    pub fn arrange(self, content: &Content) -> Arranged<'_> {
        Arranged::plain(content, &self.geometry())
    }

    pub fn render(self, arranged: &Arranged) -> Result<Rendered<Body>, Invalid> {
        let (content, mut warnings) = (&*arranged.content, arranged.warnings.clone());
        warn_of_styles(content, &mut warnings);
        let rows: Vec<Vec<u8>> =
            arranged.rows.iter().map(|row| self.aligned(&characters(row, &mut warnings), content.align)).collect();
        let count = rows.len().div_ceil(self.rows);
        if count > MOST_SCREENS {
            let Self { rows, columns } = self;
            return Err(Reason::TooLong.because(format!(
                "the text takes {count} screens of {rows} x {columns} and the limit is {MOST_SCREENS}; shorten it"
            )));
        }
        let body =
            Screens::new(rows.chunks(self.rows).map(|rows| Screen(rows.to_vec())).collect(), SCREEN_TIME, content);
        Ok(Rendered { pass: body.pass(), body: body.into(), warnings: warnings.into_vec(), wears: false })
    }

    /// For an entry of the device's own list, where a line that is wrapped can push text into a further entry.
    pub fn render_for_list(self, arranged: &Arranged) -> Result<Rendered<Body>, Invalid> {
        let mut rendered = self.render(arranged)?;
        let lines = paragraphs(&arranged.content, &mut Warnings::default());
        let longest = lines.iter().map(|line| line.trim_ascii_end().len()).max().unwrap_or_default();
        if longest > self.columns {
            let columns = self.columns;
            rendered.warnings.push(format!("a line of {longest} characters was wrapped, since a row holds {columns}"));
        }
        Ok(rendered)
    }

    fn aligned(self, line: &[u8], align: Option<Align>) -> Vec<u8> {
        let line = line.trim_ascii_end();
        let spare = if line.is_empty() { 0 } else { self.columns - line.len() };
        let indent = match align.unwrap_or(Align::Left) {
            Align::Left => 0,
            Align::Center => spare / 2,
            Align::Right => spare,
        };
        [&vec![b' '; indent], line].concat()
    }

    /// Every cell, row by row.
    pub fn cells(self, screen: &Screen) -> Vec<u8> {
        let row = |index| screen.row(index).iter().copied().chain(std::iter::repeat(b' ')).take(self.columns);
        (0..self.rows).flat_map(row).collect()
    }
}

/// The text between its line breaks, with a warning for every style.
pub fn paragraphs(content: &Content, warnings: &mut Warnings) -> Vec<Vec<u8>> {
    warn_of_styles(content, warnings);
    content.runs.split(|run| run.piece == Piece::Break).map(|line| characters(line, warnings)).collect()
}

fn characters(runs: &[Run], warnings: &mut Warnings) -> Vec<u8> {
    let texts = runs.iter().filter_map(|run| run.piece.text());
    texts.flat_map(|text| charset::transcribe(text, charset::ascii, warnings)).collect()
}

fn warn_of_styles(content: &Content, warnings: &mut Warnings) {
    warnings.lacks_image(content);
    warnings.lacks_exit_effect(content);
    if let Some(name) = &content.effect
        && name != "static"
    {
        warnings.lacks(Kind::Effect, name);
    }
    if let Some(name) = &content.speed
        && name != "normal"
    {
        warnings.lacks(Kind::Speed, name);
    }
    for run in &content.runs {
        warnings.lacks_pen(&run.pen);
        match &run.piece {
            Piece::Break => {}
            Piece::Effect(name) if name == "static" => {}
            Piece::Speed(name) if name == "normal" => {}
            other => warnings.lacks_piece(other),
        }
    }
}

/// The times that a device's frames can carry.
pub struct TimeRange(pub RangeInclusive<Duration>);

impl TimeRange {
    pub fn validate(&self, key: &str, time: Duration) -> Result<Duration, Invalid> {
        if self.0.contains(&time) {
            return Ok(time);
        }
        let [time, least, most] = [time, *self.0.start(), *self.0.end()].map(format_duration);
        Err(Reason::OutOfRange
            .because(format!("a `{key}` of {time} is out of this sign's range; use {least} to {most}")))
    }

    /// The single time for which the device shows each screen of its list, with an error if that is not what the
    /// items ask for.
    pub fn of_list(&self, items: &[Item<Body>]) -> (Duration, Result<(), Invalid>) {
        let exact: Vec<Duration> = items.iter().filter(|item| item.exact_dwell).map(|item| item.dwell).collect();
        let Some(&first) = exact.first() else {
            // A default dwell grows with its message's screens, and here each screen has a time of its own.
            return (Duration::from_secs(8), Ok(()));
        };
        let verdict = match exact.iter().find(|dwell| **dwell != first) {
            Some(other) => Err(Reason::Unsupported.because(format!(
                "this sign's list has one time for all messages, not both {} and {}; give them the same `dwell`, \
                 or use `rotation: agent`",
                format_duration(first),
                format_duration(*other)
            ))),
            None => self.validate("dwell", first).map(drop),
        };
        (first.clamp(*self.0.start(), *self.0.end()), verdict)
    }

    pub fn check(&self, program: &Program<Body>) -> Result<(), Invalid> {
        if program.slots.len() > 1 {
            let cause = "this sign has no clock, so it cannot follow `when`; remove it, or use `rotation: agent`";
            return Err(Reason::Unsupported.because(cause));
        }
        self.of_list(&program.items).1
    }
}

pub fn all_screens(items: &[Item<Body>]) -> Vec<&Screen> {
    items.iter().flat_map(|item| &item.body.all).collect()
}
