//! A view as dots. No manual gives its sign's font, so the letters are a stand-in of the right height.

use std::convert::Infallible;

use embedded_graphics::mono_font::{MonoFont, MonoTextStyle, iso_8859_1, iso_8859_15};
use embedded_graphics::pixelcolor::BinaryColor;
use embedded_graphics::prelude::{DrawTarget, Drawable, OriginDimensions, Pixel, Point, Size};
use embedded_graphics::text::{Baseline, Text};
use serde::{Serialize, Serializer};

use super::{Cell, Geometry, Glyph, Slide, View};
use crate::content::{Align, Rgb};

/// A character of an LCD with the gap after it, in dots.
pub const LCD_CELL: (usize, usize) = (6, 9);
/// In a row, the nth of these stands for the nth ink.
const INKS: &[u8] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
const OFF: u8 = b'.';
const LCD_INK: Rgb = Rgb(22, 38, 16);
/// For the name that stands in for something whose look or value is unknown.
const PLACEHOLDER: Rgb = Rgb(150, 150, 150);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Panel {
    Led,
    Lcd,
}

#[derive(Debug, Serialize)]
pub struct Picture {
    pub panel: Panel,
    /// In dots.
    pub width: usize,
    pub height: usize,
    pub text: String,
    pub inks: Vec<Ink>,
    pub slides: Vec<Bitmap>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Ink {
    #[serde(serialize_with = "as_hex")]
    pub color: Rgb,
    pub blinks: bool,
}

#[derive(Debug, Serialize)]
pub struct Bitmap {
    /// It is as wide as its content, and passes through the panel. Otherwise it is the panel's size.
    pub scrolls: bool,
    /// A character a dot.
    pub rows: Vec<String>,
}

fn as_hex<S: Serializer>(Rgb(red, green, blue): &Rgb, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("#{red:02x}{green:02x}{blue:02x}"))
}

/// One character's dots: a bit a row, the top one lowest, for each column.
#[derive(Default)]
struct Stencil([u32; 10]);

impl OriginDimensions for Stencil {
    fn size(&self) -> Size {
        Size::new(self.0.len() as u32, u32::BITS)
    }
}

impl DrawTarget for Stencil {
    type Color = BinaryColor;
    type Error = Infallible;

    fn draw_iter<I: IntoIterator<Item = Pixel<BinaryColor>>>(&mut self, pixels: I) -> Result<(), Infallible> {
        for Pixel(point, color) in pixels {
            if let Some(column) = self.0.get_mut(point.x as usize).filter(|_| color.is_on()) {
                *column |= 1_u32.checked_shl(point.y as u32).unwrap_or(0);
            }
        }
        Ok(())
    }
}

struct Face {
    /// In Latin-1, and in Latin-9, which has the euro sign.
    fonts: [&'static MonoFont<'static>; 2],
    /// The rows of the font's cell that are used: the first, and how many.
    top: u32,
    height: u32,
}

/// Its capitals are the 5 by 7 dots of most signs.
const USUAL: Face = Face { fonts: [&iso_8859_1::FONT_6X10, &iso_8859_15::FONT_6X10], top: 1, height: 7 };
const LCD: Face = Face { height: 8, ..USUAL };
const NARROW: Face = Face { fonts: [&iso_8859_1::FONT_5X7, &iso_8859_15::FONT_5X7], top: 0, height: 7 };
const TALL: Face = Face { fonts: [&iso_8859_1::FONT_6X13, &iso_8859_15::FONT_6X13], top: 0, height: 13 };

impl Face {
    fn columns(&self, character: char) -> Vec<u32> {
        let font = self.fonts[usize::from(character > '\u{FF}')];
        // The larger fonts draw a dot as a small cross, which in LEDs makes 1.20 read as 1+20.
        let drop = font.baseline - self.top - NARROW.fonts[0].baseline;
        if matches!(character, '.' | ':') && drop > 0 {
            return NARROW.columns(character).iter().map(|column| column << drop).collect();
        }
        let character = match character {
            ..='\u{FF}' | '€' | 'Š' | 'š' | 'Ž' | 'ž' | 'Œ' | 'œ' | 'Ÿ' => character,
            _ => deunicode::deunicode_char(character).and_then(|ascii| ascii.chars().next()).unwrap_or('?'),
        };
        let (mut stencil, style) = (Stencil::default(), MonoTextStyle::new(font, BinaryColor::On));
        let Ok(_) = Text::with_baseline(character.encode_utf8(&mut [0; 4]), Point::zero(), style, Baseline::Top)
            .draw(&mut stencil);
        self.fit(stencil.0[..font.character_size.width as usize].to_vec())
    }

