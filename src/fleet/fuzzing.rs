//! What the fuzz target `reports` asserts of the hub's reading of what boxes publish.

use chrono::DateTime;
use serde_json::Value;

use super::FleetModel;
use crate::contract::{BoxReport, Topic};
use crate::fleet::Availability;

/// Each line is a topic below the base topic, a space, and a payload. Whatever they are, every state that the hub
/// passes on is valid JSON, and no sign is online unless its box is.
pub fn take_reports(data: &[u8]) {
    let (mut state, now) = (FleetModel::default(), DateTime::UNIX_EPOCH);
    state.overview.set_connected(true, now);
    for line in data.split(|byte| *byte == b'\n') {
        let Some(space) = line.iter().position(|byte| *byte == b' ') else { continue };
        if let Some(topic) = Topic::parse(&String::from_utf8_lossy(&line[..space]))
            && let Ok(Some(report)) = BoxReport::read(&topic, &line[space + 1..])
        {
            state.take_report(report, now);
        }
    }
    for sign in state.overview.signs().signs {
        assert!(sign.state.as_ref().is_none_or(|state| serde_json::from_str::<Value>(state.json.get()).is_ok()));
        assert!(sign.availability != Availability::Online || state.overview.reachable_since(&sign.agent).is_some());
    }
    for received in state.overview.agents().into_iter().filter_map(|agent| agent.state) {
        assert!(serde_json::from_str::<Value>(received.json.get()).is_ok());
    }
}
