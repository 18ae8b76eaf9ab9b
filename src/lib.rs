//! signfleet puts serial and TCP LED signs on MQTT. Its interface is the `signfleet` command.
#![allow(dead_code, unused_imports)]

mod content;
mod input;
mod inventory;
mod line;
mod protocol;
mod registry;
mod schedule;
mod simulator;
mod store;
mod time;
mod transport;
