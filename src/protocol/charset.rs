//! Turns a user's text into a sign's characters. All text takes this path, and only what the sign's table returns
//! can reach the wire, so no text can become a command.

mod stand_in;

use super::Warnings;

/// Returns the codes for `text` from the sign's `table`, with a stand-in for each character that the sign lacks.
/// The table must leave out whatever the sign would take for a command.
pub fn transcribe<Code>(text: &str, table: impl Fn(char) -> Option<Code>, warnings: &mut Warnings) -> Vec<Code> {
    let has = |c: char| !c.is_control() && table(c).is_some();
    let characters: Vec<char> = text.chars().collect();
    let mut codes = Vec::with_capacity(characters.len());
    let mut index = 0;
    while index < characters.len() {
        let Some(replacement) = stand_in::find(&characters, index, &has) else {
            codes.extend(table(characters[index]));
            index += 1;
            continue;
        };
        codes.extend(replacement.text.chars().filter_map(&table));
        warnings.add(describe(&characters[index..index + replacement.length], &replacement.text));
        index += replacement.length;
    }
    codes
}

/// The table of a sign that has printable ASCII and nothing else.
pub fn ascii(c: char) -> Option<u8> {
    u8::try_from(c).ok().filter(|byte| (0x20..0x7F).contains(byte))
}

fn describe(original: &[char], stand_in: &str) -> String {
    let code = format!("U+{:04X}", u32::from(original[0]));
    match stand_in {
        "" => format!("{code} was left out"),
        " " => format!("{code} became a space"),
        _ if original[0].is_control() => format!("({code}) became `{stand_in}`"),
        _ => format!("`{:.16}` ({code}) became `{:.32}`", String::from_iter(original), stand_in.trim()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What a sign shows that has ASCII and `extra`, but not `reserved`.
    fn shown(text: &str, extra: &str, reserved: &str) -> String {
        let table = |c| ((ascii(c).is_some() || extra.contains(c)) && !reserved.contains(c)).then_some(c);
        String::from_iter(transcribe(text, table, &mut Warnings::default()))
    }

    #[test]
    fn a_transliteration_cannot_bring_in_a_reserved_character() {
        let mut warnings = Warnings::default();
        let codes = transcribe("«é»\u{1b}<\u{a0}’🙂\u{200b}", |c| ascii(c).filter(|_| c != '<'), &mut warnings);
        assert_eq!(String::from_utf8(codes).unwrap(), "((e>> ( '?");
        assert_eq!(warnings.into_vec().len(), 9);
    }

    #[test]
    fn no_replacement_changes_a_quantity() {
        for (text, extra, expected) in [
            ("12 μg/m3", "", "12 ug/m3"),
            ("12 μg/m³", "µ³", "12 µg/m³"),
            ("12 ㎍/㎥", "", "12 ug/m3"),
            ("5 μΩ, 3 kΩ", "", "5 uOhm, 3 kOhm"),
            ("μα", "", "ma"),
            ("1½ h, ¾ l, 2⅓", "", "1 1/2 h, 3/4 l, 2 1/3"),
            ("1½ h", "½", "1½ h"),
            ("1¹⁄₂", "", "1 1/2"),
            ("10³, 10⁻⁶, 2ⁿ, m², s⁻¹", "", "10^3, 10^-6, 2^n, m2, s^-1"),
            ("10²⁴ 10²", "²", "10^24 10²"),
            ("CO₂ PM₂.₅ 10₂", "", "CO2 PM2.5 10_2"),
            ("21℃ 70℉", "°", "21°C 70°F"),
            ("21℃ 21ºC", "", "21degC 21degC"),
            ("0.5‰", "", "0.5 o/oo"),
            ("①②", "", "(1)(2)"),
            ("１２ −3 ←5 2·5 1≠2", "", "12 -3 <- 5 2*5 1!=2"),
        ] {
            assert_eq!(shown(text, extra, ""), expected);
        }
        assert_eq!(shown("~5 ≈5 1~5 a~b", "", "~"), "ca. 5 ca. 5 1-5 a-b");
    }

    #[test]
    fn no_symbol_joins_the_number_before_it() {
        for c in ('\u{80}'..='\u{1FFFF}').filter(|c| !c.is_numeric() && !stand_in::is_invisible(*c)) {
            let text = shown(&format!("1{c}1"), "", "");
            let is_silent_letter = c.is_alphabetic() && text == "11";
            assert!(is_silent_letter || !text[1..].starts_with(|c: char| c.is_ascii_digit()), "{c}: {text}");
        }
    }

    #[test]
    fn opposite_arrows_differ_whatever_the_sign_reserves() {
        for arrows in ["←→↑↓↖↗↘↙↔↕", "⬅➡⬆⬇", "⇐⇒⇑⇓", "◀▶▲▼", "👈👉👆👇", "⟵⟶", "↩↪", "🡐🡒🡑🡓"]
        {
            for (extra, reserved) in [("", ""), ("", "<>~^"), ("←→↑↓", "<>")] {
                let all: std::collections::BTreeSet<_> =
                    arrows.chars().map(|arrow| shown(&arrow.to_string(), extra, reserved)).collect();
                assert_eq!(all.len(), arrows.chars().count(), "{all:?}");
            }
        }
        assert_eq!(shown("Exit ➡\u{fe0f}", "→", ""), "Exit →");
    }

    #[test]
    fn a_pictograph_is_never_spelled_out() {
        for emoji in ["⏰", "⌚", "⌛", "⏳", "⭐", "⭕", "⬛", "⏸\u{fe0f}", "⌨", "☕", "👍🏽", "◽"] {
            assert_eq!(shown(&format!("{emoji} 7:00"), "", ""), "? 7:00", "{emoji}");
        }
    }

    #[test]
    fn no_emoji_becomes_a_word() {
        let tones = emojis::iter().filter_map(emojis::Emoji::skin_tones).flatten();
        for emoji in emojis::iter().chain(tones) {
            let text = shown(emoji.as_str(), "", "");
            let letters = text.chars().filter(char::is_ascii_alphabetic).count();
            assert!(!text.is_empty() && (letters < 2 || text == "tm"), "{}: {text}", emoji.name());
        }
        assert_eq!(shown("ℹ\u{fe0f} Info", "", ""), "i Info");
    }
}
