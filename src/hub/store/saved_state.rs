//! The rows of the overview and of the campaigns: how they are taken from memory, written, and loaded again.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use rusqlite::{Connection, Row, params};
use serde_json::json;

use crate::content::Name;
use crate::contract::{AgentState, Catalog, Received, SignFacts, State};
use crate::fleet::campaigns::{CampaignChanges, Campaigns, Progress, Recipient, RequestRecord, SentRequest};
use crate::fleet::{FleetModel, Overview, OverviewChanges, Presence, SignState};
use crate::json;

/// Copies of what has changed, so that they can be written without holding the hub's lock. None deletes a row.
pub struct Rows {
    boxes: Vec<(Name, Option<BoxRow>)>,
    presences: Vec<(Name, Option<Presence>)>,
    states: Vec<(Name, Vec<Arc<SignState>>)>,
    requests: Vec<(i64, Option<RequestRecord>)>,
    progress: Vec<(i64, Recipient, Progress)>,
}

struct BoxRow {
    presence: Presence,
    state: Option<Arc<Received<AgentState>>>,
    catalog: BTreeMap<Name, Arc<SignFacts>>,
}

impl Rows {
    pub fn copy(overview: &Overview, changed: &OverviewChanges, campaigns: &Campaigns, sent: &CampaignChanges) -> Self {
        let box_row = |name: &Name| {
            let record = overview.box_record(name)?;
            Some(BoxRow { presence: record.presence, state: record.state.clone(), catalog: record.catalog.clone() })
        };
        let presence = |id: &Name| Some(overview.sign(id)?.presence).filter(|presence| presence.online.is_some());
        let states = |id: &Name| overview.sign(id).into_iter().flat_map(|record| record.states()).cloned().collect();
        let progress = |(serial, recipient): &(i64, Recipient)| {
            Some((*serial, recipient.clone(), campaigns.get(*serial)?.progress.get(recipient)?.clone()))
        };
        let record = |serial: i64| campaigns.get(serial).map(|request| request.record.clone());
        Self {
            boxes: changed.boxes.iter().map(|name| (name.clone(), box_row(name))).collect(),
            presences: changed.presences.iter().map(|id| (id.clone(), presence(id))).collect(),
            states: changed.states.iter().map(|id| (id.clone(), states(id))).collect(),
            requests: sent.requests.iter().map(|serial| (*serial, record(*serial))).collect(),
            progress: sent.progress.iter().filter_map(progress).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.boxes.len() + self.presences.len() + self.states.len() + self.requests.len() + self.progress.len() == 0
    }

    pub fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        let run =
            |sql: &str, values: &[&dyn rusqlite::ToSql]| connection.prepare_cached(sql)?.execute(values).map(drop);
        for (name, row) in &self.boxes {
            let Some(BoxRow { presence, state, catalog }) = row else {
                run("DELETE FROM boxes WHERE name = ?", params![&**name])?;
                continue;
            };
            let (state, catalog) =
                (state.as_ref().map(|state| state.json.get()), json::text(&json!({"signs": catalog})));
            let values = params![&**name, presence.online, presence.since.timestamp_millis(), state, catalog];
            run("INSERT OR REPLACE INTO boxes VALUES (?, ?, ?, ?, ?)", values)?;
        }
        for (id, presence) in &self.presences {
            match presence {
                Some(Presence { online, since }) => run(
                    "INSERT OR REPLACE INTO sign_presence VALUES (?, ?, ?)",
                    params![&**id, online, since.timestamp_millis()],
                )?,
                None => run("DELETE FROM sign_presence WHERE id = ?", params![&**id])?,
            }
        }
        for (id, states) in &self.states {
            run("DELETE FROM sign_states WHERE id = ?", params![&**id])?;
            for state in states {
                let values =
                    params![&**id, &*state.fields.agent, state.received_at.timestamp_millis(), state.json.get()];
                run("INSERT INTO sign_states VALUES (?, ?, ?, ?)", values)?;
            }
        }
        for (serial, record) in &self.requests {
            if let Some(record) = record {
                run("INSERT OR REPLACE INTO requests VALUES (?, ?)", params![serial, json::text(record)])?;
            } else {
                run("DELETE FROM requests WHERE serial = ?", params![serial])?;
                run("DELETE FROM progress WHERE serial = ?", params![serial])?;
            }
        }
        for (serial, Recipient { sign, agent }, progress) in &self.progress {
            let values = params![serial, &**sign, &**agent, json::text(progress)];
            run("INSERT OR REPLACE INTO progress VALUES (?, ?, ?, ?)", values)?;
        }
        Ok(())
    }
}

