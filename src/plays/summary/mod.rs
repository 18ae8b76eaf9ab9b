//! Adds up what a query asks for. Each sign's sums must come in the order of their times, so that outages join up.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use chrono::{DateTime, NaiveDate, NaiveTime, Utc};

use super::query::{Grouping, PlayQuery, first_hour_from};
use super::record::{MS_PER_HOUR, SignTotals, hour_number, hour_start, unpack_signs};
use super::rows::{DayRow, Total, TotalRow, UptimeRow, seconds};
use super::stays::{Stay, overlap_ms, time_in_fleet};
use super::sums::{Amount, PlayKind, Sums, Watched, widest};
use crate::content::Name;
use crate::contract::Delivery;
use crate::line::Probing;
use crate::zone::Zone;

/// These bound the memory and the time that one question takes.
const MAX_ROWS: usize = 200_000;
const TIME_LIMIT: Duration = Duration::from_secs(60);

#[derive(Default)]
struct OfSign {
    watched: Watched,
    seen: Option<Range<i64>>,
    stays: Vec<Stay>,
    /// It is filled only for an answer by sign and message.
    plays: BTreeMap<PlayKind, Amount>,
    has_played: bool,
}

#[derive(Default)]
struct OfDay {
    /// By delivery, and whether they are estimated.
    plays: BTreeMap<(Delivery, bool), Amount>,
    online_ms: u64,
    offline_ms: u64,
    signs: HashSet<Name>,
}

pub struct Summary {
    query: PlayQuery,
    /// By sign and box.
    by_sign: BTreeMap<(Name, Option<Name>), OfSign>,
    rows: usize,
    by_day: BTreeMap<NaiveDate, OfDay>,
    started: Instant,
    /// How many stored records could not be read, and so are left out.
    pub damaged_records: u64,
    /// The plays that `source` or `author` has left out only because their records know neither.
    pub unattributed_plays: u64,
    /// On a hub, until when each box has sent everything.
    pub reported_until: HashMap<Name, DateTime<Utc>>,
}

impl Summary {
    pub fn new(query: PlayQuery) -> Self {
        Self {
            query,
            by_sign: BTreeMap::new(),
            rows: 0,
            by_day: BTreeMap::new(),
            started: Instant::now(),
            damaged_records: 0,
            unattributed_plays: 0,
            reported_until: HashMap::new(),
        }
    }

    pub fn query(&self) -> &PlayQuery {
        &self.query
    }

    /// A reader asks this before each record, and gives up with the error, which is for whoever asked.
    pub fn check_limits(&self) -> Result<(), String> {
        if self.rows > MAX_ROWS {
            return Err(format!("the answer has more than {MAX_ROWS} rows; ask for fewer signs, messages or days"));
        }
        if self.started.elapsed() > TIME_LIMIT {
            return Err(format!("adding up has taken {} s; ask for fewer days or signs", TIME_LIMIT.as_secs()));
        }
        if self.query.caller.as_ref().is_some_and(|caller| caller.strong_count() == 0) {
            return Err("the caller has left".to_owned());
        }
        Ok(())
    }

    fn day_of(&self, hour: i64) -> Option<NaiveDate> {
        let Grouping::Day(zone) = &self.query.grouping else { return None };
        Some(zone.local(hour_start(hour)?).date_naive())
    }

    /// Cuts hours into the runs that `add_sums` can take whole, and leaves out those that are not in the period.
    pub fn runs_within(&self, hours: Range<i64>) -> Vec<Range<i64>> {
        let period = self.query.hours().unwrap_or(hours.clone());
        let hours: Vec<i64> = hours.filter(|hour| period.contains(hour)).collect();
        let runs = hours.chunk_by(|earlier, later| self.day_of(*earlier) == self.day_of(*later));
        runs.map(|run| run[0]..run[0] + run.len() as i64).collect()
    }

    /// Adds a record as a store keeps it.
    pub fn add_packed(&mut self, agent: Option<&Name>, hour_number: Option<i64>, packed_signs: &[u8]) {
        match unpack_signs(packed_signs) {
            Some(signs) => self.add(agent, hour_number.and_then(hour_start), &signs),
            None => self.damaged_records += u64::from(self.includes_hour(hour_number)),
        }
    }

