//! Reads JSON as sensors really send it. Firmware prints `nan` for a failed reading, and Latin-1 for a degree sign.
//! One such field must not cost the others, so the text is repaired before it is parsed.

use std::borrow::Cow;

/// Decodes UTF-8, and takes any byte that is not part of it for Windows-1252, which includes Latin-1.
/// A byte-order mark, the NUL that ends a C string, and surrounding white space are dropped.
pub fn decode(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &encoding_rs::WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text.trim_start_matches('\u{feff}').trim_end_matches(|c: char| c == '\0' || c.is_whitespace()).trim().to_owned()
}

/// Makes valid JSON of text whose only faults are in single values, or are trailing commas.
pub fn repair(text: &str) -> String {
    let mut repaired = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(c) = rest.chars().next() {
        rest = if c == '"' {
            copy_string(rest, &mut repaired)
        } else if is_delimiter(c) {
            let after = &rest[c.len_utf8()..];
            if !(c == ',' && after.trim_start().starts_with(['}', ']'])) {
                repaired.push(c);
            }
            after
        } else {
            let (word, after) = rest.split_at(rest.find(is_delimiter).unwrap_or(rest.len()));
            repaired += &repair_word(word);
            after
        };
    }
    repaired
}

fn is_delimiter(c: char) -> bool {
    matches!(c, '{' | '}' | '[' | ']' | ',' | ':' | '"') || c.is_whitespace()
}

/// A number that JSON does not allow, such as `007` or `+5`, is respelled. Any other stray word becomes null.
fn repair_word(word: &str) -> Cow<'_, str> {
    match word {
        "true" | "True" => "true".into(),
        "false" | "False" => "false".into(),
        _ if word.parse::<serde_json::Number>().is_ok() => word.into(),
        _ => match word.parse::<f64>() {
            Ok(number) if number.is_finite() => number.to_string().into(),
            _ => "null".into(),
        },
    }
}

/// Copies the string that starts `text`, escaping its control characters and stray backslashes. Returns the rest.
fn copy_string<'a>(text: &'a str, repaired: &mut String) -> &'a str {
    repaired.push('"');
    let mut characters = text[1..].chars();
    while let Some(c) = characters.next() {
        let rest = characters.as_str();
        let is_hex = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        let is_escape = rest.starts_with(['"', '\\', '/', 'b', 'f', 'n', 'r', 't'])
            || (rest.starts_with('u') && rest.get(1..5).is_some_and(is_hex));
        match c {
            '"' => {
                repaired.push('"');
                break;
            }
            '\\' if is_escape => repaired.extend(std::iter::once(c).chain(characters.next())),
            '\\' => repaired.push_str("\\\\"),
            '\0'..='\u{1F}' => repaired.push_str(&format!("\\u{:04x}", u32::from(c))),
            _ => repaired.push(c),
        }
    }
    characters.as_str()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn faults_in_single_values_are_repaired() {
        for (text, repaired) in [
            (r#"{"a":nan,"b":-inf,"c":ovf,"d":1e999,"e":1.50}"#, r#"{"a":null,"b":null,"c":null,"d":null,"e":1.50}"#),
            ("[007, +5, .5, True, ]", "[7, 5, 0.5, true ]"),
            ("\"nan \\\" C:\\x\t\"", r#""nan \" C:\\x\u0009""#),
        ] {
            assert_eq!(repair(text), repaired);
        }
        assert_eq!(decode(b"\xef\xbb\xbf 21\xb0C \xc2\xb5g\r\n\0\0"), "21°C µg");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn valid_json_is_left_as_it_is(key in "\\PC*", text in "(?s).*", number in -1e30..1e30_f64) {
            let json = serde_json::json!({key: [text, number, null, true, {}]});
            for printed in [format!("{json}"), format!("{json:#}")] {
                prop_assert_eq!(repair(&printed), printed);
            }
        }
    }
}
