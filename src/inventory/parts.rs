//! Splits one inventory for a whole fleet into a part for each agent.
//!
//! A part holds only what its signs need, so an edit for one box changes no other box's hash.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::calendar_parts::CalendarFiles;
use super::expanded::Expanded;
use super::hash::inventory_hash;
use super::remote::resolve_remote;
use super::sections::REPLACEABLE;
use super::{Document, Error, Files, Fleet, MAX_INVENTORY, parse, secrets};
use crate::content::Name;
use crate::input::{Invalid, Node, Reason, Value};
use crate::json;

/// A section of named definitions, and the keys whose values refer to them.
struct Definitions {
    section: &'static str,
    referring_keys: &'static [&'static str],
    /// Published messages can use them too, so one that no sign's content uses goes to every box.
    used_by_requests: bool,
}

/// In this order, since a playlist refers to the others. Variables and calendars are also found between `{{` and `}}`.
const DEFINITIONS: [Definitions; 4] = [
    Definitions { section: "playlists", referring_keys: &["playlist"], used_by_requests: false },
    Definitions { section: "profiles", referring_keys: &["protocol"], used_by_requests: false },
    Definitions {
        section: "calendars",
        referring_keys: &["calendar", "except", "if", "hours", "rows", "where", "sort"],
        used_by_requests: true,
    },
    Definitions { section: "variables", referring_keys: &["if", "rows", "where", "sort"], used_by_requests: true },
];

/// They count as one definition, which `fit` refers to. Like a variable, it goes to every box if no content uses it.
const ABBREVIATIONS: (&str, String) = ("abbreviations", String::new());

/// An inventory for many agents. Its credentials and its console are not read, so it needs none of its secrets.
pub struct FleetInventory {
    pub fleet: Fleet,
    /// The sections that a remote inventory can hold.
    pub content: Node,
    document: Document,
}

/// What one box is sent.
pub struct Part {
    /// With its `files`.
    pub content: Node,
    pub hash: String,
}

impl Part {
    /// The same part for an agent that knows no `files`. It reads an image only if that is written in place.
    pub fn with_images_in_place(&self) -> Self {
        let mut content = replace_images(&self.content, &|_, base64| base64.to_owned());
        content.take("files");
        Self { hash: inventory_hash(&content), content }
    }
}

