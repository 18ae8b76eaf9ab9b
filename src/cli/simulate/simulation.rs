//! The simulated signs of `simulate`. This applies the faults that are typed on standard input, and prints what the
//! signs do.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;
use serde::Serialize;

use crate::cli::{Outcome, output};
use crate::input::{parse_duration, parse_integer};
use crate::inventory::InventorySign;
use crate::protocol::Protocol;
use crate::simulator::{Bus, Fault};
use crate::time::{delta, earliest};

/// A sign's display can change without any input, so it is checked this often.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const NOISE_PERIOD: Duration = Duration::from_millis(10);

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
enum Event<'a> {
    Listening { port: &'a str, discovery: Option<SocketAddr> },
    Received { hex: String },
    Shows { address: u16, text: &'a str, memory_writes: u64 },
    Clock { address: u16, time: NaiveDateTime },
    Violation { cause: String },
    Staged { cue: &'a str },
    Error { cause: String },
}

/// What the endpoint has to do for a line of standard input.
pub enum EndpointAction {
    Nothing,
    Hang,
    Emit(Vec<u8>),
}

struct LastReport {
    address: u16,
    shown: (String, u64),
    /// What its clock read, or would have read, when the simulation began.
    clock: Option<NaiveDateTime>,
}

pub struct Simulation {
    protocol: Arc<Protocol>,
    bus: Bus,
    reported: Vec<LastReport>,
    json: bool,
    began: Instant,
    next_poll: Instant,
    next_noise: Option<Instant>,
}

impl Simulation {
    pub fn new(signs: &[Arc<InventorySign>], echo: bool, json: bool) -> Self {
        let mut bus =
            Bus::new(signs.iter().map(|sign| (sign.family.simulate)(&sign.config.setup)), signs[0].wiring.byte_time());
        bus.echo = echo;
        let reported = signs.iter().map(|sign| LastReport {
            address: sign.config.setup.address.0,
            shown: Default::default(),
            clock: None,
        });
        let began = Instant::now();
        let protocol = signs[0].family.protocol.clone();
        Self { protocol, bus, reported: reported.collect(), json, began, next_poll: began, next_noise: None }
    }

    fn print(&self, event: &Event) -> Outcome {
        match event {
            _ if self.json => output::print(serde_json::to_string(event).map_err(|error| error.to_string())?),
            Event::Listening { port, discovery } => {
                let discovery = discovery.map(|address| format!(", and discovery on {address}")).unwrap_or_default();
                output::print(format!(
                    "Serving {} simulated sign(s){discovery}. In fleet.yaml:\n  port: {port}",
                    self.reported.len()
                ))
            }
            Event::Shows { address, text, .. } => {
                output::print(format!("{address:>3} | {}", output::printable(&text.replace('\n', " / "))))
            }
            Event::Clock { address, time } => {
                output::print(format!("{address:>3} : clock set to {}", time.format("%F %T")))
            }
            Event::Violation { cause } | Event::Error { cause } => {
                output::print(format!("  ! {}", output::printable(cause)))
            }
            Event::Received { .. } | Event::Staged { .. } => Ok(()),
        }
    }

    pub fn announce(&self, port: &str, discovery: Option<SocketAddr>) -> Outcome {
        self.print(&Event::Listening { port, discovery })
    }

    pub fn receive(&mut self, bytes: &[u8], is_datagram: bool, now: Instant) -> Outcome {
        self.bus.write(bytes, now);
        if is_datagram {
            self.bus.end_datagram(now);
        }
        self.print(&Event::Received { hex: hex::encode(self.protocol.concealed(bytes)) })
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.bus.next_deadline(), self.next_noise, Some(self.next_poll)])
    }

    /// Returns what the line carries back, each reply by itself.
    pub fn advance(&mut self, now: Instant) -> Vec<Vec<u8>> {
        let mut replies = self.bus.advance_by_reply(now);
        if self.next_noise.is_some_and(|at| at <= now) {
            self.next_noise = Some(now + NOISE_PERIOD);
            replies.push(std::iter::repeat_with(|| fastrand::u8(..)).take(10).collect());
        }
        replies
    }

    pub fn report(&mut self) -> Outcome {
        let now = Instant::now();
        self.next_poll = now + POLL_INTERVAL;
        for violation in self.bus.take_violations() {
            self.print(&Event::Violation { cause: violation.to_string() })?;
        }
        for index in 0..self.reported.len() {
            let (device, address) = (self.bus.device(index), self.reported[index].address);
            let (shown, time) = ((device.view(now).text(), device.writes()), device.clock(now));
            let clock = time.map(|time| time - delta(now - self.began));
            let was_set = self.reported[index]
                .clock
                .zip(clock)
                .is_none_or(|(old, new)| (new - old).abs() > delta(Duration::from_millis(1)));
            if let Some(time) = time.filter(|_| was_set) {
                self.print(&Event::Clock { address, time })?;
            }
            if shown != self.reported[index].shown {
                self.print(&Event::Shows { address, text: &shown.0, memory_writes: shown.1 })?;
            }
            self.reported[index] = LastReport { address, shown, clock };
        }
        Ok(())
    }

    pub fn handle_input(&mut self, line: &str) -> Result<EndpointAction, String> {
        match self.apply_instruction(line.trim()) {
            Ok(action) => self.print(&Event::Staged { cue: line }).map(|()| action),
            Err(cause) => self.print(&Event::Error { cause }).map(|()| EndpointAction::Nothing),
        }
    }

    fn apply_instruction(&mut self, line: &str) -> Result<EndpointAction, String> {
        let words: Vec<&str> = line.split_whitespace().collect();
        let (fault, address) = match words[..] {
            [] => return Ok(EndpointAction::Nothing),
            ["hang"] => return Ok(EndpointAction::Hang),
            ["emit", ..] => {
                return Ok(EndpointAction::Emit(
                    line["emit".len()..].trim().replace("\\r", "\r").replace("\\n", "\n").into_bytes(),
                ));
            }
            ["noise", switch @ ("on" | "off")] => {
                self.next_noise = (switch == "on").then(Instant::now);
                return Ok(EndpointAction::Nothing);
            }
            ["key", keys] => {
                for key in keys.chars() {
                    self.bus.press(0, key, Instant::now());
                }
                return Ok(EndpointAction::Nothing);
            }
            ["power", ref address @ ..] => {
                for index in self.indexes_of(address)? {
                    self.bus.device(index).power_cycle();
                }
                return Ok(EndpointAction::Nothing);
            }
            ["dead", ref address @ ..] => (Some(Fault::Dead), address),
            ["mute", ref address @ ..] => (Some(Fault::Mute), address),
            ["lose", nth, ref address @ ..] => {
                let nth = parse_integer(nth, 1..=255).map_err(|error| error.to_string())?;
                (Some(Fault::LosesWrite { after: nth as u8 - 1 }), address)
            }
            ["alive", ref address @ ..] => (None, address),
            ["late", delay, ref address @ ..] => {
                (Some(Fault::Late(parse_duration(delay).map_err(|error| error.to_string())?)), address)
            }
            ["double", delay] if self.protocol.packets.is_some() => {
                (Some(Fault::Doubles(parse_duration(delay).map_err(|error| error.to_string())?)), &[][..])
            }
            _ => {
                let unknown = || Err(format!("unknown cue `{line}`; `signfleet simulate --help` lists them"));
                return self.bus.device(0).stage(line).unwrap_or_else(unknown).map(|()| EndpointAction::Nothing);
            }
        };
        for index in self.indexes_of(address)? {
            self.bus.set_fault(index, fault);
        }
        Ok(EndpointAction::Nothing)
    }

    fn indexes_of(&self, addresses: &[&str]) -> Result<Vec<usize>, String> {
        let index = |text: &&str| {
            let address = parse_integer(text, 0..=u16::MAX.into()).map_err(|error| error.to_string())?;
            self.reported
                .iter()
                .position(|reported| u64::from(reported.address) == address)
                .ok_or(format!("no sign has address {address}"))
        };
        if addresses.is_empty() {
            Ok((0..self.reported.len()).collect())
        } else {
            addresses.iter().map(index).collect()
        }
    }
}
