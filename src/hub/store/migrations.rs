//! The formats of the hub's store, and the steps from each to the next.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use rusqlite::Connection;
use serde::Deserialize;

use super::play_sums::mark_all_unsummed;
use super::restore::after_salvage;
use super::saved_state::{Rows, for_each_row, load_overview, load_rows, text};
use crate::content::Name;
use crate::contract::{RequestKind, Revision};
use crate::fleet::{
    Audience, Campaign, CampaignKey, CampaignRecord, Campaigns, Outcome, Overview, Recipient, Row, Wording,
};
use crate::sqlite::Format;

pub static FORMAT: Format = Format {
    title: "the hub's store",
    file: "hub.db",
    own_table: "audit",
    page_size: 4096,
    migrations: &[create_format_1, keep_campaigns_and_not_requests, add_sums_stays_and_settings],
    // Savepoints would otherwise spill to a temporary folder, which a read-only container does not have.
    pragmas: "PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 16777216; PRAGMA temp_store = MEMORY",
    derived_tables: &["play_sums", "unsummed_days"],
    after_salvage,
    while_failing: "the hub goes on, and keeps trying",
};

fn create_format_1(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(
        "
    CREATE TABLE boxes (name TEXT PRIMARY KEY, online INTEGER, since_ms INTEGER NOT NULL, state TEXT, catalog TEXT NOT NULL);
    CREATE TABLE sign_presence (id TEXT PRIMARY KEY, online INTEGER NOT NULL, since_ms INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE sign_states (
        id TEXT NOT NULL, agent TEXT NOT NULL, received_ms INTEGER NOT NULL, state TEXT NOT NULL, PRIMARY KEY (id, agent)
    );
    CREATE TABLE requests (serial INTEGER PRIMARY KEY, record TEXT NOT NULL);
    CREATE TABLE progress (
        serial INTEGER NOT NULL, sign TEXT NOT NULL, agent TEXT NOT NULL, progress TEXT NOT NULL,
        PRIMARY KEY (serial, sign, agent)
    ) WITHOUT ROWID;
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY, at TEXT NOT NULL, user TEXT, address TEXT NOT NULL, action TEXT NOT NULL,
        target TEXT NOT NULL, payload TEXT NOT NULL, outcome TEXT NOT NULL, cause TEXT
    );
    CREATE INDEX audit_by_outcome ON audit (outcome, id);
    CREATE TABLE plays (
        id TEXT NOT NULL UNIQUE, agent TEXT NOT NULL, revision INTEGER NOT NULL, hour INTEGER,
        bytes INTEGER NOT NULL, signs BLOB NOT NULL
    );
    CREATE INDEX plays_by_hour ON plays (hour);
    CREATE INDEX plays_by_agent ON plays (agent, hour, bytes);
    CREATE TABLE store_id AS SELECT lower(hex(randomblob(8))) AS id;
",
    )
}

/// A row of format 1's table `requests`, which had every request that some sign had not answered or still kept.
#[derive(Deserialize)]
struct Request {
    serial: Revision,
    key: CampaignKey,
    author: Option<Name>,
    at: DateTime<Utc>,
    payload: Arc<str>,
}

/// Format 2 has only the latest request under each key. The campaigns of format 1 keep their recipients.
fn keep_campaigns_and_not_requests(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(
        "ALTER TABLE boxes ADD COLUMN forgotten INTEGER NOT NULL DEFAULT 0;
        CREATE TABLE campaigns (revision INTEGER PRIMARY KEY, record TEXT NOT NULL);
        CREATE TABLE campaign_signs (
            revision INTEGER NOT NULL, sign TEXT NOT NULL, agent TEXT NOT NULL, row TEXT NOT NULL,
            PRIMARY KEY (revision, sign, agent)
        ) WITHOUT ROWID;",
    )?;
    let mut overview = load_overview(connection, Utc::now())?;
    let mut rows = load_rows(connection, "SELECT serial, sign, agent, progress FROM progress")?;
    let mut campaigns = Campaigns::default();
    for_each_row(connection, "SELECT record FROM requests ORDER BY serial", |row| {
        let request: Request = serde_json::from_str(text(row, 0)?).ok()?;
        let (rows, previous) = (rows.remove(&request.serial).unwrap_or_default(), campaigns.remove(&request.key));
        campaigns.insert(campaign_of(request, rows, previous, &overview));
        Some(())
    })?;
    let (no_changes, all_campaigns) = (overview.take_changes(0), campaigns.take_changes());
    Rows::copy(&overview, &no_changes, &campaigns, &all_campaigns).write(connection)?;
    connection.execute_batch("DROP TABLE requests; DROP TABLE progress;")
}

