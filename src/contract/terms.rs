//! What a box must know of a request besides its payload: the limits of the editor who sent it, the end of a form's
//! message, and the scene that it belongs to.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, NaiveTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use url::form_urlencoded;

use crate::content::{Name, Priority};

/// In bytes. Escaping can make a title three times as long, and it must still fit an `id`.
const LONGEST_TITLE: usize = 160;

/// A box stores this as JSON. In an `id` it is written like the query of a URL.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// The message hides no playlist entry of a higher priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_priority: Option<Priority>,
    /// Its turn lasts no longer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_dwell: Option<Duration>,
    /// It ends when the sign's clock first reads this, counted from when the hub took it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ends: Option<NaiveTime>,
    /// Until then it hides no playlist entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub starts: Option<DateTime<Utc>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scene: Option<SceneLabel>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SceneLabel {
    pub name: Name,
    pub title: String,
}

impl Terms {
    /// Terms that this release does not know, or cannot read, are left out.
    pub(super) fn read(query: &str) -> Self {
        let value = |key: &str| Some(form_urlencoded::parse(query.as_bytes()).find(|(own, _)| own == key)?.1);
        let scene = value("scene").and_then(|name| name.parse::<Name>().ok());
        Self {
            max_priority: value("max_priority").and_then(|number| number.parse().ok()).map(Priority),
            max_dwell: value("max_dwell_ms")
                .and_then(|number| number.parse::<u64>().ok())
                .map(|millis| Duration::from_millis(millis).max(crate::content::MIN_DWELL)),
            ends: value("ends").and_then(|time| time.parse().ok()),
            starts: value("starts").and_then(|millis| DateTime::from_timestamp_millis(millis.parse().ok()?)),
            scene: scene.map(|name| SceneLabel { title: value("title").map_or(name.to_string(), Into::into), name }),
        }
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// As a request and an entry hold them, most of which have none.
    pub fn shared(self) -> Option<Arc<Self>> {
        (!self.is_empty()).then(|| Arc::new(self))
    }
}

impl fmt::Display for Terms {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let scene = self.scene.as_ref();
        let pairs = [
            ("max_priority", self.max_priority.map(|priority| priority.0.to_string())),
            ("max_dwell_ms", self.max_dwell.map(|dwell| dwell.as_millis().to_string())),
            ("ends", self.ends.map(|time| time.to_string())),
            ("starts", self.starts.map(|start| start.timestamp_millis().to_string())),
            ("scene", scene.map(|scene| scene.name.to_string())),
            ("title", scene.map(|scene| scene.title[..scene.title.floor_char_boundary(LONGEST_TITLE)].to_owned())),
        ];
        let given = pairs.into_iter().filter_map(|(key, value)| Some((key, value?)));
        formatter.write_str(&form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::request_id;
    use crate::contract::{HubId, Revision};

    #[test]
    fn the_longest_terms_come_through_an_id_whole() {
        let longest = Name::known(&"n".repeat(64));
        let terms = Terms {
            max_priority: Some(Priority(254)),
            max_dwell: Some(Duration::from_secs(315_000_000)),
            ends: NaiveTime::from_hms_opt(23, 59, 59),
            starts: DateTime::from_timestamp_millis(1_898_761_600_123),
            scene: Some(SceneLabel { name: longest.clone(), title: "\":&=\\é%".repeat(20) }),
        };
        let id = HubId { revision: Revision(i64::MAX), author: Some(longest), terms };
        let payload = serde_json::json!({"id": id.to_string()}).to_string();
        assert_eq!(HubId::read(&request_id(payload.as_bytes())), Some(id));
    }

    #[test]
    fn a_term_of_a_later_release_costs_no_other() {
        assert_eq!(Terms::read("later=1&max_priority=7&ends=soon").to_string(), "max_priority=7");
    }
}