    fn includes_hour(&self, hour: Option<i64>) -> bool {
        self.query.hours().is_none_or(|hours| hour.is_some_and(|hour| hours.contains(&hour)))
    }

    /// A record from before the period adds no time, but shows that its signs had joined the fleet.
    pub fn add(&mut self, agent: Option<&Name>, hour: Option<DateTime<Utc>>, signs: &BTreeMap<Name, SignTotals>) {
        let hour = hour.map(hour_number);
        let is_earlier = self.query.hours().zip(hour).is_some_and(|(hours, hour)| hour < hours.start);
        for (id, totals) in signs {
            if !self.query.includes_sign(agent, id) {
                continue;
            }
            if self.includes_hour(hour) {
                self.add_sums(agent, id, hour, Sums::of(hour, totals));
            } else if is_earlier {
                let sign = self.by_sign.entry((id.clone(), agent.cloned())).or_default();
                sign.seen = widest(sign.seen.take(), Sums::of(hour, totals).seen);
            }
        }
    }

    /// The sums are of a sign that the query includes, and of one of [`Self::runs_within`] that begins with `hour`.
    pub fn add_sums(&mut self, agent: Option<&Name>, id: &Name, hour: Option<i64>, mut sums: Sums) {
        // Time without a date cannot be told from the unknown time of the days that it was in.
        if sums.is_empty() || (hour.is_none() && self.query.grouping != Grouping::SignAndMessage) {
            return;
        }
        sums.plays.retain(|(kind, _)| self.query.includes_name_of(kind));
        for (kind, amount) in sums.plays.extract_if(.., |(kind, _)| !self.query.includes_origin_of(kind)) {
            self.unattributed_plays += if kind.source.is_none() { amount.count } else { 0 };
        }
        if let Some(day) = hour.and_then(|hour| self.day_of(hour)) {
            self.by_day.entry(day).or_default().add(id, &sums);
        }
        let sign = self.by_sign.entry((id.clone(), agent.cloned())).or_default();
        sign.watched.append(&sums.watched);
        sign.seen = widest(sign.seen.take(), sums.seen);
        sign.has_played |= !sums.plays.is_empty();
        if self.query.grouping == Grouping::SignAndMessage {
            let rows_before = sign.plays.len();
            for (kind, amount) in sums.plays {
                sign.plays.entry(kind).or_default().add(amount);
            }
            self.rows += sign.plays.len() - rows_before;
        }
    }

    pub fn add_stay(&mut self, agent: Option<&Name>, id: &Name, stay: Stay) {
        if self.query.includes_sign(agent, id) {
            self.by_sign.entry((id.clone(), agent.cloned())).or_default().stays.push(stay);
        }
    }

    /// The boxes with a sign that may have been in the fleet when the period began, though no stay says so.
    pub fn boxes_that_may_have_earlier_signs(&self) -> BTreeSet<Name> {
        let start_ms = self.query.hours().map_or(0, |hours| hours.start * MS_PER_HOUR);
        let signs = self.by_sign.iter().filter(|(_, sign)| sign.stays.iter().all(|stay| stay.from_ms > start_ms));
        signs.filter_map(|((_, agent), _)| agent.clone()).collect()
    }

    pub fn boxes_with_plays(&self) -> impl Iterator<Item = &Name> {
        self.by_sign.iter().filter(|(_, sign)| sign.has_played).filter_map(|((_, agent), _)| agent.as_ref())
    }

    /// The signs that have played a chosen message, or all if the query chooses none.
    fn chosen_signs(&self) -> impl Iterator<Item = (&(Name, Option<Name>), &OfSign)> {
        self.by_sign.iter().filter(|(_, sign)| sign.has_played || !self.query.chooses_messages())
    }

    /// The longest of the signs that reply. None if one of them is never probed, or if no record says.
    pub fn probe_interval_seconds(&self) -> Option<f64> {
        let probings = self.chosen_signs().filter_map(|(_, sign)| sign.watched.probing);
        interval_seconds(probings.filter(|probing| *probing != Probing::NoReplies).max())
    }

