//! The INTER-NCOMM-19F's services, each simulated on its own: the display, its legacy mode, and discovery.

mod display;
mod legacy;
mod module;
mod terminal;

pub use display::simulate;
pub use legacy::simulate as simulate_legacy;
pub use module::Module;

use super::{Cell, Glyph, Slide};
use crate::content::Align;

fn is_printable(byte: &u8) -> bool {
    (b' '..=b'~').contains(byte)
}

fn slide<'a>(rows: impl IntoIterator<Item = &'a [u8]>) -> Slide {
    let cell = |byte: &u8| Cell::Glyph(Glyph::plain(if is_printable(byte) { char::from(*byte) } else { '?' }));
    let rows = rows.into_iter().map(|row| row.iter().map(cell).collect()).collect();
    Slide { rows, scrolls: false, align: Align::Left }
}
