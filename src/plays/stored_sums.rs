//! One sign's day or month, in the form in which the hub keeps it to answer quickly.
//!
//! A day has each of its hours too, since a period and a zone's day can begin at any of them. The bytes are
//! postcard's, followed by their CRC-32. They are part of the hub's format.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::record::SignTotals;
use super::sums::{Amount, PlayKind, Sums, Watched, widest};
use crate::content::Name;
use crate::contract::{Delivery, Source};

pub const HOURS_PER_DAY: i64 = 24;

type Hourly<T> = [T; HOURS_PER_DAY as usize];

/// A day of UTC while it is being added up.
pub struct DaySums {
    first_hour: i64,
    watched: Hourly<Watched>,
    plays: BTreeMap<PlayKind, Hourly<Amount>>,
}

/// The hours are bytes within the bytes, so that a reader decodes only those that it needs. A month has none.
#[derive(Serialize, Deserialize)]
pub struct StoredSums<'a> {
    watched: Watched,
    seen: Option<Range<i64>>,
    /// A list of `Option<Watched>`, in which None repeats the hour before.
    watched_by_hour: &'a [u8],
    #[serde(borrow)]
    plays: Vec<StoredPlay<'a>>,
}

#[derive(Serialize, Deserialize)]
struct StoredPlay<'a> {
    name: &'a str,
    delivery: Delivery,
    estimated: bool,
    source: Option<Source>,
    author: Option<&'a str>,
    amount: Amount,
    /// An [`AmountsByHour`].
    by_hour: &'a [u8],
}

/// From the first hour that has any to the last. Each is the difference from the hour before, which is mostly small.
#[derive(Serialize, Deserialize)]
struct AmountsByHour {
    hours_before: u8,
    differences: Vec<(i64, i64)>,
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("every list has a known length")
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_be_bytes()
}

impl AmountsByHour {
    fn of(amounts: &Hourly<Amount>) -> Self {
        let is_none = |amount: &&Amount| **amount == Amount::default();
        let hours_before = amounts.iter().take_while(is_none).count();
        let end = hours_before.max(amounts.len() - amounts.iter().rev().take_while(is_none).count());
        let (mut previous, mut differences) = (Amount::default(), Vec::new());
        for amount in &amounts[hours_before..end] {
            let (count, ms) = (amount.count.wrapping_sub(previous.count), amount.ms.wrapping_sub(previous.ms));
            differences.push((count.cast_signed(), ms.cast_signed()));
            previous = *amount;
        }
        Self { hours_before: hours_before as u8, differences }
    }

    /// `hours` count from the start of the day.
    fn sum(&self, hours: &Range<i64>) -> Amount {
        let (mut amount, mut sum) = (Amount::default(), Amount::default());
        for (hour, (count, ms)) in (i64::from(self.hours_before)..).zip(&self.differences) {
            amount = Amount { count: amount.count.wrapping_add_signed(*count), ms: amount.ms.wrapping_add_signed(*ms) };
            if hours.contains(&hour) {
                sum.add(amount);
            }
        }
        sum
    }
}

impl DaySums {
    pub fn new(first_hour: i64) -> Self {
        Self { first_hour, watched: Hourly::default(), plays: BTreeMap::new() }
    }

    /// `hour` must be one of this day's. Within an hour, the records are to come in the order of their times.
    pub fn add(&mut self, hour: i64, totals: &SignTotals) {
        let (index, sums) = ((hour - self.first_hour) as usize, Sums::of(None, totals));
        self.watched[index].append(&sums.watched);
        for (kind, amount) in sums.plays {
            self.plays.entry(kind).or_default()[index].add(amount);
        }
    }

    pub fn pack(&self) -> Vec<u8> {
        let (mut whole, mut changes, mut previous) = (Sums::default(), Vec::new(), Watched::default());
        for (hour, watched) in (self.first_hour..).zip(&self.watched) {
            whole.append(Sums { watched: *watched, seen: watched.seen_in(hour), plays: Vec::new() });
            changes.push((std::mem::replace(&mut previous, *watched) != *watched).then_some(*watched));
        }
        let by_hour: Vec<_> = self.plays.values().map(|amounts| encode(&AmountsByHour::of(amounts))).collect();
        let plays = self.plays.iter().zip(&by_hour).map(|((kind, amounts), by_hour)| {
            let mut sum = Amount::default();
            for amount in amounts {
                sum.add(*amount);
            }
            StoredPlay::new(kind, sum, by_hour)
        });
        let watched_by_hour = &encode(&changes);
        StoredSums { watched: whole.watched, seen: whole.seen, watched_by_hour, plays: plays.collect() }.pack()
    }
}

