//! A picture as a still image, for where nothing can move: each slide is a panel, one below the
//! other, and text that scrolls runs on over as many panels as it needs.

use image::codecs::png::{CompressionType, FilterType, PngEncoder};
use image::{Rgb, RgbImage};

use super::raster::{LCD_CELL, Panel, Picture};

/// Pixels from one dot to the next.
const PITCH: usize = 5;
/// In dots, around each panel.
const MARGIN: usize = 2;
const MAX_PANELS: usize = 6;

impl Picture {
    pub fn to_png(&self) -> Vec<u8> {
        let panels = self.slides.iter().flat_map(|slide| {
            let length = slide.rows.first().map_or(0, String::len);
            (0..length).step_by(self.width.max(1)).map(move |start| (slide, start))
        });
        let panels: Vec<_> = panels.take(MAX_PANELS).collect();
        let (background, unlit) = match self.panel {
            Panel::Led => (Rgb([10, 10, 12]), Rgb([32, 32, 36])),
            Panel::Lcd => (Rgb([158, 190, 74]), Rgb([147, 178, 68])),
        };
        let (count, stride) = (panels.len().max(1), self.height + MARGIN);
        let pixels = |dots: usize| (dots * PITCH) as u32;
        let mut image =
            RgbImage::from_pixel(pixels(self.width + 2 * MARGIN), pixels(count * stride + MARGIN), background);
        for index in 0..count {
            for (x, y) in (0..self.height).flat_map(|y| (0..self.width).map(move |x| (x, y))) {
                if self.panel == Panel::Lcd && ((x + 1) % LCD_CELL.0 == 0 || (y + 1) % LCD_CELL.1 == 0) {
                    continue;
                }
                let dot = panels.get(index).and_then(|(slide, start)| slide.rows[y].as_bytes().get(start + x));
                let ink = dot.and_then(|dot| self.ink_of(*dot));
                let color = ink.map_or(unlit, |ink| Rgb([ink.color.0, ink.color.1, ink.color.2]));
                self.paint_dot(&mut image, pixels(MARGIN + x), pixels(MARGIN + index * stride + y), color);
            }
        }
        let mut png = Vec::new();
        let encoder = PngEncoder::new_with_quality(&mut png, CompressionType::Default, FilterType::NoFilter);
        image.write_with_encoder(encoder).expect("an image of this size can be encoded into memory");
        png
    }

    /// An LED loses its corners.
    fn paint_dot(&self, image: &mut RgbImage, left: u32, top: u32, color: Rgb<u8>) {
        let last = PITCH as u32 - 2;
        for (x, y) in (0..=last).flat_map(|y| (0..=last).map(move |x| (x, y))) {
            if self.panel == Panel::Lcd || x % last != 0 || y % last != 0 {
                image.put_pixel(left + x, top + y, color);
            }
        }
    }
}
