//! Splits one inventory for a whole fleet into a part for each agent.
//!
//! A part holds only what its signs need, so an edit for one box changes no other box's hash.

mod attachments;
mod sections;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::calendar_parts::CalendarFiles;
use super::expanded::Expanded;
use super::hash::hash_with_files;
use super::references::{entries_of, mapping};
use super::remote::resolve_remote;
use super::sections::REPLACEABLE;
use super::sign_secrets::{SecretAccess, SecretReader};
use super::{Document, Error, Files, Fleet, MAX_INVENTORY, parse, secrets};
use crate::content::Name;
use crate::input::{Invalid, Node, Reason, Value};
use crate::json;
use attachments::Attachments;
use sections::Splitter;

/// Room in a payload for `id`, `trial` and `rollout`.
const ENVELOPE_ROOM: usize = 512;

/// An inventory for many agents. Its credentials and its console are not read, so it needs none of its secrets.
pub struct FleetInventory {
    pub fleet: Fleet,
    /// The sections that a remote inventory can hold, with its sheets and includes written out.
    pub content: Node,
    /// The names of the files that it has read.
    files: BTreeSet<String>,
    document: Document,
}

/// What one box is sent.
pub struct Part {
    /// With its `files`.
    pub content: Node,
    pub hash: String,
    /// Where its signs are among the fleet's.
    pub(super) signs: Vec<usize>,
}

impl FleetInventory {
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::load_for(path, None)
    }

    /// `unnamed` is the agent of the signs that name none.
    pub fn load_for(path: &Path, unnamed: Option<&Name>) -> Result<Self, Error> {
        let document = Document::read(path)?;
        let files = Files::in_folder(document.folder());
        let resolved = resolve_content(&document, &files, unnamed);
        let (fleet, content) = resolved.map_err(|cause| Error { path: path.to_owned(), cause })?;
        Ok(Self { fleet, content, files: files.names_read(), document })
    }

    /// Each agent's sections, without their files. Signs that name no agent go to `unnamed`.
    pub fn sections_by_agent(&self, unnamed: Option<&Name>) -> Result<BTreeMap<Name, Node>, Error> {
        let splitter = Splitter::new(&self.content, &self.fleet.values);
        let sections = |(agent, signs): (Name, Vec<usize>)| (agent, splitter.sections_for(&self.written(&signs)).0);
        Ok(self.signs_by_agent(unnamed)?.into_iter().map(sections).collect())
    }

    /// Each agent's part, with its files attached.
    pub fn parts(&self) -> Result<BTreeMap<Name, Part>, Error> {
        let splitter = Splitter::new(&self.content, &self.fleet.values);
        let mut calendars = CalendarFiles::new(&self.fleet, &self.content, chrono::Utc::now());
        let mut attachments = Attachments::new(Files::in_folder(self.document.folder()));
        let mut parts = BTreeMap::new();
        for (agent, signs) in self.signs_by_agent(None)? {
            let (mut content, files) = splitter.sections_for(&self.written(&signs));
            let files = files.into_iter().filter(|name| self.files.contains(name));
            let attached = attachments.section(files, calendars.for_agent(&agent, &content));
            let (files, digest) = attached.map_err(|cause| self.part_error(&agent, cause))?.unzip();
            if let Some(files) = files {
                content.set("files", files);
            }
            check_size(&content).map_err(|cause| self.part_error(&agent, cause))?;
            parts.insert(agent, Part { hash: hash_with_files(&content, digest), content, signs });
        }
        Ok(parts)
    }

    /// Reads a part as its agent will. The whole inventory is valid, so this guards against a fault in the splitting.
    pub fn validate(&self, agent: &Name, part: &Part) -> Result<(), Error> {
        let resolve = |(sent, size)| {
            let secrets =
                SecretReader { access: SecretAccess::Nothing, folder: self.document.folder(), agent: Some(agent) };
            resolve_remote(sent, size, &Node::default(), secrets, Default::default())
        };
        let resolved = parse(payload(&[], &part.content).as_bytes()).and_then(resolve);
        resolved.map(drop).map_err(|cause| self.part_error(agent, Invalid { line: None, ..cause }))
    }

    /// Whether some sign has `allow`, which parts leave out because only a box's own file can grant it.
    pub fn grants_commands(&self) -> bool {
        self.fleet.signs.iter().any(|sign| !sign.config.allow.is_empty())
    }

    /// The positions of each agent's signs.
    fn signs_by_agent(&self, unnamed: Option<&Name>) -> Result<BTreeMap<Name, Vec<usize>>, Error> {
        let mut signs: BTreeMap<Name, Vec<usize>> = BTreeMap::new();
        for (position, sign) in self.fleet.signs.iter().enumerate() {
            let Some(agent) = sign.agent.as_ref().or(unnamed) else {
                let cause = format!("sign {} names no `agent`; say which box drives each sign", sign.config.id);
                return Err(self.error(Reason::MissingField.because(cause).at(sign.line)));
            };
            signs.entry(agent.clone()).or_default().push(position);
        }
        Ok(signs)
    }

    fn written(&self, signs: &[usize]) -> Vec<&(String, Node)> {
        signs.iter().map(|position| &entries_of(&self.content, "signs")[*position]).collect()
    }

    fn error(&self, cause: Invalid) -> Error {
        Error { path: self.document.path.clone(), cause }
    }

    fn part_error(&self, agent: &Name, cause: Invalid) -> Error {
        self.error(cause.within(format!("the part for {agent}")))
    }
}

