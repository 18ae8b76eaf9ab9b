//! The one path from a user's text to a sign's characters, and so the place where text stays text:
//! only what the sign's table returns can reach the wire.

use super::Warnings;

/// The code of each character of `text`: from the sign's `table`, else of the nearest ASCII, else of `?`.
/// The table must leave out whatever the sign would take for a command.
pub fn transcribe<Code>(text: &str, table: impl Fn(char) -> Option<Code>, warnings: &mut Warnings) -> Vec<Code> {
    let mut codes = Vec::with_capacity(text.len());
    for c in text.chars() {
        if let Some(code) = Some(c).filter(|c| !c.is_control()).and_then(&table) {
            codes.push(code);
            continue;
        }
        let usable = |c: char| [c, look_alike(c)].into_iter().find(|c| table(*c).is_some()).unwrap_or('?');
        let stand_in: String = nearest_ascii(c).chars().map(usable).collect();
        codes.extend(stand_in.chars().filter_map(&table));
        let shown = if c.is_control() { String::new() } else { format!("`{c}` ") };
        warnings.add(match stand_in.as_str() {
            "" => format!("U+{:04X} was left out", u32::from(c)),
            " " => format!("U+{:04X} became a space", u32::from(c)),
            _ => format!("{shown}(U+{:04X}) became `{stand_in}`", u32::from(c)),
        });
    }
    codes
}

/// The table of a sign that has printable ASCII and nothing else.
pub fn ascii(c: char) -> Option<u8> {
    u8::try_from(c).ok().filter(|byte| (0x20..0x7F).contains(byte))
}

fn nearest_ascii(c: char) -> String {
    match c {
        _ if c.is_control() || c.is_whitespace() => " ".to_owned(),
        // The transliteration of a pictograph is its English name, which is not what was sent.
        '\u{2600}'..='\u{27BF}' | '\u{1F000}'..='\u{1FAFF}' => "?".to_owned(),
        '\u{200B}'..='\u{200F}' | '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}' => String::new(),
        _ => deunicode::deunicode_char(c).unwrap_or("?").replace(char::is_control, " "),
    }
}

/// For the ASCII characters that some sign reserves.
fn look_alike(c: char) -> char {
    match c {
        '<' => '(',
        '>' => ')',
        '~' => '-',
        _ => '?',
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transliteration_cannot_bring_in_a_reserved_character() {
        let mut warnings = Warnings::default();
        let codes = transcribe("«é»\u{1b}<\u{a0}’🙂\u{200b}", |c| ascii(c).filter(|_| c != '<'), &mut warnings);
        assert_eq!(String::from_utf8(codes).unwrap(), "((e>> ( '?");
        assert_eq!(warnings.into_vec().len(), 9);
    }
}
