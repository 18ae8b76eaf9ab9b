//! Makes a report fit a broker that takes only small packets.

use serde_json::{Map, Value};

use super::client::{Publication, Role};
use crate::json;

/// Halves the longest lists and texts of a state, ack or event until it fits, and marks it `truncated`.
/// Any other publication, or one that cannot be made to fit, is left as it is.
pub fn shorten_to_fit(publication: &mut Publication, max_packet: usize) {
    let excess = publication.size().saturating_sub(max_packet);
    let is_report = publication.role == Role::CopyOfAck
        || ["/state", "/ack", "/event"].iter().any(|leaf| publication.topic.ends_with(leaf));
    if excess == 0 || !is_report {
        return;
    }
    let Ok(mut report) = serde_json::from_slice::<Map<String, Value>>(&publication.payload) else { return };
    report.insert("truncated".to_owned(), true.into());
    let room = publication.payload.len().saturating_sub(excess);
    while json::bytes(&report).len() > room {
        if !halve_longest(&mut report) {
            return;
        }
    }
    publication.payload = json::bytes(&report);
}

/// Returns false if nothing is long enough to halve. Ids, names and times never are.
fn halve_longest(members: &mut Map<String, Value>) -> bool {
    const LONGEST_NAME: usize = 64;
    let mut values: Vec<&mut Value> =
        members.iter_mut().filter(|(key, _)| *key != "id").map(|(_, value)| value).collect();
    values.sort_by_cached_key(|value| json::bytes(value).len());
    values.into_iter().rev().any(|value| match value {
        Value::String(text) if text.len() > LONGEST_NAME => {
            text.truncate(text.floor_char_boundary(text.len() / 2));
            true
        }
        Value::Array(items) if !items.is_empty() => {
            items.truncate(items.len() / 2);
            true
        }
        Value::Object(members) => halve_longest(members),
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_state_keeps_its_short_members_and_says_that_it_is_truncated() {
        let state =
            serde_json::json!({"agent": "edge", "showing": {"text": "é".repeat(900)}, "messages": vec!["name"; 500]});
        let mut publication = Publication::new("signs/a/state".to_owned(), json::bytes(&state));
        shorten_to_fit(&mut publication, 512);
        let short: Value = serde_json::from_slice(&publication.payload).unwrap();
        assert!(publication.size() <= 512 && short["truncated"] == true && short["agent"] == "edge");
        assert!(short["showing"]["text"].as_str().unwrap().starts_with("ééé"));

        let mut other = Publication::new("signs/a/preview".to_owned(), json::bytes(&state));
        shorten_to_fit(&mut other, 512);
        assert_eq!(other.payload, json::bytes(&state));
    }
}
