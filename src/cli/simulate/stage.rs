//! The simulated signs of `simulate`: the faults staged on them, and the report of what they do.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;
use serde::Serialize;

use crate::cli::{Outcome, output};
use crate::input::{parse_duration, parse_integer};
use crate::inventory::InventorySign;
use crate::simulator::{Bus, Fault};
use crate::time::{delta, earliest};

/// A sign may move on by itself, so it is looked at this often.
const GLANCE: Duration = Duration::from_secs(1);
const NOISE_PERIOD: Duration = Duration::from_millis(10);

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
enum Note<'a> {
    Listening { port: &'a str, discovery: Option<SocketAddr> },
    Received { hex: String },
    Shows { address: u8, text: &'a str, memory_writes: u64 },
    Clock { address: u8, time: NaiveDateTime },
    Violation { cause: String },
    Staged { cue: &'a str },
    Error { cause: String },
}

/// What is left for the endpoint to do.
pub enum Cue {
    Done,
    Hang,
    Emit(Vec<u8>),
}

struct Seen {
    address: u8,
    shown: (String, u64),
    /// What its clock read, or would have read, when the simulation began.
    clock: Option<NaiveDateTime>,
}

pub struct Stage {
    bus: Bus,
    seen: Vec<Seen>,
    json: bool,
    began: Instant,
    next_glance: Instant,
    next_noise: Option<Instant>,
}

impl Stage {
    pub fn new(signs: &[Arc<InventorySign>], echo: bool, json: bool) -> Self {
        let mut bus =
            Bus::new(signs.iter().map(|sign| (sign.family.simulate)(&sign.config.setup)), signs[0].wiring.byte_time());
        bus.echo = echo;
        let seen = signs.iter().map(|sign| Seen {
            address: sign.config.setup.address.0,
            shown: Default::default(),
            clock: None,
        });
        let began = Instant::now();
        Self { bus, seen: seen.collect(), json, began, next_glance: began, next_noise: None }
    }

    fn say(&self, note: &Note) -> Outcome {
        match note {
            _ if self.json => output::print(serde_json::to_string(note).map_err(|error| error.to_string())?),
            Note::Listening { port, discovery } => {
                let discovery = discovery.map(|address| format!(", and discovery on {address}")).unwrap_or_default();
                output::print(format!(
                    "Serving {} simulated sign(s){discovery}. In fleet.yaml:\n  port: {port}",
                    self.seen.len()
                ))
            }
            Note::Shows { address, text, .. } => {
                output::print(format!("{address:>3} | {}", output::printable(&text.replace('\n', " / "))))
            }
            Note::Clock { address, time } => {
                output::print(format!("{address:>3} : clock set to {}", time.format("%F %T")))
            }
            Note::Violation { cause } | Note::Error { cause } => {
                output::print(format!("  ! {}", output::printable(cause)))
            }
            Note::Received { .. } | Note::Staged { .. } => Ok(()),
        }
    }

    pub fn announce(&self, port: &str, discovery: Option<SocketAddr>) -> Outcome {
        self.say(&Note::Listening { port, discovery })
    }

    pub fn receive(&mut self, bytes: &[u8], now: Instant) -> Outcome {
        self.bus.write(bytes, now);
        self.say(&Note::Received { hex: hex::encode(bytes) })
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.bus.next_deadline(), self.next_noise, Some(self.next_glance)])
    }

    /// Returns what the line carries back.
    pub fn advance(&mut self, now: Instant) -> Vec<u8> {
        let mut bytes = self.bus.advance(now);
        if self.next_noise.is_some_and(|at| at <= now) {
            self.next_noise = Some(now + NOISE_PERIOD);
            bytes.extend(std::iter::repeat_with(|| fastrand::u8(..)).take(10));
        }
        bytes
    }

    pub fn report(&mut self) -> Outcome {
        let now = Instant::now();
        self.next_glance = now + GLANCE;
        for violation in self.bus.take_violations() {
            self.say(&Note::Violation { cause: violation.to_string() })?;
        }
        for index in 0..self.seen.len() {
            let (device, address) = (self.bus.device(index), self.seen[index].address);
            let (shown, time) = ((device.view(now).text(), device.writes()), device.clock(now));
            let clock = time.map(|time| time - delta(now - self.began));
            let was_set = self.seen[index]
                .clock
                .zip(clock)
                .is_none_or(|(old, new)| (new - old).abs() > delta(Duration::from_millis(1)));
            if let Some(time) = time.filter(|_| was_set) {
                self.say(&Note::Clock { address, time })?;
            }
            if shown != self.seen[index].shown {
                self.say(&Note::Shows { address, text: &shown.0, memory_writes: shown.1 })?;
            }
            self.seen[index] = Seen { address, shown, clock };
        }
        Ok(())
    }

    pub fn cue(&mut self, line: &str) -> Result<Cue, String> {
        match self.stage(line.trim()) {
            Ok(cue) => self.say(&Note::Staged { cue: line }).map(|()| cue),
            Err(cause) => self.say(&Note::Error { cause }).map(|()| Cue::Done),
        }
    }

    fn stage(&mut self, line: &str) -> Result<Cue, String> {
        let words: Vec<&str> = line.split_whitespace().collect();
        let (fault, address) = match words[..] {
            [] => return Ok(Cue::Done),
            ["hang"] => return Ok(Cue::Hang),
            ["emit", ..] => {
                return Ok(Cue::Emit(
                    line["emit".len()..].trim().replace("\\r", "\r").replace("\\n", "\n").into_bytes(),
                ));
            }
            ["noise", switch @ ("on" | "off")] => {
                self.next_noise = (switch == "on").then(Instant::now);
                return Ok(Cue::Done);
            }
            ["key", keys] => {
                keys.chars().for_each(|key| self.bus.press(0, key, Instant::now()));
                return Ok(Cue::Done);
            }
            ["power", ref address @ ..] => {
                self.chosen(address)?.into_iter().for_each(|index| self.bus.device(index).power_cycle());
                return Ok(Cue::Done);
            }
            ["dead", ref address @ ..] => (Some(Fault::Dead), address),
            ["mute", ref address @ ..] => (Some(Fault::Mute), address),
            ["alive", ref address @ ..] => (None, address),
            ["late", delay, ref address @ ..] => {
                (Some(Fault::Late(parse_duration(delay).map_err(|error| error.to_string())?)), address)
            }
            _ => return Err(format!("unknown cue `{line}`; `signfleet simulate --help` lists them")),
        };
        self.chosen(address)?.into_iter().for_each(|index| self.bus.set_fault(index, fault));
        Ok(Cue::Done)
    }

    fn chosen(&self, addresses: &[&str]) -> Result<Vec<usize>, String> {
        let index = |text: &&str| {
            let address = parse_integer(text, 0..=255).map_err(|error| error.to_string())?;
            self.seen
                .iter()
                .position(|seen| u64::from(seen.address) == address)
                .ok_or(format!("no sign has address {address}"))
        };
        if addresses.is_empty() { Ok((0..self.seen.len()).collect()) } else { addresses.iter().map(index).collect() }
    }
}
