//! The present state of everything that messages can follow: the variables, the calendars and a sign's vars.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::calendar::CalendarMatches;
use super::expression::ROW;
use super::variable::DEFAULT_FALLBACK;
use super::vars::is_built_in;
use super::{Abbreviations, Calendar, Name, OutdatedData, Reading, SignVars};
use crate::input::{Invalid, Reason, suggest};

/// A snapshot that every line shares. Cloning it copies a few pointers, however many variables there are.
#[derive(Clone, Debug, Default)]
pub struct Values {
    definitions: Arc<BTreeMap<Name, Definition>>,
    /// Kept apart from the names, so that an update copies only a row of pointers.
    readings: Arc<Vec<Option<Arc<Reading>>>>,
    calendars: Arc<BTreeMap<Name, Arc<Calendar>>>,
    /// Two snapshots with the same number have the same calendars.
    calendars_version: u64,
    pub(super) calendar_matches: CalendarMatches,
    /// The vars that any sign has.
    var_names: Arc<BTreeSet<Name>>,
    /// None in the snapshot that the signs share.
    sign: Option<Arc<SignVars>>,
    outdated: Arc<OutdatedData>,
    /// What `row` means, within a table.
    row: Option<minijinja::Value>,
    abbreviations: Abbreviations,
}

#[derive(Clone, Debug)]
struct Definition {
    /// Where its reading is in `Values::readings`.
    index: usize,
    fallback: String,
    /// It follows one sign's topic for another variable, and no message can name it.
    is_copy: bool,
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
            definitions.entry(name).or_insert(Definition { index, fallback, is_copy: false });
        }
        Self { readings: vec![None; definitions.len()].into(), definitions: definitions.into(), ..Self::default() }
    }

    /// Makes room for the readings of the signs' copies of variables.
    pub fn add_copies(&mut self, names: impl IntoIterator<Item = Name>) {
        let definitions = Arc::make_mut(&mut self.definitions);
        for name in names {
            let index = definitions.len();
            definitions.entry(name).or_insert(Definition { index, fallback: String::new(), is_copy: true });
        }
        Arc::make_mut(&mut self.readings).resize(definitions.len(), None);
    }

    pub fn declare_vars(&mut self, names: BTreeSet<Name>) {
        self.var_names = Arc::new(names);
    }

    /// The same snapshot as one sign sees it: with its vars, and with its own copy of a variable that has one.
    pub fn for_sign(&self, vars: &Arc<SignVars>) -> Self {
        Self { sign: Some(vars.clone()), ..self.clone() }
    }

    /// The same snapshot as a table's columns see it. There `row` is this, whatever else has that name.
    pub(super) fn with_row(&self, row: minijinja::Value) -> Self {
        Self { row: Some(row), ..self.clone() }
    }

    pub(super) fn row(&self) -> Option<&minijinja::Value> {
        self.row.as_ref()
    }

    pub fn abbreviations(&self) -> &Abbreviations {
        &self.abbreviations
    }

    pub fn set_abbreviations(&mut self, abbreviations: Abbreviations) {
        self.abbreviations = abbreviations;
    }

    /// Without the variables and the calendars, so that a var is found even if one of those has its name.
    pub(super) fn only_vars(&self) -> Self {
        Self { var_names: self.var_names.clone(), sign: self.sign.clone(), ..Self::default() }
    }

    /// The variables and the vars.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let variables = self.definitions.iter().filter(|(_, definition)| !definition.is_copy).map(|(name, _)| name);
        variables.chain(self.var_names.iter().filter(|name| !self.is_variable(name))).map(|name| &**name)
    }

    pub fn var_names(&self) -> &BTreeSet<Name> {
        &self.var_names
    }

    /// Whether a message may use this name.
    pub fn defines(&self, name: &str) -> bool {
        self.is_variable(name) || self.is_var(name)
    }

    /// The error for a name that it does not define.
    pub fn unknown_name(&self, name: &str) -> Invalid {
        let hint = suggest(name, self.names().chain(self.calendar_names()));
        Reason::UnknownName.because(match (self.var_names.is_empty(), self.definitions.is_empty()) {
            (true, _) => format!("`variables` in the inventory does not define {hint}"),
            (false, true) => format!("no sign's `vars` or sheet's columns define {hint}"),
            (false, false) => format!("neither `variables` nor any sign's `vars` define {hint}"),
        })
    }

    pub fn is_variable(&self, name: &str) -> bool {
        self.definitions.get(name).is_some_and(|definition| !definition.is_copy) || (self.row.is_some() && name == ROW)
    }

    /// A name that is a variable's too means the variable.
    pub fn is_var(&self, name: &str) -> bool {
        (self.var_names.contains(name) || is_built_in(name)) && !self.is_variable(name)
    }

    /// Whether it is a var of other signs, and not of this one.
    pub fn lacks_var(&self, name: &str) -> bool {
        self.is_var(name) && self.var_text(name).is_none()
    }

    pub fn var_text(&self, name: &str) -> Option<&str> {
        self.sign.as_ref()?.text(name)
    }

    /// Where the variable's reading is, which is this sign's copy's if it has one.
    fn index_of(&self, name: &str) -> Option<usize> {
        let copy = self.sign.as_ref().and_then(|sign| sign.copy_of(name));
        Some(self.definitions.get(copy.map_or(name, |copy| copy))?.index)
    }

    /// Returns the variable's reading, if it has a fresh one.
    pub fn reading(&self, name: &str) -> Option<&Reading> {
        self.shared_reading(name).map(Arc::as_ref)
    }

    pub(super) fn shared_reading(&self, name: &str) -> Option<&Arc<Reading>> {
        match self.index_of(name) {
            Some(index) => self.readings[index].as_ref(),
            None => self.sign.as_ref().filter(|_| self.is_var(name))?.reading(name),
        }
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
        let Some(index) = self.index_of(name).filter(|_| self.reading(name) != reading.as_ref()) else {
            return false;
        };
        Arc::make_mut(&mut self.readings)[index] = reading.map(Arc::new);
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

    pub fn outdated(&self) -> &OutdatedData {
        &self.outdated
    }

    /// Whether the variable has passed its `stale_after`. One whose source has said that there is no value has not.
    pub fn is_stale(&self, name: &str) -> bool {
        let copy = self.sign.as_ref().and_then(|sign| sign.copy_of(name));
        self.outdated.variables.contains_key(copy.map_or(name, |copy| copy))
    }

    /// Call this only to make a change, since every sign then looks at its state again.
    pub fn outdated_mut(&mut self) -> &mut OutdatedData {
        Arc::make_mut(&mut self.outdated)
    }

    pub fn outdated_differs(&self, other: &Self) -> bool {
        !Arc::ptr_eq(&self.outdated, &other.outdated)
    }

    /// Whether `other` is a clone of this snapshot, and neither has changed since.
    pub fn is_same_snapshot(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.readings, &other.readings)
            && Arc::ptr_eq(&self.calendars, &other.calendars)
            && !self.outdated_differs(other)
            && self.abbreviations == other.abbreviations
    }

    /// Whether the variable would show or evaluate differently in `other`.
    pub fn variable_differs(&self, other: &Self, name: &str) -> bool {
        let pointer = |values: &Self| values.reading(name).map(std::ptr::from_ref);
        (pointer(self) != pointer(other) && self.reading(name) != other.reading(name))
            || self.fallback(name) != other.fallback(name)
            || (self.outdated_differs(other) && self.is_stale(name) != other.is_stale(name))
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
