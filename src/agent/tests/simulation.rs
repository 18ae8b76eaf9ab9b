//! Seeded schedules of requests and faults, on every protocol. A failure names its seed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{Bench, START, seconds};
use crate::contract::Status;
use crate::input::Shape;
use crate::line::{Output, Report};
use crate::protocol::Protocol;
use crate::registry::{self, FAMILIES};
use crate::simulator::{Fault, Violation};
use crate::time::{DAY, earliest};

static ONLY: LazyLock<Option<u64>> =
    LazyLock::new(|| std::env::var("SIMULATION_SEED").ok().map(|seed| seed.parse().unwrap()));

/// Each message's text starts with its request's id, as in `Q17X`.
fn tokens(text: &str) -> impl Iterator<Item = u32> {
    text.split('Q').skip(1).filter_map(|rest| rest.split_once('X')?.0.parse().ok())
}

/// What each sign should hold: by topic, the message's id, rank and end.
type Model = BTreeMap<String, (u32, (bool, u8), Option<Instant>)>;

struct World {
    bench: Bench,
    random: Rng,
    protocol: &'static Protocol,
    models: Vec<Model>,
    /// Whether each request must be answered. A message that a kill catches need not be.
    owed: BTreeMap<u32, bool>,
    answered: BTreeSet<u32>,
    /// The messages that each sign has had on display.
    seen: Vec<BTreeSet<u32>>,

    link_up: bool,
    power_cut: bool,
    /// A kill has left a paced frame open at a place that nobody can know.
    torn: bool,
    /// How many seconds the host's clock is out by since it booted.
    clock_error: i64,
    commands: BTreeSet<u32>,
}

/// The seeds from this one on are for the bundled profiles. Their virtual signs read the same files, so those seeds
/// test the planner and the line, and not the frames.
const FIRST_PROFILE_SEED: u64 = 1_000_000;

fn protocol_of(seed: u64) -> &'static Protocol {
    let families: Vec<_> =
        if seed < FIRST_PROFILE_SEED { FAMILIES.iter().collect() } else { registry::bundled().collect() };
    &families[seed as usize % families.len()].protocol
}

