//! Decodes PNG images. The header is checked first, so that an oversized image is refused before it uses memory.
//! A decoded image is scaled down to the largest size that any sign can show.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Cursor;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use image::codecs::png::PngDecoder;
use image::imageops::{self, FilterType};
use image::{DynamicImage, ImageDecoder, Limits, RgbImage};

use crate::input::{Invalid, Reason};

const MAX_PIXELS: u64 = 2048 * 2048;
const KEPT_WIDTH: u32 = 512;
const KEPT_HEIGHT: u32 = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rgb(pub u8, pub u8, pub u8);

impl Rgb {
    /// Whether a single-colour LED is on.
    pub fn is_lit(self) -> bool {
        self.0.max(self.1).max(self.2) >= 128
    }

    /// Which of a two-colour pixel's LEDs, red and green, are on. Blue, which it lacks, shows as green.
    pub fn red_green(self) -> (bool, bool) {
        (self.0 >= 128, self.1 >= 128 || (self.is_lit() && self.0 < 128))
    }
}

/// A decoded image. Transparent pixels have become black, which a sign leaves dark.
///
/// Messages share it through an `Arc`, whose `==` answers at once for two copies of one pointer.
#[derive(Debug, PartialEq, Eq)]
pub struct Image {
    /// A hash of the pixels. It comes first, so that two different images compare unequal without reading them.
    digest: u64,
    pixels: RgbImage,
}

impl Hash for Image {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.digest.hash(hasher);
    }
}

fn invalid_image(message: String) -> Invalid {
    Reason::InvalidImage.because(message)
}

impl Image {
    /// Decodes base64, with or without a `data:` prefix.
    pub fn from_base64(source: &str) -> Result<Self, Invalid> {
        let source = source.trim();
        let encoded = source.strip_prefix("data:image/png;base64,").unwrap_or(source);
        let digits: String = encoded.chars().filter(|c| !c.is_whitespace() && *c != '=').collect();
        let not_base64 = |_| invalid_image("`image` is not base64; only the inventory may name a file".into());
        Self::decode(&BASE64_STANDARD_NO_PAD.decode(digits).map_err(not_base64)?)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Invalid> {
        let unreadable = |error| invalid_image(format!("`image` is not a readable PNG: {error}"));
        let mut limits = Limits::default();
        limits.max_alloc = Some(MAX_PIXELS * 8);
        let decoder = PngDecoder::with_limits(Cursor::new(bytes), limits).map_err(unreadable)?;
        let (width, height) = decoder.dimensions();
        if u64::from(width) * u64::from(height) > MAX_PIXELS {
            let cause = format!("the image is {width} x {height} and the limit is {MAX_PIXELS} pixels; scale it down");
            return Err(Reason::TooLarge.because(cause));
        }
        let source = DynamicImage::from_decoder(decoder).map_err(unreadable)?.into_rgba8();
        let opaque = RgbImage::from_fn(width, height, |x, y| {
            let [red, green, blue, alpha] = source.get_pixel(x, y).0;
            image::Rgb([red, green, blue].map(|level| (u16::from(level) * u16::from(alpha) / 255) as u8))
        });
        let fits = width <= KEPT_WIDTH && height <= KEPT_HEIGHT;
        let pixels = if fits { opaque } else { scale(&opaque, KEPT_WIDTH, KEPT_HEIGHT) };
        let mut hasher = DefaultHasher::new();
        pixels.hash(&mut hasher);
        Ok(Self { digest: hasher.finish(), pixels })
    }

    pub fn size(&self) -> (u32, u32) {
        self.pixels.dimensions()
    }

    /// Returns exactly `width` by `height` pixels, row by row from the top left, with the image scaled and centred.
    pub fn fit(&self, width: u32, height: u32) -> Vec<Rgb> {
        let scaled = scale(&self.pixels, width, height);
        let mut canvas = RgbImage::new(width, height);
        let (left, top) = ((width - scaled.width()) / 2, (height - scaled.height()) / 2);
        imageops::replace(&mut canvas, &scaled, left.into(), top.into());
        canvas.pixels().map(|pixel| Rgb(pixel[0], pixel[1], pixel[2])).collect()
    }
}

/// Scales the image in proportion to the largest size that fits within `width` by `height`.
fn scale(image: &RgbImage, width: u32, height: u32) -> RgbImage {
    let factor = (f64::from(width) / f64::from(image.width())).min(f64::from(height) / f64::from(image.height()));
    let side = |length: u32, bound: u32| ((f64::from(length) * factor).round() as u32).clamp(1, bound);
    let (width, height) = (side(image.width(), width), side(image.height(), height));
    if factor < 1.0 {
        imageops::thumbnail(image, width, height)
    } else {
        imageops::resize(image, width, height, FilterType::Nearest)
    }
}

#[cfg(test)]
impl Image {
    /// A base64 PNG, as a payload carries it.
    pub fn encoded(width: u32, height: u32, pixel: impl Fn(u32, u32) -> [u8; 4]) -> String {
        let mut png = Cursor::new(Vec::new());
        let picture = image::RgbaImage::from_fn(width, height, |x, y| image::Rgba(pixel(x, y)));
        picture.write_to(&mut png, image::ImageFormat::Png).unwrap();
        base64::prelude::BASE64_STANDARD.encode(png.into_inner())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn images_are_scaled_in_proportion_and_transparency_is_dark() {
        let encoded = Image::encoded(200, 100, |x, _| if x < 100 { [255, 0, 0, 255] } else { [255, 255, 255, 0] });
        let dark = Rgb::default();
        assert_eq!(Image::from_base64(&encoded).unwrap().fit(4, 1), [dark, Rgb(255, 0, 0), dark, dark]);
    }

    #[test]
    fn images_are_equal_when_their_pixels_are() {
        let load = |level| Image::from_base64(&Image::encoded(4, 4, |_, _| [level, 0, 0, 255])).unwrap();
        assert_eq!(load(200), load(200));
        assert_ne!(load(200).digest, load(201).digest);
    }

    #[test]
    fn a_large_image_is_refused_by_its_header_alone() {
        let encoded = Image::encoded(2049, 2048, |_, _| [0; 4]);
        assert_eq!(Image::from_base64(&encoded[..200]).unwrap_err().reason, Reason::TooLarge);
    }
}
