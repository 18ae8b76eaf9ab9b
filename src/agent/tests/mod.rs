//! The core against simulated signs, on virtual time.

mod acks;
mod alerts;
mod alpha;
mod brightness;
mod calendars;
mod clocks;
mod commands;
mod expressions;
mod faults;
mod passes;
mod plays;
mod profiles;
mod restarts;
mod road_signs;
mod scheduling;
mod simulation;
mod tables;
mod terms;
mod vars;
mod wear;
mod year;

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::dry_run::DryRun;
use crate::content::{Context, Name};
use crate::contract::RequestKind;
use crate::inventory::Fleet;
use crate::line::{Line, Link, Output, RecordReader, Report, Request};
use crate::registry::VOCABULARY;
use crate::time::Now;

/// A Monday.
const START: &str = "2027-01-04T09:00:00.300Z";

/// One line, with a record of all that it has put out.
struct Bench {
    fleet: Fleet,
    run: DryRun,
    log: Vec<(Now, Output)>,
    /// Requests so far; each is given its number as its id.
    requests: u32,
}

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn inventory(keys: &str, count: usize, rest: &str) -> String {
    let address = |index| if count > 0 { format!("address: {index}") } else { String::new() };
    let signs: String = (1..=count.max(1)).map(|index| format!("  s{index}: {{{}}}\n", address(index))).collect();
    let zone = if rest.contains("timezone") { "" } else { "timezone: UTC" };
    format!("{zone}\n{rest}\ndefaults: {{port: 'tcp://localhost:1', protocol: {keys}}}\nsigns:\n{signs}")
}

impl Bench {
    /// Signs `s1` to `sCOUNT` with those addresses, or with a count of 0 one sign without. `keys`
    /// starts with their protocol, and `rest` is more of the inventory.
    fn at(wall: &str, keys: &str, count: usize, rest: &str) -> Self {
        Self::of(wall, &inventory(keys, count, rest))
    }

    fn of(wall: &str, yaml: &str) -> Self {
        let fleet = Fleet::from_yaml(yaml).unwrap();
        let configs = fleet.signs.iter().map(|sign| sign.config.clone());
        let run = DryRun::new(&fleet.signs, configs, fleet.fallback_values(), Now::from_rfc3339(wall));
        Self { fleet, run, log: Vec::new(), requests: 0 }
    }

    /// Without clock frames, and with its start behind it.
    fn new(keys: &str, count: usize) -> Self {
        let mut bench = Self::at(START, keys, count, "clock_sync: off\nvariables: {v: {topic: v}}");
        bench.wait(2.0);
        bench
    }

    fn wait(&mut self, count: f64) {
        self.run.run_for(seconds(count), |output, now| self.log.push((now, output)));
    }

    /// `leaf` is as in a topic, and `payload` is text or a JSON object.
    fn request(&mut self, leaf: &str, payload: &str) -> Request {
        let (kind, name) = leaf.split_once('/').map_or((leaf, None), |(kind, name)| (kind, Some(name)));
        let kind = match kind {
            "set" => RequestKind::Message,
            "alert" => RequestKind::Alert,
            _ => RequestKind::Command,
        };
        let variables = self.fleet.fallback_values();
        let context = Context::of_request(&VOCABULARY, &variables);
        self.requests += 1;
        let id = serde_json::value::to_raw_value(&self.requests).ok();
        Request { id, ..Request::parse(kind, name, payload.as_bytes(), &context, self.run.now.mono) }
    }

    /// Returns the request's id, without letting time pass.
    fn publish(&mut self, sign: &str, leaf: &str, payload: &str) -> u32 {
        let request = self.request(leaf, payload);
        self.submit(sign, request)
    }

    fn submit(&mut self, sign: &str, request: Request) -> u32 {
        self.run.line.handle_request(sign, &Arc::new(request), self.run.now);
        self.wait(0.0);
        self.requests
    }

    /// Publishes to `s1`, and lets time pass until the ack.
    fn ask(&mut self, leaf: &str, payload: &str) -> String {
        let id = self.publish("s1", leaf, payload);
        self.verdict(id)
    }

