//! Reads `text`, `styles` and `inline`, and works out which bytes users' text must never produce.

use std::collections::BTreeMap;
use std::time::Duration;

use unicode_normalization::UnicodeNormalization;

use super::keys;
use super::numbers::read_code;
use super::scope::amount;
use super::section::{Section, entries, identifier, invalid};
use crate::input::{Invalid, Node, choose, word};
use crate::protocol::SerialSettings;
use crate::protocol::profile::alphabet::{Alphabet, CodePage};
use crate::protocol::profile::bytes::{ByteSet, read_bytes};
use crate::protocol::profile::layout::{Field, FieldKind, MAX_FRAME};
use crate::protocol::profile::setting::Setting;
use crate::protocol::profile::style::{StyleCode, StyleKind, StyleMaps};
use crate::protocol::profile::{FrameRule, Scrolling, TextRules};

const MAX_ROWS: u32 = 16;
const MAX_COLUMNS: u32 = 255;

pub fn text_rules(text: Section, settings: &[Setting]) -> Result<TextRules, Invalid> {
    let scrolling = text.read("scrolling", |node| {
        let scrolling = Section::new(node, &[keys::SCROLLING])?;
        Ok(Scrolling {
            visible: scrolling
                .count("visible", 1..=MAX_COLUMNS as usize)?
                .ok_or_else(|| scrolling.missing("visible"))?,
            character_time: scrolling.duration("character_time")?.ok_or_else(|| scrolling.missing("character_time"))?,
        })
    })?;
    let rules = TextRules {
        rows: text.parse("rows", |rows| amount(rows, settings, 1..=MAX_ROWS))?,
        columns: text.parse("columns", |columns| amount(columns, settings, 1..=MAX_COLUMNS))?,
        line_break: text.read("line_break", markup_code)?.filter(|bytes| !bytes.is_empty()),
        pad: text.flag("pad")?,
        max_length: text.count("max_length", 1..=MAX_FRAME)?.unwrap_or(1024),
        screen_time: text.duration("screen_time")?.unwrap_or(Duration::from_secs(3)),
        scrolling,
    };
    if rules.pad && rules.columns.is_none() {
        return Err(text.error("pad", "`pad` needs `columns`; add it"));
    }
    if rules.screen_time < Duration::from_millis(250) {
        return Err(text.error("screen_time", "`screen_time` is too short to read; use 250ms or more"));
    }
    Ok(rules)
}

/// Letters, digits and the space are text on every sign, so they are never taken for delimiters.
fn is_special(byte: u8) -> bool {
    !byte.is_ascii_alphanumeric() && byte != b' '
}

fn first_special(bytes: &[u8]) -> Option<u8> {
    bytes.iter().copied().find(|byte| is_special(*byte))
}

