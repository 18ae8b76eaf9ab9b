//! Seeded schedules of requests and faults, on every protocol. A failure names its seed.

mod checks;
mod faults;
mod requests;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{Bench, START, seconds};
use crate::input::Shape;
use crate::protocol::{Protocol, Replies, Rotation};
use crate::registry::{self, FAMILIES};

static ONLY: LazyLock<Option<u64>> =
    LazyLock::new(|| std::env::var("SIMULATION_SEED").ok().map(|seed| seed.parse().unwrap()));

/// The schedules start at 09:00, so most of them run through the blank and the change of level.
const BRIGHTNESS: &str = "[{level: 0, when: {from: '09:00:20', to: '09:00:50'}}, \
                          {level: 25, when: {from: '09:00:10', to: '10:00'}}, {level: 50, when: {from: '07:00', to: '11:00'}}]";

/// A message that a sign should hold. Its text starts with its request's id, as in `Q17X`.
struct Expected {
    id: u32,
    /// Whether it is an alert, and its priority.
    rank: (bool, u8),
    end: Option<Instant>,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    /// It ends after some passes.
    Counted,
    /// Its text has the variable plus 1, as in `V4W`.
    WithValue,
    /// It is due only while the variable is even.
    Conditional,
}

/// What one sign should hold, by topic.
type Model = BTreeMap<String, Expected>;

struct World {
    bench: Bench,
    random: Rng,
    protocol: &'static Protocol,
    /// A sign that keeps the schedule itself takes no expressions or counts of passes.
    keeps_own_schedule: bool,
    models: Vec<Model>,
    /// That of the variable `v`.
    value: u8,
    /// Whether each request must be answered. A message that a kill catches need not be.
    owed: BTreeMap<u32, bool>,
    answered: BTreeSet<u32>,
    /// The messages that each sign has had on display.
    seen: Vec<BTreeSet<u32>>,
    /// The messages that each sign is playing, by its proof of play.
    playing: Vec<BTreeSet<u32>>,
    /// The brightness in each sign's state.
    reported_levels: Vec<Option<u8>>,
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
    if random.u8(..4) == 0 && protocol.replies != Replies::Always {
        keys += if protocol.replies == Replies::OptIn { ", replies: true" } else { ", replies: false" };
    }
    if random.u8(..3) == 0 {
        keys += &format!(", brightness: {BRIGHTNESS}");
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
        let mut bench = Bench::at(START, &keys, count, "variables: {v: {topic: v, fallback: 0}}");
        // An IBIS status can equal its request, so that profile needs an adapter that does not echo.
        bench.run.bus.echo = protocol.serial.is_some() && random.u8(..4) == 0 && &*protocol.name != "ibis";
        bench.run.sync_time = seconds([0.0, 0.0, 0.05, 3.0][random.usize(..4)]);
        let count = count.max(1);
        Self {
            keeps_own_schedule: bench.fleet.signs[0].config.setup.rotation == Rotation::Sign,
            bench,
            random,
            protocol,
            models: (0..count).map(|_| Model::new()).collect(),
            value: 0,
            owed: BTreeMap::new(),
            answered: BTreeSet::new(),
            seen: vec![BTreeSet::new(); count],
            playing: vec![BTreeSet::new(); count],
            reported_levels: vec![None; count],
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
                    self.seen[index].extend(checks::ids_in(&self.bench.text(index)));
                }
            }
            let next = self.bench.run.step(&mut |output, now| self.bench.log.push((now, output)));
            self.check_outputs();
            if now == end {
                return;
            }
            self.bench.run.now = self.bench.run.now.at(next.map_or(end, |next| next.clamp(now, end)));
        }
        panic!("time does not advance");
    }

    fn trace(&self, what: std::fmt::Arguments) {
        if ONLY.is_some() {
            println!("{} {what}", self.bench.run.now.wall);
        }
    }

    fn play(&mut self, faults: bool) {
        self.publish_value();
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
            } else if self.random.u8(..6) == 0 {
                self.change_value()
            } else {
                self.request(index)
            }
            let pause = [0.0, 0.02, 0.5, 5.0][self.random.usize(..4)] * self.random.f64();
            self.pass(seconds(pause));
        }
        self.end_faults();
        self.check_end();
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
