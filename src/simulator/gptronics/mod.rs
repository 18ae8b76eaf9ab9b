//! A GPTronics LED FULL panel: finds frames in the line's bytes, and keeps a screen and eight pages.

mod display;

use std::time::{Duration, Instant};

use super::{Device, Geometry, Reaction, Slide, View};
use crate::protocol::Setup;

const STORE: u8 = 0x10;
const STORE_AND_PLAY: u8 = 0x11;
const PAGE_BYTES: usize = 1020;
const WRITE_TIME: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq)]
enum Body {
    Fixed,
    Picture,
    Page(usize),
}

struct Panel {
    address: u8,
    columns: usize,
    /// None where the owner has not said that font codes work in fixed text.
    fonts_are_extra: Option<bool>,
    write_time: Duration,
    /// The body being received, and whether it is for this panel.
    receiving: Option<(Body, bool)>,
    buffer: Vec<u8>,
    busy_until: Option<Instant>,
    screen: Option<Slide>,
    pages: [Vec<u8>; 8],
    playing: Option<usize>,
    writes: u64,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    let settings = &setup.settings;
    Box::new(Panel {
        address: setup.address.byte(),
        columns: match settings.text("model") {
            Ok("m2") => 64,
            Ok("m4") => 128,
            _ => 96,
        },
        fonts_are_extra: settings.text("inline_fonts").ok().filter(|it| *it != "off").map(|it| it == "extra"),
        // A shorter `byte_delay` is the owner's word that this panel is faster than its manual.
        write_time: settings.duration("byte_delay").map_or(WRITE_TIME, |delay| delay.min(WRITE_TIME)),
        receiving: None,
        buffer: Vec::new(),
        busy_until: None,
        screen: None,
        pages: Default::default(),
        playing: None,
        writes: 0,
    })
}

fn starts_header(bytes: &[u8]) -> bool {
    matches!(bytes, [] | [_] | [_, 0x96] | [_, 0x96, 0x01..=0x0A])
}

impl Panel {
    fn header(&mut self, faults: &mut Vec<String>) {
        while !starts_header(&self.buffer) {
            // Inferred: a 0x10 that closes no page, as a host sends after a crash, does no harm.
            if self.buffer.remove(0) != STORE {
                faults.push("bytes outside any frame".to_owned());
            }
        }
        if let [address, _, mode] = self.buffer[..] {
            let body = match mode {
                1 => Body::Fixed,
                2 => Body::Picture,
                _ => Body::Page(usize::from(mode) - 3),
            };
            let mine = address == 0 || address == self.address;
            self.writes += u64::from(mine && mode > 2);
            self.receiving = Some((body, mine));
            self.buffer.clear();
        }
    }

    fn fixed(&mut self, mine: bool, faults: &mut Vec<String>) {
        let Some((&style, text)) = self.buffer.split_last() else { return };
        let characters = text.iter().filter(|byte| **byte > 3).count();
        let complete = match self.fonts_are_extra {
            Some(true) => characters >= 16,
            // A neighbour may count font codes differently.
            _ => text.len() >= 16 && (mine || style <= 0x0B),
        };
        if complete || text.len() >= 32 {
            if mine {
                self.screen = Some(display::fixed(text, style, self.fonts_are_extra.is_some(), faults));
            }
            self.end_frame();
        }
    }

    fn picture(&mut self, mine: bool, faults: &mut Vec<String>) {
        let length = self.buffer.len();
        if mine && length == self.columns {
            self.screen = Some(display::picture(&self.buffer));
            self.end_frame();
        } else if !mine && length == 128 {
            self.end_frame();
        } else if !mine && matches!(length, 67 | 68 | 99 | 100) && starts_header(&self.buffer[length - 3..]) {
            // A neighbour may be another model, so its picture ends where a header follows 64 or 96 bytes.
            self.buffer.drain(..length - 3);
            self.header(faults);
        }
    }

    fn page(&mut self, page: usize, mine: bool, byte: u8, faults: &mut Vec<String>) {
        // Inferred: a terminator counts even inside a sequence, since no effect or drawing has its code.
        let ends = byte == STORE || byte == STORE_AND_PLAY;
        if ends || self.buffer.len() > PAGE_BYTES {
            self.buffer.pop();
            if mine && !ends {
                faults.push(format!("a page of more than {PAGE_BYTES} bytes"));
            }
        }
        if ends && mine {
            let (_, whole) = display::page(&self.buffer, self.columns, faults);
            if byte == STORE_AND_PLAY {
                faults.extend((!whole).then(|| "a page ends inside a sequence".to_owned()));
                self.playing = Some(page);
            }
            self.pages[page] = std::mem::take(&mut self.buffer);
            self.screen = None;
        }
        if ends {
            self.end_frame();
        }
    }

    fn end_frame(&mut self) {
        self.receiving = None;
        self.buffer = Vec::new();
    }
}

impl Device for Panel {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        if self.busy_until.take().is_some_and(|until| at < until) {
            reactions.push(Reaction::Mistimed("a byte came while the last was being stored".to_owned()));
        }
        let mut faults = Vec::new();
        self.buffer.push(byte);
        match self.receiving {
            None => self.header(&mut faults),
            Some((Body::Fixed, mine)) => self.fixed(mine, &mut faults),
            Some((Body::Picture, mine)) => self.picture(mine, &mut faults),
            Some((Body::Page(page), mine)) => {
                self.busy_until = mine.then(|| at + self.write_time);
                self.page(page, mine, byte, &mut faults);
            }
        }
        reactions.extend(faults.into_iter().map(Reaction::Malformed));
    }

    fn view(&mut self, _at: Instant) -> View {
        let slides = match (self.receiving, &self.screen, self.playing) {
            (Some((Body::Page(_), true)), ..) | (_, None, None) => Vec::new(),
            (_, Some(screen), _) => vec![screen.clone()],
            (_, None, Some(page)) => display::page(&self.pages[page], self.columns, &mut Vec::new()).0,
        };
        View { geometry: Geometry::Led { width: self.columns as u16, height: 16 }, slides }
    }

    fn power_cycle(&mut self) {
        if let Some((Body::Page(page), true)) = self.receiving {
            self.pages[page] = std::mem::take(&mut self.buffer);
        }
        self.end_frame();
        self.screen = None;
        self.busy_until = None;
    }

    fn writes(&self) -> u64 {
        self.writes
    }
}
