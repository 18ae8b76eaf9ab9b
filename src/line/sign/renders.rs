//! Entries in the sign's own codes. Each is rendered when it is first needed, and again when it changes.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::target::Version;
use crate::content::{Content, Environment, Evaluated};
use crate::contract::Source;
use crate::input::{Invalid, Reason};
use crate::protocol::{AnyBody, Driver, Item, ItemKey, Program, Rendered};
use crate::schedule::{Entry, Schedule};

const DEFAULT_DWELL: Duration = Duration::from_secs(8);
/// A table's pages share its `dwell`, but each gets this long.
const SHORTEST_PAGE: Duration = Duration::from_secs(1);
/// With more renders than this, those that are not needed now are dropped.
const MAX_CACHED: usize = 64;
const LONGEST_RENDERED: usize = 512 * 1024;

pub struct Render {
    pub version: Version,
    /// An error if the sign cannot hold the entry.
    pub result: Result<Rendered<AnyBody>, Invalid>,
    /// More than one only for a table.
    page_count: u32,
    /// Expressions that are invalid or have failed, and values that were cut.
    pub text_warnings: Vec<String>,
    /// Why some rows of its table do not show, if so.
    pub left_out: Option<String>,
    /// When the passing of time may change its text.
    until: Option<DateTime<Utc>>,
}

impl Render {
    pub fn new(entry: &Entry, planner: &dyn Driver, environment: &Environment) -> Self {
        let Evaluated { content, warnings, until } = entry.message.content.evaluate(environment);
        let is_urgent = entry.source == Source::Alert;
        // Variables can make a text fifty times as long as its payload, which would take long only to be refused.
        if content.runs.iter().filter_map(|run| run.piece.text()).map(str::len).sum::<usize>() > LONGEST_RENDERED {
            let version = Version { entry: entry.clone(), hash: 0, text: "".into() };
            let cause = "with its variables the text is over 512 KiB, which no sign holds; shorten it";
            let result = Err(Reason::TooLong.because(cause));
            return Self { version, result, page_count: 1, text_warnings: warnings, left_out: None, until };
        }
        let pages = planner.lay_out(&content, is_urgent);
        let version = Version { entry: entry.clone(), hash: pages.fingerprint(), text: pages.text.as_str().into() };
        let result = planner.render_pages(&pages, is_urgent);
        Self {
            version,
            result,
            page_count: pages.all.len() as u32,
            text_warnings: warnings,
            left_out: pages.left_out,
            until,
        }
    }

    /// How long the text takes to scroll or page through once. Zero if it fits.
    pub fn pass(&self) -> Duration {
        match self.version.entry.message.dwell {
            Some(dwell) if self.page_count > 1 => dwell.max(SHORTEST_PAGE * self.page_count),
            _ => self.result.as_ref().map_or(Duration::ZERO, |rendered| rendered.pass),
        }
    }

    /// Its time per turn, within the limit of the editor who sent it.
    fn dwell(&self) -> Duration {
        let limit = self.version.entry.terms.as_ref().and_then(|terms| terms.max_dwell);
        self.wanted_dwell().min(limit.unwrap_or(Duration::MAX))
    }

    /// A table, or a message that counts its passes, gets at least one pass in each turn.
    fn wanted_dwell(&self) -> Duration {
        let message = &self.version.entry.message;
        match message.dwell {
            _ if self.page_count > 1 => self.pass(),
            Some(dwell) if message.plays.is_none() => dwell,
            dwell => dwell.unwrap_or(DEFAULT_DWELL).max(self.pass()),
        }
    }

    /// How long one of its `plays` takes: a pass, or a turn if the text fits.
    pub fn play_length(&self) -> Duration {
        if self.pass().is_zero() { self.dwell() } else { self.pass() }
    }

    /// Its error names the entry.
    pub fn rendered(&self) -> Result<&Rendered<AnyBody>, Invalid> {
        self.result.as_ref().map_err(|invalid| invalid.clone().within(&self.version.entry.name))
    }
}

#[derive(Default)]
pub struct Renders {
    cache: HashMap<ItemKey, Render>,
    /// The hash of the version of each entry that was last on display.
    shown: HashMap<ItemKey, u64>,
    /// The entries for which a request has brought a version that has not been on display yet.
    fresh: HashSet<ItemKey>,
}

impl Renders {
    /// None if the entry has not been rendered since it last changed.
    pub fn get(&self, entry: &Entry) -> Option<&Render> {
        self.cache.get(&entry.key).filter(|render| Arc::ptr_eq(&render.version.entry.message, &entry.message))
    }

    pub fn is_known_to_fail(&self, entry: &Entry) -> bool {
        self.get(entry).is_some_and(|render| render.result.is_err())
    }

