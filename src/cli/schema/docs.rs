//! Keeps the docs true: their tables come from the code's, and their examples are run.
//! `UPDATE_DOCS=1 cargo test docs` rewrites what is generated.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{Subject, generate};
use crate::content::{Context, Kind, Name, Payload};
use crate::input::{Field, Node};
use crate::inventory::{Document, HubFile};
use crate::line::COMMON_COMMANDS;
use crate::protocol::Command;
use crate::registry::{self, FAMILIES, VOCABULARY};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<(PathBuf, String)> {
    let docs = glob::glob(root().join("docs/**/*.md").to_str().unwrap()).unwrap().map(Result::unwrap);
    let all = docs.chain(Some(root().join("README.md")).filter(|path| path.exists()));
    all.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

pub fn keep_current(path: &Path, wanted: &str) {
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, wanted).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == wanted,
        "{} is out of date; run with UPDATE_DOCS=1",
        path.display()
    );
}

fn code(text: &str) -> String {
    if text.contains('`') { format!("`` {text} ``") } else { format!("`{text}`") }.replace('|', "\\|")
}

fn sentence(help: &str) -> String {
    format!("{}.", help.trim_end_matches('.').replace('|', "\\|"))
}

fn default_of(field: &Field) -> String {
    field.default.as_ref().map_or(if field.required { "required" } else { "optional" }.to_owned(), |default| {
        code(&default.replace(' ', "␣"))
    })
}

fn commands(commands: &[Command]) -> String {
    let row = |command: &Command| {
        let argument = |field: &Field| {
            format!("`{}` ({}; {}): {}", field.name, field.shape, default_of(field), sentence(&field.help))
        };
        let content = command.takes_content.then(|| "A message's content and style fields.".to_owned());
        let arguments: Vec<String> = command.fields.iter().map(argument).chain(content).collect();
        let notes = [(command.guarded, " Needs `allow`."), (command.alone, " Only for a sign alone on its line.")];
        let notes: String = notes.into_iter().filter_map(|(holds, note)| holds.then_some(note)).collect();
        format!("| `{}` | {}{notes} | {} |\n", command.name, sentence(command.help), arguments.join("<br>"))
    };
    format!("| Command | Does | Arguments |\n|---|---|---|\n{}", commands.iter().map(row).collect::<String>())
}

fn bundled_settings() -> String {
    let mut table = "| Profile | Key | Values | Default | Meaning |\n|---|---|---|---|---|\n".to_owned();
    for protocol in registry::bundled().map(|family| &family.protocol) {
        for field in &protocol.settings {
            let (default, help) = (default_of(field), sentence(&field.help));
            table += &format!("| `{}` | `{}` | {} | {default} | {help} |\n", protocol.name, field.name, field.shape);
        }
    }
    table
}

fn table(subject: &str) -> String {
    let (what, name) = subject.split_once(' ').unwrap();
    if name == "common" {
        return commands(COMMON_COMMANDS);
    }
    if name == "bundled" {
        return bundled_settings();
    }
    let protocol = &registry::find(name).unwrap().protocol;
    let names = |kind: Kind| {
        let listed: Vec<String> =
            (protocol.names)(kind).iter().map(|(name, wire)| format!("`{name}` ({})", code(wire))).collect();
        (!listed.is_empty()).then(|| format!("| {} | {} |\n", kind.label(), listed.join(", ")))
    };
    let setting = |field: &Field| {
        format!("| `{}` | {} | {} | {} |\n", field.name, field.shape, default_of(field), sentence(&field.help))
    };
    let (heading, rows): (&str, String) = match what {
        "commands" if !protocol.commands.is_empty() => return commands(protocol.commands),
        "commands" => ("", String::new()),
        "settings" => (
            "| Key | Values | Default | Meaning |\n|---|---|---|---|\n",
            protocol.settings.iter().map(setting).collect(),
        ),
        "names" => (
            "| Kind | Names, with what goes on the wire |\n|---|---|\n",
            Kind::ALL.into_iter().filter_map(names).collect(),
        ),
        _ => panic!("no table is called {what}"),
    };
    if rows.is_empty() { "None of its own.\n".to_owned() } else { format!("{heading}{rows}") }
}

#[test]
fn generated_tables_are_current_and_every_protocol_has_them() {
    let mut subjects = Vec::new();
    for (path, text) in pages() {
        let mut parts = text.split("<!-- generated: ");
        let mut wanted = parts.next().unwrap().to_owned();
        for part in parts {
            let (subject, after) = (part.split_once(" -->").unwrap().0, part.split_once("<!-- end -->").unwrap().1);
            wanted += &format!("<!-- generated: {subject} -->\n{}<!-- end -->{after}", table(subject));
            subjects.push(subject.to_owned());
        }
        keep_current(&path, &wanted);
    }
    for (what, family) in
        FAMILIES.iter().flat_map(|family| ["settings", "commands", "names"].map(|what| (what, family)))
    {
        assert!(subjects.contains(&format!("{what} {}", family.protocol.name)), "{what} of {family:?}");
    }
}

#[test]
fn the_shipped_schema_is_current() {
    keep_current(&root().join("schema/fleet.schema.json"), &format!("{:#}\n", generate(Subject::Fleet)));
    keep_current(&root().join("schema/hub.schema.json"), &format!("{:#}\n", generate(Subject::Hub)));
    keep_current(&root().join("schema/profile.schema.json"), &format!("{:#}\n", generate(Subject::Profile)));
}