fn keys(protocol: &Protocol, random: &mut Rng) -> String {
    let mut keys = format!(
        "{}, rotation: {}",
        protocol.name,
        protocol.rotations[random.usize(..protocol.rotations.len())].label()
    );
    for setting in protocol.settings.iter().filter(|setting| setting.required) {
        let Shape::Choice(choices) = &setting.shape else { panic!("give {} a value here", setting.name) };
        let names = choices.names();
        keys += &format!(", {}: {}", setting.name, names[random.usize(..names.len())]);
    }
    if random.u8(..4) == 0 {
        keys +=
            if protocol.replies == crate::protocol::Replies::OptIn { ", replies: true" } else { ", replies: false" };
    }
    keys + ", max_writes_per_day: unlimited"
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let protocol = protocol_of(seed);
        let count = if protocol.addressed { random.usize(1..=3) } else { 0 };
        let keys = keys(protocol, &mut random);
        if ONLY.is_some() {
            println!("{keys}");
        }
        let mut bench = Bench::at(START, &keys, count, "");
        // An IBIS status can equal its request, so that profile needs an adapter that does not echo.
        bench.run.bus.echo = protocol.serial.is_some() && random.u8(..4) == 0 && &*protocol.name != "ibis";
        bench.run.sync_time = seconds([0.0, 0.0, 0.05, 3.0][random.usize(..4)]);
        let (models, seen) = (vec![Model::new(); count.max(1)], vec![BTreeSet::new(); count.max(1)]);
        Self {
            bench,
            random,
            protocol,
            models,
            owed: BTreeMap::new(),
            answered: BTreeSet::new(),
            seen,

            link_up: true,
            power_cut: false,
            torn: false,
            clock_error: 0,
            commands: BTreeSet::new(),
        }
    }

    /// Lets time pass, looking at the signs whenever bytes have reached them.
    fn pass(&mut self, duration: Duration) {
        let end = self.bench.run.now.mono + duration;
        for _ in 0..1_000_000 {
            let now = self.bench.run.now.mono;
            if self.bench.run.bus.next_deadline().is_some_and(|at| at <= now) {
                self.bench.run.bus.deliver(now);
                for index in 0..self.seen.len() {
                    self.seen[index].extend(tokens(&self.bench.text(index)));
                }
            }
            let next = self.bench.run.step(&mut |output, now| self.bench.log.push((now, output)));
            self.check_acks();
            if now == end {
                return;
            }
            self.bench.run.now = self.bench.run.now.at(next.map_or(end, |next| next.clamp(now, end)));
        }
        panic!("time does not advance");
    }

    fn check_acks(&mut self) {
        for (_, output) in std::mem::take(&mut self.bench.log) {
            match &output {
                Output::Write { bytes, .. } => self.trace(format_args!("> {}", bytes.escape_ascii())),
                Output::Report(Report::Ack(ack)) => {
                    self.trace(format_args!("ack {:?} {:?} {:?}", ack.id, ack.status, ack.reason))
                }
                _ => {}
            }
            let Output::Report(Report::Ack(ack)) = output else { continue };
            let id: u32 = ack.id.as_ref().unwrap().get().parse().unwrap();
            assert!(self.answered.insert(id), "a second ack: {ack:?}");
            assert_ne!(ack.status, Status::Rejected, "{ack:?}");
            let index = ack.sign[1..].parse::<usize>().unwrap() - 1;
            if ack.status == Status::Confirmed && ack.kind != crate::contract::RequestKind::Command {
                // A sign that runs a sequence may have been given the message without its turn having come.
                let sequenced = self.bench.fleet.signs[index].config.setup.rotation == crate::protocol::Rotation::Sign;
                assert!(sequenced || self.seen[index].contains(&id), "confirmed, but never on the sign: {ack:?}");
            }
        }
    }

    fn request(&mut self, index: usize) {
        let (id, random) = (self.bench.requests + 1, &mut self.random);
        let alert = random.u8(..5) == 0;
        let mut leaf = format!("{}/{}", if alert { "alert" } else { "set" }, ["a", "b", "c"][random.usize(..3)]);
        let model = &mut self.models[index];
        let payload = match random.u8(..20) {
            0 => {
                model.clear();
                leaf = "command".to_owned();
                "clear"
            }
            1 => {
                leaf = "command".to_owned();
                "refresh"
            }
            2..6 => {
                model.remove(&leaf);
                ""
            }
            _ => {
                let (priority, ttl) = (
                    u8::from(random.u8(..4) == 0),
                    (random.u8(..3) == 0).then(|| if random.bool() { random.u32(1..20) } else { 86_400 }),
                );
                model.insert(
                    leaf.clone(),
                    (id, (alert, priority), ttl.map(|ttl| self.bench.run.now.mono + seconds(ttl.into()))),
                );
                let (tail, ttl) = (
                    ["", " café", " and a good deal more than fits"][random.usize(..3)],
                    ttl.map_or("never".into(), |ttl| ttl.to_string()),
                );
                &format!(
                    r#"{{"text": "Q{id}X{tail}", "priority": {priority}, "ttl": "{ttl}", "force": {}}}"#,
                    random.u8(..8) == 0
                )
            }
        };
        self.trace(format_args!("s{} {leaf} {payload}", index + 1));
        self.owed.insert(id, true);
        if leaf == "command" {
            self.commands.insert(id);
        }
        self.bench.publish(&format!("s{}", index + 1), &leaf, payload);
    }

    fn trace(&self, what: std::fmt::Arguments) {
        if ONLY.is_some() {
            println!("{} {what}", self.bench.run.now.wall);
        }
    }

    fn set_link(&mut self, up: bool) {
        self.link_up = up;
        self.bench.set_link(up);
        // Opening a port takes longer than the frame that was leaving it.
        self.pass(seconds(if up { 0.0 } else { 0.5 }));
    }

    /// A dead sign comes back at once, also in the middle of an exchange.
    fn set_fault(&mut self, index: usize, fault: Option<Fault>) {
        self.bench.run.bus.set_fault(index, fault);
    }

    /// Only faults that can be known of or outlasted: a write lost on the way to a mute sign is neither.
    fn fault(&mut self, index: usize) {
        let replies = self.bench.fleet.signs[index].config.setup.replies;
        let timeout = self.bench.fleet.signs[index].config.reply_timeout;
        let choice = self.random.u8(..12);
        self.trace(format_args!("fault {choice} on s{}", index + 1));
        match choice {
            0 if replies => {
                self.power_cut = true;

                self.bench.run.bus.set_fault(index, Some(Fault::Dead));
            }
            1 if replies => self.set_fault(index, Some(Fault::Mute)),
            2 if replies => {
                let delay = timeout.mul_f64(1.2 + self.random.f64() * 1.5);
                self.set_fault(index, Some(Fault::Late(delay)));
            }
            3 | 4 => self.set_fault(index, None),
            5 => self.set_link(!self.link_up),
            6 if self.bench.run.line.is_idle() && self.link_up && self.protocol.serial.is_some() => {
                self.power_cut = true;
                self.bench.run.bus.device(index).power_cycle();
            }
            6 if self.protocol.serial.is_none() => {
                self.set_link(false);
                self.bench.run.bus.device(index).power_cycle();
            }
            7 => self.kill_and_restart(timeout * 3 + seconds(12.0)),
            8 if self.protocol.serial.is_some() => {
                let noise: Vec<u8> = (0..self.random.usize(1..40)).map(|_| self.random.u8(..)).collect();
                self.bench.run.line.handle_bytes(&noise, self.bench.run.now);
            }
            10 | 11 if replies => {
                let after = self.random.u8(..8);
                self.set_fault(index, Some(Fault::LosesWrite { after }));
            }
            9 if self.clock_error != 0 => self.correct_clock(),
            9 => self.bench.step_clock(self.random.i64(-7200..7200)),
            _ => {}
        }
    }

    /// The kill comes after any step of the core. The box may then stay off for days, and boot with the wrong time.
    fn kill_and_restart(&mut self, shortest_downtime: Duration) {
        self.correct_clock();
        for _ in 0..self.random.usize(..8) {
            let (run, now) = (&self.bench.run, self.bench.run.now.mono);
            let next = earliest([run.line.deadline(), run.bus.next_deadline()]).unwrap_or(now);
            self.pass(next.saturating_duration_since(now).min(seconds(1.0)));
        }
        for (id, owed) in &mut self.owed {
            *owed &= self.commands.contains(id);
        }
        self.torn |= self.bench.run.stored.get(&None).is_some_and(|records| !records.is_empty());
        let downtime = if self.random.u8(..4) == 0 { DAY * 3 } else { shortest_downtime };
        let to_1970 = -self.bench.run.now.wall.timestamp();
        self.clock_error = [0, 0, -30 * 86_400, to_1970][self.random.usize(..4)];
        self.trace(format_args!("off for {downtime:?}, and the clock is out by {} s", self.clock_error));
        self.bench.restart_with_clock_error(downtime.as_secs_f64(), self.clock_error);
        self.link_up = true;
    }

    fn correct_clock(&mut self) {
        self.bench.step_clock(-std::mem::take(&mut self.clock_error));
    }

    fn play(&mut self, faults: bool) {
        // Preparing a sign's memory can outlast a whole schedule, so half of the schedules start after that.
        if self.random.bool() {
            for index in 0..self.models.len() {
                self.request(index);
            }
            self.pass(seconds(40.0));
        }
        for _ in 0..self.random.usize(1..30) {
            let index = self.random.usize(..self.models.len());
            if faults && self.random.u8(..3) == 0 {
                self.fault(index)
            } else {
                self.request(index)
            }
            let pause = [0.0, 0.02, 0.5, 5.0][self.random.usize(..4)] * self.random.f64();
            self.pass(seconds(pause));
        }
        for index in 0..self.models.len() {
            self.set_fault(index, None);
        }
        self.set_link(true);
        self.correct_clock();
        self.pass(seconds(150.0) + self.protocol.refresh_interval.filter(|_| self.power_cut).unwrap_or_default());
        let mut shown = vec![BTreeSet::new(); self.models.len()];
        for _ in 0..60 {
            self.pass(seconds(1.5));
            for (index, shown) in shown.iter_mut().enumerate() {
                shown.extend(tokens(&self.bench.text(index)));
            }
        }
        let wanted = self.models.iter().map(|model| {
            let live = || model.values().filter(|(_, _, end)| end.is_none_or(|end| end > self.bench.run.now.mono));
            let top = live().map(|(_, rank, _)| rank).max();
            live().filter(|(_, rank, _)| Some(rank) == top).map(|(id, ..)| *id).collect::<BTreeSet<u32>>()
        });
        assert_eq!(shown, wanted.collect::<Vec<_>>(), "what the signs show");
        assert_eq!(
            self.owed.iter().find(|(id, owed)| **owed && !self.answered.contains(id)),
            None,
            "a request has no ack"
        );
        let mut violations = self.bench.run.bus.take_violations();
        violations.retain(|violation| !(self.torn && matches!(violation, Violation::Malformed(_))));
        assert_eq!(violations, []);
    }
}

