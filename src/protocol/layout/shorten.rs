//! `fit: shorten`, which abbreviates words as far as that is needed, and then cuts.

use std::cmp::Reverse;

use super::wrap::{with_text, wrap_line};
use super::{Geometry, WideLines};
use crate::content::{Abbreviation, Abbreviations, Content, Pen, Piece, Run};
use crate::protocol::Warnings;

/// Twice what the largest display holds. Text beyond it is dropped unread, which bounds the work.
const MOST_CHARACTERS: usize = 8192;

pub(super) const UNKNOWN_WIDTH: &str = "this sign's width is not known, so `fit: shorten` changes nothing";

/// Shortens a message until it fits the display, keeping at least a row for each of its lines.
pub(super) fn message(content: &Content, geometry: &Geometry, warnings: &mut Warnings) -> Content {
    if geometry.width.is_none() {
        warnings.add(UNKNOWN_WIDTH);
        return content.with_runs(content.runs.clone());
    }
    let wrap = |line: &[Run]| wrap_line(line, geometry, &mut Warnings::default());
    let runs = first_characters(&content.runs, MOST_CHARACTERS);
    let lines = geometry.lines(&runs);
    let rows = geometry.rows.filter(|_| geometry.wide_lines == WideLines::Wrap).unwrap_or(0);
    let needed: Vec<usize> = lines.iter().map(|line| if rows > 1 { wrap(line).len() } else { 1 }).collect();
    let mut shortened = Vec::new();
    for (index, (line, rows)) in lines.iter().zip(share_rows(&needed, rows)).enumerate() {
        let fits_when_wrapped =
            |wrapped: Vec<Vec<Run>>| wrapped.len() <= rows && wrapped.iter().all(|row| geometry.fits(row));
        let fits = |line: &[Run]| geometry.fits(line) || (rows > 1 && fits_when_wrapped(wrap(line)));
        if index > 0 {
            shortened.push(Run { pen: Pen::default(), piece: Piece::Break });
        }
        shortened.extend(shorten(line, &content.abbreviations, geometry, fits));
    }
    content.with_runs(shortened)
}

/// Gives each line one row, and the rest in turn to the lines that need more.
fn share_rows(needed: &[usize], rows: usize) -> Vec<usize> {
    let mut given = vec![1; needed.len()];
    for _ in needed.len()..rows {
        let wanting = (0..needed.len()).filter(|line| given[*line] < needed[*line]);
        if let Some(line) = wanting.min_by_key(|line| given[*line]) {
            given[line] += 1;
        }
    }
    given
}

pub(super) fn shorten(
    line: &[Run],
    abbreviations: &Abbreviations,
    geometry: &Geometry,
    fits: impl Fn(&[Run]) -> bool,
) -> Vec<Run> {
    if fits(line) {
        return line.to_vec();
    }
    let found = useful_abbreviations(line, abbreviations, geometry);
    let too_few = count_while(found.len(), |count| !fits(&abbreviated(line, &found[..count])));
    let line = abbreviated(line, &found[..found.len().min(too_few + 1)]);
    if too_few < found.len() {
        return line;
    }
    let length = line.iter().map(length_of).sum();
    let kept = count_while(length, |count| fits(&without_final_spaces(first_characters(&line, count))));
    without_final_spaces(first_characters(&line, kept))
}

pub(super) fn abbreviate_all(line: &[Run], abbreviations: &Abbreviations, geometry: &Geometry) -> Vec<Run> {
    abbreviated(line, &useful_abbreviations(line, abbreviations, geometry))
}

/// The largest count from 1 to `most` for which `holds` is true, or 0. It is false for every count after that.
fn count_while(most: usize, holds: impl Fn(usize) -> bool) -> usize {
    Vec::from_iter(1..=most).partition_point(|count| holds(*count))
}

/// The abbreviations that make the line narrower, each with the index of its run. The longest word comes first.
fn useful_abbreviations(
    line: &[Run],
    abbreviations: &Abbreviations,
    geometry: &Geometry,
) -> Vec<(usize, Abbreviation)> {
    let mut useful = Vec::new();
    for (index, Run { pen, piece }) in line.iter().enumerate() {
        let text = piece.text().unwrap_or_default();
        for found in abbreviations.find_in(text) {
            if geometry.text_width(&found.short, pen) < geometry.text_width(&text[found.bytes.clone()], pen) {
                useful.push((index, found));
            }
        }
    }
    useful.sort_by_key(|(run, found)| (Reverse(found.word_length), *run, found.bytes.start));
    useful
}

fn abbreviated(line: &[Run], abbreviations: &[(usize, Abbreviation)]) -> Vec<Run> {
    let mut line = line.to_vec();
    // From the end, so that no replacement moves the words that are still to be replaced.
    let mut in_order: Vec<_> = abbreviations.iter().collect();
    in_order.sort_by_key(|(_, found)| Reverse(found.bytes.start));
    for (run, found) in in_order {
        if let Piece::Text(text) | Piece::Variable(_, text) = &mut line[*run].piece {
            text.replace_range(found.bytes.clone(), &found.short);
        }
    }
    line
}

/// A run that is not text counts as one character.
fn length_of(run: &Run) -> usize {
    run.piece.text().map_or(1, |text| text.chars().count())
}

fn first_characters(line: &[Run], mut count: usize) -> Vec<Run> {
    let mut kept = Vec::new();
    for run in line {
        if count == 0 {
            break;
        }
        kept.push(with_text(run, |text| text.chars().take(count).collect()));
        count = count.saturating_sub(length_of(run));
    }
    kept
}

fn without_final_spaces(mut line: Vec<Run>) -> Vec<Run> {
    while line.pop_if(|run| run.piece.text().is_some_and(|text| text.trim_end().is_empty())).is_some() {}
    if let Some(last) = line.last_mut() {
        *last = with_text(last, |text| text.trim_end().to_owned());
    }
    line
}
