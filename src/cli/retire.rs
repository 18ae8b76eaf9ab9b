//! `signfleet retire`: clears the retained topics of a box that is gone for good.

use std::collections::BTreeSet;

use bytes::Bytes;
use clap::Args;

use super::fleet_view::{AGENT_TOPICS, FleetView, Reported, SIGN_TOPICS};
use super::{FleetFile, Outcome, output};
use crate::content::Name;
use crate::input::suggest;
use crate::mqtt::{CliClient, Publication};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// The agent's name
    agent: Name,
    /// Print the topics, and clear none
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// The topics that nothing would write again. A sign that another box has taken over keeps its own.
fn leftover_topics(view: &FleetView, agent: &str) -> Vec<String> {
    let others = view.agents.iter().filter(|(name, _)| *name != agent);
    let taken_over: BTreeSet<&str> = others.flat_map(|(_, other)| other.sign_ids()).collect();
    let listed = view.agents.get(agent).into_iter().flat_map(Reported::sign_ids);
    let reported = view.signs.iter().filter(|(_, sign)| sign.state["agent"] == agent).map(|(id, _)| id.as_str());
    let ids: BTreeSet<&str> = listed.chain(reported).filter(|id| !taken_over.contains(id)).collect();
    // An agent of an earlier version does not say whether it has announced its signs.
    let may_be_announced = view.agents.get(agent).is_none_or(|agent| agent.state["home_assistant"] != false);
    let mut topics = Vec::new();
    // The ids come from the broker, and one that is not a name would not be safe in a topic.
    for id in ids.into_iter().filter(|id| id.parse::<Name>().is_ok()) {
        topics.extend(["state", "availability"].map(|leaf| view.topic(&format!("signs/{id}/{leaf}"))));
        if may_be_announced {
            topics.extend([view.topic(&format!("signs/{id}/preview")), format!("homeassistant/device/{id}/config")]);
        }
    }
    if view.agents.get(agent).is_some_and(|agent| agent.state["hub"] == true) {
        topics.extend(["signs", "counters"].map(|leaf| view.topic(&format!("agents/{agent}/to_hub/{leaf}"))));
    }
    // The agent's state goes last, since running the command again needs it to find the signs.
    topics.extend(["fleet/set", "availability", "state"].map(|leaf| view.topic(&format!("agents/{agent}/{leaf}"))));
    topics
}

pub async fn run(options: Options) -> Outcome {
    let (mqtt, agent) = (options.fleet.load_mqtt()?, &*options.agent);
    let mut view = FleetView::new(&mqtt);
    let mut client = CliClient::connect(&mqtt, &view.topics(&[AGENT_TOPICS, SIGN_TOPICS].concat())).await?;
    view.read_retained(&mut client).await?;
    if view.agents.is_empty() {
        return Err(view.explain_silence(&mqtt));
    }
    if !view.agents.contains_key(agent) {
        return Err(format!("the broker knows no agent {}", suggest(agent, view.agents.keys().map(String::as_str))));
    }
    if view.is_online(agent) {
        return Err(format!("{agent} is online, and would publish its topics again; stop it first"));
    }
    let topics = leftover_topics(&view, agent);
    let mut refused = Vec::new();
    if !options.dry_run {
        for topic in &topics {
            client.publish(Publication::new(topic.clone(), Bytes::new()).retained());
            match client.flush().await {
                Ok(()) => {}
                Err(error) if topic.ends_with("/preview") || topic.starts_with("homeassistant/") => {
                    // Rules for a fleet without Home Assistant deny these, which then hold nothing.
                    tracing::warn!("{topic} is not cleared: {error}");
                    refused.push(topic);
                }
                Err(error) => return Err(format!("cannot clear {topic}: {error}")),
            }
        }
    }
    client.leave().await;
    let cleared: Vec<&String> = topics.iter().filter(|topic| !refused.contains(topic)).collect();
    if options.json {
        return output::print_json(&serde_json::json!({"agent": agent, "dry_run": options.dry_run, "topics": cleared}));
    }
    let verb = if options.dry_run { "would clear" } else { "cleared" };
    output::print(cleared.iter().map(|topic| format!("{verb} {topic}")).collect::<Vec<_>>().join("\n"))
}
