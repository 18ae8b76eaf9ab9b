//! The discovery payload of one sign. No text of a user's is ever part of a template: it comes in as
//! a value, and goes out as a JSON string.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::contract::{AgentLeaf, RequestKind, RequestTopic, SignLeaf, Target};
use crate::inventory::InventorySign;
use crate::mqtt::Topics;

/// Bare text that starts with `{` would be read as JSON. No text at all removes the message.
const AS_TEXT: &str = "{% if value %}{{ {'text': value | string} | to_json }}{% endif %}";
/// A state ends at 255 characters.
const SHOWING: &str = "{{ (value_json.showing.text if value_json.showing else '') | truncate(255, true, '…', 0) }}";
const DEFAULT_TEXT: &str = "{{ value_json.default_text | default('') }}";
/// `None` makes a sensor unknown.
const DELIVERY: &str = "{{ value_json.showing.delivery if value_json.showing else 'None' }}";
const BRIGHTNESS: &str = "{{ value_json.brightness | default('None') }}";
const HAS_FAULTS: &str =
    "{{ ('ON' if value_json.hardware.faults else 'OFF') if value_json.hardware is defined else 'None' }}";
const FAULTS: &str = "{{ {'faults': value_json.hardware.faults if value_json.hardware is defined else []} | to_json }}";
const IS_TAKEN_OVER: &str = "{{ 'ON' if value_json.get('problem', {}).get('kind') == 'taken_over' else 'OFF' }}";
const TEMPERATURE: &str = "{% set all = value_json.get('hardware', {}).get('temperatures', {}) %}\
    {{ all.values() | map(attribute='max') | max if all else 'None' }}";
/// What renders as nothing is ignored, so the sign's other events are.
const KEYS_ONLY: &str = "{% if value_json.event_type == 'key' %}{{ value }}{% endif %}";

/// An entity that only some signs have, and that an edit of the inventory can therefore take away.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OptionalEntity {
    SyncClock,
    Brightness,
    Keypad,
    HardwareFault,
    TakenOver,
    Temperature,
}

impl OptionalEntity {
    pub fn of(sign: &InventorySign) -> BTreeSet<Self> {
        let config = &sign.config;
        let has = |entity: &Self| match entity {
            Self::SyncClock => config.protocol.clock.is_some(),
            Self::Brightness => !config.inventory_content.brightness.entries().is_empty(),
            Self::Keypad => config.protocol.keypad,
            Self::HardwareFault | Self::TakenOver | Self::Temperature => config.protocol.is_inspected,
        };
        let all =
            [Self::SyncClock, Self::Brightness, Self::Keypad, Self::HardwareFault, Self::TakenOver, Self::Temperature];
        all.into_iter().filter(has).collect()
    }

    fn key_and_platform(self) -> (&'static str, &'static str) {
        match self {
            Self::SyncClock => ("sync_clock", "button"),
            Self::Brightness => ("brightness", "sensor"),
            Self::Keypad => ("keypad", "event"),
            Self::HardwareFault => ("hardware_fault", "binary_sensor"),
            Self::TakenOver => ("taken_over", "binary_sensor"),
            Self::Temperature => ("temperature", "sensor"),
        }
    }
}

