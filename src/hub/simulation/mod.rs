//! Seeded schedules of campaigns and faults, on virtual time: the hub's model and its store, a model of a broker, and
//! boxes that run the agent's core. A failure names its seed.
//!
//! After each schedule has settled, every sign must hold what the hub lists, and the hub must have nothing left to send.
//! At no time may a message that has ended go onto a wire, unless the box had it before and could not have known.

mod broker;
mod checks;
mod events;
mod shop;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use fastrand::Rng;
use rusqlite::Connection;

use super::store::{FORMAT, Rows, load};
use crate::content::Name;
use crate::contract::{BoxReport, Topic};
use crate::fleet::{CampaignKey, FleetModel};
use crate::time::{Now, earliest};
use broker::{Broker, HUB};
use shop::Shop;

static ONLY: LazyLock<Option<u64>> =
    LazyLock::new(|| std::env::var("SIMULATION_SEED").ok().map(|seed| seed.parse().unwrap()));

const GROUPS: [&str; 2] = ["doors", "north"];

/// The text of each of the hub's messages is its number, as in `Q17X`.
fn tokens(text: &str) -> impl Iterator<Item = u32> {
    text.split('Q').skip(1).filter_map(|rest| rest.split_once('X')?.0.parse().ok())
}

fn trace(now: Now, what: std::fmt::Arguments) {
    if ONLY.is_some() {
        println!("{} {what}", now.wall);
    }
}

/// What the schedule knows of one revision, without asking the hub.
struct Sent {
    key: CampaignKey,
    /// When it was withdrawn, or replaced by an edit that the signs can take.
    ended_at: Option<Instant>,
    expires_at: Option<Instant>,
    is_withdrawal: bool,
    is_valid: bool,
    has_plays: bool,
}

struct World {
    random: Rng,
    now: Now,
    broker: Broker,
    shops: Vec<Shop>,
    /// None while the hub is down.
    hub: Option<FleetModel>,
    store: Connection,
    next_save: Instant,
    /// How many messages the hub has published by itself.
    corrections: usize,
    sent: Vec<Sent>,
    /// The signs and names on which something other than the campaign's own end may have ended a campaign.
    disturbed: BTreeSet<(Name, Name)>,
    /// For each sign, the messages that were taken off it on purpose, and must not come back.
    taken_off: BTreeMap<Name, BTreeSet<u32>>,
    /// The latest moment at which each box could not hear the hub.
    cut_off_at: BTreeMap<Name, Instant>,
    /// The boxes that may have got a message from the broker or their store, and not its end.
    may_lack_an_end: BTreeSet<Name>,
}

impl World {
    fn new(seed: u64) -> Self {
        let (random, now) = (Rng::with_seed(seed), Now::from_rfc3339("2027-01-04T09:00:00Z"));
        let groups = |index: usize| GROUPS[..=index].iter().map(|group| Name::known(group)).collect();
        let shops = ["a", "b"].map(|name| Shop::new(Name::known(name), groups, now)).into();
        let store = Connection::open_in_memory().unwrap();
        for migration in FORMAT.migrations {
            migration(&store).unwrap();
        }
        let longest_queue = if seed.is_multiple_of(3) { 2 } else { 1000 };
        let broker = Broker { sessions: BTreeMap::new(), retained: BTreeMap::new(), longest_queue };
        let (sent, disturbed, taken_off, cut_off_at, may_lack_an_end) = Default::default();
        Self {
            random,
            now,
            broker,
            shops,
            hub: None,
            store,
            next_save: now.mono,
            corrections: 0,
            sent,
            disturbed,
            taken_off,
            cut_off_at,
            may_lack_an_end,
        }
    }

    fn start_hub(&mut self) {
        let mut hub = load(&self.store, self.now.wall).unwrap();
        hub.overview.set_connected(true, self.now.wall);
        self.broker.connect(HUB, self.now.mono);
        self.broker.sessions.get_mut(HUB).unwrap().prefixes = vec![String::new()];
        self.hub = Some(hub);
    }

    fn kill_hub(&mut self) {
        self.broker.disconnect(HUB);
        self.hub = None;
    }

    fn save(&mut self) {
        let Some(FleetModel { overview, campaigns, .. }) = &mut self.hub else { return };
        let (changed, sent) = (overview.take_changes(usize::MAX), campaigns.take_changes());
        Rows::copy(overview, &changed, campaigns, &sent).write(&self.store).unwrap();
    }

    fn step_hub(&mut self) -> Option<Instant> {
        // The hub saves once a second, which changes nothing unless something has happened since the last time.
        if self.next_save <= self.now.mono {
            self.next_save = self.now.mono + Duration::from_secs(1);
            self.save();
        }
        let hub = self.hub.as_mut()?;
        while let Some(message) = self.broker.receive(HUB, self.now.mono) {
            trace(self.now, format_args!("< {} {}", message.topic, String::from_utf8_lossy(&message.payload)));
            let report = BoxReport::read(&Topic::parse(&message.topic).unwrap(), &message.payload);
            hub.take_report(report.unwrap().unwrap(), self.now);
        }
        for outgoing in hub.poll(self.now) {
            trace(self.now, format_args!("> {outgoing:?}"));
            self.broker.publish(&outgoing.topic, outgoing.payload, !outgoing.is_correction, self.now.mono);
            self.corrections += 1;
        }
        self.hub.as_ref()?.deadline(self.now)
    }

    fn pass(&mut self, duration: Duration) {
        let end = self.now.mono + duration;
        for _ in 0..1_000_000 {
            let mut next = self.step_hub();
            for index in 0..self.shops.len() {
                next = earliest([next, self.shops[index].step(&mut self.broker, self.now)]);
                self.check_wires(index);
            }
            if self.now.mono == end {
                return;
            }
            let next = earliest([next, self.broker.deadline()]).map_or(end, |next| next.clamp(self.now.mono, end));
            self.now = self.now.at(next);
        }
        panic!("time does not advance");
    }

    fn play(&mut self) {
        self.heal();
        self.pass(Duration::from_secs(2));
        for _ in 0..self.random.usize(5..45) {
            self.random_event();
            let pause = [0.0, 0.04, 1.0, 8.0, 50.0][self.random.usize(..5)] * self.random.f64();
            self.pass(Duration::from_secs_f64(pause));
        }
        self.heal();
        self.pass(Duration::from_secs(15));
        self.check_holdings();
        // The longest lifetime that the schedules use has run out by then.
        self.pass(Duration::from_secs(150));
        self.check_holdings();
        self.check_displays();
        self.check_that_a_restart_sends_nothing();
    }
}

fn run(seeds: Range<u64>) {
    let fails = |seed: &u64| std::panic::catch_unwind(|| World::new(*seed).play()).is_err();
    let failed: Vec<u64> = ONLY.map_or(seeds, |seed| seed..seed + 1).filter(fails).take(10).collect();
    assert_eq!(failed, [0; 0], "SIMULATION_SEED=N replays one of these seeds, with a trace");
}

#[test]
fn after_any_faults_every_sign_holds_what_the_hub_lists() {
    run(0..150);
}

#[test]
#[ignore = "takes minutes"]
fn ten_thousand_schedules_of_a_fleet() {
    run(0..10_000);
}
