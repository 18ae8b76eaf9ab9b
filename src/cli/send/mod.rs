//! `signfleet send`: publishes one request to a sign or a group, and waits for the answer.

mod group;
mod request;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use tokio::time::{Instant, timeout, timeout_at};

use super::fleet_view::{FleetView, Wanted};
use super::{FleetFile, Outcome, output};
use crate::content::Name;
use crate::contract::{
    ANY, Ack, AgentLeaf, BaseTopic, BoxReport, Received, RequestKind, RequestTopic, SignLeaf, Status, Target,
    availability,
};
use crate::input::{Invalid, Span, suggest};
use crate::inventory::{Fleet, FleetInventory, Mqtt, Roster};
use crate::mqtt::{CliClient, Incoming, Publication};
use group::{Membership, Tally};
use request::{MessageFlags, Request};

/// Longer than the longest write, a full GPTronics page.
const PATIENCE: Duration = Duration::from_secs(60);
const PATIENCE_WITHOUT_AGENT: Duration = Duration::from_secs(3);
const AGENT_START: Duration = Duration::from_secs(3);

#[derive(Args)]
#[group(skip)]
#[command(override_usage = "signfleet send [OPTIONS] <SIGN | --group GROUP> <TEXT | --remove>")]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// The sign's id; left out with --group
    #[arg(allow_hyphen_values = true)]
    sign: Option<String>,
    /// Literal text; or, if it starts with `{`, a message in JSON
    #[arg(allow_hyphen_values = true)]
    text: Option<String>,
    /// Send it to every sign of this group, and print a tally; every sign is in `all`
    #[arg(long)]
    group: Option<Name>,
    /// The message's name, in place of `default` or `alert`
    #[arg(long)]
    name: Option<Name>,
    /// Send it as an alert
    #[arg(long)]
    alert: bool,
    /// Remove the message, or dismiss the alert
    #[arg(long)]
    remove: bool,
    /// Have the broker keep it for signs that are added later; with --remove, clear what it keeps
    #[arg(long)]
    retain: bool,
    /// How long to wait for the acknowledgement [default: 60s, or 3s if no agent is online]
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Span>,
    /// Print a group's tally as JSON; one sign's acknowledgement always is
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    message: MessageFlags,
}

enum Recipient {
    Sign(Name),
    Group(Name),
}

impl Options {
    fn recipient_and_request(&self) -> Result<(Recipient, Request), String> {
        let mut words = self.sign.iter().chain(&self.text);
        let recipient = match &self.group {
            Some(group) => Recipient::Group(group.clone()),
            None => {
                let id = words.next().ok_or("name a sign, or a group with --group")?;
                Recipient::Sign(id.parse().map_err(|error: Invalid| error.to_string())?)
            }
        };
        let name = self.name.as_deref().unwrap_or(self.kind().default_name());
        let request = match (words.next(), words.next(), self.remove) {
            (Some(text), None, false) => Request::message(text, &self.message)?,
            (None, _, true) => Request::removal(self.kind(), name, &self.message)?,
            (None, _, false) => return Err("give the TEXT to show, or --remove".to_owned()),
            (Some(_), None, true) => {
                return Err("--remove takes no TEXT; --name says which message to remove".to_owned());
            }
            (Some(_), Some(_), _) => return Err("give a sign or --group, not both".to_owned()),
        };
        Ok((recipient, request))
    }

    fn kind(&self) -> RequestKind {
        if self.alert { RequestKind::Alert } else { RequestKind::Message }
    }

    fn publication(&self, base: &BaseTopic, target: Target, request: &Request) -> Publication {
        let topic = RequestTopic { target, kind: self.kind(), name: self.name.as_deref() };
        let publication = Publication::new(base.join(topic), request.payload.clone().into());
        if self.retain { publication.retained() } else { publication }
    }
}

fn read_ack(base: &BaseTopic, message: &Incoming) -> Option<Arc<Received<Ack>>> {
    match BoxReport::read(&base.parse(&message.topic)?, &message.payload) {
        Ok(Some(BoxReport::Ack(ack))) => Some(ack),
        _ => None,
    }
}

fn is_failure(ack: &Ack) -> bool {
    matches!(ack.status, Status::Deferred | Status::Failed | Status::Rejected)
}

async fn connect(mqtt: &Mqtt, filters: &[String]) -> Result<CliClient, String> {
    CliClient::connect(mqtt, filters).await.map_err(|error| format!("{error}; is the agent running?"))
}

