//! `/metrics`. Each scrape is encoded from a snapshot, so a sign that has left leaves no series behind.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use chrono::DateTime;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::{Registry, Unit};

use super::board::{Counts, Summary};
use super::{Console, Refusal};
use crate::agent;
use crate::content::Name;
use crate::line::Status;

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Each has a series from the start, so that a rate sees its first increase.
const STATUSES: [(Status, &str); 10] = [
    (Status::Confirmed, "confirmed"),
    (Status::Sent, "sent"),
    (Status::Unchanged, "unchanged"),
    (Status::Accepted, "accepted"),
    (Status::Deferred, "deferred"),
    (Status::Removed, "removed"),
    (Status::Superseded, "superseded"),
    (Status::Expired, "expired"),
    (Status::Failed, "failed"),
    (Status::Rejected, "rejected"),
];

/// Name, help and type. The encoder adds `_total` to a counter's name.
struct Metric(&'static str, &'static str, MetricType);

const fn gauge(name: &'static str, help: &'static str) -> Metric {
    Metric(name, help, MetricType::Gauge)
}

const fn counter(name: &'static str, help: &'static str) -> Metric {
    Metric(name, help, MetricType::Counter)
}

/// None leaves the sign without a series.
type Reading = fn(&Summary) -> Option<u64>;

const PER_SIGN: [(Metric, Reading); 8] = [
    (gauge("sign_online", "The sign answers or, if it cannot reply, its line is open."), |sign| {
        Some((sign.online == Some(true)).into())
    }),
    (gauge("sign_replies", "The sign can answer at all."), |sign| Some(sign.sign.config.setup.replies.into())),
    (gauge("sign_last_reply_timestamp_seconds", "When the sign last answered."), |sign| {
        DateTime::parse_from_rfc3339(sign.state.as_ref()?.last_reply_at.as_ref()?).ok()?.timestamp().try_into().ok()
    }),
    (gauge("sign_messages", "Messages and alerts that requests have left with the sign."), |sign| {
        Some(sign.state.as_ref()?.messages.len() as u64)
    }),
    (counter("memory_writes", "Writes to memory that wears, over all runs."), |sign| {
        Some(sign.state.as_ref()?.memory_writes)
    }),
    (gauge("writes_available", "What is left of max_writes_per_day."), |sign| {
        sign.writes_available(Instant::now()).map(u64::from)
    }),
    (counter("sent_bytes", "Bytes sent to the sign."), |sign| Some(sign.sent_bytes)),
    (counter("received_bytes", "Bytes received from the sign."), |sign| Some(sign.received_bytes)),
];

impl Metric {
    fn describe<'a>(&'a self, encoder: &'a mut DescriptorEncoder) -> Result<MetricEncoder<'a>, fmt::Error> {
        encoder.encode_descriptor(self.0, self.1, None, self.2)
    }

    fn sample(&self, encoder: &mut MetricEncoder, value: u64) -> fmt::Result {
        match self.2 {
            MetricType::Counter => encoder.encode_counter::<NoLabelSet, _, u64>(&value, None),
            _ => encoder.encode_gauge(&value.cast_signed()),
        }
    }

    fn family<'a>(
        &self,
        encoder: &mut DescriptorEncoder,
        label: &str,
        mut samples: impl Iterator<Item = (&'a str, u64)>,
    ) -> fmt::Result {
        let mut encoder = self.describe(encoder)?;
        samples.try_for_each(|(name, value)| self.sample(&mut encoder.encode_family(&[(label, name)])?, value))
    }
}

struct Snapshot {
    agent: Name,
    started: u64,
    broker_connected: bool,
    dropped: u64,
    status: agent::Status,
    counts: Counts,
    signs: Vec<Summary>,
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Snapshot").finish_non_exhaustive()
    }
}

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let Self { status, counts, .. } = self;
        for (metric, value) in [
            (gauge("start_time_seconds", "When the agent started."), self.started),
            (gauge("broker_connected", "The agent is connected to its broker."), self.broker_connected.into()),
            (gauge("store_healthy", "The store reports no error."), status.store_error.is_none().into()),
            (gauge("inventory_valid", "The latest inventory is in force."), status.inventory_error.is_none().into()),
            (gauge("signs", "Signs that this agent drives."), self.signs.len() as u64),
            (counter("outbox_dropped", "Acks and events that never reached the broker."), self.dropped),
            (counter("device_errors", "Errors that signs reported unasked."), counts.device_errors),
        ] {
            metric.sample(&mut metric.describe(&mut encoder)?, value)?;
        }
        // A gauge, since parsers of the older text format refuse the type `info`.
        let build = gauge("build_info", "The agent's version and name.");
        let labels = [("version", env!("CARGO_PKG_VERSION")), ("agent", &*self.agent)];
        build.sample(&mut build.describe(&mut encoder)?.encode_family(&labels)?, 1)?;
        let acks = STATUSES.iter().map(|(status, label)| (*label, counts.acks.get(status).copied().unwrap_or(0)));
        counter("acks", "Acknowledgements, one per request and sign.").family(&mut encoder, "status", acks)?;
        let lines = status.lines.values().map(|line| (line.port.as_str(), line.open.into()));
        gauge("line_open", "The port or connection is open.").family(&mut encoder, "port", lines)?;
        PER_SIGN.iter().try_for_each(|(metric, read)| {
            let samples = self.signs.iter().filter_map(|sign| Some((&*sign.sign.config.id, read(sign)?)));
            metric.family(&mut encoder, "sign", samples)
        })
    }
}

fn encode(console: &Console) -> String {
    let Console { agent, board, .. } = console;
    let mut signs = board.changes(None).signs;
    signs.sort_by(|left, right| left.sign.config.id.cmp(&right.sign.config.id));
    let status = agent.watch_status().borrow().clone();
    let mut registry = Registry::with_prefix("signfleet");
    let help = "From a request's arrival until it was confirmed or sent";
    registry.register_with_unit("delivery", help, Unit::Seconds, board.delivery.clone());
    registry.register_collector(Box::new(Snapshot {
        agent: agent.name.clone(),
        started: console.started.timestamp().try_into().unwrap_or(0),
        broker_connected: agent.is_broker_connected(),
        dropped: console.outbox.dropped(),
        status,
        counts: board.counts(),
        signs,
    }));
    let mut body = String::new();
    text::encode(&mut body, &registry).expect("writing to a string cannot fail");
    body
}

pub async fn scrape(State(console): State<Arc<Console>>) -> Result<Response, Refusal> {
    let body = console.in_background(encode).await?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], body).into_response())
}
