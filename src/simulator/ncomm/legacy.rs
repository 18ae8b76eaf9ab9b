//! The legacy display service: four slots in RAM, their copy in EEPROM, and an instant message.

use std::time::{Duration, Instant};

use super::{is_printable, slide};
use crate::protocol::Setup;
use crate::simulator::{Device, Geometry, Reaction, View};

const PREFIX: [u8; 3] = [0xFF, 0xFA, 0x2D];
const INSTANT_TIME: Duration = Duration::from_secs(2);

type Text = [u8; 40];

struct LegacySimulator {
    pending: Vec<u8>,
    slots: [Text; 4],
    eeprom: [Text; 4],
    writes: u64,
    /// With when it lapses.
    instant: Option<(Text, Instant)>,
    instant_time: Duration,
}

pub fn simulate(_setup: &Setup) -> Box<dyn Device> {
    let blank = [[b' '; 40]; 4];
    Box::new(LegacySimulator {
        pending: Vec::new(),
        slots: blank,
        eeprom: blank,
        writes: 0,
        instant: None,
        instant_time: INSTANT_TIME,
    })
}

/// Whether `bytes` could be a frame or its start, and if so how long the whole is at least.
fn frame_length(bytes: &[u8]) -> Option<usize> {
    match bytes.strip_prefix(&PREFIX) {
        None | Some([]) => PREFIX.starts_with(bytes).then_some(4),
        Some([0x01, ..]) => Some(45),
        Some([0x02, ..]) => Some(44),
        Some([0x03 | 0x04, ..]) => Some(8),
        Some([0x06, ..]) => Some(4),
        Some(_) => None,
    }
}

fn text(bytes: &[u8]) -> Result<Text, &'static str> {
    bytes.try_into().ok().filter(|text: &Text| text.iter().all(is_printable)).ok_or("text that is not printable ASCII")
}

impl LegacySimulator {
    fn execute(&mut self, frame: &[u8], at: Instant) -> Result<(), &'static str> {
        match *frame {
            [0x01, slot, ref body @ ..] => {
                *self.slots.get_mut(usize::from(slot)).ok_or("a slot above 3")? = text(body)?
            }
            [0x02, ref body @ ..] => self.instant = Some((text(body)?, at + self.instant_time)),
            [0x04, a, b, c, d] => {
                self.instant_time = Duration::from_secs(u32::from_be_bytes([a, b, c, d]).into()) / 4500
            }
            [0x06] => (self.eeprom, self.writes) = (self.slots, self.writes + 1),
            // The rotation time: a view lists the slides, and has no place for their pace.
            _ => {}
        }
        Ok(())
    }
}

impl Device for LegacySimulator {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        self.pending.push(byte);
        while frame_length(&self.pending).is_none() {
            self.pending.remove(0);
            reactions.push(Reaction::Malformed("bytes outside any frame".to_owned()));
        }
        if frame_length(&self.pending) == Some(self.pending.len()) {
            let frame = std::mem::take(&mut self.pending);
            reactions.extend(self.execute(&frame[3..], at).err().map(|cause| Reaction::Malformed(cause.to_owned())));
        }
    }

    fn view(&mut self, at: Instant) -> View {
        let texts = match &self.instant {
            Some((text, until)) if at < *until => std::slice::from_ref(text),
            _ => &self.slots,
        };
        let mut slides: Vec<_> = texts.iter().map(|text| slide(text.chunks(20))).collect();
        // Two screens in four slots are a rotation of two.
        if slides.len() == 4 && slides[..2] == slides[2..] {
            slides.truncate(2);
        }
        slides.dedup();
        View { geometry: Geometry::Lcd { columns: 20, rows: 2 }, slides }
    }

    fn power_cycle(&mut self) {
        self.pending.clear();
        (self.slots, self.instant, self.instant_time) = (self.eeprom, None, INSTANT_TIME);
    }

    fn writes(&self) -> u64 {
        self.writes
    }
}
