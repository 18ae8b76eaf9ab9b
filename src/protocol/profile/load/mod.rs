//! Reads a profile's file. Every error has the line that it is about.

mod examples;
pub mod keys;
mod leaves;
mod names;
mod numbers;
mod operations;
mod parts;
mod scope;
mod section;
mod text;

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::inputs::{Amount, Quantity};
use super::layout::FieldKind;
use super::setting::{Setting, SettingKind};
use super::{FrameRule, OperationKind, Profile};
use crate::input::{Interval, Invalid, Node, Reason, parse_integer};
use crate::protocol::{Addresses, SerialSettings};
use examples::ExampleReader;
use operations::FrameReader;
use scope::{MAX_PARTS, Scope};
use section::{Section, entries, identifier, invalid};
use text::Placement;

/// The most bytes in a profile's file.
const MAX_PROFILE: usize = 64 * 1024;
const MAX_SETTINGS: usize = 32;
const DEFAULT_REPLY_TIMEOUT: Duration = Duration::from_millis(500);
const DEFAULT_REFRESH_INTERVAL: Duration = Duration::from_secs(60);

impl Profile {
    pub fn load(file: &[u8]) -> Result<Self, Invalid> {
        if file.len() > MAX_PROFILE {
            return Err(Reason::TooLarge.because("the profile is over 64 KiB; shorten it"));
        }
        let root = Node::from_yaml(file)?;
        read(&root, hex::encode(&Sha256::digest(file)[..16])).map_err(|error| error.at(Some(1)))
    }
}

fn read(root: &Node, digest: String) -> Result<Profile, Invalid> {
    if root.get("version").is_some_and(|version| version.text() != Some("1")) {
        return Err(Reason::Unsupported
            .because("this signfleet reads `version: 1`; upgrade it")
            .at(root.line_of("version")));
    }
    let top = Section::new(root, &[keys::PROFILE])?;
    let absent = Node::default();
    let serial = top.read("serial", serial)?.unwrap_or(SerialSettings::USUAL);
    let addresses = top.read("addresses", addresses)?;
    let settings = top.read("settings", settings)?.unwrap_or_default();
    let text_section = Section::new(top.get("text").unwrap_or(&absent), &[keys::TEXT])?;
    let text = text::text_rules(text_section, &settings)?;
    let styles = top.read("styles", |node| text::style_maps(node, Placement::Field))?.unwrap_or_default();
    let inline = top.read("inline", |node| text::style_maps(node, Placement::Inline))?.unwrap_or_default();
    let replies = Section::new(top.get("replies").unwrap_or(&absent), &[keys::PATTERNS, keys::REPLIES])?;
    let replies_are_optional = replies.flag("optional")?;

    let scope = Scope { addresses, settings: &settings, styles: &styles, rows: text.rows, allowance: MAX_PARTS.into() };
    let frames = FrameReader { scope: &scope, wrapper: top.get("frame"), replies: Some(replies) };
    let listed = top.get("operations").ok_or_else(|| top.missing("operations"))?;
    let operations = frames.operations(Section::new(listed, &[keys::OPERATIONS])?)?;
    let example_reader = ExampleReader {
        frames: &frames,
        operations: operations.keys().copied().collect(),
        replies_by_default: !replies_are_optional,
    };
    let examples = top.read("examples", |list| example_reader.examples(list))?.unwrap_or_default();

    let all_frames: Vec<&FrameRule> = operations.values().flat_map(|operation| &operation.frames).collect();
    let alphabet = text::alphabet(text_section, &text, &inline, &all_frames, serial)?;
    // Resending is free only where the text does not go to memory that wears.
    let usual_refresh = (!operations[&OperationKind::Show].wears).then_some(DEFAULT_REFRESH_INTERVAL);
    let profile = Profile {
        description: top.sentence("description")?.unwrap_or_default(),
        evidence: top.sentence("evidence")?.unwrap_or_default(),
        reply_timeout: replies.duration("timeout")?.unwrap_or(DEFAULT_REPLY_TIMEOUT),
        replies_may_equal_request: replies.flag("may_equal_request")?,
        refresh_interval: top.read("refresh_interval", Node::read)?.map_or(usual_refresh, |Interval(given)| given),
        digest,
        serial,
        addresses,
        examples,
        settings,
        text,
        alphabet,
        styles,
        inline,
        operations,
        replies_are_optional,
    };
    check_whole(&profile, top)?;
    Ok(profile)
}

