//! Rewrites a part so that it needs less of the box.

use super::{Release, obstacles};
use crate::content::{Environment, Expression, Name, Template, Values, braces, unclosed_braces, without_braces};
use crate::input::{Node, Value};
use crate::inventory::InventorySign;
use crate::inventory::references::{CONTENT_KEYS, References, entries_of, mapping};

/// Fills in each sign's vars wherever the result is certain. What is left of them is an obstacle.
/// `signs` are those of `content`, in its order.
pub(super) fn without_vars(content: &Node, signs: &[&InventorySign], values: &Values) -> Node {
    let mut defaults = content.get("defaults").cloned().unwrap_or_default();
    let mut rewritten = Vec::new();
    for ((id, written), sign) in entries_of(content, "signs").iter().zip(signs) {
        let values = values.for_sign(&sign.config.inventory_content.vars);
        let mut own = written.clone();
        own.take("vars");
        for key in CONTENT_KEYS {
            let owner = if written.entries().iter().any(|(name, _)| name == key) { written } else { &defaults };
            let Some(node) = owner.get(key) else { continue };
            let name = node.text().filter(|_| key == "playlist");
            let node = name.and_then(|name| content.get("playlists")?.get(name)).unwrap_or(node);
            let filled = fill_messages(node, &values);
            if filled != *node {
                own.set(key, filled);
            }
        }
        rewritten.push((id.clone(), own));
    }
    let is_set_by_all = |key: &str| rewritten.iter().all(|(_, sign)| sign.entries().iter().any(|(own, _)| own == key));
    defaults.split_off(|key| key == "vars" || is_set_by_all(key));

    let mut content = content.clone();
    set_section(&mut content, "defaults", defaults.entries().to_vec());
    set_section(&mut content, "signs", rewritten);
    let variables =
        entries_of(&content, "variables").iter().map(|(name, it)| (name.clone(), with_topic(name, it, signs)));
    let variables = variables.collect();
    set_section(&mut content, "variables", variables);
    content
}

/// Leaves out the playlists that no sign names any more, and what no sign uses and the release cannot read.
pub(super) fn without_unused(content: &Node, release: Release) -> Node {
    let mut used = References::default();
    for (_, sign) in entries_of(content, "signs") {
        used.add_sign(sign);
    }
    if let Some(defaults) = content.get("defaults") {
        used.add_sign(defaults);
    }
    let named = entries_of(content, "playlists").iter().filter(|(name, _)| used.playlists.contains(name.as_str()));
    let named: Vec<_> = named.collect();
    for (_, playlist) in &named {
        used.add("playlist", playlist);
    }
    let mut result = content.clone();
    set_section(&mut result, "playlists", named.into_iter().cloned().collect());
    for section in ["variables", "calendars"] {
        let is_kept = |(name, definition): &&(String, Node)| {
            used.words.contains(name.as_str()) || obstacles::reads_definition(section, definition, release)
        };
        set_section(&mut result, section, entries_of(content, section).iter().filter(is_kept).cloned().collect());
    }
    // Only `fit` uses the abbreviations, and only sunrise and sunset the location. Those are obstacles by themselves.
    let is_unused = |key: &str| key == "abbreviations" || (key == "location" && release == Release::First);
    result.split_off(is_unused);
    result
}

fn set_section(content: &mut Node, section: &str, entries: Vec<(String, Node)>) {
    if entries.is_empty() { drop(content.take(section)) } else { content.set(section, mapping(entries)) }
}

/// A variable whose topic uses vars gets the topic itself, if that is the same for all signs of the box.
fn with_topic(name: &str, variable: &Node, signs: &[&InventorySign]) -> Node {
    let copies = signs.iter().flat_map(|sign| sign.variable_copies()).filter(|(own, ..)| ***own == *name);
    let mut topics: Vec<&str> = copies.filter_map(|(.., copy)| copy.topic.as_deref()).collect();
    topics.dedup();
    let mut variable = variable.clone();
    if let [topic] = topics[..] {
        variable.set("topic", Value::Text(topic.to_owned()).into());
    }
    variable
}

/// One message or a list of them. A message whose `if` is false for this sign is left out.
fn fill_messages(messages: &Node, values: &Values) -> Node {
    match &messages.value {
        Value::List(items) => Value::List(items.iter().filter_map(|item| fill_message(item, values)).collect()).into(),
        _ => fill_message(messages, values).unwrap_or_default(),
    }
}

fn fill_message(message: &Node, values: &Values) -> Option<Node> {
    let text = |text: String| Node::from(Value::Text(text));
    if let Some(words) = message.text() {
        return Some(text(fill_text(words, values, str::to_owned)));
    }
    let mut filled = message.clone();
    for (key, written) in message.entries().iter().filter_map(|(key, value)| Some((key, value.text()?))) {
        match key.as_str() {
            "text" | "color" => filled.set(key, text(fill_text(written, values, str::to_owned))),
            "markup" => filled.set(key, text(fill_text(written, values, |cell| cell.replace('[', "[[")))),
            "if" => match constant_condition(written, values) {
                Some(true) => drop(filled.take(key)),
                Some(false) => return None,
                None => {}
            },
            _ => {}
        }
    }
    Some(filled)
}

fn uses_only_vars<'a>(names: impl Iterator<Item = &'a Name>, values: &Values) -> bool {
    let mut names = names.peekable();
    names.peek().is_some() && names.all(|name| values.is_var(name))
}

/// Braces have no escape, so a var is not filled in where the box could read it as part of an expression.
fn stays_text(before: &str, value: &str) -> bool {
    let joins_two_braces = value.is_empty() && before.ends_with('{');
    !value.contains(['{', '}']) && !joins_two_braces && unclosed_braces(before).is_none()
}

fn fill_text(text: &str, values: &Values, escape: fn(&str) -> String) -> String {
    let (mut filled, mut copied) = (String::new(), 0);
    for (range, _) in braces(text) {
        let template =
            Template::parse(&text[range.clone()], values).ok().filter(|it| uses_only_vars(it.vars(), values));
        let value = template.and_then(|it| it.expand(values).ok());
        if let Some(value) = value.filter(|value| stays_text(&text[..range.start], value)) {
            filled += &text[copied..range.start];
            filled += &escape(&value);
            copied = range.end;
        }
    }
    filled + &text[copied..]
}

/// None for a condition that depends on more than vars.
fn constant_condition(source: &str, values: &Values) -> Option<bool> {
    let condition = Expression::parse_condition(without_braces(source), values).ok()?;
    let is_constant = uses_only_vars(condition.variables(), values) && !source.contains("now(");
    condition.holds(&Environment::timeless(values)).value.ok().filter(|_| is_constant)
}