    /// By sign, and then by message.
    pub fn rows(&self) -> Vec<TotalRow> {
        let mut rows = Vec::with_capacity(self.rows);
        for ((sign, agent), of_sign) in &self.by_sign {
            for (kind, amount) in &of_sign.plays {
                let (sign, agent, total) =
                    (sign.clone(), agent.clone(), Total::new(*amount, kind.delivery, kind.estimated));
                let (name, source, author) = (kind.name.clone(), kind.source_label(), kind.author.clone());
                rows.push(TotalRow { sign, name, total, agent, source, author });
            }
        }
        rows
    }

    /// In milliseconds, the part of these hours that is in the period and has passed.
    fn elapsed_part(&self, hours: Range<i64>, now: DateTime<Utc>) -> Range<i64> {
        let period = self.query.hours().unwrap_or(0..i64::MAX);
        let end = hours.end.min(period.end).saturating_mul(MS_PER_HOUR);
        hours.start.max(period.start) * MS_PER_HOUR..end.min(now.timestamp_millis())
    }

    /// Oldest first. A day without records is left out.
    pub fn days(&self, zone: &Zone, now: DateTime<Utc>) -> Vec<DayRow> {
        let in_fleet: Vec<_> = self.by_sign.values().flat_map(OfSign::time_in_fleet).collect();
        let first_hour = |day: NaiveDate| first_hour_from(zone.instant_or_later(day.and_time(NaiveTime::MIN)));
        let row = |(day, sums): (&NaiveDate, &OfDay)| {
            let elapsed = self.elapsed_part(first_hour(*day)..day.succ_opt().map_or(i64::MAX, first_hour), now);
            let total = |(&(delivery, estimated), amount): (_, &Amount)| Total::new(*amount, delivery, estimated);
            DayRow {
                day: *day,
                plays: sums.plays.iter().map(total).collect(),
                signs: sums.signs.len(),
                online_seconds: seconds(sums.online_ms),
                offline_seconds: seconds(sums.offline_ms),
                unknown_seconds: seconds(
                    overlap_ms(&in_fleet, &elapsed).saturating_sub(sums.online_ms + sums.offline_ms),
                ),
            }
        };
        self.by_day.iter().map(row).collect()
    }

    /// By sign. One that was not in the fleet during the period is left out.
    pub fn uptime(&self, now: DateTime<Utc>) -> Vec<UptimeRow> {
        let elapsed = self.elapsed_part(0..i64::MAX, now);
        let row = |((id, agent), sign): (&(Name, Option<Name>), &OfSign)| {
            let (watched, in_fleet_ms) = (&sign.watched, overlap_ms(&sign.time_in_fleet(), &elapsed));
            (in_fleet_ms > 0 || watched.ms() > 0).then(|| UptimeRow {
                sign: id.clone(),
                agent: agent.clone(),
                online_seconds: seconds(watched.online_ms),
                offline_seconds: seconds(watched.offline_ms),
                unknown_seconds: seconds(in_fleet_ms.saturating_sub(watched.ms())),
                outages: watched.outages.count,
                longest_outage_seconds: seconds(watched.outages.longest_ms),
                outages_estimated: watched.outages_estimated,
                replies: watched.probing.map(|probing| probing != Probing::NoReplies),
                probe_interval_seconds: interval_seconds(watched.probing),
            })
        };
        self.chosen_signs().filter_map(row).collect()
    }
}

fn interval_seconds(probing: Option<Probing>) -> Option<f64> {
    if let Some(Probing::Every { ms }) = probing { Some(seconds(ms)) } else { None }
}

impl OfSign {
    fn time_in_fleet(&self) -> Vec<Range<i64>> {
        time_in_fleet(&self.stays, self.seen.as_ref())
    }
}

impl OfDay {
    fn add(&mut self, id: &Name, sums: &Sums) {
        self.signs.insert(id.clone());
        self.online_ms += sums.watched.online_ms;
        self.offline_ms += sums.watched.offline_ms;
        for (kind, amount) in &sums.plays {
            self.plays.entry((kind.delivery, kind.estimated)).or_default().add(*amount);
        }
    }
}