fn run(seeds: Range<u64>, faults: bool) {
    let fails = |seed: &u64| std::panic::catch_unwind(|| World::new(*seed).play(faults)).is_err();
    // SIMULATION_PROTOCOL=NAME runs only that protocol's seeds.
    let chosen = std::env::var("SIMULATION_PROTOCOL").ok().map(|name| crate::registry::find(&name).unwrap());
    let is_chosen = |seed: &u64| chosen.is_none_or(|family| *family.protocol == *protocol_of(*seed));
    let failed: Vec<_> = ONLY
        .map_or(seeds, |seed| seed..seed + 1)
        .filter(is_chosen)
        .filter(fails)
        .map(|seed| (seed, protocol_of(seed)))
        .collect();
    assert_eq!(failed, [], "SIMULATION_SEED=N replays one of these seeds, with a trace");
}

#[test]
fn after_any_requests_every_protocol_shows_what_the_schedule_wants() {
    run(0..90, false);
}

#[test]
fn every_fault_heals_and_no_ack_is_wrong() {
    run(0..180, true);
}

#[test]
#[ignore = "takes minutes"]
fn ten_thousand_schedules() {
    run(0..10_000, true);
}

#[test]
fn every_fault_heals_on_the_bundled_profiles() {
    run(FIRST_PROFILE_SEED..FIRST_PROFILE_SEED + 54, true);
}

#[test]
#[ignore = "takes minutes"]
fn two_thousand_schedules_on_the_bundled_profiles() {
    run(FIRST_PROFILE_SEED..FIRST_PROFILE_SEED + 2000, true);
}
