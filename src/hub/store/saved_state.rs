//! The rows of the overview and of the campaigns: how they are taken from memory, written, and loaded again.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use rusqlite::{Connection, params};
use serde_json::json;

use super::stays::write_stays;
use crate::content::Name;
use crate::contract::{AgentState, Catalog, Received, Revision, SignFacts, State};
use crate::fleet::{
    Campaign, CampaignChanges, CampaignRecord, Campaigns, FleetModel, Overview, OverviewChanges, Presence, Recipient,
    Row, SignState,
};
use crate::json;
use crate::sqlite::{count_rows, damage};

/// The tables that [`load`] reads, in any format.
pub const TABLES: &[&str] =
    &["boxes", "sign_presence", "sign_states", "campaigns", "campaign_signs", "requests", "progress"];

/// Copies of what has changed, so that they can be written without holding the hub's lock. None deletes a row.
pub struct Rows {
    boxes: Vec<(Name, Option<BoxRow>)>,
    presences: Vec<(Name, Option<Presence>)>,
    states: Vec<(Name, Vec<Arc<SignState>>)>,
    /// For each of those signs, the boxes that list it.
    listings: Vec<(Name, Vec<Name>)>,
    campaigns: Vec<(Revision, Option<CampaignRecord>)>,
    campaign_signs: Vec<(Revision, Recipient, Option<Row>)>,
}

struct BoxRow {
    presence: Presence,
    is_forgotten: bool,
    state: Option<Arc<Received<AgentState>>>,
    catalog: BTreeMap<Name, Arc<SignFacts>>,
}

impl Rows {
    pub fn copy(overview: &Overview, changed: &OverviewChanges, campaigns: &Campaigns, sent: &CampaignChanges) -> Self {
        let box_row = |name: &Name| {
            let record = overview.box_record(name)?;
            Some(BoxRow {
                presence: record.presence,
                is_forgotten: record.is_forgotten,
                state: record.state.clone(),
                catalog: record.catalog.clone(),
            })
        };
        let presence = |id: &Name| Some(overview.sign(id)?.presence).filter(|presence| presence.online.is_some());
        let states = |id: &Name| overview.sign(id).into_iter().flat_map(|record| record.states()).cloned().collect();
        let listing = |id: &Name| (id.clone(), overview.find(id).iter().map(|sign| sign.agent.clone()).collect());
        // The rows of a campaign that is gone are deleted with it.
        let row = |(revision, recipient): &(Revision, Recipient)| {
            Some((*revision, recipient.clone(), campaigns.get(*revision)?.rows.get(recipient).cloned()))
        };
        let record = |revision| campaigns.get(revision).map(|campaign| campaign.record.clone());
        Self {
            boxes: changed.boxes.iter().map(|name| (name.clone(), box_row(name))).collect(),
            presences: changed.presences.iter().map(|id| (id.clone(), presence(id))).collect(),
            states: changed.states.iter().map(|id| (id.clone(), states(id))).collect(),
            listings: changed.states.iter().map(listing).collect(),
            campaigns: sent.campaigns.iter().map(|revision| (*revision, record(*revision))).collect(),
            campaign_signs: sent.rows.iter().filter_map(row).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.boxes.len() + self.presences.len() + self.states.len() + self.campaigns.len() + self.campaign_signs.len()
            == 0
    }

    pub fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        let run =
            |sql: &str, values: &[&dyn rusqlite::ToSql]| connection.prepare_cached(sql)?.execute(values).map(drop);
        for (name, row) in &self.boxes {
            let Some(BoxRow { presence, is_forgotten, state, catalog }) = row else {
                run("DELETE FROM boxes WHERE name = ?", params![&**name])?;
                continue;
            };
            let (state, catalog) =
                (state.as_ref().map(|state| state.json.get()), json::text(&json!({"signs": catalog})));
            let values =
                params![&**name, presence.online, presence.since.timestamp_millis(), state, catalog, is_forgotten];
            run("INSERT OR REPLACE INTO boxes VALUES (?, ?, ?, ?, ?, ?)", values)?;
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
        for (id, boxes) in &self.listings {
            write_stays(connection, id, boxes, Utc::now())?;
        }
        for (Revision(revision), record) in &self.campaigns {
            if let Some(record) = record {
                run("INSERT OR REPLACE INTO campaigns VALUES (?, ?)", params![revision, json::text(record)])?;
            } else {
                run("DELETE FROM campaigns WHERE revision = ?", params![revision])?;
                run("DELETE FROM campaign_signs WHERE revision = ?", params![revision])?;
            }
        }
        for (Revision(revision), Recipient { sign, agent }, row) in &self.campaign_signs {
            match row {
                Some(row) => run(
                    "INSERT OR REPLACE INTO campaign_signs VALUES (?, ?, ?, ?)",
                    params![revision, &**sign, &**agent, json::text(row)],
                )?,
                None => run(
                    "DELETE FROM campaign_signs WHERE revision = ? AND sign = ? AND agent = ?",
                    params![revision, &**sign, &**agent],
                )?,
            }
        }
        Ok(())
    }
}

/// Calls `take` with each row. A row that it cannot read is left out, and the others are still loaded.
pub(super) fn for_each_row(
    connection: &Connection,
    sql: &str,
    mut take: impl FnMut(&rusqlite::Row) -> Option<()>,
) -> rusqlite::Result<()> {
    let mut select = connection.prepare(sql)?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        if take(row).is_none() {
            tracing::error!("a stored row cannot be read, and is left out: {sql}");
        }
    }
    Ok(())
}

