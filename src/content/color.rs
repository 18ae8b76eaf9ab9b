//! Finds the nearest sign colour to one that is given by its red, green and blue, as a colour picker gives it.

use crate::input::{Invalid, Reason};

/// The colours that every protocol accepts, with their hues in degrees. Blue is as far from red as from green, and
/// green comes first because that is how an image's blue shows.
const HUES: [(&str, f32); 4] = [("green", 120.0), ("red", 0.0), ("orange", 35.0), ("yellow", 60.0)];

/// Returns `None` unless `text` is written like `#FF0000`, `#F00`, `rgb(255, 0, 0)` or `255,0,0`.
pub fn nearest(text: &str) -> Option<Result<&'static str, Invalid>> {
    let [red, green, blue] = channels(&text.trim().to_lowercase())?.map(f32::from);
    let (high, low) = (red.max(green).max(blue), red.min(green).min(blue));
    if high < 16.0 {
        let cause = format!("`{text:.64}` is black, which a sign cannot show; choose a colour that is lit");
        return Some(Err(Reason::InvalidValue.because(cause)));
    }
    // White and grey light every LED, which on a red and green sign makes yellow.
    if high - low < high / 8.0 {
        return Some(Ok("yellow"));
    }
    let sixths = if high == red {
        (green - blue) / (high - low)
    } else if high == green {
        (blue - red) / (high - low) + 2.0
    } else {
        (red - green) / (high - low) + 4.0
    };
    let distance = |hue: f32| 180.0 - ((sixths * 60.0 - hue).rem_euclid(360.0) - 180.0).abs();
    HUES.iter().min_by(|a, b| distance(a.1).total_cmp(&distance(b.1))).map(|(name, _)| Ok(*name))
}

fn channels(text: &str) -> Option<[u8; 3]> {
    let bytes = match text.strip_prefix('#').or(text.strip_prefix("0x")).unwrap_or(text) {
        list if list.contains(',') => {
            let list = list.strip_prefix("rgb(").and_then(|list| list.strip_suffix(')')).unwrap_or(list);
            list.split(',').map(|level| level.trim().parse().ok()).collect::<Option<_>>()?
        }
        short if short.len() == 3 && text.starts_with('#') => {
            hex::decode(String::from_iter(short.chars().flat_map(|digit| [digit, digit]))).ok()?
        }
        digits => hex::decode(digits).ok()?,
    };
    bytes.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_picked_colour_becomes_the_nearest_by_hue() {
        for (text, name) in [
            ("#FF0000", "red"),
            ("#c0392b", "red"),
            ("#FF00AA", "red"),
            ("#0f0", "green"),
            ("#008000", "green"),
            ("#0000FF", "green"),
            ("FFA500", "orange"),
            ("rgb(255, 255, 0)", "yellow"),
            ("255,255,255", "yellow"),
        ] {
            assert_eq!(nearest(text), Some(Ok(name)), "{text}");
        }
        assert!(nearest("#000").unwrap().is_err());
        assert!(["red", "#FF00", "#GG0000", "256,0,0", "bad"].iter().all(|text| nearest(text).is_none()));
    }
}
