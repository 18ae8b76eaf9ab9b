//! Makes a report fit a limit on its size.

use bytes::Bytes;
use serde_json::{Map, Value};

use crate::json;

/// Halves the longest lists and texts of a state, ack or event until it has no more than `room` bytes, and marks it
/// `truncated`. None if it cannot be made to fit.
pub fn shorten(payload: &[u8], room: usize) -> Option<Bytes> {
    let mut report: Map<String, Value> = serde_json::from_slice(payload).ok()?;
    report.insert("truncated".to_owned(), true.into());
    while json::bytes(&report).len() > room {
        if !halve_longest(&mut report) {
            return None;
        }
    }
    Some(json::bytes(&report))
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
        let payload = shorten(&json::bytes(&state), 512).unwrap();
        let short: Value = serde_json::from_slice(&payload).unwrap();
        assert!(payload.len() <= 512 && short["truncated"] == true && short["agent"] == "edge");
        assert!(short["showing"]["text"].as_str().unwrap().starts_with("ééé"));
        assert_eq!(shorten(b"\x89PNG", 2), None);
    }
}
