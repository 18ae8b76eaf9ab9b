//! What the bodies of the panel's three modes look like, by the manual's annexes.

use crate::content::{Align, Rgb};
use crate::simulator::{Cell, Glyph, Slide};

/// Annex I, from 0x80, sixteen to a row. A space is a code that it does not list.
const UPPER: [&str; 4] = ["ÇüéâäàåçêëèïîìÄÅ", "ÉæÆôöòûùÿÖÜø£Ø×ƒ", "áíóúñÑªº ®ÓÔÒõÕÊ", "ËÈ ãÃÁÂÀ©ÍÎÏÌÚÛÙ"];

/// Annex III, as the low digits that each high digit has.
const DRAWINGS: [&str; 16] = [
    "0247ACDEF",
    "2345689BDE",
    "0246789BDF",
    "2468ACF",
    "24689ACE",
    "02468ACE",
    "023579CE",
    "1368ACF",
    "1358BDF",
    "1358BDEF",
    "1368BE",
    "0257AD",
    "0369CE",
    "13469BE",
    "013579CDE",
    "0257AD",
];

fn is_drawing(code: u8) -> bool {
    DRAWINGS[usize::from(code >> 4)].chars().any(|digit| digit.to_digit(16) == Some(u32::from(code & 0xF)))
}

/// Annex V. Only a real panel has their values: the protocol cannot set its clock.
fn function(code: u8) -> Option<&'static str> {
    Some(match code {
        0x08 => "time",
        0x09 => "weekday_and_date",
        0x0A => "date",
        0x0B => "temperature",
        0x0C => "outside_temperature",
        0x0D => "time_and_date",
        0x0E => "time_and_temperature",
        0x0F => "time_and_outside_temperature",
        0x12 => "large_time",
        0x13 => "large_temperature",
        0x14 => "large_outside_temperature",
        0x19 => "greeting",
        0x1A => "days_until",
        0x1B => "days_since",
        _ => return None,
    })
}

/// The fonts' shapes are lost; all but the thinnest are drawn bold.
fn glyph(code: u8, font: u8, faults: &mut Vec<String>) -> Option<Cell> {
    let character = match code {
        0x20..=0x7D => Some(char::from(code)),
        0x7E => Some('\u{200A}'),
        0x80..=0xBF => UPPER[usize::from(code >> 4) - 8].chars().nth(usize::from(code & 0xF)).filter(|c| *c != ' '),
        _ => None,
    };
    faults.extend(character.is_none().then(|| format!("{code:#04x} is not a character")));
    character.map(|character| Cell::Glyph(Glyph { bold: font > 0, ..Glyph::plain(character) }))
}

pub fn fixed(text: &[u8], style: u8, inline_fonts: bool, faults: &mut Vec<String>) -> Slide {
    faults.extend((style > 0x0B).then(|| format!("{style:#04x} is not a font and alignment")));
    let align = [Align::Right, Align::Left, Align::Center][usize::from(style / 4).min(2)];
    // The padding lies beyond the edge that the text is not aligned to.
    let is_padding = |byte: &&u8| **byte == b' ';
    let text = match align {
        Align::Right => &text[text.iter().take_while(is_padding).count()..],
        _ => &text[..text.len() - text.iter().rev().take_while(is_padding).count()],
    };
    let mut font = style % 4;
    let mut row = Vec::new();
    for &byte in text.iter().rev() {
        if byte <= 3 && inline_fonts && align != Align::Left {
            font = byte;
        } else {
            row.extend(glyph(byte, font, faults));
        }
    }
    row.reverse();
    Slide { rows: vec![row], scrolls: false, align }
}

pub fn picture(columns: &[u8]) -> Slide {
    let dot = |row: u8, column: u8| if column & (0x80 >> (row / 2)) == 0 { Rgb::default() } else { Glyph::RED };
    let dots = (0..16).flat_map(|row| columns.iter().map(move |column| dot(row, *column))).collect();
    Slide { rows: vec![vec![Cell::Dots { width: columns.len() as u16, dots }]], scrolls: false, align: Align::Left }
}

/// A slide for each line, and whether the last sequence is whole.
pub fn page(data: &[u8], columns: usize, faults: &mut Vec<String>) -> (Vec<Slide>, bool) {
    let mut lines: Vec<(u8, Vec<Cell>)> = Vec::new();
    let (mut rest, mut font) = (data, 0);
    let whole = loop {
        let (cell, length) = match *rest {
            [] => break true,
            [0xFF] | [0xFF, _] | [0x1F] => break false,
            [0xFF, entry, exit, ..] => {
                let unknown = [entry, exit].into_iter().filter(|effect| !(0xC0..=0xFC).contains(effect));
                faults.extend(unknown.map(|effect| format!("{effect:#04x} is not an effect")));
                lines.push((entry, Vec::new()));
                font = 0;
                (None, 3)
            }
            [0x1F, code, ..] => {
                faults.extend((!is_drawing(code)).then(|| format!("{code:#04x} is not a drawing")));
                (Some(Cell::Unknown(format!("icon:{code:#04x}"))), 2)
            }
            [code @ 0..=3, ..] => {
                font = code;
                (None, 1)
            }
            [code, ..] => {
                (function(code).map(|name| Cell::Unknown(name.into())).or_else(|| glyph(code, font, faults)), 1)
            }
        };
        match lines.last_mut() {
            Some((_, row)) => row.extend(cell),
            // Text before any 0xFF scrolls.
            None => lines.push((0xC0, Vec::from_iter(cell))),
        }
        rest = &rest[length..];
    };
    // Inferred: whatever its effect, a line too long for the panel runs through it.
    let slide = |(entry, row): (u8, Vec<Cell>)| Slide {
        scrolls: entry <= 0xC1 || row.len() > columns / 6,
        rows: vec![row],
        align: Align::Center,
    };
    (lines.into_iter().map(slide).collect(), whole)
}
