//! `signfleet check`: validates an inventory, and prints what it resolves to.
//!
//! Signs share playlists and warnings, so the output can be far larger than the inventory. It is
//! therefore made while it is written, and never held as a whole.

use std::collections::{BTreeMap, HashMap};
use std::fmt::{self, Display, Formatter};

use clap::Args;
use serde::{Serialize, Serializer};

use super::{FleetFile, Outcome, output};
use crate::agent::forecast::wear_warnings;
use crate::content::{Calendar, Name, Priority};
use crate::input::Fields;
use crate::inventory::{Broker, Document, Fleet, InventorySign, unreadable_tls_files};
use crate::schedule::Entry;

/// In the text, a shared list longer than this is printed once, and referred to after that.
const LONGEST_REPEATED: usize = 20;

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
    variables: BTreeMap<&'a Name, String>,
    calendars: BTreeMap<&'a str, String>,
    playlists: BTreeMap<&'a Name, Playlist<'a>>,
    signs: Signs<'a>,
    warnings: Warnings<'a>,
}

struct Signs<'a>(&'a Fleet);

impl Serialize for Signs<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.signs.iter().map(|own| sign(own)))
    }
}

struct Playlist<'a>(&'a [Entry]);

impl Serialize for Playlist<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(entry))
    }
}

struct Warnings<'a> {
    fleet: &'a Fleet,
    wear: HashMap<Name, String>,
}

impl Serialize for Warnings<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let of_signs = self.fleet.signs.iter().flat_map(|sign| {
            let id = &sign.config.id;
            sign.content_check.warnings().chain(self.wear.get(id)).map(move |warning| format!("{id}: {warning}"))
        });
        serializer.collect_seq(self.fleet.warnings.iter().cloned().chain(of_signs))
    }
}

#[derive(Serialize)]
struct ResolvedSign<'a> {
    id: &'a Name,
    protocol: &'a str,
    port: String,
    serial: Option<String>,
    address: Option<u16>,
    agent: Option<&'a Name>,
    groups: &'a [Name],
    timezone: &'a str,
    replies: bool,
    rotation: &'static str,
    max_writes_per_day: Option<u32>,
    allow: &'a [&'static str],
    settings: &'a Fields,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    vars: BTreeMap<&'a Name, &'a str>,
    /// The sign's own topic for each variable whose topic uses vars.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    variables: BTreeMap<&'a Name, String>,
    brightness: Vec<String>,
    alerts: Vec<ResolvedAlert<'a>>,
    playlist: Playlist<'a>,
    fallback: Option<ResolvedEntry<'a>>,
    broker_lost: Option<ResolvedEntry<'a>>,
}

#[derive(Serialize)]
struct ResolvedAlert<'a> {
    #[serde(flatten)]
    entry: ResolvedEntry<'a>,
    latch: bool,
}

#[derive(Serialize)]
struct ResolvedEntry<'a> {
    name: &'a Name,
    text: String,
    priority: Priority,
    dwell: Option<String>,
    when: Option<String>,
    #[serde(rename = "if", skip_serializing_if = "Option::is_none")]
    condition: Option<&'a str>,
}

fn entry(entry: &Entry) -> ResolvedEntry<'_> {
    let message = &entry.message;
    ResolvedEntry {
        name: &entry.name,
        text: message.content.source_summary(),
        priority: message.priority,
        dwell: message.dwell.map(|dwell| humantime::format_duration(dwell).to_string()),
        when: (!message.when.is_always()).then(|| message.when.to_string()),
        condition: message.condition.as_ref().map(|condition| condition.source()),
    }
}

