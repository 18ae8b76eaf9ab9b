//! The proof of play, without I/O. docs/proof-of-play.md says what counts as a play.
//!
//! A line says what each sign is playing whenever that changes. The [`Recorder`] turns that into rows of history and
//! into [`HourRecord`]s, which a box stores and sends to the hub. A [`Summary`] adds records up, on either of them.
//!
//! | Decision | Made in |
//! |---|---|
//! | What is a play, and what of it is taken back when a sign goes offline | recorder/ |
//! | Which clock to believe after a step | recorder/clocks.rs |
//! | How times and outages add up | sums.rs |
//! | In what form the hub keeps a sign's days and months | stored_sums.rs |
//! | Which hours, signs and messages a question is about | query.rs |
//! | For how long a sign was in the fleet | stays.rs |
//! | Until when an answer is complete | completeness.rs |

mod completeness;
mod csv;
mod query;
mod record;
mod recorder;
mod rows;
mod stays;
mod stored_sums;
mod summary;
mod sums;
#[cfg(test)]
pub mod testing;
mod totals;

pub use completeness::Completeness;
pub use csv::{to_csv, totals_to_csv, uptime_to_csv};
pub use query::{Grouping, PlayQuery, SOURCES, SignFilter};
pub use record::{HourRecord, hour_number, hour_start, unpack_signs};
pub use recorder::{HistoryEntry, Recorder, Shift};
pub use rows::{DayRow, TotalRow, UptimeRow};
pub use stays::{Stay, Stays};
pub use stored_sums::{DaySums, HOURS_PER_DAY, StoredSums, pack_month};
pub use summary::Summary;
pub use sums::Sums;
pub use totals::{RunRecord, hour_of};
