//! The names that calendar programs give to the built-in time zones.

use strum::IntoEnumIterator;
use windows_timezones::WindowsTimezone;

use crate::zone::Zone;

/// Knows IANA's names, Windows' names, and the English names that Outlook shows.
pub fn by_name(id: &str) -> Option<Zone> {
    // Some programs put a prefix before the IANA name, as in `/example.org/2020_1/Europe/Rome`.
    let without_prefix = || id.match_indices('/').take(8).find_map(|(at, _)| Zone::named(&id[at + 1..]));
    let from_windows = || {
        let (name, places) = (letters(id), letters(split_display_name(id).1));
        let is_meant = |zone: &WindowsTimezone| {
            name == letters(zone.name()) || places == letters(split_display_name(zone.description()).1)
        };
        Zone::named(WindowsTimezone::iter().find(is_meant)?.tzdb_id())
    };
    Zone::named(id).or_else(from_windows).or_else(without_prefix)
}

/// Outlook's lists of places differ between versions and languages, so one place and the offset are enough.
pub fn by_place(id: &str) -> Option<Zone> {
    let places = |list: &str| list.split([',', '/', ';', ':']).map(letters).collect::<Vec<_>>();
    let (offset, own) = split_display_name(id);
    let (offset, own) = (offset?, places(own));
    let shared_places = |zone: &WindowsTimezone| match split_display_name(zone.description()) {
        (Some(other), list) if other == offset => places(list).iter().filter(|place| own.contains(place)).count(),
        _ => 0,
    };
    Zone::named(WindowsTimezone::iter().max_by_key(shared_places).filter(|zone| shared_places(zone) > 0)?.tzdb_id())
}

/// Reads a name that is only an offset, such as `GMT+0200` or `(UTC-05:00)`.
pub fn bare_offset(id: &str) -> Option<i32> {
    let id = id.trim_start_matches('(').trim_end_matches(')').trim().to_ascii_uppercase();
    match id.strip_prefix("UTC").or_else(|| id.strip_prefix("GMT")) {
        Some("") => Some(0),
        offset => parse_offset(offset.unwrap_or(&id)),
    }
}

/// Returns the seconds east of UTC for `+0100`, `-05:00`, `+01.00` or `+1`.
pub fn parse_offset(text: &str) -> Option<i32> {
    let (sign, digits) = text.trim().split_at_checked(1)?;
    let digits = digits.trim().replace([':', '.'], "");
    let number = i32::try_from(digits.parse::<u32>().ok()?).ok()?;
    let hours_and_minutes = match digits.len() {
        1 | 2 => number * 100,
        3 | 4 => number,
        6 => number / 100,
        _ => return None,
    };
    let (hours, minutes) = (hours_and_minutes / 100, hours_and_minutes % 100);
    let sign = [("+", 1), ("-", -1)].into_iter().find(|(written, _)| *written == sign)?.1;
    (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60))
}

/// Splits `(UTC+01:00) Amsterdam, Berlin` into its offset and its places.
fn split_display_name(name: &str) -> (Option<i32>, &str) {
    let parts = name.strip_prefix('(').and_then(|rest| rest.split_once(')'));
    parts.map_or((None, name), |(offset, places)| (bare_offset(offset), places))
}

/// Drops the case, the spaces and the punctuation, in which the programs differ.
fn letters(name: &str) -> String {
    let name = name.to_lowercase().replace("&amp;", "").replace(" and ", "");
    name.chars().filter(|c| c.is_alphanumeric() || matches!(c, '+' | '-')).collect()
}
