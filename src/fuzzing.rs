//! What the fuzz targets in `fuzz/` assert of each parser written here. `cargo test` runs the same
//! checks over the seeds, where every finding is kept.

mod content;
mod road_sign;

use std::time::Instant;

pub use content::{calendar, expression, feed, hours, sensor};
pub use road_sign::road_sign;

use crate::content::{Context, Name, Payload, Piece};
use crate::contract::RequestKind;
use crate::input::{Fields, Node, Shape, Value};
use crate::inventory::{Document, HubFile, Port};
use crate::line::{Body, Listener, Request};
use crate::protocol::{Address, Item, Plan, Replies, SerialSettings, Setup, Wanted, profile};
use crate::registry::{self, Family, VOCABULARY};
use crate::simulator::Reaction;
use crate::transport::telnet::Telnet;

/// What is heard does not depend on how reads are split. The first byte is the size of a read.
pub fn replies(data: &[u8]) {
    let Some((size, bytes)) = data.split_first() else { return };
    for family in registry::all() {
        let protocol = &family.protocol;
        let driver = (protocol.build)(&setup(family)).expect("the default settings are valid");
        let probe = driver.probe(Instant::now()).and_then(|mut step| step.frames.pop());
        let sent = probe.as_ref().map_or_else(|| b"<ID><01><E>".to_vec(), |frame| frame.bytes.clone());
        let parse_reply = |size: usize| {
            let mut listener = Listener::new(protocol);
            listener.start_frame(&sent);
            listener.await_reply_to(probe.as_ref());
            bytes.chunks(size + 1).flat_map(|chunk| listener.feed(chunk, Some(&sent))).collect::<Vec<_>>()
        };
        assert_eq!(parse_reply((*size).into()), parse_reply(bytes.len()));
    }
}

/// The same of Telnet, whose answers must also be bounded.
pub fn telnet(data: &[u8]) {
    let Some((size, bytes)) = data.split_first() else { return };
    let receive = |size: usize| {
        let (mut telnet, _) = Telnet::start(SerialSettings::USUAL);
        let (data, answers): (Vec<_>, Vec<_>) = bytes.chunks(size + 1).map(|chunk| telnet.receive(chunk)).unzip();
        (data.concat(), answers.concat(), telnet.negotiation())
    };
    let whole = receive(bytes.len());
    assert!(whole.1.len() < 2048);
    assert_eq!(receive((*size).into()), whole);
}

/// Markup is rejected, or gives well-formed frames on every protocol.
pub fn markup(data: &[u8]) {
    payload(serde_json::json!({"markup": String::from_utf8_lossy(data)}).to_string().as_bytes());
}

/// So is any payload, as a message or as a command.
pub fn payload(data: &[u8]) {
    let variables = [(Name::known("v"), String::new())].into();
    let context = Context::of_request(&VOCABULARY, &variables);
    let now = Instant::now();
    let message = Payload::read(data).1.and_then(|payload| payload.into_message(&context)).ok().flatten();
    let command = Request::parse(RequestKind::Command, None, data, &context, now).body;
    for family in registry::all() {
        let setup = setup(family);
        let mut driver = (family.protocol.build)(&setup).expect("the default settings are valid");
        let mut frames = Vec::new();
        if let Ok(Body::Command { name, arguments }) = &command {
            let declared = family.protocol.commands.iter().find(|command| command.name == name);
            let order = declared.and_then(|command| command.read(arguments.clone(), &context).ok());
            frames.extend(
                order.and_then(|order| driver.command(&order, now).ok()).into_iter().flat_map(|step| step.frames),
            );
        }
        let values = [(Name::known("v"), "<E>\r\n\u{ff}\x10".to_owned())].into();
        if let Some(rendered) =
            message.as_ref().and_then(|message| driver.render(&message.content.with_values(&values), false).ok())
        {
            let item =
                Item { key: "k".into(), body: rendered.body, dwell: rendered.pass, exact_dwell: false, fresh: true };
            let wanted = Wanted {
                items: vec![item],
                current: 0,
                urgent: false,
                waiting: Vec::new(),
                program: None,
                now,
                local: None,
            };
            for _ in 0..20 {
                let Plan::Send(step) = driver.plan(&wanted) else { break };
                driver.doubt(&step.change);
                driver.apply(step.change, &[], now);
                frames.extend(step.frames);
            }
        }
        let (mut device, mut reactions, mut at) = ((family.simulate)(&setup), Vec::new(), now);
        for frame in &frames {
            for byte in &frame.bytes {
                device.receive(*byte, at, &mut reactions);
            }
            at += frame.rest + frame.pacing.as_ref().map(|pacing| pacing.delay).unwrap_or_default();
        }
        let malformed = reactions.iter().find(|reaction| matches!(reaction, Reaction::Malformed(_)));
        assert_eq!(malformed, None, "{}", family.protocol.name);
        device.view(at);
    }
}

