//! `signfleet check`.

use std::collections::BTreeMap;
use std::fmt::Write;

use clap::Args;
use serde::Serialize;

use super::{FleetFile, Outcome, output};
use crate::agent::forecast::wear_warnings;
use crate::content::{Name, Priority};
use crate::input::Fields;
use crate::inventory::{Broker, Fleet, InventorySign};
use crate::schedule::Entry;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print only the `inventory_hash` that an agent running this file reports
    #[arg(long, conflicts_with = "json")]
    hash: bool,
}

#[derive(Serialize)]
struct Resolved<'a> {
    broker: String,
    embedded_broker: bool,
    base_topic: &'a str,
    http: Option<String>,
    variables: BTreeMap<&'a Name, &'a str>,
    playlists: BTreeMap<&'a Name, Vec<ResolvedEntry<'a>>>,
    signs: Vec<ResolvedSign<'a>>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct ResolvedSign<'a> {
    id: &'a Name,
    protocol: &'static str,
    port: String,
    serial: Option<String>,
    address: Option<u8>,
    agent: Option<&'a Name>,
    groups: &'a [Name],
    timezone: &'a str,
    replies: bool,
    rotation: &'static str,
    max_writes_per_day: Option<u32>,
    allow: &'a [&'static str],
    settings: &'a Fields,
    playlist: Vec<ResolvedEntry<'a>>,
    fallback: Option<ResolvedEntry<'a>>,
    broker_lost: Option<ResolvedEntry<'a>>,
}

#[derive(Serialize)]
struct ResolvedEntry<'a> {
    name: &'a Name,
    text: String,
    priority: Priority,
    dwell: Option<String>,
    when: Option<String>,
}

fn entry(entry: &Entry) -> ResolvedEntry<'_> {
    let message = &entry.message;
    let placeholders = message.content.variables().map(|name| (name.clone(), format!("{{{{{name}}}}}"))).collect();
    ResolvedEntry {
        name: &entry.name,
        text: message.content.with_values(&placeholders).summary(),
        priority: message.priority,
        dwell: message.dwell.map(|dwell| humantime::format_duration(dwell).to_string()),
        when: (!message.when.is_always()).then(|| message.when.to_string()),
    }
}

fn sign(sign: &InventorySign) -> ResolvedSign<'_> {
    let (config, protocol) = (&sign.config, sign.family.protocol);
    ResolvedSign {
        id: &config.id,
        protocol: protocol.name,
        port: sign.wiring.port.to_string(),
        serial: sign.wiring.serial.map(|settings| settings.to_string()),
        address: protocol.addressed.then_some(config.setup.address.0),
        agent: sign.agent.as_ref(),
        groups: &sign.groups,
        timezone: config.inventory_content.zone.name(),
        replies: config.setup.replies,
        rotation: config.setup.rotation.label(),
        max_writes_per_day: config.write_limit,
        allow: &config.allow,
        settings: &config.setup.settings,
        playlist: config.inventory_content.playlist.iter().map(entry).collect(),
        fallback: config.inventory_content.fallback.as_ref().map(entry),
        broker_lost: config.inventory_content.broker_lost.as_ref().map(|(_, lost)| entry(lost)),
    }
}

fn resolve(fleet: &Fleet) -> Resolved<'_> {
    let forecasts = wear_warnings(fleet.signs.iter(), &fleet.fallback_values());
    let warnings = fleet.signs.iter().flat_map(|sign| {
        let id = &sign.config.id;
        sign.content_check.warnings.iter().chain(forecasts.get(id)).map(move |warning| format!("{id}: {warning}"))
    });
    Resolved {
        broker: fleet.mqtt.broker.to_string(),
        embedded_broker: matches!(fleet.mqtt.broker, Broker::Embedded(_)),
        base_topic: &fleet.mqtt.base_topic,
        http: fleet.http.enabled.then(|| format!("http://{}", fleet.http.listen)),
        variables: fleet.variables.iter().map(|(name, variable)| (name, variable.topic.as_str())).collect(),
        playlists: fleet.playlists.iter().map(|(name, entries)| (name, entries.iter().map(entry).collect())).collect(),
        signs: fleet.signs.iter().map(|own| sign(own)).collect(),
        warnings: warnings.collect(),
    }
}

impl std::fmt::Display for ResolvedEntry<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "  {}: \"{}\"", self.name, output::printable(&self.text))?;
        if self.priority != Priority::default() {
            write!(formatter, ", priority {}", self.priority.0)?;
        }
        self.dwell.iter().try_for_each(|dwell| write!(formatter, ", for {dwell}"))?;
        self.when.iter().try_for_each(|when| write!(formatter, ", {when}"))
    }
}

impl std::fmt::Display for Resolved<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let embedded = if self.embedded_broker { " (embedded)" } else { "" };
        writeln!(out, "broker: {}{embedded}, topics under {}/", self.broker, self.base_topic)?;
        writeln!(out, "console: {}", self.http.as_deref().unwrap_or("off"))?;
        self.variables.iter().try_for_each(|(name, topic)| writeln!(out, "variable {name}: from {topic}"))?;
        for (name, entries) in &self.playlists {
            writeln!(out, "\nplaylist {name}")?;
            entries.iter().try_for_each(|entry| writeln!(out, "{entry}"))?;
        }
        for sign in &self.signs {
            write!(out, "\nsign {}: {} on {}", sign.id, sign.protocol, sign.port)?;
            sign.serial.iter().try_for_each(|serial| write!(out, " at {serial}"))?;
            sign.address.iter().try_for_each(|address| write!(out, ", address {address}"))?;
            sign.agent.iter().try_for_each(|agent| write!(out, ", agent {agent}"))?;
            let evidence = if sign.replies { "replies" } else { "no replies" };
            write!(out, "\n  {evidence}, rotation {}, {}, groups all", sign.rotation, sign.timezone)?;
            sign.groups.iter().try_for_each(|group| write!(out, " {group}"))?;
            out.write_char('\n')?;
            sign.playlist
                .iter()
                .chain(&sign.fallback)
                .chain(&sign.broker_lost)
                .try_for_each(|entry| writeln!(out, "{entry}"))?;
        }
        out.write_char('\n')?;
        self.warnings.iter().try_for_each(|warning| writeln!(out, "warning: {}", output::printable(warning)))?;
        write!(out, "ok: {} signs, {} warnings", self.signs.len(), self.warnings.len())
    }
}

pub fn run(options: &Options) -> Outcome {
    let fleet = options.fleet.load()?;
    if options.hash {
        return output::print(&fleet.hash);
    }
    let resolved = resolve(&fleet);
    if options.json { output::print_json(&resolved) } else { output::print(resolved) }
}
