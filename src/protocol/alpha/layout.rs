//! How the sign's memory is divided into files. The layout depends only on the settings, since changing it erases the
//! sign.

use crate::input::{Fields, Invalid, Reason};

/// Names a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label(pub char);

/// The most that the priority file, or any STRING, holds.
pub const SHORT_FILE: usize = 125;
/// The STRING files that go with each TEXT file.
pub const STRINGS: [usize; 4] = [SHORT_FILE, 32, 32, 32];
pub const PICTURES: [Label; 2] = [Label('Y'), Label('Z')];
pub const PICTURE_HEIGHT: u32 = 7;
/// A STRING that nothing shows. Writing it fails on a sign that has lost the layout.
pub const CANARY: Label = Label('X');
/// Without `0` to `5` and `?`, which are reserved.
const STRING_LABELS: &[u8; 64] = b"abcdefghijklmnopqrstuvwxyzRSTUVW6789!\"#$%&'()*+,-./:;<=>@[\\]^_`{";
/// What a BetaBrite Classic keeps for itself. A 4120C keeps less for each file.
const POOL_OVERHEAD: usize = 9;
const FILE_OVERHEAD: usize = 13;
const TABLE_ENTRY: usize = 11;
const SMALLEST_TEXT: usize = 32;

#[derive(Clone, Copy)]
pub struct Layout {
    pub files: usize,
    pub text_size: usize,
    pub width: u32,
    /// The rows of the display. They have no part in the table, so changing them erases nothing.
    pub rows: usize,
}

impl Layout {
    pub fn new(settings: &Fields) -> Result<Self, Invalid> {
        let (memory, files): (usize, usize) = (settings.integer("memory")?, settings.integer("files")?);
        let width: u32 = settings.integer("width")?;
        let picture = FILE_OVERHEAD + (width.div_ceil(2) * PICTURE_HEIGHT) as usize;
        let strings: usize = STRINGS.iter().map(|size| FILE_OVERHEAD + size).sum();
        let spent = POOL_OVERHEAD + FILE_OVERHEAD + 1 + PICTURES.len() * picture + files * (FILE_OVERHEAD + strings);
        let needed = spent + files * SMALLEST_TEXT;
        if memory < needed {
            let cause =
                format!("files: {files} need {needed} bytes and `memory` is {memory}; use fewer, or raise that");
            return Err(Reason::OutOfRange.because(cause));
        }
        Ok(Self { files, text_size: (memory - spent) / files, width, rows: settings.integer("rows")? })
    }

    /// The labels of the TEXT files. `A` is not used: it exists even on a sign with no layout, so a write to it would
    /// not reveal that the layout is lost.
    pub fn texts(self) -> impl Iterator<Item = Label> {
        ('B'..).take(self.files).map(Label)
    }

    /// The data of `E$`.
    pub fn table(self) -> String {
        let texts = self.texts().map(|text| format!("{}AL{:04X}FFFF", text.0, self.text_size));
        let strings = self.texts().flat_map(|text| text.strings().zip(STRINGS)).chain([(CANARY, 1)]);
        let strings = strings.map(|(string, size)| format!("{}BL{size:04X}0000", string.0));
        let pictures = PICTURES.map(|picture| format!("{}DL{PICTURE_HEIGHT:02X}{:02X}2000", picture.0, self.width));
        texts.chain(strings).chain(pictures).collect()
    }

    /// The start of each entry of the table, as far as a sign reports it unchanged. A sign adds its spare memory to
    /// the first TEXT file, so that file's size is left out. So are the run times and the pictures' sizes, which are
    /// not known to come back as sent.
    pub fn reported_entries(self) -> Vec<Vec<u8>> {
        let reported = |(index, entry): (usize, &[u8])| {
            let has_exact_size = index > 0 && entry[1] != b'D';
            entry[..if has_exact_size { "BAL0100".len() } else { "BA".len() }].to_vec()
        };
        self.table().as_bytes().chunks(TABLE_ENTRY).enumerate().map(reported).collect()
    }
}

impl Label {
    /// The STRING files of this TEXT file.
    pub fn strings(self) -> impl Iterator<Item = Self> {
        let first = (self.0 as usize - 'B' as usize) * STRINGS.len();
        STRING_LABELS[first..first + STRINGS.len()].iter().map(|byte| Self(char::from(*byte)))
    }
}
