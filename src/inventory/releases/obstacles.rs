//! Finds what an earlier release would reject in a part, or would show wrongly.

use chrono::{NaiveDate, NaiveTime, Weekday};

use super::known::{self, Words};
use super::{Release, expressions};
use crate::content::{Expression, Name, Values, braces, picks_items, without_braces};
use crate::input::{Node, Value, word};
use crate::inventory::InventorySign;
use crate::inventory::references::entries_of;
use crate::inventory::spec::is_common_key;

struct Search<'a> {
    release: Release,
    values: &'a Values,
    found: Vec<String>,
}

/// Each as a phrase, such as "`hours`". `signs` are those of `content`, in its order.
pub(super) fn find(content: &Node, signs: &[&InventorySign], values: &Values, release: Release) -> Vec<String> {
    let mut search = Search { release, values, found: Vec::new() };
    search.keys(content, known::SECTIONS);
    for ((_, own), sign) in entries_of(content, "signs").iter().zip(signs) {
        search.sign(own, content, sign);
    }
    for (_, playlist) in entries_of(content, "playlists") {
        search.messages(playlist);
    }
    for (_, variable) in entries_of(content, "variables") {
        search.variable(variable);
    }
    // For the first release, the whole section has been named already.
    for (name, calendar) in entries_of(content, "calendars").iter().filter(|_| release > Release::First) {
        search.keys(calendar, known::CALENDAR_KEYS);
        let file = calendar.get("file").and_then(|file| content.get("files")?.get(file.text()?)?.text());
        if file.is_some_and(|base64| base64.len() / 4 * 3 > known::MOST_CALENDAR_BYTES) {
            search.note(format!("a calendar of over 1 MiB ({name})"));
        }
    }
    search.found
}

/// Whether the release can read a variable or a calendar, if no sign uses it.
pub(super) fn reads_definition(section: &str, definition: &Node, release: Release) -> bool {
    let mut search = Search { release, values: &Values::new(), found: Vec::new() };
    if section == "variables" {
        search.variable(definition)
    } else {
        search.keys(definition, known::CALENDAR_KEYS)
    }
    search.found.is_empty() && known::SECTIONS.has(release, section)
}

fn items(node: &Node) -> &[Node] {
    match &node.value {
        Value::List(items) => items,
        _ => std::slice::from_ref(node),
    }
}

