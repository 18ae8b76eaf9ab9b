//! The JSON Schema of a profile, from the loader's tables of keys.

use serde_json::{Map, Value, json};

use super::load::keys::{self, Key, Takes};

pub fn schema() -> Value {
    let part_kinds = keys::PART_KINDS.iter().map(|(key, further)| {
        let mut part = section(&[&[std::slice::from_ref(key), keys::ANY_PART], *further].concat());
        part["required"] = json!([key.name]);
        part
    });
    let words =
        json!({"type": ["string", "number"], "description": "Fixed bytes, as in `1B 40`, or `text` or `body`."});
    let parts: Vec<Value> =
        [words, json!({"type": "array", "items": reference("Parts")})].into_iter().chain(part_kinds).collect();
    let mut schema = section(&[keys::PROFILE]);
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "Profile".into();
    schema["description"] = "Describes a simple sign's protocol to signfleet.".into();
    schema["required"] = json!(["operations"]);
    schema["properties"]["operations"]["required"] = json!(["show"]);
    schema["definitions"] = json!({
        "Parts": {"anyOf": parts},
        "Bytes": {"anyOf": [
            {"type": ["string", "number"], "description": "Hexadecimal pairs and control codes, as in `ESC 40`."},
            {"type": "object", "properties": {"ascii": takes(Takes::Scalar)}, "required": ["ascii"], "additionalProperties": false},
            {"type": "array", "items": reference("Bytes")},
        ]},
    });
    schema
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/definitions/{name}")})
}

fn section(tables: &[&[Key]]) -> Value {
    let mut properties = Map::new();
    for key in tables.iter().copied().flatten() {
        // Draft 7 ignores whatever stands beside a reference.
        let mut value = takes(key.value);
        if value.get("$ref").is_some() {
            value = json!({"allOf": [value]});
        }
        value["description"] = key.help.into();
        properties.insert(key.name.to_owned(), value);
    }
    json!({"type": "object", "properties": properties, "additionalProperties": false})
}

fn takes(value: Takes) -> Value {
    match value {
        Takes::Scalar => json!({"type": ["string", "number", "boolean"]}),
        Takes::Flag => json!({"type": "boolean"}),
        Takes::OneOf(names) => json!({"enum": names}),
        Takes::Bytes => reference("Bytes"),
        Takes::Parts => reference("Parts"),
        Takes::Section(tables) => section(tables),
        Takes::MapOf(values) => json!({"type": "object", "additionalProperties": takes(*values)}),
        Takes::ListOf(items) => json!({"type": "array", "items": takes(*items)}),
        Takes::Either(first, second) => json!({"anyOf": [takes(*first), takes(*second)]}),
    }
}