/// A code that goes between characters. Text is kept from imitating it by forbidding one of its bytes.
fn markup_code(node: &Node) -> Result<Vec<u8>, Invalid> {
    let bytes = read_code(node)?;
    if !bytes.is_empty() && first_special(&bytes).is_none() {
        let cause = "this code has only letters, digits and spaces, so any text could imitate it";
        return Err(invalid(cause).at(node.line));
    }
    Ok(bytes)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Placement {
    Field,
    Inline,
}

pub fn style_maps(node: &Node, placement: Placement) -> Result<StyleMaps, Invalid> {
    let mut maps = StyleMaps::default();
    for (kind, codes) in entries(node, StyleKind::NAMED.len())? {
        let spelled = word(kind).replace("colour", "color");
        let read =
            choose(&spelled, &StyleKind::NAMED).and_then(|kind| Ok((kind, style_codes(kind, codes, placement)?)));
        let (kind, codes) = read.map_err(|error| error.within(format!("{kind:.32}")).at(codes.line))?;
        maps.0.insert(kind, codes);
    }
    Ok(maps)
}

fn style_codes(kind: StyleKind, node: &Node, placement: Placement) -> Result<Vec<StyleCode>, Invalid> {
    if placement == Placement::Field && matches!(kind, StyleKind::Function | StyleKind::Icon) {
        return Err(invalid("these go between the characters; move them under `inline`"));
    }
    let mut codes = Vec::new();
    for (name, value) in entries(node, 128)? {
        let name = match kind {
            StyleKind::Align => {
                let names = [("left", "left"), ("center", "center"), ("centre", "center"), ("right", "right")];
                choose(name, &names).map(str::to_owned)
            }
            _ if kind.is_switch() => choose(name, &[("on", "on"), ("off", "off")]).map(str::to_owned),
            _ => identifier(&word(name)),
        };
        let bytes = if placement == Placement::Inline { markup_code(value)? } else { read_code(value)? };
        codes.push(StyleCode { name: name.map_err(|error| error.at(value.line))?, bytes, line: value.line });
    }
    if kind.is_switch() && codes.len() != 2 {
        return Err(invalid("give both `on` and `off`"));
    }
    // A message cannot tell `font: normal` from no font, and nothing blinks unless it is asked to.
    let is_neutral = |code: &StyleCode| match kind {
        StyleKind::Font => code.name == "normal",
        _ => kind.is_switch() && code.name == "off",
    };
    codes.sort_by_key(|code| !is_neutral(code));
    Ok(codes)
}

fn literal(field: &Field) -> Option<Vec<u8>> {
    match &field.kind {
        FieldKind::Literal(bytes) => Some(field.escape.apply(bytes)),
        _ => None,
    }
}

/// The bytes that start any frame, end a text, or end a frame that holds text.
fn delimiters(frames: &[&FrameRule]) -> ByteSet {
    let mut delimiters = ByteSet::default();
    for fields in frames.iter().map(|frame| &frame.layout.fields) {
        // Zeros at the start only wake the sign.
        let opening: Vec<u8> = fields.iter().map_while(literal).flatten().skip_while(|byte| *byte == 0).collect();
        delimiters.extend(first_special(&opening));
        for (index, _) in fields.iter().enumerate().filter(|(_, field)| field.is_text()) {
            let following: Vec<u8> = fields[index..].iter().filter_map(literal).flatten().collect();
            delimiters.extend(first_special(&following));
            delimiters.extend(following.iter().copied().rfind(|byte| is_special(*byte)));
        }
    }
    delimiters
}

/// The bytes that no character may have, even in `characters`.
fn framing_bytes(frames: &[&FrameRule], serial: SerialSettings) -> ByteSet {
    let delimiters = delimiters(frames);
    // A line of seven bits drops the eighth, which would turn 8D into a carriage return.
    let is_harmful = |byte: u8| {
        byte.is_ascii_control() || delimiters.contains(byte) || (serial.framing.data_bits == 7 && !byte.is_ascii())
    };
    let carries_text = |field: &&Field| field.is_text() || matches!(field.kind, FieldKind::Setting(_));
    let text_fields: Vec<&Field> = frames.iter().flat_map(|frame| &frame.layout.fields).filter(carries_text).collect();
    let arrives_harmful = |byte: u8, field: &Field| match field.escape.apply(&[byte])[..] {
        [on_wire] => is_harmful(on_wire),
        _ => is_harmful(byte) && !field.escape.protects(byte),
    };
    ByteSet::matching(|byte| byte.is_ascii_control() || text_fields.iter().any(|field| arrives_harmful(byte, field)))
}

pub fn alphabet(
    text: Section,
    rules: &TextRules,
    inline: &StyleMaps,
    frames: &[&FrameRule],
    serial: SerialSettings,
) -> Result<Alphabet, Invalid> {
    let framing = framing_bytes(frames, serial);
    let markup: Vec<&Vec<u8>> = inline.all().map(|(_, code)| &code.bytes).chain(&rules.line_break).collect();
    let mut reserved = framing;
    reserved.extend(text.read("forbidden", read_bytes)?.unwrap_or_default());
    reserved.extend(markup.iter().filter_map(|code| first_special(code)));
    let mut overrides = BTreeMap::new();
    for (name, value) in text.read("characters", |node| entries(node, 512))?.unwrap_or_default() {
        let fail = |cause: String| Err(invalid(cause).within("characters").at(value.line));
        let [character] = name.nfc().collect::<Vec<char>>()[..] else {
            return fail(format!("`{name:.32}` is not one character"));
        };
        let bytes = read_code(value)?;
        // A sequence such as `\'E9` may use the sign's markup, since the profile wrote all of it.
        let barred = if bytes.len() == 1 { &reserved } else { &framing };
        if let Some(byte) = bytes.iter().find(|byte| barred.contains(**byte)) {
            return fail(format!("{byte:02X} is a control byte, a delimiter or forbidden, so no text may produce it"));
        }
        if bytes.is_empty() || character.is_control() {
            return fail("give a printable character and its bytes".to_owned());
        }
        if markup.iter().any(|code| could_form(&bytes, code, &reserved)) {
            return fail(format!("with `{character}`, a text could imitate the line break or an `inline` code"));
        }
        overrides.insert(character, bytes);
    }
    let code_page = text.parse("charset", CodePage::named)?.unwrap_or(CodePage::Ascii);
    let alphabet = Alphabet { code_page, overrides, reserved, uppercase: text.flag("uppercase")? };
    if alphabet.glyph(' ').is_none() {
        let cause = "text needs a space, and 20 is forbidden or taken; give \" \" its bytes under `characters`";
        return Err(text.error("forbidden", cause));
    }
    Ok(alphabet)
}

/// Whether a character's bytes could supply a code's first reserved byte, with other text around them supplying the rest.
fn could_form(character: &[u8], code: &[u8], reserved: &ByteSet) -> bool {
    let Some(guard) = code.iter().position(|byte| reserved.contains(*byte)) else { return false };
    (0..character.len()).any(|at| {
        let agrees_after = character[at..].iter().zip(&code[guard..]).all(|(own, wanted)| own == wanted);
        agrees_after && character[..at].iter().rev().zip(code[..guard].iter().rev()).all(|(own, wanted)| own == wanted)
    })
}