fn sign(sign: &InventorySign) -> ResolvedSign<'_> {
    let (config, protocol) = (&sign.config, &sign.family.protocol);
    ResolvedSign {
        id: &config.id,
        protocol: &protocol.name,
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
        vars: config.inventory_content.vars.given().collect(),
        variables: sign.variable_copies().map(|(name, _, copy)| (name, copy.describe_source())).collect(),
        brightness: config
            .inventory_content
            .brightness
            .entries()
            .iter()
            .map(
                |(level, when)| {
                    if when.is_always() { format!("{}%", level.0) } else { format!("{}%, {when}", level.0) }
                },
            )
            .collect(),
        alerts: (config.inventory_content.alerts.iter())
            .map(|alert| ResolvedAlert { entry: entry(&alert.entry), latch: alert.latch })
            .collect(),
        playlist: Playlist(&config.inventory_content.playlist),
        fallback: config.inventory_content.fallback.as_ref().map(entry),
        broker_lost: config.inventory_content.broker_lost.as_ref().map(|(_, lost)| entry(lost)),
    }
}

fn describe_calendar(fleet: &Fleet, name: &str, calendar: &Calendar) -> String {
    match fleet.calendar_topics.get(name).cloned().or(fleet.calendar_feeds.get(name).map(ToString::to_string)) {
        Some(source) => format!("from {source}"),
        None => output::count(calendar.event_count(), "event"),
    }
}

fn resolve(fleet: &Fleet) -> Resolved<'_> {
    Resolved {
        broker: fleet.mqtt.broker.to_string(),
        embedded_broker: matches!(fleet.mqtt.broker, Broker::Embedded(_)),
        base_topic: &fleet.mqtt.base_topic,
        http: fleet.http.enabled.then(|| format!("{}://{}", fleet.http.scheme(), fleet.http.listen)),
        variables: fleet.declared_variables.iter().map(|(name, variable)| (name, variable.describe_source())).collect(),
        calendars: fleet.calendars().map(|(name, calendar)| (name, describe_calendar(fleet, name, calendar))).collect(),
        playlists: fleet.playlists.iter().map(|(name, entries)| (name, Playlist(entries))).collect(),
        signs: Signs(fleet),
        warnings: Warnings { fleet, wear: wear_warnings(fleet.signs.iter(), &fleet.fallback_values()) },
    }
}

impl Display for ResolvedEntry<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        write!(out, "{}: \"{}\"", self.name, output::printable(&self.text))?;
        if self.priority != Priority::default() {
            write!(out, ", priority {}", self.priority.0)?;
        }
        if let Some(dwell) = &self.dwell {
            write!(out, ", for {dwell}")?;
        }
        if let Some(when) = &self.when {
            write!(out, ", {when}")?;
        }
        if let Some(condition) = self.condition {
            write!(out, ", if {}", output::printable(condition))?;
        }
        Ok(())
    }
}

/// Remembers under which name each long shared list was printed.
#[derive(Default)]
struct PrintedLists(HashMap<*const (), String>);

impl PrintedLists {
    /// Returns where `list` was printed before. If it was not, the caller prints it now, under `owner`.
    fn earlier<T>(&mut self, list: &[T], owner: String) -> Option<&String> {
        if list.len() <= LONGEST_REPEATED {
            return None;
        }
        let first = self.0.entry(list.as_ptr().cast()).or_insert_with(|| owner.clone());
        Some(&*first).filter(|first| **first != owner)
    }
}

impl Playlist<'_> {
    fn write(&self, out: &mut Formatter, owner: String, printed: &mut PrintedLists) -> fmt::Result {
        if let Some(first) = printed.earlier(self.0, owner) {
            return writeln!(out, "  the {} entries of {first}", self.0.len());
        }
        for own in self.0 {
            writeln!(out, "  {}", entry(own))?;
        }
        Ok(())
    }
}

