//! Reads `examples`.

use chrono::NaiveDateTime;

use super::keys;
use super::operations::{FrameReader, Payload};
use super::scope::{Place, find_setting};
use super::section::{Section, entries, invalid, items};
use crate::input::{Invalid, Node, Reason, parse_integer};
use crate::protocol::profile::OperationKind;
use crate::protocol::profile::bytes::read_bytes;
use crate::protocol::profile::example::{Example, Reading};

const MAX_EXAMPLES: usize = 64;

pub struct ExampleReader<'a> {
    pub frames: &'a FrameReader<'a>,
    pub operations: Vec<OperationKind>,
    pub replies_by_default: bool,
}

impl<'a> ExampleReader<'a> {
    pub fn examples(&self, list: &'a Node) -> Result<Vec<Example>, Invalid> {
        if items(list).len() > MAX_EXAMPLES {
            return Err(Reason::TooMany.because(format!("list {MAX_EXAMPLES} at most")));
        }
        let example = |(index, node): (usize, &'a Node)| self.example(index, node).map_err(|error| error.at(node.line));
        items(list).iter().enumerate().map(example).collect()
    }

    fn example(&self, index: usize, node: &'a Node) -> Result<Example, Invalid> {
        let section = Section::new(node, &[keys::EXAMPLE, keys::MESSAGE])?;
        let operation = section.choice("operation", &OperationKind::NAMED)?.unwrap_or(OperationKind::Show);
        let place = Place { operation, each_row: false };
        let own_frame = section.read("send", |body| {
            self.frames.plain_frame(place, &Payload::Wrapped { body, slots: section.get("slots") })
        })?;
        if own_frame.is_none() && !self.operations.contains(&operation) {
            return Err(section.error("operation", format!("the profile has no `{}` operation", operation.label())));
        }
        for (key, needed_by) in [("brightness", OperationKind::Brightness), ("time", OperationKind::Clock)] {
            if section.has(key) != (operation == needed_by) {
                return Err(section.error(key, format!("`{key}` and `operation: {}` go together", needed_by.label())));
            }
        }
        for (name, value) in section.read("settings", |node| entries(node, 64))?.unwrap_or_default() {
            find_setting(name, self.frames.scope.settings).map_err(|error| error.at(value.line))?;
            value.read::<String>()?;
        }
        let mut answers = Vec::new();
        for (key, reading) in [("success", Reading::Success), ("refusal", Reading::Refusal), ("noise", Reading::Noise)]
        {
            answers.extend(section.read(key, read_bytes)?.map(|bytes| (bytes, reading)));
        }
        let message = node.clone().split_off(|key| keys::MESSAGE.iter().any(|known| known.name == key));
        Ok(Example {
            name: section.sentence("name")?.unwrap_or_else(|| format!("example {}", index + 1)),
            line: node.line,
            operation,
            own_frame,
            address: self.address(section)?,
            replies: section.read("replies", Node::read)?.unwrap_or(self.replies_by_default),
            settings: section.get("settings").cloned().unwrap_or_default(),
            message: Some(message).filter(|message| !message.entries().is_empty()),
            brightness: section.count("brightness", 1..=100)?.unwrap_or(100) as u8,
            time: section.parse("time", local_time)?.unwrap_or_default(),
            bytes: section.read("bytes", read_bytes)?.ok_or_else(|| section.missing("bytes"))?,
            answers,
        })
    }

    fn address(&self, section: Section) -> Result<u16, Invalid> {
        let given = section.parse("address", |text| Ok(parse_integer(text, 0..=u16::MAX.into())? as u16))?;
        match (self.frames.scope.addresses, given) {
            (None, None) => Ok(0),
            (None, Some(_)) => Err(section.error("address", "the profile has no `addresses`; remove `address`")),
            (Some(addresses), None) => addresses.default.ok_or_else(|| section.missing("address")),
            (Some(addresses), Some(address)) if addresses.contains(address) => Ok(address),
            (Some(addresses), Some(address)) => {
                Err(section.error("address", format!("address {address} is out of range; use {addresses}")))
            }
        }
    }
}

fn local_time(text: &str) -> Result<NaiveDateTime, Invalid> {
    let spaced = text.trim().replace('T', " ");
    let time = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M"]
        .iter()
        .find_map(|form| NaiveDateTime::parse_from_str(&spaced, form).ok());
    time.ok_or_else(|| invalid(format!("`{text:.32}` is not a time; write it as 2027-03-04 17:05:00")))
}
