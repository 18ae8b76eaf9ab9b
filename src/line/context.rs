//! What the signs of a line have in common, and where they put what they have to say.

use std::sync::Arc;
use std::time::Instant;

use super::{LineConfig, Output, Report};
use crate::content::{Name, Values};
use crate::time::Now;

#[derive(Clone, Debug, PartialEq)]
pub enum Link {
    /// The port is being opened, and has not failed. Requests wait for it.
    Opening,
    Open,
    Down(String),
}

pub struct LineContext {
    pub agent: Name,
    pub config: LineConfig,
    pub link: Link,
    pub values: Values,
    pub broker_down_since: Option<Instant>,
    /// The box has opted in to the hub.
    pub has_hub: bool,
    pub sign_count: usize,
    pub now: Now,
    outputs: Vec<Output>,
    last_barrier: u64,
    last_passed_barrier: u64,
}

impl LineContext {
    pub fn new(agent: Name, config: LineConfig, values: Values, now: Now) -> Self {
        Self {
            agent,
            config,
            link: Link::Opening,
            values,
            broker_down_since: None,
            has_hub: false,
            sign_count: 0,
            now,
            outputs: Vec::new(),
            last_barrier: 0,
            last_passed_barrier: 0,
        }
    }

    pub fn output(&mut self, output: Output) {
        self.outputs.push(output);
    }

    pub fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    pub fn report(&mut self, report: Report) {
        self.output(Output::Report(report));
    }

    /// Saves a record of a sign, or with no sign of the line. No value deletes it.
    pub fn save(&mut self, sign: Option<&Name>, key: &str, value: Option<Arc<str>>) {
        self.output(Output::Save { sign: sign.cloned(), key: key.to_owned(), value });
    }

    pub fn delete_after_reports(&mut self, sign: &Name, key: String) {
        self.output(Output::DeleteAfterReports { sign: sign.clone(), key });
    }

    /// Returns a number for which `has_passed` turns true once all that has been saved so far is on disk.
    pub fn request_barrier(&mut self) -> u64 {
        self.last_barrier += 1;
        self.output(Output::Barrier(self.last_barrier));
        self.last_barrier
    }

    pub fn barrier_passed(&mut self, barrier: u64) {
        self.last_passed_barrier = self.last_passed_barrier.max(barrier);
    }

    pub fn has_passed(&self, barrier: u64) -> bool {
        barrier <= self.last_passed_barrier
    }
}

#[cfg(test)]
impl LineContext {
    pub fn for_tests() -> Self {
        let fleet = crate::inventory::Fleet::from_yaml("signs: {s: {protocol: ncomm, port: 'virtual://s'}}").unwrap();
        Self::new(Name::known("agent"), fleet.signs[0].line_config(), Values::default(), Now::system())
    }
}
