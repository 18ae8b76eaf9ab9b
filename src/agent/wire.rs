//! A line's port: it is opened, and opened again whenever it fails.

use std::pin::Pin;
use std::time::{Duration, Instant};

use super::sleep_until;
use crate::backoff::Backoff;
use crate::inventory::{Port, Wiring};
use crate::transport::{self, Activity, Connection, SimulatedLine};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// A converter that is serving someone else accepts a connection and drops it. So after a connection that was
/// short-lived, the next must last this long before anything is written to it.
const PROBATION: Duration = Duration::from_millis(200);

pub struct Wire {
    wiring: Wiring,
    state: State,
    retry: Backoff,
    /// When the latest attempt to open the port began.
    attempt_began: Instant,
}

enum State {
    Closed,
    Opening(Pin<Box<dyn Future<Output = Result<Connection, String>> + Send>>),
    Open(Connection),
}

pub enum WireEvent {
    Opened,
    Activity(Activity),
    /// The next attempt to open the port has been arranged already.
    Failed(String),
}

impl Wire {
    pub fn closed(wiring: Wiring) -> Self {
        let retry = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
        Self { wiring, state: State::Closed, retry, attempt_began: Instant::now() }
    }

    pub fn port(&self) -> &Port {
        &self.wiring.port
    }

    /// Does nothing unless the port is closed. Returns whether it has opened at once, as a virtual one does.
    pub fn open(&mut self) -> bool {
        match (&self.state, &self.wiring.port) {
            (State::Closed, Port::Virtual(_)) => {
                self.state = State::Open(Connection::Simulated(SimulatedLine::new(self.wiring.byte_time())));
                return true;
            }
            (State::Closed, _) => self.open_at(Instant::now(), false),
            _ => {}
        }
        false
    }

    pub fn reconnect(&mut self) {
        self.open_at(Instant::now() + FIRST_RETRY, false);
    }

    pub fn close(&mut self) {
        self.state = State::Closed;
    }

    fn open_at(&mut self, at: Instant, on_probation: bool) {
        let wiring = self.wiring.clone();
        self.attempt_began = at;
        self.state = State::Opening(Box::pin(async move {
            sleep_until(Some(at)).await;
            let mut connection = transport::open(&wiring).await?;
            if on_probation && let Ok(Err(cause)) = tokio::time::timeout(PROBATION, connection.next()).await {
                return Err(format!("cannot open {}: {cause}; another program may be connected to it", wiring.port));
            }
            Ok(connection)
        }));
    }

    /// Writes at once what the port will take, and returns whether that was all.
    pub fn send(&mut self, bytes: &[u8]) -> bool {
        if let State::Open(connection) = &mut self.state { connection.send(bytes) } else { false }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> WireEvent {
        let error = match &mut self.state {
            State::Closed => std::future::pending().await,
            State::Opening(opening) => match opening.await {
                Ok(connection) => {
                    tracing::info!("opened {}", self.wiring.port);
                    self.state = State::Open(connection);
                    return WireEvent::Opened;
                }
                Err(error) => error,
            },
            State::Open(connection) => match connection.next().await {
                Ok(activity) => return WireEvent::Activity(activity),
                Err(cause) => format!("lost {}: {cause}", self.wiring.port),
            },
        };
        self.retry_later();
        WireEvent::Failed(error)
    }

    fn retry_later(&mut self) {
        if matches!(self.state, State::Open(_)) && self.attempt_began.elapsed() > LONGEST_RETRY {
            self.retry.reset();
        }
        let on_probation = self.retry.has_failed() && !matches!(self.wiring.port, Port::Serial(_));
        // The delay counts from the start of the attempt, since one that timed out has waited already.
        let at = (self.attempt_began + self.retry.next_delay()).max(Instant::now() + FIRST_RETRY);
        self.open_at(at, on_probation);
    }

    pub fn simulated(&mut self) -> Option<&mut SimulatedLine> {
        if let State::Open(Connection::Simulated(line)) = &mut self.state { Some(line) } else { None }
    }
}