impl Search<'_> {
    fn note(&mut self, obstacle: String) {
        if !self.found.contains(&obstacle) {
            self.found.push(obstacle);
        }
    }

    fn keys(&mut self, mapping: &Node, known: Words) {
        for (key, _) in mapping.entries() {
            if !known.has(self.release, key) {
                self.note(format!("`{key}`"));
            }
        }
    }

    fn variable(&mut self, variable: &Node) {
        self.keys(variable, known::VARIABLE_KEYS);
        let path = variable.get("path").and_then(Node::text).unwrap_or_default();
        if picks_items(path) {
            self.note(format!("the path `{path:.80}`"));
        }
        if variable.get("topic").and_then(Node::text).is_some_and(|topic| topic.contains("{{")) {
            self.note("a `topic` that differs between its signs, or that they lack a var for".to_owned());
        }
    }

    fn sign(&mut self, own: &Node, content: &Node, sign: &InventorySign) {
        let protocol = &sign.family.protocol;
        let has_own_profile = content.get("profiles").is_some_and(|profiles| profiles.get(&protocol.name).is_some());
        if !has_own_profile && !known::PROTOCOLS.has(self.release, &protocol.name) {
            self.note(format!("the protocol `{}`", protocol.name));
        }
        for (key, value) in own.entries().iter().chain(entries_of(content, "defaults")) {
            // A key of `defaults` may be meant for the signs of another protocol.
            let is_setting = protocol.settings.iter().any(|setting| setting.name == *key);
            let is_known = match (is_common_key(key), is_setting) {
                (true, _) => known::SIGN_KEYS.has(self.release, key),
                (false, true) => has_own_profile || known::settings(&protocol.name).has(self.release, key),
                (false, false) => true,
            };
            match key.as_str() {
                _ if !is_known => self.note(format!("`{key}`")),
                "playlist" if value.text().is_some() => {}
                "playlist" | "fallback" | "broker_lost" => self.messages(value),
                "brightness" => self.brightness(value),
                _ => {}
            }
        }
    }

    fn brightness(&mut self, levels: &Node) {
        for level in items(levels) {
            self.keys(level, known::BRIGHTNESS_KEYS);
            self.windows(level.get("when"));
        }
    }

    fn messages(&mut self, messages: &Node) {
        for message in items(messages) {
            self.words(message.text().unwrap_or_default());
            self.keys(message, known::MESSAGE_KEYS);
            self.windows(message.get("when"));
            for (key, text) in message.entries().iter().filter_map(|(key, value)| Some((key, value.text()?))) {
                match key.as_str() {
                    "text" => self.words(text),
                    "markup" => self.markup(text),
                    "if" if self.release > Release::First => self.expression(without_braces(text)),
                    "color" | "font" | "effect" | "exit_effect" => self.style(key, text),
                    _ => {}
                }
            }
        }
    }

    fn style(&mut self, key: &str, name: &str) {
        let came_later = name.trim().starts_with('#') || known::STYLES_OF_THE_SECOND.contains(&word(name).as_str());
        if name.contains("{{") {
            self.note(format!("an expression in `{key}`"));
        } else if came_later && self.release == Release::First {
            self.note(format!("the {key} `{name:.40}`"));
        }
    }

    fn markup(&mut self, markup: &str) {
        self.words(markup);
        let without_brackets = markup.replace("[[", "");
        for (tag, _) in without_brackets.split('[').skip(1).filter_map(|rest| rest.split_once(']')) {
            self.style("tag", tag.rsplit(':').next().unwrap_or(tag));
        }
    }

    fn words(&mut self, text: &str) {
        for (_, source) in braces(text) {
            let is_plain_variable = source.trim().parse().is_ok_and(|name: Name| self.values.is_variable(&name));
            // What is no expression is shown as typed by every release.
            if !is_plain_variable && Expression::parse(source, self.values).is_ok() {
                self.expression(source);
            }
        }
    }

    fn expression(&mut self, source: &str) {
        let unknown = expressions::unknown_words(source, self.values, self.release);
        if unknown.is_empty() && self.release == Release::First {
            self.note("expressions".to_owned());
        }
        for word in unknown {
            self.note(word);
        }
    }

    fn windows(&mut self, when: Option<&Node>) {
        for window in when.map(items).unwrap_or_default() {
            if window.get("all_of").is_some() {
                self.note("an entry with a `when` inside an `include` with a `when`".to_owned());
                continue;
            }
            self.keys(window, known::WINDOW_KEYS);
            for (key, value) in window.entries() {
                let mut texts = items(value).iter().filter_map(Node::text);
                if let Some(text) = texts.find(|text| self.release == Release::First && !first_release_reads(key, text))
                {
                    self.note(format!("`{key}: {text:.40}`"));
                }
            }
        }
    }
}

/// The first release has one spelling for each of a window's values.
fn first_release_reads(key: &str, text: &str) -> bool {
    let text = text.trim();
    match key {
        "days" => text.split([',', '-', '\u{2013}']).all(|day| day.trim().parse::<Weekday>().is_ok()),
        "from" | "to" => {
            let formats = ["%H:%M", "%H:%M:%S"];
            text.starts_with("24:00") || formats.iter().any(|format| NaiveTime::parse_from_str(text, format).is_ok())
        }
        "start_date" | "end_date" => text.parse::<NaiveDate>().is_ok_and(|date| chrono::Datelike::year(&date) >= 1970),
        _ => true,
    }
}
