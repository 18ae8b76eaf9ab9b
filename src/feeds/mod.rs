//! Fetches what variables and calendars follow on the web.
//!
//! | Decision | Is made in |
//! |---|---|
//! | When to fetch: the interval, the spreading, the back-off and Retry-After | `pace`, without I/O |
//! | Where a redirect may lead, and which headers follow it | `target`, without I/O |
//! | Which format an answer has, and what it says | `body`, with `xml`, without I/O |
//! | What to ask, and what the status means | `fetch` |
//! | Whether a value is still fresh | `agent/variables.rs`, as for a topic |
//!
//! A URL or a header may hold a secret, so no error here has one.

mod body;
mod fetch;
mod pace;
mod target;
#[cfg(test)]
mod tests;
mod xml;

pub use body::Body;
pub use fetch::{Answer, Failure, FetchedOnce, Fetcher, Validators};
pub use pace::{Pace, Urgency};
pub use target::Target;

/// The most bytes of an answer that variables read, counted after decompression.
pub const MAX_BYTES: usize = 8 << 20;
/// The deepest nesting of JSON and XML.
const MAX_DEPTH: usize = 64;