/// Calls `take` with each row. A row that it cannot read is left out, and the others are still loaded.
fn for_each_row(connection: &Connection, sql: &str, mut take: impl FnMut(&Row) -> Option<()>) -> rusqlite::Result<()> {
    let mut select = connection.prepare(sql)?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        if take(row).is_none() {
            tracing::error!("a stored row cannot be read, and is left out: {sql}");
        }
    }
    Ok(())
}

fn text<'a>(row: &'a Row, column: usize) -> Option<&'a str> {
    row.get_ref(column).ok()?.as_str().ok()
}

fn name(row: &Row, column: usize) -> Option<Name> {
    text(row, column)?.parse().ok()
}

fn time(row: &Row, column: usize) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp_millis(row.get(column).ok()?)
}

/// Everything that was stored. Each box is unknown until the broker has spoken of it.
pub fn load(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<FleetModel> {
    let mut overview = Overview::default();
    for_each_row(connection, "SELECT name, online, since_ms, state, catalog FROM boxes", |row| {
        let presence = Presence { online: row.get(1).ok()?, since: time(row, 2)? };
        let state = text(row, 3).map(|json| AgentState::read(json.as_bytes())).transpose().ok()?;
        let catalog = Catalog::read(text(row, 4)?.as_bytes()).ok()?;
        overview.update_box(&name(row, 0)?, now, |record| {
            record.presence = presence;
            record.set_catalog(catalog);
            if let Some(state) = state {
                record.set_state(Arc::new(state), now);
            }
        });
        Some(())
    })?;
    for_each_row(connection, "SELECT id, online, since_ms FROM sign_presence", |row| {
        overview.set_sign_availability(&name(row, 0)?, row.get(1).ok()?, time(row, 2)?);
        Some(())
    })?;
    for_each_row(connection, "SELECT id, received_ms, state FROM sign_states", |row| {
        let state = SignState::new(State::read(text(row, 2)?.as_bytes()).ok()?, time(row, 1)?);
        overview.set_sign_state(&name(row, 0)?, Some(state), now);
        Some(())
    })?;
    overview.set_connected(false, now);
    overview.take_changes(usize::MAX);
    Ok(FleetModel { overview, campaigns: load_campaigns(connection)? })
}

fn load_campaigns(connection: &Connection) -> rusqlite::Result<Campaigns> {
    let mut progress: BTreeMap<i64, BTreeMap<Recipient, Progress>> = BTreeMap::new();
    for_each_row(connection, "SELECT serial, sign, agent, progress FROM progress", |row| {
        let recipient = Recipient { sign: name(row, 1)?, agent: name(row, 2)? };
        progress.entry(row.get(0).ok()?).or_default().insert(recipient, serde_json::from_str(text(row, 3)?).ok()?);
        Some(())
    })?;
    let mut campaigns = Campaigns::default();
    for_each_row(connection, "SELECT record FROM requests ORDER BY serial", |row| {
        let record: RequestRecord = serde_json::from_str(text(row, 0)?).ok()?;
        campaigns.restore(SentRequest { progress: progress.remove(&record.serial).unwrap_or_default(), record });
        Some(())
    })?;
    Ok(campaigns)
}
