use std::time::Duration;

use chrono::{NaiveTime, Weekday};
use serde_json::json;

use super::frames::parse_reply;
use crate::input::Reason;
use crate::protocol::{ParsedReply, Program, Scope, Slot};
use crate::registry::rig::{Rig, Sent};
use crate::simulator::{Cell, Violation};

const THREE_SCREENS: &str = "one\n\ntwo\n\nthree";

fn display() -> Rig {
    Rig::new("ncomm", "")
}

fn rotating() -> Rig {
    Rig::new("ncomm", "rotation: sign")
}

fn run(rig: &mut Rig, command: serde_json::Value) -> Sent {
    rig.command(&command.to_string()).unwrap()
}

#[test]
fn the_list_is_paused_first_and_then_only_changes_are_sent() {
    let mut rig = display();
    rig.feed(b"\xFF\x01\x03old\x04list\xFF");
    assert_eq!(rig.show("Now serving\n41").frames, [&b"\xFF\x03\x02\xFF"[..], b"\x1BH\x1BJNow serving\x1BY\x21\x2041"]);
    for (text, wire) in [
        ("Now serving\n42", "\x1BY\x21\x212"),
        ("Now serving\n42", ""),
        ("How serving\n42", "\x1BHH"),
        ("How\n42", "\x1BY\x20\x24\x1BK"),
        ("Cot\n4", "\x1BHCot\x1BY\x21\x21 "),
    ] {
        assert_eq!((rig.show(text).wire(), rig.text()), (wire.into(), text.into()));
    }
    rig.bus.device(0).power_cycle();
    rig.driver.forget(Scope::Volatile);
    assert_eq!((rig.show("Cot\n4").frames.len(), rig.text()), (2, "Cot\n4".into()));
}

#[test]
fn text_wraps_at_words_aligns_and_fills_the_last_cell_without_scrolling() {
    let mut rig = display();
    rig.show("Please wait here until called");
    assert_eq!(rig.text(), "Please wait here\nuntil called");
    for last in ["b", "c"] {
        rig.show(&format!("{}{}", "a".repeat(20), last.repeat(20)));
        assert_eq!(rig.text(), format!("{}\n{}", "a".repeat(20), last.repeat(20)));
    }
    for (align, column) in [("center", ')'), ("right", '2')] {
        let sent = display().show(&json!({"text": "Hi", "align": align}).to_string());
        assert!(sent.wire().ends_with(&format!("\x1BY {column}Hi")), "{align}");
    }
}

#[test]
fn any_text_can_follow_any_other() {
    let mut random = fastrand::Rng::with_seed(19);
    let mut rig = Rig::new("ncomm", "rows: 3, columns: 8");
    for _ in 0..500 {
        let mut row = || (0..random.usize(..=8)).map(|_| random.choice(['a', 'b', ' ']).unwrap()).collect::<String>();
        let text = json!({"text": ([row(), row(), row()].join("\n"))}).to_string();
        let mut fresh = Rig::new("ncomm", "rows: 3, columns: 8");
        rig.show(&text);
        fresh.show(&text);
        assert_eq!(rig.view(), fresh.view(), "{text}");
    }
}

