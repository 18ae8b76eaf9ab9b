//! An Alpha 1.0 sign such as the BetaBrite Classic, as its owners describe it: frames, special functions,
//! reads and the error register.

mod files;
mod text;

use std::time::{Duration, Instant};

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};

use super::tagged::{decimal, hex};
use super::{Device, Geometry, Reaction, View};
use crate::protocol::Setup;
use files::Files;
use text::ClockState;

const SOH: u8 = 0x01;
const EOT: u8 = 0x04;
const ILLEGAL: u8 = 0x20;
const CHECKSUM: u8 = 0x10;
const OVERFLOW: u8 = 0x08;
const TIMEOUT: u8 = 0x04;
const LONGEST_FRAME: usize = 0x10000;
const BYTE_TIMEOUT: Duration = Duration::from_secs(1);
/// A tenth of a second has been seen to fail.
const RECOVERY: Duration = Duration::from_millis(150);
const REPLY_DELAY: Duration = Duration::from_millis(10);
/// For this long after `E$`, a BetaBrite Classic answers no read.
const SILENCE_AFTER_ERASING: Duration = Duration::from_secs(5);

/// The bit that it sets in the error register, and what is wrong if no host should ever cause it.
struct Error(u8, Option<String>);

fn illegal(what: impl Into<String>) -> Error {
    Error(ILLEGAL, Some(what.into()))
}

#[derive(Default)]
struct AlphaSimulator {
    address: u8,
    /// Whether its reply reaches the host.
    replies: bool,
    width: u16,
    rows: u16,
    recovery: Duration,
    nuls: usize,
    /// From after its SOH, with when that came.
    frame: Option<(Vec<u8>, Instant)>,
    last_byte: Option<Instant>,
    waits: Waits,
    errors: u8,
    files: Files,
    clock: Clock,
}

/// Until when the sign is still occupied with an earlier frame.
#[derive(Default)]
struct Waits {
    /// Any frame is too early.
    busy_until: Option<Instant>,
    /// Every frame is lost.
    deaf_until: Option<Instant>,
    /// A frame that needs the files is too early.
    arranging_until: Option<Instant>,
    /// Reads get no answer.
    silent_until: Option<Instant>,
}

/// The time of day runs on, but the date and the weekday stay as they were set.
#[derive(Default)]
struct Clock {
    /// The time that it was set to, and when.
    time: Option<(NaiveTime, Instant)>,
    date: Option<NaiveDate>,
    weekday: Option<u8>,
    twelve_hours: bool,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    let settings = &setup.settings;
    let rows: u16 = settings.integer("rows").unwrap_or(1);
    Box::new(AlphaSimulator {
        address: setup.address.byte(),
        replies: setup.replies,
        width: settings.integer("width").unwrap_or(80),
        rows,
        recovery: RECOVERY.min(settings.duration("frame_gap").unwrap_or(RECOVERY)),
        files: Files::new(settings.integer("memory").unwrap_or(5482), rows.into()),
        ..AlphaSimulator::default()
    })
}

fn sum(bytes: &[u8]) -> Vec<u8> {
    format!("{:04X}", bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>() & 0xFFFF).into()
}

impl AlphaSimulator {
    fn frame(
        &mut self,
        frame: &[u8],
        started: Instant,
        at: Instant,
        reactions: &mut Vec<Reaction>,
    ) -> Result<(), Error> {
        let [b'Z' | b'^', high, low, block @ ..] = frame else {
            return Err(illegal("a frame has no type and address"));
        };
        let address = hex(&[*high, *low]).ok_or_else(|| illegal("an address is two hex digits"))?;
        if (address != 0 && address != self.address) || self.waits.deaf_until.is_some_and(|until| started < until) {
            return Ok(());
        }
        let command = match block {
            [0x02, command @ .., 0x03, _, _, _, _] if block.ends_with(&sum(&block[..block.len() - 4])) => command,
            [0x02, .., 0x03, _, _, _, _] => return Err(Error(CHECKSUM, Some("the checksum is wrong".to_owned()))),
            [0x02, command @ .., 0x03] | [0x02, command @ ..] => command,
            _ => return Err(illegal("a frame has no STX")),
        };
        let needs_files = matches!(command, [b'A', b'1'..=b'~', ..] | [b'G' | b'I', ..] | [b'E', b'$' | b'.', _, ..]);
        if self
            .waits
            .busy_until
            .take()
            .max(self.waits.arranging_until.filter(|_| needs_files))
            .is_some_and(|until| started < until)
        {
            reactions
                .push(Reaction::Mistimed("a frame came before the sign had finished with an earlier one".to_owned()));
        }
        if let [b'B' | b'F' | b'H' | b'J', ..] = command {
            return self.answer_read(command, at, reactions);
        }
        self.waits.busy_until = Some(at + self.recovery);
        match command {
            [b'E', special @ ..] => self.special(special, at),
            [kind @ (b'A' | b'G' | b'I'), label, data @ ..] => self.files.write(*kind, *label, data),
            _ => Err(illegal("an unknown command")),
        }
    }

