//! A Medialed sign, from the Media-Link manual: pages, graphics, timers, and a clock.
//! Its Pro-Lite relatives differ as their owners describe.

mod page;
mod timers;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDate, NaiveDateTime};

use super::tagged::{Framed, Framer, SetClock, addressed, decimal};
use super::{Device, Geometry, Reaction, View};
use crate::protocol::Setup;
use page::SignState;
use timers::Timers;

const MEMORY: usize = 10_000;
const GRAPHIC_DOTS: usize = 18 * 7;
const REPLY_DELAY: Duration = Duration::from_millis(2);
/// The reply's eight bytes at 9600 baud.
const REPLY_TIME: Duration = Duration::from_micros(8333);

const PROLITE_FRAME: usize = 1023;
const SLEEPS_AFTER: Duration = Duration::from_secs(60);
const WAKES_IN: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Default, PartialEq)]
enum Model {
    #[default]
    Medialed,
    Rom5,
    Rom6,
}

#[derive(Clone, Copy)]
enum Port {
    Asleep,
    /// With when it last had a frame; none since the power came on.
    Awake(Option<Instant>),
}

struct MedialedSimulator {
    port: Port,
    wakes_in: Duration,
    address: u8,
    /// Whether its reply reaches the host.
    replies: bool,
    width: u16,
    /// How long after a frame it cannot take another.
    recovery: Duration,
    busy_until: Option<Instant>,
    framer: Framer,
    pages: BTreeMap<u8, Vec<u8>>,
    state: SignState,
    timers: Timers,
    clock: Option<SetClock>,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    build(Model::Medialed, setup)
}

pub fn simulate_prolite(setup: &Setup) -> Box<dyn Device> {
    build(Model::Rom5, setup)
}

pub fn simulate_prolite6(setup: &Setup) -> Box<dyn Device> {
    build(Model::Rom6, setup)
}

fn build(model: Model, setup: &Setup) -> Box<dyn Device> {
    let longest = if model == Model::Medialed { MEMORY + "<ID01><PA>\r\n".len() } else { PROLITE_FRAME - 1 };
    let settings = &setup.settings;
    // A reply that is heard occupies the bus, which reports a collision. One that is not still takes its time.
    let unheard = (REPLY_DELAY + REPLY_TIME).min(settings.duration("frame_gap").unwrap_or(Duration::MAX));
    Box::new(MedialedSimulator {
        port: Port::Asleep,
        wakes_in: WAKES_IN.min(settings.duration("wake_time").unwrap_or_default()),
        address: setup.address.byte(),
        replies: setup.replies,
        width: settings.integer("width").unwrap_or(80),
        recovery: if setup.replies { REPLY_DELAY } else { unheard },
        busy_until: None,
        framer: Framer::new(b"\r\n", longest),
        pages: BTreeMap::new(),
        state: SignState { model, mono: settings.text("colors") == Ok("mono"), ..SignState::default() },
        timers: Timers::default(),
        clock: None,
    })
}

fn delete<T>(from: &mut BTreeMap<u8, T>, letter: u8) {
    from.retain(|own, _| letter != b'*' && *own != letter);
}

impl MedialedSimulator {
    fn frame(&mut self, frame: &Framed, at: Instant, reactions: &mut Vec<Reaction>) -> Result<(), String> {
        let model = self.state.model;
        let awake = match self.port {
            _ if model == Model::Medialed => true,
            Port::Asleep => false,
            Port::Awake(last) => last.is_none_or(|last| frame.started < last + SLEEPS_AFTER),
        };
        if let [b'<', b'T', digits @ .., b'>'] = frame.bytes.as_slice() {
            return if awake { self.set_clock(digits, at) } else { Ok(()) };
        }
        let (address, payload) = addressed(&frame.bytes)?;
        if address != 0 && address != self.address {
            return Ok(());
        }
        let wakes = payload.is_empty() && model != Model::Medialed;
        if !awake && !wakes {
            return Ok(());
        }
        self.port = Port::Awake(Some(at));
        if self
            .busy_until
            .replace(at + if awake { self.recovery } else { self.wakes_in })
            .is_some_and(|until| frame.started < until)
        {
            reactions.push(Reaction::Mistimed("a frame came before the sign had finished with the last".to_owned()));
        }
        self.timers.run_until(self.clock(at));
        if !wakes {
            self.execute(payload, at)?;
        }
        if address != 0 && self.replies {
            let (open, close) = if model == Model::Rom6 { ("\x13", "S\r\n\x11") } else { ("", "\r\n") };
            reactions
                .push(Reaction::Reply { bytes: format!("{open}<ID{address:02X}>{close}").into(), after: REPLY_DELAY });
        }
        Ok(())
    }

