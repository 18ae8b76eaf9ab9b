//! What the rows of the sign's message table hold, and which row a new message gets.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::message::{Memory, Multi, Row};
use super::objects;
use super::render::Body;
use super::snmp::Answers;
use crate::protocol::{ItemKey, Wanted};

/// Of each kind of memory. No rotation is given to a planner with more messages.
const MOST_ROWS_USED: u16 = 128;
const MOST_CHANGING_KEYS: usize = 1024;

/// What a row is used for.
#[derive(Clone, Debug, PartialEq)]
pub enum Tenant {
    Item(ItemKey),
    /// The message that the sign shows by itself when the agent falls silent.
    Standby,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Held {
    Valid(Multi, Tenant),
    /// The sign has refused to validate it, for this reason.
    Invalid(Multi, Tenant, String),
    /// The agent once wrote a message with this CRC, and reads the row back before it relies on that.
    Remembered(u16),
}

/// What it costs to overwrite a row, cheapest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    /// Nobody wants its text any more. Reusing it keeps the number of rows small, since their memory is shared.
    Outdated,
    Unused,
    /// Nobody wants its text any more, but not every sign lets the row on its face be changed.
    OnFace,
    Waiting,
    /// It is in the rotation, and its turn comes after this many others.
    Due(Reverse<usize>),
    Standby,
}

#[derive(Default)]
pub struct Rows {
    volatile_count: u16,
    changeable_count: u16,
    held: BTreeMap<Row, Held>,
    /// The messages whose text has changed before. They stay out of memory that wears.
    changing: BTreeSet<ItemKey>,
    /// The rotation has needed the standby message's row since the latest survey.
    is_standby_crowded_out: bool,
}

impl Held {
    fn is_for(&self, multi: &Multi) -> bool {
        match self {
            Self::Valid(own, _) | Self::Invalid(own, ..) => own == multi,
            Self::Remembered(crc) => *crc == multi.crc,
        }
    }

    fn tenant(&self) -> Option<&Tenant> {
        match self {
            Self::Valid(_, tenant) | Self::Invalid(_, tenant, _) => Some(tenant),
            Self::Remembered(_) => None,
        }
    }
}

impl Rows {
    /// A sign that names neither number is taken to have one changeable row. What it has refused gets another try.
    pub fn take_survey(&mut self, answers: &Answers) {
        let [volatile, changeable] = [objects::VOLATILE_ROWS, objects::CHANGEABLE_ROWS]
            .map(|object| answers.number::<u32>(&object).map(|count| count.min(MOST_ROWS_USED.into()) as u16));
        self.volatile_count = volatile.unwrap_or(0);
        self.changeable_count = changeable.unwrap_or(u16::from(self.volatile_count == 0));
        let existing: BTreeSet<Row> = self.all(Memory::Volatile).chain(self.all(Memory::Changeable)).collect();
        self.held.retain(|row, held| existing.contains(row) && !matches!(held, Held::Invalid(..)));
        self.is_standby_crowded_out = false;
        // Read the standby row back. The agent does not activate it, so would not notice that it has been overwritten.
        for held in self.held.values_mut() {
            if let Held::Valid(multi, Tenant::Standby) = held {
                *held = Held::Remembered(multi.crc);
            }
        }
    }

    fn all(&self, memory: Memory) -> impl DoubleEndedIterator<Item = Row> + use<> {
        let count = if memory == Memory::Volatile { self.volatile_count } else { self.changeable_count };
        (1..=count).map(move |number| Row { memory, number })
    }

    pub fn has_only_changeable(&self) -> bool {
        self.volatile_count == 0 && self.changeable_count > 0
    }

    pub fn find(&self, multi: &Multi) -> Option<(Row, &Held)> {
        self.held.iter().find(|(_, held)| held.is_for(multi)).map(|(row, held)| (*row, held))
    }

    /// What the row holds, if that is this message.
    pub fn holding(&self, row: Row, multi: &Multi) -> Option<&Held> {
        self.held.get(&row).filter(|held| held.is_for(multi))
    }