    fn answer_read(&mut self, command: &[u8], at: Instant, reactions: &mut Vec<Reaction>) -> Result<(), Error> {
        if self.waits.silent_until.is_some_and(|until| at < until) {
            return Ok(());
        }
        let data = match command {
            b"F*" => vec![b'E', b'*', 0x40 | std::mem::take(&mut self.errors)],
            _ => self.files.read_back(command)?,
        };
        let block = [&[0x02], &data[..], &[0x03]].concat();
        let bytes = [&[0; 20][..], b"\x01000", &block, &sum(&block), &[EOT]].concat();
        if self.replies {
            reactions.push(Reaction::Reply { bytes, after: REPLY_DELAY });
        }
        self.waits.busy_until = Some(at + self.recovery);
        Ok(())
    }

    fn special(&mut self, data: &[u8], at: Instant) -> Result<(), Error> {
        let wrong = || illegal(format!("E{} is no special function", data[..data.len().min(12)].escape_ascii()));
        let pairs = |digits: &[u8]| digits.chunks(2).map(decimal).collect::<Option<Vec<u32>>>().ok_or_else(wrong);
        match data {
            [b'$', table @ ..] => {
                self.files.configure(table)?;
                self.waits.silent_until = Some(at + SILENCE_AFTER_ERASING);
                self.waits.arranging_until = Some(at + Duration::from_secs(if table.is_empty() { 2 } else { 10 }));
            }
            [b'.', b'S' | b'T' | b'D', b'U' | b'L', labels @ ..] if (1..=128).contains(&labels.len()) => {
                self.files.sequence = data[1..].to_vec();
            }
            [b' ', digits @ ..] if digits.len() == 4 => {
                let parts = pairs(digits)?;
                self.clock.time = Some((NaiveTime::from_hms_opt(parts[0], parts[1], 0).ok_or_else(wrong)?, at));
            }
            [b';', digits @ ..] if digits.len() == 6 => {
                let parts = pairs(digits)?;
                let date = NaiveDate::from_ymd_opt(2000 + parts[2] as i32, parts[0], parts[1]).ok_or_else(wrong)?;
                self.clock.date = Some(date);
            }
            [b'&', day @ b'1'..=b'7'] => self.clock.weekday = Some(day - b'1'),
            [b'\'', format @ (b'S' | b'M')] => self.clock.twelve_hours = *format == b'S',
            [b'7', digits @ ..] => self.address = hex(digits).ok_or_else(wrong)?,
            b"(0" | b"(1" => self.waits.deaf_until = Some(at + Duration::from_secs(3)),
            b"," => self.waits.deaf_until = Some(at + Duration::from_secs(10)),
            b"4" => self.errors = 0,
            b"!00" | b"!FF" => {}
            _ => return Err(wrong()),
        }
        Ok(())
    }

    fn take(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) -> Result<(), Error> {
        if self.last_byte.replace(at).is_some_and(|last| at > last + BYTE_TIMEOUT) && self.frame.take().is_some() {
            self.errors |= TIMEOUT;
        }
        let nuls = self.nuls;
        self.nuls = if byte == 0 { nuls.saturating_add(1) } else { 0 };
        match (byte, self.frame.take()) {
            (0, None) => {}
            (SOH, None) if nuls >= 5 => self.frame = Some((Vec::new(), at)),
            (_, None) => return Err(Error(0, Some("bytes outside any frame".to_owned()))),
            (EOT, Some((frame, started))) => return self.frame(&frame, started, at, reactions),
            (0 | SOH, Some(_)) => return Err(illegal("a frame starts inside another")),
            (0x80.., Some(_)) => return Err(illegal("a byte that a 7-bit line cannot carry")),
            (_, Some((frame, _))) if frame.len() == LONGEST_FRAME => {
                return Err(Error(OVERFLOW, Some("an endless frame".to_owned())));
            }
            (_, Some((mut frame, started))) => {
                frame.push(byte);
                self.frame = Some((frame, started));
            }
        }
        Ok(())
    }
}

impl Device for AlphaSimulator {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        if let Err(Error(bit, cause)) = self.take(byte, at, reactions) {
            self.errors |= bit;
            reactions.extend(cause.map(Reaction::Malformed));
        }
    }

    fn view(&mut self, at: Instant) -> View {
        let clock_state =
            ClockState { clock: self.clock(at), weekday: self.clock.weekday, twelve_hours: self.clock.twelve_hours };
        let slides = self
            .files
            .running()
            .flat_map(|data| text::slides(data, &self.files, clock_state, self.rows.into()).unwrap_or_default())
            .collect();
        View { geometry: Geometry::led_rows(self.width, self.rows), slides }
    }

    /// A battery keeps the files.
    fn power_cycle(&mut self) {
        (self.frame, self.errors, self.waits) = (None, 0, Waits::default());
        self.clock = Clock { twelve_hours: self.clock.twelve_hours, ..Clock::default() };
    }

    fn clock(&self, at: Instant) -> Option<NaiveDateTime> {
        let (time, set_at) = self.clock.time?;
        Some(self.clock.date?.and_time(time + at.saturating_duration_since(set_at)))
    }
}
