//! Keeps small values for the life of the process, for the interfaces that take `&'static`: a
//! protocol's table of facts, and the `crc` crate's parameters.
//!
//! Equal values are kept once, so a reload costs nothing unless it changes one of them, and the
//! total is capped. A profile's frames, text rules and examples are not kept here.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use crate::input::{Invalid, Reason};

const BUDGET: usize = 4 * 1024 * 1024;
/// Roughly what a value takes beside its text.
const OVERHEAD: usize = 512;

static SHARED: Mutex<Permanent> = Mutex::new(Permanent::with_budget(BUDGET));

struct Permanent {
    values: BTreeMap<String, &'static (dyn Any + Send + Sync)>,
    remaining: usize,
}

/// The value that `make` gives. `description` must differ between values that differ, and hold all of the value's text.
pub fn keep<T: Any + Send + Sync>(description: String, make: impl FnOnce() -> T) -> Result<&'static T, Invalid> {
    SHARED.lock().unwrap_or_else(PoisonError::into_inner).keep(description, make)
}

impl Permanent {
    const fn with_budget(remaining: usize) -> Self {
        Self { values: BTreeMap::new(), remaining }
    }

    fn keep<T: Any + Send + Sync>(
        &mut self,
        description: String,
        make: impl FnOnce() -> T,
    ) -> Result<&'static T, Invalid> {
        if let Some(known) = self.values.get(&description).and_then(|value| value.downcast_ref()) {
            return Ok(known);
        }
        self.remaining = self.remaining.checked_sub(2 * description.len() + OVERHEAD).ok_or_else(|| {
            Reason::TooMany.because("this process has loaded too many different profiles; restart it to load this one")
        })?;
        let value: &'static T = Box::leak(Box::new(make()));
        self.values.insert(description, value);
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_values_are_kept_once_and_the_total_is_capped() {
        let mut permanent = Permanent::with_budget(2 * OVERHEAD + 10);
        let first = permanent.keep("a".to_owned(), || 1).unwrap();
        permanent.keep("b".to_owned(), || 2).unwrap();
        assert!(permanent.keep("c".to_owned(), || 3).unwrap_err().message.contains("restart"));
        assert!(std::ptr::eq(first, permanent.keep("a".to_owned(), || 1).unwrap()));
    }
}
