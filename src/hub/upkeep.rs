//! What the hub does as time passes: it corrects signs, and saves what has changed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::store::Rows;
use super::{Hub, HubState};
use crate::agent::sleep_until;
use crate::fleet::FleetModel;
use crate::time::Now;

const TICK: Duration = Duration::from_secs(1);
/// A box reports its signs one by one, so this pause lets one message correct them all.
const GATHERING: Duration = Duration::from_millis(20);
/// A correction that has waited longer for the broker may be out of date. The model will make another.
const CORRECTION_LIFETIME: Duration = Duration::from_secs(2);
/// A large fleet reports far more states than are worth writing, and the broker retains them all anyway.
const STATES_PER_TICK: usize = 500;

impl Hub {
    pub(super) async fn reconcile(self: Arc<Self>) {
        loop {
            let deadline = self.state.lock().fleet.deadline(Now::system());
            if deadline.is_none_or(|deadline| deadline > Instant::now()) {
                tokio::select! {
                    () = self.has_work.notified() => continue,
                    () = sleep_until(deadline) => {}
                }
            }
            tokio::time::sleep(GATHERING).await;
            // They are queued under the lock, so that a request which is made after them is also published after them.
            let mut state = self.state.lock();
            for outgoing in state.fleet.poll(Now::system()) {
                let send_by = outgoing.is_correction.then(|| Instant::now() + CORRECTION_LIFETIME);
                if let Err(error) = self.publish(outgoing, send_by) {
                    tracing::debug!("a correction has to wait: {error}");
                }
            }
        }
    }

    pub(super) async fn keep_up(self: Arc<Self>) {
        let mut repairs = 0;
        loop {
            tokio::time::sleep(TICK).await;
            self.fetch_unheard_reports();
            self.pictures.drop_unwatched();
            // Memory still has the campaigns that were on the damaged pages.
            if std::mem::replace(&mut repairs, self.store.repairs()) != repairs {
                self.state.lock().fleet.campaigns.mark_all_unsaved();
            }
            _ = self.save(STATES_PER_TICK).await;
        }
    }

    fn fetch_unheard_reports(&self) {
        let HubState { fleet, discovery, .. } = &mut *self.state.lock();
        let topics = discovery.take_topics_to_fetch(&mut fleet.overview, &self.base, Instant::now());
        if !topics.is_empty() {
            self.client.fetch_retained(topics);
        }
    }

    /// Writes what has changed, with at most this many signs' states. What cannot be written is tried again later.
    pub(super) async fn save(&self, most_states: usize) -> Result<(), String> {
        // The write is queued under the lock, so that two saves reach the disk in the order of their copies.
        let (written, changed, sent) = {
            let FleetModel { overview, campaigns, .. } = &mut self.state.lock().fleet;
            let (changed, sent) = (overview.take_changes(most_states), campaigns.take_changes());
            let rows = Rows::copy(overview, &changed, campaigns, &sent);
            if rows.is_empty() {
                return Ok(());
            }
            (self.store.write(move |transaction| rows.write(transaction)), changed, sent)
        };
        let result = written.await;
        let mut state = self.state.lock();
        state.fleet.is_store_failing = result.is_err();
        if result.is_err() {
            state.fleet.overview.restore_changes(changed);
            state.fleet.campaigns.restore_changes(sent);
        }
        result
    }

    /// Saves everything, for a clean stop.
    pub async fn stop(self: Arc<Self>) {
        _ = self.save(usize::MAX).await;
        _ = tokio::task::spawn_blocking(move || self.store.close()).await;
    }
}
