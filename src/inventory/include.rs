//! Replaces each `include` in a playlist with the entries of the playlist that it names.

use std::collections::HashMap;

use super::budget::MemoryBudget;
use crate::content::without_braces;
use crate::input::{Invalid, Node, Reason, Value, suggest};
use crate::schedule::Entry;

const KEYS: [&str; 3] = ["include", "when", "if"];
const MAX_DEPTH: usize = 32;
/// Roughly what one more entry of a list takes, apart from its texts.
const ITEM_BYTES: usize = 64;

/// The lists that it is given are borrowed for `'a`, so no other list can take over their address.
pub(super) struct Includer<'a> {
    named: HashMap<&'a str, &'a Node>,
    /// The result for each list, by its address. None for a list without an `include`.
    done: HashMap<*const Node, Option<Node>>,
    /// The named playlists that are being worked on, outermost first.
    open: Vec<&'a str>,
    pub warnings: Vec<String>,
}

impl<'a> Includer<'a> {
    pub fn new(playlists: Option<&'a Node>) -> Self {
        let named = playlists.map(Node::entries).unwrap_or_default().iter().map(|(name, list)| (name.as_str(), list));
        Self { named: named.collect(), done: HashMap::new(), open: Vec::new(), warnings: Vec::new() }
    }

    /// As [`Self::flatten`], for a list under `playlists`.
    pub fn flatten_named(&mut self, name: &'a str, budget: &mut MemoryBudget) -> Result<Option<Node>, Invalid> {
        if let Some(start) = self.open.iter().position(|open| *open == name) {
            let cycle = self.open[start..].join(" includes ");
            return Err(Reason::InvalidValue.because(format!("{cycle} includes {name}, which is a cycle; remove one")));
        }
        if self.open.len() == MAX_DEPTH {
            return Err(Reason::TooLarge.because(format!("playlists include each other over {MAX_DEPTH} levels deep")));
        }
        self.open.push(name);
        let flattened = self.flatten(self.named[name], budget);
        self.open.pop();
        flattened
    }

    /// Returns None if there is nothing to replace.
    pub fn flatten(&mut self, list: &'a Node, budget: &mut MemoryBudget) -> Result<Option<Node>, Invalid> {
        let Value::List(items) = &list.value else { return Ok(None) };
        if let Some(done) = self.done.get(&items.as_ptr()) {
            return Ok(done.clone());
        }
        for item in items.iter() {
            self.warn_if_it_names_a_playlist(item);
        }
        let mut flattened = None;
        if items.iter().any(is_include) {
            let mut entries = Vec::new();
            for item in items.iter() {
                let added = if is_include(item) { self.included(item, budget) } else { Ok(vec![item.clone()]) };
                entries.append(&mut added.map_err(|error| error.at(item.line))?);
                if entries.len() > Entry::LAST_PLAYLIST_PLACE as usize {
                    let most = Entry::LAST_PLAYLIST_PLACE;
                    let cause = format!("a playlist holds {most} entries at most, with those that it includes");
                    return Err(Reason::TooMany.because(cause).at(item.line));
                }
            }
            budget.spend(entries.iter().map(|entry| ITEM_BYTES + entry.text().map_or(0, str::len)).sum())?;
            flattened = Some(Node { value: Value::List(entries.into()), line: list.line });
        }
        self.done.insert(items.as_ptr(), flattened.clone());
        Ok(flattened)
    }

    fn warn_if_it_names_a_playlist(&mut self, item: &Node) {
        let Some(name) = item.text().filter(|name| self.named.contains_key(name) && !self.open.contains(name)) else {
            return;
        };
        let warning = format!(
            "the entry `{name}` shows that word, and not the playlist of that name; \
             for the playlist write `include: {name}`, and for the word `text: {name}`"
        );
        self.warnings.push(Reason::InvalidValue.because(warning).at(item.line).with_line());
    }

    fn included(&mut self, item: &'a Node, budget: &mut MemoryBudget) -> Result<Vec<Node>, Invalid> {
        if let Some((key, value)) = item.entries().iter().find(|(key, _)| !KEYS.contains(&key.as_str())) {
            return Err(Invalid::unknown_key(key, KEYS).within("include").at(value.line));
        }
        let Some(name) = item.get("include").and_then(Node::text).map(str::trim) else {
            return Err(Reason::InvalidValue.because("`include` takes the name of one playlist"));
        };
        // An empty cell of a sheet leaves this.
        if name.is_empty() {
            return Ok(Vec::new());
        }
        let Some(&list) = self.named.get(name) else {
            let mut known: Vec<&str> = self.named.keys().copied().collect();
            known.sort_unstable();
            let cause = format!("include: `playlists` does not define {}", suggest(name, known));
            return Err(Reason::UnknownName.because(cause));
        };
        let flattened = self.flatten_named(name, budget)?;
        let Value::List(entries) = &flattened.as_ref().unwrap_or(list).value else { return Ok(Vec::new()) };
        if item.get("when").is_none() && item.get("if").is_none() {
            return Ok(entries.to_vec());
        }
        let condition = item.get("if").map(Node::read::<String>).transpose().map_err(|error| error.within("if"))?;
        let mut narrowed = Vec::new();
        for entry in entries.iter() {
            let entry = narrow(entry, item, condition.as_deref());
            budget.spend(
                entry.entries().iter().map(|(_, value)| 2 * ITEM_BYTES + value.text().map_or(0, str::len)).sum(),
            )?;
            narrowed.push(entry);
        }
        Ok(narrowed)
    }
}

fn is_include(item: &Node) -> bool {
    item.entries().iter().any(|(key, _)| key == "include")
}

