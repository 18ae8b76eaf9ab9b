//! The `play_sums` table: each sign's days and months of UTC, worked out from `plays` so that a long period is quick to
//! add up.
//!
//! Whatever changes a record lists its box and day in `unsummed_days`, and readers then take the records in place of
//! that day's sums and its month's. Days that are over are summed in the background. So the sums are never wrong, only
//! late, and a late, moved or repeated record needs no care of its own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use chrono::{DateTime, Datelike, Months, NaiveTime, Utc};
use rusqlite::{Connection, OptionalExtension, params};

use super::saved_state::name;
use crate::content::Name;
use crate::plays::{DaySums, HOURS_PER_DAY, StoredSums, Sums, hour_number, hour_start, pack_month, unpack_signs};
use crate::sqlite::damage;

/// The `sign` of a row of `unsummed_days` if any of the box's signs may have changed on that day.
pub(super) const ANY_SIGN: &str = "";

/// The numbers of the hours in the day that has this one.
pub(super) fn day_of(hour: i64) -> Range<i64> {
    let first = hour - hour.rem_euclid(HOURS_PER_DAY);
    first..first + HOURS_PER_DAY
}

pub(super) fn month_of(hour: i64) -> Range<i64> {
    let first_day = hour_start(hour).and_then(|start| start.date_naive().with_day(1));
    let first_hour = |months| {
        Some(hour_number(first_day?.checked_add_months(Months::new(months))?.and_time(NaiveTime::MIN).and_utc()))
    };
    first_hour(0).zip(first_hour(1)).map_or(day_of(hour), |(start, end)| start..end)
}

pub(super) fn damaged_sums() -> rusqlite::Error {
    damage("a sign's sums have been overwritten")
}

/// Records without an hour are in no sum.
pub(super) fn mark_unsummed<'a>(
    connection: &Connection,
    agent: &str,
    hour: Option<i64>,
    signs: impl IntoIterator<Item = &'a str>,
) -> rusqlite::Result<()> {
    let Some(hour) = hour else { return Ok(()) };
    let mut mark = connection.prepare_cached(
        "INSERT INTO unsummed_days VALUES (?, ?, ?, false) ON CONFLICT DO UPDATE SET is_damaged = false WHERE is_damaged",
    )?;
    signs.into_iter().try_for_each(|sign| mark.execute(params![agent, day_of(hour).start, sign]).map(drop))
}

pub(super) fn mark_all_unsummed(connection: &Connection) -> rusqlite::Result<()> {
    let sql =
        "INSERT OR IGNORE INTO unsummed_days SELECT agent, hour - hour % 24, ?, false FROM plays WHERE hour NOT NULL";
    connection.execute(sql, [ANY_SIGN]).map(drop)
}

