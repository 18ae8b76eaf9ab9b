//! `/api/plays` and `/api/plays/days`: the proof of play.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use crate::content::Name;
use crate::plays::{DayRow, PlayQuery, SignFilter, Summary, TotalRow, hour_start, totals_to_csv};
use crate::time::stamp;
use crate::web::{Caller, Console, ConsoleSource, Refusal};
use crate::zone::Zone;

/// Adding up a year can take seconds, so it has threads of its own, and leaves the console's workers to the wall.
static FREE_READERS: LazyLock<Arc<Semaphore>> = LazyLock::new(|| Arc::new(Semaphore::new(2)));

/// An empty value is the same as none, as a form sends it.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Parameters {
    name: String,
    sign: String,
    group: String,
    agent: String,
    from: String,
    to: String,
    timezone: String,
    format: String,
}

#[derive(Serialize)]
struct Answer {
    #[serde(flatten)]
    totals: Totals,
    /// `from` and `to`, widened to whole hours.
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    damaged_records: Option<u64>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Totals {
    Plays(Vec<TotalRow>),
    Days(Vec<DayRow>),
}

#[derive(Clone, Copy, PartialEq)]
enum Grouping {
    BySignAndMessage,
    ByDay,
}

type Asked = Result<Query<Parameters>, QueryRejection>;

pub async fn list(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    asked: Asked,
) -> Result<Response, Refusal> {
    answer_in_background(console, caller, asked?.0, Grouping::BySignAndMessage).await
}

pub async fn days(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    asked: Asked,
) -> Result<Response, Refusal> {
    answer_in_background(console, caller, asked?.0, Grouping::ByDay).await
}

async fn answer_in_background(
    console: Arc<Console>,
    caller: Caller,
    parameters: Parameters,
    grouping: Grouping,
) -> Result<Response, Refusal> {
    // The permit moves into the work, because the work goes on even if the caller hangs up.
    let permit = FREE_READERS.clone().acquire_owned().await;
    let work = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        answer(&*console.source, &caller, &parameters, grouping)
    });
    work.await.map_err(Refusal::unavailable)?
}