/// The entry, due only while the `when` and the `if` of `include` hold as well as its own.
fn narrow(entry: &Node, include: &Node, condition: Option<&str>) -> Node {
    let mut keys = match &entry.value {
        Value::Text(_) => vec![("text".to_owned(), entry.clone())],
        Value::Map(keys) => keys.to_vec(),
        Value::Null | Value::List(_) => return entry.clone(),
    };
    let mut set = |key: &str, value: Value| {
        keys.retain(|(other, _)| other != key);
        keys.push((key.to_owned(), Node { value, line: include.line_of(key) }));
    };
    match (include.get("when"), entry.get("when")) {
        (Some(outer), Some(own)) => {
            let all = Value::List([outer, own].into_iter().flat_map(conjuncts).cloned().collect());
            set("when", Value::Map(vec![("all_of".to_owned(), all.into())].into()));
        }
        (Some(outer), None) => set("when", outer.value.clone()),
        (None, _) => {}
    }
    match (condition, entry.get("if").and_then(Node::text)) {
        (Some(outer), Some(own)) => {
            set("if", Value::Text(format!("({}) and ({})", without_braces(outer).trim(), without_braces(own).trim())));
        }
        (Some(outer), None) => set("if", Value::Text(outer.to_owned())),
        (None, _) => {}
    }
    Node { value: Value::Map(keys.into()), line: entry.line }
}

/// The parts of a `when` that is an `all_of`, or else the `when` itself.
fn conjuncts(when: &Node) -> &[Node] {
    match when.entries() {
        [(key, Node { value: Value::List(parts), .. })] if key == "all_of" => parts,
        _ => std::slice::from_ref(when),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crate::content::{Environment, Reading};
    use crate::inventory::Fleet;

    const LISTS: &str = r#"timezone: UTC
variables: {temp: {topic: t}}
playlists:
  national: [Welcome, {include: food, when: {days: mon-fri}, if: "{{ temp < 30 }}"}]
  food: [Snacks, {text: Lunch, when: [{from: "11:00", to: "14:00"}, {days: sat}], if: temp > 0 or temp < -9}]
defaults: {protocol: medialed, port: /dev/x}
signs:
  a: {address: 1, playlist: [First, {include: national, when: {start_date: 2027-01-05}}, Last]}
  b: {address: 2, playlist: [{include: food}]}
  c: {address: 3, playlist: [Own, {include: food}]}
"#;

    #[test]
    fn an_included_entry_is_due_only_while_every_condition_above_it_holds() {
        let fleet = Fleet::from_yaml(LISTS).unwrap();
        for (now, temp, expected) in [
            ("2027-01-04T12:00:00Z", "20", "First Last"),
            ("2027-01-05T12:00:00Z", "20", "First Welcome Snacks Lunch Last"),
            ("2027-01-05T15:00:00Z", "20", "First Welcome Snacks Last"),
            ("2027-01-05T12:00:00Z", "0", "First Welcome Snacks Last"),
            ("2027-01-05T12:00:00Z", "35", "First Welcome Last"),
            ("2027-01-09T12:00:00Z", "20", "First Welcome Last"),
        ] {
            let mut values = fleet.fallback_values();
            values.set("temp", Some(Reading::from_text(temp)));
            let environment = Environment { now: now.parse().ok(), ..Environment::timeless(&values) };
            let messages = fleet.signs[0].config.inventory_content.playlist.iter().map(|entry| &entry.message);
            let due = messages.filter(|message| message.hidden_by(&environment).is_none());
            assert_eq!(due.map(|message| message.content.summary()).collect::<Vec<_>>().join(" "), expected, "{now}");
        }
    }

    #[test]
    fn signs_share_the_messages_that_they_include() {
        let fleet = Fleet::from_yaml(LISTS).unwrap();
        let entry = |sign: usize, place: usize| &fleet.signs[sign].config.inventory_content.playlist[place];
        assert!(Arc::ptr_eq(&entry(1, 0).message, &entry(2, 1).message));
        assert_eq!((&*entry(1, 0).name, &*entry(2, 1).name), ("playlist-1", "playlist-2"));
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        let doubling = (0..12).map(|level| format!("  l{level}: [{{include: l{0}}}, {{include: l{0}}}]\n", level + 1));
        let doubling = format!("playlists:\n{}  l12: [x]\n", doubling.collect::<String>());
        for (old, new, cause) in [
            ("Snacks", "{include: national}", ":5: playlist national: national includes food includes national"),
            (
                "Own, {include: food",
                "{include: fod",
                ":10: sign c: playlist: include: `playlists` does not define `fod`",
            ),
            ("Own, {include: food", "{text: x, include: food", "include: unknown key `text`"),
            ("Own, {include: food", "{include: [food]", "the name of one playlist"),
            ("2027-01-05", "soon", ":8: sign a: playlist: when"),
            ("playlists:\n", &doubling, "1000 entries at most"),
        ] {
            let error = Fleet::from_yaml(&LISTS.replace(old, new)).unwrap_err().to_string();
            assert!(error.contains(cause), "{new}: {error}");
        }
    }

    #[test]
    fn a_playlists_name_as_an_entry_shows_as_a_word_with_a_warning() {
        let fleet = Fleet::from_yaml(&LISTS.replace("[{include: food}]", "[national, {text: food}]")).unwrap();
        assert_eq!(fleet.signs[1].config.inventory_content.playlist[0].message.content.summary(), "national");
        assert!(matches!(&fleet.warnings[..], [only] if only.starts_with("line 9: the entry `national` shows")));
    }
}
