//! `forms` in hub.yaml: a message with blanks, which is all that some users may fill in.

mod banned;
mod blanks;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::hub_message;
use crate::content::dates::parse_time;
use crate::content::{MessageSpec, Name, Payload, Scalar};
use crate::input::{Invalid, Node, OneOrMany, Reason, TextOr, suggest};
use crate::json;
use crate::time::stamp;
use crate::zone::Zone;
use banned::BannedWords;

const MAX_FIELDS: usize = 32;
/// In characters, for a field that has no `max_length`.
const USUAL_MAX_LENGTH: u16 = 200;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Form")]
pub struct FormSpec {
    /// By default the form's name.
    title: Option<Scalar>,
    /// With `{{field}}` in its `text` or its `markup`.
    #[expect(dead_code, reason = "read as a node; here for the schema and for suggestions")]
    message: TextOr<MessageSpec>,
    fields: Option<BTreeMap<Name, Option<FieldSpec>>>,
    /// A time of day in the sign's zone, such as `24:00`. The message ends when that next comes.
    ends: Option<Scalar>,
    /// Words and phrases that no field may hold, in any case and with any accents.
    banned: Option<OneOrMany<Scalar>>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "FormField")]
struct FieldSpec {
    /// In characters. By default 200.
    max_length: Option<u16>,
    /// The only values that it takes.
    choices: Option<Vec<Scalar>>,
    /// Whether it may be left empty. By default false.
    optional: Option<bool>,
}

/// It is written as `/api/forms` lists it.
#[derive(Debug, Serialize)]
pub struct Form {
    pub name: Name,
    title: String,
    /// As it was written.
    #[serde(rename = "ends")]
    ends_text: Option<String>,
    fields: Vec<Field>,
    #[serde(skip)]
    pub ends: Option<NaiveTime>,
    #[serde(skip)]
    message: Node,
    #[serde(skip)]
    banned: BannedWords,
    /// The hub's, for a box that is too old to work out `ends` in the sign's own.
    #[serde(skip)]
    zone: Zone,
}

#[derive(Debug, Serialize)]
struct Field {
    name: Name,
    max_length: Option<u16>,
    choices: Option<Vec<String>>,
    optional: bool,
}

/// A field is one line, with no space at its ends.
fn one_line(text: &str) -> String {
    text.trim().replace("\r\n", " ").nfc().map(|c| if c.is_whitespace() { ' ' } else { c }).collect()
}

impl Field {
    fn resolve(name: Name, FieldSpec { max_length, choices, optional }: FieldSpec) -> Result<Self, Invalid> {
        let choices: Option<Vec<String>> =
            choices.map(|choices| choices.iter().map(|Scalar(choice)| one_line(choice)).collect());
        if max_length == Some(0) || choices.as_ref().is_some_and(Vec::is_empty) {
            return Err(Reason::OutOfRange.because("it can take no value; raise `max_length`, or list some `choices`"));
        }
        let field = Self { name, max_length, choices, optional: optional.unwrap_or(false) };
        for choice in field.choices.iter().flatten() {
            field.check(choice).map_err(|error| error.within(format!("the choice `{choice:.64}`")))?;
        }
        Ok(field)
    }

    fn check(&self, value: &str) -> Result<(), Invalid> {
        let (length, most) = (value.chars().count(), self.max_length.unwrap_or(USUAL_MAX_LENGTH).into());
        match &self.choices {
            _ if value.is_empty() && self.optional => Ok(()),
            _ if value.is_empty() => Err(Reason::MissingField.because("it is empty; fill it in")),
            Some(choices) if !choices.iter().any(|choice| choice == value) => {
                Err(Reason::InvalidValue.because(format!("`{value:.64}` is not one of {}", choices.join(", "))))
            }
            _ if length > most => {
                Err(Reason::TooLong.because(format!("it has {length} characters; use {most} at most")))
            }
            _ => Ok(()),
        }
    }
}

