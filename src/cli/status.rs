//! `signfleet status`: the fleet as its retained topics tell it.

use std::collections::BTreeMap;
use std::time::Duration;

use clap::Args;
use serde::Serialize;
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use super::{FleetFile, Outcome, output};
use crate::mqtt::{CliClient, Incoming};

/// MQTT does not mark the last retained message, so it is taken to be the one before this much quiet.
const QUIET: Duration = Duration::from_millis(500);
const LONGEST: Duration = Duration::from_secs(30);

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Member {
    /// `online`, `offline` or `unknown`.
    availability: String,
    /// As its state topic has it.
    state: Value,
}

#[derive(Default, Serialize)]
struct Overview {
    agents: BTreeMap<String, Member>,
    signs: BTreeMap<String, Member>,
}

impl Overview {
    /// Returns whether the topic is new.
    fn note(&mut self, topic: &str, payload: &[u8]) -> bool {
        let [leaf, name, tree, ..] = topic.rsplit('/').collect::<Vec<_>>()[..] else { return false };
        let members = if tree == "agents" { &mut self.agents } else { &mut self.signs };
        let member = members.entry(name.to_owned()).or_default();
        match leaf {
            "state" => {
                std::mem::replace(&mut member.state, serde_json::from_slice(payload).unwrap_or_default()).is_null()
            }
            _ => std::mem::replace(&mut member.availability, String::from_utf8_lossy(payload).into_owned()).is_empty(),
        }
    }

    /// What an agent last said of its signs means nothing once it is gone.
    fn settle(&mut self) {
        for sign in self.signs.values_mut() {
            let agent = sign.state["agent"].as_str().and_then(|name| self.agents.get(name));
            if agent.is_none_or(|agent| agent.availability != "online") {
                sign.availability.clear();
            }
        }
        let members = self.agents.values_mut().chain(self.signs.values_mut());
        members
            .filter(|member| member.availability.is_empty())
            .for_each(|member| member.availability = "unknown".to_owned());
    }

    fn tables(&self) -> String {
        let text = |value: &Value| value.as_str().unwrap_or("-").to_owned();
        let agents = self.agents.iter().map(|(name, Member { availability, state })| {
            let problem = ["name_error", "inventory_error", "store_error"].iter().find_map(|key| state[key].as_str());
            let signs = state["signs"].as_array().map_or(0, Vec::len).to_string();
            [
                name.clone(),
                availability.clone(),
                text(&state["version"]),
                signs,
                text(&state["inventory_hash"]),
                problem.unwrap_or("-").to_owned(),
            ]
        });
        let signs = self.signs.iter().map(|(id, Member { availability, state })| {
            let open_only = availability == "online" && state["replies"] == false;
            let availability = if open_only { "online (line open)".to_owned() } else { availability.clone() };
            let showing = &state["showing"];
            [
                id.clone(),
                text(&state["agent"]),
                text(&state["protocol"]),
                availability,
                text(&showing["delivery"]),
                text(&showing["text"]),
            ]
        });
        let agents = output::table(["AGENT", "AVAILABILITY", "VERSION", "SIGNS", "INVENTORY", "PROBLEM"], agents);
        format!(
            "{agents}\n\n{}",
            output::table(["SIGN", "AGENT", "PROTOCOL", "AVAILABILITY", "DELIVERY", "LAST SHOWN"], signs)
        )
    }
}

pub async fn run(options: Options) -> Outcome {
    let mqtt = options.fleet.load()?.mqtt;
    let filters = ["agents/+/availability", "agents/+/state", "signs/+/availability", "signs/+/state"];
    let mut cli_client =
        CliClient::connect(&mqtt, &filters.map(|filter| format!("{}/{filter}", mqtt.base_topic))).await?;
    let mut overview = Overview::default();
    let (end, mut quiet) = (Instant::now() + LONGEST, Instant::now() + QUIET);
    while let Ok(received) = timeout_at(quiet.min(end), cli_client.receive()).await {
        let Incoming { topic, payload, .. } = received?;
        if !payload.is_empty() && overview.note(&topic, &payload) {
            quiet = Instant::now() + QUIET;
        }
    }
    cli_client.leave().await;
    overview.settle();
    if options.json { output::print_json(&overview) } else { output::print(overview.tables()) }
}
