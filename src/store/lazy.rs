//! The delay of writes that are in no hurry, which the records and the proof of play share.

use std::time::Duration;

/// How long what may be lost in a power cut waits for other changes to share its write. Each write wears an SD card.
pub const LAZY_DELAY: Duration = Duration::from_secs(60);
