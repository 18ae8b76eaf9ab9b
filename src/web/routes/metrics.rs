//! `/metrics`. Each scrape is encoded from a snapshot, so a sign that has left leaves no series behind.
//!
//! On a hub, the series of a sign, a line or a box have an `agent` label too. What an offline box last
//! reported about its signs' presence and its lines is left out, since it may no longer be true.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use chrono::{DateTime, Utc};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::{Registry, Unit};

use super::agents::visible_agents;
use crate::contract::Status;
use crate::fleet::{AgentSummary, Availability, ProblemKind, SignSummary};
use crate::notify::Failure;
use crate::protocol::{Hardware, Temperatures};
use crate::web::source::{About, Counters};
use crate::web::{Caller, Console, Refusal, on_worker};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

struct Metric {
    /// The encoder adds `_total` to a counter's name.
    name: &'static str,
    help: &'static str,
    kind: MetricType,
}

const fn gauge(name: &'static str, help: &'static str) -> Metric {
    Metric { name, help, kind: MetricType::Gauge }
}

const fn counter(name: &'static str, help: &'static str) -> Metric {
    Metric { name, help, kind: MetricType::Counter }
}

/// Reads a metric's value. None leaves the sign or the box without a series.
type Reading<T> = fn(&T) -> Option<u64>;

const PER_SIGN: [(Metric, Reading<SignSummary>); 9] = [
    (gauge("sign_online", "The sign answers or, if it cannot reply, its line is open."), |sign| {
        (sign.availability != Availability::Unknown).then_some((sign.availability == Availability::Online).into())
    }),
    (gauge("sign_replies", "The sign can answer at all."), |sign| Some(sign.replies().into())),
    (gauge("sign_last_reply_timestamp_seconds", "When the sign last answered."), |sign| {
        sign.fields()?.last_reply_at?.instant().timestamp().try_into().ok()
    }),
    (gauge("sign_messages", "Messages and alerts that requests have left with the sign."), |sign| {
        Some(sign.fields()?.messages.len() as u64)
    }),
    (counter("memory_writes", "Writes to memory that wears, over all runs."), |sign| {
        Some(sign.fields()?.memory_writes)
    }),
    (gauge("writes_available", "What is left of max_writes_per_day."), |sign| {
        sign.writes_available(Utc::now()).map(u64::from)
    }),
    (gauge("sign_brightness_percent", "The brightness that the sign reports."), |sign| {
        present_hardware(sign)?.brightness.map(u64::from)
    }),
    (counter("sent_bytes", "Bytes sent to the sign."), |sign| Some(sign.traffic?.sent_bytes)),
    (counter("received_bytes", "Bytes received from the sign."), |sign| Some(sign.traffic?.received_bytes)),
];

/// What a sign reported before it fell silent may no longer be true.
fn present_hardware(sign: &SignSummary) -> Option<&Hardware> {
    let hardware = sign.fields()?.hardware.as_ref().filter(|_| sign.availability == Availability::Online)?;
    Some(&hardware.reading)
}

const STORE_HEALTHY: Metric = gauge("store_healthy", "The store reports no error.");
const INVENTORY_VALID: Metric = gauge("inventory_valid", "The latest inventory is in force.");

type Labels<'a> = Vec<(&'static str, &'a str)>;

impl Metric {
    fn describe<'a>(&'a self, encoder: &'a mut DescriptorEncoder) -> Result<MetricEncoder<'a>, fmt::Error> {
        encoder.encode_descriptor(self.name, self.help, None, self.kind)
    }

    fn encode_value(&self, encoder: &mut MetricEncoder, value: u64) -> fmt::Result {
        match self.kind {
            MetricType::Counter => encoder.encode_counter::<NoLabelSet, _, u64>(&value, None),
            _ => encoder.encode_gauge(&value.cast_signed()),
        }
    }

    fn encode<'a>(
        &self,
        encoder: &mut DescriptorEncoder,
        samples: impl IntoIterator<Item = (Labels<'a>, u64)>,
    ) -> fmt::Result {
        let mut encoder = self.describe(encoder)?;
        for (labels, value) in samples {
            if labels.is_empty() {
                self.encode_value(&mut encoder, value)?;
            } else {
                self.encode_value(&mut encoder.encode_family(&labels)?, value)?;
            }
        }
        Ok(())
    }
}

