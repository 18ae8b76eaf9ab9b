//! What a message may refer to, and how strictly it is read.

use super::{Values, Vocabulary};

/// What the names in a message are checked against.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub vocabulary: &'a Vocabulary,
    pub variables: &'a Values,
    /// True for the inventory's own messages, which may have a `name` and expand variables in `text`.
    pub inventory: bool,
    /// An expression that would be refused stays as it was typed, with a warning. That is for text that may have
    /// been written before braces could hold expressions, and must still load.
    pub lenient: bool,
}

impl<'a> Context<'a> {
    pub fn of_request(vocabulary: &'a Vocabulary, variables: &'a Values) -> Self {
        Self { vocabulary, variables, inventory: false, lenient: false }
    }
}
