//! The present state of everything that messages can follow: the variables and the calendars.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::variable::DEFAULT_FALLBACK;
use super::{Calendar, Name, Reading};

/// A snapshot that every line shares. Cloning it copies a few pointers, however many variables there are.
#[derive(Clone, Debug, Default)]
pub struct Values {
    definitions: Arc<BTreeMap<Name, Definition>>,
    /// Kept apart from the names, so that an update copies only a row of pointers.
    readings: Arc<Vec<Option<Arc<Reading>>>>,
    calendars: Arc<BTreeMap<Name, Arc<Calendar>>>,
    /// Two snapshots with the same number have the same calendars.
    calendars_version: u64,
}

#[derive(Debug)]
struct Definition {
    /// Where its reading is in `Values::readings`.
    index: usize,
    fallback: String,
}

impl Values {
    pub fn new() -> Self {
        Self::default()
    }

    /// Defines variables that have no reading yet, from their names and fallbacks.
    pub fn with_fallbacks(fallbacks: impl IntoIterator<Item = (Name, String)>) -> Self {
        let mut definitions = BTreeMap::new();
        for (name, fallback) in fallbacks {
            let index = definitions.len();
            definitions.entry(name).or_insert(Definition { index, fallback });
        }
        Self { readings: vec![None; definitions.len()].into(), definitions: definitions.into(), ..Self::default() }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.definitions.keys().map(|name| &**name)
    }

    pub fn defines(&self, name: &str) -> bool {
        self.definitions.contains_key(name)
    }

    /// Returns the variable's reading, if it has a fresh one.
    pub fn reading(&self, name: &str) -> Option<&Reading> {
        self.shared_reading(name).map(Arc::as_ref)
    }

    pub(super) fn shared_reading(&self, name: &str) -> Option<&Arc<Reading>> {
        self.readings[self.definitions.get(name)?.index].as_ref()
    }

    pub fn fallback(&self, name: &str) -> &str {
        self.definitions.get(name).map_or(DEFAULT_FALLBACK, |definition| &definition.fallback)
    }

    /// Returns what `{{name}}` shows: the reading, or else the fallback.
    pub fn text(&self, name: &str) -> &str {
        self.reading(name).map_or_else(|| self.fallback(name), Reading::text)
    }

    /// Gives a variable its reading, or takes it away. Returns whether that changed anything.
    pub fn set(&mut self, name: &str, reading: Option<Reading>) -> bool {
        let Some(definition) = self.definitions.get(name).filter(|_| self.reading(name) != reading.as_ref()) else {
            return false;
        };
        Arc::make_mut(&mut self.readings)[definition.index] = reading.map(Arc::new);
        true
    }

    pub fn calendar_names(&self) -> impl Iterator<Item = &str> {
        self.calendars.keys().map(|name| &**name)
    }

    pub fn calendar(&self, name: &str) -> Option<&Arc<Calendar>> {
        self.calendars.get(name)
    }

    pub fn set_calendar(&mut self, name: Name, calendar: Arc<Calendar>) {
        Arc::make_mut(&mut self.calendars).insert(name, calendar);
        static LAST_VERSION: AtomicU64 = AtomicU64::new(0);
        self.calendars_version = LAST_VERSION.fetch_add(1, Ordering::Relaxed) + 1;
    }

    pub(super) fn calendars_version(&self) -> u64 {
        self.calendars_version
    }

    /// Whether `other` is a clone of this snapshot, and neither has changed since.
    pub fn is_same_snapshot(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.readings, &other.readings) && Arc::ptr_eq(&self.calendars, &other.calendars)
    }

    /// Whether the variable would show or evaluate differently in `other`.
    pub fn variable_differs(&self, other: &Self, name: &str) -> bool {
        let pointer = |values: &Self| values.reading(name).map(std::ptr::from_ref);
        (pointer(self) != pointer(other) && self.reading(name) != other.reading(name))
            || self.fallback(name) != other.fallback(name)
    }

    /// Whether any calendar may differ in `other`.
    pub fn calendars_differ(&self, other: &Self) -> bool {
        self.calendars_version != other.calendars_version
    }
}

/// Defines variables that already have these readings.
impl FromIterator<(Name, String)> for Values {
    fn from_iter<Pairs: IntoIterator<Item = (Name, String)>>(pairs: Pairs) -> Self {
        let pairs: Vec<(Name, String)> = pairs.into_iter().collect();
        let mut values = Self::with_fallbacks(pairs.iter().map(|(name, _)| (name.clone(), DEFAULT_FALLBACK.into())));
        for (name, text) in &pairs {
            values.set(name, Some(Reading::from_text(text)));
        }
        values
    }
}

impl<const COUNT: usize> From<[(Name, String); COUNT]> for Values {
    fn from(pairs: [(Name, String); COUNT]) -> Self {
        pairs.into_iter().collect()
    }
}
