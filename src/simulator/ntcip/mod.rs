//! A road sign's controller, which speaks NTCIP 1203 over SNMP version 1.

mod cues;
mod eavesdropper;
mod messages;
mod multi;
mod packet;
mod table;
#[cfg(test)]
mod tests;

use std::ops::Bound;
use std::time::{Duration, Instant};

use chrono::{DateTime, NaiveDateTime};

pub use eavesdropper::eavesdrop;
use messages::{MODIFYING, Source};
use packet::{Assembler, Name, Packet, Value};
use table::{
    BEACON, MULTI, OWNER, PIXEL_SERVICE, PRIORITY, ROWS, STATUS, Table, VOLATILE, cell, clock_object, relative_name,
};

use super::{Device, Reaction, View};
use crate::protocol::Setup;

const TOO_BIG: i64 = 1;
const NO_SUCH_NAME: i64 = 2;
const BAD_VALUE: i64 = 3;
const GENERAL_ERROR: i64 = 5;
const LOCAL_MODE: i64 = 2;
const PHOTOCELL: i64 = 2;
const MANUAL_DIRECT: i64 = 5;
/// In bytes.
const LONGEST_RESPONSE: usize = 1400;

struct RoadSign {
    community: Vec<u8>,
    table: Table,
    assembler: Assembler,
    /// The MULTI that it shows.
    face: Vec<u8>,
    /// Not every sign of the standard's first version has them.
    has_blank_rows: bool,
    /// The objects that it has, and answers with an error.
    failing: Vec<Name>,
    /// When the duration of the message on its face ends.
    ends_at: Option<Instant>,
    /// When the last request came. None once the comm-loss timer has run out.
    last_request: Option<Instant>,
    /// What its clock was set to, in seconds of UTC, and when.
    clock: Option<(i64, Instant)>,
    writes: u64,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    Box::new(RoadSign::new(setup))
}

impl RoadSign {
    fn new(setup: &Setup) -> Self {
        let settings = &setup.settings;
        Self {
            community: settings.secret("community").map(|secret| secret.expose().into()).unwrap_or_default(),
            table: Table::of_new_sign(settings.integer("rows").unwrap_or(3), settings.integer("columns").unwrap_or(18)),
            assembler: Assembler::default(),
            face: Vec::new(),
            has_blank_rows: true,
            failing: Vec::new(),
            ends_at: None,
            last_request: None,
            clock: None,
            writes: 0,
        }
    }

    fn run_timers(&mut self, at: Instant) {
        if self.ends_at.take_if(|end| *end <= at).is_some() {
            self.show_own(Source::EndOfDuration);
        }
        let is_local = self.table.number(&[6, 1, 0]) == Some(LOCAL_MODE);
        let minutes = self.table.number(&[6, 13, 0]).filter(|minutes| *minutes > 0 && !is_local);
        let has_run_out =
            |last: &mut Instant| minutes.is_some_and(|minutes| *last + Duration::from_secs(minutes as u64 * 60) <= at);
        if self.last_request.take_if(has_run_out).is_some() {
            self.show_own(Source::CommLoss);
        }
    }

    fn restart(&mut self, source: Source) {
        for row in 1..=ROWS {
            self.table.clear_row(VOLATILE, row);
        }
        self.assembler.clear();
        self.clock = None;
        self.set_brightness_mode(PHOTOCELL);
        self.show_own(source);
    }

    /// The photocell always sees full daylight.
    fn set_brightness_mode(&mut self, mode: i64) {
        let level = self.table.number(if mode == PHOTOCELL { &[7, 4, 0] } else { &[7, 5, 0] }).unwrap_or(0);
        for (object, number) in [(1, mode), (5, level), (6, level)] {
            self.table.update_number(&[7, object, 0], number);
        }
    }

    /// None for a packet that a sign ignores, as it does one with the wrong community.
    fn respond(&mut self, request: Packet, at: Instant) -> Option<Vec<u8>> {
        if request.community != self.community || !matches!(request.kind, packet::GET | packet::GET_NEXT | packet::SET)
        {
            return None;
        }
        self.run_timers(at);
        self.last_request = Some(at);
        if let Some(((seconds, since), held)) = self.clock.zip(self.table.0.get_mut(&clock_object(1))) {
            *held = Value::counter(seconds + (at - since).as_secs() as i64);
        }
        let kind = request.kind;
        let unchanged = Packet { kind: packet::RESPONSE, error: 0, error_index: 0, ..request };
        let result = match kind {
            packet::SET => self.set_all(&unchanged.bindings, at).map(|()| unchanged.bindings.clone()),
            _ => unchanged
                .bindings
                .iter()
                .zip(1..)
                .map(|((name, _), index)| self.get(name, kind).map_err(|error| (error, index)))
                .collect(),
        };
        let (error, error_index) = match result.map(|bindings| Packet { bindings, ..unchanged.clone() }.encode()) {
            Ok(bytes) if bytes.len() <= LONGEST_RESPONSE => return Some(bytes),
            Ok(_) => (TOO_BIG, 0),
            Err(error) => error,
        };
        Some(Packet { error, error_index, ..unchanged }.encode())
    }

