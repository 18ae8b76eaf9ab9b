//! Adds up records, by sign and message or by day. Totals with different evidence are never added together.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use serde::Serialize;

use super::record::{PlayTotal, SignTotals, hour_number, hour_start, unpack_signs};
use crate::content::Name;
use crate::contract::Delivery;
use crate::zone::Zone;

/// These bound the memory and the time that one question takes.
const MAX_ROWS: usize = 200_000;
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Takes a box, which is None on an agent, and the id of one of its signs.
pub type SignFilter = Box<dyn Fn(Option<&Name>, &Name) -> bool + Send>;

#[derive(Default)]
pub struct PlayQuery {
    pub name: Option<Name>,
    /// On a hub, only this box's records.
    pub agent: Option<Name>,
    pub signs: Option<SignFilter>,
    pub from: Option<DateTime<Utc>>,
    pub to: Option<DateTime<Utc>>,
    /// Adds up by the days of this zone, and not by sign and message.
    pub days_in: Option<Zone>,
}

impl PlayQuery {
    /// The numbers of the hours that `from` and `to` touch. None if the query has neither, and so includes the
    /// records that have no hour.
    pub fn hours(&self) -> Option<Range<i64>> {
        let end = |to: DateTime<Utc>| hour_number(to - TimeDelta::nanoseconds(1)) + 1;
        (self.from.is_some() || self.to.is_some())
            .then(|| self.from.map_or(0, hour_number)..self.to.map_or(i64::MAX, end))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Evidence {
    delivery: Delivery,
    estimated: bool,
}

#[derive(Default)]
struct Sum {
    count: u64,
    ms: u64,
}

type SumsByMessage = BTreeMap<(Name, Evidence), Sum>;

#[derive(Default)]
struct DaySums {
    plays: BTreeMap<Evidence, Sum>,
    online_ms: u64,
    offline_ms: u64,
    signs: HashSet<Name>,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct Total {
    pub count: u64,
    pub seconds: f64,
    pub delivery: Delivery,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub estimated: bool,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct TotalRow {
    pub sign: Name,
    pub name: Name,
    #[serde(flatten)]
    pub total: Total,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent: Option<Name>,
}

#[derive(Serialize)]
pub struct DayRow {
    pub day: NaiveDate,
    pub plays: Vec<Total>,
    /// How many signs have a record of that day. The seconds are sums over those.
    pub signs: usize,
    pub online_seconds: f64,
    pub offline_seconds: f64,
}

fn seconds(ms: u64) -> f64 {
    ms as f64 / 1000.0
}

impl Sum {
    fn add(&mut self, total: &PlayTotal) {
        self.count += u64::from(total.count);
        self.ms += u64::from(total.ms);
    }

    fn with(&self, Evidence { delivery, estimated }: Evidence) -> Total {
        Total { count: self.count, seconds: seconds(self.ms), delivery, estimated }
    }
}

impl TotalRow {
    pub fn cells(&self) -> [String; 6] {
        let Total { count, seconds, delivery, estimated } = &self.total;
        let (sign, name, delivery) = (self.sign.to_string(), self.name.to_string(), delivery.label().to_owned());
        [sign, name, count.to_string(), seconds.to_string(), delivery, estimated.to_string()]
    }
}

pub struct Summary {
    query: PlayQuery,
    /// By sign and box.
    by_sign: BTreeMap<(Name, Option<Name>), SumsByMessage>,
    rows: usize,
    by_day: BTreeMap<NaiveDate, DaySums>,
    started: Instant,
    /// How many stored records could not be read, and so are left out.
    pub damaged_records: u64,
}

impl Summary {
    pub fn new(query: PlayQuery) -> Self {
        let (by_sign, by_day) = (BTreeMap::new(), BTreeMap::new());
        Self { query, by_sign, rows: 0, by_day, started: Instant::now(), damaged_records: 0 }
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
            return Err(format!("adding up has taken {} s; ask for fewer days, or one `agent`", TIME_LIMIT.as_secs()));
        }
        Ok(())
    }

    /// Adds a record as a store keeps it.
    pub fn add_packed(&mut self, agent: Option<&Name>, hour_number: Option<i64>, packed_signs: &[u8]) {
        match unpack_signs(packed_signs) {
            Some(signs) => self.add(agent, hour_number.and_then(hour_start), &signs),
            None => self.damaged_records += 1,
        }
    }

    pub fn add(&mut self, agent: Option<&Name>, hour: Option<DateTime<Utc>>, signs: &BTreeMap<Name, SignTotals>) {
        let query = &self.query;
        if query.hours().is_some_and(|hours| !hour.is_some_and(|hour| hours.contains(&hour_number(hour)))) {
            return;
        }
        let day = query.days_in.as_ref().zip(hour).map(|(zone, hour)| zone.local(hour).date_naive());
        let evidence = |total: &PlayTotal| Evidence { delivery: total.delivery, estimated: total.estimated };
        for (id, sign) in signs {
            if query.signs.as_ref().is_some_and(|includes| !includes(agent, id)) {
                continue;
            }
            let plays = sign.plays.iter().filter(|total| query.name.as_ref().is_none_or(|name| total.name == *name));
            if let Some(day) = day {
                let sums = self.by_day.entry(day).or_default();
                sums.signs.insert(id.clone());
                sums.online_ms += u64::from(sign.online_ms);
                sums.offline_ms += u64::from(sign.offline_ms);
                for total in plays {
                    sums.plays.entry(evidence(total)).or_default().add(total);
                }
            } else if query.days_in.is_none() {
                let sums = self.by_sign.entry((id.clone(), agent.cloned())).or_default();
                let rows_before = sums.len();
                for total in plays {
                    sums.entry((total.name.clone(), evidence(total))).or_default().add(total);
                }
                self.rows += sums.len() - rows_before;
            }
        }
    }

    /// By sign, and then by message.
    pub fn rows(&self) -> Vec<TotalRow> {
        let mut rows = Vec::with_capacity(self.rows);
        for ((sign, agent), sums) in &self.by_sign {
            for ((name, evidence), sum) in sums {
                let (sign, name, agent) = (sign.clone(), name.clone(), agent.clone());
                rows.push(TotalRow { sign, name, total: sum.with(*evidence), agent });
            }
        }
        rows
    }

    /// Oldest first. A day without records is left out.
    pub fn days(&self) -> Vec<DayRow> {
        let row = |(day, sums): (&NaiveDate, &DaySums)| DayRow {
            day: *day,
            plays: sums.plays.iter().map(|(evidence, sum)| sum.with(*evidence)).collect(),
            signs: sums.signs.len(),
            online_seconds: seconds(sums.online_ms),
            offline_seconds: seconds(sums.offline_ms),
        };
        self.by_day.iter().map(row).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::testing::record;
    use crate::plays::totals_to_csv;

    fn summary(query: PlayQuery) -> Summary {
        let mut records = [
            record("a", "2027-01-01T22:00:00Z", &[("lobby", "offer", 1, 10), ("till", "-menu", 1, 1)]),
            record("b", "2027-01-01T23:00:00Z", &[("lobby", "offer", 2, 20)]),
            record("c", "undated", &[("lobby", "offer", 4, 40)]),
            record("d", "2027-01-02T00:00:00Z", &[("lobby", "offer", 8, 80), ("lobby", "offer", 16, 160)]),
        ];
        let last = &mut records[3].signs.get_mut("lobby").unwrap().plays;
        (last[0].delivery, last[1].estimated) = (Delivery::Sent, true);
        let mut summary = Summary::new(query);
        for record in &records {
            summary.add(None, record.hour, &record.signs);
        }
        summary
    }

    #[test]
    fn confirmed_sent_and_estimated_stay_apart() {
        let expected = r#"sign,name,count,seconds,delivery,estimated
"lobby","offer","7","70","confirmed","false"
"lobby","offer","16","160","confirmed","true"
"lobby","offer","8","80","sent","false"
"till","'-menu","1","1","confirmed","false"
"#;
        assert_eq!(totals_to_csv(&summary(PlayQuery::default()).rows(), false), expected);
    }

    #[test]
    fn a_span_takes_the_hours_that_it_touches_and_nothing_undated() {
        let count = |from: &str, to: &str| {
            let name = Some(Name::known("offer"));
            let query = PlayQuery { name, from: from.parse().ok(), to: to.parse().ok(), ..PlayQuery::default() };
            summary(query).rows().iter().map(|row| row.total.count).sum::<u64>()
        };
        assert_eq!(count("", "2027-01-01T23:00:00Z"), 1);
        assert_eq!(count("2027-01-01T23:00:00Z", ""), 26);
        assert_eq!(count("2027-01-01T22:59:00Z", "2027-01-01T23:00:01Z"), 3);
        assert_eq!(count("1970-01-01T00:00:00Z", "1971-01-01T00:00:00Z"), 0);
    }

    #[test]
    fn days_are_those_of_the_zone_and_a_hidden_sign_adds_nothing() {
        let signs: SignFilter = Box::new(|_, id| &**id == "lobby");
        let query = PlayQuery { days_in: Zone::named("Europe/Rome"), signs: Some(signs), ..PlayQuery::default() };
        let describe = |row: &DayRow| (row.day.to_string(), row.signs, row.online_seconds, row.plays.len());
        let days: Vec<_> = summary(query).days().iter().map(describe).collect();
        assert_eq!(days, [("2027-01-01".into(), 1, 10.0, 1), ("2027-01-02".into(), 1, 260.0, 3)]);
    }
}
