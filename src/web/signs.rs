//! The routes that read: the list of signs, their pictures, and one sign in depth.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::board::{Frame, Record, Summary};
use super::{Console, Refusal};
use crate::agent::forecast::periods;
use crate::agent::{Direction, Target};
use crate::content::Name;
use crate::line::{self, Delivery, LIFETIME_WRITES};
use crate::protocol::Address;
use crate::schedule::Entry;
use crate::simulator::Picture;
use crate::time::{DAY, Now, stamp};

const MAX_PICTURES: usize = 200;
const FORECAST_DAYS: u32 = 7;

type Answer = Result<Response, Refusal>;

#[derive(Serialize)]
struct Listed<'a> {
    id: &'a Name,
    protocol: &'static str,
    port: String,
    address: Option<Address>,
    groups: &'a [Name],
    replies: bool,
    availability: Option<&'static str>,
    state: Option<&'a line::State>,
}

impl<'a> Listed<'a> {
    fn of(Summary { sign, online, state, .. }: &'a Summary) -> Self {
        let config = &sign.config;
        Self {
            id: &config.id,
            protocol: config.protocol.name,
            port: sign.wiring.port.to_string(),
            address: config.protocol.addressed.then_some(config.setup.address),
            groups: &sign.groups,
            replies: config.setup.replies,
            availability: online.map(|online| if online { "online" } else { "offline" }),
            state: state.as_deref(),
        }
    }
}

impl Console {
    fn record(&self, id: &str) -> Result<Record, Refusal> {
        self.board.read(id, Record::clone).ok_or_else(|| self.unknown(id))
    }

    fn unknown(&self, id: &str) -> Refusal {
        // The inventory has a sign a moment before its line reports it.
        let starting = || Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "the sign is starting; ask again");
        self.recipients(&Target::Sign(id.to_owned())).err().unwrap_or_else(starting)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Since {
    since: Option<String>,
}

pub async fn list(State(console): State<Arc<Console>>, query: Result<Query<Since>, QueryRejection>) -> Answer {
    #[derive(Serialize)]
    struct Listing<'a> {
        agent: serde_json::Value,
        cursor: String,
        complete: bool,
        signs: Vec<Listed<'a>>,
    }
    let Query(Since { since }) = query?;
    let list = move |console: &Console| {
        // A cursor from an earlier run means nothing in this one.
        let run = format!("{}-", console.started.timestamp_millis());
        let mut changes = console.board.changes(since.and_then(|since| since.strip_prefix(&run)?.parse().ok()));
        changes.signs.sort_by(|left, right| left.sign.config.id.cmp(&right.sign.config.id));
        let status = console.agent.watch_status();
        let errors = |status: &crate::agent::Status| (status.inventory_error.clone(), status.store_error.clone());
        let (inventory_error, store_error) = errors(&status.borrow());
        let agent = json!({
            "name": console.agent.name,
            "version": env!("CARGO_PKG_VERSION"),
            "broker_connected": console.agent.is_broker_connected(),
            "inventory_error": inventory_error,
            "store_error": store_error,
        });
        let (cursor, signs) = (format!("{run}{}", changes.revision), changes.signs.iter().map(Listed::of).collect());
        Json(Listing { agent, cursor, complete: changes.complete, signs }).into_response()
    };
    console.in_background(list).await
}

fn describe_frame(frame: &Frame) -> serde_json::Value {
    json!({
        "direction": if frame.direction == Direction::ToSign { "to_sign" } else { "from_sign" },
        "at": stamp(frame.at),
        "length": frame.length,
        "text": frame.bytes.escape_ascii().to_string(),
        "hex": hex::encode(&frame.bytes),
    })
}

