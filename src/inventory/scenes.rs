//! `scenes` in hub.yaml: messages and alerts for many signs, which are put in force and ended as one.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value as Json};

use super::hub_message;
use crate::content::{MessageSpec, Name, Scalar, without_braces};
use crate::contract::{RequestKind, RequestTopic, Target, Topic};
use crate::input::{Invalid, Node, Reason, TextOr};
use crate::json;
use crate::time::stamp;

const MAX_MESSAGES: usize = 500;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Scene")]
pub struct SceneSpec {
    /// By default the scene's name.
    title: Option<Scalar>,
    /// By path, such as `groups/north/set/route` or `signs/ring-4/alert/closed`.
    messages: BTreeMap<String, TextOr<MessageSpec>>,
}

#[derive(Debug)]
pub struct Scene {
    pub name: Name,
    pub title: String,
    pub messages: Vec<SceneMessage>,
}

#[derive(Debug)]
pub struct SceneMessage {
    pub target: Target,
    pub kind: RequestKind,
    pub name: Name,
    /// As it is written.
    pub payload: Map<String, Json>,
    spec: MessageSpec,
}

impl Scene {
    pub(super) fn resolve(name: Name, node: &Node) -> Result<Self, Invalid> {
        let spec: SceneSpec = node.read()?;
        if !(1..=MAX_MESSAGES).contains(&spec.messages.len()) {
            return Err(Reason::OutOfRange.because(format!("give it 1 to {MAX_MESSAGES} `messages`")));
        }
        let mut messages: Vec<SceneMessage> = Vec::new();
        for (path, written) in node.get("messages").map(Node::entries).unwrap_or_default() {
            let placed = |error: Invalid| error.within(format!("{path:.160}")).at(written.line);
            let message = SceneMessage::resolve(path, &hub_message::in_full(written)).map_err(placed)?;
            if messages.iter().any(|other| other.topic() == message.topic()) {
                return Err(placed(Reason::InvalidValue.because("the scene has another message for this path")));
            }
            messages.push(message);
        }
        Ok(Self { title: hub_message::read_title(spec.title, &name)?, name, messages })
    }
}

impl SceneMessage {
    fn resolve(path: &str, message: &Node) -> Result<Self, Invalid> {
        let RequestTopic { target, kind, name } = match Topic::parse(path.trim_start_matches('/')) {
            Some(Topic::Request(topic)) if topic.kind != RequestKind::Command => topic,
            _ => {
                let cause = "write a path such as groups/GROUP/set/NAME or signs/ID/alert/NAME";
                return Err(Reason::InvalidValue.because(cause));
            }
        };
        target.levels().1.parse::<Name>()?;
        let name = name.unwrap_or(kind.default_name()).parse()?;
        Ok(Self { target, kind, name, spec: hub_message::check(message)?, payload: hub_message::to_payload(message) })
    }

    pub fn topic(&self) -> RequestTopic<'_> {
        RequestTopic { target: self.target.clone(), kind: self.kind, name: Some(&self.name) }
    }

    /// The payload with which a box starts and ends it by itself, in words that the 0.1.0 with a hub knows too.
    /// `start` is None for `now`. A `ttl` of its own counts from the start.
    pub fn timed_payload(
        &self,
        start: Option<DateTime<Utc>>,
        end: Option<DateTime<Utc>>,
        now: DateTime<Utc>,
    ) -> String {
        let mut payload = self.payload.clone();
        match self.spec.end(false, start.unwrap_or(now)).into_iter().chain(end).min() {
            // The `ttl` is for a box whose clock is not set, and `expires_at` for one that gets it late.
            Some(end) => {
                let millis_left = end.timestamp_millis() - now.timestamp_millis();
                payload.insert("ttl".to_owned(), format!("{}ms", millis_left.max(1)).into());
                payload.insert("expires_at".to_owned(), stamp(end).into());
            }
            None => _ = payload.insert("ttl".to_owned(), "never".into()),
        }
        if let Some(start) = start {
            let has_started = format!("('{}' | minutes_until) <= 0", stamp(start));
            let own = self.payload.get("if").and_then(Json::as_str);
            let condition =
                own.map_or(has_started.clone(), |own| format!("{has_started} and ({})", without_braces(own)));
            payload.insert("if".to_owned(), condition.into());
        }
        json::text(&payload)
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use serde_json::json;

    use super::*;

    fn scene(messages: &str) -> Result<Scene, Invalid> {
        Scene::resolve(Name::known("match"), &Node::from_yaml(format!("messages: {messages}").as_bytes())?)
    }

    #[test]
    fn a_message_carries_the_start_and_the_end_and_an_alert_has_no_default_lifetime() {
        let Scene { messages, .. } =
            scene("{signs/a/alert: Stop, groups/b/set/c: {text: Go, ttl: 1m, if: '{{ open }}'}}").unwrap();
        let now: DateTime<Utc> = "2027-01-04T12:00:00Z".parse().unwrap();
        let [start, end] = [1, 2].map(|hours| Some(now + TimeDelta::hours(hours)));
        let timed = |index: usize, start, end| -> Json {
            serde_json::from_str(&messages[index].timed_payload(start, end, now)).unwrap()
        };
        assert_eq!(timed(0, None, None), json!({"text": "Stop", "ttl": "never"}));
        assert_eq!(timed(0, None, end)["expires_at"], "2027-01-04T14:00:00.000Z");
        let later = timed(1, start, end);
        assert_eq!((&later["expires_at"], &later["ttl"]), (&json!("2027-01-04T13:01:00.000Z"), &json!("3660000ms")));
        assert_eq!(
            later["if"].as_str().unwrap().replace(' ', ""),
            "('2027-01-04T13:00:00.000Z'|minutes_until)<=0and(open)"
        );
    }

    #[test]
    fn a_mistake_in_a_scene_is_named() {
        for (messages, cause) in [
            ("{}", "1 to 500"),
            ("{north/set/route: Go}", "write a path"),
            ("{signs/a/command: clear}", "write a path"),
            ("{signs/a/set/two words: Go}", "is not a name"),
            ("{signs/a/set: Go, signs/a/set/default: Stop}", "another message"),
            ("{signs/a/set: {txt: Go}}", "did you mean `text`"),
            ("{signs/a/set: {text: Go, color: blurple}}", "blurple"),
        ] {
            let error = scene(messages).unwrap_err();
            assert!(error.message.contains(cause), "{messages}: {error}");
        }
    }
}
