use super::{commands, rig, writes};
use crate::content::{Image, Kind, Rgb};
use crate::input::Reason;
use crate::protocol::alpha::{protocol, tables, wire};
use crate::protocol::{Address, ParsedReply};
use crate::registry::rig::Rig;
use crate::simulator::{Cell, Violation};

#[test]
fn the_checksum_matches_the_published_vector() {
    assert_eq!(wire::frame(Address(26), "AAHELLO"), b"\0\0\0\0\0\x01Z1A\x02AAHELLO\x0301FB\x04");
}

#[test]
fn styles_become_codes_and_what_the_sign_lacks_a_warning() {
    for (payload, expected, warnings) in [
        (r#"{"text":"é~","color":"green","speed":"fast"}"#, "b\x18\x1c2\x08\"-", 1),
        (r#"{"markup":"[green]a[/green][bold]b[/bold][blink][time]"}"#, "b\x1c2a\x1c1\x1d01b\x1d00\x071\x13", 0),
        (r#"{"markup":"[font:small]é[/font]é"}"#, "b\x1a1e\x1a3\x08\"", 1),
        ("Fourteen chars", "aFourteen chars", 0),
        (r#"{"markup":"Two short[new_line]lines here"}"#, "bTwo short\rlines here", 0),
        (r#"{"text":"Fourteen chars","effect":"snow","align":"center"}"#, "n2Fourteen chars", 1),
        (r#"{"markup":"[italic]€[br][effect:snow]","align":"left","exit_effect":"snow"}"#, "bEUR ", 6),
    ] {
        let mut rig = Rig::new("alpha", "");
        let given = rig.render(payload, true).unwrap().warnings;
        assert_eq!(writes(&rig.alert(payload)), [format!("A0\x1b {expected}")]);
        assert_eq!(given.len(), warnings, "{given:?}");
    }
}

#[test]
fn every_name_and_character_is_decoded_from_seven_bits() {
    let mut rig = rig("rows: 2");
    for kind in Kind::ALL {
        for (name, _) in (protocol().names)(kind) {
            let sent = rig.show(&format!(r#"{{"markup":"[{}:{name}]x"}}"#, kind.label()));
            assert!(sent.warnings.is_empty() && rig.text().ends_with('x'), "{name}: {sent:?}");
        }
    }
    let mut rig = super::rig("");
    let table: String = ('!'..'~').chain(['█']).chain(tables::EXTENDED.chars().filter(|c| *c != ' ')).collect();
    let sent = rig.show(&table);
    assert!(sent.warnings.is_empty() && sent.wire().is_ascii());
    assert_eq!(rig.text(), table);
}

#[test]
fn new_text_in_the_same_style_rewrites_only_a_string() {
    let mut rig = rig("");
    assert_eq!(commands(&rig.show("second")), ["E4", "Gasecond", "F*", "Ha"]);
    assert_eq!(writes(&rig.show(r#"{"text":"second","color":"green"}"#)), ["AB\x1b b\x1c2\x10a"]);
    assert_eq!(writes(&rig.show(r#"{"text":"third","color":"green"}"#)), ["Gathird"]);
    assert_eq!(rig.text(), "third");
}

#[test]
fn a_new_value_rewrites_only_its_string() {
    let (mut rig, payload) = (rig(""), r#"{"markup":"T [green]{{value}}[/green] C"}"#);
    assert_eq!(writes(&rig.show(payload)), ["Ga", "AB\x1b bT \x1c2\x10a\x1c1 C"]);
    for value in ["21.5", "-3", ""] {
        rig.value = value.to_owned();
        assert_eq!(writes(&rig.show(payload)), [format!("Ga{value}")]);
        assert_eq!(rig.text(), format!("T {value} C"));
    }
}

#[test]
fn values_that_no_string_holds_still_show_and_say_so() {
    let mut rig = rig("");
    for (length, count) in [(126, 1), (33, 2), (1, 5)] {
        rig.value = "v".repeat(length);
        let sent = rig.show(&format!(r#"{{"markup":"{}"}}"#, "{{value}}".repeat(count)));
        assert_eq!((sent.warnings.len(), rig.text().len()), (1, length * count));
    }
}

#[test]
fn a_picture_is_written_only_once_the_priority_file_is_released() {
    let png = Image::encoded(80, 7, |x, y| [0, 255 * u8::from((x, y) == (5, 2)), 0, 255]);
    let (mut rig, payload) = (rig(""), format!(r#"{{"image":"{png}"}}"#));
    assert_eq!(rig.render(&payload, true).unwrap().warnings.len(), 1);
    rig.alert("Fire");
    let sent = rig.show(&payload);
    assert_eq!(writes(&sent).iter().map(|command| &command[..2]).collect::<String>(), "A0IYAB");
    let Cell::Dots { dots, .. } = &rig.view().slides[0].rows[0][0] else { panic!("no picture") };
    assert_eq!(dots.iter().position(|dot| *dot == Rgb(0, 255, 0)), Some(2 * 80 + 5));
}

#[test]
fn what_a_file_cannot_hold_is_rejected_with_the_limit() {
    let mut rig = rig("");
    for (most, urgent, limit) in [(320, false, "holds 323"), (122, true, "holds 125")] {
        let error = rig.render(&"x".repeat(most + 1), urgent).err().unwrap();
        assert!(error.reason == Reason::TooLong && error.message.contains(limit), "{error}");
        assert!(rig.settle(rig.wanted(&[&"x".repeat(most)], 0, urgent)).confirmed);
        assert_eq!(rig.text().len(), most);
    }
}

#[test]
fn the_clock_gets_time_date_and_a_weekday_that_counts_from_sunday() {
    let mut rig = rig("");
    assert_eq!(commands(&rig.set_clock("2026-12-20T09:05:00")), ["E4", "E 0905", "E;122026", "E&1", "F*"]);
    rig.show(r#"{"markup":"[weekday] [date] [time]"}"#);
    assert_eq!(rig.text(), "Sunday 12/20/26 09:05");
}

#[test]
fn each_command_has_its_frame_and_the_sign_listens_again_afterwards() {
    let mut rig = rig("");
    for (command, frame) in [
        (r#""beep""#, "E(1"),
        (r#""beep","tone":"long""#, "E(0"),
        (r#""restart""#, "E,"),
        (r#""set_speaker","enabled":false"#, "E!FF"),
        (r#""set_time_format","format":"12h""#, "E'S"),
        (r#""set_address","address":26"#, "E71A"),
    ] {
        let sent = rig.command(&format!(r#"{{"command":{command}}}"#)).unwrap();
        assert_eq!((writes(&sent), sent.confirmed), (vec![frame], false));
    }
}

#[test]
fn the_error_register_is_read_among_noise_and_only_with_a_good_checksum() {
    let (mut rig, read) = (rig(""), wire::frame(Address(1), "F*"));
    let clean = [b"\x01\x02noise".to_vec(), rig.feed(&read)].concat();
    assert_eq!(wire::parse_reply(&clean, Some(&read)), Some(ParsedReply::Accepted { length: 14, warning: None }));
    assert_eq!(wire::parse_reply(&clean, None), Some(ParsedReply::Noise));
    assert_eq!(wire::parse_reply(b"\x01000\x02E*@\x0300B5\x04", Some(&read)), Some(ParsedReply::Noise));
    rig.now += std::time::Duration::from_secs(1);
    assert_eq!(rig.feed(&wire::frame(Address(2), "F*")), b"");
    rig.feed(b"\0\0\0\0\0\x01Z01\x02Gax\x030000\x04");
    assert!(matches!(rig.bus.take_violations()[..], [Violation::Malformed(_)]));
    let heard = wire::parse_reply(&rig.feed(&read), Some(&read));
    assert!(matches!(heard, Some(ParsedReply::Refused { cause, .. }) if cause.contains("a wrong checksum")));
}
