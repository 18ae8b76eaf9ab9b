//! A PE-9441, from its interface description: a logo page, a message page, a clock and an address.

use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDateTime};

use super::tagged::{Framed, Framer, SetClock, addressed, decimal, hex};
use super::{Cell, Device, Geometry, Glyph, Reaction, Slide, View};
use crate::content::Align;
use crate::protocol::Setup;

const WIDTH: u16 = 50;
const CHARACTER_WIDTH: usize = 6;
/// Of the logo and of the message.
const CAPACITIES: [usize; 2] = [80, 420];
const LONGEST_FRAME: usize = 512;
const EEPROM_BYTE: Duration = Duration::from_micros(8500);
const REPLY_DELAY: Duration = Duration::from_millis(2);
/// The manual's table, in its rows of ten.
const EXTENDED: [&str; 7] =
    ["ÃÂÁÀÄÅÆßÇÐ", "ÉÊÈËÍÌÎÏÑÓ", "ÔÒÖÕØÞÚÙÛÜ", "ŸÝãâáàäåæç", "éêèëíìîïñó", "ôòöõøþúùûü", "ÿý¥£€"];

struct Sign {
    address: u8,
    /// It is one of the units that answer `ACK` or `NACK`.
    acknowledges: bool,
    first_extended: u8,
    /// An owner who sets `frame_gap` knows that the sign needs no longer.
    longest_write: Duration,
    busy_until: Option<Instant>,
    framer: Framer,
    /// The logo and the message.
    pages: [Option<String>; 2],
    clock: Option<SetClock>,
    writes: u64,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    Box::new(Sign {
        address: setup.address.0,
        acknowledges: setup.replies,
        first_extended: if setup.settings.text("charset") == Ok("shifted") { 0x7F } else { 0x87 },
        longest_write: setup.settings.duration("frame_gap").unwrap_or(Duration::MAX),
        busy_until: None,
        framer: Framer::new(b"<E>", LONGEST_FRAME),
        pages: [None, None],
        clock: None,
        writes: 0,
    })
}

impl Sign {
    fn frame(&mut self, frame: &Framed, at: Instant, reactions: &mut Vec<Reaction>) -> Result<(), String> {
        let reply = |bytes: &[u8]| Reaction::Reply { bytes: bytes.to_vec(), after: REPLY_DELAY };
        if let Some(digits) = frame.bytes.strip_prefix(b"<ID><").and_then(|rest| rest.strip_suffix(b">")) {
            self.address = hex(digits).filter(|address| *address != 0).ok_or("a new address is 01 to FF")?;
            reactions.push(reply(digits));
            return Ok(());
        }
        let (address, packet) = addressed(&frame.bytes)?;
        if address != 0 && address != self.address {
            return Ok(());
        }
        if self.busy_until.is_some_and(|until| frame.started < until) {
            reactions.push(Reaction::Mistimed("a frame came while a page was being stored".to_owned()));
        }
        let outcome = self.obey(packet, at);
        if self.acknowledges && address != 0 {
            reactions.push(reply(if outcome.is_ok() { b"ACK" } else { b"NACK" }));
        }
        outcome
    }

    fn obey(&mut self, packet: &[u8], at: Instant) -> Result<(), String> {
        let (data, checksum) = packet.split_last_chunk::<2>().ok_or("a frame has no checksum")?;
        if hex(checksum) != Some(data.iter().copied().reduce(|a, b| a ^ b).unwrap_or(0)) {
            return Err(format!("the checksum {} is wrong", checksum.escape_ascii()));
        }
        match data.strip_prefix(b"<SC>") {
            Some(digits) => self.set_clock(digits, at).ok_or_else(|| "<SC> takes YYWWMMDDHHmmSS".to_owned()),
            None => self.write_page(data, at),
        }
    }

    fn set_clock(&mut self, digits: &[u8], at: Instant) -> Option<()> {
        let digits: &[u8; 14] = digits.try_into().ok()?;
        let clock = SetClock::new(&[&digits[..2], &digits[4..]].concat(), at)?;
        (decimal(&digits[2..4])? == clock.read(at).weekday().number_from_monday()).then(|| self.clock = Some(clock))
    }

    fn write_page(&mut self, data: &[u8], at: Instant) -> Result<(), String> {
        let parts = data.strip_prefix(b"<L1><P").and_then(|rest| {
            let (page @ (b'A' | b'B'), rest) = rest.split_first()? else { return None };
            let (b'A'..=b'E', rest) = rest.strip_prefix(b"><FA><M")?.split_first()? else { return None };
            Some((usize::from(page - b'A'), rest.strip_prefix(b"><WA><FA>")?))
        });
        let (page, text) = parts.ok_or("a page starts <L1><PA or PB><FA><MA to ME><WA><FA>")?;
        if text.len() > CAPACITIES[page] {
            return Err(format!("{} characters in a page of {}", text.len(), CAPACITIES[page]));
        }
        self.pages[page] = Some(text.iter().map(|byte| self.character(*byte)).collect::<Result<_, _>>()?);
        self.writes += 1;
        self.busy_until = Some(at + self.longest_write.min(EEPROM_BYTE * text.len() as u32));
        Ok(())
    }

    fn character(&self, byte: u8) -> Result<char, String> {
        let found = match byte.checked_sub(self.first_extended) {
            Some(index) => EXTENDED.iter().flat_map(|row| row.chars()).nth(index.into()),
            None => Some(char::from(byte)).filter(|c| (' '..='\x7F').contains(c) && *c != '<'),
        };
        found.ok_or_else(|| format!("a page cannot hold the byte 0x{byte:02X}"))
    }
}

impl Device for Sign {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        let outcome = match self.framer.push(byte, at) {
            Ok(Some(frame)) => self.frame(&frame, at, reactions),
            other => other.map(drop),
        };
        reactions.extend(outcome.err().map(Reaction::Malformed));
    }

    /// The logo shows only until there is a message.
    fn view(&mut self, _at: Instant) -> View {
        let slide = |text: &String| {
            let row: Vec<Cell> = text.chars().map(|c| Cell::Glyph(Glyph::plain(c))).collect();
            Slide { scrolls: row.len() * CHARACTER_WIDTH > WIDTH.into(), rows: vec![row], align: Align::Center }
        };
        let slides = self.pages.iter().flatten().next_back().map(slide).into_iter().collect();
        View { geometry: Geometry::Led { width: WIDTH, height: 7 }, slides }
    }

    fn power_cycle(&mut self) {
        self.framer.clear();
        (self.clock, self.busy_until) = (None, None);
    }

    fn clock(&self, at: Instant) -> Option<NaiveDateTime> {
        self.clock.map(|clock| clock.read(at))
    }

    fn writes(&self) -> u64 {
        self.writes
    }
}
