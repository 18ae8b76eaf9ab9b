//! `signfleet retire`: clears the retained topics of a box that is gone for good.

use bytes::Bytes;
use clap::Args;

use super::fleet_view::{FleetView, Wanted};
use super::{FleetFile, Outcome, output};
use crate::content::Name;
use crate::contract::{AgentLeaf, SignLeaf, home_assistant};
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

struct Leftover {
    topic: String,
    /// Rules for a fleet without Home Assistant deny its topics, which then hold nothing.
    may_be_denied: bool,
}

/// The topics that nothing would write again. A sign that another box has taken over keeps its own.
fn leftovers(view: &FleetView, agent: &Name) -> Vec<Leftover> {
    let state = view.state_of(agent);
    // An agent of an earlier version does not say whether it has announced its signs.
    let may_be_announced = state.is_none_or(|state| state.home_assistant != Some(false));
    let leftover = |topic| Leftover { topic, may_be_denied: false };
    let mut topics = Vec::new();
    for id in view.overview.signs_only_of(agent) {
        topics.extend(SignLeaf::RETAINED.map(|leaf| leftover(view.base.sign(id, leaf))));
        if may_be_announced {
            let announced = [view.base.sign(id, SignLeaf::Preview), home_assistant::device(id)];
            topics.extend(announced.map(|topic| Leftover { topic, may_be_denied: true }));
        }
    }
    if state.is_some_and(|state| state.hub == Some(true)) {
        topics.extend(AgentLeaf::RETAINED_FOR_HUB.map(|leaf| leftover(view.base.agent(agent, leaf))));
    }
    // The agent's state goes last, since running the command again needs it to find the signs.
    let last = [AgentLeaf::Inventory, AgentLeaf::Availability, AgentLeaf::State];
    topics.extend(last.map(|leaf| leftover(view.base.agent(agent, leaf))));
    topics
}

pub async fn run(options: Options) -> Outcome {
    let (mqtt, agent) = (options.fleet.load_mqtt()?, &options.agent);
    let mut view = FleetView::new(&mqtt, &options.fleet.roster().with_agents([agent]));
    let mut client = CliClient::connect(&mqtt, &view.agent_and_sign_filters()).await?;
    view.read_retained(&mut client, Wanted::AgentsAndSigns).await?;
    if !view.has_agents() {
        return Err(view.explain_silence(&mqtt));
    }
    if !view.agents().contains_key(agent) {
        return Err(format!(
            "the broker knows no agent {}",
            suggest(agent, view.agents().into_keys().map(|name| &**name))
        ));
    }
    if view.is_online(agent) {
        return Err(format!("{agent} is online, and would publish its topics again; stop it first"));
    }
    let mut cleared = Vec::new();
    for Leftover { topic, may_be_denied } in leftovers(&view, agent) {
        if !options.dry_run {
            client.publish(Publication::new(topic.clone(), Bytes::new()).retained());
        }
        match client.flush().await {
            Ok(()) => cleared.push(topic),
            Err(error) if may_be_denied => tracing::warn!("{topic} is not cleared: {error}"),
            Err(error) => return Err(format!("cannot clear {topic}: {error}")),
        }
    }
    client.leave().await;
    if options.json {
        return output::print_json(&serde_json::json!({"agent": agent, "dry_run": options.dry_run, "topics": cleared}));
    }
    let verb = if options.dry_run { "would clear" } else { "cleared" };
    output::print(cleared.iter().map(|topic| format!("{verb} {topic}")).collect::<Vec<_>>().join("\n"))
}
