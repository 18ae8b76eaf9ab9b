//! The sign's pool: its table of files, the priority file and the run sequence.

use std::collections::BTreeMap;

use super::text::{self, ClockState, FileReader};
use super::{Error, ILLEGAL, OVERFLOW, illegal};
use crate::simulator::tagged::hex;

const SHORT_FILE: usize = 125;

struct File {
    /// The command that writes it.
    kind: u8,
    /// In bytes; for a picture its rows and its columns.
    size: [u8; 2],
    data: Vec<u8>,
}

#[derive(Default)]
pub struct Files {
    pool: usize,
    /// The rows of the display, which decide the fonts that a file may use.
    rows: usize,
    /// The table of files, as the sign reports it.
    table: Vec<u8>,
    /// Empty on a sign with no layout, until its one TEXT file `A` is written.
    files: BTreeMap<u8, File>,
    priority: Vec<u8>,
    /// The run sequence: its order, its keyboard lock, and then its labels.
    pub sequence: Vec<u8>,
}

impl File {
    /// An entry of the table, with what it takes of the pool.
    fn allocate(entry: &[u8]) -> Option<(u8, Self, usize)> {
        let [label @ 0x20..=0x7E, kind, lock @ (b'U' | b'L'), a, b, c, d, rest @ ..] = entry else { return None };
        let size = [hex(&[*a, *b])?, hex(&[*c, *d])?];
        let bytes = usize::from(u16::from_be_bytes(size));
        let (kind, bytes) = match (kind, rest) {
            _ if (b'0'..=b'5').contains(label) => return None,
            (b'A', b"FFFF") => (b'A', bytes),
            (b'B', b"0000") if *lock == b'L' && *label != b'?' && bytes <= SHORT_FILE => (b'G', bytes),
            (b'D', b"1000" | b"2000" | b"4000") if size[0] <= 31 => {
                (b'I', usize::from(size[0]) * usize::from(size[1]).div_ceil(2))
            }
            _ => return None,
        };
        Some((*label, Self { kind, size, data: Vec::new() }, 13 + bytes))
    }
}

impl Files {
    pub fn new(pool: usize, rows: usize) -> Self {
        Self { pool, rows, ..Self::default() }
    }

    /// A table that is too big leaves the old files as they were.
    pub fn configure(&mut self, table: &[u8]) -> Result<(), Error> {
        let entries: Option<Vec<_>> = table.chunks(11).map(File::allocate).collect();
        let mut entries = entries.ok_or_else(|| illegal("a table entry is wrong"))?;
        let used = 6 + entries.iter().map(|(.., bytes)| bytes).sum::<usize>();
        let spare = self.pool.checked_sub(used).ok_or(Error(OVERFLOW, None))?;
        // Spare memory goes to the first TEXT file, so the table that is read back differs from the one sent.
        let mut table = table.to_vec();
        if let Some((index, (_, file, _))) = entries.iter_mut().enumerate().find(|(_, (_, file, _))| file.kind == b'A')
        {
            let size = u16::from_be_bytes(file.size) + spare as u16;
            file.size = size.to_be_bytes();
            table[index * 11 + 3..][..4].copy_from_slice(format!("{size:04X}").as_bytes());
        }
        let count = entries.len();
        let files = entries.into_iter().map(|(label, file, _)| (label, file)).collect();
        *self = Self { files, table, ..Self::new(self.pool, self.rows) };
        if self.files.len() < count { Err(illegal("a table has a label twice")) } else { Ok(()) }
    }

    pub fn write(&mut self, kind: u8, label: u8, data: &[u8]) -> Result<(), Error> {
        let too_long = || Error(OVERFLOW, Some(format!("{} bytes overflow file {}", data.len(), char::from(label))));
        let valid = match kind {
            b'A' => data.is_empty() || text::slides(data, self, ClockState::default(), self.rows).is_some(),
            b'G' => text::is_string(data),
            _ => text::picture(data).is_some(),
        };
        if !valid {
            return Err(illegal(format!("file {} has a code that the sign lacks", char::from(label))));
        }
        if (kind, label) == (b'A', b'0') {
            self.priority = data[..data.len().min(SHORT_FILE)].to_vec();
            return if data.len() > SHORT_FILE { Err(too_long()) } else { Ok(()) };
        }
        if (kind, label) == (b'A', b'A') && self.files.is_empty() {
            self.files.insert(label, File { kind, size: [1, 0], data: Vec::new() });
        }
        // Finding a file gone is how a host learns that the layout is lost.
        let file = self.files.get_mut(&label).filter(|file| file.kind == kind).ok_or(Error(ILLEGAL, None))?;
        let size = usize::from(u16::from_be_bytes(file.size));
        match kind {
            b'I' if !self.priority.is_empty() => {}
            b'I' if hex(&data[..2]) > Some(file.size[0]) || hex(&data[2..4]) > Some(file.size[1]) => {
                return Err(too_long());
            }
            b'A' | b'G' if data.len() > size => {
                file.data = data[..if kind == b'A' { size } else { 0 }].to_vec();
                return Err(too_long());
            }
            _ => file.data = data.to_vec(),
        }
        Ok(())
    }

    /// What the sign answers to a read command, between STX and ETX. It starts with the command that writes it.
    pub fn read_back(&self, command: &[u8]) -> Result<Vec<u8>, Error> {
        let (write_command, data) = match *command {
            [b'F', b'$'] => ([b'E', b'$'], &self.table),
            [b'F', b'.'] => ([b'E', b'.'], &self.sequence),
            [b'B', b'0'] => ([b'A', b'0'], &self.priority),
            [letter @ (b'B' | b'H' | b'J'), label] => {
                let file = self.files.get(&label).filter(|file| file.kind == letter - 1).ok_or(Error(ILLEGAL, None))?;
                ([file.kind, label], &file.data)
            }
            _ => return Err(illegal("an unknown read command")),
        };
        Ok([&write_command[..], data].concat())
    }

    /// Without a run sequence, every TEXT file runs.
    pub fn running(&self) -> impl Iterator<Item = &[u8]> {
        let labels =
            if self.sequence.is_empty() { self.files.keys().copied().collect() } else { self.sequence[2..].to_vec() };
        let texts = labels.into_iter().filter(|_| self.priority.is_empty()).map(|label| self.read(b'A', label));
        texts.chain([self.priority.as_slice()]).filter(|data| !data.is_empty())
    }
}

impl FileReader for Files {
    fn read(&self, kind: u8, label: u8) -> &[u8] {
        self.files.get(&label).filter(|file| file.kind == kind).map_or(&[], |file| &file.data)
    }
}
