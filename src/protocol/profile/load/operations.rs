//! Reads the operations: their frames, and the replies to each.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keys;
use super::names::Names;
use super::parts::{BODY, Builder};
use super::scope::{Place, Scope};
use super::section::{Section, entries, invalid, items, sentence};
use crate::input::{Invalid, Node, Reason, Value, word};
use crate::protocol::profile::inputs::Quantity;
use crate::protocol::profile::layout::{Expectation, Field, FieldKind, Layout};
use crate::protocol::profile::reply::{Meaning, ReplyRule};
use crate::protocol::profile::{FrameRule, Operation, OperationKind};

const MAX_FRAMES: usize = 16;
const MAX_REPLIES: usize = 16;

pub struct FrameReader<'a> {
    pub scope: &'a Scope<'a>,
    /// The profile's `frame`.
    pub wrapper: Option<&'a Node>,
    /// The profile's `replies`.
    pub replies: Option<Section<'a>>,
}

/// What a frame sends.
pub enum Payload<'a> {
    Wrapped { body: &'a Node, slots: Option<&'a Node> },
    Raw(&'a Node),
}

impl<'a> FrameReader<'a> {
    pub fn operations(&self, all: Section<'a>) -> Result<BTreeMap<OperationKind, Operation>, Invalid> {
        let mut operations = BTreeMap::new();
        for (name, kind) in OperationKind::NAMED {
            if let Some(operation) =
                all.read(name, |node| self.operation(kind, node).and_then(|it| checked(kind, it)))?
            {
                operations.insert(kind, operation);
            }
        }
        if !operations.contains_key(&OperationKind::Show) {
            return Err(all.missing("show"));
        }
        Ok(operations)
    }

    fn operation(&self, kind: OperationKind, node: &'a Node) -> Result<Operation, Invalid> {
        let is_one_part = keys::PART_KINDS.iter().any(|(key, _)| node.get(key.name).is_some())
            && keys::OPERATION.iter().chain(keys::FRAME).all(|key| node.get(key.name).is_none());
        if !matches!(node.value, Value::Map(_)) || is_one_part {
            let place = Place { operation: kind, each_row: false };
            let frame = self.plain_frame(place, &Payload::Wrapped { body: node, slots: None })?;
            return Ok(Operation { frames: vec![frame], wears: false, busy: Default::default() });
        }
        let section = Section::new(node, &[keys::OPERATION, keys::FRAME])?;
        let frames = match section.get("frames") {
            None => vec![self.frame(kind, section)?],
            Some(list) => {
                if let Some(key) = keys::FRAME.iter().find(|key| section.has(key.name)) {
                    return Err(
                        section.error(key.name, format!("`{}` belongs to one of the `frames`; move it", key.name))
                    );
                }
                if !(1..=MAX_FRAMES).contains(&items(list).len()) {
                    return Err(Reason::TooMany.because(format!("list 1 to {MAX_FRAMES} frames")).at(list.line));
                }
                let frame = |node: &'a Node| self.frame(kind, Section::new(node, &[keys::FRAME])?);
                items(list).iter().map(frame).collect::<Result<_, _>>()?
            }
        };
        Ok(Operation { frames, wears: section.flag("wears")?, busy: section.duration("busy")?.unwrap_or_default() })
    }

    fn frame(&self, operation: OperationKind, section: Section<'a>) -> Result<FrameRule, Invalid> {
        section.at_most_one(&["send", "raw"])?;
        section.at_most_one(&["slots", "raw"])?;
        let payload = match (section.get("send"), section.get("raw")) {
            (Some(body), _) => Payload::Wrapped { body, slots: section.get("slots") },
            (None, Some(parts)) => Payload::Raw(parts),
            (None, None) => return Err(section.missing("send")),
        };
        let place = Place { operation, each_row: section.flag("each_row")? };
        if place.each_row && self.scope.rows.is_none() {
            return Err(section.error("each_row", "`each_row` needs `rows` under `text`; add it"));
        }
        let patterns = match section.get("replies") {
            None => self.replies,
            Some(node) if node.text().is_some_and(|text| ["none", "false"].contains(&word(text).as_str())) => None,
            Some(node) => Some(Section::new(node, &[keys::PATTERNS])?),
        };
        let (layout, names) = self.layout(place, &payload)?;
        Ok(FrameRule {
            layout: Arc::new(layout),
            each_row: place.each_row,
            pause: section.duration("pause")?.unwrap_or_default(),
            replies: self.reply_rules(patterns, place, &names)?,
        })
    }

