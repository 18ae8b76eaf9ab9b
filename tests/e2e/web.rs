//! The HTTP server: health, metrics, who may ask, and the JSON API.

mod access;
mod api;
mod http;
mod monitoring;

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