/// Fails if neither the file nor any agent on the broker has this sign.
async fn check_id(id: &Name, mqtt: &Mqtt, file: Option<&Fleet>) -> Outcome {
    let mut known: BTreeSet<&str> = file.iter().flat_map(|fleet| &fleet.signs).map(|sign| &*sign.config.id).collect();
    if known.contains(&**id) {
        return Ok(());
    }
    let mut view = FleetView::new(mqtt, &Roster { signs: [id.clone()].into(), ..Roster::default() });
    // If the broker cannot be asked, the file decides alone. Sending reports the broker's error.
    if let Ok(mut client) = CliClient::connect(mqtt, &[view.base.agent(ANY, AgentLeaf::State)]).await {
        view.read_retained(&mut client, Wanted::Agents).await?;
        client.leave().await;
    }
    let file_is_complete = file.is_some_and(|fleet| !fleet.signs.is_empty() && fleet.remote_inventory.is_none());
    known.extend(view.overview.sign_records().map(|(id, _)| &**id));
    if known.contains(&**id) || (!view.has_agents() && !file_is_complete) {
        return Ok(());
    }
    Err(format!("the fleet has no sign {}", suggest(id, known)))
}

async fn send_to_sign(options: &Options, mqtt: &Mqtt, id: &Name, request: &Request) -> Outcome {
    let base = BaseTopic::new(&mqtt.base_topic);
    let filters = [SignLeaf::Ack, SignLeaf::Availability, SignLeaf::State].map(|leaf| base.sign(id, leaf));
    let mut client = connect(mqtt, &filters).await?;
    // An agent that is starting for the first time would miss the request. It reports only once it has subscribed.
    let first = timeout(AGENT_START, client.receive()).await.ok().transpose()?;
    client.publish(options.publication(&base, Target::Sign(id.to_string()), request));
    let started = Instant::now();
    let mut is_online = first.is_some_and(|message| message.payload == availability(true));
    let ack = loop {
        let usual = if is_online { PATIENCE } else { PATIENCE_WITHOUT_AGENT };
        let wait = options.timeout.map_or(usual, |Span(timeout)| timeout);
        let Ok(received) = timeout_at(started + wait, client.receive()).await else {
            return Err(format!(
                "no acknowledgement within {}; `signfleet status` shows whether the sign's agent is online",
                humantime::format_duration(wait)
            ));
        };
        let message = received?;
        is_online |= message.payload == availability(true);
        if let Some(ack) = read_ack(&base, &message)
            && ack.fields.group.is_none()
            && request.is_answered_by(&ack.fields)
        {
            break ack;
        }
    };
    client.leave().await;
    output::print(ack.json.get())?;
    if is_failure(&ack.fields) {
        return Err(format!("{}: {}", ack.fields.status.label(), ack.fields.error.as_deref().unwrap_or_default()));
    }
    Ok(())
}

async fn send_to_group(
    options: &Options,
    mqtt: &Mqtt,
    file: Option<&Fleet>,
    group: &Name,
    request: &Request,
) -> Outcome {
    let mut view = FleetView::new(mqtt, &options.fleet.roster());
    let mut client = connect(mqtt, &[view.agent_filters(), vec![view.base.sign(ANY, SignLeaf::Ack)]].concat()).await?;
    view.read_retained(&mut client, Wanted::Agents).await?;
    let membership = Membership::new(&view, file);
    // A retained message can outlive the last sign of its group, and must still be removable.
    if !(options.remove && options.retain) {
        membership.check(group)?;
    }
    client.publish(options.publication(&view.base, Target::Group(group.to_string()), request));
    client.flush().await?;
    let timeout = options.timeout.map(|Span(timeout)| timeout);
    let tally = Tally::collect(&mut client, &view, &membership, (group, request), timeout).await?;
    client.leave().await;
    if options.json {
        output::print_json(&tally)?;
    } else {
        output::print(tally.text())?;
    }
    tally.outcome()
}

pub async fn run(options: Options) -> Outcome {
    let (recipient, request) = options.recipient_and_request()?;
    let mqtt = options.fleet.load_mqtt()?;
    // The file's signs only help to catch a mistyped id, so a mistake among them does not stop an alert.
    let file = FleetInventory::load(&options.fleet.path).ok().map(|inventory| inventory.fleet);
    match recipient {
        Recipient::Sign(id) => {
            check_id(&id, &mqtt, file.as_ref()).await?;
            send_to_sign(&options, &mqtt, &id, &request).await
        }
        Recipient::Group(group) => send_to_group(&options, &mqtt, file.as_ref(), &group, &request).await,
    }
}
