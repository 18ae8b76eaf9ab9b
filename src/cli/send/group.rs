//! `send --group`: who should answer, and a tally of who did.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::Serialize;
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use super::{PATIENCE, PATIENCE_WITHOUT_AGENT, Request, is_failure};
use crate::cli::fleet_view::FleetView;
use crate::cli::{Outcome, output};
use crate::input::suggest;
use crate::inventory::Fleet;
use crate::mqtt::CliClient;

/// Who is in which group, according to the agents' states, or else to the file.
pub struct Membership {
    /// For each group, its signs with their agents. The agent is none where the file names none.
    groups: BTreeMap<String, BTreeSet<(String, Option<String>)>>,
    /// Some agent's groups are unknown, so signs that are not expected may answer too.
    incomplete: bool,
}

impl Membership {
    pub fn new(view: &FleetView, file: Option<&Fleet>) -> Self {
        let mut membership = Self { groups: BTreeMap::new(), incomplete: view.agents.is_empty() };
        let mut agent_of = BTreeMap::new();
        for (name, agent) in &view.agents {
            for id in agent.sign_ids() {
                membership.add("all", id, Some(name));
                agent_of.insert(id, name.as_str());
            }
            match agent.state["groups"].as_object() {
                Some(groups) => {
                    for (group, ids) in groups {
                        for id in ids.as_array().into_iter().flatten().filter_map(Value::as_str) {
                            membership.add(group, id, Some(name));
                        }
                    }
                }
                None => membership.incomplete = true,
            }
        }
        for sign in file.iter().flat_map(|fleet| &fleet.signs) {
            let id = &*sign.config.id;
            let agent = agent_of.get(id).copied().or(sign.agent.as_deref());
            if agent.and_then(|name| view.agents.get(name)).is_none_or(|agent| !agent.state["groups"].is_object()) {
                for group in sign.groups.iter().map(|group| &**group).chain(["all"]) {
                    membership.add(group, id, agent);
                }
            }
        }
        membership
    }

    fn add(&mut self, group: &str, id: &str, agent: Option<&str>) {
        self.groups.entry(group.to_owned()).or_default().insert((id.to_owned(), agent.map(str::to_owned)));
    }

    /// Fails if the group is known not to exist.
    pub fn check(&self, group: &str) -> Outcome {
        if self.groups.contains_key(group) || self.incomplete { Ok(()) } else { Err(self.unknown(group)) }
    }

    fn unknown(&self, group: &str) -> String {
        format!("no sign is known to be in the group {}", suggest(group, self.groups.keys().map(String::as_str)))
    }
}

#[derive(Serialize)]
struct Missing<'a> {
    sign: &'a str,
    agent: Option<&'a str>,
    agent_online: bool,
}

#[derive(Default, Serialize)]
pub struct Tally<'a> {
    /// How many acks have each status.
    counts: BTreeMap<String, usize>,
    missing: Vec<Missing<'a>>,
    acks: Vec<Value>,
}

impl<'a> Tally<'a> {
    /// Waits for the signs whose agents are online. The others are missing from the start.
    pub async fn collect(
        client: &mut CliClient,
        view: &FleetView,
        membership: &'a Membership,
        (group, request): (&str, &Request),
        timeout: Option<Duration>,
    ) -> Result<Self, String> {
        let members = membership.groups.get(group).into_iter().flatten();
        let missing = members.map(|(sign, agent)| {
            let agent = agent.as_deref();
            Missing { sign, agent, agent_online: agent.is_some_and(|agent| view.is_online(agent)) }
        });
        let mut tally = Self { missing: missing.collect(), ..Self::default() };
        let end = Instant::now() + timeout.unwrap_or(PATIENCE);
        let mut answered = BTreeSet::new();
        loop {
            let deadline = if tally.missing.iter().any(|missing| missing.agent_online) {
                end
            } else if membership.incomplete {
                end.min(Instant::now() + PATIENCE_WITHOUT_AGENT)
            } else {
                break;
            };
            let Ok(ack) = timeout_at(deadline, next_ack(client, group, request)).await else { break };
            let ack = ack?;
            // QoS 1 may deliver an ack twice.
            if answered.insert((ack["sign"].to_string(), ack["agent"].to_string())) {
                tally.add(ack);
            }
        }
        if tally.acks.is_empty() && tally.missing.is_empty() {
            return Err(format!("no sign answered, and {}", membership.unknown(group)));
        }
        Ok(tally)
    }

    fn add(&mut self, ack: Value) {
        self.missing
            .retain(|missing| ack["sign"] != missing.sign || missing.agent.is_some_and(|agent| ack["agent"] != agent));
        *self.counts.entry(ack["status"].as_str().unwrap_or_default().to_owned()).or_default() += 1;
        self.acks.push(ack);
    }

    pub fn text(&self) -> String {
        let mut counts: Vec<String> = self.counts.iter().map(|(status, count)| format!("{count} {status}")).collect();
        if !self.missing.is_empty() {
            counts.push(format!("{} missing", self.missing.len()));
        }
        let mut lines = vec![format!("{}: {}", output::count(self.total(), "sign"), counts.join(", "))];
        for ack in self.acks.iter().filter(|ack| is_failure(ack)) {
            let field = |key: &str| ack[key].as_str().unwrap_or_default();
            lines.push(format!("{}: {}: {}", field("status"), field("sign"), field("error")));
        }
        for Missing { sign, agent, agent_online } in &self.missing {
            lines.push(match agent {
                Some(agent) if !agent_online => format!("missing: {sign}: its agent {agent} is not online"),
                _ => format!("missing: {sign}: no acknowledgement in time"),
            });
        }
        lines.iter().map(|line| output::printable(line)).collect::<Vec<_>>().join("\n")
    }

    fn total(&self) -> usize {
        self.acks.len() + self.missing.len()
    }

    pub fn outcome(&self) -> Outcome {
        match self.missing.len() + self.acks.iter().filter(|ack| is_failure(ack)).count() {
            0 => Ok(()),
            failed => Err(format!("{failed} of {} did not get it", output::count(self.total(), "sign"))),
        }
    }
}

async fn next_ack(client: &mut CliClient, group: &str, request: &Request) -> Result<Value, String> {
    loop {
        let message = client.receive().await?;
        let ack: Value = serde_json::from_slice(&message.payload).unwrap_or_default();
        if message.topic.ends_with("/ack") && ack["group"] == group && request.is_answered_by(&ack) {
            return Ok(ack);
        }
    }
}
