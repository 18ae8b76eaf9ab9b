//! What must be read from an expression's text before minijinja parses it.

use crate::content::{Name, Values};

/// Yields each character that is outside quotes, with its offset.
fn unquoted(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut quote, mut escaped) = (None, false);
    text.char_indices().filter(move |(_, c)| {
        let was_outside = quote.is_none();
        match (quote, *c) {
            _ if escaped => escaped = false,
            (Some(_), '\\') => escaped = true,
            (Some(open), c) if c == open => quote = None,
            (None, '\'' | '"') => quote = Some(*c),
            _ => {}
        }
        was_outside && quote.is_none()
    })
}

/// Given the text after `{{`, returns the offset of the `}}` that closes it.
pub fn find_end(text: &str) -> Option<usize> {
    let mut open_braces = 0_usize;
    for (at, c) in unquoted(text) {
        match c {
            '{' => open_braces += 1,
            '}' if open_braces > 0 => open_braces -= 1,
            '}' => return text[at..].starts_with("}}").then_some(at),
            _ => {}
        }
    }
    None
}

/// The start of the identifier that stands for a variable whose name Jinja cannot read.
pub const ALIAS: &str = "__variable_";

/// Replaces the names of variables such as `hall-temp`, which Jinja would read as a subtraction, with identifiers.
/// Returns the new source, and the names in the order in which the identifiers number them.
pub fn alias_variables(source: &str, values: &Values) -> (String, Vec<Name>) {
    let (mut aliased, mut names) = (String::new(), Vec::new());
    let (mut copied, mut word_end) = (0, 0);
    for (at, c) in unquoted(source) {
        if at < word_end || c == '-' || !Name::allows(c) {
            continue;
        }
        word_end = source[at..].find(|c| !Name::allows(c)).map_or(source.len(), |length| at + length);
        let word = &source[at..word_end];
        let needs_alias = word.contains('-') || (c.is_ascii_digit() && word.parse::<f64>().is_err());
        if needs_alias && (values.defines(word) || values.calendar(word).is_some()) && !source[..at].ends_with('.') {
            aliased += &format!("{}{ALIAS}{}", &source[copied..at], names.len());
            names.push(Name::known(word));
            copied = word_end;
        }
    }
    (aliased + &source[copied..], names)
}

/// Returns the deepest nesting of brackets, counting each minus sign of a row of them as a level.
pub fn nesting(source: &str) -> usize {
    let (mut brackets, mut signs, mut deepest) = (0_usize, 0, 0);
    for (_, c) in unquoted(source).filter(|(_, c)| !c.is_whitespace()) {
        signs = if c == '-' { signs + 1 } else { 0 };
        match c {
            '(' | '[' | '{' => brackets += 1,
            ')' | ']' | '}' => brackets = brackets.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(brackets + signs);
    }
    deepest
}
