//! `send --group`: who should answer, and a tally of who did.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use tokio::time::{Instant, timeout_at};

use super::{PATIENCE, PATIENCE_WITHOUT_AGENT, Request, is_failure, read_ack};
use crate::cli::fleet_view::FleetView;
use crate::cli::{Outcome, output};
use crate::contract::{Ack, AgentState, BaseTopic, Received};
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
        let mut membership = Self { groups: BTreeMap::new(), incomplete: !view.has_agents() };
        let mut agent_of = BTreeMap::new();
        for (name, agent) in view.overview.boxes() {
            for id in agent.fields().map(AgentState::sign_ids).unwrap_or_default() {
                membership.add("all", id, Some(name));
                agent_of.insert(&**id, &**name);
            }
            let groups = agent.fields().and_then(|state| state.groups.as_ref());
            membership.incomplete |= groups.is_none();
            for (group, ids) in groups.into_iter().flatten() {
                for id in ids {
                    membership.add(group, id, Some(name));
                }
            }
        }
        for sign in file.iter().flat_map(|fleet| &fleet.signs) {
            let id = &*sign.config.id;
            let agent = agent_of.get(id).copied().or(sign.agent.as_deref());
            if agent.and_then(|name| view.state_of(name)).is_none_or(|state| state.groups.is_none()) {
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
    counts: BTreeMap<&'static str, usize>,
    missing: Vec<Missing<'a>>,
    acks: Vec<Arc<Received<Ack>>>,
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
            let Ok(ack) = timeout_at(deadline, next_ack(client, &view.base, group, request)).await else { break };
            let ack = ack?;
            // QoS 1 may deliver an ack twice.
            if answered.insert((ack.fields.sign.clone(), ack.fields.agent.clone())) {
                tally.add(ack);
            }
        }
        if tally.acks.is_empty() && tally.missing.is_empty() {
            return Err(format!("no sign answered, and {}", membership.unknown(group)));
        }
        Ok(tally)
    }

    fn add(&mut self, ack: Arc<Received<Ack>>) {
        let Ack { sign, agent, status, .. } = &ack.fields;
        self.missing.retain(|missing| **sign != *missing.sign || missing.agent.is_some_and(|own| **agent != *own));
        *self.counts.entry(status.label()).or_default() += 1;
        self.acks.push(ack);
    }

    fn failures(&self) -> impl Iterator<Item = &Ack> {
        self.acks.iter().map(|ack| &ack.fields).filter(|ack| is_failure(ack))
    }

    pub fn text(&self) -> String {
        let mut counts: Vec<String> = self.counts.iter().map(|(status, count)| format!("{count} {status}")).collect();
        if !self.missing.is_empty() {
            counts.push(format!("{} missing", self.missing.len()));
        }
        let mut lines = vec![format!("{}: {}", output::count(self.total(), "sign"), counts.join(", "))];
        for Ack { status, sign, error, .. } in self.failures() {
            lines.push(format!("{}: {sign}: {}", status.label(), error.as_deref().unwrap_or_default()));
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
        match self.missing.len() + self.failures().count() {
            0 => Ok(()),
            failed => Err(format!("{failed} of {} did not get it", output::count(self.total(), "sign"))),
        }
    }
}

async fn next_ack(
    client: &mut CliClient,
    base: &BaseTopic,
    group: &str,
    request: &Request,
) -> Result<Arc<Received<Ack>>, String> {
    loop {
        if let Some(ack) = read_ack(base, &client.receive().await?)
            && ack.fields.group.as_deref() == Some(group)
            && request.is_answered_by(&ack.fields)
        {
            return Ok(ack);
        }
    }
}