impl Form {
    pub(super) fn resolve(name: Name, node: &Node, zone: &Zone) -> Result<Self, Invalid> {
        let FormSpec { title, fields: specs, ends, banned, .. } = node.read()?;
        let (mut specs, mut fields) = (specs.unwrap_or_default(), Vec::new());
        if specs.len() > MAX_FIELDS {
            return Err(Reason::TooMany.because(format!("a form has {MAX_FIELDS} fields at most")));
        }
        // The map has lost the file's order.
        for (key, written) in node.get("fields").map(Node::entries).unwrap_or_default() {
            let Some((name, spec)) = specs.remove_entry(key.as_str()) else { continue };
            let field = Field::resolve(name, spec.unwrap_or_default());
            fields.push(field.map_err(|error| error.within(format!("field {key}")).at(written.line))?);
        }
        let at = |key: &'static str| move |error: Invalid| error.within(key).at(node.line_of(key));
        let ends_text = ends.map(|Scalar(text)| text);
        let form = Self {
            title: hub_message::read_title(title, &name)?,
            name,
            ends: ends_text.as_deref().map(parse_time).transpose().map_err(at("ends"))?,
            ends_text,
            fields,
            message: hub_message::in_full(node.get("message").unwrap_or(&Node::default())),
            banned: BannedWords::new(banned.map(|list| list.0).unwrap_or_default()).map_err(at("banned"))?,
            zone: zone.clone(),
        };
        form.check_message().map_err(at("message"))?;
        Ok(form)
    }

    fn check_message(&self) -> Result<(), Invalid> {
        if self.ends.is_some() && ["ttl", "expires_at"].iter().any(|key| self.message.get(key).is_some()) {
            return Err(Reason::InvalidValue.because("give the form `ends`, or its message a lifetime, not both"));
        }
        let sample = |field: &Field| field.choices.iter().flatten().next().map_or("1".to_owned(), String::clone);
        let samples = self.fields.iter().map(|field| (field.name.clone(), sample(field))).collect();
        let filled = blanks::fill(&self.message, &samples)?;
        hub_message::check(&filled.message)?;
        match self.fields.iter().find(|field| !filled.used.contains(&field.name)) {
            Some(Field { name, .. }) => Err(Reason::InvalidValue.because(format!(
                "it does not use the field `{name}`; write {{{{{name}}}}} in it, or remove the field"
            ))),
            None => Ok(()),
        }
    }

    /// The message with its blanks, of which the priority and the dwell are as they will be sent.
    pub fn unfilled(&self) -> Payload {
        Payload::Object(self.message.clone())
    }

    /// Turns the fields of a request into a message's payload. An error names its field.
    pub fn fill(&self, given: &Payload, now: DateTime<Utc>) -> Result<String, Invalid> {
        let given = match given {
            Payload::Empty => return Ok(String::new()),
            Payload::Text(_) => return Err(Reason::InvalidJson.because("send the form's fields as a JSON object")),
            Payload::Object(given) => given,
        };
        let names = || self.fields.iter().map(|field| &*field.name);
        if let Some((unknown, _)) = given.entries().iter().find(|(key, _)| names().all(|name| name != key)) {
            return Err(Reason::UnknownField.because(format!("this form has no field {}", suggest(unknown, names()))));
        }
        let (mut values, mut typed) = (BTreeMap::new(), Vec::new());
        for field in &self.fields {
            let within = |error: Invalid| error.within(format!("`{}`", field.name));
            let text = given.get(&field.name).map(Node::read::<String>).transpose().map_err(within)?;
            let value = one_line(&text.unwrap_or_default());
            field.check(&value).map_err(within)?;
            if field.choices.is_none() {
                // A phrase may run on from the field before.
                typed.push(value.clone());
                self.banned.check(&typed.join(" ")).map_err(within)?;
            }
            values.insert(field.name.clone(), value);
        }
        let mut payload = hub_message::to_payload(&blanks::fill(&self.message, &values)?.message);
        if let Some(ends) = self.ends {
            payload.insert("expires_at".to_owned(), stamp(self.zone.next_time_of_day(ends, now)).into());
        }
        Ok(json::text(&payload))
    }
}