/// The mistakes that show only when the sections are seen together.
fn check_whole(profile: &Profile, top: Section) -> Result<(), Invalid> {
    for setting in profile.settings.iter().filter(|setting| setting.default.is_some()) {
        setting.resolve(None, &profile.alphabet).map_err(|error| error.within("default").at(setting.line))?;
    }
    if profile.addresses.is_some() && !profile.uses(OperationKind::Show, Quantity::Address) {
        return Err(top.error("addresses", "`show` sends no address; add `{number: address}`, or remove `addresses`"));
    }
    let fields = || profile.frames().flat_map(|frame| &frame.layout.fields);
    for (kind, codes) in &profile.styles.0 {
        if !fields().any(|field| matches!(field.kind, FieldKind::Style(own) if own == *kind)) {
            let cause = format!("no frame has the part `{{style: {}}}`; add it, or use `inline`", kind.label());
            return Err(invalid(cause).at(codes[0].line));
        }
    }
    let has_several_rows = !matches!(profile.text.rows, None | Some(Amount::Fixed(1)));
    if has_several_rows && profile.text.line_break.is_none() && !profile.text.pad && !profile.sends_rows_apart() {
        return Err(top.error("text", "nothing tells the rows apart; add `line_break` or `pad`, or send `each_row`"));
    }
    if profile.reply_timeout < Duration::from_millis(1) {
        return Err(top.error("replies", "`timeout` is out of range; use 1ms or more"));
    }
    if profile.refresh_interval.is_some_and(|interval| interval < Duration::from_millis(500)) {
        return Err(top.error("refresh_interval", "`refresh_interval` is out of range; use 500ms or more"));
    }
    Ok(())
}

fn serial(node: &Node) -> Result<SerialSettings, Invalid> {
    let section = Section::new(node, &[keys::SERIAL])?;
    Ok(SerialSettings {
        baud: section.count("baud", 50..=4_000_000)?.map_or(SerialSettings::USUAL.baud, |baud| baud as u32),
        framing: section.read("framing", Node::read)?.unwrap_or(SerialSettings::USUAL.framing),
    })
}

fn addresses(node: &Node) -> Result<Addresses, Invalid> {
    let section = Section::new(node, &[keys::ADDRESSES])?;
    let address = |key: &str, least: u16| {
        section.parse(key, |text| Ok(parse_integer(text, least.into()..=u16::MAX.into())? as u16))
    };
    let first = address("from", 0)?.ok_or_else(|| section.missing("from"))?;
    let last = address("to", first)?.ok_or_else(|| section.missing("to"))?;
    let addresses = Addresses { first, last, broadcast: address("broadcast", 0)?, default: address("default", 0)? };
    if addresses.default.is_some_and(|default| !addresses.contains(default)) {
        return Err(section.error("default", format!("`default` is out of range; use {addresses}")));
    }
    Ok(addresses)
}

fn settings(node: &Node) -> Result<Vec<Setting>, Invalid> {
    let read = |(name, node): &(String, Node)| {
        setting(name, node).map_err(|error| error.within(format!("{name:.32}")).at(node.line))
    };
    entries(node, MAX_SETTINGS)?.iter().map(read).collect()
}

fn setting(name: &str, node: &Node) -> Result<Setting, Invalid> {
    let name = identifier(name)?;
    if !name.starts_with(|c: char| c.is_ascii_alphabetic()) || Quantity::NAMED.iter().any(|(taken, _)| *taken == name) {
        return Err(invalid("a setting cannot have this name; choose another"));
    }
    let section = Section::new(node, &[keys::SETTING])?;
    section.at_most_one(&["to", "choices", "max_length"])?;
    section.at_most_one(&["from", "choices", "max_length"])?;
    let number = |key: &str, least: u32| {
        section.parse(key, |text| Ok(parse_integer(text, least.into()..=u32::MAX.into())? as u32))
    };
    let from = number("from", 0)?.unwrap_or(0);
    let kind = match (number("to", from)?, section.read("choices", choices)?, section.count("max_length", 1..=64)?) {
        (Some(to), ..) => SettingKind::Number { from, to },
        (_, Some(choices), _) => SettingKind::Choice(choices),
        (.., Some(max_length)) => SettingKind::Text { max_length },
        _ => return Err(invalid("give `to` for a number, `choices` for a choice, or `max_length` for a text")),
    };
    Ok(Setting {
        name,
        kind,
        default: section.sentence("default")?,
        help: section.sentence("help")?.unwrap_or_default(),
        line: node.line,
    })
}

fn choices(node: &Node) -> Result<Vec<(String, Vec<u8>)>, Invalid> {
    let choice = |(name, bytes): &(String, Node)| {
        Ok((identifier(name).map_err(|error| error.at(bytes.line))?, numbers::read_code(bytes)?))
    };
    entries(node, 64)?.iter().map(choice).collect()
}
