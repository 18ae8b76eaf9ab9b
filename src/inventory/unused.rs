//! Warnings of what a file says that will not work, or that has no effect where it stands.

use std::path::Path;

use super::{Http, Mqtt};
use crate::input::Node;

/// The keys of an inventory that a hub does not act on. It does use the names in `signs`, `signs_from` and `defaults`.
const ONLY_FOR_AGENTS: [&str; 13] = [
    "playlists",
    "variables",
    "calendars",
    "abbreviations",
    "profiles",
    "timezone",
    "location",
    "locale",
    "clock_sync",
    "history",
    "home_assistant",
    "hub",
    "remote_inventory",
];

pub(super) fn keys_that_a_hub_ignores(root: &Node) -> Vec<String> {
    let is_for_forms = |key: &str| key == "timezone" && root.get("forms").is_some();
    let ignored =
        root.entries().iter().filter(|(key, _)| ONLY_FOR_AGENTS.contains(&key.as_str()) && !is_for_forms(key));
    let warning = |(key, node): &(String, Node)| {
        let line = node.line.map(|line| format!("line {line}: ")).unwrap_or_default();
        format!("{line}`{key}` does nothing in a hub's file; it belongs in the inventory that the boxes run")
    };
    ignored.map(warning).collect()
}

/// These files are read only when they are needed. An inventory is often checked on another machine than the one that
/// has them, so a missing one is not an error.
pub fn unreadable_tls_files(mqtt: &Mqtt, http: &Http) -> Vec<String> {
    let of_mqtt =
        [("ca_file", &mqtt.tls.ca_file), ("cert_file", &mqtt.tls.cert_file), ("key_file", &mqtt.tls.key_file)];
    let of_mqtt = of_mqtt.into_iter().filter_map(|(key, path)| Some(("mqtt", key, path.as_ref()?)));
    let of_http =
        http.tls.iter().flat_map(|tls| [("http", "cert_file", &tls.cert_file), ("http", "key_file", &tls.key_file)]);
    let warning = |(section, key, path): (&str, &str, &std::path::PathBuf)| {
        let cause = why_unreadable(path)?;
        Some(format!("{section}: tls: {key}: cannot read {} on this machine: {cause}", path.display()))
    };
    of_mqtt.chain(of_http).filter_map(warning).collect()
}

fn why_unreadable(path: &Path) -> Option<String> {
    match std::fs::metadata(path) {
        Err(error) => Some(error.to_string()),
        Ok(file) if file.is_dir() => Some("it is a folder".to_owned()),
        // Opening a pipe would wait for its writer.
        Ok(file) if !file.is_file() => None,
        Ok(file) if file.len() == 0 => Some("it is empty".to_owned()),
        Ok(_) => std::fs::File::open(path).err().map(|error| error.to_string()),
    }
}
