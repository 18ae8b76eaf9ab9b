//! Finds the rows in a SQLite file page by page, so that a damaged page costs only the rows that were on it.

use std::collections::HashSet;
use std::io::{Read, Seek};

use rusqlite::types::Value;

use super::pages::{Pages, u16_at, u32_at};

const FILE_HEADER: usize = 100;
/// Far more than any row of ours, whose longest value is an inventory.
const LONGEST_ROW: usize = 64 * 1024 * 1024;

pub struct Row {
    /// None in a table without row ids.
    pub id: Option<i64>,
    pub values: Vec<Value>,
}

/// A page of a b-tree.
struct TreePage {
    bytes: Vec<u8>,
    /// Its rows have ids. The other kind holds an index, or a table without row ids.
    has_row_ids: bool,
    is_leaf: bool,
    cell_offsets: Vec<usize>,
    rightmost_child: Option<u32>,
}

impl TreePage {
    fn parse(number: u32, bytes: Vec<u8>) -> Option<Self> {
        let start = if number == 1 { FILE_HEADER } else { 0 };
        let (has_row_ids, is_leaf) = match bytes.get(start)? {
            2 => (false, false),
            5 => (true, false),
            10 => (false, true),
            13 => (true, true),
            _ => return None,
        };
        let offsets_start = start + if is_leaf { 8 } else { 12 };
        let cells = 0..u16_at(&bytes, start + 3)?;
        let cell_offsets = cells.map(|cell| u16_at(&bytes, offsets_start + 2 * cell)).collect::<Option<_>>()?;
        let rightmost_child = u32_at(&bytes, start + 8).filter(|_| !is_leaf);
        Some(Self { bytes, has_row_ids, is_leaf, cell_offsets, rightmost_child })
    }

    fn children(&self) -> impl Iterator<Item = u32> {
        let cells = self.cell_offsets.iter().filter(|_| !self.is_leaf);
        cells.filter_map(|offset| u32_at(&self.bytes, *offset)).chain(self.rightmost_child)
    }
}

pub struct Scanner<File> {
    pages: Pages<File>,
    /// The pages that have been read as part of a tree, of a long row, or of the list of free pages.
    understood: HashSet<u32>,
}

impl<File: Read + Seek> Scanner<File> {
    pub fn new(pages: Pages<File>) -> Self {
        Self { pages, understood: HashSet::new() }
    }

    /// Passes on every row that can be read. Returns how many pages could not be, and how many there are.
    pub fn scan<Error>(mut self, mut take: impl FnMut(Row) -> Result<(), Error>) -> Result<(u32, u32), Error> {
        // A free page may still hold rows that were deleted, which must not come back.
        let in_use: Vec<u32> = match self.free_pages() {
            Some(free) => {
                self.understood.extend(&free);
                (1..=self.pages.count()).filter(|number| !free.contains(number)).collect()
            }
            None => self.pages_reached_from_the_schema(),
        };
        for number in in_use {
            for row in self.rows_on(number) {
                take(row)?;
            }
        }
        let count = self.pages.count();
        Ok(((1..=count).filter(|number| !self.understood.contains(number)).count() as u32, count))
    }

    /// None if the list of them is damaged.
    fn free_pages(&mut self) -> Option<HashSet<u32>> {
        let Some(header) = self.pages.read(1).filter(|page| page.starts_with(b"SQLite format 3\0")) else {
            // The header that points to the list is lost, so the list's pages are known by their shape.
            let lists = (2..=self.pages.count()).filter_map(|number| self.free_list_page(number));
            return Some(lists.filter(|(listed, _)| listed.len() > 1).flat_map(|(listed, _)| listed).collect());
        };
        let (mut next, mut free) = (u32_at(&header, 32)?, HashSet::new());
        while next != 0 && !free.contains(&next) {
            let (listed, after) = self.free_list_page(next)?;
            free.extend(listed);
            next = after;
        }
        (free.len() == u32_at(&header, 36)? as usize).then_some(free)
    }

    /// The free pages that this page lists, itself among them, and the number of the list's next page or 0.
    fn free_list_page(&mut self, number: u32) -> Option<(Vec<u32>, u32)> {
        let (page, count) = (self.pages.read(number)?, self.pages.count());
        let next = u32_at(&page, 0).filter(|next| *next <= count)?;
        let listed = (0..u32_at(&page, 4)? as usize).map(|index| u32_at(&page, 8 + 4 * index));
        let listed = listed.map(|listed| listed.filter(|listed| (2..=count).contains(listed)));
        Some((listed.chain([Some(number)]).collect::<Option<_>>()?, next))
    }