pub fn pack_month(Sums { watched, seen, plays }: Sums) -> Vec<u8> {
    let mut by_kind = BTreeMap::<PlayKind, Amount>::new();
    for (kind, amount) in plays {
        by_kind.entry(kind).or_default().add(amount);
    }
    let plays = by_kind.iter().map(|(kind, amount)| StoredPlay::new(kind, *amount, &[])).collect();
    StoredSums { watched, seen, watched_by_hour: &[], plays }.pack()
}

impl<'a> StoredPlay<'a> {
    fn new(kind: &'a PlayKind, amount: Amount, by_hour: &'a [u8]) -> Self {
        let PlayKind { name, delivery, estimated, source, author } = kind;
        let (delivery, estimated, source) = (*delivery, *estimated, *source);
        Self { name, delivery, estimated, source, author: author.as_deref(), amount, by_hour }
    }

    fn kind(&self) -> Option<PlayKind> {
        let Self { delivery, estimated, source, .. } = *self;
        let (name, author) = (self.name.parse().ok()?, self.author.map(str::parse).transpose().ok()?);
        Some(PlayKind { name, delivery, estimated, source, author })
    }
}

/// Each method gives None if the bytes are damaged. With a `name`, it leaves out the plays of other names.
impl<'a> StoredSums<'a> {
    fn pack(&self) -> Vec<u8> {
        let mut bytes = encode(self);
        bytes.extend(checksum(&bytes));
        bytes
    }

    pub fn read(packed: &'a [u8]) -> Option<Self> {
        let (bytes, stated) = packed.split_last_chunk()?;
        (checksum(bytes) == *stated).then(|| postcard::from_bytes(bytes).ok())?
    }

    fn plays_named(&self, name: Option<&Name>) -> impl Iterator<Item = &StoredPlay<'a>> {
        self.plays.iter().filter(move |play| name.is_none_or(|name| **name == *play.name))
    }

    pub fn whole(&self, name: Option<&Name>) -> Option<Sums> {
        let plays = self.plays_named(name).map(|play| Some((play.kind()?, play.amount))).collect::<Option<_>>()?;
        Some(Sums { watched: self.watched, seen: self.seen.clone(), plays })
    }

    /// Some `hours` of the day that begins with `first_hour`.
    pub fn hours(&self, first_hour: i64, hours: &Range<i64>, name: Option<&Name>) -> Option<Sums> {
        let within_day = hours.start - first_hour..hours.end - first_hour;
        let (mut sums, mut watched) = (Sums::default(), Watched::default());
        let changes: Vec<Option<Watched>> = postcard::from_bytes(self.watched_by_hour).ok()?;
        for (hour, change) in (first_hour..).zip(changes) {
            watched = change.unwrap_or(watched);
            if hours.contains(&hour) {
                sums.watched.append(&watched);
                sums.seen = widest(sums.seen, watched.seen_in(hour));
            }
        }
        for play in self.plays_named(name) {
            let amount = postcard::from_bytes::<AmountsByHour>(play.by_hour).ok()?.sum(&within_day);
            if amount != Amount::default() {
                sums.plays.push((play.kind()?, amount));
            }
        }
        Some(sums)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::testing::record;

    fn day() -> Vec<u8> {
        let mut day = DaySums::new(24);
        for (hour, count) in [(25, 5), (27, 3)] {
            let mut totals = record("a", "", &[("door", "offer", count, 2)]).signs.remove("door").unwrap();
            (totals.plays[0].source, totals.plays[0].author) = (Some(Source::Message), Some(Name::known("acme")));
            totals.set_probing(crate::line::Probing::Off);
            day.add(hour, &totals);
        }
        day.pack()
    }

    /// A change here, as from a new order of an enum's variants, needs a migration that has every day summed again.
    #[test]
    fn the_bytes_are_those_that_stores_hold() {
        let expected = "a01f000000000000010101e0c4a159a0bdd95c3d180001d00f000000000000010101000000000000\
            000001d00f0000000000000101010000000000000000000000000000000000000000000000000000\
            0001056f6666657200000102010461636d6508a01f0b01030aa01f099f1f06a01f4ceda3e3";
        assert_eq!(hex::encode(day()), expected);
        let sources = [Source::Alert, Source::BrokerLost, Source::Message, Source::Playlist, Source::Fallback];
        assert_eq!(encode(&sources), [0, 1, 2, 3, 4]);
    }

    #[test]
    fn damage_is_noticed_and_no_bytes_with_a_right_checksum_cause_a_panic() {
        let (whole, mut random) = (day(), fastrand::Rng::with_seed(1));
        for _ in 0..5000 {
            let mut bytes = whole.clone();
            bytes[random.usize(..whole.len())] ^= random.u8(1..);
            assert!(StoredSums::read(&bytes).is_none());
            bytes.truncate(whole.len() - 4);
            bytes.extend(checksum(&bytes));
            let sums = StoredSums::read(&bytes).and_then(|stored| stored.hours(24, &(25..30), None));
            assert!(sums.is_none_or(|sums| sums.plays.len() <= 1));
        }
    }
}