    /// As on a real sign, a letter with a tail or an accent is moved, and if need be shortened, to fit the rows.
    fn fit(&self, mut columns: Vec<u32>) -> Vec<u32> {
        loop {
            let used = columns.iter().fold(0, |used, column| used | column);
            let (first, end) = (used.trailing_zeros(), u32::BITS - used.leading_zeros());
            if end.saturating_sub(first) <= self.height {
                let shift = self.top.max(end.saturating_sub(self.height)).min(first);
                return columns.iter().map(|column| column >> shift).collect();
            }
            let repeats = |row: &u32| columns.iter().all(|column| (column >> row ^ column >> (row + 1)) & 1 == 0);
            let above = (1 << (first..end).find(repeats).unwrap_or(first.midpoint(end))) - 1;
            for column in &mut columns {
                *column = *column & above | *column >> 1 & !above;
            }
        }
    }
}

/// Dots from top to bottom.
type Column = Vec<u8>;

impl Picture {
    pub fn of(view: &View) -> Self {
        let (panel, width, height) = match view.geometry {
            Geometry::Led { width, height } => (Panel::Led, width.into(), height.into()),
            Geometry::Lcd { columns, rows } => {
                (Panel::Lcd, usize::from(columns) * LCD_CELL.0 - 1, usize::from(rows) * LCD_CELL.1 - 1)
            }
        };
        let mut picture = Self { panel, width, height, text: view.text(), inks: Vec::new(), slides: Vec::new() };
        for slide in &view.slides {
            let columns = if panel == Panel::Led { picture.led(slide) } else { picture.lcd(slide) };
            let rows = (0..height).map(|y| columns.iter().map(|column| char::from(column[y])).collect()).collect();
            picture.slides.push(Bitmap { scrolls: slide.scrolls && panel == Panel::Led, rows });
        }
        picture
    }

    /// None for a dot that is off.
    pub fn ink_of(&self, dot: u8) -> Option<Ink> {
        self.inks.get(INKS.iter().position(|symbol| *symbol == dot)?).copied()
    }

    /// No sign has as many colours as there are symbols.
    fn symbol(&mut self, color: Rgb, blinks: bool) -> u8 {
        let ink = Ink { color, blinks };
        if !self.inks.contains(&ink) && self.inks.len() < INKS.len() {
            self.inks.push(ink);
        }
        INKS[self.inks.iter().position(|known| *known == ink).unwrap_or(0)]
    }

    fn letter(&mut self, glyph: Glyph, face: &Face, height: usize) -> Vec<Column> {
        let mut columns = face.columns(glyph.character);
        if glyph.italic {
            let upper = (1 << (face.height / 2)) - 1;
            columns = widen(&columns, |own, left| own & !upper | left & upper);
        }
        if glyph.bold {
            columns = widen(&columns, |own, left| own | left);
        }
        let symbol = self.symbol(glyph.color, glyph.blink);
        let margin = height.saturating_sub(face.height as usize).div_ceil(2);
        let column = |bits: &u32| {
            let dots = (0..face.height).map(|row| if bits >> row & 1 == 1 { symbol } else { OFF });
            std::iter::repeat_n(OFF, margin).chain(dots).collect()
        };
        columns.iter().map(column).collect()
    }

    fn strip(&mut self, cells: &[Cell], face: &Face, height: usize) -> Vec<Column> {
        let mut columns: Vec<Column> = Vec::new();
        for cell in cells {
            match cell {
                Cell::Glyph(glyph) => columns.extend(self.letter(*glyph, face, height)),
                Cell::Unknown(name) => {
                    for character in format!("[{name}]").chars() {
                        columns.extend(self.letter(
                            Glyph { color: PLACEHOLDER, ..Glyph::plain(character) },
                            face,
                            height,
                        ));
                    }
                }
                Cell::Dots { width, dots } => {
                    let mut dot = |color: &Rgb| if *color == Rgb::default() { OFF } else { self.symbol(*color, false) };
                    let width = usize::from(*width);
                    columns.extend((0..width).map(|x| dots.iter().skip(x).step_by(width).map(&mut dot).collect()));
                }
            }
        }
        for column in &mut columns {
            column.resize(height, OFF);
        }
        columns
    }

    /// The slide's rows, one above the other.
    fn led(&mut self, slide: &Slide) -> Vec<Column> {
        let height = self.height / slide.rows.len().max(1);
        let rows: Vec<Vec<Column>> = slide.rows.iter().map(|cells| self.led_row(cells, slide, height)).collect();
        let width = rows.iter().map(Vec::len).max().unwrap_or(self.width);
        let mut columns = vec![vec![OFF; self.height]; width];
        for (index, row) in rows.iter().enumerate() {
            for (column, dots) in columns.iter_mut().zip(row) {
                column[index * height..][..height].copy_from_slice(dots);
            }
        }
        columns
    }