impl FleetInventory {
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::load_for(path, None)
    }

    /// `unnamed` is the agent of the signs that name none.
    pub fn load_for(path: &Path, unnamed: Option<&Name>) -> Result<Self, Error> {
        let document = Document::read(path)?;
        let (fleet, content) =
            resolve_content(&document, unnamed).map_err(|cause| Error { path: path.to_owned(), cause })?;
        Ok(Self { fleet, content, document })
    }

    /// Each agent's sections, without their files. Signs that name no agent go to `unnamed`.
    pub fn sections_by_agent(&self, unnamed: Option<&Name>) -> Result<BTreeMap<Name, Node>, Error> {
        let mut signs: BTreeMap<Name, Vec<(String, Node)>> = BTreeMap::new();
        for (sign, entry) in self.fleet.signs.iter().zip(entries_of(&self.content, "signs")) {
            let Some(agent) = sign.agent.as_ref().or(unnamed) else {
                let cause = format!("sign {} names no `agent`; say which box drives each sign", sign.config.id);
                return Err(self.error(Reason::MissingField.because(cause).at(sign.line)));
            };
            signs.entry(agent.clone()).or_default().push(entry.clone());
        }
        let used_anywhere = self.definitions_used(&self.signs_and_defaults(entries_of(&self.content, "signs")));
        Ok(signs.into_iter().map(|(agent, signs)| (agent, self.sections_for(&signs, &used_anywhere))).collect())
    }

    /// Each agent's part, with its files attached, and validated as that agent will validate it.
    pub fn parts(&self) -> Result<BTreeMap<Name, Part>, Error> {
        let mut parts = BTreeMap::new();
        let mut calendars = CalendarFiles::new(&self.fleet, &self.content, chrono::Utc::now());
        for (agent, sections) in self.sections_by_agent(None)? {
            let files = Files::in_folder_with(self.document.folder(), calendars.for_agent(&agent, &sections));
            let part = self
                .part(sections, &files)
                .map_err(|cause| self.error(cause.within(format!("the part for {agent}"))))?;
            parts.insert(agent, part);
        }
        Ok(parts)
    }

    /// Whether some sign has `allow`, which parts leave out because only a box's own file can grant it.
    pub fn grants_commands(&self) -> bool {
        self.fleet.signs.iter().any(|sign| !sign.config.allow.is_empty())
    }

    fn error(&self, cause: Invalid) -> Error {
        Error { path: self.document.path.clone(), cause }
    }

    fn part(&self, sections: Node, files: &Files) -> Result<Part, Invalid> {
        let too_large = || {
            Reason::TooLarge.because("with its files it is over 8 MiB; name its playlists, or scale its images down")
        };
        let folder = self.document.folder();
        Fleet::resolve(sections.clone(), 0, folder, files, None)?;
        let mut attached = Vec::new();
        let mut attached_bytes = 0;
        for name in files.names_read() {
            let encoded = BASE64_STANDARD.encode(files.read("file", &name)?);
            attached_bytes += encoded.len();
            if attached_bytes > MAX_INVENTORY {
                return Err(too_large());
            }
            attached.push((name, Value::Text(encoded).into()));
        }
        let files = (!attached.is_empty()).then(|| ("files".to_owned(), mapping(attached)));
        let content = mapping(sections.entries().iter().cloned().chain(files));
        // JSON writes every alias out, so the size is estimated before the text is made.
        if content.cost_of_copy() > 32 * MAX_INVENTORY {
            return Err(too_large());
        }
        let payload = payload(&[], &content);
        if payload.len() + ENVELOPE_ROOM > MAX_INVENTORY {
            return Err(too_large());
        }
        let (sent, size) = parse(payload.as_bytes())?;
        Ok(Part { hash: resolve_remote(sent, size, &Node::default(), folder, None, Default::default())?.hash, content })
    }

    /// Leaves out the defaults that every one of these signs overrides.
    fn signs_and_defaults(&self, signs: &[(String, Node)]) -> Vec<(String, Node)> {
        let sets = |sign: &Node, key: &str| sign.entries().iter().any(|(own, _)| own == key);
        let defaults: Vec<_> = entries_of(&self.content, "defaults")
            .iter()
            .filter(|(key, _)| key != "allow" && signs.iter().any(|(_, sign)| !sets(sign, key)))
            .cloned()
            .collect();
        let without_allow = |(id, sign): &(String, Node)| {
            let mut sign = sign.clone();
            sign.take("allow");
            (id.clone(), sign)
        };
        let mut sections = vec![("signs".to_owned(), mapping(signs.iter().map(without_allow)))];
        if !defaults.is_empty() {
            sections.push(("defaults".to_owned(), mapping(defaults)));
        }
        sections
    }

    /// The section and the name of each definition that these sections refer to, also through a playlist.
    fn definitions_used(&self, sections: &[(String, Node)]) -> BTreeSet<(&'static str, String)> {
        let mut referring: Vec<&Node> = sections.iter().map(|(_, section)| section).collect();
        let mut used = BTreeSet::new();
        for definitions in &DEFINITIONS {
            let mut words = BTreeSet::new();
            for node in &referring {
                collect_references(node, definitions, false, &mut words);
            }
            for (name, definition) in entries_of(&self.content, definitions.section) {
                if words.contains(name.as_str()) {
                    used.insert((definitions.section, name.clone()));
                    referring.push(definition);
                }
            }
        }
        if referring.into_iter().any(has_fit) {
            used.insert(ABBREVIATIONS);
        }
        used
    }

    fn sections_for(&self, signs: &[(String, Node)], used_anywhere: &BTreeSet<(&'static str, String)>) -> Node {
        let mut sections = self.signs_and_defaults(signs);
        let used_here = self.definitions_used(&sections);
        for (key, section) in self.content.entries().iter().filter(|(key, _)| key != "signs" && key != "defaults") {
            if key == ABBREVIATIONS.0 && !used_here.contains(&ABBREVIATIONS) && used_anywhere.contains(&ABBREVIATIONS) {
                continue;
            }
            let Some(definitions) = DEFINITIONS.iter().find(|definitions| definitions.section == key) else {
                sections.push((key.clone(), section.clone()));
                continue;
            };
            let is_needed = |name: &String| {
                let definition = (definitions.section, name.clone());
                used_here.contains(&definition)
                    || (definitions.used_by_requests && !used_anywhere.contains(&definition))
            };
            let needed: Vec<_> = section.entries().iter().filter(|(name, _)| is_needed(name)).cloned().collect();
            if !needed.is_empty() {
                sections.push((key.clone(), mapping(needed)));
            }
        }
        mapping(sections)
    }
}

/// The topics of the variables and calendars in an inventory's sections.
pub fn followed_topics(content: &Node) -> BTreeSet<&str> {
    let definitions = ["variables", "calendars"].into_iter().flat_map(|section| entries_of(content, section));
    definitions.filter_map(|(_, definition)| definition.get("topic")?.text()).collect()
}

/// Room in a payload for `id`, `trial` and `rollout`.
const ENVELOPE_ROOM: usize = 512;

