//! The display service's bytes: control frames between two 0xFF, direct text, and what comes back.

use std::time::Duration;

use super::render::{Screen, Size, TimeRange};
use crate::protocol::{Expect, Frame, ParsedReply};

const MARK: u8 = 0xFF;
pub const ESC: u8 = 0x1B;
pub const PAUSE_TIME: u8 = 0x04;
pub const OUT_OF_MEMORY: [u8; 4] = [MARK, 0x00, 0x00, MARK];
/// The manual has no escape for 0xFF, so neither byte of a time may be one.
pub const TIMES: TimeRange = TimeRange(Duration::from_millis(1)..=Duration::from_millis(0xFEFE));
const ERROR_WINDOW: Duration = Duration::from_millis(150);

#[derive(Clone, Copy)]
pub enum Pause {
    Off,
    Timed,
    UntilResumed,
}

fn control(id: u8, data: &[u8]) -> Frame {
    Frame::new([&[MARK, id], data, &[MARK]].concat(), Expect::Objection(ERROR_WINDOW))
}

pub fn add(screen: &Screen) -> Frame {
    // A line cannot be empty.
    let lines = [0, 1].map(|index| Some(screen.row(index)).filter(|row| !row.is_empty()).unwrap_or(b" "));
    control(0x01, &lines.map(|line| [&[line.len() as u8], line].concat()).concat())
}

pub fn remove_all() -> Frame {
    control(0x02, &[])
}

pub fn pause(pause: Pause) -> Frame {
    control(0x03, &[pause as u8])
}

/// `time` is within [`TIMES`].
pub fn time(id: u8, time: Duration) -> Frame {
    control(id, &(time.as_millis() as u16).to_be_bytes().map(|byte| byte.min(MARK - 1)))
}

pub fn direct(bytes: Vec<u8>) -> Frame {
    Frame::new(bytes, Expect::Nothing)
}

pub fn move_cursor(row: usize, column: usize) -> [u8; 4] {
    [ESC, b'Y', 32 + row as u8, 32 + column as u8]
}

/// Turns `held` into `wanted`; None is a display that may hold anything.
///
/// Each row is reached by placing the cursor, never by a carriage return or by running off the row
/// above, and no character follows the last cell. So nothing that is documented to scroll is sent.
pub fn redraw(size: Size, held: Option<&[u8]>, wanted: &[u8]) -> Frame {
    let blank = vec![b' '; wanted.len()];
    let (mut bytes, mut cursor) =
        if held.is_some() { (vec![], None) } else { (vec![ESC, b'H', ESC, b'J'], Some((0, 0))) };
    let rows = held.unwrap_or(&blank).chunks(size.columns).zip(wanted.chunks(size.columns));
    for (row, (old, new)) in rows.enumerate() {
        let text_end = new.trim_ascii_end().len();
        for column in (0..size.columns).filter(|column| old[*column] != new[*column]) {
            match cursor {
                // Passing over a few cells that are already right is shorter than the four bytes of a move.
                Some((at_row, at)) if at_row == row && column - at < 4 => bytes.extend(&new[at..column]),
                _ if (row, column) == (0, 0) => bytes.extend([ESC, b'H']),
                _ => bytes.extend(move_cursor(row, column)),
            }
            if column >= text_end && old.trim_ascii_end().len() > column + 1 {
                bytes.extend([ESC, b'K']);
                break;
            }
            bytes.push(new[column]);
            cursor = Some((row, column + 1));
        }
    }
    if bytes.is_empty() {
        bytes.extend([ESC, b'H']);
    }
    direct(bytes)
}

pub fn parse_reply(heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply> {
    match *heard {
        [.., MARK, 0x00, code, MARK] => {
            let cause = match (code, sent) {
                (0, _) => "the display is out of memory".to_owned(),
                (1, Some([MARK, id @ 0x05..=MARK, ..])) => {
                    format!("the display does not know the frame {id:#04x}; try another `rotation_time_id`")
                }
                (1, _) => "the display found a frame invalid or unknown".to_owned(),
                _ => format!("the display reported error {code:#04x}"),
            };
            Some(ParsedReply::Refused { length: 4, cause })
        }
        [] | [.., MARK] | [.., MARK, 0x00] | [.., MARK, 0x00, _] => None,
        [.., key @ 0x01..0x80] => Some(ParsedReply::Key(char::from(key))),
        [.., _] => Some(ParsedReply::Noise),
    }
}
