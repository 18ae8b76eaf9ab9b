//! The real binary, over a real broker, pseudo-terminals and TCP. Tests that need another program
//! are ignored by default; `cargo test -- --ignored` runs them, and they fail if it is missing.

mod alerts;
mod basics;
mod broker_faults;
mod chain;
mod commands;
mod desk;
mod feeds;
mod fleet_guide;
mod home_assistant;
mod hosted_brokers;
mod line_faults;
mod live_content;
mod mixed_estate;
mod net_snmp;
mod profiles;
mod reload;
mod rollout;
mod security;
mod ser2net;
mod storage;
mod support;
mod trial;
mod trial_crashes;
mod web;
