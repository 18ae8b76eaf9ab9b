//! Turns the agent's own types into what the console shows of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::board::{Frame, SignStatus, TimedState};
use crate::agent::forecast::periods;
use crate::agent::{Agent, Direction};
use crate::contract::{LineStatus, SignFacts, State};
use crate::fleet::{Availability, Problem, SignState, SignSummary};
use crate::inventory::InventorySign;
use crate::json;
use crate::schedule::{Entry, Schedule};
use crate::time::{DAY, Now, stamp};

const FORECAST_DAYS: u32 = 7;

pub fn facts(sign: &InventorySign) -> SignFacts {
    let config = &sign.config;
    // Everything that decides how a message is drawn, and whether it is due.
    let model =
        (&config.protocol.name, config.inventory_content.zone.name(), config.setup.rotation, &config.setup.settings);
    // A sign that describes itself may be like no other.
    let own_mark = if config.protocol.is_inspected { &*config.id } else { "" };
    SignFacts {
        protocol: config.protocol.name.to_string(),
        port: sign.wiring.port.to_string(),
        address: config.protocol.addressed.then_some(config.setup.address.0.into()),
        groups: Some(sign.groups.clone()),
        replies: Some(config.setup.replies),
        max_writes_per_day: config.write_limit,
        model: Some(hex::encode(&Sha256::digest(format!("{model:?} {:?}{own_mark}", config.setup.profile))[..6])),
        picture_from_text: config.setup.profile.is_some(),
        timezone: Some(config.inventory_content.zone.name().to_owned()),
    }
}

fn state(timed: &TimedState) -> SignState {
    SignState { json: json::raw(&timed.state), fields: State::clone(&timed.state), received_at: timed.received_at }
}

/// The agent's lines, by port.
pub fn lines(agent: &Agent) -> BTreeMap<String, LineStatus> {
    agent.watch_status().borrow().lines.clone()
}

/// `lines` is asked only for a sign that is offline.
pub fn summary<'a>(
    agent: &Agent,
    status: &SignStatus,
    lines: impl FnOnce() -> &'a BTreeMap<String, LineStatus>,
) -> Arc<SignSummary> {
    let facts = status.sign.converted(|sign| facts(sign));
    let state = status.state.as_ref().map(|timed| timed.converted(state));
    let problem = (status.online == Some(false)).then(|| {
        Problem::of_offline_sign(lines().get(&facts.port), state.as_ref().map(|state| &state.fields), status.since)
    });
    let problem = problem.or_else(|| Some(Problem::in_state(&state.as_ref()?.fields).next()?.1));
    Arc::new(SignSummary {
        id: status.sign.value.config.id.clone(),
        agent: agent.name.clone(),
        facts,
        availability: Availability::of(status.online),
        problem,
        state,
        traffic: Some(status.traffic),
        revision: status.revision,
    })
}

pub fn frame(frame: &Frame) -> Value {
    json!({
        "direction": if frame.direction == Direction::ToSign { "to_sign" } else { "from_sign" },
        "at": stamp(frame.at),
        "length": frame.length,
        "text": frame.bytes.escape_ascii().to_string(),
        "hex": hex::encode(&frame.bytes),
    })
}

/// Everything that could show on a sign, and what will show when.
pub fn schedule(agent: &Agent, sign: &InventorySign, mut schedule: Schedule) -> Value {
    schedule.set_values(agent.values());
    let now = Now::system();
    let describe = |entry: &Entry| {
        json!({
            "name": entry.name,
            "source": entry.source,
            "text": entry.message.content.evaluate(&schedule.environment(now)).content.summary(),
            "priority": entry.message.priority,
            "due": schedule.is_due(entry, now),
            "hidden_by": schedule.hidden_by(entry, now),
        })
    };
    let entries: Vec<_> = schedule.entries().map(describe).collect();
    let periods = periods(&sign.config, schedule, now, DAY * FORECAST_DAYS);
    let periods: Vec<_> = periods
        .iter()
        .map(|period| json!({"from": period.from, "shows": period.shows, "brightness": period.brightness}))
        .collect();
    json!({"timezone": sign.config.inventory_content.zone.name(), "entries": entries, "periods": periods})
}
