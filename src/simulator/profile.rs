//! A stand-in for a sign that a profile describes. It takes the text out of each frame, draws that,
//! and sends the profile's reply.
//!
//! The other simulators are written from manuals and check their encoders. This one reads the same
//! file as the encoder, so it checks nothing, and its picture is only a drawing of the text.

use std::time::{Duration, Instant};

use super::{Cell, Device, Geometry, Glyph, Reaction, Slide, View};
use crate::content::{Align, Rgb};
use crate::protocol::Setup;
use crate::protocol::profile::{Decoded, Decoder, Encoder, OperationKind, TextUpdate};

const REPLY_DELAY: Duration = Duration::from_millis(2);
/// For a profile that does not give the display's size.
const WIDTH: u16 = 96;
const MOST_ROWS: usize = 16;
const CHARACTER_WIDTH: usize = 6;

struct ProfileSimulator {
    decoder: Decoder,
    rows: Vec<Vec<Cell>>,
    /// The text outlasts a power cut.
    is_lasting: bool,
    writes: u64,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    let encoder = Encoder::of(setup).expect("the inventory has built a planner from these settings");
    Box::new(ProfileSimulator { decoder: Decoder::new(encoder), rows: Vec::new(), is_lasting: false, writes: 0 })
}

fn color(name: Option<&str>) -> Rgb {
    const COLORS: [(&str, Rgb); 9] = [
        ("green", Rgb(0, 255, 0)),
        ("lime", Rgb(128, 255, 0)),
        ("yellow", Rgb(255, 255, 0)),
        ("orange", Rgb(255, 128, 0)),
        ("amber", Rgb(255, 191, 0)),
        ("blue", Rgb(0, 64, 255)),
        ("cyan", Rgb(0, 255, 255)),
        ("magenta", Rgb(255, 0, 255)),
        ("white", Rgb(255, 255, 255)),
    ];
    let found = COLORS.iter().find(|(known, _)| name.is_some_and(|name| name.ends_with(known)));
    found.map_or(Glyph::RED, |(_, rgb)| *rgb)
}

impl ProfileSimulator {
    fn obey(&mut self, frame: &Decoded) {
        if frame.operation == OperationKind::Clear {
            self.rows.clear();
        }
        for update in &frame.updates {
            self.write(update);
        }
        if matches!(frame.operation, OperationKind::Show | OperationKind::Clear) {
            self.is_lasting = frame.is_lasting;
        }
        self.writes += u64::from(frame.is_write);
    }

    fn write(&mut self, update: &TextUpdate) {
        let (_, columns) = self.decoder.size();
        let first = update.row.unwrap_or(0);
        if update.row.is_none() {
            self.rows.clear();
        }
        let mut index = first;
        for line in update.characters.split(|(character, _)| *character == '\n') {
            let cell = |(character, name): &(char, Option<String>)| {
                Cell::Glyph(Glyph { color: color(name.as_deref()), ..Glyph::plain(*character) })
            };
            // Padded rows follow one another with nothing between them.
            let mut pieces = line.chunks(columns.unwrap_or(usize::MAX));
            let first_piece = pieces.next().unwrap_or_default();
            for piece in [first_piece].into_iter().chain(pieces) {
                self.rows.resize(self.rows.len().max(index + 1), Vec::new());
                self.rows[index] = piece.iter().map(cell).collect();
                index += 1;
            }
        }
    }
}

impl Device for ProfileSimulator {
    fn receive(&mut self, byte: u8, _at: Instant, reactions: &mut Vec<Reaction>) {
        for frame in self.decoder.feed(byte) {
            self.obey(&frame);
            reactions.extend(frame.reply.map(|bytes| Reaction::Reply { bytes, after: REPLY_DELAY }));
        }
    }

    fn view(&mut self, _at: Instant) -> View {
        if let (rows, Some(columns)) = self.decoder.size() {
            let rows = rows.unwrap_or(1);
            let slide =
                Slide { rows: self.rows.iter().take(rows).cloned().collect(), scrolls: false, align: Align::Left };
            return View {
                geometry: Geometry::Lcd { columns: columns as u16, rows: rows as u16 },
                slides: vec![slide],
            };
        }
        let scrolls = self.rows.iter().any(|row| row.len() * CHARACTER_WIDTH > WIDTH.into());
        let rows: Vec<Vec<Cell>> = self.rows.iter().take(MOST_ROWS).cloned().collect();
        let geometry = Geometry::led_rows(WIDTH, rows.len() as u16);
        View { geometry, slides: vec![Slide { rows, scrolls, align: Align::Center }] }
    }

    fn power_cycle(&mut self) {
        self.decoder.reset();
        if !self.is_lasting {
            self.rows.clear();
        }
    }

    fn writes(&self) -> u64 {
        self.writes
    }
}
