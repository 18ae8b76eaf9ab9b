//! Generates the page's JSDoc types for the reports, so that its type check fails when the contract changes under it.

use std::collections::BTreeMap;

use serde_json::Value;

use super::docs::{keep_current, root};
use super::of_report;
use crate::contract::{Ack, AgentState, State};

fn union(types: impl Iterator<Item = String>) -> String {
    let mut types: Vec<String> = types.collect();
    types.dedup();
    types.join(" | ")
}

fn type_of(schema: &Value) -> String {
    let forms = ["anyOf", "oneOf", "allOf"].iter().find_map(|key| schema[key].as_array());
    if let Some(reference) = schema["$ref"].as_str() {
        reference.trim_start_matches("#/definitions/").to_owned()
    } else if let Some(forms) = forms {
        union(forms.iter().map(type_of))
    } else if let Some(values) = schema["enum"].as_array() {
        union(values.iter().map(Value::to_string))
    } else if let Some(value) = schema.get("const") {
        value.to_string()
    } else if let Some(names) = schema["type"].as_array() {
        union(names.iter().map(|name| named_type(name, schema)))
    } else {
        named_type(&schema["type"], schema)
    }
}

fn named_type(name: &Value, schema: &Value) -> String {
    match name.as_str() {
        None => "unknown".to_owned(),
        Some("integer") => "number".to_owned(),
        Some("array") => format!("Array<{}>", type_of(&schema["items"])),
        Some("object") => {
            let by_pattern = schema["patternProperties"].as_object().and_then(|patterns| patterns.values().next());
            format!("Record<string, {}>", type_of(by_pattern.unwrap_or(&schema["additionalProperties"])))
        }
        Some(simple) => simple.to_owned(),
    }
}

fn typedef(name: &str, schema: &Value) -> String {
    let Some(properties) = schema["properties"].as_object() else {
        // A name may be written as a number in YAML, but a report always has it as a string.
        let definition = if name == "Name" { "string".to_owned() } else { type_of(schema) };
        return format!("/** @typedef {{{definition}}} {name} */\n");
    };
    let mut text = format!("/**\n * @typedef {{object}} {name}\n");
    for (key, member) in properties {
        let is_required = schema["required"].as_array().is_some_and(|keys| keys.iter().any(|own| own == key));
        let key = if is_required { key.clone() } else { format!("[{key}]") };
        text += &format!(" * @property {{{}}} {key}\n", type_of(member));
    }
    text + " */\n"
}

#[test]
fn the_pages_types_are_current_like_the_docs() {
    let mut typedefs = BTreeMap::new();
    for schema in [of_report::<Ack>(), of_report::<State>(), of_report::<AgentState>()] {
        let definitions = schema["definitions"].as_object().unwrap().iter().map(|(name, own)| (name.as_str(), own));
        for (name, definition) in definitions.chain([(schema["title"].as_str().unwrap(), &schema)]) {
            typedefs.insert(name.to_owned(), typedef(name, definition));
        }
    }
    let head =
        "// The shapes of the boxes' reports. `UPDATE_DOCS=1 cargo test docs` generates this from src/contract/.\n\n";
    let body: String = typedefs.into_values().collect();
    keep_current(&root().join("src/web/assets/reports.js"), &format!("{head}{body}\nexport {{}};\n"));
}