fn too_large() -> Invalid {
    Reason::TooLarge.because("with its files it is over 8 MiB; name its playlists, or scale its images down")
}

/// The payload itself is made only where the estimate leaves doubt. JSON writes every alias out, so it could be huge.
fn check_size(content: &Node) -> Result<(), Invalid> {
    const LONGEST_ESCAPE: usize = "\\u0000".len();
    let (estimate, room) = (content.cost_of_copy(), MAX_INVENTORY - ENVELOPE_ROOM);
    let fits = estimate * LONGEST_ESCAPE <= room || (estimate <= 32 * room && payload(&[], content).len() <= room);
    if fits { Ok(()) } else { Err(too_large()) }
}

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

/// Copies a node, with each `image` replaced by what `rename` makes of it, if anything.
pub fn rename_images(node: &Node, rename: &dyn Fn(&str) -> Option<String>) -> Node {
    let renamed = |(key, value): &(String, Node)| match value.text().filter(|_| key == "image") {
        Some(name) => (key.clone(), Value::Text(rename(name.trim()).unwrap_or_else(|| name.to_owned())).into()),
        None => (key.clone(), rename_images(value, rename)),
    };
    Node::from(match &node.value {
        Value::List(items) => Value::List(items.iter().map(|item| rename_images(item, rename)).collect()),
        Value::Map(entries) => Value::Map(entries.iter().map(renamed).collect()),
        other => other.clone(),
    })
}

fn resolve_content(document: &Document, files: &Files, unnamed: Option<&Name>) -> Result<(Fleet, Node), Invalid> {
    let (mut root, size) = parse(&document.bytes)?;
    let services = root.split_off(super::sections::is_service);
    let base_topic = services.get("mqtt").and_then(|mqtt| mqtt.get("base_topic"));
    let mqtt = mapping(base_topic.map(|topic| ("base_topic".to_owned(), topic.clone())));
    let has_signs = root.entries().iter().any(|(key, _)| key == "signs");
    let no_signs = (!has_signs).then(|| ("signs".to_owned(), Node::default()));
    let mut root = mapping(root.entries().iter().cloned().chain([("mqtt".to_owned(), mqtt)]).chain(no_signs));
    secrets::expand_environment(&mut root, &|name| std::env::var(name).ok())?;
    let expanded = Expanded::new(root, size, files, unnamed)?;
    let content = expanded.root.clone().split_off(|key| REPLACEABLE.contains(&key));
    let secrets = SecretReader { access: SecretAccess::Nothing, folder: document.folder(), agent: unnamed };
    Ok((Fleet::resolve_expanded(expanded, files, secrets, Default::default())?, content))
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::prelude::BASE64_STANDARD;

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
        let inventory = FleetInventory::load(&folder.path().join("all.yaml"))?;
        let mut parts = inventory.parts()?;
        for (agent, part) in &parts {
            inventory.validate(agent, part)?;
            assert_eq!(part.hash, crate::inventory::hash::inventory_hash(&part.content));
        }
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
    fn a_part_has_only_its_own_vars_and_knows_the_names_that_its_content_uses() {
        let yaml = r#"
variables: {queue: {topic: "tills/{{till}}"}, temp: {topic: t}}
calendars: {PH: [01-01]}
playlists: {all: ["{{ floor | default(0) }} {{brand}}"]}
defaults: {protocol: medialed, port: /dev/x, address: 1, playlist: [{include: all}], vars: {brand: Acme}}
signs:
  a: {agent: one, vars: {floor: 2, till: 7, open: PH 09:00-12:00}, fallback: {text: "{{temp}}", when: {hours: "{{open}}"}}}
  b: {agent: two, vars: {brand: Own, temp: hot, image: logo.png}}"#;
        let [one, two] = parts(yaml, 255).unwrap();
        let topics = |part: &Part| Vec::from_iter(crate::inventory::followed_topics(&part.content, None)).join(" ");
        assert_eq!([topics(&one), topics(&two)], ["t tills/7", "t"]);
        assert_eq!((two.content.get("files"), two.content.get("calendars")), (None, None));
        for (old, new, changed) in [("Acme", "Apex", [true, false]), ("till: 7", "till: 8, new: x", [true, false])] {
            let after = parts(&yaml.replace(old, new), 255).unwrap();
            assert_eq!([one.hash != after[0].hash, two.hash != after[1].hash], changed, "{new}");
        }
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
