//! Answers a query from the largest pieces that fit it: a sign's months, its days, and the records of the days that
//! are not summed yet. It goes through them oldest first.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rusqlite::{Connection, params};

use super::play_sums::{ANY_SIGN, damaged_sums, day_of, for_each_record, month_of};
use super::plays::read_reported_until;
use super::saved_state::{name, text};
use super::stays::add_stays;
use crate::content::Name;
use crate::plays::{Grouping, HOURS_PER_DAY, PlayQuery, StoredSums, Summary};

/// It stops early once the summary is beyond its limits, which the caller checks.
pub fn add_up_plays(connection: &Connection, query: &PlayQuery) -> rusqlite::Result<Summary> {
    let mut reader = Reader { connection, query, summary: Summary::new(query.clone()) };
    let period = query.hours().unwrap_or(0..i64::MAX);
    if query.hours().is_none() {
        reader.add_undated_records()?;
    }
    let mut first_hour_from = connection.prepare("SELECT min(hour) FROM plays WHERE hour >= ?")?;
    let mut next_hour = period.start;
    while let Some(hour) = first_hour_from.query_row([next_hour], |row| row.get::<_, Option<i64>>(0))?
        && hour < period.end
        && reader.may_go_on()
    {
        reader.add_month(month_of(hour), &period)?;
        next_hour = month_of(hour).end;
    }
    if query.grouping != Grouping::SignAndMessage {
        add_stays(connection, &mut reader.summary)?;
        reader.add_records_before(period.start)?;
    }
    reader.summary.reported_until = read_reported_until(connection)?;
    Ok(reader.summary)
}

struct Reader<'a> {
    connection: &'a Connection,
    query: &'a PlayQuery,
    summary: Summary,
}

/// What is not summed in one month.
#[derive(Default)]
struct Unsummed {
    /// The boxes whose sums of the month are out of date.
    boxes: BTreeSet<Name>,
    /// By its first hour, the boxes whose sums of a day are out of date for a sign that is asked for.
    days: BTreeMap<i64, BTreeSet<Name>>,
}

/// Which boxes' sums to read.
#[derive(Clone, Copy)]
enum Boxes<'a> {
    All,
    Only(&'a BTreeSet<Name>),
}

