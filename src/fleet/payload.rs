//! A campaign's payload: the hub's own `id` goes into it, and the caller's back into an ack.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use serde_json::value::RawValue;

use crate::content::{MessageSpec, Payload, RequestId, request_id};
use crate::contract::{HubId, RequestKind, Terms};
use crate::input::{Invalid, Reason};
use crate::json;

/// As much of a text as a sign's state has of one that it keeps.
const LONGEST_SUMMARY: usize = 255;

/// The members of a JSON object, each as it was spelled.
type Members = BTreeMap<String, Box<RawValue>>;

/// What a user has asked a campaign to say.
pub struct Wording {
    members: Members,
    /// None for a command.
    message: Option<MessageSpec>,
}

impl Wording {
    /// None for a removal. What no agent would accept is refused here, so that the sender hears of it at once even if
    /// the box is offline.
    pub fn read(kind: RequestKind, payload: &[u8]) -> Result<Option<Self>, Invalid> {
        let is_command = kind == RequestKind::Command;
        let (members, message) = match Payload::read(payload).1? {
            Payload::Empty if is_command => (Members::new(), None),
            Payload::Empty => return Ok(None),
            Payload::Text(word) if is_command => ([("command".to_owned(), json::raw(&word))].into(), None),
            Payload::Text(text) => ([("text".to_owned(), json::raw(&text))].into(), Some(MessageSpec::plain(&text))),
            Payload::Object(fields) => {
                let message = (!is_command).then(|| fields.read::<MessageSpec>()).transpose()?;
                let text = String::from_utf8_lossy(payload);
                let json = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\0');
                let invalid = |error| Reason::InvalidJson.because(format!("not valid JSON: {error}"));
                (serde_json::from_str(json).map_err(invalid)?, message)
            }
        };
        Ok(Some(Self { members, message }))
    }

    /// When its lifetime ends, if the hub takes it at `start`.
    pub fn end(&self, kind: RequestKind, start: DateTime<Utc>) -> Option<DateTime<Utc>> {
        self.message.as_ref()?.end(kind == RequestKind::Alert, start)
    }

    /// Whatever `id` the caller gave is replaced, so a caller cannot name another author.
    pub(super) fn with_id(mut self, id: &HubId) -> Arc<str> {
        self.members.insert("id".to_owned(), json::raw(&id.to_string()));
        json::shared(&self.members)
    }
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

/// For a box of 0.1.0, which finds no author in an id that has terms.
pub(super) fn without_terms(payload: &str) -> String {
    match HubId::read(&request_id(payload.as_bytes())).filter(|id| !id.terms.is_empty()) {
        Some(id) => {
            let plain = HubId { terms: Terms::default(), ..id };
            replace_id(payload, Some(&Some(json::raw(&plain.to_string())))).get().to_owned()
        }
        None => payload.to_owned(),
    }
}

/// For a box that counts a `ttl` from its arrival, whatever has passed before.
pub(super) fn with_remaining_ttl(payload: &str, remaining: Option<TimeDelta>) -> String {
    let mut members: Members = serde_json::from_str(payload).unwrap_or_default();
    if let (Some(ttl), Some(remaining)) = (members.get_mut("ttl"), remaining) {
        *ttl = json::raw(&format!("{}ms", remaining.num_milliseconds().max(1)));
    }
    json::text(&members)
}

/// The start of a payload's text. None for an empty payload.
pub fn summary(payload: &str) -> Option<Arc<str>> {
    let members: BTreeMap<&str, &RawValue> = serde_json::from_str(payload).ok()?;
    let words = ["text", "markup"].iter().find_map(|key| members.get(key)).map(|words| words.get());
    let stand_in = if members.contains_key("table") { "[table]" } else { "[image]" };
    let text = words.map_or(stand_in.to_owned(), |json| serde_json::from_str(json).unwrap_or_else(|_| json.to_owned()));
    Some(text.chars().take(LONGEST_SUMMARY).collect::<String>().into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::Name;
    use crate::contract::Revision;

    fn sent(kind: RequestKind, payload: &str) -> Result<Option<String>, Reason> {
        let wording = Wording::read(kind, payload.as_bytes()).map_err(|invalid| invalid.reason)?;
        let id = HubId { revision: Revision(7), author: Some(Name::known("clerk")), terms: Terms::default() };
        Ok(wording.map(|wording| wording.with_id(&id).to_string()))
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
            let id = HubId::read(&request_id(json.as_bytes())).unwrap();
            assert_eq!((id.revision, id.author), (Revision(7), Some(Name::known("clerk"))));
        }
        assert_eq!(
            sent(RequestKind::Command, "refresh").unwrap().unwrap(),
            r#"{"command":"refresh","id":"hub:7:clerk"}"#
        );
        assert_eq!(sent(RequestKind::Alert, "\n"), Ok(None));
    }

    #[test]
    fn a_lifetime_counts_from_when_the_hub_takes_it_and_an_alert_has_a_default() {
        use RequestKind::{Alert, Command, Message};
        let start: DateTime<Utc> = "2027-01-01T00:00:00Z".parse().unwrap();
        for (kind, payload, seconds) in [
            (Message, "Hi", None),
            (Message, r#"{"text": "x", "ttl": "1m"}"#, Some(60)),
            (Message, r#"{"text": "x", "ttl": "1h", "expires_at": "2027-01-01T00:10:00Z"}"#, Some(600)),
            (Alert, "Fire", Some(30)),
            (Alert, r#"{"text": "x", "plays": 2}"#, Some(3600)),
            (Alert, r#"{"text": "x", "ttl": "never"}"#, None),
            (Alert, r#"{"text": "x", "expires_at": "2027-01-01T00:10:00Z"}"#, Some(600)),
            (Command, "clear", None),
        ] {
            let end = Wording::read(kind, payload.as_bytes()).unwrap().unwrap().end(kind, start);
            assert_eq!(end.map(|end| (end - start).num_seconds()), seconds, "{payload}");
        }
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