struct Snapshot {
    about: About,
    started: DateTime<Utc>,
    /// None for a user with `groups`, since these count the whole fleet.
    counters: Option<Counters>,
    notify_failures: Vec<Failure>,
    agents: Vec<AgentSummary>,
    signs: Vec<Arc<SignSummary>>,
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Snapshot").finish_non_exhaustive()
    }
}

impl Snapshot {
    /// The labels of a series that belongs to a box.
    fn labels<'a>(&self, mut own: Labels<'a>, agent: &'a str) -> Labels<'a> {
        if self.about.hub {
            own.push(("agent", agent));
        }
        own
    }

    fn encode_process(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let About { name, version, broker_connected, .. } = &self.about;
        for (metric, value) in [
            (gauge("start_time_seconds", "When the process started."), self.started.timestamp().max(0) as u64),
            (gauge("broker_connected", "The process is connected to its broker."), (*broker_connected).into()),
            (gauge("signs", "Signs that this agent drives, or that this hub knows."), self.signs.len() as u64),
        ] {
            metric.encode(encoder, [(Vec::new(), value)])?;
        }
        // It is a gauge, because parsers of the older text format refuse the type `info`.
        let build = gauge("build_info", "The version and the name of the process.");
        build.encode(encoder, [(vec![("version", *version), ("agent", &**name)], 1)])?;
        let Some(counters) = &self.counters else { return Ok(()) };
        let failing = self.notify_failures.iter().map(|failure| (vec![("receiver", failure.label.as_str())], 1));
        gauge("notify_failed", "The latest attempt to reach this receiver has failed.").encode(encoder, failing)?;
        // Each has a series from the start, so that a rate sees its first increase.
        let acks = Status::OF_BOXES
            .map(|status| (vec![("status", status.label())], counters.acks.get(&status).copied().unwrap_or(0)));
        counter("acks", "Acknowledgements, one per request and sign.").encode(encoder, acks)?;
        counter("device_errors", "Errors that signs reported unasked.")
            .encode(encoder, [(Vec::new(), counters.device_errors)])?;
        if self.about.hub {
            counter("reports_ignored", "Reports that were malformed or too large.")
                .encode(encoder, [(Vec::new(), counters.ignored_reports)])?;
        }
        Ok(())
    }

    fn encode_agents(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let per_agent = |read: Reading<AgentSummary>| {
            self.agents.iter().filter_map(move |agent| Some((self.labels(Vec::new(), &agent.name), read(agent)?)))
        };
        // A hub's own store and file have a series without an `agent`.
        let of_hub = |error: &Option<String>| self.about.hub.then(|| (Vec::new(), u64::from(error.is_none())));
        let stores = per_agent(|agent| Some((!agent.has_problem(ProblemKind::StoreError)).into()));
        STORE_HEALTHY.encode(encoder, stores.chain(of_hub(&self.about.store_error)))?;
        let inventories = per_agent(|agent| Some((!agent.has_problem(ProblemKind::InventoryError)).into()));
        INVENTORY_VALID.encode(encoder, inventories.chain(of_hub(&self.about.inventory_error)))?;
        counter("outbox_dropped", "Acks and events that never reached the broker.")
            .encode(encoder, per_agent(|agent| agent.outbox_dropped))?;
        if !self.about.hub {
            return Ok(());
        }
        let presence = per_agent(|agent| Some((agent.availability == Availability::Online).into()));
        gauge("agent_online", "The box is connected to the broker.")
            .encode(encoder, presence.filter(|_| self.about.broker_connected))?;
        for (kind, metric) in [
            (ProblemKind::DuplicateId, gauge("sign_duplicate", "Another box has a sign with the same id.")),
            (ProblemKind::OutOfStep, gauge("sign_out_of_step", "The sign does not hold what the campaigns say.")),
        ] {
            let signs =
                self.signs.iter().filter(|sign| sign.problem.as_ref().is_some_and(|problem| problem.kind == kind));
            metric.encode(encoder, signs.map(|sign| (self.labels(vec![("sign", &sign.id)], &sign.agent), 1)))?;
        }
        Ok(())
    }

