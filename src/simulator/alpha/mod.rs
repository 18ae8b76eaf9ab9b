//! An Alpha 1.0 sign such as the BetaBrite Classic, as its owners describe it: frames, special functions
//! and the error register.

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
    recovery: Duration,
    nuls: usize,
    /// From after its SOH, with when that came.
    frame: Option<(Vec<u8>, Instant)>,
    last_byte: Option<Instant>,
    /// Until when it takes no frame well, takes no frame at all, and cannot be given files.
    busy_until: Option<Instant>,
    deaf_until: Option<Instant>,
    arranging_until: Option<Instant>,
    errors: u8,
    files: Files,
    /// What the clock read at an instant, and whether it has been given a date.
    clock: Option<(NaiveDateTime, Instant)>,
    dated: bool,
    weekday: Option<u8>,
    twelve_hours: bool,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    let settings = &setup.settings;
    Box::new(AlphaSimulator {
        address: setup.address.0,
        replies: setup.replies,
        width: settings.integer("width").unwrap_or(80),
        recovery: RECOVERY.min(settings.duration("frame_gap").unwrap_or(RECOVERY)),
        files: Files::new(settings.integer("memory").unwrap_or(5482)),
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
        if (address != 0 && address != self.address) || self.deaf_until.is_some_and(|until| started < until) {
            return Ok(());
        }
        let command = match block {
            [0x02, command @ .., 0x03, _, _, _, _] if block.ends_with(&sum(&block[..block.len() - 4])) => command,
            [0x02, .., 0x03, _, _, _, _] => return Err(Error(CHECKSUM, Some("the checksum is wrong".to_owned()))),
            [0x02, command @ .., 0x03] | [0x02, command @ ..] => command,
            _ => return Err(illegal("a frame has no STX")),
        };
        let needs_files = matches!(command, [b'A', b'1'..=b'~', ..] | [b'G' | b'I', ..] | [b'E', b'$' | b'.', _, ..]);
        if self.busy_until.take().max(self.arranging_until.filter(|_| needs_files)).is_some_and(|until| started < until)
        {
            reactions
                .push(Reaction::Mistimed("a frame came before the sign had finished with an earlier one".to_owned()));
        }
        if command == b"F*" {
            let block = [0x02, b'E', b'*', 0x40 | std::mem::take(&mut self.errors), 0x03];
            let bytes = [&[0; 20][..], b"\x01000", &block, &sum(&block), &[EOT]].concat();
            reactions.extend(self.replies.then_some(Reaction::Reply { bytes, after: REPLY_DELAY }));
            return Ok(());
        }
        self.busy_until = Some(at + self.recovery);
        match command {
            [b'E', special @ ..] => self.special(special, at),
            [kind @ (b'A' | b'G' | b'I'), label, data @ ..] => self.files.write(*kind, *label, data),
            _ => Err(illegal("an unknown command")),
        }
    }

    fn special(&mut self, data: &[u8], at: Instant) -> Result<(), Error> {
        let wrong = || illegal(format!("E{} is no special function", data[..data.len().min(12)].escape_ascii()));
        let pairs = |digits: &[u8]| digits.chunks(2).map(decimal).collect::<Option<Vec<u32>>>().ok_or_else(wrong);
        let now = self.reading(at).unwrap_or_default();
        match data {
            [b'$', table @ ..] => {
                self.files.configure(table)?;
                self.arranging_until = Some(at + Duration::from_secs(if table.is_empty() { 2 } else { 10 }));
            }
            [b'.', b'S' | b'T' | b'D', b'U' | b'L', labels @ ..] if (1..=128).contains(&labels.len()) => {
                self.files.sequence = labels.to_vec();
            }
            [b' ', digits @ ..] if digits.len() == 4 => {
                let parts = pairs(digits)?;
                self.clock =
                    Some((now.date().and_time(NaiveTime::from_hms_opt(parts[0], parts[1], 0).ok_or_else(wrong)?), at));
            }
            [b';', digits @ ..] if digits.len() == 6 => {
                let parts = pairs(digits)?;
                let date = NaiveDate::from_ymd_opt(2000 + parts[2] as i32, parts[0], parts[1]).ok_or_else(wrong)?;
                (self.clock, self.dated) = (Some((date.and_time(now.time()), at)), true);
            }
            [b'&', day @ b'1'..=b'7'] => self.set_weekday(day - b'1', now),
            [b'\'', format @ (b'S' | b'M')] => self.twelve_hours = *format == b'S',
            [b'7', digits @ ..] => self.address = hex(digits).ok_or_else(wrong)?,
            b"(0" | b"(1" => self.deaf_until = Some(at + Duration::from_secs(3)),
            b"," => self.deaf_until = Some(at + Duration::from_secs(10)),
            b"4" => self.errors = 0,
            b"!00" | b"!FF" => {}
            _ => return Err(wrong()),
        }
        Ok(())
    }

    /// The sign does not work the weekday out, so it is kept as its distance from the date's.
    fn set_weekday(&mut self, from_sunday: u8, now: NaiveDateTime) {
        self.weekday = Some((7 + from_sunday - chrono::Datelike::weekday(&now).num_days_from_sunday() as u8) % 7);
    }

    fn reading(&self, at: Instant) -> Option<NaiveDateTime> {
        self.clock.map(|(read, then)| read + at.saturating_duration_since(then))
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
            ClockState { clock: self.clock(at), weekday_shift: self.weekday, twelve_hours: self.twelve_hours };
        let slides = self
            .files
            .running()
            .flat_map(|data| text::slides(data, &self.files, clock_state).unwrap_or_default())
            .collect();
        View { geometry: Geometry::Led { width: self.width, height: 7 }, slides }
    }

    /// A battery keeps the files.
    fn power_cycle(&mut self) {
        (self.frame, self.clock, self.dated, self.weekday, self.errors) = (None, None, false, None, 0);
        (self.busy_until, self.deaf_until, self.arranging_until) = (None, None, None);
    }

    fn clock(&self, at: Instant) -> Option<NaiveDateTime> {
        self.reading(at).filter(|_| self.dated)
    }
}
