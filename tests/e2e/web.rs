//! The HTTP server, of an agent and of the hub: health, metrics, who may ask, and the JSON API.

mod access;
mod api;
mod audit;
mod boards;
mod campaigns;
mod crowding;
mod data_problems;
mod estate;
mod forms;
mod http;
mod hub;
mod hub_faults;
mod monitoring;
mod notify;
mod plays;
mod proxy_auth;
mod records;
mod road_signs;
mod roles;
mod scenes;
mod sign_in;
mod weak_wildcards;

use serde_json::Value;

use crate::support::{Client, Process, Site};
use http::Http;

const CONSOLE: &str = "http: {listen: '127.0.0.1:$HTTP'}";

fn with_console(yaml: &str) -> String {
    format!("{yaml}\n{CONSOLE}")
}

fn start(yaml: &str) -> (Site, Process, Client, Http) {
    let site = Site::new(&with_console(yaml));
    let (agent, client) = site.start();
    let http = Http::of(&site);
    (site, agent, client, http)
}

/// One member of each object in a list.
fn column(rows: &Value, key: &str) -> Value {
    rows.as_array().into_iter().flatten().map(|row| row[key].clone()).collect()
}