pub async fn detail(State(console): State<Arc<Console>>, id: Result<Path<String>, PathRejection>) -> Answer {
    #[derive(Serialize)]
    struct Detail<'a> {
        #[serde(flatten)]
        listed: Listed<'a>,
        wear: serde_json::Value,
        acks: Vec<Arc<line::Ack>>,
        frames: Vec<serde_json::Value>,
    }
    let Path(id) = id?;
    let describe = move |console: &Console| {
        let Record { summary, acks, frames } = console.record(&id)?;
        let wear = json!({
            "memory_writes": summary.state.as_ref().map_or(0, |state| state.memory_writes),
            "lifetime_writes": LIFETIME_WRITES,
            "writes_available": summary.writes_available(Instant::now()),
            "max_writes_per_day": summary.sign.config.write_limit,
        });
        let (acks, frames) = (acks.into_iter().rev().collect(), frames.iter().rev().map(describe_frame).collect());
        Ok(Json(Detail { listed: Listed::of(&summary), wear, acks, frames }).into_response())
    };
    console.in_background(describe).await?
}

pub async fn schedule(State(console): State<Arc<Console>>, id: Result<Path<String>, PathRejection>) -> Answer {
    let Path(id) = id?;
    let sign = console.record(&id)?.summary.sign;
    let schedule = console.agent.schedule(&sign.config.id).await.ok_or_else(|| console.unknown(&id))?;
    let forecast = move |console: &Console| {
        let (now, values) = (Now::system(), console.agent.values());
        let describe = |entry: &Entry| {
            json!({
                "name": entry.name,
                "source": entry.source,
                "text": entry.message.content.with_values(&values).summary(),
                "priority": entry.message.priority,
                "due": schedule.is_due(entry, now),
            })
        };
        let entries: Vec<_> = schedule.entries().map(describe).collect();
        let periods = periods(schedule, &sign.config, &values, now, DAY * FORECAST_DAYS);
        let periods: Vec<_> =
            periods.iter().map(|period| json!({"from": period.from, "shows": period.shows})).collect();
        Json(json!({"timezone": sign.config.inventory_content.zone.name(), "entries": entries, "periods": periods}))
            .into_response()
    };
    console.in_background(forecast).await
}

pub async fn png(State(console): State<Arc<Console>>, id: Result<Path<String>, PathRejection>) -> Answer {
    let Path(id) = id?;
    let draw = move |console: &Console| {
        let sight = console.mirror.look(&id).ok_or_else(|| console.unknown(&id))?;
        Ok(([(header::CONTENT_TYPE, "image/png")], Picture::of(&sight.view).to_png()).into_response())
    };
    console.in_background(draw).await?
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// Ids, with commas between; `id:version` where the caller has a picture already.
    signs: String,
}

#[derive(Serialize)]
struct Pictured {
    version: String,
    /// None while nothing is known to have been delivered.
    delivery: Option<Delivery>,
    #[serde(skip_serializing_if = "Option::is_none")]
    picture: Option<Picture>,
}

fn picture(console: &Console, id: &str, known: &str) -> Option<Pictured> {
    let delivery = console.board.read(id, |record| {
        let showing = record.summary.state.as_ref()?.showing.as_ref()?;
        // A sign that has stopped answering may have lost it since.
        Some(if record.summary.online == Some(true) { showing.delivery } else { Delivery::Sent })
    })?;
    let sight = console.mirror.look(id)?;
    let version = format!("{:x}", sight.view.fingerprint());
    let picture = (version != known).then(|| Picture::of(&sight.view));
    Some(Pictured { version, delivery: if sight.in_doubt { Some(Delivery::Sent) } else { delivery }, picture })
}

pub async fn pictures(State(console): State<Arc<Console>>, query: Result<Query<Wanted>, QueryRejection>) -> Answer {
    let Query(Wanted { signs }) = query?;
    if signs.split(',').count() > MAX_PICTURES {
        return Err(Refusal::new(StatusCode::BAD_REQUEST, format!("ask for {MAX_PICTURES} signs at most at a time")));
    }
    let draw = move |console: &Console| {
        let wanted = signs.split(',').map(|item| item.split_once(':').unwrap_or((item, "")));
        let found: BTreeMap<&str, Pictured> =
            wanted.filter_map(|(id, known)| Some((id, picture(console, id, known)?))).collect();
        Json(found).into_response()
    };
    console.in_background(draw).await
}
