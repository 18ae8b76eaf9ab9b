//! A line's port as its task waits on it: closed, opening or open.

use std::pin::Pin;
use std::time::{Duration, Instant};

use super::sleep_until;
use crate::inventory::{Port, Wiring};
use crate::transport::{self, Activity, Connection, SimulatedLine};

/// A converter that is serving someone else accepts a connection and drops it. After one that was
/// short-lived, the next must last this long before anything is written to it.
const SETTLING: Duration = Duration::from_millis(200);

pub enum Wire {
    Closed,
    Opening(Pin<Box<dyn Future<Output = Result<Connection, String>> + Send>>),
    Open(Connection),
}

pub enum WireEvent {
    Opened(Connection),
    Activity(Activity),
    Failed(String),
}

impl Wire {
    /// Starts to open the port at `at`.
    pub fn open(wiring: Wiring, at: Instant, settle: bool) -> Self {
        Self::Opening(Box::pin(async move {
            if at > Instant::now() {
                sleep_until(Some(at)).await;
            }
            let mut connection = transport::open(&wiring).await?;
            if settle && let Ok(Err(cause)) = tokio::time::timeout(SETTLING, connection.next()).await {
                return Err(format!("cannot open {}: {cause}; another program may be connected to it", wiring.port));
            }
            Ok(connection)
        }))
    }

    pub async fn next(&mut self, port: &Port) -> WireEvent {
        match self {
            Self::Closed => std::future::pending().await,
            Self::Opening(opening) => opening.await.map_or_else(WireEvent::Failed, WireEvent::Opened),
            Self::Open(connection) => connection
                .next()
                .await
                .map_or_else(|cause| WireEvent::Failed(format!("lost {port}: {cause}")), WireEvent::Activity),
        }
    }

    pub fn simulated(&mut self) -> Option<&mut SimulatedLine> {
        if let Self::Open(Connection::Simulated(line)) = self { Some(line) } else { None }
    }
}