    fn encode_problems_in_states(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        for (kind, label, metric) in [
            (ProblemKind::TakenOver, "", gauge("sign_taken_over", "An operator or another system has the sign.")),
            (ProblemKind::HardwareFault, "fault", gauge("hardware_fault", "The sign reports this fault.")),
            (ProblemKind::VariableStale, "variable", gauge("variable_stale", "It has passed its stale_after.")),
            (ProblemKind::CalendarEnded, "calendar", gauge("calendar_ended", "Its last event was over a week ago.")),
        ] {
            let samples = self.signs.iter().flat_map(|sign| {
                sign.problems_in_state().filter(move |(_, problem)| problem.kind == kind).map(move |(name, _)| {
                    let own = [("sign", &*sign.id)].into_iter().chain(name.map(|name| (label, name)));
                    (self.labels(own.collect(), &sign.agent), 1)
                })
            });
            metric.encode(encoder, samples)?;
        }
        Ok(())
    }

    fn encode_temperatures(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let metric = gauge("sign_temperature_celsius", "The highest reading of the sign's thermometers in this place.");
        let mut encoder = metric.describe(encoder)?;
        for sign in &self.signs {
            let temperatures = present_hardware(sign).and_then(|hardware| hardware.temperatures.as_ref());
            for (place, temperature) in temperatures.into_iter().flat_map(Temperatures::by_place) {
                let labels = self.labels(vec![("sign", &sign.id), ("place", place)], &sign.agent);
                encoder.encode_family(&labels)?.encode_gauge(&i64::from(temperature.max))?;
            }
        }
        Ok(())
    }

    fn encode_lines(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let mut unlisted: HashSet<(&str, &str)> =
            self.signs.iter().map(|sign| (&*sign.agent, sign.facts.port.as_str())).collect();
        let mut lines = Vec::new();
        for agent in self.agents.iter().filter(|agent| agent.availability == Availability::Online) {
            for line in agent.lines.iter() {
                // A line is listed once, and only if it has a sign that the caller sees.
                if unlisted.remove(&(&*agent.name, line.port.as_str())) {
                    lines.push((self.labels(vec![("port", &line.port)], &agent.name), line.open.into()));
                }
            }
        }
        gauge("line_open", "The port or connection is open.").encode(encoder, lines)
    }
}

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        self.encode_process(&mut encoder)?;
        self.encode_agents(&mut encoder)?;
        self.encode_lines(&mut encoder)?;
        self.encode_problems_in_states(&mut encoder)?;
        self.encode_temperatures(&mut encoder)?;
        for (metric, read) in &PER_SIGN {
            let samples = self
                .signs
                .iter()
                .filter_map(|sign| Some((self.labels(vec![("sign", &sign.id)], &sign.agent), read(sign)?)));
            metric.encode(&mut encoder, samples)?;
        }
        Ok(())
    }
}

fn encode(console: &Console, caller: &Caller) -> String {
    let source = &*console.source;
    let mut signs = caller.visible_signs(source);
    signs.sort_by(|left, right| (&left.id, &left.agent).cmp(&(&right.id, &right.agent)));
    let agents = visible_agents(source, caller, &signs).into_iter().map(|agent| agent.summary).collect();
    let counters = caller.sees_everything().then(|| source.counters());
    let mut registry = Registry::with_prefix("signfleet");
    if let Some(counters) = &counters {
        let help = "From a request's arrival until it was confirmed or sent";
        registry.register_with_unit("delivery", help, Unit::Seconds, counters.delivery.clone());
    }
    let notify_failures = console.notifier.failures();
    let snapshot =
        Snapshot { about: source.about(), started: console.started, counters, notify_failures, agents, signs };
    registry.register_collector(Box::new(snapshot));
    let mut body = String::new();
    text::encode(&mut body, &registry).expect("writing to a string cannot fail");
    body
}

pub async fn scrape(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
) -> Result<Response, Refusal> {
    let body = on_worker(move || encode(&console, &caller)).await?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], body).into_response())
}
