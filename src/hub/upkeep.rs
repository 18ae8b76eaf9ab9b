//! What the hub does as time passes: it saves what has changed, sends requests again, and drops what is old.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;

use super::store::{Rows, prune_audit, prune_plays};
use super::{Hub, HubState};
use crate::fleet::FleetModel;
use crate::fleet::campaigns::Resend;
use crate::lock::lock;

const TICK: Duration = Duration::from_secs(1);
const PRUNE_EVERY: Duration = Duration::from_secs(3600);
/// A large fleet reports far more states than are worth writing, and the broker retains them all anyway.
const STATES_PER_TICK: usize = 500;

impl Hub {
    pub(super) async fn keep_up(self: Arc<Self>) {
        let mut next_pruning = Instant::now();
        loop {
            tokio::time::sleep(TICK).await;
            for Resend { record, agent, signs } in self.poll_campaigns() {
                if let Err(error) = self.publish_to_box(&record, &agent, signs) {
                    tracing::warn!("cannot send {} to {agent} again: {error}", record.key.topic());
                }
            }
            self.pictures.drop_unwatched();
            if Instant::now() >= next_pruning {
                next_pruning += PRUNE_EVERY;
                self.prune().await;
            }
            _ = self.save(STATES_PER_TICK).await;
        }
    }

    fn poll_campaigns(&self) -> Vec<Resend> {
        let HubState { fleet: FleetModel { overview, campaigns }, ack_listeners, .. } = &mut *lock(&self.state);
        campaigns.drop_finished(|serial| ack_listeners.contains_key(&serial));
        campaigns.poll_resends(overview, Utc::now())
    }

    /// Applies the retention of each table.
    async fn prune(&self) {
        let now = Utc::now();
        {
            let state = &mut *lock(&self.state);
            state.fleet.campaigns.drop_old(&state.fleet.overview, now);
        }
        _ = self.store.write(move |transaction| prune_audit(transaction, now)).await;
        _ = self.store.write(move |transaction| prune_plays(transaction, now)).await;
    }

    /// Writes what has changed, with at most this many signs' states. What cannot be written is tried again later.
    pub(super) async fn save(&self, most_states: usize) -> Result<(), String> {
        // The write is queued under the lock, so that two saves reach the disk in the order of their copies.
        let (written, changed, sent) = {
            let FleetModel { overview, campaigns } = &mut lock(&self.state).fleet;
            let (changed, sent) = (overview.take_changes(most_states), campaigns.take_changes());
            let rows = Rows::copy(overview, &changed, campaigns, &sent);
            if rows.is_empty() {
                return Ok(());
            }
            (self.store.write(move |transaction| rows.write(transaction)), changed, sent)
        };
        let result = written.await;
        if result.is_err() {
            let mut state = lock(&self.state);
            state.fleet.overview.restore_changes(changed);
            state.fleet.campaigns.restore_changes(sent);
        }
        result
    }

    /// Saves everything, for a clean stop.
    pub async fn stop(&self) {
        _ = self.save(usize::MAX).await;
        self.store.wait_for_writer().await;
    }
}