/// The JSON document to publish on `fleet/set`.
pub fn payload(envelope: &[(&str, String)], content: &Node) -> String {
    let envelope = envelope.iter().map(|(key, value)| ((*key).to_owned(), Value::Text(value.clone()).into()));
    let document = json::text(&mapping(envelope.chain(content.entries().iter().cloned())));
    let mut payload = String::new();
    for c in document.chars() {
        // JSON allows these as they are, but an agent reads the document as YAML, which does not.
        if matches!(c, '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}') {
            payload += &format!("\\u{:04x}", u32::from(c));
        } else {
            payload.push(c);
        }
    }
    payload
}

/// Copies `content`, replacing the name of each attached image by what `replace` makes of its name and its base64.
pub fn replace_images(content: &Node, replace: &dyn Fn(&str, &str) -> String) -> Node {
    fn copy(node: &Node, key: &str, replace: &dyn Fn(&str) -> Option<String>) -> Node {
        let value = match &node.value {
            Value::Text(name) if key == "image" => Value::Text(replace(name.trim()).unwrap_or_else(|| name.clone())),
            Value::List(items) => Value::List(items.iter().map(|item| copy(item, "", replace)).collect()),
            Value::Map(entries) => {
                Value::Map(entries.iter().map(|(key, value)| (key.clone(), copy(value, key, replace))).collect())
            }
            other => other.clone(),
        };
        value.into()
    }
    let Some(files) = content.get("files") else { return content.clone() };
    copy(content, "", &|name| Some(replace(name, files.get(name)?.text()?)))
}

fn resolve_content(document: &Document, unnamed: Option<&Name>) -> Result<(Fleet, Node), Invalid> {
    let (mut root, size) = parse(&document.bytes)?;
    let services = root.split_off(super::sections::is_service);
    let base_topic = services.get("mqtt").and_then(|mqtt| mqtt.get("base_topic"));
    let mqtt = mapping(base_topic.map(|topic| ("base_topic".to_owned(), topic.clone())));
    let has_signs = root.entries().iter().any(|(key, _)| key == "signs");
    let no_signs = (!has_signs).then(|| ("signs".to_owned(), Node::default()));
    let mut root = mapping(root.entries().iter().cloned().chain([("mqtt".to_owned(), mqtt)]).chain(no_signs));
    secrets::expand_environment(&mut root, &|name| std::env::var(name).ok())?;
    let files = Files::in_folder(document.folder());
    let expanded = Expanded::new(root, size, &files, unnamed)?;
    let mut root = expanded.root.clone();
    let fleet = Fleet::resolve_expanded(expanded, document.folder(), &files, unnamed, Default::default())?;
    Ok((fleet, root.split_off(|key| REPLACEABLE.contains(&key))))
}

fn mapping(entries: impl IntoIterator<Item = (String, Node)>) -> Node {
    Value::Map(entries.into_iter().collect()).into()
}

fn entries_of<'a>(root: &'a Node, section: &str) -> &'a [(String, Node)] {
    root.get(section).map(Node::entries).unwrap_or_default()
}

/// `referring` says that `node` is the value of one of the referring keys.
fn collect_references<'a>(node: &'a Node, definitions: &Definitions, referring: bool, words: &mut BTreeSet<&'a str>) {
    match &node.value {
        Value::Null => {}
        Value::Text(text) if !definitions.used_by_requests => {
            if referring {
                words.insert(text.trim());
            }
        }
        Value::Text(text) if referring => collect_names(text, words),
        Value::Text(text) => {
            for expression in text.split("{{").skip(1).filter_map(|rest| rest.split_once("}}")) {
                collect_names(expression.0, words);
            }
        }
        Value::List(items) => {
            // The items of a playlist are messages, not names.
            let referring = referring && definitions.section != "playlists";
            for item in items.iter() {
                collect_references(item, definitions, referring, words);
            }
        }
        Value::Map(entries) => {
            for (key, value) in entries.iter() {
                collect_references(value, definitions, definitions.referring_keys.contains(&key.as_str()), words);
            }
        }
    }
}

fn has_fit(node: &Node) -> bool {
    match &node.value {
        Value::List(items) => items.iter().any(has_fit),
        Value::Map(entries) => node.get("fit").is_some() || entries.iter().any(|(_, value)| has_fit(value)),
        Value::Null | Value::Text(_) => false,
    }
}

