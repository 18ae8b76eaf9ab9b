//! Each mistake is refused with its line and its cause.

use crate::protocol::profile::Profile;
use crate::registry::Family;

fn assert_refused(yaml: &str, line: u32, cause: &str) {
    let error = Family::of_profile("test", yaml.as_bytes()).err().unwrap_or_else(|| panic!("accepted: {yaml}"));
    assert!(error.message.contains(cause) && error.line == Some(line), "{yaml}\nline {:?}: {error}", error.line);
}

#[test]
fn a_mistake_in_a_part_names_its_line() {
    for (part, cause) in [
        ("5", "two hexadecimal digits"),
        ("HELLO", "{ascii: HELLO}"),
        ("address", "{number: address}"),
        ("~", "empty"),
        ("body", "only in `frame`"),
        ("{ascii: é}", "not ASCII"),
        ("{numbr: address}", "did you mean `number`"),
        ("{number: adress}", "did you mean `address`"),
        ("{number: address, sze: 1}", "did you mean `size`"),
        ("{number: address, as: decimal, size: 2}", "can come to 255"),
        ("{number: address, offset: -2}", "can come to -1"),
        ("{number: address, scale: 1/0}", "not a factor"),
        ("{number: address, base: 30}", "only for `as: nibbles`"),
        ("{number: hour}", "only in the `clock`"),
        ("{number: row}", "each_row"),
        ("{number: address, length: text}", "two kinds"),
        ("{length: txet}", "did you mean `text`"),
        ("{length: frame, as: decimal}", "depends on itself"),
        ("{checksum: sum8, of: frame}", "depends on itself"),
        ("{checksum: crc-16/modbos}", "crc-16/modbus"),
        ("{checksum: {width: 16, poly: 8408}}", "write 1021"),
        ("{checksum: {width: 8, poly: 107}}", "up to 8 bits"),
        ("{checksum: crc-32, seed: 1}", "no `seed`"),
        ("{style: color}", "`styles` has no `color`"),
        ("{setting: bank}", "does not define"),
        ("{any: 1}", "only in a reply"),
        ("{row: 2}", "use 1 to 1"),
        ("{bytes: 01, pad: {with: 00}}", "give `to`"),
        ("{bytes: 01, escape: {10 10: 00}}", "not one byte"),
        ("{bytes: 01, escape: {10: 00, 11: 00}}", "twice"),
        ("[{name: a, bytes: 01}, {name: a, bytes: 02}]", "two parts are named"),
        ("[text, {length: text}]", "several parts are `text`"),
        ("[[[[[[[[[[01]]]]]]]]]]", "nest more than 8"),
        ("{bytes: 01, repeat: 256}", "256 parts at most"),
        ("{repeat: 256, parts: {repeat: 256, parts: []}}", "expands to over"),
    ] {
        let yaml = format!(
            "addresses: {{from: 1, to: 255}}\noperations:\n  show:\n    - {{number: address}}\n    - text\n    - {part}"
        );
        assert_refused(&yaml, 6, cause);
    }
}

#[test]
fn a_mistake_in_a_section_names_its_line() {
    for (section, cause) in [
        ("version: 2", "upgrade"),
        ("serial: {baud: 5}", "50 to"),
        ("serail: {}", "did you mean `serial`"),
        ("addresses: {from: 5, to: 4}", "use 5 to 65535"),
        ("addresses: {from: 1, to: 4}", "sends no address"),
        ("settings: {a: {to: 4, default: 5}}", "use 0 to 4"),
        ("settings: {a: {default: 5}}", "give `to`"),
        ("settings: {hour: {to: 5}}", "choose another"),
        ("text: {charset: klingon}", "unknown charset"),
        ("text: {charset: utf-16}", "control bytes"),
        ("text: {characters: {é: 1B 65}}", "1B is a control byte"),
        ("text: {characters: {é: 7E}}", "7E is a control byte, a delimiter"),
        ("text: {characters: {é: 5C 6E}, line_break: 5C 6E}", "imitate"),
        ("text: {characters: {ab: 41}}", "not one character"),
        ("text: {forbidden: 20}", "needs a space"),
        ("text: {line_break: {ascii: BR}}", "imitate"),
        ("text: {rows: 2}", "tells the rows apart"),
        ("text: {pad: true}", "needs `columns`"),
        ("text: {columns: width}", "does not define"),
        ("styles: {color: {red: 01}}", "no frame has the part"),
        ("inline: {color: {gren: 01}}", "did you mean `green`"),
        ("inline: {blink: {on: 01}}", "both `on` and `off`"),
        ("replies: {success: {any: 2}}", "noise"),
        ("replies: {success: {echo: command}}", "no part named `command`"),
        ("replies: {timeout: 500}", "write the unit"),
        ("examples: [{text: a}]", "`bytes` is missing"),
        ("examples: [{operation: clock, bytes: 00}]", "no `clock` operation"),
    ] {
        assert_refused(&format!("operations: {{show: [7E, text]}}\n{section}"), 2, cause);
    }
}

#[test]
fn an_operation_must_be_able_to_do_its_job() {
    for (operation, cause) in [
        ("probe: 05", "must draw a reply"),
        ("brightness: 05", "sends no level"),
        ("clear: text", "only the `show`"),
        ("clear: {wears: true}", "`send` is missing"),
        ("clear: {send: 0C, slots: {a: 01}}", "has none"),
        ("clear: {send: 0C, frames: [{send: 0C}]}", "belongs to one of the `frames`"),
        ("clock: {number: year, as: bcd}", "can come to 2000"),
    ] {
        assert_refused(&format!("operations:\n  show: text\n  {operation}"), 3, cause);
    }
    assert_refused("operations:\n  show: 0C", 2, "sends no text");
    assert_refused("frame: [STX, ETX]\noperations:\n  show: text", 3, "no place for `body`");
    assert_refused("", 1, "`operations` is missing");
}

#[test]
fn size_is_bounded_however_it_is_reached() {
    assert!(Profile::load(&[b' '; 65_537]).unwrap_err().message.contains("64 KiB"));
    let mut aliases = "operations:\n  show:\n    - text\n    - &a0 []\n".to_owned();
    for level in 1..6 {
        aliases += &format!("    - &a{level} [{}]\n", format!("*a{},", level - 1).repeat(7));
    }
    assert!(Profile::load(aliases.as_bytes()).unwrap_err().message.contains("expands to over"));
}
