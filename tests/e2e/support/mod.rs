//! What the end-to-end tests share. Everything waits for a condition, with a deadline.

mod broker;
mod client;
pub mod limiter;
mod process;
mod relay;
mod simulator;
mod site;
mod web_site;

use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

pub(crate) use broker::on_both_brokers;
pub use broker::{Broker, Make, daemon};
pub use client::{Client, Send};
pub use limiter::{Limiter, Limits};
pub use process::{Process, Ran, signfleet};
pub use relay::Relay;
pub use simulator::Simulator;
pub use site::Site;
pub use web_site::WebSite;

/// Generous, since it only bounds a failure.
pub const DEADLINE: Duration = Duration::from_secs(45);

/// From below the range that the kernel hands out, so that no outgoing connection takes it first.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    loop {
        let port = 10_000 + ((std::process::id() * 499 + NEXT.fetch_add(1, Ordering::Relaxed)) % 22_000) as u16;
        // Connecting is the test, since a socket bound here could leak into a child that another test is starting.
        if TcpStream::connect(("127.0.0.1", port)).is_err() {
            return port;
        }
    }
}

pub fn listener() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

/// For what sends no notice of changing.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let end = Instant::now() + DEADLINE;
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(Instant::now() < end, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A growing list that one thread writes and a test waits on.
pub struct Log<T>(Arc<(Mutex<Vec<T>>, Condvar)>);

impl<T> Clone for Log<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Clone + std::fmt::Debug> Log<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn push(&self, item: T) {
        self.0.0.lock().unwrap_or_else(|error| error.into_inner()).push(item);
        self.0.1.notify_all();
    }

    pub fn all(&self) -> Vec<T> {
        self.0.0.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait<R>(&self, what: &str, mut look: impl FnMut(&[T]) -> Option<R>) -> R {
        let end = Instant::now() + DEADLINE;
        let mut items = self.0.0.lock().unwrap();
        loop {
            if let Some(found) = look(&items) {
                return found;
            }
            let Some(left) = end.checked_duration_since(Instant::now()) else {
                let last: Vec<String> = items
                    .iter()
                    .rev()
                    .take(15)
                    .rev()
                    .map(|item| format!("{item:?}").chars().take(700).collect())
                    .collect();
                drop(items);
                panic!("timed out waiting for {what}; the last were:\n{}", last.join("\n"));
            };
            items = self.0.1.wait_timeout(items, left).unwrap().0;
        }
    }
}