/// An inventory is refused or resolves. Sent to an agent, it has the hash that `check` prints, and
/// names only the ports that the agent allows. It is always read as a remote one, which opens no file.
pub fn inventory(data: &[u8]) {
    let local = "timezone: UTC\nremote_inventory: {allowed_ports: 'virtual://*'}\nsigns: {}";
    let local = Document { path: "fleet.yaml".into(), bytes: local.into() };
    let agent = Name::known("edge");
    let resolve = |bytes: &[u8]| local.resolve_with_remote(&local.resolve().expect("it is valid"), bytes, &agent);
    let Ok(fleet) = resolve(data) else { return };
    assert!(fleet.signs_of(&agent).all(|sign| matches!(sign.wiring.port, Port::Virtual(_))));
    let tree = Node::from_yaml(data).expect("it has just been read");
    if tree.get("id").is_some() {
        let checked = Document { path: "remote.yaml".into(), bytes: data.into() }.resolve_local_or_remote();
        assert_eq!(checked.expect("`check` accepts what an agent does").hash, fleet.hash);
    }
}

/// A sheet is refused, or each of its rows has a cell for each column, in the order of the file.
pub fn sheet(data: &[u8]) {
    let Ok(sheet) = crate::inventory::Sheet::read(data, &["shop", "street"].into()) else { return };
    assert!(sheet.rows.iter().all(|row| row.cells.len() == sheet.columns.len()));
    assert!(sheet.rows.is_sorted_by(|one, next| one.number < next.number));
}

/// The bytes are a form's markup up to the first line's end, and then the value of its field `a`. The markup is refused,
/// or no value adds a tag, a variable or an expression to it.
pub fn form(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (markup, value) = text.split_once('\n').unwrap_or((&text, ""));
    let file = serde_json::json!({"forms": {"f": {"message": {"markup": markup}, "fields": {"a": {}}}}});
    let Ok(file) = HubFile::of(&Document { path: "hub.yaml".into(), bytes: file.to_string().into() }) else { return };
    let variables = [(Name::known("v"), String::new())].into();
    let all_but_text = |value: &str| {
        let fields = Payload::read(serde_json::json!({"a": value}).to_string().as_bytes()).1.ok()?;
        let payload = file.forms[0].fill(&fields, Default::default()).ok()?;
        let context = Context::of_request(&VOCABULARY, &variables);
        let message = Payload::read(payload.as_bytes()).1.and_then(|payload| payload.into_message(&context));
        let mut runs = message.ok().flatten().map(|message| message.content.runs).unwrap_or_default();
        runs.retain(|run| !matches!(run.piece, Piece::Text(_) | Piece::Break));
        Some(runs)
    };
    if let Some((given, plain)) = all_but_text(value).zip(all_but_text("1")) {
        assert_eq!(given, plain);
    }
}

/// A damaged store is read without a panic, alone and with the same bytes as its log.
pub fn store(data: &[u8]) {
    for log in [&[][..], data] {
        // Even the shortest row takes a pointer of two bytes.
        assert!(crate::sqlite::count_readable_rows(data, log) <= data.len());
    }
}

/// Any file is refused as a profile, or gives one that works.
pub fn profile(data: &[u8]) {
    profile::fuzzing::load(data, &Context::of_request(&VOCABULARY, &Default::default()));
}

/// No bytes upset the reply matcher or the virtual sign of a bundled profile. The first byte chooses the profile.
pub fn profile_replies(data: &[u8]) {
    let Some((choice, heard)) = data.split_first() else { return };
    let family = registry::bundled().cycle().nth((*choice).into());
    if let Some(profile) = family.and_then(|family| family.profile.as_ref()) {
        profile::fuzzing::read(profile, heard);
    }
}

fn setup(family: &Family) -> Setup {
    let protocol = &family.protocol;
    let required =
        protocol.settings.iter().filter(|setting| setting.required).filter_map(|setting| match &setting.shape {
            Shape::Choice(choices) => {
                Some((setting.name.to_string(), Value::Text(choices.names()[0].to_owned()).into()))
            }
            _ => None,
        });
    Setup {
        address: Address(protocol.addressed.into()),
        profile: family.profile.clone(),
        replies: protocol.replies != Replies::Never,
        rotation: protocol.rotations[0],
        max_writes_per_day: None,
        settings: Fields::read(&Node::from(Value::Map(required.collect())), &protocol.settings)
            .expect("required settings are choices"),
    }
}

/// The hub takes any reports from boxes without passing on broken JSON or a false `online`.
pub fn reports(data: &[u8]) {
    crate::fleet::fuzzing::take_reports(data);
}

#[test]
fn the_seeds_pass() {
    let targets = [
        ("replies", replies as fn(&[u8])),
        ("telnet", telnet),
        ("markup", markup),
        ("payload", payload),
        ("expression", expression),
        ("calendar", calendar),
        ("feed", feed),
        ("hours", hours),
        ("sensor", sensor),
        ("inventory", inventory),
        ("sheet", sheet),
        ("form", form),
        ("store", store),
        ("reports", reports),
        ("road_sign", road_sign),
        ("profile", profile),
        ("profile_replies", profile_replies),
    ];
    for (name, check) in targets {
        let seeds = std::fs::read_dir(format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        assert!(seeds.map(|seed| check(&std::fs::read(seed.unwrap().path()).unwrap())).count() > 0);
    }
}