/// In an expression, `a-b` is either one name or a subtraction.
fn collect_names<'a>(expression: &'a str, words: &mut BTreeSet<&'a str>) {
    for word in expression.split(|c| !Name::allows(c)) {
        words.insert(word);
        words.extend(word.split('-'));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::Image;

    const FLEET: &str = r#"
mqtt: {url: "mqtt://broker", username: u, password: "${SIGNFLEET_TEST_UNSET}"}
timezone: Europe/Rome
variables:
  one-temp: {topic: one/temp}
  queue: {topic: all/queue}
playlists:
  north: ["North {{one-temp}}", {image: logo.png}]
  south: [South, north]
defaults: {protocol: medialed, port: /dev/x, address: 1, playlist: south, allow: reset}
signs:
  a: {agent: one, playlist: north, allow: raw}
  b: {agent: two, fallback: "1.50 \N \L \x7f"}
"#;

    fn parts(yaml: &str, brightness: u8) -> Result<[Part; 2], Error> {
        let folder = tempfile::tempdir().unwrap();
        let png = BASE64_STANDARD.decode(Image::encoded(8, 8, |_, _| [brightness; 4])).unwrap();
        std::fs::write(folder.path().join("logo.png"), png).unwrap();
        std::fs::write(folder.path().join("all.yaml"), yaml).unwrap();
        let mut parts = FleetInventory::load(&folder.path().join("all.yaml"))?.parts()?;
        Ok(["one", "two"].map(|agent| parts.remove(agent).unwrap()))
    }

    #[test]
    fn a_part_holds_what_its_signs_use_and_what_no_sign_does() {
        let [one, two] = parts(FLEET, 255).unwrap();
        let names = |part: &Part| {
            let section = |key| entries_of(&part.content, key).iter().map(|(name, _)| name.clone());
            ["signs", "playlists", "variables", "files"].into_iter().flat_map(section).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(names(&one), "a north one-temp queue logo.png");
        assert_eq!(names(&two), "b south queue");
        assert_eq!(parse(payload(&[], &two.content).as_bytes()).unwrap().0, two.content);
    }

    #[test]
    fn an_edit_for_one_box_changes_no_other_hash() {
        let before = parts(FLEET, 255).unwrap();
        for (yaml, brightness, changed) in [
            (FLEET.replace("North", "Up"), 255, [true, false]),
            (FLEET.replace("one/temp", "one/celsius"), 255, [true, false]),
            (FLEET.to_owned(), 200, [true, false]),
            (FLEET.replace("playlist: south", "playlist: [x]"), 255, [false, true]),
            (format!("{FLEET}  c: {{agent: two, address: 2}}"), 255, [false, true]),
            (FLEET.replace("Europe/Rome", "UTC"), 255, [true, true]),
        ] {
            let after = parts(&yaml, brightness).unwrap();
            assert_eq!([0, 1].map(|index| before[index].hash != after[index].hash), changed, "{yaml}");
        }
    }

    #[test]
    fn what_only_an_alert_uses_goes_to_the_boxes_that_have_that_alert() {
        let yaml = r#"
variables: {fire: {topic: fire}, zone: {topic: zone}}
calendars: {drills: [01-01]}
defaults:
  protocol: medialed
  port: /dev/x
  address: 1
  alerts: [{text: "{{zone}}", if: "fire == 'ON'"}, {image: logo.png, when: {calendar: drills}}]
signs: {a: {agent: one}, b: {agent: two, alerts: []}}"#;
        let counts = |part: Part| ["variables", "calendars", "files"].map(|key| entries_of(&part.content, key).len());
        assert_eq!(parts(yaml, 255).unwrap().map(counts), [[2, 1, 1], [0, 0, 0]]);
    }

    #[test]
    fn a_box_with_a_table_gets_its_variables_and_the_abbreviations() {
        let yaml = r#"
variables: {buses: {topic: a}, walk: {topic: b}, order: {topic: c}, ink: {topic: d}, north: {topic: e}}
abbreviations: {Street: St}
playlists:
  stop:
    - table: {rows: buses, where: row.in > walk, sort: [row.in * order], columns: [{text: x, fit: shorten, color: "{{ink}}"}]}
    - table: {rows: [{free: "{{north}}"}], columns: ["{{row.free}}"]}
defaults: {protocol: medialed, port: /dev/x, address: 1}
signs: {a: {agent: one, playlist: stop}, b: {agent: two}}"#;
        let counts = |part: Part| ["variables", "abbreviations"].map(|key| entries_of(&part.content, key).len());
        assert_eq!(parts(yaml, 255).unwrap().map(counts), [[5, 1], [0, 0]]);
        assert_eq!(parts(&yaml.replace("fit: shorten, ", ""), 255).unwrap().map(counts), [[5, 1], [0, 1]]);
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        let error = |yaml: &str| parts(yaml, 255).err().unwrap().to_string();
        assert!(error(&FLEET.replace("playlists:", "playlist:")).contains(":7: unknown key `playlist`"));
        assert!(error("signs:\n  a: {protocol: ncomm, port: 'tcp://h:1'}").contains(":2: sign a names no `agent`"));
    }
}
