//! signfleet puts serial and networked LED signs on MQTT.
//!
//! Its interface is the `signfleet` command, with fleet.yaml, its topics and its routes; see the README.
//! The library exports only that command's entry point.

mod agent;
mod backoff;
mod cli;
mod content;
mod contract;
mod feeds;
mod fleet;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod http_client;
mod hub;
mod input;
mod inventory;
mod json;
mod line;
mod lock;
mod mqtt;
mod notify;
mod plays;
mod protocol;
mod registry;
mod schedule;
mod simulator;
mod sqlite;
mod store;
mod thread;
mod time;
mod transport;
mod uplink;
mod web;
mod zone;

/// Runs the `signfleet` command with this process's arguments.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