pub(super) fn text<'a>(row: &'a rusqlite::Row, column: usize) -> Option<&'a str> {
    row.get_ref(column).ok()?.as_str().ok()
}

pub(super) fn name(row: &rusqlite::Row, column: usize) -> Option<Name> {
    text(row, column)?.parse().ok()
}

fn time(row: &rusqlite::Row, column: usize) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp_millis(row.get(column).ok()?)
}

/// Each is a table with a `WHERE`. SQLite's own check does not look inside the page that holds the end of a long value.
pub(super) fn overwritten_rows() -> impl Iterator<Item = String> {
    let columns = [
        ("boxes", "state"),
        ("boxes", "catalog"),
        ("sign_states", "state"),
        ("campaigns", "record"),
        ("campaign_signs", "row"),
    ];
    columns.into_iter().map(|(table, column)| format!("{table} WHERE instr(CAST({column} AS BLOB), x'00')"))
}

/// Everything that was stored. Each box is unknown until the broker has spoken of it.
pub fn load(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<FleetModel> {
    for rows in overwritten_rows() {
        if count_rows(connection, &rows)? > 0 {
            return Err(damage("the end of a long row has been overwritten"));
        }
    }
    Ok(FleetModel::new(load_overview(connection, now)?, load_campaigns(connection)?))
}

pub(super) fn load_overview(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<Overview> {
    let mut overview = Overview::default();
    for_each_row(connection, "SELECT name, online, since_ms, state, catalog, forgotten FROM boxes", |row| {
        let presence = Presence { online: row.get(1).ok()?, since: time(row, 2)? };
        let state = text(row, 3).map(|json| AgentState::read(json.as_bytes())).transpose().ok()?;
        let catalog = Catalog::read(text(row, 4)?.as_bytes()).ok()?;
        let is_forgotten = row.get(5).ok()?;
        overview.update_box(&name(row, 0)?, now, |record| {
            (record.presence, record.is_forgotten) = (presence, is_forgotten);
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
    Ok(overview)
}

/// `sql` selects a revision, a sign, a box and a row.
pub(super) fn load_rows(
    connection: &Connection,
    sql: &str,
) -> rusqlite::Result<BTreeMap<Revision, BTreeMap<Recipient, Row>>> {
    let mut rows: BTreeMap<Revision, BTreeMap<Recipient, Row>> = BTreeMap::new();
    for_each_row(connection, sql, |row| {
        let recipient = Recipient { sign: name(row, 1)?, agent: name(row, 2)? };
        rows.entry(Revision(row.get(0).ok()?))
            .or_default()
            .insert(recipient, serde_json::from_str(text(row, 3)?).ok()?);
        Some(())
    })?;
    Ok(rows)
}

fn load_campaigns(connection: &Connection) -> rusqlite::Result<Campaigns> {
    let mut rows = load_rows(connection, "SELECT revision, sign, agent, row FROM campaign_signs")?;
    let mut campaigns = Campaigns::default();
    for_each_row(connection, "SELECT record FROM campaigns ORDER BY revision", |row| {
        let record: CampaignRecord = serde_json::from_str(text(row, 0)?).ok()?;
        campaigns.insert(Campaign { rows: rows.remove(&record.revision).unwrap_or_default(), record });
        Some(())
    })?;
    campaigns.take_changes();
    Ok(campaigns)
}