    /// None if that would leave the rotation without a row.
    pub fn standby_row(&self) -> Option<Row> {
        let memory = if self.volatile_count > 1 { Memory::Volatile } else { Memory::Changeable };
        let has_room = self.volatile_count + self.changeable_count > 1 && !self.is_standby_crowded_out;
        self.all(memory).next_back().filter(|_| has_room)
    }

    /// The row for the current item, which no row holds. None if the sign has no rows.
    pub fn choose(&self, wanted: &Wanted<Body>, on_face: Option<Row>) -> Option<Row> {
        let cheapest = |memory| self.all(memory).map(|row| (self.cost(row, wanted, on_face), row)).min();
        let is_steady = !wanted.urgent && !self.is_changing(&wanted.current_item().key);
        match (cheapest(Memory::Volatile), cheapest(Memory::Changeable)) {
            // One write that wears is better than two messages taking a row from each other at every turn.
            (Some((Cost::Due(_), _)), Some((cost, row))) if is_steady && cost <= Cost::Waiting => Some(row),
            // Giving up the standby message is better than a write that wears at every turn.
            (None, Some((Cost::Due(_), row))) if !wanted.urgent => self.row_with_standby().or(Some(row)),
            (Some((_, row)), _) | (None, Some((_, row))) => Some(row),
            (None, None) => None,
        }
    }

    fn row_with_standby(&self) -> Option<Row> {
        self.held.iter().find(|(_, held)| held.tenant() == Some(&Tenant::Standby)).map(|(row, _)| *row)
    }

    fn is_changing(&self, key: &ItemKey) -> bool {
        self.changing.contains(key) || self.held.values().any(|held| held.tenant() == Some(&Tenant::Item(key.clone())))
    }

    fn cost(&self, row: Row, wanted: &Wanted<Body>, on_face: Option<Row>) -> Cost {
        let Some(held) = self.held.get(&row) else {
            return if on_face == Some(row) { Cost::OnFace } else { Cost::Unused };
        };
        let count = wanted.items.len();
        // A table's later pages have its key and then a space.
        let is_waiting = |key: &ItemKey| wanted.waiting.iter().any(|other| key.split(' ').next() == Some(other));
        match (held.tenant(), wanted.items.iter().position(|item| held.is_for(&item.body.multi))) {
            (Some(Tenant::Standby), _) => Cost::Standby,
            (_, Some(index)) => Cost::Due(Reverse((index + count - wanted.current) % count)),
            (None, None) => Cost::Waiting,
            (Some(Tenant::Item(key)), None) if is_waiting(key) => Cost::Waiting,
            _ if on_face == Some(row) => Cost::OnFace,
            _ => Cost::Outdated,
        }
    }

    /// The row is about to be overwritten for this tenant.
    pub fn vacate(&mut self, row: Row, tenant: &Tenant) {
        if let Tenant::Item(key) = tenant
            && self.is_changing(key)
        {
            if self.changing.len() == MOST_CHANGING_KEYS {
                self.changing.clear();
            }
            self.changing.insert(key.clone());
        }
        self.is_standby_crowded_out |= *tenant != Tenant::Standby && self.row_with_standby() == Some(row);
        self.held.remove(&row);
    }

    pub fn set(&mut self, row: Row, held: Held) {
        self.held.insert(row, held);
    }

    pub fn forget_where(&mut self, is_lost: impl Fn(Row) -> bool) {
        self.held.retain(|row, _| !is_lost(*row));
    }

    pub fn forget_standby(&mut self) {
        self.held.retain(|_, held| held.tenant() != Some(&Tenant::Standby));
    }

    /// The CRC of each changeable row, by its number.
    pub fn remember(&self) -> BTreeMap<u16, u16> {
        let crc = |(row, held): (&Row, &Held)| match held {
            Held::Valid(Multi { crc, .. }, _) | Held::Remembered(crc) => Some((row.number, *crc)),
            Held::Invalid(..) => None,
        };
        self.held.iter().filter(|(row, _)| row.memory == Memory::Changeable).filter_map(crc).collect()
    }

    pub fn recall(&mut self, crcs: BTreeMap<u16, u16>) {
        let held = |(number, crc)| (Row { memory: Memory::Changeable, number }, Held::Remembered(crc));
        self.held = crcs.into_iter().map(held).collect();
    }
}
