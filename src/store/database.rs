//! Loads the records at the start, and writes each commit into the tables.

use std::time::Instant;

use rusqlite::{Connection, TransactionBehavior};

use super::queue::Commit;
use super::records::{self, AllRecords};
use super::{history, totals};
use crate::sqlite::{Failure, Loaded, StoreFile, Tables};
use crate::time::DAY;

pub struct Database {
    /// The id of the newest history row from before this run. None until the rows that were left open have been ended.
    newest_earlier_play: Option<i64>,
    /// The ids of this run's totals start with it.
    run_id: String,
    next_pruning: Instant,
}

/// This must succeed before a run writes any history of its own. Returns the id of the newest row.
fn end_earlier_plays(connection: &mut Connection) -> Result<i64, Failure> {
    history::end_open_rows(connection)?;
    Ok(history::newest_id(connection)?)
}

impl Database {
    pub fn open(file: &mut StoreFile, run_id: String) -> Result<(Self, Loaded<AllRecords>), String> {
        let read = |connection: &mut Connection| Ok((end_earlier_plays(connection)?, records::read_all(connection)?));
        let Loaded { content: (newest_play, records), failure } = file.load(&["records"], read)?;
        let newest_earlier_play = failure.is_none().then_some(newest_play);
        Ok((Self { newest_earlier_play, run_id, next_pruning: Instant::now() }, Loaded { content: records, failure }))
    }
}

impl Tables<Commit> for Database {
    fn write(&mut self, connection: &mut Connection, commit: &mut Commit) -> Result<(), Failure> {
        let Commit { changes, plays, history_rows, sync } = &*commit;
        let newest_earlier_play = self.newest_earlier_play.map_or_else(|| end_earlier_plays(connection), Ok)?;
        self.newest_earlier_play = Some(newest_earlier_play);
        // Pruning reads the whole table, which no ack should wait for unless that is overdue.
        let prunes = Instant::now() >= if *sync { self.next_pruning + DAY } else { self.next_pruning };
        // With a write-ahead log, NORMAL can lose the last commits in a power cut, but cannot corrupt the file.
        connection.pragma_update(None, "synchronous", if *sync { "FULL" } else { "NORMAL" })?;
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        records::write(&transaction, changes)?;
        for shift in &plays.shifts {
            history::shift_times(&transaction, newest_earlier_play + shift.from.row, shift.step)?;
            totals::shift_times(&transaction, &self.run_id, shift)?;
        }
        history::write(&transaction, &plays.history, newest_earlier_play, *history_rows)?;
        if let Some(first_hour) = plays.report_again_from {
            totals::forget_reports(&transaction, first_hour)?;
        }
        if prunes {
            totals::prune(&transaction, &totals::RETENTION)?;
        }
        if let Some(changes) = &plays.totals {
            totals::write(&transaction, changes)?;
            history::write_uptime(&transaction, changes.uptime)?;
        }
        transaction.commit()?;
        if prunes {
            self.next_pruning = Instant::now() + DAY;
        }
        Ok(())
    }
}
