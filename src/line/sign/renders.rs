//! Each entry in the sign's own codes, rendered once per version.

use std::collections::{BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::content::{Content, Values};
use crate::input::Invalid;
use crate::line::SignConfig;
use crate::protocol::{AnyBody, Driver, Item, ItemKey, Plan, Program, Rendered, Rotation, Wanted};
use crate::schedule::{Entry, Schedule, Source};

const DEFAULT_DWELL: Duration = Duration::from_secs(8);

pub struct Render {
    pub entry: Entry,
    /// Changes with the content, its variables' values included.
    pub version: u64,
    pub text: Arc<str>,
    result: Result<Rendered<AnyBody>, Invalid>,
    outdated: bool,
    /// A request brought this version, and it has not been on display yet.
    fresh: bool,
    /// The version that was last on display.
    shown: Option<u64>,
}

pub fn render(driver: &dyn Driver, entry: &Entry, values: &Values) -> Render {
    let content = entry.message.content.with_values(values);
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    Render {
        entry: entry.clone(),
        version: hasher.finish(),
        text: content.summary().into(),
        result: driver.render(&content, entry.source == Source::Alert),
        outdated: false,
        fresh: false,
        shown: None,
    }
}

impl Render {
    pub fn warnings(&self) -> Result<Vec<String>, Invalid> {
        self.result.as_ref().map(|rendered| rendered.warnings.clone()).map_err(Invalid::clone)
    }

    /// A request brought it, and it has yet to be on display. A variable's new value does not count.
    pub fn is_awaited(&self) -> bool {
        self.fresh || self.shown.is_none()
    }

    fn item(&self) -> Result<Item<AnyBody>, Invalid> {
        let rendered = self.result.as_ref().map_err(|invalid| invalid.clone().within(&self.entry.name))?;
        let dwell = self.entry.message.dwell;
        Ok(Item {
            key: self.entry.key.clone(),
            body: rendered.body.clone(),
            dwell: dwell.unwrap_or(rendered.pass.max(DEFAULT_DWELL)),
            exact_dwell: dwell.is_some(),
            fresh: self.fresh,
        })
    }
}

#[derive(Default)]
pub struct Renders(HashMap<ItemKey, Render>);

impl Renders {
    pub fn get(&self, key: &str) -> Option<&Render> {
        self.0.get(key)
    }

    pub fn is_usable(&self, entry: &Entry) -> bool {
        self.get(&entry.key).is_some_and(|render| render.result.is_ok())
    }

    pub fn insert_fresh(&mut self, mut render: Render) {
        render.shown = self.get(&render.entry.key).and_then(|old| old.shown);
        render.fresh = render.shown != Some(render.version);
        self.0.insert(render.entry.key.clone(), render);
    }

    /// Returns whether any matched.
    pub fn outdate(&mut self, matches: impl Fn(&Content) -> bool) -> bool {
        let affected = self.0.values_mut().filter(|render| matches(&render.entry.message.content));
        affected.map(|render| render.outdated = true).count() > 0
    }

    /// Renders what is new or outdated and drops what has gone. Returns what the sign cannot hold.
    pub fn update(&mut self, schedule: &Schedule, driver: &dyn Driver, values: &Values) -> Vec<Invalid> {
        let mut failures = Vec::new();
        let blank = Entry::blank();
        let mut count = 0;
        for entry in schedule.entries().chain([&blank]) {
            count += 1;
            let old = self.get(&entry.key);
            if old.is_some_and(|old| !old.outdated && Arc::ptr_eq(&old.entry.message, &entry.message)) {
                continue;
            }
            let (fresh, shown) = old.map_or((false, None), |old| (old.fresh, old.shown));
            let render = Render { fresh, shown, ..render(driver, entry, values) };
            failures.extend(render.item().err());
            self.0.insert(entry.key.clone(), render);
        }
        if self.0.len() > count {
            self.0.retain(|key, _| schedule.entries().chain([&blank]).any(|entry| entry.key == *key));
        }
        failures
    }

    /// Returns whether this version is on display for the first time.
    pub fn mark_shown(&mut self, key: &str, version: u64) -> bool {
        let Some(render) = self.0.get_mut(key) else { return true };
        render.fresh &= render.version != version;
        render.shown.replace(version) != Some(version)
    }

    pub fn items(&self, entries: &[Entry]) -> Result<Vec<Item<AnyBody>>, Invalid> {
        entries.iter().filter_map(|entry| self.get(&entry.key)).map(Render::item).collect()
    }

    /// The week for a sign that keeps the schedule itself, or why it cannot.
    pub fn program(&self, schedule: &Schedule, driver: &dyn Driver) -> Result<Program<AnyBody>, Invalid> {
        let week = schedule.week()?;
        let program = Program { items: self.items(&week.entries)?, slots: week.slots };
        driver.check(&program).map(|()| program)
    }
}

/// What the inventory's own entries come to on a sign.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ContentCheck {
    pub warnings: Vec<String>,
    /// Some entry may write to memory that wears.
    pub wears: bool,
}

/// Checks that the sign can hold what the inventory gives it. An error comes with the entry at fault.
pub fn check_inventory_content(config: &SignConfig, values: &Values) -> Result<ContentCheck, (Option<Entry>, Invalid)> {
    let driver = (config.protocol.build)(&config.setup).map_err(|invalid| (None, invalid))?;
    let schedule = Schedule::new(config.inventory_content.clone());
    let mut renders = Renders::default();
    renders.update(&schedule, &*driver, values);
    let mut content_check = ContentCheck::default();
    for render in schedule.entries().filter_map(|entry| renders.get(&entry.key)) {
        let name = &render.entry.name;
        let rendered =
            render.result.as_ref().map_err(|invalid| (Some(render.entry.clone()), invalid.clone().within(name)))?;
        content_check.warnings.extend(rendered.warnings.iter().map(|warning| format!("{name}: {warning}")));
        content_check.wears |= rendered.wears;
    }
    if config.setup.rotation == Rotation::Sign {
        renders.program(&schedule, &*driver).map_err(|invalid| (None, invalid.within("`rotation: sign`")))?;
    }
    if content_check.wears {
        content_check.warnings.extend(rotation_warnings(&schedule, &renders, &*driver));
    }
    Ok(content_check)
}

/// What the planner has to say of entries that are due together and share the sign's pages.
fn rotation_warnings(schedule: &Schedule, renders: &Renders, driver: &dyn Driver) -> BTreeSet<String> {
    let rotations = schedule.rotations().into_iter().filter(|entries| entries.len() > 1);
    let warnings = rotations.filter_map(|entries| renders.items(&entries).ok()).flat_map(|items| {
        let (waiting, now) = (Vec::new(), Instant::now());
        match driver.plan(&Wanted { items, current: 0, urgent: false, waiting, program: None, now, local: None }) {
            Plan::Send(step) => step.warnings,
            Plan::Settled { .. } => Vec::new(),
        }
    });
    warnings.collect()
}
