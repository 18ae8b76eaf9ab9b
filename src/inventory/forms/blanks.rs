//! Puts a form's fields into its message, so that whatever they hold stays text.
//!
//! The hub does this, and a box gets an ordinary payload. Braces that name no field are left for the box.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::content::{Name, SignVars, Template, Values, braces, unclosed_braces};
use crate::input::{Invalid, Node, Reason, Value, suggest};

/// Markup has no escape for a brace. These tags show nothing, and keep two braces from making a pair on every release.
const NOTHING: &str = "[bold][/bold]";

pub struct Filled {
    pub message: Node,
    pub used: BTreeSet<Name>,
}

/// How a box reads a text of a request.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Literal,
    Markup,
    /// As an expression, a name or a number.
    Other,
}

struct Filler<'a> {
    fields: &'a BTreeMap<Name, String>,
    /// The fields, as the vars of a sign.
    values: Values,
    used: BTreeSet<Name>,
}

pub fn fill(message: &Node, fields: &BTreeMap<Name, String>) -> Result<Filled, Invalid> {
    let mut values = Values::new();
    values.declare_vars(fields.keys().cloned().collect());
    let vars = SignVars::new("", "", fields.iter().map(|(name, text)| (name.clone(), text.as_str())));
    let mut filler = Filler { fields, values: values.for_sign(&Arc::new(vars)), used: BTreeSet::new() };
    let mut message = message.clone();
    filler.fill_node(&mut message, &mut Vec::new())?;
    Ok(Filled { message, used: filler.used })
}

fn place_of(keys: &[String]) -> Place {
    match keys.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["markup"] => Place::Markup,
        ["text"] | ["table", "header" | "empty", ..] | ["table", "rows", _, ..] => Place::Literal,
        _ => Place::Other,
    }
}

fn append_as_markup(markup: &mut String, text: &str) -> Result<(), Invalid> {
    if markup.replace("[[", "").rsplit_once('[').is_some_and(|(_, tag)| !tag.contains(']')) {
        return Err(
            Reason::InvalidMarkup.because("a field is text, and cannot be part of a tag; write `[[` for a bracket")
        );
    }
    if let Some(open) = unclosed_braces(markup) {
        let cause = format!(
            "a field is text, and cannot be part of an expression; close the quotes and braces of `{open:.40}`"
        );
        return Err(Reason::InvalidMarkup.because(cause));
    }
    if markup.ends_with('{') {
        *markup += NOTHING;
    }
    *markup += &text.replace('[', "[[").replace('{', &format!("{{{NOTHING}"));
    Ok(())
}

impl Filler<'_> {
    /// `keys` lead to the node. An item of a list has an empty one.
    fn fill_node(&mut self, node: &mut Node, keys: &mut Vec<String>) -> Result<(), Invalid> {
        let line = node.line;
        let children: Vec<(String, &mut Node)> = match &mut node.value {
            Value::Null => return Ok(()),
            Value::Text(text) => {
                *text = self.fill_text(text, place_of(keys)).map_err(|error| error.at(line))?;
                return Ok(());
            }
            Value::List(items) => items.iter_mut().map(|item| (String::new(), item)).collect(),
            Value::Map(entries) => entries.iter_mut().map(|(key, child)| (key.clone(), child)).collect(),
        };
        for (key, child) in children {
            keys.push(key);
            self.fill_node(child, keys)?;
            keys.pop();
        }
        Ok(())
    }

    fn fill_text(&mut self, source: &str, place: Place) -> Result<String, Invalid> {
        let (mut filled, mut copied) = (String::new(), 0);
        for (range, inside) in braces(source) {
            let written = &source[range.clone()];
            let Some(text) = self.evaluate(written, inside.trim())? else {
                if place == Place::Literal {
                    let hint = suggest(inside.trim(), self.fields.keys().map(|name| &**name));
                    let cause = format!("only `markup` expands a box's variables, and the form has no field {hint}");
                    return Err(Reason::UnknownName.because(cause));
                }
                continue;
            };
            filled += &source[copied..range.start];
            copied = range.end;
            match place {
                Place::Literal => filled += &text,
                Place::Markup => append_as_markup(&mut filled, &text)?,
                Place::Other => {
                    let cause = format!("`{written:.80}`: a field can be only in `text`, `markup`, or a table's rows");
                    return Err(Reason::InvalidValue.because(cause));
                }
            }
        }
        Ok(filled + &source[copied..])
    }

    /// None for braces that name no field.
    fn evaluate(&mut self, written: &str, inside: &str) -> Result<Option<String>, Invalid> {
        if let Some((name, text)) = self.fields.get_key_value(inside) {
            self.used.insert(name.clone());
            return Ok(Some(text.clone()));
        }
        let outside_quotes = inside.split(['\'', '"']).step_by(2);
        let paths = outside_quotes.flat_map(|part| part.split(|c| !Name::allows(c) && c != '.'));
        if !paths.filter_map(|path| path.split('.').next()).any(|name| self.fields.contains_key(name)) {
            return Ok(None);
        }
        let template = Template::parse(written, &self.values)?;
        if template.vars().any(|name| !self.fields.contains_key(name)) {
            return Err(Reason::InvalidValue.because(format!("`{written:.80}` has a field, so it can use only fields")));
        }
        self.used.extend(template.vars().cloned());
        template.expand(&self.values).map(Some)
    }
}
