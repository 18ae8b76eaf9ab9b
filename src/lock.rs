//! The one way in which the standard library's mutexes are locked here.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No invariant in this program spans a panic, so a poisoned lock is as good as any.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
