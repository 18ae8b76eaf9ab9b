//! How a value is taken as a number, as text or as a list, and how two values compare.
//!
//! Whether a sensor sends `21.5` or `"21.5"` is an accident of its firmware, and in Home Assistant every state is text.
//! So text that spells a number serves as that number, and a number serves as its text.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::Write;

use minijinja::value::ValueKind;
use minijinja::{Error, State, Value};

use super::errors::{not_a, too_large};
use crate::content::variable::{OWN_TEXT, SpelledNumber};

/// The most text that is made of a list or an object.
const MAX_PRINTED: usize = 16 * 1024;

/// Returns the integer or the finite float that the value is or spells.
pub fn as_number(value: &Value) -> Option<Value> {
    let number = if let Some(spelled) = value.downcast_object_ref::<SpelledNumber>() {
        spelled.number.clone()
    } else if let Some(text) = value.as_str().map(str::trim) {
        text.parse::<i64>().map(Value::from).or_else(|_| text.parse::<f64>().map(Value::from)).ok()?
    } else if value.kind() == ValueKind::Bool {
        Value::from(i64::from(value.is_true()))
    } else {
        Some(value).filter(|value| value.is_number())?.clone()
    };
    (number.is_integer() || f64::try_from(number.clone()).is_ok_and(f64::is_finite)).then_some(number)
}

pub fn to_number(value: &Value) -> Result<Value, Error> {
    as_number(value).ok_or_else(|| not_a("number", value))
}

pub fn to_float(value: &Value) -> Result<f64, Error> {
    let number = to_number(value)?;
    if number.is_integer() { Ok(i128::try_from(number)? as f64) } else { f64::try_from(number) }
}

/// Drops any fraction.
pub fn to_integer(value: &Value) -> Result<i64, Error> {
    let number = to_number(value)?;
    match number.as_i64() {
        Some(integer) => Ok(integer),
        None => Some(to_float(&number)?)
            .filter(|float| float.abs() < i64::MAX as f64)
            .map(|float| float as i64)
            .ok_or_else(|| not_a("number of at most 18 digits", value)),
    }
}

/// Whether it came as a number, and not as text that spells one.
pub fn is_number(value: &Value) -> bool {
    value.is_number() || value.downcast_object_ref::<SpelledNumber>().is_some()
}

/// Returns the text of an XML element that also has attributes. Any other value is returned as it is.
pub fn own_text(value: Value) -> Value {
    let is_object = value.kind() == ValueKind::Map;
    is_object.then(|| value.get_attr(OWN_TEXT).ok()).flatten().filter(|text| !text.is_undefined()).unwrap_or(value)
}

pub fn is_absent(value: &Value) -> bool {
    value.is_undefined() || value.is_none()
}

/// Prints a value, or the start of a large list or object.
pub fn print(value: &Value) -> String {
    struct Limited(String);
    impl Write for Limited {
        fn write_str(&mut self, text: &str) -> std::fmt::Result {
            self.0 += text;
            if self.0.len() > MAX_PRINTED { Err(std::fmt::Error) } else { Ok(()) }
        }
    }
    let mut printed = Limited(String::new());
    // The only error is the limit, which the length shows.
    let _ = write!(printed, "{value}");
    printed.0
}

pub fn to_text(value: &Value) -> Result<Cow<'_, str>, Error> {
    match value.as_str() {
        Some(text) => Ok(text.into()),
        None if value.is_undefined() => Err(not_a("text", value)),
        None => Some(print(value))
            .filter(|text| text.len() <= MAX_PRINTED)
            .map(Cow::Owned)
            .ok_or_else(|| too_large(format!("the text of a list or an object is over {MAX_PRINTED} bytes"))),
    }
}

/// Makes text of a number, so that it has a length and can be sliced. Any other value stays as it is.
pub fn to_sequence(value: &Value) -> Value {
    if is_number(value) { value.to_string().into() } else { value.clone() }
}

/// Returns the items of a list, the keys of an object or the characters of a text, for a unit of fuel each.
pub fn to_items(state: &State, value: &Value) -> Result<Vec<Value>, Error> {
    let value = to_sequence(value);
    state.consume_fuel(value.len().ok_or_else(|| not_a("list", &value))? as u64)?;
    Ok(value.try_iter()?.collect())
}

/// Two texts are equal only if they are spelled alike. `'1'` equals the number 1, and `'true'` the boolean.
pub fn equal(left: &Value, right: &Value) -> bool {
    match (left.as_str(), right.as_str()) {
        (Some(left), Some(right)) => left == right,
        (None, Some(_)) => equal(right, left),
        (Some(text), None) if right.kind() == ValueKind::Bool && text.eq_ignore_ascii_case(&right.to_string()) => true,
        _ => as_number(left).zip(as_number(right)).map_or_else(|| left == right, |(left, right)| left == right),
    }
}

/// The order for `<` and `>`. A word is not ordered against a number, so that `'unavailable' > 30` is not true.
pub fn order(left: &Value, right: &Value) -> Result<Ordering, Error> {
    match (left.as_str(), right.as_str()) {
        (Some(first), Some(second)) if as_number(left).is_none() || as_number(right).is_none() => Ok(first.cmp(second)),
        // Adding zero makes -0 equal to 0.
        _ => Ok((to_float(left)? + 0.0).total_cmp(&(to_float(right)? + 0.0))),
    }
}

/// The order for sorting, in which any two values have a place.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum SortKey {
    Number(Value),
    Text(String),
    Other,
}

impl SortKey {
    pub fn of(value: &Value, case_sensitive: bool) -> Self {
        match (as_number(value), value.as_str()) {
            (Some(number), _) => Self::Number(number),
            (None, Some(text)) => {
                // A sign shows no more of a text than this, and the limit bounds the cost of a sort.
                let start: String = text.chars().take(crate::content::MAX_CHARS).collect();
                Self::Text(if case_sensitive { start } else { start.to_lowercase() })
            }
            (None, None) => Self::Other,
        }
    }
}
