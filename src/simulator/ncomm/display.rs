//! The display and keypad service: direct text, under a rotating list that covers it unless paused.

use std::time::{Duration, Instant};

use super::terminal::Terminal;
use super::{is_printable, slide};
use crate::protocol::Setup;
use crate::simulator::{Device, Reaction, View};

/// Bytes of text. The manual says only that the memory is finite.
const LIST_MEMORY: usize = 2048;
const OUT_OF_MEMORY: u8 = 0;
const INVALID: u8 = 1;

struct Display {
    rotation_time_id: u8,
    terminal: Terminal,
    /// An escape sequence or control frame so far.
    pending: Vec<u8>,
    rotation: Rotation,
}

struct Rotation {
    list: Vec<[Vec<u8>; 2]>,
    time: Duration,
    pause_time: Duration,
    held: bool,
    /// When it began to run, or will at the end of a timed pause.
    runs_from: Option<Instant>,
}

impl Rotation {
    const AT_POWER_ON: Self = Self {
        list: Vec::new(),
        time: Duration::from_secs(1),
        pause_time: Duration::from_secs(2),
        held: false,
        runs_from: None,
    };

    fn showing(&self, at: Instant) -> Option<&[Vec<u8>; 2]> {
        let elapsed = at.checked_duration_since(self.runs_from.filter(|_| !self.held)?)?;
        let turns = (elapsed.as_millis() / self.time.as_millis().max(1)) as usize;
        self.list.get(turns.checked_rem(self.list.len())?)
    }
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    let settings = &setup.settings;
    Box::new(Display {
        rotation_time_id: settings.integer("rotation_time_id").unwrap_or(5),
        terminal: Terminal::new(settings.integer("rows").unwrap_or(2), settings.integer("columns").unwrap_or(20)),
        pending: Vec::new(),
        rotation: Rotation::AT_POWER_ON,
    })
}

/// The two counted lines of an entry, if that is exactly what `data` holds.
fn entry(data: &[u8]) -> Option<[Vec<u8>; 2]> {
    fn line(data: &[u8]) -> Option<(&[u8], &[u8])> {
        let (length, rest) = data.split_first()?;
        rest.split_at_checked(usize::from(*length)).filter(|(line, _)| *length > 0 && line.iter().all(is_printable))
    }
    let (first, rest) = line(data)?;
    let (second, rest) = line(rest)?;
    rest.is_empty().then(|| [first.to_vec(), second.to_vec()])
}

impl Display {
    fn control(&mut self, frame: &[u8], at: Instant) -> Result<(), u8> {
        let rotation = &mut self.rotation;
        // What the list last drew stays when it stops.
        if let Some(lines) = rotation.showing(at) {
            self.terminal.paint(lines);
        }
        match *frame {
            [0x01, ref data @ ..] => {
                let entry = entry(data).ok_or(INVALID)?;
                if rotation.list.iter().chain([&entry]).flatten().map(Vec::len).sum::<usize>() > LIST_MEMORY {
                    return Err(OUT_OF_MEMORY);
                }
                rotation.list.push(entry);
                rotation.runs_from.get_or_insert(at);
            }
            [0x02] => rotation.list = Vec::new(),
            [0x03, kind @ 0..=2] => {
                rotation.held = kind == 2;
                rotation.runs_from = Some(if kind == 1 { at + rotation.pause_time } else { at });
            }
            [id, high, low] if id == 0x04 || id == self.rotation_time_id => {
                let time = if id == 0x04 { &mut rotation.pause_time } else { &mut rotation.time };
                *time = Duration::from_millis(u16::from_be_bytes([high, low]).into());
            }
            _ => return Err(INVALID),
        }
        Ok(())
    }
}

impl Device for Display {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        const LONGEST_FRAME: usize = 3 + 2 * 255;
        self.pending.push(byte);
        let pending = std::mem::take(&mut self.pending);
        let allowed = match pending[..] {
            [0x1B] | [0x1B, b'Y'] | [0x1B, b'Y', _] | [0xFF] => return self.pending = pending,
            [0x1B, b'Y', row, column] => {
                self.terminal.move_to(row.wrapping_sub(32).into(), column.wrapping_sub(32).into())
            }
            [0x1B, letter] => self.terminal.escape(letter),
            [0xFF, ref frame @ .., 0xFF] => {
                let outcome = self.control(frame, at);
                let error = |code| Reaction::Reply { bytes: vec![0xFF, 0x00, code, 0xFF], after: Duration::ZERO };
                reactions.extend(outcome.err().map(error));
                // The manual's id for the rotation time is a misprint, so a host may fairly try 0x05 and be refused.
                outcome != Err(INVALID) || matches!(frame, [0x05, _, _])
            }
            [0xFF, ..] if pending.len() < LONGEST_FRAME => return self.pending = pending,
            [b'\r'] => {
                self.terminal.carriage_return();
                true
            }
            [byte] if is_printable(&byte) => {
                self.terminal.print(byte);
                true
            }
            _ => false,
        };
        if !allowed {
            reactions.push(Reaction::Malformed(format!("the manual does not allow {:.80}", hex::encode(pending))));
        }
    }

    fn view(&mut self, at: Instant) -> View {
        let slides = match self.rotation.showing(at) {
            Some(_) => self.rotation.list.iter().map(|lines| slide(lines.iter().map(Vec::as_slice))).collect(),
            None => vec![self.terminal.slide()],
        };
        View { geometry: self.terminal.geometry(), slides }
    }

    fn power_cycle(&mut self) {
        self.terminal.reset();
        self.pending.clear();
        self.rotation = Rotation::AT_POWER_ON;
    }

    fn press(&mut self, key: char) -> Option<Vec<u8>> {
        key.is_ascii().then(|| vec![key as u8])
    }
}
