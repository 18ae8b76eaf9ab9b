//! A row that is written out in `rows`, and the value that it gives to the table's expressions.

use minijinja::Value;
use serde_json::Value as Json;

use super::evaluate::Evaluation;
use crate::content::phrase::Phrase;
use crate::content::{Context, Placeholder, Reading};
use crate::input::Invalid;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Listed {
    Nothing,
    Text(Phrase),
    List(Vec<Listed>),
    Fields(Vec<(String, Listed)>),
}

impl Listed {
    pub fn parse(written: &Json, context: &Context) -> Result<Self, Invalid> {
        Ok(match written {
            Json::String(text) => Self::Text(Phrase::like_text(text, context)?),
            Json::Array(items) => {
                Self::List(items.iter().map(|item| Self::parse(item, context)).collect::<Result<_, _>>()?)
            }
            Json::Object(fields) => {
                let mut parsed = Vec::new();
                for (key, field) in fields {
                    parsed.push((
                        key.clone(),
                        Self::parse(field, context).map_err(|error| error.within(format!("{key:.64}")))?,
                    ));
                }
                Self::Fields(parsed)
            }
            _ => Self::Nothing,
        })
    }

    pub fn phrases(&self) -> Vec<&Phrase> {
        match self {
            Self::Nothing => Vec::new(),
            Self::Text(phrase) => vec![phrase],
            Self::List(items) => items.iter().flat_map(Self::phrases).collect(),
            Self::Fields(fields) => fields.iter().flat_map(|(_, field)| field.phrases()).collect(),
        }
    }

    /// A string whose variable has no fresh value holds that variable's fallback. The first such text goes in `stale`.
    pub fn value(&self, evaluation: &mut Evaluation, stale: &mut Option<String>) -> Value {
        match self {
            Self::Nothing => Value::from(()),
            Self::List(items) => {
                Value::from(items.iter().map(|item| item.value(evaluation, stale)).collect::<Vec<_>>())
            }
            Self::Fields(fields) => Value::from_pairs(
                fields.iter().map(|(key, field)| (key.as_str(), field.value(evaluation, stale))).collect::<Vec<_>>(),
            ),
            Self::Text(phrase) => {
                let environment = evaluation.environment;
                let text = phrase.text(&environment, &mut evaluation.warnings);
                let text = evaluation.note_time(text);
                if phrase.is_stale(&environment) {
                    stale.get_or_insert_with(|| text.clone());
                }
                let whole_variable = match phrase.sole_placeholder() {
                    Some(Placeholder::Variable(name)) if environment.values.is_variable(name) => {
                        environment.values.reading(name)
                    }
                    _ => None,
                };
                // Any other text is a number or a boolean if it is spelled like one.
                whole_variable.map_or_else(|| Reading::from_text(&text).to_jinja(), Reading::to_jinja)
            }
        }
    }
}
