//! Keeps a document that kills the agent, as by using up its memory, from doing so for ever.
//!
//! A process that is killed cannot note why. So each risky step is counted on disk before it is taken, and the count
//! is removed once the agent has survived it.
//!
//! | The agent keeps ending | It then |
//! |---|---|
//! | While it takes in a document | Rejects that document, unread, when the broker brings it at the third start |
//! | During a trial | Goes back at the third start, before it parses the inventory on trial |
//! | Soon after starting with a remote inventory that is not on trial | Runs its own file for one run, at the fifth start |

use std::sync::Arc;
use std::time::Duration;

use super::history::{History, IN_FORCE, STARTS, UNFINISHED, unfinished};
use crate::agent::{Agent, OWNER};
use crate::content::RequestId;
use crate::contract::{FleetReason, FleetStatus, TrialStage, Verdict};
use crate::input::{Invalid, Reason};
use crate::inventory::Fleet;
use crate::store::Store;

const UNFINISHED_KEPT: usize = 48;
const MAX_UNFINISHED: usize = 3;
const TAKE_BACK_AT_START: u8 = 3;
const SET_ASIDE_AT_START: u8 = 5;
/// An agent that has run for this long has survived its start.
const SURVIVAL: Duration = Duration::from_secs(30);
/// A disk that hangs must not stop the agent as well.
const DISK_PATIENCE: Duration = Duration::from_secs(5);
const LIKELY_CAUSE: &str = "it may be too large for this box's memory";

/// The id of a document whose trial has been ended at this start.
pub struct TakenBack(RequestId);

#[derive(Debug, PartialEq)]
enum Start {
    /// The start goes on with the stored inventory, and has this number.
    Counted(u8),
    TakeBack,
}

fn next_start(earlier_starts: u8, is_on_trial: bool) -> Start {
    match earlier_starts.saturating_add(1) {
        count if is_on_trial && count >= TAKE_BACK_AT_START => Start::TakeBack,
        // The previous run had it set aside. Power cuts may have been the cause, so it gets one more try.
        count if count > SET_ASIDE_AT_START => Start::Counted(SET_ASIDE_AT_START - 1),
        count => Start::Counted(count),
    }
}

fn trial_error() -> String {
    format!(
        "the agent has started {TAKE_BACK_AT_START} times during the trial without reaching a verdict; {LIKELY_CAUSE}"
    )
}

async fn wait_for_disk(store: &Store) {
    _ = tokio::time::timeout(DISK_PATIENCE, store.flushed()).await;
}

/// Call this before the stored remote inventory is parsed, and give the result to [`Agent::watch_start`].
pub async fn count_start(store: &Store, local: &Fleet) -> Option<TakenBack> {
    if local.remote_inventory.is_none() || !store.load(OWNER).contains_key(IN_FORCE) {
        return None;
    }
    let mut history = History::load(store);
    let mut taken_back = None;
    match next_start(store.get(OWNER, STARTS).unwrap_or(0), history.trial().is_some()) {
        Start::Counted(count) => store.put(OWNER, STARTS, Some(&count)),
        Start::TakeBack => {
            let id = history.trial()?.id.clone();
            tracing::error!("the inventory has failed its trial, and the former one returns: {}", trial_error());
            history.roll_back(store);
            history.record(serde_json::to_value(&id).unwrap_or_default(), Verdict::RolledBack, Some(trial_error()));
            history.save(store);
            taken_back = Some(TakenBack(id));
        }
    }
    wait_for_disk(store).await;
    taken_back
}

/// Why the stored remote inventory must not be parsed in this run, if it must not.
pub fn cause_to_set_aside(store: &Store) -> Option<Invalid> {
    let cause =
        format!("the agent has ended soon after {} starts in a row with it; {LIKELY_CAUSE}", SET_ASIDE_AT_START - 1);
    (store.get(OWNER, STARTS) == Some(SET_ASIDE_AT_START)).then(|| Reason::TooLarge.because(cause))
}

/// The count of one try at taking in a document.
pub(super) struct Intake {
    digest: u64,
}

