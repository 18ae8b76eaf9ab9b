//! The pages of a SQLite file, as of the last commit in its write-ahead log. The layouts are those of SQLite's
//! "Database File Format". Nothing in either file is trusted.

use std::collections::HashMap;
use std::io::{Read, Seek, SeekFrom};

const LOG_HEADER: usize = 32;
const FRAME_HEADER: usize = 24;
/// The lowest bit says in which byte order the checksums were computed.
const LOG_MAGIC: u32 = 0x377F_0682;

pub fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}

pub fn u16_at(bytes: &[u8], offset: usize) -> Option<usize> {
    Some(u16::from_be_bytes(*bytes.get(offset..)?.first_chunk()?).into())
}

pub struct Pages<File> {
    file: File,
    size: usize,
    count: u32,
    /// The pages that the log has replaced.
    logged: HashMap<u32, Vec<u8>>,
}

impl<File: Read + Seek> Pages<File> {
    pub fn new(mut file: File, log: &[u8]) -> std::io::Result<Self> {
        let mut start = Vec::new();
        file.by_ref().take(4096).read_to_end(&mut start)?;
        let size = page_size(&start, log);
        let count = (file.seek(SeekFrom::End(0))? / size as u64).try_into().unwrap_or(u32::MAX);
        let mut pages = Self { file, size, count, logged: HashMap::new() };
        pages.apply_log(log);
        Ok(pages)
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn count(&self) -> u32 {
        self.count
    }

    /// Pages are numbered from 1. None if there is no such page, or if it cannot be read.
    pub fn read(&mut self, number: u32) -> Option<Vec<u8>> {
        if let Some(page) = self.logged.get(&number) {
            return Some(page.clone());
        }
        let mut page = vec![0; self.size];
        self.file.seek(SeekFrom::Start(u64::from(number.checked_sub(1)?) * self.size as u64)).ok()?;
        self.file.read_exact(&mut page).ok().map(|()| page)
    }

    /// Takes the frames up to the last commit before the first frame that is stale or damaged.
    fn apply_log(&mut self, log: &[u8]) -> Option<()> {
        let (header, frames) = log.split_at_checked(LOG_HEADER)?;
        let big_endian = u32_at(header, 0).filter(|magic| magic & !1 == LOG_MAGIC)? & 1 == 1;
        let mut sum = checksum([0, 0], &header[..24], big_endian);
        let (mut uncommitted, pages_in_file) = (Vec::new(), self.count);
        for frame in frames.chunks_exact(FRAME_HEADER + self.size) {
            let (frame_header, page) = frame.split_at(FRAME_HEADER);
            sum = checksum(checksum(sum, &frame_header[..8], big_endian), page, big_endian);
            let salts_match = frame_header[8..16] == header[16..24];
            if !salts_match || sum != [u32_at(frame_header, 16)?, u32_at(frame_header, 20)?] {
                break;
            }
            uncommitted.push((u32_at(frame_header, 0)?, page.to_vec()));
            // A commit's last frame states the size of the file.
            if let count @ 1.. = u32_at(frame_header, 4)? {
                self.logged.extend(uncommitted.drain(..));
                self.count = count.min(pages_in_file.saturating_add(self.logged.len() as u32));
            }
        }
        Some(())
    }
}

fn checksum([mut first, mut second]: [u32; 2], bytes: &[u8], big_endian: bool) -> [u32; 2] {
    let word = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    for [left, right] in bytes.as_chunks().0.as_chunks().0 {
        first = first.wrapping_add(word(*left)).wrapping_add(second);
        second = second.wrapping_add(word(*right)).wrapping_add(first);
    }
    [first, second]
}

/// From the file's header or the log's. Without either, it is 2 KiB if a b-tree page starts there, and otherwise
/// 4 KiB, which are the sizes that stores have had.
fn page_size(file_start: &[u8], log: &[u8]) -> usize {
    let from_file = u16_at(file_start, 16).filter(|_| file_start.starts_with(b"SQLite format 3\0"));
    let from_log = u32_at(log, 8).map(|size| size as usize);
    let stated = [from_file, from_log]
        .into_iter()
        .flatten()
        .find(|size| size.is_power_of_two() && (512..=32_768).contains(size));
    stated.unwrap_or(if matches!(file_start.get(2048), Some(2 | 5 | 10 | 13)) { 2048 } else { 4096 })
}