    fn get(&self, name: &Name, kind: u8) -> Result<(Name, Value), i64> {
        if self.failing.contains(name) {
            return Err(GENERAL_ERROR);
        }
        let found = match kind {
            packet::GET => self.table.0.get_key_value(name),
            _ => self.table.0.range::<Name, _>((Bound::Excluded(name), Bound::Unbounded)).next(),
        };
        found.map(|(name, value)| (name.clone(), value.clone())).ok_or(NO_SUCH_NAME)
    }

    /// Nothing is set unless everything can be. The error comes with the number of the binding at fault.
    fn set_all(&mut self, bindings: &[(Name, Value)], at: Instant) -> Result<(), (i64, i64)> {
        for ((name, value), index) in bindings.iter().zip(1..) {
            self.check_set(name, value).map_err(|error| (error, index))?;
        }
        for ((name, value), index) in bindings.iter().zip(1..) {
            self.set(name, value, at).map_err(|error| (error, index))?;
        }
        Ok(())
    }

    fn check_set(&self, name: &Name, value: &Value) -> Result<(), i64> {
        let held = self.table.0.get(name).ok_or(NO_SUCH_NAME)?;
        let in_range = |low, high| value.number().is_some_and(|number| (low..=high).contains(&number));
        let is_good = match *relative_name(name).unwrap_or_default() {
            [5, 8, 1, _, memory, row] if i64::from(row) > self.row_count(memory) => return Err(GENERAL_ERROR),
            [5, 8, 1, STATUS, ..] => in_range(6, 8),
            [5, 8, 1, _, memory, row] if self.table.number(&cell(STATUS, memory, row)) != Some(MODIFYING) => {
                return Err(GENERAL_ERROR);
            }
            [5, 8, 1, MULTI, ..] => {
                let longest = self.table.number(&[4, 16, 0]).unwrap_or(i64::MAX);
                value.bytes.len() as i64 <= longest && !value.bytes.contains(&0)
            }
            [5, 8, 1, OWNER, ..] => value.bytes.len() < 128,
            [5, 8, 1, BEACON | PIXEL_SERVICE, ..] | [6, 2, 0] => in_range(0, 1),
            [5, 8, 1, PRIORITY, ..] => in_range(1, 255),
            [6, 1, 0] => matches!(value.number(), Some(LOCAL_MODE | 4 | 5)),
            [6, 3, 0] => value.bytes.len() == 12,
            [6, 4 | 13, 0] => in_range(0, 65535),
            [6, 8 | 9 | 11 | 12 | 15, 0] => value.bytes.len() == 5,
            [7, 1, 0] => matches!(value.number(), Some(PHOTOCELL | MANUAL_DIRECT)),
            [7, 6, 0] => in_range(0, self.table.number(&[7, 4, 0]).unwrap_or(0)),
            _ if *name == clock_object(1) => in_range(0, u32::MAX.into()),
            _ if *name == clock_object(2) => in_range(1, 20),
            _ if *name == clock_object(5) => in_range(-43_200, 43_200),
            _ => return Err(NO_SUCH_NAME),
        };
        if is_good && value.is_of_kind(held) { Ok(()) } else { Err(BAD_VALUE) }
    }

    fn set(&mut self, name: &Name, value: &Value, at: Instant) -> Result<(), i64> {
        let number = value.number().unwrap_or(0);
        match *relative_name(name).unwrap_or_default() {
            [5, 8, 1, STATUS, memory, row] => return self.request_status(memory, row, number),
            [6, 2, 0] if number == 1 => self.restart(Source::Reset),
            [6, 3, 0] => return self.activate(&value.bytes, at),
            [6, 4, 0] => self.set_duration(number as u16, at),
            [7, 1, 0] => self.set_brightness_mode(number),
            [7, 6, 0] => {
                self.table.update_number(&[7, 6, 0], number);
                if self.table.number(&[7, 1, 0]) == Some(MANUAL_DIRECT) {
                    self.table.update_number(&[7, 5, 0], number);
                }
            }
            _ if *name == clock_object(1) => self.clock = Some((number, at)),
            _ => _ = self.table.0.insert(name.clone(), value.clone()),
        }
        Ok(())
    }
}

impl Device for RoadSign {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        match self.assembler.push(byte) {
            None => {}
            Some(Ok(request)) => {
                reactions
                    .extend(self.respond(request, at).map(|bytes| Reaction::Reply { bytes, after: Duration::ZERO }));
            }
            Some(Err(cause)) => reactions.push(Reaction::Malformed(cause.to_owned())),
        }
    }

    fn end_datagram(&mut self) {
        self.assembler.clear();
    }

    fn view(&mut self, at: Instant) -> View {
        self.run_timers(at);
        multi::view(&self.face, &self.table, self.clock(at))
    }

    fn power_cycle(&mut self) {
        self.restart(Source::PowerRecovery);
    }

    fn clock(&self, at: Instant) -> Option<NaiveDateTime> {
        let (seconds, since) = self.clock?;
        let offset = self.table.0.get(&clock_object(5)).and_then(Value::number).unwrap_or(0);
        Some(DateTime::from_timestamp(seconds + offset, 0)?.naive_utc() + at.saturating_duration_since(since))
    }

    #[cfg(test)]
    fn brightness(&self) -> Option<u8> {
        Some((100 * self.table.number(&[7, 5, 0])? / self.table.number(&[7, 4, 0])?) as u8)
    }

    fn writes(&self) -> u64 {
        self.writes
    }

    fn stage(&mut self, cue: &str) -> Option<Result<(), String>> {
        self.stage_cue(cue)
    }
}