    fn set_clock(&mut self, digits: &[u8], at: Instant) -> Result<(), String> {
        let wrong = || format!("<T{}> is not a date, its weekday and a time", digits.escape_ascii());
        let digits = match self.state.model {
            Model::Rom6 => digits.strip_prefix(b"20").and_then(|rest| rest.strip_suffix(b"0")).ok_or_else(wrong)?,
            _ => digits,
        };
        if digits.len() != 13 {
            return Err(wrong());
        }
        let clock = SetClock::new(&[&digits[..6], &digits[7..]].concat(), at).ok_or_else(wrong)?;
        if decimal(&digits[6..7]) != Some(clock.read(at).weekday().num_days_from_sunday()) {
            return Err(wrong());
        }
        self.timers.run_until(self.clock(at));
        self.clock = Some(clock);
        self.timers.jump_to(clock.read(at));
        Ok(())
    }

    fn execute(&mut self, payload: &[u8], at: Instant) -> Result<(), String> {
        let model = self.state.model;
        match payload {
            [b'<', b'T', ..] | [b'<', b'D', b'T', ..] if model == Model::Rom6 => {
                return Err("ROM 6 has no timers".to_owned());
            }
            [b'<', b'E' | b'K' | b'H', ..] if model != Model::Medialed => {
                return Err("only Medialed has this command".to_owned());
            }
            b"<RP*>" if model == Model::Rom5 => self.timers.resume(self.clock(at)),
            [b'<', b'P', page @ b'A'..=b'Z', b'>', text @ ..] => self.write_page(*page, text)?,
            [b'<', b'G', slot @ b'A'..=b'Z', b'>', dots @ ..] => self.write_graphic(*slot, dots)?,
            [b'<', b'T', timer @ b'A'..=b'J', b'>', rest @ ..] => {
                self.timers.set(*timer, rest, self.clock(at), model == Model::Medialed)?
            }
            [b'<', b'E', event @ .., b'>'] => self.set_event(event)?,
            [b'<', b'R', b'P', page @ b'A'..=b'Z', b'>'] => self.timers.run_page(*page),
            [b'<', b'D', b'P', page @ (b'A'..=b'Z' | b'*'), b'>'] => delete(&mut self.pages, *page),
            [b'<', b'D', b'T', timer @ (b'A'..=b'J' | b'*'), b'>'] => self.timers.delete(*timer),
            [b'<', b'D', b'G', slot @ (b'A'..=b'Z' | b'*'), b'>'] => delete(&mut self.state.graphics, *slot),
            b"<D*>" => {
                self.pages.clear();
                self.state.graphics.clear();
                self.timers = Timers::default();
            }
            b"<KF>" | b"<KC>" => self.state.fahrenheit = payload == b"<KF>",
            b"<H1>" | b"<H2>" => self.state.twelve_hours = payload == b"<H1>",
            text => self.write_page(b'A', text)?,
        }
        Ok(())
    }

    fn write_page(&mut self, page: u8, text: &[u8]) -> Result<(), String> {
        self.state.slides(text, None)?;
        let others: usize = self.pages.iter().filter(|(own, _)| **own != page).map(|(_, text)| text.len()).sum();
        if self.state.model == Model::Medialed && others + text.len() > MEMORY {
            return Err(format!("the pages would hold {} characters, over {MEMORY}", others + text.len()));
        }
        self.pages.insert(page, text.to_vec());
        Ok(())
    }

    fn write_graphic(&mut self, slot: u8, dots: &[u8]) -> Result<(), String> {
        let allowed = if self.state.mono { "RB" } else { "RGYB" };
        if dots.len() != GRAPHIC_DOTS || !dots.iter().all(|dot| allowed.as_bytes().contains(dot)) {
            return Err(format!("a graphic is {GRAPHIC_DOTS} of {allowed}"));
        }
        self.state.graphics.insert(slot, dots.to_vec());
        Ok(())
    }

    fn set_event(&mut self, event: &[u8]) -> Result<(), String> {
        let parsed = event.split_at_checked(4).and_then(|(date, text)| {
            let date = NaiveDate::from_ymd_opt(2000, decimal(&date[..2])?, decimal(&date[2..])?)?;
            let plain = text.iter().all(|byte| (0x20..=0x7F).contains(byte) && !b"<>".contains(byte));
            (plain && text.len() <= 64).then(|| (date, String::from_utf8_lossy(text).into_owned()))
        });
        self.state.event = Some(parsed.ok_or("an event is a month, a day and up to 64 plain characters")?);
        Ok(())
    }
}

impl Device for MedialedSimulator {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        let framed = self.framer.push(byte, at);
        let outcome = framed.and_then(|frame| frame.map_or(Ok(()), |frame| self.frame(&frame, at, reactions)));
        reactions.extend(outcome.err().map(Reaction::Malformed));
    }

    fn view(&mut self, at: Instant) -> View {
        let clock = self.clock(at);
        self.timers.run_until(clock);
        let texts = self.timers.sequence().iter().filter_map(|page| self.pages.get(page));
        let slides = texts.flat_map(|text| self.state.slides(text, clock).unwrap_or_default()).collect();
        View { geometry: Geometry::Led { width: self.width, height: 7 }, slides }
    }

    /// The manual has the clock run on without power, and the pages are taken to last as well.
    fn power_cycle(&mut self) {
        self.framer.clear();
        self.port = Port::Awake(None);
    }

    fn clock(&self, at: Instant) -> Option<NaiveDateTime> {
        self.clock.map(|clock| clock.read(at))
    }
}
