//! Writes the program's own types as JSON. That fails only for a map whose keys are not text, and none has one.

use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

const KEYS_ARE_TEXT: &str = "every map that is written as JSON has text for its keys";

pub fn text(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect(KEYS_ARE_TEXT)
}

/// For a record in the store.
pub fn shared(value: &impl Serialize) -> Arc<str> {
    text(value).into()
}

/// For a payload.
pub fn bytes(value: &impl Serialize) -> Bytes {
    text(value).into()
}

/// For a member of a larger document.
pub fn raw(value: &impl Serialize) -> Box<RawValue> {
    to_raw_value(value).expect(KEYS_ARE_TEXT)
}
