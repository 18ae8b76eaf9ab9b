//! Looks after what the hub keeps for long: it drops what is old each hour, and checks the whole file each day.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::Connection;

use super::Hub;
use super::running_days::RunningDays;
use super::store::{prune_audit, prune_plays, read_setting, write_setting};
use crate::fleet::CAMPAIGN_RETENTION;
use crate::json;

/// Of the plays and the audit log.
const RETENTION: TimeDelta = TimeDelta::days(400);
const HOUR: Duration = Duration::from_secs(3600);
/// The first round waits, since the hub is busy with the boxes' reports just after its start.
const FIRST_DELAY: Duration = Duration::from_secs(1);
const RUNNING_DAYS: &str = "running_days";

fn prune(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<RunningDays> {
    let stored = read_setting(connection, RUNNING_DAYS)?;
    let mut days: RunningDays = stored.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
    days.note(now);
    write_setting(connection, RUNNING_DAYS, Some(&json::text(&days)))?;
    prune_audit(connection, days.keep_from(RETENTION, now))?;
    prune_plays(connection, days.keep_from(RETENTION, now))?;
    Ok(days)
}

impl Hub {
    pub(super) async fn keep_store_tidy(self: Arc<Self>) {
        tokio::time::sleep(FIRST_DELAY).await;
        for hour in (0..24).cycle() {
            let now = Utc::now();
            if let Ok(days) = self.store.write(move |transaction| prune(transaction, now)).await {
                // The clock may be ahead, so campaigns are judged by the time that the running days vouch for.
                let proven_now = days.keep_from(CAMPAIGN_RETENTION, now) + CAMPAIGN_RETENTION;
                self.state.lock().fleet.campaigns.drop_old(proven_now);
            }
            let hub = self.clone();
            if hour == 0
                && let Ok(Err(error)) = tokio::task::spawn_blocking(move || hub.store.check_every_page()).await
            {
                tracing::warn!("{error}");
            }
            tokio::time::sleep(HOUR).await;
        }
    }
}