fn save_unfinished(store: &Store, digests: &[u64]) {
    let latest = &digests[digests.len().saturating_sub(UNFINISHED_KEPT)..];
    store.put(OWNER, UNFINISHED, Some(&latest).filter(|latest| !latest.is_empty()));
}

impl Intake {
    /// The error says that the document must be rejected without being parsed.
    pub async fn begin(store: &Store, digest: u64) -> Result<Self, Invalid> {
        let mut digests = unfinished(store);
        if digests.iter().filter(|earlier| **earlier == digest).count() >= MAX_UNFINISHED {
            let mut history = History::load(store);
            history.ignore_replays_of(digest);
            history.save(store);
            Self { digest }.finish(store);
            let cause = format!("the agent has ended {MAX_UNFINISHED} times while taking it in; {LIKELY_CAUSE}");
            tracing::error!("a document on fleet/set is rejected: {cause}");
            return Err(Reason::TooLarge.because(cause));
        }
        digests.push(digest);
        save_unfinished(store, &digests);
        wait_for_disk(store).await;
        Ok(Self { digest })
    }

    /// The document has been put in force or rejected.
    pub fn finish(self, store: &Store) {
        let mut digests = unfinished(store);
        digests.retain(|digest| *digest != self.digest);
        save_unfinished(store, &digests);
    }

    /// This copy has been skipped, which does not show that the agent survives the document. Earlier tries still count.
    pub fn skip(self, store: &Store) {
        let mut digests = unfinished(store);
        digests.pop_if(|digest| *digest == self.digest);
        save_unfinished(store, &digests);
    }
}

impl Agent {
    /// Announces a trial that this start has ended, and stops counting the start once the agent has survived it.
    pub fn watch_start(self: &Arc<Self>, taken_back: Option<TakenBack>) {
        if let Some(TakenBack(id)) = taken_back {
            let mut ack = self.fleet_ack(id, FleetStatus::RolledBack).at_stage(TrialStage::Failed);
            (ack.reason, ack.error) = (Some(FleetReason::TrialFailed), Some(trial_error()));
            ack.persisted = self.store.error().is_none();
            self.announce(&ack);
        }
        let agent = self.clone();
        tokio::spawn(async move {
            tokio::time::sleep(SURVIVAL).await;
            agent.note_survival();
        });
    }

    /// During a trial every start counts, and a run without the remote inventory says nothing of it.
    pub fn note_survival(&self) {
        let is_counted = self.store.get::<u8>(OWNER, STARTS).is_some_and(|count| count != SET_ASIDE_AT_START);
        if is_counted && History::load(&self.store).trial().is_none() {
            self.store.put(OWNER, STARTS, None::<&u8>);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trial_ends_at_the_third_start_and_an_inventory_that_was_set_aside_gets_one_more_try() {
        assert_eq!(
            [0, 1, 2].map(|earlier| next_start(earlier, true)),
            [Start::Counted(1), Start::Counted(2), Start::TakeBack]
        );
        assert_eq!([2, 4, 5].map(|earlier| next_start(earlier, false)), [3, 5, 4].map(Start::Counted));
    }

    #[tokio::test]
    async fn the_tries_at_a_document_before_the_present_one_are_its_failed_starts() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), 0).unwrap();
        for (digest, failed) in [(1, 0), (2, 0), (2, 1), (2, 2)] {
            Intake::begin(&store, digest).await.unwrap();
            assert_eq!(super::super::history::failed_tries(&store), failed);
        }
    }

    #[tokio::test]
    async fn neither_a_skipped_copy_nor_another_document_hides_one_that_is_never_finished() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), 0).unwrap();
        for _ in 0..MAX_UNFINISHED {
            Intake::begin(&store, 1).await.unwrap().finish(&store);
            Intake::begin(&store, 2).await.unwrap().skip(&store);
            Intake::begin(&store, 2).await.unwrap();
        }
        assert!(Intake::begin(&store, 2).await.is_err());
        assert!(History::load(&store).was_rolled_back(2));
        // Whoever publishes it again gets a new try.
        assert!(Intake::begin(&store, 2).await.is_ok());
    }
}
