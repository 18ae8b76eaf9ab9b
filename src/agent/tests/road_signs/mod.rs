//! Signs that speak NTCIP 1203, and so can be read back.

mod datagrams;
mod faults;
mod models;
mod rows;
mod takeovers;

use rasn_snmp::v1::{Message, Pdus};

use super::*;

impl Bench {
    /// A sign that these cues of `simulate` have shaped before the agent first saw it.
    fn road_sign(keys: &str, cues: &[&str]) -> Self {
        let mut bench = Self::at(START, keys, 0, "variables: {v: {topic: v}}");
        for cue in cues {
            bench.cue(cue);
        }
        bench.wait(2.0);
        bench
    }

    fn cue(&mut self, cue: &str) {
        self.run.bus.device(0).stage(cue).unwrap().unwrap();
    }

    /// The first object of each SET that this causes, below the sign's own branch.
    fn sets_during(&mut self, action: impl FnOnce(&mut Self)) -> Vec<String> {
        let start = self.log.len();
        action(self);
        let first_object = |(_, output): &(Now, Output)| {
            let Output::Write { bytes, .. } = output else { return None };
            let Pdus::SetRequest(request) = rasn::ber::decode::<Message<Pdus>>(bytes).unwrap().data else {
                return None;
            };
            let name = request.0.variable_bindings[0].name.to_string();
            name.strip_prefix("1.3.6.1.4.1.1206.4.2.3.").map(str::to_owned)
        };
        self.log[start..].iter().filter_map(first_object).collect()
    }

    /// The text, the source and the evidence.
    fn reported(&self) -> String {
        let showing = &self.state("s1")["showing"];
        ["text", "source", "delivery"].map(|key| showing[key].as_str().unwrap_or_default()).join(", ")
    }

    /// The kind of the sign's problem, or else its cause.
    fn problem(&self) -> Option<String> {
        let problem = &self.state("s1")["problem"];
        problem["kind"].as_str().or(problem["cause"].as_str()).map(str::to_owned)
    }
}
