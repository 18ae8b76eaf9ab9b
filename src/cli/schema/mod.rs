//! `signfleet schema`: JSON Schemas, generated from the types and tables that read and write the data.

#[cfg(test)]
mod docs;
#[cfg(test)]
mod page_types;

use std::collections::BTreeMap;

use clap::ValueEnum;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::{Map, Value, json};

use crate::content::{Kind, MessageSpec};
use crate::contract::{Ack, Event, State};
use crate::input::{Field, Shape};
use crate::inventory::{FleetSpec, HubFileSpec};
use crate::line::COMMON_COMMANDS;
use crate::protocol::Command;
use crate::registry::{self, FAMILIES, VOCABULARY};

#[derive(Clone, Copy, ValueEnum)]
pub enum Subject {
    /// fleet.yaml
    Fleet,
    /// hub.yaml
    Hub,
    /// The JSON payload of `set` and `alert`
    Message,
    /// The JSON payload of `command`
    Command,
    Ack,
    State,
    Event,
    /// A profile's file
    Profile,
}

/// Draft 7 is what editors understand best.
fn of<T: JsonSchema>() -> Value {
    SchemaSettings::draft07().into_generator().into_root_schema_for::<T>().to_value()
}

fn of_report<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft07().for_serialize().with_transform(RecursiveTransform(as_boxes_write));
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

/// A default is only what a reader assumes. A member that may be null is missing in some earlier release.
fn as_boxes_write(schema: &mut Schema) {
    schema.remove("default");
    let properties = schema.get("properties").cloned().unwrap_or_default();
    if let Some(Value::Array(required)) = schema.get_mut("required") {
        required.retain(|name| !allows_null(&properties[name.as_str().unwrap_or_default()]));
    }
}

fn allows_null(schema: &Value) -> bool {
    match (&schema["type"], schema["anyOf"].as_array()) {
        (_, Some(forms)) => forms.iter().any(allows_null),
        (Value::Array(types), _) => types.contains(&json!("null")),
        (Value::Null, _) => ["$ref", "allOf"].iter().all(|key| schema.get(key).is_none()),
        (single, _) => single == "null",
    }
}

fn field(field: &Field) -> Value {
    let mut schema = match &field.shape {
        Shape::Text | Shape::Secret => json!({"type": ["string", "number"]}),
        Shape::Flag => json!({"type": "boolean"}),
        Shape::Duration => json!({"type": ["string", "number"]}),
        Shape::Integer(low, high) => json!({"type": ["integer", "string"], "minimum": low, "maximum": high}),
        Shape::Choice(choices) => json!({"enum": choices.names()}),
    };
    schema["description"] = field.help.clone().into();
    schema
}

/// Lists the style names as examples and not as an enum, since the agent accepts other spellings too.
fn suggest_names(message: &mut Value) {
    let kinds = [
        ("color", Kind::Color),
        ("font", Kind::Font),
        ("effect", Kind::Effect),
        ("exit_effect", Kind::Effect),
        ("speed", Kind::Speed),
    ];
    for (key, kind) in kinds {
        message["properties"][key]["examples"] = VOCABULARY.names(kind).collect();
    }
}

fn fleet() -> Value {
    let mut schema = of::<FleetSpec>();
    schema["anyOf"] = json!([{"required": ["signs"]}, {"required": ["signs_from"]}]);
    let definitions = &mut schema["definitions"];
    let mut lost = definitions["Message"].clone();
    lost["properties"]["after"] = json!({"$ref": "#/definitions/Span"});
    definitions["BrokerLost"] = lost;
    suggest_names(&mut definitions["Message"]);
    let mut alert = definitions["Message"].clone();
    alert["description"] = "A message that is an alert while its `if` and its `when` hold.".into();
    alert["properties"]["latch"] =
        json!({"type": ["boolean", "null"], "description": "Stay after the condition has ended, until dismissed."});
    alert["anyOf"] = json!([{"required": ["if"]}, {"required": ["when"]}]);
    definitions["Alert"] = alert;
    let sign = &mut definitions["Sign"]["properties"];
    sign["alerts"]["items"] = json!({"$ref": "#/definitions/Alert"});
    sign["broker_lost"]["anyOf"] =
        json!([{"type": ["string", "number", "null"]}, {"$ref": "#/definitions/BrokerLost"}]);
    sign["protocol"]["examples"] = registry::names().collect();
    let mut settings: BTreeMap<&str, Vec<Value>> = BTreeMap::new();
    for setting in registry::all().flat_map(|family| &family.protocol.settings) {
        let (forms, form) = (settings.entry(&setting.name).or_default(), field(setting));
        if !forms.contains(&form) {
            forms.push(form);
        }
    }
    for (name, forms) in settings {
        sign[name] = json!({"anyOf": forms});
    }
    allow_settings_of_profiles(&mut schema);
    schema
}

/// The schema cannot know the settings of an inventory's own profiles, so a sign's keys are held to the known ones
/// only in an inventory without `profiles`.
fn allow_settings_of_profiles(schema: &mut Value) {
    let sign = &mut schema["definitions"]["Sign"];
    sign["additionalProperties"] = true.into();
    let keys: Vec<String> = sign["properties"].as_object().into_iter().flat_map(Map::keys).cloned().collect();
    schema["definitions"]["KnownSignKeys"] = json!({"propertyNames": {"enum": keys}});
    let known = json!({"$ref": "#/definitions/KnownSignKeys"});
    schema["if"] = json!({"required": ["profiles"]});
    schema["else"] = json!({"properties": {"defaults": known, "signs": {"additionalProperties": known}}});
}

fn message() -> Value {
    let mut schema = of::<MessageSpec>();
    suggest_names(&mut schema);
    if let Some(properties) = schema["properties"].as_object_mut() {
        properties.remove("name");
    }
    schema["oneOf"] = ["text", "markup", "image", "table"].into_iter().map(|key| json!({"required": [key]})).collect();
    schema
}

fn command() -> Value {
    let message = of::<MessageSpec>();
    let form = |command: &Command| {
        let mut properties: Map<String, Value> =
            command.fields.iter().map(|own| (own.name.to_string(), field(own))).collect();
        let content = ["text", "markup", "image", "color", "font", "effect", "exit_effect", "speed", "align"];
        let shared = content.into_iter().filter(|_| command.takes_content).chain(["id"]);
        properties.extend(shared.map(|key| (key.to_owned(), message["properties"][key].clone())));
        properties.insert("command".to_owned(), json!({"const": command.name}));
        let required: Vec<&str> =
            command.fields.iter().filter(|own| own.required).map(|own| &*own.name).chain(["command"]).collect();
        json!({"description": command.help, "type": "object", "properties": properties, "required": required, "additionalProperties": false})
    };
    let mut forms: Vec<Value> = Vec::new();
    for form in COMMON_COMMANDS.iter().chain(FAMILIES.iter().flat_map(|family| family.protocol.commands)).map(form) {
        if !forms.contains(&form) {
            forms.push(form);
        }
    }
    json!({"$schema": message["$schema"], "title": "Command", "anyOf": forms, "definitions": message["definitions"]})
}

pub fn generate(subject: Subject) -> Value {
    match subject {
        Subject::Fleet => fleet(),
        Subject::Hub => of::<HubFileSpec>(),
        Subject::Message => message(),
        Subject::Command => command(),
        Subject::Profile => crate::protocol::profile::schema(),
        Subject::Ack => of_report::<Ack>(),
        Subject::State => of_report::<State>(),
        Subject::Event => of_report::<Event>(),
    }
}
