//! The pass between content and a protocol's renderer, which decides what goes in each row of the display.
//!
//! A protocol states its [`Geometry`], and gets back rows of styled text to write in its own codes.
//!
//! | Decision | Is made in |
//! |---|---|
//! | Where a line of text breaks | `wrap` |
//! | What `fit: shorten` abbreviates and cuts | `shorten` |
//! | How wide a table's columns are | `columns` |
//! | Which rows of a table go on each page | `table` |
//! | Which page is on display | `paging` |

mod columns;
mod geometry;
mod paging;
mod shorten;
mod table;
#[cfg(test)]
mod tests;
mod wrap;

use std::borrow::Cow;
use std::hash::{DefaultHasher, Hash, Hasher};

pub use geometry::{ExtraLines, Font, Geometry, Margin, ROWS_SETTING, Unit, WideLines};
pub use paging::{PageOnDisplay, PageTurner, Paged};
pub use wrap::wrap_words;

use super::Warnings;
use crate::content::{Content, Run};

/// What a renderer is given: a message, or one page of a table.
pub struct Arranged<'a> {
    /// The style, and the text as it was before it was wrapped.
    pub content: Cow<'a, Content>,
    /// At least one. There are more than the display has only with [`ExtraLines::TakeScreens`].
    pub rows: Vec<Vec<Run>>,
    /// For the characters that were replaced before the text was wrapped.
    pub warnings: Warnings,
    /// Its rows are a table's, so each is likely to change by itself.
    pub is_table: bool,
}

/// A message as one sign shows it.
pub struct Pages<'a> {
    /// At least one. Only a table has more.
    pub all: Vec<Arranged<'a>>,
    /// The words of all the pages. A table has a line for each row, and its header once.
    pub text: String,
    pub warnings: Warnings,
    /// Why some rows of a table are on no page, if so. It is among the warnings too.
    pub left_out: Option<String>,
}

impl Pages<'_> {
    /// Changes whenever what the pages show does.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for page in &self.all {
            page.content.hash(&mut hasher);
        }
        hasher.finish()
    }
}

/// `content` has been evaluated.
pub fn lay_out<'a>(content: &'a Content, geometry: &Geometry) -> Pages<'a> {
    let mut warnings = Warnings::default();
    let plain = match &content.table {
        Some(table) => {
            table::warn_of_alignment(table, geometry, &mut warnings);
            // The content's runs are the table's `empty`.
            if !table.cells.rows.is_empty() || (content.runs.is_empty() && table.cells.header.is_some()) {
                return table::lay_out(content, table, geometry, warnings);
            }
            Cow::Owned(content.with_runs(content.runs.clone()))
        }
        None if content.fit.is_some() && content.image.is_none() => {
            Cow::Owned(shorten::message(content, geometry, &mut warnings))
        }
        None => Cow::Borrowed(content),
    };
    Pages { text: plain.summary(), all: vec![arrange(plain, geometry)], warnings, left_out: None }
}

impl<'a> Arranged<'a> {
    /// For content that is neither a table nor to be shortened, such as a command's.
    pub fn plain(content: &'a Content, geometry: &Geometry) -> Self {
        arrange(Cow::Borrowed(content), geometry)
    }
}

fn arrange<'a>(content: Cow<'a, Content>, geometry: &Geometry) -> Arranged<'a> {
    let mut warnings = Warnings::default();
    let rows = wrap::rows(&content.runs, geometry, &mut warnings);
    Arranged { content, rows, warnings, is_table: false }
}
