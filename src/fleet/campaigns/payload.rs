//! Puts the hub's own `id` into a payload, and the caller's back into an ack.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::content::{MessageSpec, Name, Payload, RequestId};
use crate::contract::{HubId, RequestKind};
use crate::input::{Invalid, Reason};
use crate::json;

/// The members of a JSON object, each as it was spelled.
pub type Members = BTreeMap<String, Box<RawValue>>;

/// A payload as a JSON object, or None for a removal. What no agent would accept is refused here, so that the
/// sender hears of it at once even if the box is offline.
pub fn read_members(kind: RequestKind, payload: &[u8]) -> Result<Option<Members>, Invalid> {
    let is_command = kind == RequestKind::Command;
    match Payload::read(payload).1? {
        Payload::Empty if is_command => Ok(Some(Members::new())),
        Payload::Empty => Ok(None),
        Payload::Text(text) => {
            Ok(Some([(if is_command { "command" } else { "text" }.to_owned(), json::raw(&text))].into()))
        }
        Payload::Object(fields) => {
            if !is_command {
                fields.read::<MessageSpec>()?;
            }
            let text = String::from_utf8_lossy(payload);
            let json = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\0');
            serde_json::from_str(json).map_err(|error| Reason::InvalidJson.because(format!("not valid JSON: {error}")))
        }
    }
}

/// Whatever `id` the caller gave is replaced, so a caller cannot name another author.
pub fn with_hub_id(mut members: Members, serial: i64, author: Option<&Name>) -> String {
    members.insert("id".to_owned(), json::raw(&HubId { serial, author: author.cloned() }.to_string()));
    json::raw(&members).get().to_owned()
}

/// A JSON object with `id` in place of its own, or without one if `id` is None.
pub fn replace_id(json: &str, id: Option<&RequestId>) -> Box<RawValue> {
    let mut members: Members = serde_json::from_str(json).unwrap_or_default();
    match id {
        Some(id) => members.insert("id".to_owned(), json::raw(id)),
        None => members.remove("id"),
    };
    json::raw(&members)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sent(kind: RequestKind, payload: &str) -> Result<Option<String>, Reason> {
        let members = read_members(kind, payload.as_bytes()).map_err(|invalid| invalid.reason)?;
        Ok(members.map(|members| with_hub_id(members, 7, Some(&Name::known("clerk")))))
    }

    #[test]
    fn a_payload_keeps_its_meaning_and_gets_the_hubs_id() {
        for (payload, expected) in [
            ("Say \"hi\" [red]\n", r#"{"id":"hub:7:clerk","text":"Say \"hi\" [red]"}"#),
            ("\u{feff} {\"text\": 1.50}\n", r#"{"id":"hub:7:clerk","text":1.50}"#),
            (r#"{"text": "x", "id": "hub:1:boss"}"#, r#"{"id":"hub:7:clerk","text":"x"}"#),
            (r#"{"text": "x", "\u0069d": "hub:1:boss"}"#, r#"{"id":"hub:7:clerk","text":"x"}"#),
        ] {
            let json = sent(RequestKind::Message, payload).unwrap().unwrap();
            assert_eq!(json, expected);
            let id = crate::content::request_id(json.as_bytes());
            assert_eq!(HubId::read(&id), Some(HubId { serial: 7, author: Some(Name::known("clerk")) }));
        }
        assert_eq!(
            sent(RequestKind::Command, "refresh").unwrap().unwrap(),
            r#"{"command":"refresh","id":"hub:7:clerk"}"#
        );
        assert_eq!(sent(RequestKind::Alert, "\n"), Ok(None));
    }

    #[test]
    fn what_no_agent_would_accept_is_refused() {
        for (payload, reason) in [
            ("{oops", Reason::InvalidJson),
            (r#"{"text": "x", "author": "boss"}"#, Reason::UnknownField),
            (r#"{"text": "x", "priority": 1, "priority": 200}"#, Reason::InvalidJson),
        ] {
            assert_eq!(sent(RequestKind::Message, payload), Err(reason), "{payload}");
        }
    }
}
