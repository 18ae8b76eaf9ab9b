//! The times for which a sign was in the fleet. Whatever of them no record covers is its unknown time.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::content::Name;

/// A box remembers this many stays of a sign, and this many signs that have left.
const MAX_STAYS: usize = 16;
const MAX_FORMER_SIGNS: usize = 1000;

/// In milliseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stay {
    pub from_ms: i64,
    /// None while it lasts.
    pub until_ms: Option<i64>,
}

/// The stays of one box's signs, oldest first. This is stored as JSON.
#[derive(Default, Serialize, Deserialize)]
pub struct Stays(BTreeMap<Name, Vec<Stay>>);

impl Stay {
    pub fn beginning_no_earlier_than(self, earliest: DateTime<Utc>) -> Self {
        Self { from_ms: self.from_ms.max(earliest.timestamp_millis()), ..self }
    }
}

impl Stays {
    /// Begins a stay for each of these signs that has none, and ends those of the others.
    pub fn update(&mut self, present: &HashSet<&Name>, now: DateTime<Utc>) {
        let (now_ms, mut former) = (now.timestamp_millis(), Vec::new());
        for (id, stays) in self.0.iter_mut().filter(|(id, _)| !present.contains(id)) {
            former.extend(stays.last_mut().map(|stay| (*stay.until_ms.get_or_insert(now_ms), id.clone())));
        }
        former.sort();
        for (_, id) in former.iter().rev().skip(MAX_FORMER_SIGNS) {
            self.0.remove(id);
        }
        for id in present {
            let stays = self.0.entry((*id).clone()).or_default();
            if stays.last().is_none_or(|stay| stay.until_ms.is_some()) {
                stays.push(Stay { from_ms: now_ms, until_ms: None });
                stays.drain(..stays.len().saturating_sub(MAX_STAYS));
            }
        }
    }

    pub fn all(&self) -> impl Iterator<Item = (&Name, Stay)> {
        self.0.iter().flat_map(|(id, stays)| stays.iter().map(move |stay| (id, *stay)))
    }
}

/// The spans in which a sign was in the fleet, in order and without overlap. `stays` are those that were observed,
/// and `seen` is what its records show, which may go back further.
pub fn time_in_fleet(stays: &[Stay], seen: Option<&Range<i64>>) -> Vec<Range<i64>> {
    let mut spans: Vec<_> = stays.iter().map(|stay| stay.from_ms..stay.until_ms.unwrap_or(i64::MAX)).collect();
    spans.sort_by_key(|span| span.start);
    match (spans.first_mut(), seen) {
        (Some(first), Some(seen)) => first.start = first.start.min(seen.start),
        _ => spans.extend(seen.cloned()),
    }
    // Stays overlap only if a clock has stepped back.
    let mut covered_until = i64::MIN;
    for span in &mut spans {
        span.start = span.start.max(covered_until);
        covered_until = covered_until.max(span.end);
    }
    spans
}

/// How many milliseconds of the spans are within the period.
pub fn overlap_ms(spans: &[Range<i64>], period: &Range<i64>) -> u64 {
    let overlap = |span: &Range<i64>| span.end.min(period.end).saturating_sub(span.start.max(period.start));
    spans.iter().map(|span| overlap(span).max(0).cast_unsigned()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sign_is_in_the_fleet_from_its_first_record_and_not_while_the_inventory_lacks_it() {
        let (mut stays, door) = (Stays::default(), Name::known("door"));
        for (ms, is_present) in [(100, true), (150, true), (200, false), (250, false), (300, true)] {
            let present = is_present.then_some(&door).into_iter().collect();
            stays.update(&present, DateTime::from_timestamp_millis(ms).unwrap());
        }
        let stays: Vec<Stay> = stays.all().map(|(_, stay)| stay).collect();
        let within_400 =
            |stays: &[Stay], seen: Option<Range<i64>>| overlap_ms(&time_in_fleet(stays, seen.as_ref()), &(0..400));
        assert_eq!(
            [within_400(&stays, None), within_400(&stays, Some(40..390)), within_400(&[], Some(40..90))],
            [200, 260, 50]
        );
    }
}
