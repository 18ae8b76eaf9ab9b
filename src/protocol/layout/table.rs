//! Divides a table's rows among pages, each of which fits the display.

use std::borrow::Cow;

use super::columns::Typesetter;
use super::shorten::UNKNOWN_WIDTH;
use super::wrap::wrap_line;
use super::{Arranged, ExtraLines, Geometry, Margin, Pages, WideLines};
use crate::content::{Align, Cell, Content, Header, Piece, Run, Table};
use crate::protocol::Warnings;

const MOST_PAGES: usize = 32;

/// One row of the display.
type Line = Vec<Run>;

/// These do not depend on the rows, so `check` gives them too.
pub(super) fn warn_of_alignment(table: &Table, geometry: &Geometry, warnings: &mut Warnings) {
    if geometry.is_approximate && table.columns().count() > 1 {
        warnings.add("the widths of this sign's characters are not known, so the columns' alignment is approximate");
    }
    if geometry.width.is_none() && table.columns().any(|column| column.shortens && column.width.is_none()) {
        warnings.add(UNKNOWN_WIDTH);
    }
}

pub(super) fn lay_out(content: &Content, table: &Table, geometry: &Geometry, mut warnings: Warnings) -> Pages<'static> {
    let height = geometry.rows.unwrap_or(usize::MAX);
    let most_pages = if geometry.page_time.is_some() { MOST_PAGES } else { 1 };
    // A row that cannot show must not widen a column.
    let rows_in_header = usize::from(table.cells.header.is_some() && height > 1);
    let most_rows = (height - rows_in_header).saturating_mul(most_pages);
    let (mut header, rows) = lines_of(content, table, most_rows, geometry, &mut warnings);

    let mut pages: Vec<Vec<Line>> = Vec::new();
    // A header that leaves no room for a row takes a turn of its own, if there are turns.
    let header_turn = if header.len() >= height { std::mem::take(&mut header) } else { Vec::new() };
    let header_turn = Some(header_turn).filter(|lines| !lines.is_empty() && (most_pages > 1 || rows.is_empty()));
    let room = height - header.len();
    for lines in header_turn.into_iter().chain(rows) {
        let last_with_room = pages.last_mut().filter(|page| page.len() + lines.len() <= room);
        match last_with_room {
            Some(page) => page.extend(lines),
            None => pages.extend(lines.chunks(room).map(<[Line]>::to_vec)),
        }
    }
    let left_out = (pages.len() > most_pages || table.cells.rows.len() > most_rows).then(|| match geometry.page_time {
        Some(_) => format!("only the table's first {MOST_PAGES} pages are shown; give it a `limit`"),
        None => "only the table's first page is shown, since turning pages would wear this sign's memory".to_owned(),
    });
    warnings.extend(left_out.clone());
    pages.truncate(most_pages);
    if pages.is_empty() {
        pages.push(Vec::new());
    }
    let words = |line: &Line| line.iter().filter_map(|run| run.piece.text()).collect::<String>().trim_end().to_owned();
    let text: Vec<String> = header.iter().chain(pages.iter().flatten()).map(words).collect();
    let all = pages.into_iter().map(|lines| page(content, table, [header.clone(), lines].concat(), geometry));
    Pages { all: all.collect(), text: text.join("\n"), warnings, left_out }
}

/// The lines of the header, and those of each row. A row has several if it is too wide and cannot scroll.
fn lines_of(
    content: &Content,
    table: &Table,
    most_rows: usize,
    geometry: &Geometry,
    warnings: &mut Warnings,
) -> (Vec<Line>, Vec<Vec<Line>>) {
    let typesetter = Typesetter {
        geometry,
        columns: table.columns().collect(),
        pen: &table.pen,
        abbreviations: &content.abbreviations,
        align: content.align,
    };
    let headings = match &table.cells.header {
        Some(Header::Columns(cells)) => Some(&cells[..]),
        Some(Header::Title(_)) | None => None,
    };
    let rows: Vec<&[Cell]> =
        headings.into_iter().chain(table.cells.rows.iter().take(most_rows).map(Vec::as_slice)).collect();
    let (lines, are_aligned) = typesetter.set(&rows);
    if !are_aligned {
        warnings.add("the table is wider than this sign, so its columns are not in line");
    }
    let wraps = match geometry.wide_lines {
        WideLines::Wrap => geometry.extra_lines == ExtraLines::TakeScreens,
        WideLines::Scroll => false,
        WideLines::ScrollWithWear => true,
    };
    let wrap = |line: Line| if are_aligned || !wraps { vec![line] } else { wrap_line(&line, geometry, warnings) };
    let mut rows: Vec<Vec<Line>> = lines.into_iter().map(wrap).collect();
    let header = match &table.cells.header {
        Some(Header::Columns(_)) => rows.remove(0),
        Some(Header::Title(text)) => vec![typesetter.title(text)],
        None => Vec::new(),
    };
    (header, rows)
}

fn page(content: &Content, table: &Table, rows: Vec<Line>, geometry: &Geometry) -> Arranged<'static> {
    let asks_for_left = geometry.margin == Margin::LeftOnRequest && rows.iter().all(|row| geometry.fits(row));
    let runs = rows.join(&Run { pen: table.pen.clone(), piece: Piece::Break });
    // The table's own `align` is in its padding already.
    let content = Content { align: asks_for_left.then_some(Align::Left), ..content.with_runs(runs) };
    Arranged { content: Cow::Owned(content), rows, warnings: Warnings::default(), is_table: true }
}
