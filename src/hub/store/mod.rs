//! The hub's SQLite file. One thread writes, in the order of the calls; readers open connections of their own.

mod audit;
mod audit_queue;
mod migrations;
mod play_query;
mod play_sums;
#[cfg(test)]
mod play_tests;
mod plays;
mod queue;
mod restore;
mod saved_state;
mod settings;
mod stays;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::time::Instant;

use chrono::Utc;
use rusqlite::{Connection, Transaction};
use tokio::sync::oneshot;

pub use audit::{AuditFilter, NumberedEntry, prune_audit, read_audit};
pub use audit_queue::EntryNumber;
pub use migrations::FORMAT;
pub use play_query::add_up_plays;
pub use play_sums::{has_damaged_days, has_days_to_sum, sum_days};
pub use plays::{prune_plays, write_completion, write_record};
pub use restore::{Restored, restore};
pub use saved_state::{Rows, load};
pub use settings::{read_setting, write_setting};

use crate::fleet::FleetModel;
use crate::sqlite::{Format, Loaded, StoreFile, Writer};
use crate::web::AuditEntry;
use queue::{HubTables, Job, Queue};

pub struct HubStore {
    writer: Writer<Queue>,
}

impl HubStore {
    /// A folder that is full or read-only is no error: the hub then works in memory, and keeps trying the disk.
    pub fn open(folder: &Path) -> Result<(Self, FleetModel), String> {
        let mut file = StoreFile::new(&FORMAT, folder);
        let Loaded { content: fleet, failure } =
            file.load(saved_state::TABLES, |connection| Ok(load(connection, Utc::now())?))?;
        let queue = Queue::new(failure.is_some().then(Instant::now));
        Ok((Self { writer: Writer::start(file, queue, HubTables::default(), failure)? }, fleet))
    }

    /// Queues one transaction, which is tried once. The future ends once that is on disk; dropping the future does not
    /// cancel it. While the file is being repaired it fails at once, so that no request waits for that.
    pub fn write<Change, T>(&self, write: Change) -> impl Future<Output = Result<T, String>> + use<Change, T>
    where
        Change: FnOnce(&Transaction) -> rusqlite::Result<T> + Send + 'static,
        T: Send + 'static,
    {
        let ((give_value, value), (done, stored)) = (oneshot::channel(), oneshot::channel());
        let mut state = self.writer.state();
        match state.repair_in_progress() {
            Some(cause) => _ = done.send(Err(cause)),
            None => state
                .queue
                .push(Job::new(move |transaction| write(transaction).map(|value| _ = give_value.send(value)), done)),
        }
        drop(state);
        self.writer.wake();
        async move {
            let has_ended = |_| "the store's thread has ended".to_owned();
            stored.await.map_err(has_ended)??;
            value.await.map_err(has_ended)
        }
    }

    /// The entry stays in memory until the disk takes it. Returns what [`Self::amend_audit`] knows it by.
    pub fn audit(&self, entry: AuditEntry) -> EntryNumber {
        let number = self.writer.state().queue.audit.add(entry, Instant::now());
        self.writer.wake();
        number
    }

    pub fn amend_audit(&self, number: EntryNumber, entry: AuditEntry) {
        self.writer.state().queue.audit.put(number, entry, Instant::now());
        self.writer.wake();
    }

    /// Ends once everything that was queued before it has been written, or has failed. It does not wait for a repair.
    pub async fn wait_for_writer(&self) {
        let is_being_repaired = self.writer.state().repair_in_progress().is_some();
        if !is_being_repaired {
            self.writer.flush_everything().await;
        }
    }

    /// It returns unless the disk has hung.
    pub async fn responds(&self) {
        self.writer.responds().await;
    }

    /// Reads what has been committed, as of one moment. This blocks, so call it in the background.
    pub fn read<T>(&self, read: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T, String> {
        self.writer.read(|connection, _| read(connection))
    }

    /// Finds damage in pages that nothing else reads, and has it repaired. This blocks too.
    pub fn check_every_page(&self) -> Result<(), String> {
        self.read(Format::check_pages)
    }

    pub fn note_damaged_plays(&self) {
        self.writer
            .note_loss("the hub's store has damaged records of plays; /api/plays counts them in `damaged_records`");
    }

    /// How often the file has been repaired since the start.
    pub fn repairs(&self) -> u32 {
        self.writer.state().repairs()
    }

    pub fn error(&self) -> Option<String> {
        self.writer.error()
    }

    /// Writes what is left, and leaves a file that is whole without its log.
    pub fn close(&self) {
        self.writer.close();
    }
}