    /// A frame with the profile's replies and no pause.
    pub fn plain_frame(&self, place: Place, payload: &Payload<'a>) -> Result<FrameRule, Invalid> {
        let (layout, names) = self.layout(place, payload)?;
        let replies = self.reply_rules(self.replies, place, &names)?;
        Ok(FrameRule { layout: Arc::new(layout), each_row: false, pause: Default::default(), replies })
    }

    fn layout(&self, place: Place, payload: &Payload<'a>) -> Result<(Layout, Names), Invalid> {
        let mut filled = BTreeMap::new();
        let parts = match (payload, self.wrapper) {
            (Payload::Raw(parts), _) | (Payload::Wrapped { body: parts, slots: None }, None) => *parts,
            (Payload::Wrapped { slots: Some(slots), .. }, None) => {
                return Err(invalid("`slots` fill a `frame`, and the profile has none").at(slots.line));
            }
            (Payload::Wrapped { body, slots }, Some(wrapper)) => {
                for (name, parts) in slots.map(|slots| entries(slots, 16)).transpose()?.unwrap_or_default() {
                    filled.insert(name.as_str(), parts);
                }
                filled.insert(BODY, *body);
                wrapper
            }
        };
        Builder::frame(self.scope, place, filled).build(parts)
    }

    fn reply_rules(&self, patterns: Option<Section>, place: Place, request: &Names) -> Result<Vec<ReplyRule>, Invalid> {
        let Some(patterns) = patterns else { return Ok(Vec::new()) };
        let mut listed: Vec<(Meaning, &Node)> = Vec::new();
        let successes =
            patterns.get("success").into_iter().chain(patterns.get("successes").into_iter().flat_map(items));
        listed.extend(successes.map(|parts| (Meaning::Success, parts)));
        for (cause, parts) in patterns.read("refusals", |node| entries(node, MAX_REPLIES))?.unwrap_or_default() {
            listed.push((Meaning::Refusal(sentence(cause).map_err(|error| error.at(parts.line))?), parts));
        }
        listed.extend(patterns.get("refusal").map(|parts| (Meaning::Refusal("it reports an error".to_owned()), parts)));
        if listed.len() > MAX_REPLIES {
            return Err(Reason::TooMany.because(format!("list {MAX_REPLIES} replies at most")).at(patterns.node.line));
        }
        let mut rules = Vec::new();
        for (meaning, parts) in listed {
            let (layout, _) =
                Builder::reply(self.scope, place, request).build(parts).map_err(|it| it.within("reply"))?;
            if layout.fields.iter().all(accepts_anything) {
                let cause = "a reply of nothing but `any` would take noise for an answer; add a byte that it must have";
                return Err(invalid(cause).at(parts.line));
            }
            rules.push(ReplyRule { layout: Arc::new(layout), meaning });
        }
        Ok(rules)
    }
}

fn accepts_anything(field: &Field) -> bool {
    matches!(&field.kind, FieldKind::Wildcard(Expectation::Run { bytes, .. }) if bytes.iter().count() == 256)
}

/// Refuses an operation that cannot do its job.
fn checked(kind: OperationKind, operation: Operation) -> Result<Operation, Invalid> {
    let is_answered = operation.frames.last().is_some_and(|frame| frame.successes().next().is_some());
    let cause = match kind {
        OperationKind::Show if !operation.fields().any(Field::is_text) => "it sends no text; add the part `text`",
        OperationKind::Brightness if !operation.fields().any(|field| field.holds(Quantity::Brightness)) => {
            "it sends no level; add the part `{number: brightness}`"
        }
        OperationKind::Probe if !is_answered => "it must draw a reply; give its last frame `replies` with a `success`",
        OperationKind::Probe if operation.wears => "it is sent every minute, so it must not wear; remove the probe",
        _ => return Ok(operation),
    };
    Err(invalid(cause))
}
