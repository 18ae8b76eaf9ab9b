//! `standing` in `/api/wall`: the alerts and scenes that are in force, for the banner on every page.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::Caller;
use crate::content::Name;
use crate::contract::{Raised, RequestKind, RequestTopic, Source, Stamp, StoredMessage, Target};
use crate::fleet::{Availability, Recipient, SignSummary};

const MOST_LISTED: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum StandingKind {
    Alert,
    Scene,
}

/// One request that is part of an alert or a scene.
pub struct StandingPart {
    pub kind: StandingKind,
    pub name: Name,
    pub title: Option<String>,
    pub signs: Vec<Recipient>,
    pub end: Option<Stamp>,
    /// An empty body posted there ends it.
    pub path: String,
    pub may_end: bool,
    /// The name of the alert that it puts on its signs, if it does.
    pub alert: Option<Name>,
}

#[derive(Serialize)]
pub struct Standing {
    kind: StandingKind,
    name: Name,
    title: String,
    signs: usize,
    end: Option<Stamp>,
    may_end: bool,
    paths: BTreeSet<String>,
}

/// `of_campaigns` is what a hub knows. The signs' states add what has come some other way, and on a box they are all.
pub fn list(
    of_campaigns: Vec<StandingPart>,
    signs: &[Arc<SignSummary>],
    caller: &Caller,
    is_hub: bool,
    now: DateTime<Utc>,
) -> Vec<Standing> {
    let known: HashSet<(&Name, &Recipient)> = (of_campaigns.iter())
        .filter_map(|part| Some((part.alert.as_ref()?, &part.signs)))
        .flat_map(|(alert, signs)| signs.iter().map(move |sign| (alert, sign)))
        .collect();
    let mut reported = Vec::new();
    // The state of an absent box may list what has been ended since.
    for sign in signs.iter().filter(|sign| sign.availability != Availability::Unknown) {
        for message in sign.fields().into_iter().flat_map(|state| &state.messages) {
            let is_wanted = if message.scene.is_some() { !is_hub } else { message.source == Source::Alert };
            let is_in_force = message.due && message.expires_at.is_none_or(|end| end.instant() > now);
            if is_wanted
                && is_in_force
                && (message.raised.is_some() || !known.contains(&(&message.name, &sign.recipient())))
            {
                reported.push(part_of(message, sign, caller));
            }
        }
    }
    let mut by_name: BTreeMap<(StandingKind, &Name), Vec<&StandingPart>> = BTreeMap::new();
    for part in of_campaigns.iter().chain(&reported) {
        by_name.entry((part.kind, &part.name)).or_default().push(part);
    }
    by_name.into_iter().take(MOST_LISTED).map(|((kind, name), parts)| join(kind, name, &parts)).collect()
}

fn part_of(message: &StoredMessage, sign: &SignSummary, caller: &Caller) -> StandingPart {
    let kind = if message.source == Source::Alert { RequestKind::Alert } else { RequestKind::Message };
    let own_group = message.group.as_ref().filter(|group| caller.may_address_group(group) && sign.is_in_group(group));
    let target = own_group.map_or(Target::Sign(sign.id.to_string()), |group| Target::Group(group.to_string()));
    let on_display = sign.showing().filter(|showing| showing.source == Source::Alert && showing.name == message.name);
    let may_end = match message.raised {
        Some(Raised::Holds) => false,
        Some(Raised::Latched) => caller.check_request(kind, None).is_ok(),
        None => caller.may_remove(kind, message.author.as_ref()),
    };
    let (standing_kind, name, title) = match &message.scene {
        Some(scene) => (StandingKind::Scene, &scene.name, Some(scene.title.clone())),
        None => (StandingKind::Alert, &message.name, on_display.map(|showing| format!("{:.255}", showing.text))),
    };
    StandingPart {
        kind: standing_kind,
        name: name.clone(),
        title,
        signs: vec![sign.recipient()],
        end: message.expires_at,
        path: RequestTopic { target, kind, name: Some(&message.name) }.to_string(),
        may_end,
        alert: None,
    }
}

fn join(kind: StandingKind, name: &Name, parts: &[&StandingPart]) -> Standing {
    let ends: Option<Vec<Stamp>> = parts.iter().map(|part| part.end).collect();
    Standing {
        kind,
        name: name.clone(),
        title: parts.iter().find_map(|part| part.title.clone()).unwrap_or_else(|| name.to_string()),
        signs: parts.iter().flat_map(|part| &part.signs).collect::<HashSet<_>>().len(),
        end: ends.and_then(|ends| ends.into_iter().max()),
        may_end: parts.iter().all(|part| part.may_end),
        paths: parts.iter().map(|part| part.path.clone()).collect(),
    }
}
