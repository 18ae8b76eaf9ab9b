//! A line's core against simulated signs, on virtual time: `signfleet plan`, the wear forecast, and
//! the tests all run the code that the agent runs.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::content::{Name, Values};
use crate::inventory::InventorySign;
use crate::line::{Line, Link, Output, Records, SavedSign, SignConfig};
use crate::simulator::Bus;
use crate::time::{Now, earliest};

pub struct DryRun {
    pub line: Line,
    pub bus: Bus,
    pub now: Now,
    /// The store: each sign's records, and under no name the line's.
    pub stored: HashMap<Option<Name>, Records>,
    /// How long the disk takes over a sync.
    pub sync_time: Duration,
    /// The barriers that the store has yet to pass, and when it will.
    pub barriers: VecDeque<(Instant, u64)>,
}

impl DryRun {
    /// `signs` share one line.
    pub fn new(
        signs: &[Arc<InventorySign>],
        configs: impl IntoIterator<Item = Arc<SignConfig>>,
        values: Values,
        now: Now,
    ) -> Self {
        let mut line = Line::new(Name::known("dry-run"), signs[0].line_config(), values, &Records::new(), now);
        for config in configs {
            line.add_sign(config, SavedSign::default(), now);
        }
        line.handle_link(Link::Open, now);
        let bus =
            Bus::new(signs.iter().map(|sign| (sign.family.simulate)(&sign.config.setup)), signs[0].wiring.byte_time());
        Self { line, bus, now, stored: HashMap::new(), sync_time: Duration::ZERO, barriers: VecDeque::new() }
    }

    /// Does all that is due now, and returns when something next is.
    pub fn step(&mut self, observe: &mut impl FnMut(Output, Now)) -> Option<Instant> {
        let received = self.bus.advance(self.now.mono);
        if !received.is_empty() && *self.line.link() == Link::Open {
            self.line.handle_bytes(&received, self.now);
        }
        while let Some((_, barrier)) = self.barriers.pop_front_if(|(at, _)| *at <= self.now.mono) {
            self.line.handle_stored(barrier, self.now);
        }
        for output in self.line.advance(self.now).into_iter().chain(self.line.conclude()) {
            match &output {
                Output::Write { bytes, .. } => {
                    self.bus.write(bytes, self.now.mono);
                    self.line.handle_written(self.now);
                }
                Output::Reconnect => self.line.handle_link(Link::Open, self.now),
                Output::Barrier(barrier) => self.barriers.push_back((self.now.mono + self.sync_time, *barrier)),
                Output::DeleteAfterReports { sign, key } => {
                    _ = self.stored.entry(Some(sign.clone())).or_default().remove(key)
                }
                Output::Save { sign, key, value } => {
                    let records = self.stored.entry(sign.clone()).or_default();
                    match value {
                        Some(value) => records.insert(key.clone(), value.clone()),
                        None => records.remove(key),
                    };
                }
                Output::Playing(_) | Output::Report(_) => {}
            }
            observe(output, self.now);
        }
        earliest([self.line.deadline(), self.bus.next_deadline(), self.barriers.front().map(|(at, _)| *at)])
    }

    pub fn run_for(&mut self, duration: Duration, mut observe: impl FnMut(Output, Now)) {
        const LIVELOCK: u32 = 10_000;
        let end = self.now.mono + duration;
        let mut stalled = 0;
        while let Some(next) = self.step(&mut observe).filter(|next| *next < end) {
            stalled = if next > self.now.mono { 0 } else { stalled + 1 };
            assert!(stalled < LIVELOCK, "the line never asks to be woken at a time that has passed");
            self.now = self.now.at(next.max(self.now.mono));
        }
        self.now = self.now.at(end);
    }
}
