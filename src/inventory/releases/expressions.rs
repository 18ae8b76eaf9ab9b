//! Finds the words of an expression that an earlier release does not know.

use super::{Release, known};
use crate::content::{Name, Values};

const KEYWORDS: [&str; 13] =
    ["and", "or", "not", "in", "is", "if", "else", "true", "false", "none", "True", "False", "None"];

/// Each as a phrase, such as "the filter `map`". `source` is a valid expression.
pub(super) fn unknown_words(source: &str, values: &Values, release: Release) -> Vec<String> {
    let tokens = tokens(source, values);
    let token = |index: Option<usize>| index.and_then(|index| tokens.get(index).copied()).unwrap_or_default();
    let mut unknown = Vec::new();
    for (index, word) in
        tokens.iter().enumerate().filter(|(_, word)| word.starts_with(|c: char| c.is_alphabetic() || c == '_'))
    {
        let before = (token(index.checked_sub(2)), token(index.checked_sub(1)));
        let after = (token(Some(index + 1)), token(Some(index + 2)));
        let (kind, is_known) = match (before, after) {
            ((_, "|"), _) => ("the filter", known::FILTERS.has(release, word)),
            ((_, "is") | ("is", "not"), _) if *word != "not" => ("the test", known::TESTS.has(release, word)),
            ((_, "."), ("(", _)) => ("the method", known::METHODS.has(release, word)),
            ((_, "."), _) => continue,
            _ if KEYWORDS.contains(word) => continue,
            (_, ("(", _)) => ("the function", known::FUNCTIONS.has(release, word)),
            (_, ("=", next)) if next != "=" => ("the argument", known::NAMED_ARGUMENTS.has(release, word)),
            _ if values.calendar(word).is_some() && !values.defines(word) => ("an event of the calendar", false),
            _ => ("the var", values.is_variable(word)),
        };
        if !is_known {
            unknown.push(format!("{kind} `{word}`"));
        }
    }
    if tokens.windows(2).any(|pair| pair[0].starts_with(['\'', '"']) && pair[1] == "%") {
        unknown.push("a format with the operator `%`".to_owned());
    }
    unknown
}

/// Words, quoted texts, and single other characters.
fn tokens<'a>(source: &'a str, values: &Values) -> Vec<&'a str> {
    let mut tokens = Vec::new();
    let mut rest = source.trim_start();
    while let Some(first) = rest.chars().next() {
        let length_of = |is_part: fn(char) -> bool| rest.find(|c| !is_part(c)).unwrap_or(rest.len());
        let length = match first {
            '\'' | '"' => quoted_length(rest, first),
            _ if first != '-' && values.defines(&rest[..length_of(Name::allows)]) => length_of(Name::allows),
            _ => length_of(|c| c.is_alphanumeric() || c == '_').max(first.len_utf8()),
        };
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    tokens
}

fn quoted_length(text: &str, quote: char) -> usize {
    let mut characters = text.char_indices().skip(1);
    while let Some((at, c)) = characters.next() {
        if c == quote {
            return at + 1;
        }
        if c == '\\' {
            characters.next();
        }
    }
    text.len()
}