fn answer(
    source: &dyn ConsoleSource,
    caller: &Caller,
    asked: &Parameters,
    grouping: Grouping,
) -> Result<Response, Refusal> {
    let as_csv = match (asked.format.to_ascii_lowercase().as_str(), grouping) {
        ("" | "json", _) => false,
        ("csv", Grouping::BySignAndMessage) => true,
        _ => return Err(Refusal::bad_request("`format` is `json` or, for /api/plays, `csv`")),
    };
    let summary = source.plays(read_query(source, caller, asked, grouping)?).map_err(Refusal::unavailable)?;
    summary.check_limits().map_err(Refusal::bad_request)?;
    if as_csv {
        let headers = [
            (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
            (header::CONTENT_DISPOSITION, "attachment; filename=\"plays.csv\""),
        ];
        return Ok((headers, totals_to_csv(&summary.rows(), source.about().hub)).into_response());
    }
    Ok(Json(describe(&summary, grouping)).into_response())
}

fn describe(summary: &Summary, grouping: Grouping) -> Answer {
    let (query, hours) = (summary.query(), summary.query().hours().unwrap_or_default());
    Answer {
        totals: if grouping == Grouping::ByDay { Totals::Days(summary.days()) } else { Totals::Plays(summary.rows()) },
        from: query.from.and(hour_start(hours.start)).map(stamp),
        to: query.to.and(hour_start(hours.end)).map(stamp),
        damaged_records: Some(summary.damaged_records).filter(|count| *count > 0),
    }
}

fn read_query(
    source: &dyn ConsoleSource,
    caller: &Caller,
    asked: &Parameters,
    grouping: Grouping,
) -> Result<PlayQuery, Refusal> {
    let zone = match asked.timezone.trim() {
        "" => Zone::UTC,
        name => Zone::named(name).ok_or_else(|| {
            Refusal::bad_request(format!("`timezone`: `{name:.80}` is not a time zone; use one such as Europe/Rome"))
        })?,
    };
    let (from, to) = (read_instant("from", &asked.from, &zone, 0)?, read_instant("to", &asked.to, &zone, 1)?);
    if from.zip(to).is_some_and(|(from, to)| from > to) {
        return Err(Refusal::bad_request("`from` is after `to`"));
    }
    let (agent, about) = (read_name("agent", &asked.agent)?, source.about());
    if !about.hub && agent.as_ref().is_some_and(|agent| *agent != about.name) {
        return Err(Refusal::not_found("an agent has only its own plays; ask the hub for those of another"));
    }
    let signs = sign_filter(source, caller, read_name("sign", &asked.sign)?, read_name("group", &asked.group)?)?;
    let days_in = (grouping == Grouping::ByDay).then_some(zone);
    Ok(PlayQuery { name: read_name("name", &asked.name)?, agent, signs, from, to, days_in })
}

fn read_name(key: &str, text: &str) -> Result<Option<Name>, Refusal> {
    let text = Some(text.trim()).filter(|text| !text.is_empty());
    text.map(str::parse).transpose().map_err(|error| Refusal::bad_request(format!("`{key}`: {error}")))
}

/// A date stands for the start of the day that is `days_later`, so that `to` includes the day that it names.
fn read_instant(key: &str, text: &str, zone: &Zone, days_later: i64) -> Result<Option<DateTime<Utc>>, Refusal> {
    let text = text.trim();
    if text.is_empty() {
        return Ok(None);
    }
    // An offset's `+` arrives as a space, unless the caller has escaped it.
    let with_plus = text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"));
    let instant = text.parse().ok().or_else(|| with_plus?.parse().ok()).or_else(|| {
        let day = text.parse::<NaiveDate>().ok().filter(|day| (1970..9999).contains(&day.year()))?;
        let midnight = day.and_time(NaiveTime::MIN) + TimeDelta::days(days_later);
        // In some zones, daylight saving skips midnight.
        zone.instant(midnight).or_else(|| zone.instant(midnight + TimeDelta::hours(1)))
    });
    let advice = "write a date such as 2030-01-31, or an instant such as 2030-01-31T08:00:00Z";
    let instant = instant.filter(|instant: &DateTime<Utc>| (1..=9999).contains(&instant.year()));
    instant.map(Some).ok_or_else(|| Refusal::bad_request(format!("`{key}`: `{text:.80}` is not a time; {advice}")))
}

/// Groups are those that a sign has today. A sign that has left the fleet has none, so only a user without
/// `groups` sees its plays.
fn sign_filter(
    source: &dyn ConsoleSource,
    caller: &Caller,
    sign: Option<Name>,
    group: Option<Name>,
) -> Result<Option<SignFilter>, Refusal> {
    let group = group.filter(|group| &**group != "all");
    if caller.sees_everything() && group.is_none() {
        return Ok(sign.map(|sign| -> SignFilter { Box::new(move |_, id| *id == sign) }));
    }
    if let Some(id) = sign.as_ref().filter(|id| caller.find(source, id, None).is_none()) {
        return Err(caller.no_such_sign(source, id));
    }
    // For each id, the boxes that have it now, and whether the sign on that box is asked for.
    let mut boxes_by_id: HashMap<Name, Vec<(Name, bool)>> = HashMap::new();
    let mut has_members = false;
    for known in source.signs().signs {
        let is_member = caller.sees(&known) && group.as_ref().is_none_or(|group| known.is_in_group(group));
        has_members |= is_member;
        let is_asked_for = is_member && sign.as_ref().is_none_or(|id| known.id == *id);
        boxes_by_id.entry(known.id.clone()).or_default().push((known.agent.clone(), is_asked_for));
    }
    if let Some(group) = group.filter(|_| !has_members) {
        return Err(Refusal::not_found(format!("no sign that you can see is in the group `{group}`")));
    }
    Ok(Some(Box::new(move |agent, id| {
        let Some(boxes) = boxes_by_id.get(id) else { return false };
        match boxes.iter().find(|(owner, _)| Some(owner) == agent) {
            Some((_, is_asked_for)) => *is_asked_for,
            // The sign has moved since, and takes its plays with it.
            None => boxes.iter().all(|(_, is_asked_for)| *is_asked_for),
        }
    })))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_an_instant_or_a_day_of_the_zone() {
        let read = |text, zone, days_later| {
            let instant = read_instant("from", text, &Zone::named(zone).unwrap(), days_later);
            instant.map(|instant| instant.unwrap().to_rfc3339()).map_err(|refusal| refusal.cause)
        };
        for (text, zone, days_later, expected) in [
            ("2027-01-01T10:00:00Z", "Europe/Rome", 1, "2027-01-01T10:00:00+00:00"),
            ("2027-01-01T10:00:00 02:00", "UTC", 0, "2027-01-01T08:00:00+00:00"),
            ("2027-01-01 10:00:00 02:00", "UTC", 0, "2027-01-01T08:00:00+00:00"),
            ("2027-01-01", "Europe/Rome", 0, "2026-12-31T23:00:00+00:00"),
            ("2027-01-01", "UTC", 1, "2027-01-02T00:00:00+00:00"),
            ("2026-09-06", "America/Santiago", 0, "2026-09-06T04:00:00+00:00"),
        ] {
            assert_eq!(read(text, zone, days_later).as_deref(), Ok(expected));
        }
        for text in ["01/02/2027", "2027-01-01T10:00:00", "yesterday", "+262142-12-31", "-262143-01-01T00:00:00Z"] {
            assert!(read(text, "UTC", 1).unwrap_err().contains("write a date such as"), "{text}");
        }
    }
}
