//! Which top-level keys a remote inventory may have, and what they do to those of the local file.

/// The sections of the local file that a remote inventory replaces.
pub const REPLACEABLE: &[&str] = &[
    "signs",
    "signs_from",
    "defaults",
    "playlists",
    "variables",
    "timezone",
    "clock_sync",
    "calendars",
    "location",
    "locale",
    "profiles",
    "abbreviations",
];
/// The keys that only a remote inventory has.
pub const REMOTE_ONLY: [&str; 5] = ["id", "trial", "rollout", "undo", "files"];
/// These keep their local value if the remote inventory leaves them out.
pub const INHERITED: [&str; 4] = ["timezone", "clock_sync", "location", "locale"];

/// Whether a key says how to reach something. Such a section may hold secrets, so it takes `${NAME}` and is never sent.
pub fn is_service(key: &str) -> bool {
    ["mqtt", "http"].contains(&key) || super::notify::NOTIFY_KEYS.contains(&key)
}
