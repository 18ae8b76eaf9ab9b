//! Limits the number of connections, since the lines need descriptors too. At the limit, a new connection takes the
//! place of an old one, because it may be bringing an alert.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use super::places::Urgency;
use crate::lock::lock;

const MAX_CONNECTIONS: usize = 256;
/// A connection is left alone for this long after it opens or begins a request, so that a burst is served and not cut.
const GRACE: Duration = Duration::from_millis(200);
const LOOK_AGAIN: Duration = Duration::from_millis(20);

pub struct Connections {
    free: Arc<Semaphore>,
    open: Vec<Weak<Connection>>,
}

/// Every request has its connection as an extension.
pub struct Connection {
    _permit: OwnedSemaphorePermit,
    activity: Mutex<Activity>,
    must_close: Notify,
}

/// The connection with the least of these is the one to close.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Activity {
    /// None unless it is waiting for acks.
    awaited: Option<Urgency>,
    since: Instant,
}

/// While this lives, its connection counts as waiting for acks.
pub struct AwaitingAcks<'a>(&'a Connection);

impl Default for Connections {
    fn default() -> Self {
        Self { free: Arc::new(Semaphore::new(MAX_CONNECTIONS)), open: Vec::new() }
    }
}

impl Connections {
    pub async fn admit(&mut self) -> Arc<Connection> {
        let permit = loop {
            self.open.retain(|connection| connection.strong_count() > 0);
            if self.free.available_permits() == 0 {
                self.close_one();
            }
            if let Ok(Ok(permit)) = tokio::time::timeout(LOOK_AGAIN, self.free.clone().acquire_owned()).await {
                break permit;
            }
        };
        let activity = Mutex::new(Activity { awaited: None, since: Instant::now() });
        let connection = Arc::new(Connection { _permit: permit, activity, must_close: Notify::new() });
        self.open.push(Arc::downgrade(&connection));
        connection
    }

    fn close_one(&self) {
        let open = self.open.iter().filter_map(Weak::upgrade);
        let least_needed = open.min_by_key(|connection| *lock(&connection.activity));
        if let Some(connection) = least_needed.filter(|connection| lock(&connection.activity).since.elapsed() >= GRACE)
        {
            connection.must_close.notify_one();
        }
    }
}

impl Connection {
    pub fn begin_request(&self) {
        lock(&self.activity).since = Instant::now();
    }

    pub fn await_acks(&self, urgency: Urgency) -> AwaitingAcks<'_> {
        lock(&self.activity).awaited = Some(urgency);
        AwaitingAcks(self)
    }

    pub async fn must_close(&self) {
        self.must_close.notified().await;
    }
}

impl Drop for AwaitingAcks<'_> {
    fn drop(&mut self) {
        *lock(&self.0.activity) = Activity { awaited: None, since: Instant::now() };
    }
}
