//! Characters, rows and styles.

use super::{content, encoder, hex_of, show, wire};
use crate::input::Reason;

/// Each screen's bytes as text, and the warnings.
fn screens(yaml: &str, message: &str) -> (Vec<String>, Vec<String>) {
    let (screens, warnings) = show(&encoder(yaml, 0), &content(message)).unwrap();
    (screens.iter().map(|frames| wire(frames).escape_ascii().to_string()).collect(), warnings)
}

#[test]
fn code_pages_and_overrides_give_their_bytes() {
    for (rules, text, expected) in [
        ("{}", "é", "65"),
        ("{charset: cp437}", "é░", "82 B0"),
        ("{charset: ISO-8859-1}", "é", "E9"),
        ("{charset: windows-1252}", "€", "80"),
        ("{charset: windows-1251}", "Да", "C4 E0"),
        ("{charset: gb2312}", "水", "CB AE"),
        ("{charset: utf-8}", "é", "C3 A9"),
        ("{characters: {Ä: 5B}}", "Ä[", "5B 3F"),
        ("{uppercase: true, charset: latin1}", "aé", "41 C9"),
        ("{forbidden: 7C}", "a|", "61 3F"),
    ] {
        let yaml = format!("text: {rules}\noperations: {{show: text}}");
        assert_eq!(hex_of(&yaml, 0, &format!("text: '{text}'")), expected, "{rules}");
    }
}

#[test]
fn delimiters_are_kept_out_of_text_without_being_listed() {
    let yaml = "operations: {show: [00 00, {ascii: '$T,'}, text, {ascii: '*'}, {checksum: xor, as: hex, of: text}, {ascii: '#'}]}";
    let (frames, warnings) = screens(yaml, "text: 'a$b*c#d,e'");
    assert!(frames[0].starts_with(r"\x00\x00$T,a?b?c?d,e*"), "{frames:?}");
    assert_eq!(warnings.len(), 3);
}

#[test]
fn an_escaped_delimiter_stays_in_the_text_and_seven_bits_keep_the_eighth_out() {
    let escaped = "operations: {show: [7E, {escape: {7E: 7D 5E, 7D: 7D 5D}, parts: text}, 7E]}";
    assert_eq!(hex_of(escaped, 0, "text: a~"), "7E 61 7D 5E 7E");
    let narrow = "serial: {framing: 7E1}\ntext: {charset: cp437}\noperations: {show: [text, CR]}";
    assert_eq!(hex_of(narrow, 0, "text: ì"), "69 0D");
}

#[test]
fn text_is_wrapped_aligned_padded_and_paged() {
    let joined = "text: {rows: 2, columns: 5, line_break: LF}\noperations: {show: [STX, text]}";
    assert_eq!(screens(joined, "text: one two three").0, [r"\x02one\ntwo", r"\x02three"]);
    assert_eq!(screens(joined, "{text: \"a\\nbc\", align: right}").0, [r"\x02    a\n   bc"]);
    let padded = "text: {rows: 2, columns: 5, pad: true}\noperations: {show: text}";
    assert_eq!(screens(padded, "{text: a, align: center}").0, ["  a       "]);
    let apart = "text: {rows: 2}\noperations: {show: {each_row: true, send: [{number: row, as: decimal}, text, CR]}}";
    assert_eq!(screens(apart, "text: a").0, [r"1a\r2\r"]);
    let by_number = "text: {rows: 2}\noperations: {show: [{row: 2}, 00, {row: 1}]}";
    assert_eq!(screens(by_number, "markup: a[br]b").0, [r"b\x00a"]);
}

#[test]
fn a_line_break_is_a_space_where_there_are_no_rows_and_limits_hold() {
    let yaml = "text: {max_length: 3}\noperations: {show: text}";
    assert_eq!(screens(yaml, "markup: a[br]b"), (vec!["a b".into()], vec!["a line break became a space".into()]));
    assert_eq!(show(&encoder(yaml, 0), &content("text: abcd")).err().unwrap().reason, Reason::TooLong);
    let narrow = encoder("text: {columns: 1}\noperations: {show: text}", 0);
    assert!(
        show(&narrow, &content(&format!("text: {}", "x".repeat(33)))).err().unwrap().message.contains("33 screens")
    );
}

#[test]
fn a_style_in_a_field_holds_for_the_message_and_the_first_is_the_default() {
    let yaml = "styles: {color: {red: 31, green: 32}, blink: {on: 42, off: 4E}}\n\
                operations: {show: [{style: color}, {style: blink}, text]}";
    assert_eq!(screens(yaml, "text: a"), (vec!["1Na".into()], vec![]));
    assert_eq!(screens(yaml, "markup: '[green][blink]a'"), (vec!["2Ba".into()], vec![]));
    let (frames, warnings) = screens(yaml, "{markup: 'a[green]b[/green][yellow]c', effect: scroll}");
    assert_eq!(frames, ["1Nabc"]);
    let expected = [
        "this sign has no effect `scroll`",
        "this sign cannot change its color in the middle of a message",
        "this sign has no color `yellow`",
    ];
    assert_eq!(warnings, expected);
}

#[test]
fn inline_codes_mark_changes_and_text_cannot_imitate_them() {
    let yaml = "
inline:
  color: {red: {ascii: ^R}, green: {ascii: ^G}}
  blink: {on: {ascii: ^B}, off: {ascii: ^b}}
  function: {time: {ascii: ^T}}
text: {rows: 2, columns: 4}
operations: {show: {each_row: true, send: [text, CR]}}";
    assert_eq!(screens(yaml, "markup: 'a[green]b[/green]c[time]'").0, [r"a^Gb^Rc^T\r\r"]);
    assert_eq!(screens(yaml, "markup: '[blink]abcd ef'").0, [r"^Babcd^b\r^Bef^b\r"]);
    assert_eq!(screens(yaml, "text: ^G").0, [r"?G\r\r"]);
}
