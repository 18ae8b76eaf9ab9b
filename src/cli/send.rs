//! `signfleet send`.

use std::time::Duration;

use clap::Args;
use serde_json::{Map, Value};

use super::{FleetFile, Outcome, output};
use crate::content::Name;
use crate::input::Span;
use crate::mqtt::{CliClient, Incoming, Publication, Topics};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// The sign's id
    sign: Name,
    /// Literal text; or, if it starts with `{`, a message in JSON
    #[arg(allow_hyphen_values = true)]
    text: String,
    /// The message's name, in place of `default` or `alert`
    #[arg(long)]
    name: Option<Name>,
    /// Send it as an alert
    #[arg(long)]
    alert: bool,
    /// How long to wait for the acknowledgement [default: 60s, or 3s if no agent is online]
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Span>,
}

/// The longest write, a full GPTronics page, takes 51 s.
const PATIENCE: Duration = Duration::from_secs(60);
const PATIENCE_WITHOUT_AGENT: Duration = Duration::from_secs(3);
const STARTING: Duration = Duration::from_secs(3);

/// The payload, with an id by which to know its ack.
fn payload(text: &str) -> Result<(Value, String), String> {
    let own = Value::from(format!("send-{:08x}", fastrand::u32(..)));
    let Some(members) = text.trim_start().strip_prefix('{') else {
        return Ok((own.clone(), serde_json::json!({"id": own, "text": text}).to_string()));
    };
    let parsed: Map<String, Value> =
        serde_json::from_str(text).map_err(|error| format!("TEXT starts with `{{` but is not JSON: {error}"))?;
    // The id is spliced in, so that numbers keep their spelling.
    Ok(match parsed.get("id") {
        Some(id) => (id.clone(), text.to_owned()),
        None => (own.clone(), format!("{{\"id\":{own}{}{members}", if parsed.is_empty() { "" } else { "," })),
    })
}

pub async fn run(options: Options) -> Outcome {
    let fleet = options.fleet.load()?;
    if fleet.remote_inventory.is_none() {
        fleet.sign(&options.sign).map_err(|error| error.to_string())?;
    }
    let (id, payload) = payload(&options.text)?;
    let topics = Topics::new(&fleet.mqtt.base_topic, &options.sign);
    let (acks, availability) = (topics.sign(&options.sign, "ack"), topics.sign(&options.sign, "availability"));
    let mut cli_client =
        CliClient::connect(&fleet.mqtt, &[acks.clone(), availability, topics.sign(&options.sign, "state")])
            .await
            .map_err(|error| format!("{error}; is the agent running?"))?;
    let leaf = if options.alert { "alert" } else { "set" };
    let leaf = options.name.map_or_else(|| leaf.to_owned(), |name| format!("{leaf}/{name}"));
    // An agent that is starting for the first time would miss it. It reports on a sign only once it has subscribed.
    let first = tokio::time::timeout(STARTING, cli_client.receive()).await.ok().transpose()?;
    cli_client.publish(Publication::new(topics.sign(&options.sign, &leaf), payload.into()));
    let started = tokio::time::Instant::now();
    let mut patience =
        if first.is_some_and(|message| message.payload == "online") { PATIENCE } else { PATIENCE_WITHOUT_AGENT };
    let (ack, text) = loop {
        let wait = options.timeout.map_or(patience, |Span(timeout)| timeout);
        let silence = || {
            format!(
                "no acknowledgement within {}; `signfleet status` shows whether the sign's agent is online",
                humantime::format_duration(wait)
            )
        };
        let Incoming { topic, payload, .. } =
            tokio::time::timeout_at(started + wait, cli_client.receive()).await.map_err(|_| silence())??;
        match serde_json::from_slice::<Value>(&payload) {
            Ok(ack) if topic == acks && ack["id"] == id => break (ack, payload),
            _ if payload == "online" => patience = PATIENCE,
            _ => {}
        }
    };
    cli_client.leave().await;
    output::print(String::from_utf8_lossy(&text))?;
    match ack["status"].as_str() {
        Some(status @ ("deferred" | "failed" | "rejected")) => {
            Err(format!("{status}: {}", ack["error"].as_str().unwrap_or_default()))
        }
        _ => Ok(()),
    }
}
