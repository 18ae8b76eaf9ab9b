//! `/api/plays`, `/api/plays/days` and `/api/uptime`: the proof of play.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Weak};

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::HeaderValue;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::contract::Stamp;
use crate::plays::{
    Completeness, DayRow, Grouping, PlayQuery, SOURCES, SignFilter, Summary, TotalRow, UptimeRow, hour_start,
    totals_to_csv, uptime_to_csv,
};
use crate::web::report::{Period, csv_answer, on_reader, wants_csv};
use crate::web::{Caller, Console, ConsoleSource, Refusal};
use crate::zone::Zone;

/// An empty value is the same as none, as a form sends it.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Parameters {
    name: String,
    source: String,
    author: String,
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
    rows: Rows,
    /// `from` and `to`, moved to whole hours.
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Stamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Stamp>,
    #[serde(flatten)]
    completeness: Completeness,
    probe_interval_seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unattributed_plays: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    damaged_records: Option<u64>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Rows {
    Plays(Vec<TotalRow>),
    Days(Vec<DayRow>),
    Signs(Vec<UptimeRow>),
}

/// Makes a route's grouping of the zone in its query.
pub type ToGrouping = fn(Zone) -> Grouping;

pub async fn report(
    to_grouping: ToGrouping,
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    asked: Result<Query<Parameters>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(asked) = asked?;
    on_reader(move |presence| {
        let source = &*console.source;
        let (as_csv, query) = (wants_csv(&asked.format)?, read_query(source, &caller, &asked, to_grouping, presence)?);
        if as_csv && matches!(query.grouping, Grouping::Day(_)) {
            return Err(Refusal::bad_request("`format` is `json` here; /api/plays and /api/uptime have `csv`"));
        }
        let summary = source.plays(query).map_err(Refusal::unavailable)?;
        summary.check_limits().map_err(Refusal::bad_request)?;
        let answer = describe(source, &summary, Utc::now());
        let period = Period::read(&asked.from, &asked.to, &asked.timezone)?;
        let mut response = match &answer.rows {
            Rows::Plays(rows) if as_csv => csv_answer("plays", &period, totals_to_csv(rows, source.about().hub)),
            Rows::Signs(rows) if as_csv => csv_answer("uptime", &period, uptime_to_csv(rows, source.about().hub)),
            _ => return Ok(Json(answer).into_response()),
        };
        let until = answer.completeness.complete_until.and_then(|until| HeaderValue::try_from(until.to_string()).ok());
        if let Some(until) = until {
            response.headers_mut().insert("signfleet-complete-until", until);
        }
        Ok(response)
    })
    .await
}

fn describe(source: &dyn ConsoleSource, summary: &Summary, now: DateTime<Utc>) -> Answer {
    let (query, hours) = (summary.query(), summary.query().hours().unwrap_or_default());
    let (from, to) = (query.from.and(hour_start(hours.start)), query.to.and(hour_start(hours.end)));
    Answer {
        rows: match &query.grouping {
            Grouping::SignAndMessage => Rows::Plays(summary.rows()),
            Grouping::Day(zone) => Rows::Days(summary.days(zone, now)),
            Grouping::Sign => Rows::Signs(uptime(source, summary, now)),
        },
        from: from.map(Stamp::from),
        to: to.map(Stamp::from),
        completeness: Completeness::of(boxes_concerned(source, summary, now), to, now),
        probe_interval_seconds: summary.probe_interval_seconds(),
        unattributed_plays: Some(summary.unattributed_plays).filter(|count| *count > 0),
        damaged_records: Some(summary.damaged_records).filter(|count| *count > 0),
    }
}

/// Where no record says whether a sign can reply, it is taken to be as it is today.
fn uptime(source: &dyn ConsoleSource, summary: &Summary, now: DateTime<Utc>) -> Vec<UptimeRow> {
    let mut rows = summary.uptime(now);
    for row in rows.iter_mut().filter(|row| row.replies.is_none()) {
        let today =
            source.find(&row.sign).into_iter().find(|sign| row.agent.as_ref().is_none_or(|agent| *agent == sign.agent));
        row.replies = today.and_then(|sign| sign.facts.replies.or(sign.fields().map(|state| state.replies)));
    }
    rows
}

/// The boxes that have a sign which is asked for, or that have had one and are still in the fleet. Each comes with the
/// time until which it has reported.
fn boxes_concerned(
    source: &dyn ConsoleSource,
    summary: &Summary,
    now: DateTime<Utc>,
) -> Vec<(Name, Option<DateTime<Utc>>)> {
    let (query, about) = (summary.query(), source.about());
    if !about.hub {
        return vec![(about.name, Some(now))];
    }
    let signs = source.signs().signs;
    let asked_for = signs.iter().filter(|sign| query.includes_sign(Some(&sign.agent), &sign.id));
    let (mut boxes, with_plays): (BTreeSet<&Name>, BTreeSet<&Name>) =
        (asked_for.map(|sign| &sign.agent).collect(), summary.boxes_with_plays().collect());
    boxes.extend(signs.iter().map(|sign| &sign.agent).filter(|agent| with_plays.contains(agent)));
    boxes.into_iter().map(|agent| (agent.clone(), summary.reported_until.get(agent).copied())).collect()
}

fn read_query(
    source: &dyn ConsoleSource,
    caller: &Caller,
    asked: &Parameters,
    to_grouping: ToGrouping,
    presence: Weak<()>,
) -> Result<PlayQuery, Refusal> {
    let Period { from, to, zone } = Period::read(&asked.from, &asked.to, &asked.timezone)?;
    let (agent, about) = (read_name("agent", &asked.agent)?, source.about());
    if !about.hub && agent.as_ref().is_some_and(|agent| *agent != about.name) {
        return Err(Refusal::not_found("an agent has only its own plays; ask the hub for those of another"));
    }
    let signs = sign_filter(source, caller, read_name("sign", &asked.sign)?, read_name("group", &asked.group)?)?;
    let (name, author) = (read_name("name", &asked.name)?, read_name("author", &asked.author)?);
    let (source, signs, grouping) = (read_source(asked.source.trim())?, signs.map(Arc::new), to_grouping(zone));
    Ok(PlayQuery { name, source, author, agent, signs, from, to, grouping, caller: Some(presence) })
}

fn read_source(text: &str) -> Result<Option<&'static str>, Refusal> {
    match SOURCES.into_iter().find(|source| *source == text) {
        None if !text.is_empty() => Err(Refusal::bad_request(format!("`source` is one of {}", SOURCES.join(", ")))),
        source => Ok(source),
    }
}

fn read_name(key: &str, text: &str) -> Result<Option<Name>, Refusal> {
    let text = Some(text.trim()).filter(|text| !text.is_empty());
    text.map(str::parse).transpose().map_err(|error| Refusal::bad_request(format!("`{key}`: {error}")))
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
        return Ok(sign.map(SignFilter::one));
    }
    if let Some(id) = sign.as_ref().filter(|id| caller.find(source, id, None).is_none()) {
        return Err(caller.no_such_sign(source, id));
    }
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
    Ok(Some(SignFilter(boxes_by_id)))
}