/// The blocks fenced as exactly this language.
fn examples(language: &str) -> Vec<(String, String)> {
    let opening = format!("```{language}\n");
    let of_page = |(path, text): (PathBuf, String)| {
        let blocks = text.split(&opening).skip(1).map(|rest| rest.split_once("```").unwrap().0.to_owned());
        blocks.map(|block| (path.display().to_string(), block)).collect::<Vec<_>>()
    };
    pages().into_iter().flat_map(of_page).collect()
}

fn conforms(subject: Subject, instance: &Value, place: &str) {
    let errors: Vec<String> = jsonschema::validator_for(&generate(subject))
        .unwrap()
        .iter_errors(instance)
        .map(|error| error.to_string())
        .collect();
    assert!(errors.is_empty(), "{place}: {errors:?}");
}

#[test]
fn every_inventory_in_the_docs_is_valid_and_fits_the_schema() {
    let shipped = ("fleet.yaml".to_owned(), std::fs::read_to_string(root().join("fleet.yaml")).unwrap());
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("secret"), "stand-in").unwrap();
    std::fs::write(folder.path().join("closed.ics"), "12-25").unwrap();
    for (file, language) in [("shops.csv", "csv"), ("rota.ics", "ics")] {
        let (_, text) = examples(language).into_iter().find(|(page, _)| page.ends_with("chain.md")).unwrap();
        std::fs::write(folder.path().join(file), text).unwrap();
    }
    let examples = examples("yaml");
    assert!(examples.len() >= FAMILIES.len());
    for (page, yaml) in examples.into_iter().chain([shipped]) {
        if yaml.lines().any(|line| ["forms:", "scenes:"].contains(&line)) {
            conforms(Subject::Hub, &serde_saphyr::from_str(&yaml).unwrap(), &page);
            let document = Document { path: "hub.yaml".into(), bytes: yaml.replace("${", "$${").into() };
            HubFile::of(&document).unwrap_or_else(|error| panic!("{page}: {error}"));
            continue;
        }
        // An excerpt needs no signs, and what an example takes from its host gets a stand-in.
        let yaml = if yaml.lines().any(|line| line.starts_with("signs:")) { yaml } else { yaml + "signs: {}\n" };
        conforms(Subject::Fleet, &serde_saphyr::from_str(&yaml).unwrap(), &page);
        let secret_file = |line: &str| {
            ["password_file:", "token_file:"]
                .iter()
                .find_map(|key| Some(format!("{}{key} secret", line.split_once(key)?.0)))
        };
        let local: Vec<String> =
            yaml.replace("${", "$${").lines().map(|line| secret_file(line).unwrap_or(line.to_owned())).collect();
        let resolved = Document { path: folder.path().join("fleet.yaml"), bytes: local.join("\n").into() }.resolve();
        resolved.unwrap_or_else(|error| panic!("{page}: {error}\n{yaml}"));
    }
}

#[test]
fn every_payload_in_the_docs_is_valid_and_fits_its_schema() {
    let mut checked = 0;
    for (page, block) in examples("json") {
        for parsed in serde_json::Deserializer::from_str(&block).into_iter::<Value>() {
            let value = parsed.unwrap_or_else(|error| panic!("{page}: {error}"));
            let (text, has) = (value.to_string(), |key: &str| value.get(key).is_some());
            let names = text.split("{{").filter_map(|rest| rest.split_once("}}")?.0.parse::<Name>().ok());
            let variables = names.map(|name| (name, String::new())).collect();
            let context = Context::of_request(&VOCABULARY, &variables);
            let subject = if has("command") {
                let mut arguments = Node::from_json(&text).unwrap();
                arguments.split_off(|key| key == "command" || key == "id");
                let mut known =
                    COMMON_COMMANDS.iter().chain(FAMILIES.iter().flat_map(|family| family.protocol.commands));
                assert!(
                    known
                        .any(|command| value["command"] == command.name
                            && command.read(arguments.clone(), &context).is_ok()),
                    "{page}: {text}"
                );
                Subject::Command
            } else if has("event_type") {
                Subject::Event
            } else if has("status") && has("sign") {
                Subject::Ack
            } else if has("showing") && has("memory_writes") {
                Subject::State
            } else if has("text") || has("markup") || has("image") || has("table") {
                let read = Payload::read(text.as_bytes()).1.and_then(|payload| payload.into_message(&context));
                read.unwrap_or_else(|error| panic!("{page}: {text}: {error}"));
                Subject::Message
            } else {
                continue;
            };
            conforms(subject, &value, &page);
            checked += 1;
        }
    }
    assert!(checked >= FAMILIES.len());
}

#[test]
fn the_schemas_refuse_what_the_agent_refuses() {
    for (subject, json) in [
        (Subject::Fleet, r#"{"signs": {"a": {"protocl": "ncomm"}}}"#),
        (Subject::Fleet, "{}"),
        (Subject::Message, r#"{"text": "a", "markup": "b"}"#),
        (Subject::Message, r#"{"text": "a", "priority": 256}"#),
        (Subject::Command, r#"{"command": "run_page"}"#),
    ] {
        assert!(!jsonschema::is_valid(&generate(subject), &serde_json::from_str(json).unwrap()), "{json}");
    }
}
