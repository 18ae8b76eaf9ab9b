//! What can happen to a road sign without a request: faults, an operator, another system. Also how to make it another model.

use super::messages::Source;
use super::packet::Value;
use super::table::{BLANK_ID, FAULTS, full_name, message_crc, relative_name};
use super::{LOCAL_MODE, RoadSign};
use crate::input::suggest;

/// In the order of their bits.
const FAULT_NAMES: [&str; 15] = [
    "other",
    "communications",
    "power",
    "attached_device",
    "lamp",
    "pixel",
    "photocell",
    "message",
    "controller",
    "temperature",
    "climate",
    "critical_temperature",
    "drum",
    "door",
    "humidity",
];
const CENTRAL_MODE: i64 = 4;
const PERMANENT: u8 = 2;
/// Names whichever message is on the face.
const CURRENT_ID: [u8; 5] = [5, 0, 1, 0, 0];

fn fault_bit(name: &str) -> Result<i64, String> {
    let bit = FAULT_NAMES.iter().position(|known| *known == name);
    bit.map(|bit| 1 << bit).ok_or_else(|| format!("unknown fault {}", suggest(name, FAULT_NAMES)))
}

fn object(text: &str) -> Result<Vec<u32>, String> {
    let arcs = text.split('.').map(str::parse).collect::<Result<_, _>>();
    arcs.map_err(|_| format!("`{text:.40}` is no object; write it like 5.6.0"))
}

fn number(text: &str) -> Result<i64, String> {
    text.parse::<i32>().map(i64::from).map_err(|_| format!("`{text:.40}` is no whole number"))
}

impl RoadSign {
    /// None if the line is no cue of this sign's.
    pub(super) fn stage_cue(&mut self, cue: &str) -> Option<Result<(), String>> {
        let (word, rest) = cue.split_once(' ').unwrap_or((cue, ""));
        let faults = self.table.number(&FAULTS).unwrap_or(0);
        match (word, rest.trim()) {
            ("fault", name) => return Some(fault_bit(name).map(|bit| self.table.update_number(&FAULTS, faults | bit))),
            ("fail", name) => return Some(object(name).map(|name| self.failing.push(full_name(&name)))),
            ("repair", "") => {
                self.table.update_number(&FAULTS, 0);
                self.failing.clear();
            }
            ("repair", name) => {
                return Some(fault_bit(name).map(|bit| self.table.update_number(&FAULTS, faults & !bit)));
            }
            ("local", text) => {
                self.table.update_number(&[6, 1, 0], LOCAL_MODE);
                self.show_foreign(text, Source::Local);
            }
            ("central", "") => self.table.update_number(&[6, 1, 0], CENTRAL_MODE),
            ("foreign", text) => self.show_foreign(text, Source::Central),
            ("reset", "") => self.restart(Source::Reset),
            ("set", rest) => return Some(self.set_object(rest)),
            ("lack", "clock") => self.table.0.retain(|name, _| relative_name(name).is_some()),
            ("lack", "blank") => self.has_blank_rows = false,
            ("lack", branch) => {
                let branch = object(branch).map(|branch| full_name(&branch));
                return Some(branch.map(|branch| self.table.0.retain(|name, _| !name.starts_with(&branch))));
            }
            _ => return None,
        }
        Some(Ok(()))
    }

    fn set_object(&mut self, words: &str) -> Result<(), String> {
        let (name, value) = words.split_once(' ').ok_or("write `set OBJECT NUMBER`")?;
        let value = match value.trim() {
            "current" => Value::text(&CURRENT_ID),
            digits => Value::integer(number(digits)?),
        };
        self.table.add(&object(name)?, value);
        Ok(())
    }

    fn show_foreign(&mut self, multi: &str, source: Source) {
        let crc = message_crc(multi.as_bytes(), 0, 0);
        let id = if multi.is_empty() { BLANK_ID } else { [PERMANENT, 0, 1, crc[0], crc[1]] };
        self.put_on_face(id, multi.as_bytes(), b"operator", 1, source);
    }
}
