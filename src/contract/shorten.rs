//! Makes a report fit a limit on its size.

use bytes::Bytes;
use serde_json::{Map, Value};

use crate::json;

/// No id, name or time is longer, so none is ever cut.
const LONGEST_NAME: usize = 64;
/// A hub acts on what this member of a sign's state lacks, so it is either whole or left out.
const REVISIONS: &str = "revisions";

/// Halves the longest texts of a state, ack or event, and then its longest lists, until it has no more than `room`
/// bytes, and marks it `truncated`. None if it cannot be made to fit.
pub fn shorten(payload: &[u8], room: usize) -> Option<Bytes> {
    let mut report: Map<String, Value> = serde_json::from_slice(payload).ok()?;
    report.insert("truncated".to_owned(), true.into());
    let mut longest_text = room;
    while json::bytes(&report).len() > room {
        if longest_text > LONGEST_NAME {
            longest_text = LONGEST_NAME.max(longest_text / 2);
            for (_, member) in report.iter_mut().filter(|(key, _)| *key != "id") {
                cut_texts(member, longest_text);
            }
        } else if !halve_longest_list(&mut report) {
            report.remove(REVISIONS)?;
        }
    }
    Some(json::bytes(&report))
}

/// Cuts every text in the value to at most this many bytes.
pub fn cut_texts(value: &mut Value, longest: usize) {
    match value {
        Value::String(text) => text.truncate(text.floor_char_boundary(longest)),
        Value::Array(items) => {
            for item in items {
                cut_texts(item, longest);
            }
        }
        Value::Object(members) => {
            for member in members.values_mut() {
                cut_texts(member, longest);
            }
        }
        _ => {}
    }
}

/// Returns false if every list is empty.
fn halve_longest_list(members: &mut Map<String, Value>) -> bool {
    let mut values: Vec<&mut Value> =
        members.iter_mut().filter(|(key, _)| *key != REVISIONS).map(|(_, value)| value).collect();
    values.sort_by_cached_key(|value| json::bytes(value).len());
    values.into_iter().rev().any(|value| match value {
        Value::Array(items) if !items.is_empty() => {
            items.truncate(items.len() / 2);
            true
        }
        Value::Object(members) => halve_longest_list(members),
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn shortened(report: &Value, room: usize) -> Value {
        let payload = shorten(&json::bytes(report), room).unwrap();
        assert!(payload.len() <= room);
        serde_json::from_slice(&payload).unwrap()
    }

    #[test]
    fn a_long_state_keeps_its_short_members_and_says_that_it_is_truncated() {
        let state = json!({"agent": "edge", "showing": {"text": "é".repeat(900)}, "messages": vec!["name"; 500]});
        let short = shortened(&state, 512);
        assert!(short["truncated"] == true && short["agent"] == "edge");
        assert!(short["showing"]["text"].as_str().unwrap().starts_with("ééé"));
        assert_eq!(shorten(b"\x89PNG", 2), None);
    }

    #[test]
    fn texts_are_cut_before_lists_and_the_revisions_are_whole_or_missing() {
        let state = json!({"messages": vec![json!({"hidden_by": "x".repeat(9000)}); 5], "revisions": vec![1; 100]});
        let lengths = |room| {
            let short = shortened(&state, room);
            ["messages", "revisions"].map(|key| short[key].as_array().map(Vec::len))
        };
        assert_eq!([2000, 400, 100].map(lengths), [[Some(5), Some(100)], [Some(1), Some(100)], [Some(0), None]]);
    }
}
