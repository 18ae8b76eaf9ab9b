//! All that a road sign knows, as objects with values. Names here are relative to the sign's own branch.

use std::collections::BTreeMap;

use super::packet::{Name, Value};

const DEVICES: [u32; 9] = [1, 3, 6, 1, 4, 1, 1206, 4, 2];
const SIGN: u32 = 3;

pub const CHANGEABLE: u32 = 3;
pub const VOLATILE: u32 = 4;
pub const CURRENT: u32 = 5;
pub const BLANK: u32 = 7;
/// Of each of the two kinds that can be written.
pub const ROWS: u32 = 8;
pub const BLANK_ID: [u8; 5] = [BLANK as u8, 0, 1, 0, 0];

/// The columns of the message table.
pub const MULTI: u32 = 3;
pub const OWNER: u32 = 4;
pub const CRC: u32 = 5;
pub const BEACON: u32 = 6;
pub const PIXEL_SERVICE: u32 = 7;
pub const PRIORITY: u32 = 8;
pub const STATUS: u32 = 9;

pub const ON_FACE: [u32; 3] = [6, 5, 0];
pub const FAULTS: [u32; 4] = [9, 7, 1, 0];

#[derive(Clone, Default)]
pub struct Table(pub BTreeMap<Name, Value>);

pub fn full_name(relative: &[u32]) -> Name {
    [&DEVICES, &[SIGN][..], relative].concat()
}

pub fn relative_name(name: &[u32]) -> Option<&[u32]> {
    name.strip_prefix(&DEVICES)?.strip_prefix(&[SIGN])
}

/// One of the objects for the time, which all kinds of device share: 1 is UTC, 2 daylight saving and 5 the offset.
pub fn clock_object(number: u32) -> Name {
    [&DEVICES[..], &[6, 3, number, 0]].concat()
}

pub fn cell(column: u32, memory: u32, row: u32) -> [u32; 6] {
    [5, 8, 1, column, memory, row]
}

impl Table {
    /// A colour sign with a module of 5 by 7 dots for each character.
    pub fn of_new_sign(rows: i64, columns: i64) -> Self {
        let mut table = Self::default();
        #[rustfmt::skip]
        let numbers: [(&[u32], i64); 36] = [
            (&[2, 1, 0], 7), (&[2, 2, 0], 5), (&[2, 3, 0], rows * 7), (&[2, 4, 0], columns * 5),
            (&[3, 1, 0], 1), (&[3, 2, 1, 2, 1], 1), (&[3, 2, 1, 4, 1], 7), (&[3, 2, 1, 5, 1], 1), (&[3, 2, 1, 6, 1], 1),
            (&[3, 2, 1, 7, 1], 1),
            (&[4, 5, 0], 1), (&[4, 11, 0], 3), (&[4, 15, 0], 6), (&[4, 16, 0], 500),
            (&[5, 3, 0], ROWS.into()), (&[5, 6, 0], ROWS.into()), (&[5, 9, 0], 2),
            (&[6, 1, 0], 4), (&[6, 4, 0], 65535), (&[6, 7, 0], 10), (&[6, 13, 0], 0), (&[6, 17, 0], 2), (&[6, 18, 0], 2),
            (&[6, 19, 0], 0), (&[6, 2, 0], 0),
            (&[7, 1, 0], 2), (&[7, 4, 0], 20), (&[7, 5, 0], 20), (&[7, 6, 0], 20),
            (&FAULTS, 0), (&[9, 9, 1, 0], 24), (&[9, 9, 2, 0], 26), (&[9, 9, 3, 0], 18), (&[9, 9, 4, 0], 18),
            (&[9, 9, 5, 0], 27), (&[9, 9, 6, 0], 31),
        ];
        for (name, number) in numbers {
            table.add(name, Value::integer(number));
        }
        // The lowest byte comes first: cf, fl, fo, jl, jp, nl, np, pt, and the fields 1 to 4.
        table.add(&[4, 14, 0], Value::text(&[0xCE, 0xDC, 0x03, 0x00]));
        table.add(&[6, 3, 0], Value::text(&[&[0xFF; 3][..], &BLANK_ID, &[0; 4]].concat()));
        for object in [5, 8, 9, 11, 12, 15] {
            table.add(&[6, object, 0], Value::text(&BLANK_ID));
        }
        for character in 0x20..0x7F {
            table.add(&[3, 4, 1, 2, 1, character], Value::integer(5));
        }
        let writable = [CHANGEABLE, VOLATILE].into_iter().flat_map(|memory| (1..=ROWS).map(move |row| (memory, row)));
        for (memory, row) in writable.chain([(CURRENT, 1)]) {
            for (column, value) in unused_row() {
                table.add(&cell(column, memory, row), value);
            }
        }
        table.0.extend(
            [(1, Value::counter(0)), (2, Value::integer(2)), (5, Value::integer(0))]
                .map(|(number, value)| (clock_object(number), value)),
        );
        table
    }

    pub fn add(&mut self, name: &[u32], value: Value) {
        self.0.insert(full_name(name), value);
    }

    /// An object that the sign lacks stays lacking.
    pub fn update(&mut self, name: &[u32], value: Value) {
        if let Some(held) = self.0.get_mut(&full_name(name)) {
            *held = value;
        }
    }

    pub fn update_number(&mut self, name: &[u32], number: i64) {
        self.update(name, Value::integer(number));
    }

    pub fn get(&self, name: &[u32]) -> Option<&Value> {
        self.0.get(&full_name(name))
    }

    pub fn number(&self, name: &[u32]) -> Option<i64> {
        self.get(name)?.number()
    }

    pub fn bytes(&self, name: &[u32]) -> &[u8] {
        self.get(name).map_or(&[], |value| &value.bytes)
    }

    pub fn clear_row(&mut self, memory: u32, row: u32) {
        for (column, value) in unused_row() {
            self.update(&cell(column, memory, row), value);
        }
    }
}

fn unused_row() -> [(u32, Value); 7] {
    let number = |column, number| (column, Value::integer(number));
    let text = |column| (column, Value::text(b""));
    [
        text(MULTI),
        text(OWNER),
        number(CRC, 0),
        number(BEACON, 0),
        number(PIXEL_SERVICE, 0),
        number(PRIORITY, 1),
        number(STATUS, 1),
    ]
}

/// The checksum of ISO 3309 over a message and its two flags, with the low byte first.
pub fn message_crc(multi: &[u8], beacon: u8, pixel_service: u8) -> [u8; 2] {
    let mut register = 0xFFFF_u16;
    for byte in multi.iter().chain(&[beacon, pixel_service]) {
        register ^= u16::from(*byte);
        for _ in 0..8 {
            register = if register & 1 == 1 { register >> 1 ^ 0x8408 } else { register >> 1 };
        }
    }
    (!register).to_le_bytes()
}