fn campaign_of(
    Request { serial, key, author, at, payload }: Request,
    mut rows: BTreeMap<Recipient, Row>,
    previous: Option<Campaign>,
    overview: &Overview,
) -> Campaign {
    // Format 1 did not store that a message had gone from a sign, but worked it out from the sign's state.
    for (recipient, row) in rows.iter_mut().filter(|(_, row)| row.outcome.is_held()) {
        let state = overview.find_recipient(recipient).and_then(|sign| sign.state.as_ref());
        let is_gone = state
            .is_some_and(|state| state.received_at > row.at && state.fields.message(key.kind, &key.name).is_none());
        if is_gone && key.kind != RequestKind::Command {
            (row.outcome, row.cause) = (Outcome::Ended, None);
        }
    }
    let wording = Wording::read(key.kind, payload.as_bytes()).ok().flatten();
    let running = previous.as_ref().filter(|previous| !previous.record.is_withdrawn());
    let record = CampaignRecord {
        revision: serial,
        first_revision: running.map_or(serial, |previous| previous.record.first_revision),
        ends_at: wording.and_then(|wording| wording.end(key.kind, at)),
        audience: Audience::Fixed,
        is_by_editor: false,
        is_from_backup: false,
        scene: None,
        key,
        author,
        at,
        payload,
    };
    let mut campaign = Campaign { record, rows };
    // A sign that had left the group was not sent an edit, and still has the campaign.
    for (recipient, text) in
        previous.iter().filter(|previous| !previous.record.is_command()).flat_map(Campaign::texts_held)
    {
        let row = campaign.rows.entry(recipient.clone()).or_insert(Row::waiting(at));
        row.older_text = (!row.outcome.is_held()).then_some(text);
    }
    if campaign.record.is_withdrawn() && campaign.rows.values().all(|row| row.outcome == Outcome::Ended) {
        campaign.rows.clear();
    }
    campaign
}

/// The plays stay as they are, and are summed in the background, so this is quick however many there are. The index of
/// the outcomes is made anew, since the salvage took its rows for those of `sign_presence`.
fn add_sums_stays_and_settings(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(
        "CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL);
        ALTER TABLE audit ADD COLUMN effect TEXT;
        ALTER TABLE audit ADD COLUMN acks TEXT;
        ALTER TABLE audit ADD COLUMN status INTEGER;
        ALTER TABLE audit ADD COLUMN count INTEGER NOT NULL DEFAULT 1;
        ALTER TABLE audit ADD COLUMN last_at TEXT;
        DROP INDEX audit_by_outcome;
        CREATE INDEX audit_by_outcome ON audit (outcome);
        CREATE TABLE play_sums (
            sign TEXT NOT NULL, agent TEXT NOT NULL, is_month INTEGER NOT NULL, first_hour INTEGER NOT NULL,
            sums BLOB NOT NULL
        );
        CREATE INDEX sums_by_sign ON play_sums (sign, is_month, first_hour);
        CREATE INDEX sums_by_time ON play_sums (is_month, first_hour, agent);
        CREATE TABLE unsummed_days (
            agent TEXT NOT NULL, first_hour INTEGER NOT NULL, sign TEXT NOT NULL, is_damaged INTEGER NOT NULL,
            PRIMARY KEY (agent, first_hour, sign)
        ) WITHOUT ROWID;
        CREATE INDEX unsummed_by_time ON unsummed_days (first_hour);
        CREATE TABLE reported_until (agent TEXT PRIMARY KEY, until_ms INTEGER NOT NULL, is_stated INTEGER NOT NULL);
        CREATE TABLE stays (sign TEXT NOT NULL, agent TEXT NOT NULL, from_ms INTEGER NOT NULL, until_ms INTEGER);
        CREATE INDEX stays_by_sign ON stays (sign);
        INSERT INTO stays SELECT id, agent, received_ms, NULL FROM sign_states;",
    )?;
    mark_all_unsummed(connection)
}