    /// Adds the render of a message that a request has just brought.
    pub fn insert_fresh(&mut self, render: Render) {
        let key = render.version.entry.key.clone();
        if self.shown.get(&key) == Some(&render.version.hash) {
            self.fresh.remove(&key);
        } else {
            self.fresh.insert(key.clone());
        }
        self.cache.insert(key, render);
    }

    /// Has the entry rendered again, and treated as one that a request has just brought.
    pub fn renew(&mut self, key: &ItemKey) {
        self.remove(key);
        self.fresh.insert(key.clone());
    }

    /// Renders those of `entries` that need it. Returns why the sign cannot hold some of those.
    pub fn prepare(&mut self, entries: &[Entry], planner: &dyn Driver, environment: &Environment) -> Vec<Invalid> {
        let mut failures = Vec::new();
        for entry in entries {
            if self.get(entry).is_none() {
                let render = Render::new(entry, planner, environment);
                failures.extend(render.rendered().err());
                self.cache.insert(entry.key.clone(), render);
            }
        }
        failures
    }

    /// Bounds the cache. A failure stays, since it is what keeps its entry out of the rotation.
    pub fn trim(&mut self, needed: &[Entry]) {
        if self.cache.len() > MAX_CACHED.max(needed.len()) {
            let needed: HashSet<&ItemKey> = needed.iter().map(|entry| &entry.key).collect();
            self.cache.retain(|key, render| render.result.is_err() || needed.contains(key));
        }
    }

    /// Drops the renders whose content matches, so that they are made again. Returns whether there were any.
    pub fn outdate(&mut self, matches: impl Fn(&Content) -> bool) -> bool {
        self.cache.extract_if(|_, render| matches(&render.version.entry.message.content)).count() > 0
    }

    /// Drops the renders whose text may have changed by `now`.
    pub fn outdate_by(&mut self, now: DateTime<Utc>) {
        self.cache.retain(|_, render| render.until.is_none_or(|until| now < until));
    }

    /// When the text of some render may next change.
    pub fn deadline(&self) -> Option<DateTime<Utc>> {
        self.cache.values().filter_map(|render| render.until).min()
    }

    /// Forgets an entry that has left the schedule.
    pub fn remove(&mut self, key: &ItemKey) {
        self.cache.remove(key);
        self.shown.remove(key);
        self.fresh.remove(key);
    }

    /// Forgets every entry that the schedule no longer has.
    pub fn keep_only(&mut self, schedule: &Schedule) {
        let blank = Entry::blank();
        let keys: HashSet<&ItemKey> = schedule.entries().chain([&blank]).map(|entry| &entry.key).collect();
        self.cache.retain(|key, _| keys.contains(key));
        self.shown.retain(|key, _| keys.contains(key));
        self.fresh.retain(|key| keys.contains(key));
    }

    /// Whether the entry has yet to be on display since a request brought it. A variable's new value does not count.
    pub fn is_awaited(&self, key: &ItemKey) -> bool {
        self.fresh.contains(key) || !self.shown.contains_key(key)
    }

    /// Returns whether this version is on display for the first time.
    pub fn mark_shown(&mut self, version: &Version) -> bool {
        let key = &version.entry.key;
        // An entry that was removed while its frames were on the wire must leave nothing behind.
        let Some(latest) = self.cache.get(key) else { return self.shown.get(key) != Some(&version.hash) };
        if latest.version.hash == version.hash {
            self.fresh.remove(key);
        }
        self.shown.insert(key.clone(), version.hash) != Some(version.hash)
    }

    /// The entries as a planner takes them. They must have been prepared.
    pub fn items(&self, entries: &[Entry]) -> Result<Vec<Item<AnyBody>>, Invalid> {
        let item = |render: &Render| {
            let (entry, rendered) = (&render.version.entry, render.rendered()?);
            Ok(Item {
                key: entry.key.clone(),
                body: rendered.body.clone(),
                dwell: render.dwell(),
                exact_dwell: entry.message.dwell.is_some() || render.dwell() < render.wanted_dwell(),
                fresh: self.fresh.contains(&entry.key),
            })
        };
        entries.iter().filter_map(|entry| self.get(entry)).map(item).collect()
    }

    /// The week for a sign that keeps the schedule itself, or why it cannot.
    pub fn program(
        &mut self,
        schedule: &Schedule,
        planner: &dyn Driver,
        environment: &Environment,
    ) -> Result<Program<AnyBody>, Invalid> {
        let week = schedule.week()?;
        self.prepare(&week.entries, planner, environment);
        let program = Program { items: self.items(&week.entries)?, slots: week.slots };
        planner.check(&program).map(|()| program)
    }
}