    fn pages_reached_from_the_schema(&mut self) -> Vec<u32> {
        let mut roots = Vec::new();
        for number in self.tree(vec![1]) {
            let rows = self.rows_on(number);
            roots.extend(rows.iter().filter_map(|row| match row.values.get(3) {
                Some(Value::Integer(root)) => u32::try_from(*root).ok(),
                _ => None,
            }));
        }
        self.tree(roots)
    }

    /// The pages of the trees with these roots.
    fn tree(&mut self, mut unvisited: Vec<u32>) -> Vec<u32> {
        let mut found = HashSet::new();
        while let Some(number) = unvisited.pop() {
            if let Some(page) = self.tree_page(number).filter(|_| found.insert(number)) {
                unvisited.extend(page.children());
            }
        }
        found.into_iter().collect()
    }

    fn tree_page(&mut self, number: u32) -> Option<TreePage> {
        TreePage::parse(number, self.pages.read(number)?)
    }

    fn rows_on(&mut self, number: u32) -> Vec<Row> {
        let Some(page) = self.tree_page(number) else { return Vec::new() };
        self.understood.insert(number);
        if page.has_row_ids && !page.is_leaf {
            return Vec::new();
        }
        page.cell_offsets.iter().filter_map(|offset| self.row_at(&page, *offset)).collect()
    }

    fn row_at(&mut self, page: &TreePage, offset: usize) -> Option<Row> {
        let mut cell = page.bytes.get(offset + if page.is_leaf { 0 } else { 4 }..)?;
        let length = usize::try_from(take_varint(&mut cell)?).ok().filter(|length| *length <= LONGEST_ROW)?;
        let id = if page.has_row_ids { Some(take_varint(&mut cell)?) } else { None };
        let on_this_page = local_length(length, self.pages.size(), page.has_row_ids);
        let mut record = cell.get(..on_this_page)?.to_vec();
        let mut next = u32_at(cell, on_this_page);
        while record.len() < length {
            let number = next?;
            let overflow = self.pages.read(number).filter(|page| page.iter().any(|byte| *byte != 0))?;
            // No page belongs to two rows, so this also ends a chain that loops.
            if !self.understood.insert(number) {
                return None;
            }
            record.extend(overflow[4..].iter().take(length - record.len()));
            next = u32_at(&overflow, 0);
        }
        Some(Row { id, values: parse_record(&record)? })
    }
}

/// How much of a record of this length is on its own page. The rest is on a chain of overflow pages.
fn local_length(length: usize, page_size: usize, has_row_ids: bool) -> usize {
    let most = if has_row_ids { page_size - 35 } else { (page_size - 12) * 64 / 255 - 23 };
    if length <= most {
        return length;
    }
    let least = (page_size - 12) * 32 / 255 - 23;
    Some(least + (length - least) % (page_size - 4)).filter(|filling| *filling <= most).unwrap_or(least)
}

fn take_varint(bytes: &mut &[u8]) -> Option<i64> {
    let mut value = 0;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        value = value << 7 | i64::from(byte & 0x7F);
        if byte < 0x80 {
            return Some(value);
        }
    }
    Some(value << 8 | i64::from(*bytes.split_off_first()?))
}

fn parse_record(record: &[u8]) -> Option<Vec<Value>> {
    let header_length = usize::try_from(take_varint(&mut &*record)?).ok()?;
    let (mut header, mut body) = record.split_at_checked(header_length)?;
    take_varint(&mut header)?;
    let mut values = Vec::new();
    while !header.is_empty() {
        let serial_type = usize::try_from(take_varint(&mut header)?).ok()?;
        values.push(match serial_type {
            0 => Value::Null,
            1..=6 => {
                let bytes = body.split_off(..[1, 2, 3, 4, 6, 8][serial_type - 1])?;
                let sign = i64::from(bytes[0].cast_signed() >> 7);
                Value::Integer(bytes.iter().fold(sign, |value, byte| value << 8 | i64::from(*byte)))
            }
            7 => Value::Real(f64::from_be_bytes(*body.split_off(..8)?.first_chunk()?)),
            8 | 9 => Value::Integer(i64::from(serial_type == 9)),
            10 | 11 => return None,
            even if even % 2 == 0 => Value::Blob(body.split_off(..(even - 12) / 2)?.to_vec()),
            odd => Value::Text(String::from_utf8(body.split_off(..(odd - 13) / 2)?.to_vec()).ok()?),
        });
    }
    body.is_empty().then_some(values)
}
