//! Bounds the memory that an inventory takes.
//!
//! The size of the file does not bound it: `defaults` and aliases repeat what is written once, a short
//! markup tag becomes a run of 100 bytes, and a small PNG becomes 48 KiB of pixels.

use crate::input::{Invalid, Reason};

/// With the program and the file's own bytes, this fits in 256 MiB.
const MAX_MEMORY: usize = 200 << 20;

pub(super) struct MemoryBudget {
    used: usize,
}

impl MemoryBudget {
    /// `used` is the size of the parsed YAML, which stays in memory while it is resolved.
    pub fn new(used: usize) -> Self {
        Self { used }
    }

    /// For memory that is freed again at once.
    pub fn check_room(&self, bytes: usize) -> Result<(), Invalid> {
        if self.used.saturating_add(bytes) > MAX_MEMORY {
            return Err(Reason::TooLarge.because(
                "the inventory would take over 200 MiB of memory; \
                 share playlists by name, remove a sheet's unused columns, or give each agent a file with its own signs",
            ));
        }
        Ok(())
    }

    /// For memory that the resolved inventory keeps.
    pub fn spend(&mut self, bytes: usize) -> Result<(), Invalid> {
        self.check_room(bytes)?;
        self.used += bytes;
        Ok(())
    }
}
