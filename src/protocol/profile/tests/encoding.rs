//! Numbers, lengths, checksums, escapes and padding. The expected bytes are worked out from the definitions.

use super::{content, encoder, hex_of, show, wire};
use crate::input::Reason;
use crate::protocol::profile::checksum::{Checksum, Method, NAMED_CRCS};
use crate::protocol::profile::encoder::Argument;
use crate::protocol::profile::{OperationKind, spell};

/// The bytes of these parts around the text `AB`.
fn frame(parts: &str) -> String {
    hex_of(&format!("operations: {{show: [{parts}]}}"), 0, "text: AB")
}

#[test]
fn bytes_are_spelled_as_manuals_spell_them() {
    assert_eq!(
        frame(r#"1b 40, 0x0D, 0Ah, 00, 1E10, STX ETX "a b", {ascii: 007}, text"#),
        "1B 40 0D 0A 00 1E 10 02 03 61 20 62 30 30 37 41 42"
    );
}

#[test]
fn a_number_is_written_in_every_notation() {
    for (keys, expected) in [
        ("size: 2", "04 D2"),
        ("size: 3, order: little", "D2 04 00"),
        ("as: decimal", "31 32 33 34"),
        ("as: decimal, size: 5", "30 31 32 33 34"),
        ("as: decimal, pad: {to: 5, side: left}", "20 31 32 33 34"),
        ("as: hex, size: 4", "30 34 44 32"),
        ("as: lower_hex, size: 4, order: little", "64 32 30 34"),
        ("as: bcd, size: 2", "12 34"),
        ("as: bcd, size: 2, order: little", "34 12"),
        ("as: nibbles, size: 3", "34 3D 32"),
        ("as: nibbles, size: 3, base: 40, order: little", "42 4D 44"),
        ("scale: 0.1", "7B"),
        ("scale: 1/10, round: up, offset: 0x20", "9C"),
        ("scale: -1/100, round: down, offset: 20", "07"),
        ("modulo: 100, offset: -0", "22"),
        ("table: {2000: 02 03, 1000: 01}", "02 03"),
    ] {
        let yaml =
            format!("addresses: {{from: 0, to: 2000}}\noperations: {{show: [{{number: address, {keys}}}, text]}}");
        assert_eq!(hex_of(&yaml, 1234, "text: ''"), expected, "{keys}");
    }
}

#[test]
fn the_broadcast_address_can_have_bytes_of_its_own() {
    let yaml = "addresses: {from: 0, to: 99, broadcast: 255}\n\
                operations: {show: [{number: address, as: decimal, size: 2, broadcast: {ascii: '??'}}, text]}";
    assert_eq!([0, 255].map(|address| hex_of(yaml, address, "text: A")), ["30 30 41", "3F 3F 41"]);
}

#[test]
fn a_length_may_come_first_count_itself_and_have_units() {
    assert_eq!(frame("{length: text}, text"), "02 41 42");
    assert_eq!(frame("{length: frame, size: 2}, text, {checksum: sum8}"), "00 05 41 42 88");
    assert_eq!(frame("{length: [text, end], unit: 2}, text, {name: end, bytes: 03}"), "02 41 42 03");
    assert_eq!(
        frame("{length: all}, {name: all, parts: [{length: text, as: decimal, scale: 10}, text]}"),
        "04 32 30 41 42"
    );
}

#[test]
fn checksums_follow_their_definitions() {
    for (keys, expected) in [
        ("sum8", "82"),
        ("sum8, negate: true", "7E"),
        ("sum8, invert: true", "7D"),
        ("sum8, seed: 10, of: text", "93"),
        ("sum8, modulo: 128, offset: 0x80", "82"),
        ("sum8, as: decimal", "31 33 30"),
        ("sum16", "01 82"),
        ("sum16, negate: true, as: hex", "46 45 37 45"),
        ("sum16, as: decimal, size: 2", "38 36"),
        ("xor", "FC"),
        ("xor, seed: 7F, as: nibbles", "38 33"),
    ] {
        assert_eq!(frame(&format!("FF, text, {{checksum: {keys}}}")), format!("FF 41 42 {expected}"), "{keys}");
    }
    assert_eq!(frame("{checksum: xor, of: [text, length]}, {length: text}, text"), "01 02 41 42");
}

#[test]
fn crcs_give_their_catalogued_check_values_by_name_and_by_parameters() {
    for (name, algorithm) in NAMED_CRCS {
        let checksum = Checksum { method: Method::named(&name.to_uppercase()).unwrap(), negate: false, invert: false };
        assert_eq!(checksum.of(b"123456789"), algorithm.check, "{name}");
    }
    for (crc, expected) in [
        ("CRC16_XMODEM", "31 C3"),
        ("{width: 16, poly: 8005, init: FFFF, refin: true}", "4B 37"),
        ("{width: 16, poly: 0x1021, init: 0xFFFF, refin: true, refout: true, xorout: FFFF}", "90 6E"),
        ("{width: 8, poly: 07}", "F4"),
        ("{width: 32, poly: 04C11DB7, init: FFFFFFFF, refin: true, xorout: FFFFFFFF}", "CB F4 39 26"),
    ] {
        let bytes = hex_of(&format!("operations: {{show: [text, {{checksum: {crc}}}]}}"), 0, "text: '123456789'");
        assert_eq!(&bytes[27..], expected, "{crc}");
    }
}

#[test]
fn escapes_come_last_unless_a_part_asks_for_the_wire() {
    let escaped = |keys: &str| {
        frame(&format!(
            "7E, {{escape: {{41: 7D 61, 83: 7D A3}}, parts: [{{length: text{keys}}}, text, {{checksum: sum8, of: text{keys}}}]}}"
        ))
    };
    assert_eq!(escaped(""), "7E 02 7D 61 42 7D A3");
    assert_eq!(escaped(", on_wire: true"), "7E 03 7D 61 42 20");
    assert_eq!(
        frame("{escape: {34: 10 34}, parts: {encode: hex, parts: [text, {checksum: sum8}]}}"),
        "10 34 31 10 34 32 38 33"
    );
    assert_eq!(frame("{length: text, on_wire: true}, {encode: words, parts: text}"), "04 00 41 00 42");
}

#[test]
fn padding_and_repetition() {
    assert_eq!(frame("{bytes: 00, repeat: 3}, {parts: text, pad: {to: 4}}"), "00 00 00 41 42 20 20");
    assert_eq!(
        frame("{length: data}, {name: data, parts: [text, 01], pad: {with: FF, multiple: 2}}"),
        "04 41 42 01 FF"
    );
    assert_eq!(frame("{parts: text, pad: {at_least: 1}}"), "41 42");
}

#[test]
fn a_text_that_its_frame_cannot_express_is_too_long() {
    for parts in ["{length: text}, text", "{parts: text, pad: {to: 200}}", "{parts: text, repeat: 20}"] {
        let encoder = encoder(&format!("operations: {{show: [{parts}]}}"), 0);
        let error = show(&encoder, &content(&format!("text: {}", "x".repeat(256)))).err().unwrap();
        assert_eq!(error.reason, Reason::TooLong, "{parts}");
    }
}

#[test]
fn the_wrapper_takes_a_body_and_slots_and_settings_fill_their_parts() {
    let yaml = "
settings:
  line: {from: 1, to: 4, default: 2}
  bank: {choices: {ram: 52, flash: 46}, default: flash}
  label: {max_length: 2, default: Z}
frame: [STX, {slot: command}, {length: body}, body, ETX]
operations:
  show:
    frames:
      - raw: 00 00
      - {slots: {command: 57}, send: [{number: line}, {setting: bank}, {setting: label}, text]}";
    assert_eq!(hex_of(yaml, 0, "text: A"), "00 00 02 57 04 02 46 5A 41 03");
}

#[test]
fn the_clock_and_the_brightness_have_their_numbers() {
    let yaml = "
operations:
  show: text
  brightness: {number: brightness, table: {25: 20, 50: 40, 75: 60, 100: FF}}
  clock:
    - {number: year, offset: -2000, as: bcd}
    - {number: weekday}
    - {number: weekday, modulo: 7}
    - {number: weekday, modulo: 7, offset: 1}
    - {number: weekday, offset: -1}
    - {number: hour, as: bcd}";
    let encoder = encoder(yaml, 0);
    let bytes = |kind, argument| spell(&wire(&encoder.frames(kind, argument).unwrap()));
    let sunday = "2027-01-03T17:00:00".parse().unwrap();
    assert_eq!(bytes(OperationKind::Clock, Argument::Time(sunday)), "27 07 00 01 06 17");
    let levels = [1, 25, 26, 100].map(|level| bytes(OperationKind::Brightness, Argument::Brightness(level)));
    assert_eq!(levels, ["20", "20", "40", "FF"]);
}
