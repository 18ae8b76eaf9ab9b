//! Limits the requests that are in progress, so that no user can crowd out another, and no message an alert.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use super::Refusal;
use crate::content::Name;
use crate::lock::lock;

/// Each user has this many for its alerts, and as many again for everything else.
const PLACES: usize = 64;
/// How long an alert waits for an older one to give up its place. One that is not on disk yet cannot.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Urgency {
    Ordinary,
    Alert,
}

/// The name is None on a console that has no users.
type Owner = (Option<Name>, Urgency);

#[derive(Default)]
pub struct Places(Mutex<HashMap<Owner, Arc<Pool>>>);

struct Pool {
    free: Arc<Semaphore>,
    /// Tells the request that has waited longest for its acks to give up its place.
    is_needed: Notify,
}

/// A request counts as in progress until this is dropped.
pub struct Place {
    _permit: OwnedSemaphorePermit,
    pool: Arc<Pool>,
    caller_has_left: Notify,
}

/// The route holds this, and is dropped when its caller hangs up.
pub struct CallerPresence(pub Arc<Place>);

impl Places {
    pub async fn take(&self, user: Option<&Name>, urgency: Urgency) -> Result<Arc<Place>, Refusal> {
        let new_pool = || Arc::new(Pool { free: Arc::new(Semaphore::new(PLACES)), is_needed: Notify::new() });
        let pool = lock(&self.0).entry((user.cloned(), urgency)).or_insert_with(new_pool).clone();
        let mut permit = pool.free.clone().try_acquire_owned().ok();
        if permit.is_none() && urgency == Urgency::Alert {
            pool.is_needed.notify_one();
            permit = tokio::time::timeout(HANDOVER_TIMEOUT, pool.free.clone().acquire_owned())
                .await
                .ok()
                .and_then(Result::ok);
        }
        let cause = || format!("{PLACES} requests of yours are in progress; wait for their acks, or use MQTT");
        let permit = permit.ok_or_else(|| Refusal::too_many(cause(), 1))?;
        Ok(Arc::new(Place { _permit: permit, pool, caller_has_left: Notify::new() }))
    }
}

impl Place {
    /// Ends when the request is to wait no longer for its acks, since its caller has left or a newer alert needs the place.
    pub async fn is_given_up(&self) {
        tokio::select! {
            () = self.caller_has_left.notified() => {}
            () = self.pool.is_needed.notified() => {}
        }
    }
}

impl Drop for CallerPresence {
    fn drop(&mut self) {
        self.0.caller_has_left.notify_one();
    }
}
