//! Checks that each sign can hold its content. Signs that are alike share one check and its warnings.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::budget::MemoryBudget;
use crate::content::{Locale, Message, Name, Values};
use crate::input::{Fields, Invalid, Reason};
use crate::line::{ContentCheck, SignConfig, check_inventory_content};
use crate::protocol::{Rotation, Setup};
use crate::schedule::{Entry, InventoryAlert, InventoryContent};

/// The most entries that are rendered for one inventory, which bounds the time that it takes to load.
const MAX_ENTRIES_CHECKED: usize = 1_000_000;

/// What the checks of one sign's content found.
#[derive(Debug, Default)]
pub struct ContentFindings {
    /// Some entry may write to memory that wears.
    pub wears: bool,
    /// The warnings for each part of the content. Signs that are alike share these lists.
    pub warning_lists: Vec<Arc<[String]>>,
}

impl ContentFindings {
    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        self.warning_lists.iter().flat_map(|list| list.iter())
    }
}

/// Everything that the result of a check depends on. Shared content is known by its address.
#[derive(PartialEq, Eq, Hash)]
struct CheckKey {
    protocol: Arc<str>,
    replies: bool,
    rotation: &'static str,
    max_writes_per_day: Option<u32>,
    settings: Fields,
    has_location: bool,
    locale: Locale,
    dims: bool,
    content: ContentIdentity,
    /// The text of each var that the content uses.
    vars: Vec<Option<String>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ContentIdentity {
    alerts: Option<*const InventoryAlert>,
    playlist: Option<*const Entry>,
    fallback: Option<*const Message>,
    broker_lost: Option<*const Message>,
}

impl CheckKey {
    fn new(config: &SignConfig, content: &InventoryContent, names: &BTreeSet<Name>) -> Self {
        // Within one inventory, a protocol's name stands for its profile.
        let Setup { address: _, profile: _, replies, rotation, max_writes_per_day, settings } = &config.setup;
        Self {
            protocol: config.protocol.name.clone(),
            replies: *replies,
            rotation: rotation.label(),
            max_writes_per_day: *max_writes_per_day,
            settings: settings.clone(),
            locale: content.locale,
            has_location: content.location.is_some(),
            dims: content.brightness.dims(),
            content: ContentIdentity::of(content),
            vars: names.iter().map(|name| content.vars.text(name).map(str::to_owned)).collect(),
        }
    }
}

impl ContentIdentity {
    fn of(content: &InventoryContent) -> Self {
        Self {
            alerts: content.alerts.first().map(std::ptr::from_ref),
            playlist: content.playlist.first().map(std::ptr::from_ref),
            fallback: content.fallback.as_ref().map(|entry| Arc::as_ptr(&entry.message)),
            broker_lost: content.broker_lost.as_ref().map(|(_, entry)| Arc::as_ptr(&entry.message)),
        }
    }
}

/// The error, and the entry at fault if it is one entry's.
pub(super) type CheckError = (Option<Box<Entry>>, Invalid);

#[derive(Clone)]
struct PartFindings {
    wears: bool,
    warnings: Arc<[String]>,
}

#[derive(Default)]
pub(super) struct ContentChecker {
    known: HashMap<CheckKey, PartFindings>,
    names_used: HashMap<ContentIdentity, Arc<BTreeSet<Name>>>,
    entries_checked: usize,
}

impl ContentChecker {
    pub fn check(
        &mut self,
        config: &SignConfig,
        values: &Values,
        budget: &mut MemoryBudget,
    ) -> Result<ContentFindings, CheckError> {
        // A protocol may refuse an address, which the shared checks do not look at.
        (config.protocol.build)(&config.setup).map_err(|error| (None, error))?;
        let mut findings = ContentFindings::default();
        for part in parts(config) {
            let found = self.check_part(config, part, values, budget)?;
            findings.wears |= found.wears;
            if !found.warnings.is_empty() {
                findings.warning_lists.push(found.warnings);
            }
        }
        Ok(findings)
    }

    /// The variables and vars that this content uses.
    pub fn names_used(&mut self, content: &InventoryContent) -> Arc<BTreeSet<Name>> {
        let names = content.entries().flat_map(|entry| entry.message.names_used().chain(entry.message.when.vars()));
        let collect = || Arc::new(names.cloned().collect());
        self.names_used.entry(ContentIdentity::of(content)).or_insert_with(collect).clone()
    }

    fn check_part(
        &mut self,
        config: &SignConfig,
        part: InventoryContent,
        values: &Values,
        budget: &mut MemoryBudget,
    ) -> Result<PartFindings, CheckError> {
        let mut vars_used = BTreeSet::clone(&self.names_used(&part));
        vars_used.extend(values.vars_of_calendars().cloned());
        vars_used.retain(|name| values.is_var(name));
        let key = CheckKey::new(config, &part, &vars_used);
        if let Some(found) = self.known.get(&key) {
            return Ok(found.clone());
        }
        self.entries_checked += part.playlist.len() + part.alerts.len();
        if self.entries_checked > MAX_ENTRIES_CHECKED {
            let cause = "there are over 1,000,000 entries to check, since signs with long playlists differ in \
                         their settings or vars; make them alike, or give each agent a file with its own signs";
            return Err((None, Reason::TooMany.because(cause)));
        }
        let ContentCheck { warnings, wears } =
            check_inventory_content(&SignConfig { inventory_content: part, ..config.clone() }, values)?;
        let warning_bytes: usize = warnings.iter().map(|warning| warning.capacity() + 2 * size_of::<String>()).sum();
        let var_bytes: usize = key.vars.iter().flatten().map(|text| text.len() + 2 * size_of::<String>()).sum();
        budget
            .spend(warning_bytes + var_bytes + 2 * size_of::<(CheckKey, PartFindings)>())
            .map_err(|error| (None, error))?;
        let found = PartFindings { wears, warnings: warnings.into() };
        self.known.insert(key, found.clone());
        Ok(found)
    }
}

/// Splits the lists from the single messages, so that signs with their own fallbacks still share their checks.
/// A sign that keeps the schedule itself must hold everything at once, so its content stays whole.
fn parts(config: &SignConfig) -> Vec<InventoryContent> {
    let whole = &config.inventory_content;
    if config.setup.rotation == Rotation::Sign {
        return vec![whole.clone()];
    }
    let lists = InventoryContent { fallback: None, broker_lost: None, brightness: Default::default(), ..whole.clone() };
    vec![
        InventoryContent { playlist: Arc::default(), ..lists.clone() },
        InventoryContent { alerts: Arc::default(), ..lists },
        InventoryContent { alerts: Arc::default(), playlist: Arc::default(), ..whole.clone() },
    ]
}
