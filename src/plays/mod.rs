//! The proof of play, without I/O. docs/proof-of-play.md says what counts as a play.
//!
//! A line says what each sign is playing whenever that changes. The [`Recorder`] turns that into rows of history and
//! into [`HourRecord`]s, which a box stores and sends to the hub. A [`Summary`] adds records up, on either of them.

mod csv;
mod record;
mod recorder;
mod summary;
#[cfg(test)]
pub mod testing;
mod totals;

pub use csv::{to_csv, totals_to_csv};
pub use record::{HourRecord, hour_number, hour_start, unpack_signs};
pub use recorder::{HistoryEntry, Recorder};
pub use summary::{DayRow, PlayQuery, SignFilter, Summary, TotalRow};
pub use totals::{RunRecord, hour_of};
