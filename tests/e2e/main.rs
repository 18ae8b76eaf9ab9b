//! The real binary, over a real broker, pseudo-terminals and TCP. Tests that need another program
//! are ignored by default; `cargo test -- --ignored` runs them, and they fail if it is missing.

mod basics;
mod home_assistant;
mod support;
mod web;
