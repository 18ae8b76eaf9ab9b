//! What one sign has done in some span of time, and how two spans that follow each other add up.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::record::{MS_PER_HOUR, Outages, PlayTotal, SignTotals};
use crate::content::Name;
use crate::contract::{Delivery, Source};
use crate::line::Probing;

/// What one total counts. Totals of different kinds are never added together.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PlayKind {
    pub name: Name,
    pub delivery: Delivery,
    pub estimated: bool,
    /// None if the record is of an earlier release, which does not know the author either.
    pub source: Option<Source>,
    pub author: Option<Name>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Amount {
    pub count: u64,
    pub ms: u64,
}

/// The time in which a sign's box was watching it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Watched {
    pub online_ms: u64,
    pub offline_ms: u64,
    pub outages: Outages,
    /// A record of an earlier release has both kinds of time, and does not say how they were ordered.
    pub outages_estimated: bool,
    /// The weakest that it has had. None if no record says.
    pub probing: Option<Probing>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sums {
    pub watched: Watched,
    /// In milliseconds since 1970, from when until when the sign must have been in the fleet, to be watched that long
    /// in its first and its last hour. The start is after the end if there is less than half an hour in all.
    pub seen: Option<Range<i64>>,
    pub plays: Vec<(PlayKind, Amount)>,
}

impl PlayKind {
    pub fn of(total: &PlayTotal) -> Self {
        let PlayTotal { name, delivery, estimated, source, author, .. } = total;
        Self { name: name.clone(), delivery: *delivery, estimated: *estimated, source: *source, author: author.clone() }
    }

    pub fn is_of(&self, total: &PlayTotal) -> bool {
        (&self.name, self.delivery, self.estimated, self.source, &self.author)
            == (&total.name, total.delivery, total.estimated, total.source, &total.author)
    }

    pub fn source_label(&self) -> &'static str {
        self.source.map_or("unknown", Source::label)
    }
}

impl Amount {
    pub fn add(&mut self, other: Self) {
        (self.count, self.ms) = (self.count.saturating_add(other.count), self.ms.saturating_add(other.ms));
    }
}

impl Outages {
    /// The sign is offline throughout.
    pub fn one(ms: u64) -> Self {
        Self { count: u64::from(ms > 0), longest_ms: ms, leading_ms: ms, trailing_ms: ms }
    }

    fn is_one_throughout(&self) -> bool {
        self.count == 1 && self.leading_ms > 0 && self.trailing_ms > 0
    }
}

impl Watched {
    /// Without `outages`, the offline time is taken for one outage, which joins those on both sides of it.
    pub fn of(totals: &SignTotals) -> Self {
        let (online_ms, offline_ms) = (totals.online_ms.into(), totals.offline_ms.into());
        Self {
            online_ms,
            offline_ms,
            outages: totals.outages.unwrap_or(Outages::one(offline_ms)),
            outages_estimated: totals.outages.is_none() && online_ms > 0 && offline_ms > 0,
            probing: totals.probing(),
        }
    }

    pub fn ms(&self) -> u64 {
        self.online_ms.saturating_add(self.offline_ms)
    }

    /// An outage ends only when the sign is seen online, so one that goes on across unwatched time stays one.
    pub fn append(&mut self, later: &Self) {
        let (first, second) = (self.outages, later.outages);
        let is_joined = first.trailing_ms > 0 && second.leading_ms > 0;
        let joined_ms = if is_joined { first.trailing_ms.saturating_add(second.leading_ms) } else { 0 };
        self.outages = match (self.ms(), later.ms()) {
            (0, _) => second,
            (_, 0) => first,
            _ => Outages {
                count: first.count.saturating_add(second.count).saturating_sub(is_joined.into()),
                longest_ms: first.longest_ms.max(second.longest_ms).max(joined_ms),
                leading_ms: if is_joined && first.is_one_throughout() { joined_ms } else { first.leading_ms },
                trailing_ms: if is_joined && second.is_one_throughout() { joined_ms } else { second.trailing_ms },
            },
        };
        self.online_ms = self.online_ms.saturating_add(later.online_ms);
        self.offline_ms = self.offline_ms.saturating_add(later.offline_ms);
        self.outages_estimated |= later.outages_estimated;
        self.probing = self.probing.max(later.probing);
    }

    /// [`Sums::seen`], if this is all that was watched in the hour with this number.
    pub fn seen_in(&self, hour: i64) -> Option<Range<i64>> {
        let (start, ms) = (hour * MS_PER_HOUR, self.ms().min(MS_PER_HOUR as u64) as i64);
        (ms > 0).then_some(start + MS_PER_HOUR - ms..start + ms)
    }
}

/// From the earlier start until the later end.
pub fn widest(first: Option<Range<i64>>, second: Option<Range<i64>>) -> Option<Range<i64>> {
    first.into_iter().chain(second).reduce(|first, second| first.start.min(second.start)..first.end.max(second.end))
}

impl Sums {
    /// `hour` is the number of the record's hour.
    pub fn of(hour: Option<i64>, totals: &SignTotals) -> Self {
        let amount = |total: &PlayTotal| Amount { count: total.count.into(), ms: total.ms.into() };
        let (watched, plays) =
            (Watched::of(totals), totals.plays.iter().map(|total| (PlayKind::of(total), amount(total))));
        Self { watched, seen: hour.and_then(|hour| watched.seen_in(hour)), plays: plays.collect() }
    }

    /// The plays of a kind may then be in several entries.
    pub fn append(&mut self, later: Self) {
        self.watched.append(&later.watched);
        self.seen = widest(self.seen.take(), later.seen);
        self.plays.extend(later.plays);
    }

    pub fn is_empty(&self) -> bool {
        self.watched.ms() == 0 && self.plays.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each letter is a second: `+` online, `-` offline, and a space unwatched.
    fn watched(seconds: &str) -> Watched {
        let mut all = Watched::default();
        for second in seconds.chars().filter(|second| *second != ' ') {
            let (online_ms, offline_ms) = if second == '+' { (1000, 0) } else { (0, 1000) };
            all.append(&Watched::of(&SignTotals { online_ms, offline_ms, ..SignTotals::default() }));
        }
        all
    }

    #[test]
    fn outages_are_the_same_however_the_time_is_cut_into_spans() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let seconds: String =
                (0..random.usize(..14)).map(|_| random.choice("+-- ".chars().collect::<Vec<_>>()).unwrap()).collect();
            let (mut all, mut rest) = (Watched::default(), seconds.as_str());
            while !rest.is_empty() {
                let (span, after) = rest.split_at(random.usize(..=rest.len()));
                all.append(&watched(span));
                rest = after;
            }
            let without_gaps = seconds.replace(' ', "");
            let outages: Vec<u64> =
                without_gaps.split('+').map(|run| run.len() as u64 * 1000).filter(|ms| *ms > 0).collect();
            let expected = (outages.len() as u64, outages.iter().copied().max().unwrap_or(0), outages.iter().sum());
            assert_eq!((all.outages.count, all.outages.longest_ms, all.offline_ms), expected, "{seconds:?}");
        }
    }
}