impl Reader<'_> {
    fn may_go_on(&self) -> bool {
        self.summary.check_limits().is_ok()
    }

    fn add_undated_records(&mut self) -> rusqlite::Result<()> {
        let mut select = self.connection.prepare("SELECT agent, signs FROM plays WHERE hour IS NULL")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()?.filter(|_| self.may_go_on()) {
            match name(row, 0) {
                Some(agent) => {
                    self.summary.add_packed(Some(&agent), None, row.get_ref(1)?.as_blob().unwrap_or_default())
                }
                None => self.summary.damaged_records += 1,
            }
        }
        Ok(())
    }

    fn read_unsummed(&self, hours: &Range<i64>) -> rusqlite::Result<Unsummed> {
        let sql = "SELECT agent, sign, first_hour FROM unsummed_days WHERE first_hour >= ? AND first_hour < ?";
        let (mut select, mut unsummed) = (self.connection.prepare_cached(sql)?, Unsummed::default());
        let mut rows = select.query([hours.start, hours.end])?;
        while let Some(row) = rows.next()? {
            let (agent, sign) = name(row, 0).zip(text(row, 1)).ok_or_else(damaged_sums)?;
            if self.query.includes_box(&agent) {
                if sign == ANY_SIGN || self.query.includes_sign(Some(&agent), sign) {
                    unsummed.days.entry(row.get(2)?).or_default().insert(agent.clone());
                }
                unsummed.boxes.insert(agent);
            }
        }
        Ok(unsummed)
    }

    fn add_month(&mut self, month: Range<i64>, period: &Range<i64>) -> rusqlite::Result<()> {
        let days = day_of(month.start.max(period.start)).start..month.end.min(period.end);
        let (mut unsummed, mut by_day) = (self.read_unsummed(&days)?, Boxes::All);
        let is_whole = period.start <= month.start && month.end <= period.end;
        if is_whole && !matches!(self.query.grouping, Grouping::Day(_)) {
            self.add_sums(&month, Boxes::All, &unsummed.boxes)?;
            by_day = Boxes::Only(&unsummed.boxes);
        }
        for day in days.step_by(HOURS_PER_DAY as usize).map(day_of) {
            let from_records = unsummed.days.remove(&day.start).unwrap_or_default();
            self.add_sums(&day, by_day, &from_records)?;
            for agent in &from_records {
                self.add_records(agent, day.start.max(period.start)..day.end.min(period.end))?;
            }
        }
        Ok(())
    }

    fn add_records(&mut self, agent: &Name, hours: Range<i64>) -> rusqlite::Result<()> {
        if !self.may_go_on() {
            return Ok(());
        }
        for_each_record(self.connection, agent, &hours, |hour, packed| {
            self.summary.add_packed(Some(agent), Some(hour), packed)
        })
    }

    /// Adds the sums of one day or month, by the index that has the fewest to look at.
    fn add_sums(&mut self, span: &Range<i64>, boxes: Boxes, except: &BTreeSet<Name>) -> rusqlite::Result<()> {
        let query = self.query;
        let (condition, values): (_, Vec<Option<&Name>>) = match (&query.signs, boxes, &query.agent) {
            (_, Boxes::Only(boxes), _) if boxes.is_empty() => return Ok(()),
            (Some(signs), ..) => ("sign = ?3", signs.ids().map(Some).collect()),
            (None, Boxes::Only(boxes), _) => ("agent = ?3", boxes.iter().map(Some).collect()),
            (None, Boxes::All, Some(agent)) => ("agent = ?3", vec![Some(agent)]),
            (None, Boxes::All, None) => ("?3 IS NULL", vec![None]),
        };
        let is_month = span.end - span.start > HOURS_PER_DAY;
        let runs = if is_month { vec![span.clone()] } else { self.summary.runs_within(span.clone()) };
        let sql =
            format!("SELECT sign, agent, sums FROM play_sums WHERE is_month = ?1 AND first_hour = ?2 AND {condition}");
        let mut select = self.connection.prepare_cached(&sql)?;
        for value in values {
            let mut rows = select.query(params![is_month, span.start, value.map(|name| &**name)])?;
            while let Some(row) = rows.next()?.filter(|_| self.may_go_on()) {
                let (id, agent) = name(row, 0).zip(name(row, 1)).ok_or_else(damaged_sums)?;
                let is_chosen = if let Boxes::Only(boxes) = boxes { boxes.contains(&agent) } else { true };
                if !is_chosen || except.contains(&agent) || !query.includes_sign(Some(&agent), &id) {
                    continue;
                }
                let stored = row.get_ref(2)?.as_blob().ok().and_then(StoredSums::read).ok_or_else(damaged_sums)?;
                for run in &runs {
                    let name = query.name.as_ref();
                    let sums = if run == span { stored.whole(name) } else { stored.hours(span.start, run, name) };
                    self.summary.add_sums(Some(&agent), &id, Some(run.start), sums.ok_or_else(damaged_sums)?);
                }
            }
        }
        Ok(())
    }

    /// A box's last hour before the period tells which of its signs were there when that began.
    fn add_records_before(&mut self, first_hour: i64) -> rusqlite::Result<()> {
        let mut select = self.connection.prepare("SELECT max(hour) FROM plays WHERE agent = ? AND hour < ?")?;
        for agent in self.summary.boxes_that_may_have_earlier_signs() {
            if let Some(hour) = select.query_row(params![&*agent, first_hour], |row| row.get::<_, Option<i64>>(0))? {
                self.add_records(&agent, hour..hour + 1)?;
            }
        }
        Ok(())
    }
}
