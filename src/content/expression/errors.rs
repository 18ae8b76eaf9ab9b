//! The errors that filters and functions return.

use minijinja::{Error, ErrorKind, Value};

pub fn invalid(cause: String) -> Error {
    Error::new(ErrorKind::InvalidOperation, cause)
}

/// The kind of error by which `Expression::parse` knows to refuse an expression.
pub fn too_large(cause: String) -> Error {
    Error::new(ErrorKind::OutOfFuel, cause)
}

pub fn not_a(wanted: &str, value: &Value) -> Error {
    match value.as_str() {
        Some(text) => invalid(format!("`{text:.40}` is not a {wanted}")),
        None if value.is_undefined() => invalid("it uses a key or an item that the value does not have".to_owned()),
        None => invalid(format!("expected a {wanted}, found {}", value.kind())),
    }
}