    fn acks(&self) -> impl Iterator<Item = Value> {
        self.log.iter().filter_map(|(_, output)| match output {
            Output::Report(Report::Ack(ack)) => serde_json::from_str(&serde_json::to_string(ack).unwrap()).ok(),
            _ => None,
        })
    }

    fn ack(&mut self, id: u32) -> Value {
        for _ in 0..10_000 {
            if let Some(ack) = self.acks().find(|ack| ack["id"] == id) {
                return ack;
            }
            self.wait(0.01);
        }
        panic!("request {id} has no ack");
    }

    /// The status, and the reason if there is one.
    fn verdict(&mut self, id: u32) -> String {
        let ack = self.ack(id);
        ["status", "reason"].iter().filter_map(|key| ack[key].as_str()).collect::<Vec<_>>().join(" ")
    }

    fn events(&self, kind: &str) -> Vec<String> {
        let events = self.log.iter().filter_map(|(_, output)| match output {
            Output::Report(Report::Event(event)) => serde_json::to_value(event).ok(),
            _ => None,
        });
        events
            .filter(|event| event["event_type"] == kind)
            .map(|event| event["name"].as_str().unwrap_or_default().to_owned())
            .collect()
    }

    fn state(&self, sign: &str) -> Value {
        let mut states = self.log.iter().rev().filter_map(|(_, output)| match output {
            Output::Report(Report::State(id, state)) if &**id == sign => serde_json::to_value(state).ok(),
            _ => None,
        });
        states.next().unwrap()
    }

    fn online(&self, sign: &str) -> Option<bool> {
        self.log.iter().rev().find_map(|(_, output)| match output {
            Output::Report(Report::Availability(id, online)) if &**id == sign => Some(*online),
            _ => None,
        })
    }

    /// Each write with when it began, a character a byte.
    fn writes(&self) -> Vec<(Now, String)> {
        let write = |(now, output): &(Now, Output)| match output {
            Output::Write { bytes, .. } => Some((*now, bytes.iter().copied().map(char::from).collect())),
            _ => None,
        };
        self.log.iter().filter_map(write).collect()
    }

    fn wire(&self) -> Vec<String> {
        self.writes().into_iter().map(|(_, bytes)| bytes).collect()
    }

    fn text(&mut self, index: usize) -> String {
        self.run.bus.device(index).view(self.run.now.mono).text()
    }

    fn memory_writes(&mut self) -> u64 {
        self.run.bus.device(0).writes()
    }

    fn set_variable(&mut self, value: &str) {
        self.run.line.handle_values([(Name::known("v"), value.to_owned())].into(), self.run.now);
    }

    fn set_link(&mut self, up: bool) {
        self.run.line.handle_link(if up { Link::Open } else { Link::Down("unplugged".into()) }, self.run.now);
        self.wait(0.0);
    }

    fn step_clock(&mut self, by: i64) {
        self.run.now.wall += chrono::TimeDelta::seconds(by);
        self.wait(0.0);
    }

    /// Kills the agent, and starts it again from what it had stored.
    fn restart(&mut self, downtime: f64) {
        self.restart_with_clock_error(downtime, 0);
    }

    /// The box boots with its clock out by this many seconds.
    fn restart_with_clock_error(&mut self, downtime: f64, error: i64) {
        let run = &mut self.run;
        run.now = run.now.after(seconds(downtime));
        run.now.wall += chrono::TimeDelta::seconds(error);
        run.bus.advance(run.now.mono);
        let stored = |owner: Option<Name>| run.stored.get(&owner).cloned().unwrap_or_default();
        let mut line = Line::new(
            Name::known("again"),
            self.fleet.signs[0].line_config(),
            self.fleet.fallback_values(),
            &stored(None),
            run.now,
        );
        let values = self.fleet.fallback_values();
        let mut reader = RecordReader::new(Context::of_request(&VOCABULARY, &values), super::stored_revision, run.now);
        for config in self.fleet.signs.iter().map(|sign| &sign.config) {
            line.add_sign(config.clone(), reader.read(config, &stored(Some(config.id.clone()))), run.now);
        }
        run.barriers.clear();
        run.line = line;
        self.set_link(true);
    }
}
