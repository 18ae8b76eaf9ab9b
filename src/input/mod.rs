//! Reads what people write, YAML or JSON, into one tree of text scalars that remember their line.
//!
//! A scalar has no type until a field asks for one. So `text: 1.50` and `text: no` stay as typed,
//! `"priority": "5"` is a number, and every error can name its line and suggest the nearest known name.

mod deserialize;
mod duration;
mod fields;
mod invalid;
mod json;
mod node;
mod scalar;
mod secret;
mod shared;
mod yaml;
mod yaml_tree;

pub use duration::parse_duration;
pub use fields::{Choices, Field, Fields, Shape};
pub use invalid::{Invalid, Reason, suggest};
pub use node::{Node, Value};
pub(crate) use scalar::text_type;
pub use scalar::{Interval, OneOrMany, Span, TextOr, choose, parse_integer, word};
pub use secret::Secret;