/// The newest first, since that is what is asked for most. The present day changes too often to be worth it.
fn next_day_to_sum(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<Option<(String, i64)>> {
    let sql =
        "SELECT agent, first_hour FROM unsummed_days WHERE first_hour < ? AND NOT is_damaged ORDER BY first_hour DESC";
    let today = day_of(hour_number(now)).start;
    connection.prepare_cached(sql)?.query_row([today], |row| Ok((row.get(0)?, row.get(1)?))).optional()
}

/// A day that is marked with [`ANY_SIGN`] is summed even if it is the present one. Otherwise every query would read its
/// records, whichever signs it asks for.
fn next_day_of_unknown_signs(connection: &Connection) -> rusqlite::Result<Option<(String, i64)>> {
    let sql = "SELECT agent, first_hour FROM unsummed_days WHERE sign = ? AND NOT is_damaged";
    connection.prepare_cached(sql)?.query_row([ANY_SIGN], |row| Ok((row.get(0)?, row.get(1)?))).optional()
}

pub fn has_days_to_sum(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<bool> {
    Ok(next_day_to_sum(connection, now)?.is_some())
}

/// A day with a damaged record is left unsummed, so that each answer about it counts that record.
pub fn has_damaged_days(connection: &Connection) -> rusqlite::Result<bool> {
    connection.prepare_cached("SELECT 1 FROM unsummed_days WHERE is_damaged")?.exists([])
}

/// Sums at least one day, if there is one, and stops at the first that ends after `deadline`. Returns whether any remain.
pub fn sum_days(connection: &Connection, now: DateTime<Utc>, deadline: Instant) -> rusqlite::Result<bool> {
    let next_day = || match next_day_to_sum(connection, now)? {
        None => next_day_of_unknown_signs(connection),
        day => Ok(day),
    };
    while let Some((agent, first_hour)) = next_day()? {
        sum_day(connection, &agent, day_of(first_hour))?;
        if Instant::now() >= deadline {
            return Ok(true);
        }
    }
    Ok(false)
}

fn sum_day(connection: &Connection, agent: &str, day: Range<i64>) -> rusqlite::Result<()> {
    let mut unmark = connection.prepare_cached("DELETE FROM unsummed_days WHERE agent = ? AND first_hour = ?")?;
    unmark.execute(params![agent, day.start])?;
    let (mut signs, mut is_damaged) = (BTreeMap::<Name, DaySums>::new(), false);
    for_each_record(connection, agent, &day, |hour, packed| {
        let unpacked = unpack_signs(packed);
        is_damaged |= unpacked.is_none();
        for (id, totals) in unpacked.into_iter().flatten() {
            signs.entry(id).or_insert_with(|| DaySums::new(day.start)).add(hour, &totals);
        }
    })?;
    if is_damaged {
        return connection
            .execute("INSERT INTO unsummed_days VALUES (?, ?, ?, true)", params![agent, day.start, ANY_SIGN])
            .map(drop);
    }
    replace_sums(connection, agent, false, day.start, signs.into_iter().map(|(id, sums)| (id, sums.pack())))?;
    let month = month_of(day.start);
    let sql = "SELECT 1 FROM unsummed_days WHERE agent = ? AND first_hour >= ? AND first_hour < ?";
    if connection.prepare_cached(sql)?.exists(params![agent, month.start, month.end])? {
        return Ok(());
    }
    sum_month(connection, agent, month)
}

fn sum_month(connection: &Connection, agent: &str, month: Range<i64>) -> rusqlite::Result<()> {
    let mut signs = BTreeMap::<Name, Sums>::new();
    let mut select = connection
        .prepare_cached("SELECT sign, sums FROM play_sums WHERE is_month = 0 AND first_hour = ? AND agent = ?")?;
    for first_hour in month.clone().step_by(HOURS_PER_DAY as usize) {
        let mut rows = select.query(params![first_hour, agent])?;
        while let Some(row) = rows.next()? {
            let day = row.get_ref(1)?.as_blob().ok().and_then(StoredSums::read).and_then(|day| day.whole(None));
            let (id, day) = name(row, 0).zip(day).ok_or_else(damaged_sums)?;
            signs.entry(id).or_default().append(day);
        }
    }
    replace_sums(connection, agent, true, month.start, signs.into_iter().map(|(id, sums)| (id, pack_month(sums))))
}

fn replace_sums(
    connection: &Connection,
    agent: &str,
    is_month: bool,
    first_hour: i64,
    signs: impl Iterator<Item = (Name, Vec<u8>)>,
) -> rusqlite::Result<()> {
    let mut delete =
        connection.prepare_cached("DELETE FROM play_sums WHERE is_month = ? AND first_hour = ? AND agent = ?")?;
    delete.execute(params![is_month, first_hour, agent])?;
    let mut insert = connection.prepare_cached("INSERT INTO play_sums VALUES (?, ?, ?, ?, ?)")?;
    for (id, packed) in signs {
        insert.execute(params![&*id, agent, is_month, first_hour, packed])?;
    }
    Ok(())
}

/// Calls `take` with the hour and the packed signs of each of a box's records in these hours, oldest first.
pub(super) fn for_each_record(
    connection: &Connection,
    agent: &str,
    hours: &Range<i64>,
    mut take: impl FnMut(i64, &[u8]),
) -> rusqlite::Result<()> {
    let mut select = connection.prepare_cached(
        "SELECT hour, signs FROM plays WHERE agent = ? AND hour >= ? AND hour < ? ORDER BY hour, rowid",
    )?;
    let mut rows = select.query(params![agent, hours.start, hours.end])?;
    while let Some(row) = rows.next()? {
        take(row.get(0)?, row.get_ref(1)?.as_blob().unwrap_or_default());
    }
    Ok(())
}
