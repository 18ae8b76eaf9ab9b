//! A road sign's message table, and how a message gets from there to its face.

use std::time::{Duration, Instant};

use super::packet::Value;
use super::table::{
    BEACON, BLANK, BLANK_ID, CHANGEABLE, CRC, CURRENT, FAULTS, MULTI, ON_FACE, OWNER, PIXEL_SERVICE, PRIORITY, STATUS,
    VOLATILE, cell, message_crc,
};
use super::{BAD_VALUE, GENERAL_ERROR, LOCAL_MODE, RoadSign, multi};

pub const MODIFYING: i64 = 2;
const VALID: i64 = 4;
const INVALID: i64 = 5;
const NO_ERROR: i64 = 2;
const MESSAGE_FAULT: i64 = 1 << 7;

/// Why a message is on the face.
#[derive(Clone, Copy)]
pub enum Source {
    Local = 2,
    Central = 8,
    PowerRecovery = 10,
    Reset = 11,
    CommLoss = 12,
    EndOfDuration = 14,
}

impl RoadSign {
    /// How many rows of this memory the sign says that it has.
    pub(super) fn row_count(&self, memory: u32) -> i64 {
        let object = match memory {
            CHANGEABLE => 3,
            VOLATILE => 6,
            _ => return 0,
        };
        self.table.number(&[5, object, 0]).unwrap_or((memory == CHANGEABLE).into())
    }

    pub(super) fn request_status(&mut self, memory: u32, row: u32, request: i64) -> Result<(), i64> {
        let status = cell(STATUS, memory, row);
        match (request, self.table.number(&status)) {
            (6, _) => self.table.update_number(&status, MODIFYING),
            (7, Some(MODIFYING)) => self.validate(memory, row),
            (8, _) => self.table.clear_row(memory, row),
            _ => return Err(BAD_VALUE),
        }
        Ok(())
    }

    fn validate(&mut self, memory: u32, row: u32) {
        let (table, text) = (&self.table, self.table.bytes(&cell(MULTI, memory, row)));
        let flag = |column| table.number(&cell(column, memory, row)).unwrap_or(0) as u8;
        let (crc, error) = (message_crc(text, flag(BEACON), flag(PIXEL_SERVICE)), multi::first_error(text, table));
        let (code, position) = error.unwrap_or((NO_ERROR, 0));
        self.table.update_number(&cell(CRC, memory, row), u16::from_be_bytes(crc).into());
        self.table.update_number(&cell(STATUS, memory, row), if error.is_some() { INVALID } else { VALID });
        self.table.update_number(&[5, 9, 0], if error.is_some() { 5 } else { NO_ERROR });
        self.table.update_number(&[6, 18, 0], code);
        self.table.update_number(&[6, 19, 0], position as i64);
        self.writes += u64::from(memory == CHANGEABLE);
    }

    /// `code` is the minutes, a priority, a message id and the requester's address.
    pub(super) fn activate(&mut self, code: &[u8], at: Instant) -> Result<(), i64> {
        let Ok([minutes @ .., priority, memory, high, low, crc_1, crc_2, _, _, _, _]) = <[u8; 12]>::try_from(code)
        else {
            return Err(BAD_VALUE);
        };
        let result = if self.table.number(&[6, 1, 0]) == Some(LOCAL_MODE) {
            Err(9)
        } else if self.table.number(&cell(PRIORITY, CURRENT, 1)).is_some_and(|running| i64::from(priority) < running) {
            Err(3)
        } else {
            self.show([memory, high, low, crc_1, crc_2], Source::Central)
        };
        let faults = self.table.number(&FAULTS).unwrap_or(0);
        self.table
            .update_number(&FAULTS, if result.is_ok() { faults & !MESSAGE_FAULT } else { faults | MESSAGE_FAULT });
        self.table.update_number(&[6, 17, 0], result.err().unwrap_or(NO_ERROR));
        result.map_err(|_| GENERAL_ERROR)?;
        self.table.update(&[6, 3, 0], Value::text(code));
        self.set_duration(u16::from_be_bytes(minutes), at);
        Ok(())
    }

    pub(super) fn set_duration(&mut self, minutes: u16, at: Instant) {
        self.table.update_number(&[6, 4, 0], minutes.into());
        self.ends_at = (minutes != u16::MAX).then(|| at + Duration::from_secs(u64::from(minutes) * 60));
    }

    /// The error is the sign's code for a failed activation.
    fn show(&mut self, id: [u8; 5], source: Source) -> Result<(), i64> {
        let (memory, row) = (u32::from(id[0]), u32::from(u16::from_be_bytes([id[1], id[2]])));
        if memory == BLANK && self.has_blank_rows {
            self.put_on_face(id, b"", b"", row.into(), source);
            return Ok(());
        }
        let number = |column| self.table.number(&cell(column, memory, row));
        match self.row_count(memory) {
            0 => return Err(5),
            count if i64::from(row) > count || number(STATUS).is_none() => return Err(6),
            _ if number(STATUS) != Some(VALID) => return Err(4),
            _ if number(CRC) != Some(u16::from_be_bytes([id[3], id[4]]).into()) => return Err(7),
            _ => {}
        }
        let [text, owner] = [MULTI, OWNER].map(|column| self.table.bytes(&cell(column, memory, row)).to_vec());
        self.put_on_face(id, &text, &owner, number(PRIORITY).unwrap_or(1), source);
        Ok(())
    }

    pub(super) fn put_on_face(&mut self, id: [u8; 5], text: &[u8], owner: &[u8], priority: i64, source: Source) {
        (self.face, self.ends_at) = (text.to_vec(), None);
        self.table.update(&cell(MULTI, CURRENT, 1), Value::text(text));
        self.table.update(&cell(OWNER, CURRENT, 1), Value::text(owner));
        self.table.update_number(&cell(CRC, CURRENT, 1), u16::from_be_bytes([id[3], id[4]]).into());
        self.table.update_number(&cell(PRIORITY, CURRENT, 1), priority);
        self.table.update(&ON_FACE, Value::text(&id));
        self.table.update_number(&[6, 4, 0], u16::MAX.into());
        self.table.update_number(&[6, 7, 0], source as i64);
    }

    /// Shows the message that the sign is set to show on such an occasion, or a blank if that is not valid.
    pub(super) fn show_own(&mut self, source: Source) {
        let object = match source {
            Source::Reset => 11,
            Source::CommLoss => 12,
            Source::EndOfDuration => 15,
            _ => 9,
        };
        let id = self.table.bytes(&[6, object, 0]).try_into().unwrap_or(BLANK_ID);
        if u32::from(id[0]) == CURRENT {
            self.table.update_number(&[6, 7, 0], source as i64);
        } else if self.show(id, source).is_err() {
            self.put_on_face(BLANK_ID, b"", b"", 1, source);
        }
    }
}