    /// The real font may be narrower than the stand-in, so standing text is cut off only if no face fits.
    fn led_row(&mut self, cells: &[Cell], slide: &Slide, height: usize) -> Vec<Column> {
        let mut columns = Vec::new();
        for face in [TALL, USUAL, NARROW] {
            if face.height as usize > height {
                continue;
            }
            columns = self.strip(cells, &face, height);
            if slide.scrolls {
                return columns;
            }
            self.close_gaps(&mut columns);
            if columns.len() <= self.width {
                break;
            }
        }
        let (room, excess) = (self.width.saturating_sub(columns.len()), columns.len().saturating_sub(self.width));
        let (before, cut) = match slide.align {
            Align::Left => (0, 0),
            Align::Center => (room.div_ceil(2), excess / 2),
            Align::Right => (room, excess),
        };
        let padding = || std::iter::repeat(vec![OFF; height]);
        padding().take(before).chain(columns.into_iter().skip(cut)).chain(padding()).take(self.width).collect()
    }

    /// While it is too wide, the widest gaps lose a column each, down to a width that still parts words.
    fn close_gaps(&self, columns: &mut Vec<Column>) {
        let is_blank = |column: &Column| column.iter().all(|dot| *dot == OFF);
        while columns.len() > self.width && columns.last().is_some_and(is_blank) {
            columns.pop();
        }
        for widest in (3..8).rev() {
            let (mut excess, mut gap) = (columns.len().saturating_sub(self.width), 0);
            columns.retain(|column| {
                gap = if is_blank(column) { gap + 1 } else { 0 };
                let spare = excess > 0 && gap > widest;
                excess -= usize::from(spare);
                !spare
            });
        }
    }

    fn lcd(&mut self, slide: &Slide) -> Vec<Column> {
        let mut columns = vec![vec![OFF; self.height]; self.width];
        for (row, cells) in slide.rows.iter().enumerate() {
            for (cell, place) in cells.iter().zip(columns.chunks_mut(LCD_CELL.0)) {
                let Cell::Glyph(glyph) = cell else { continue };
                let symbol = self.symbol(LCD_INK, glyph.blink);
                for (bits, column) in LCD.columns(glyph.character).into_iter().zip(place) {
                    let dots = column.iter_mut().skip(row * LCD_CELL.1).take(LCD.height as usize);
                    for (_, dot) in dots.enumerate().filter(|(y, _)| bits >> y & 1 == 1) {
                        *dot = symbol;
                    }
                }
            }
        }
        columns
    }
}

/// One column more, each made from itself and its left neighbour.
fn widen(columns: &[u32], blend: impl Fn(u32, u32) -> u32) -> Vec<u32> {
    columns.iter().chain([&0]).zip([&0].into_iter().chain(columns)).map(|(own, left)| blend(*own, *left)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picture(geometry: Geometry, rows: &[&str], scrolls: bool, align: Align) -> Picture {
        let rows = rows.iter().map(|row| row.chars().map(|c| Cell::Glyph(Glyph::plain(c))).collect()).collect();
        Picture::of(&View { geometry, slides: vec![Slide { rows, scrolls, align }] })
    }

    const STRIP: Geometry = Geometry::Led { width: 12, height: 7 };

    #[test]
    fn standing_text_is_aligned_in_the_panel() {
        let foot = |align| picture(STRIP, &["L"], false, align).slides[0].rows[6].clone();
        assert_eq!(
            [Align::Left, Align::Center, Align::Right].map(foot),
            ["aaaaa.......", "...aaaaa....", "......aaaaa."]
        );
    }

    #[test]
    fn scrolling_text_is_kept_whole_and_standing_text_ends_at_the_edge() {
        let width = |scrolls| picture(STRIP, &["LLLLLL"], scrolls, Align::Left).slides[0].rows[0].len();
        assert_eq!((width(true), width(false)), (36, 12));
    }

    #[test]
    fn standing_text_is_narrowed_before_it_is_cut_off() {
        let narrowed = picture(Geometry::Led { width: 14, height: 7 }, &["LLL"], false, Align::Left);
        assert_eq!(narrowed.slides[0].rows[5], "aaaa.aaaa.aaaa");
    }

    #[test]
    fn no_tail_or_accent_falls_outside_the_rows() {
        for letter in (' '..='~').chain('¡'..='ÿ') {
            assert!(USUAL.columns(letter).iter().all(|column| column >> USUAL.height == 0), "{letter}");
        }
    }

    #[test]
    fn a_full_stop_is_a_square_on_the_baseline() {
        let rows = picture(STRIP, &["."], true, Align::Left).slides.remove(0).rows;
        assert_eq!(rows[4..], [".....", ".aa..", ".aa.."]);
    }

    #[test]
    fn an_lcd_puts_each_character_in_its_cell() {
        let lcd = picture(Geometry::Lcd { columns: 2, rows: 2 }, &["L", " L", "beyond"], false, Align::Left);
        let rows = &lcd.slides[0].rows;
        assert_eq!((lcd.width, lcd.height, &*rows[6], &*rows[15]), (11, 17, "aaaaa......", "......aaaaa"));
    }

    #[test]
    fn letters_beyond_ascii_have_shapes_of_their_own() {
        let shape = |text| picture(STRIP, &[text], true, Align::Left).slides.remove(0).rows;
        assert!(["é", "€", "ƒ"].into_iter().all(|letter| shape(letter) != shape("?") && shape(letter) != shape("e")));
    }
}