#[test]
fn all_of_ascii_shows_and_styles_are_warned_of() {
    let mut rig = Rig::new("ncomm", "columns: 47");
    let all: String = ('!'..='~').collect();
    assert_eq!((rig.show(&all).warnings, rig.text().replace('\n', "")), (vec![], all));
    let sent = rig.show(r#"{"markup": "[red]é[time]", "effect": "scroll", "font": "bold"}"#);
    assert_eq!((sent.warnings.len(), rig.text()), (5, "e".into()));
}

#[test]
fn screens_time_themselves_even_while_a_value_changes() {
    for protocol in ["ncomm", "ncomm-legacy"] {
        let mut rig = Rig::new(protocol, "");
        for (turn, screen) in ["one", "two", "three", "one"].into_iter().enumerate() {
            rig.value = turn.to_string();
            let wake = rig.show(r#"{"markup": "one[br][br]two[br][br]three[br]{{value}}"}"#).wake.unwrap();
            assert_eq!((rig.text().lines().next(), wake - rig.now), (Some(screen), Duration::from_secs(3)));
            rig.now = wake;
        }
    }
}

#[test]
fn screens_share_a_dwell_and_equal_ones_add_up() {
    let mut rig = display();
    let wake = rig.rotate(&[&json!({"text": THREE_SCREENS, "dwell": "3s"}).to_string(), "other"], 0).wake;
    assert_eq!(wake, Some(rig.now + Duration::from_secs(1)));
    rig.now = rig.show("a\n\na\n\nb").wake.unwrap() - Duration::from_secs(1);
    assert_eq!(rig.show("a\n\na\n\nb").wire(), "");
    rig.now += Duration::from_secs(1);
    rig.show("a\n\na\n\nb");
    assert_eq!(rig.text(), "b");
}

#[test]
fn the_sign_keeps_its_list_through_an_alert() {
    let mut rig = rotating();
    let playlist = [r#"{"text": "Hi", "dwell": "5s"}"#, "a\nb"];
    let sent = rig.rotate(&playlist, 1);
    let frames: [&[u8]; 5] = [
        b"\xFF\x02\xFF",
        b"\xFF\x01\x02Hi\x01 \xFF",
        b"\xFF\x01\x01a\x01b\xFF",
        b"\xFF\x03\0\xFF",
        b"\xFF\x05\x13\x88\xFF",
    ];
    assert_eq!((sent.frames, sent.shows), (frames.map(Vec::from).to_vec(), vec![0, 1]));
    rig.alert("Fire");
    rig.now += Duration::from_secs(60);
    assert_eq!(rig.text(), "Fire");
    assert_eq!(rig.rotate(&playlist, 0).frames, [b"\xFF\x03\0\xFF"]);
    assert_eq!(rig.rotate(&[playlist[0], playlist[1], "c"], 0).frames, [b"\xFF\x01\x01c\x01 \xFF"]);
    assert_eq!(rig.text(), "Hi | a\nb | c");
    rig.show("alone");
    assert_eq!(rig.text(), "alone");
}

#[test]
fn a_list_that_overflows_is_refused_and_then_rotated_by_the_agent() {
    let mut rig = rotating();
    let long = "x".repeat(1200);
    assert_eq!(rig.rotate(&["Hi", &long, &long], 0).refusal.unwrap(), "the display is out of memory");
    let sent = rig.rotate(&["Hi", &long, &long], 0);
    assert_eq!((sent.shows, sent.warnings.len(), rig.text()), (vec![0], 1, "Hi".into()));
    assert_eq!(rig.rotate(&["Hi", "there"], 0).shows, [0, 1]);
}

#[test]
fn check_refuses_what_the_list_cannot_express() {
    let check = |protocol: &str, dwells: &[&str], slots: usize| {
        let rig = Rig::new(protocol, "rotation: sign");
        let payloads: Vec<_> = dwells.iter().map(|dwell| json!({"text": "x", "dwell": dwell}).to_string()).collect();
        let items = rig.items(&payloads.iter().map(String::as_str).collect::<Vec<_>>(), false);
        let slot = Slot { day: Weekday::Mon, time: NaiveTime::MIN, items: (0..items.len()).collect() };
        rig.driver.check(&Program { items, slots: vec![slot; slots] }).err().map(|error| error.message)
    };
    for protocol in ["ncomm", "ncomm-legacy"] {
        assert_eq!(check(protocol, &["5s"; 4], 1), None);
        assert!(check(protocol, &["5s"], 2).unwrap().contains("no clock"));
        assert!(check(protocol, &["5s", "6s"], 1).unwrap().contains("5s and 6s"));
    }
    assert!(check("ncomm", &["66s"], 1).unwrap().contains("1ms to 1m 5s 278ms"));
    assert!(check("ncomm-legacy", &["5s"; 5], 1).unwrap().contains("4 slots"));
}

#[test]
fn every_escape_has_a_command() {
    for (name, letter, after) in [
        ("insert_space", '@', "a*bc\ndef"),
        ("cursor_up", 'A', "a*c\ndef"),
        ("cursor_down", 'B', "abc\nd*f"),
        ("cursor_right", 'C', "ab*\ndef"),
        ("cursor_left", 'D', "*bc\ndef"),
        ("clear_display", 'E', "*"),
        ("cursor_home", 'H', "*bc\ndef"),
        ("erase_to_end_of_display", 'J', "a*"),
        ("erase_to_end_of_line", 'K', "a*\ndef"),
        ("insert_line", 'L', "*\nabc"),
        ("delete_line", 'M', "d*f"),
        ("delete_character", 'P', "a*\ndef"),
        ("erase_to_start_of_display", 'd', "*c\ndef"),
        ("erase_to_start_of_line", 'o', "*c\ndef"),
    ] {
        let mut rig = display();
        rig.show("abc\ndef");
        assert_eq!(run(&mut rig, json!({"command": "move_cursor", "row": 0, "column": 1})).wire(), "\x1BY !");
        let sent = run(&mut rig, json!({ "command": name }));
        run(&mut rig, json!({"command": "write_text", "text": "*"}));
        assert_eq!((sent.wire(), sent.manual, rig.text()), (format!("\x1B{letter}"), true, after.into()), "{name}");
        rig.show("abc\ndef");
        assert_eq!(rig.text(), "abc\ndef");
    }
    let mut rig = display();
    for (name, wire, blink) in [("show_cursor", "\x1Be", true), ("hide_cursor", "\x1Bf", false)] {
        let sent = run(&mut rig, json!({ "command": name }));
        assert_eq!((sent.wire(), sent.manual), (wire.into(), false));
        assert!(matches!(rig.view().slides[0].rows[0][0], Cell::Glyph(glyph) if glyph.blink == blink));
    }
    assert_eq!(run(&mut rig, json!({"command": "write_text", "text": "a\nb\u{1b}E"})).wire(), "a\rb E");
    assert_eq!((run(&mut rig, json!({"command": "new_line"})).wire(), rig.text()), ("\r".into(), "b E".into()));
}

#[test]
fn an_operator_can_run_the_list_by_hand() {
    let mut rig = display();
    for (command, frame, manual) in [
        (json!({"command": "add_rotating_message", "text": "gone"}), &b"\xFF\x01\x04gone\x01 \xFF"[..], true),
        (json!({"command": "clear_rotating_messages"}), b"\xFF\x02\xFF", true),
        (json!({"command": "add_rotating_message", "text": "a\nb"}), b"\xFF\x01\x01a\x01b\xFF", true),
        (json!({"command": "set_rotation_time", "time": "511ms"}), b"\xFF\x05\x01\xFE\xFF", false),
        (json!({"command": "set_pause_time", "time": "5s"}), b"\xFF\x04\x13\x88\xFF", false),
        (json!({"command": "pause_rotation"}), b"\xFF\x03\x02\xFF", true),
        (json!({"command": "pause_rotation", "kind": "off"}), b"\xFF\x03\0\xFF", true),
        (json!({"command": "pause_rotation", "kind": "timed"}), b"\xFF\x03\x01\xFF", true),
        (json!({"command": "write_text", "text": "X"}), b"X", true),
    ] {
        let sent = run(&mut rig, command);
        assert_eq!((sent.frames, sent.manual), (vec![frame.to_vec()], manual));
    }
    for (seconds, text) in [(4, "X\nb"), (1, "a\nb")] {
        rig.now += Duration::from_secs(seconds);
        assert_eq!(rig.text(), text);
    }
    let mut other = Rig::new("ncomm", "rotation_time_id: 4");
    assert_eq!(run(&mut other, json!({"command": "set_rotation_time", "time": 1})).frames, [b"\xFF\x04\x03\xE8\xFF"]);
}

#[test]
fn values_out_of_range_are_rejected_with_the_range() {
    let mut rig = display();
    for (command, range) in [
        (json!({"command": "move_cursor", "row": 2, "column": 0}), "0 to 1"),
        (json!({"command": "move_cursor", "row": 0, "column": 20}), "0 to 19"),
        (json!({"command": "set_pause_time", "time": "65279ms"}), "1ms to"),
        (json!({"command": "set_rotation_time", "time": 0}), "1ms to"),
        (json!({"command": "write_text", "text": "x".repeat(1025)}), "1 to 1024"),
    ] {
        assert!(rig.command(&command.to_string()).unwrap_err().message.contains(range), "{command}");
    }
    assert_eq!(rig.render(&"x".repeat(1281), false).err().unwrap().reason, Reason::TooLong);
}

#[test]
fn keys_and_errors_are_told_apart_among_noise() {
    let mut rig = display();
    let unknown = b"\xFF\x06\x01\x01\xFF";
    let error = rig.feed(unknown);
    assert!(matches!(rig.bus.take_violations()[..], [Violation::Malformed(_)]));
    let key = rig.bus.device(0).press('5').unwrap();
    let stream = [&key[..], b"\x80\xFF", &error, b"\xFF#", &error, b"\r"].concat();
    let (mut start, mut heard) = (0, Vec::new());
    for end in 1..=stream.len() {
        heard.extend(parse_reply(&stream[start..end], Some(unknown)).inspect(|_| start = end));
    }
    let cause = "the display does not know the frame 0x06; try another `rotation_time_id`".to_owned();
    let refused = ParsedReply::Refused { length: 4, cause };
    assert_eq!(
        heard,
        [
            ParsedReply::Key('5'),
            ParsedReply::Noise,
            refused.clone(),
            ParsedReply::Key('#'),
            refused,
            ParsedReply::Key('\r')
        ]
    );
}

#[test]
fn a_refused_rotation_time_leaves_the_list_running_and_is_not_sent_again() {
    let mut rig = rotating();
    rig.bus = Rig::new("ncomm", "rotation_time_id: 4").bus;
    let sent = rig.rotate(&["a", "b"], 0);
    assert_eq!(
        (sent.wire().matches("ÿ\x02ÿ").count(), &sent.shows[..], rig.text().as_str()),
        (1, &[0, 1][..], "a | b")
    );
    assert!(sent.warnings[0].contains("`rotation_time_id`"), "{sent:?}");
    assert_eq!(rig.rotate(&["a", "b"], 1).wire(), "");
    assert_eq!(rig.rotate(&["a", "b", "c"], 0).frames, [b"\xFF\x01\x01c\x01 \xFF"]);
}

#[test]
fn a_line_of_the_devices_list_is_not_wrapped_without_a_warning() {
    let warning = ["a line of 21 characters was wrapped, since a row holds 20"];
    let (long, fitting) = ("Please take a ticket.", "Please take a ticket\nand wait");
    assert_eq!(run(&mut display(), json!({"command": "add_rotating_message", "text": long})).warnings, warning);
    let slot = json!({"command": "write_slot", "slot": 0, "text": long});
    assert_eq!(run(&mut Rig::new("ncomm-legacy", ""), slot).warnings, warning);
    for protocol in ["ncomm", "ncomm-legacy"] {
        let rig = Rig::new(protocol, "rotation: sign");
        assert_eq!(rig.render(long, false).unwrap().warnings, warning);
        assert!(rig.render(fitting, false).unwrap().warnings.is_empty());
    }
}