/// `ever_listed` has the entities that Home Assistant may know of from earlier payloads.
pub fn describe(sign: &InventorySign, ever_listed: &BTreeSet<OptionalEntity>, topics: &Topics) -> Value {
    let (id, protocol) = (&sign.config.id, &sign.config.protocol);
    let topic = |leaf| topics.sign(id, leaf);
    let request = |kind| topics.base.join(RequestTopic { target: Target::Sign(id.to_string()), kind, name: None });
    let button = |name: &str, command: &str| json!({"platform": "button", "name": name, "command_topic": request(RequestKind::Command), "payload_press": command});
    let agent = json!({"topic": topics.agent(AgentLeaf::Availability)});
    let mut components = json!({
        "message": {
            "platform": "text", "name": "Message",
            "command_topic": request(RequestKind::Message), "command_template": AS_TEXT,
            "state_topic": topic(SignLeaf::State), "value_template": SHOWING,
        },
        "default_message": {
            "platform": "text", "name": "Default message",
            "command_topic": request(RequestKind::Message), "command_template": AS_TEXT,
            "state_topic": topic(SignLeaf::State), "value_template": DEFAULT_TEXT,
        },
        "showing": {"platform": "sensor", "name": "Showing", "state_topic": topic(SignLeaf::State), "value_template": SHOWING},
        "alert": {"platform": "notify", "name": "Alert", "command_topic": request(RequestKind::Alert), "command_template": AS_TEXT},
        "dismiss_alert": {
            "platform": "button", "name": "Dismiss alert", "command_topic": request(RequestKind::Alert), "payload_press": "",
        },
        "clear": button("Clear messages", "clear"),
        "refresh": button("Refresh", "refresh"),
        "connectivity": {
            "platform": "binary_sensor", "device_class": "connectivity", "entity_category": "diagnostic",
            "name": if sign.config.setup.replies { "Answering" } else { "Line open" },
            "state_topic": topic(SignLeaf::Availability), "payload_on": "online", "payload_off": "offline",
            // With the sign's own availability it could never be seen to be off.
            "availability": [agent],
        },
        "delivery": {
            "platform": "sensor", "name": "Delivery", "entity_category": "diagnostic",
            "state_topic": topic(SignLeaf::State), "value_template": DELIVERY,
        },
        "memory_writes": {
            "platform": "sensor", "name": "Memory writes", "entity_category": "diagnostic",
            "state_class": "total_increasing",
            "state_topic": topic(SignLeaf::State), "value_template": "{{ value_json.memory_writes }}",
        },
        "preview": {"platform": "image", "name": "Preview", "image_topic": topic(SignLeaf::Preview), "content_type": "image/png"},
    });
    // The agent keeps these requests for a sign that is offline, but Home Assistant drops those to an unavailable entity.
    for key in ["message", "default_message", "alert", "dismiss_alert", "clear"] {
        components[key]["availability"] = json!([agent]);
    }
    let optional = OptionalEntity::of(sign);
    if optional.contains(&OptionalEntity::SyncClock) {
        components["sync_clock"] = button("Set clock", "sync_clock");
    }
    if optional.contains(&OptionalEntity::Brightness) {
        components["brightness"] = json!({
            "platform": "sensor", "name": "Brightness", "unit_of_measurement": "%", "state_class": "measurement",
            "state_topic": topic(SignLeaf::State), "value_template": BRIGHTNESS,
        });
    }
    if optional.contains(&OptionalEntity::Keypad) {
        components["keypad"] = json!({
            "platform": "event", "name": "Keypad", "device_class": "button", "event_types": ["key"],
            "state_topic": topic(SignLeaf::Event), "value_template": KEYS_ONLY,
        });
    }
    if optional.contains(&OptionalEntity::HardwareFault) {
        components["hardware_fault"] = json!({
            "platform": "binary_sensor", "name": "Hardware fault", "device_class": "problem",
            "state_topic": topic(SignLeaf::State), "value_template": HAS_FAULTS,
            "json_attributes_topic": topic(SignLeaf::State), "json_attributes_template": FAULTS,
        });
    }
    if optional.contains(&OptionalEntity::TakenOver) {
        components["taken_over"] = json!({
            "platform": "binary_sensor", "name": "Taken over", "device_class": "problem",
            "state_topic": topic(SignLeaf::State), "value_template": IS_TAKEN_OVER,
        });
    }
    if optional.contains(&OptionalEntity::Temperature) {
        components["temperature"] = json!({
            "platform": "sensor", "name": "Highest temperature", "device_class": "temperature",
            "unit_of_measurement": "°C", "state_class": "measurement", "entity_category": "diagnostic",
            "state_topic": topic(SignLeaf::State), "value_template": TEMPERATURE,
        });
    }
    // No name holds a colon, so no two of these can be the same.
    for (key, component) in components.as_object_mut().into_iter().flatten() {
        component["unique_id"] = format!("signfleet:{id}:{key}").into();
    }
    // Home Assistant keeps an entity that is merely left out. It removes one that holds only `platform`.
    for entity in ever_listed.difference(&optional) {
        let (key, platform) = entity.key_and_platform();
        components[key] = json!({"platform": platform});
    }
    json!({
        "device": {"identifiers": [format!("signfleet:{id}")], "name": id, "model": protocol.name},
        "origin": {"name": "signfleet", "sw_version": env!("CARGO_PKG_VERSION")},
        "availability": [agent, {"topic": topic(SignLeaf::Availability)}],
        "availability_mode": "all",
        "qos": 1,
        "components": components,
    })
}