impl ResolvedSign<'_> {
    fn write(&self, out: &mut Formatter, printed: &mut PrintedLists) -> fmt::Result {
        write!(out, "\nsign {}: {} on {}", self.id, self.protocol, self.port)?;
        if let Some(serial) = &self.serial {
            write!(out, " at {serial}")?;
        }
        if let Some(address) = self.address {
            write!(out, ", address {address}")?;
        }
        if let Some(agent) = self.agent {
            write!(out, ", agent {agent}")?;
        }
        let evidence = if self.replies { "replies" } else { "no replies" };
        write!(out, "\n  {evidence}, rotation {}, {}, groups all", self.rotation, self.timezone)?;
        for group in self.groups {
            write!(out, " {group}")?;
        }
        writeln!(out)?;
        for (name, text) in &self.vars {
            writeln!(out, "  var {name}: \"{}\"", output::printable(text))?;
        }
        for (name, topic) in &self.variables {
            writeln!(out, "  variable {name}: from {topic}")?;
        }
        for level in &self.brightness {
            writeln!(out, "  brightness {level}")?;
        }
        for ResolvedAlert { entry, latch } in &self.alerts {
            writeln!(out, "  alert {entry}{}", if *latch { ", latched until dismissed" } else { "" })?;
        }
        self.playlist.write(out, format!("sign {}", self.id), printed)?;
        for entry in self.fallback.iter().chain(&self.broker_lost) {
            writeln!(out, "  {entry}")?;
        }
        Ok(())
    }
}

impl Warnings<'_> {
    /// Returns how many warnings there are.
    fn write(&self, out: &mut Formatter) -> Result<usize, fmt::Error> {
        let mut printed = PrintedLists::default();
        let mut total = self.wear.len() + self.fleet.warnings.len();
        for warning in &self.fleet.warnings {
            writeln!(out, "warning: {}", output::printable(warning))?;
        }
        for sign in &self.fleet.signs {
            let id = &sign.config.id;
            for list in &sign.content_check.warning_lists {
                total += list.len();
                if let Some(first) = printed.earlier(list, id.to_string()) {
                    writeln!(out, "warning: {id}: the same {} warnings as {first}", list.len())?;
                    continue;
                }
                for warning in list.iter() {
                    writeln!(out, "warning: {id}: {}", output::printable(warning))?;
                }
            }
            if let Some(warning) = self.wear.get(id) {
                writeln!(out, "warning: {id}: {}", output::printable(warning))?;
            }
        }
        Ok(total)
    }
}

impl Display for Resolved<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let embedded = if self.embedded_broker { " (embedded)" } else { "" };
        writeln!(out, "broker: {}{embedded}, topics under {}/", self.broker, self.base_topic)?;
        writeln!(out, "console: {}", self.http.as_deref().unwrap_or("off"))?;
        for (name, topic) in &self.variables {
            writeln!(out, "variable {name}: from {topic}")?;
        }
        for (name, description) in &self.calendars {
            writeln!(out, "calendar {name}: {description}")?;
        }
        let mut printed = PrintedLists::default();
        for (name, playlist) in &self.playlists {
            writeln!(out, "\nplaylist {name}")?;
            playlist.write(out, format!("playlist {name}"), &mut printed)?;
        }
        let signs = &self.signs.0.signs;
        for own in signs {
            sign(own).write(out, &mut printed)?;
        }
        writeln!(out)?;
        let warnings = self.warnings.write(out)?;
        write!(out, "ok: {}, {}", output::count(signs.len(), "sign"), output::count(warnings, "warning"))
    }
}

pub fn run(options: &Options) -> Outcome {
    let fleet = Document::read(&options.fleet.path).and_then(|document| document.resolve_local_or_remote());
    let mut fleet = fleet.map_err(|error| error.to_string())?;
    if options.hash {
        return output::print(&fleet.hash);
    }
    fleet.warnings.extend(fleet.ended_calendar_warnings(chrono::Utc::now()));
    fleet.warnings.extend(fleet.notify_warnings());
    fleet.warnings.extend(unreadable_tls_files(&fleet.mqtt, &fleet.http));
    let resolved = resolve(&fleet);
    if options.json { output::print_json(&resolved) } else { output::print(resolved) }
}
