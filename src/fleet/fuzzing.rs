//! What the fuzz target `reports` asserts of the hub's reading of what boxes publish.

use std::time::Duration;

use serde_json::Value;

use super::{Addressee, CampaignKey, FleetModel, Order, Wording};
use crate::content::Name;
use crate::contract::{BoxReport, RequestKind, Topic};
use crate::fleet::Availability;
use crate::time::Now;

/// Each line is a topic below the base topic, a space, and a payload. Whatever they are, every state that the hub
/// passes on is valid JSON, and no sign is online unless its box is.
pub fn take_reports(data: &[u8]) {
    let (mut state, now) = (FleetModel::default(), Now::system());
    state.overview.set_connected(true, now.wall);
    for group in ["all", "shops"] {
        let key = CampaignKey {
            kind: RequestKind::Message,
            name: Name::known("offer"),
            addressee: Addressee::Group(Name::known(group)),
        };
        let wording = Wording::read(key.kind, b"Offer").ok().flatten();
        assert!(state.launch(Order::new(key, wording, [].into()), now).is_ok());
    }
    for line in data.split(|byte| *byte == b'\n') {
        let Some(space) = line.iter().position(|byte| *byte == b' ') else { continue };
        if let Some(topic) = Topic::parse(&String::from_utf8_lossy(&line[..space]))
            && let Ok(Some(report)) = BoxReport::read(&topic, &line[space + 1..])
        {
            state.take_report(report, now);
        }
    }
    for seconds in [0, 10, 200] {
        for publication in state.poll(now.at(now.mono + Duration::from_secs(seconds))) {
            assert!(Topic::parse(&publication.topic).is_some());
        }
    }
    for sign in state.overview.signs().signs {
        assert!(sign.state.as_ref().is_none_or(|state| serde_json::from_str::<Value>(state.json.get()).is_ok()));
        assert!(sign.availability != Availability::Online || state.overview.is_online(&sign.agent));
    }
    for received in state.overview.agents().into_iter().filter_map(|agent| agent.state) {
        assert!(serde_json::from_str::<Value>(received.json.get()).is_ok());
    }
}
