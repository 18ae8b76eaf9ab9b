use std::time::Duration;

use serde_json::json;

use crate::protocol::Scope;
use crate::registry::rig::Rig;
use crate::simulator::Violation;

fn frame(start: &[u8], first: &str, second: &str) -> Vec<u8> {
    [b"\xFF\xFA\x2D", start, format!("{first:20}{second:20}").as_bytes()].concat()
}

#[test]
fn standing_text_fills_every_slot_and_never_the_eeprom() {
    let mut rig = Rig::new("ncomm-legacy", "");
    let mut expected: Vec<_> = (0..4).map(|slot| frame(&[1, slot], "Please wait here", "until called")).collect();
    expected.push(b"\xFF\xFA\x2D\x03\0\0\x11\x94".to_vec());
    assert_eq!(rig.show("Please wait here until called").frames, expected);
    assert_eq!((rig.show("Next").frames.len(), rig.show("Next").frames.len()), (4, 0));
    rig.bus.device(0).power_cycle();
    assert_eq!(rig.text(), "");
    rig.driver.forget(Scope::Volatile);
    rig.show("Next");
    assert_eq!((rig.text(), rig.bus.device(0).writes()), ("Next".into(), 0));
}

#[test]
fn up_to_four_screens_rotate_on_the_sign() {
    let mut rig = Rig::new("ncomm-legacy", "rotation: sign");
    let all = ["a", "b", "c", "d", "e"];
    for count in 1..=4 {
        let sent = rig.rotate(&all[..count], 0);
        assert_eq!((sent.shows.len(), rig.text()), (count, all[..count].join(" | ")));
        assert_eq!(sent.warnings.len(), usize::from(count == 3));
    }
    assert_eq!(rig.rotate(&["a", "x", "c", "d"], 2).frames, [frame(&[1, 1], "x", "")]);
    rig.alert("Fire");
    assert_eq!(rig.text(), "Fire");
    assert_eq!(rig.rotate(&all[..2], 0).frames[4], b"\xFF\xFA\x2D\x03\0\0\x8C\xA0");
    assert_eq!((rig.rotate(&all, 4).warnings.len(), rig.text()), (1, "e".into()));
}

#[test]
fn an_instant_message_lapses_and_does_not_hide_an_alert() {
    let mut rig = Rig::new("ncomm-legacy", "");
    rig.show("Open");
    let time = rig.command(r#"{"command": "set_instant_time", "time": "1m"}"#).unwrap();
    assert_eq!(time.frames, [b"\xFF\xFA\x2D\x04\0\x04\x1E\xB0"]);
    let instant = r#"{"command": "show_instant_message", "text": "a\nb"}"#;
    assert_eq!(rig.command(instant).unwrap().frames, [frame(&[2], "a", "b")]);
    for (seconds, text) in [(59, "a\nb"), (1, "Open")] {
        rig.now += Duration::from_secs(seconds);
        assert_eq!(rig.text(), text);
    }
    rig.command(instant).unwrap();
    assert_eq!((rig.alert("Fire").frames.last(), rig.text()), (time.frames.last(), "Fire".into()));
}

#[test]
fn only_saved_slots_survive_a_power_cut() {
    let mut rig = Rig::new("ncomm-legacy", "");
    rig.show("Open");
    let slot = rig.command(r#"{"command": "write_slot", "slot": 3, "text": "Sale"}"#).unwrap();
    assert_eq!((slot.frames, slot.manual), (vec![frame(&[1, 3], "Sale", "")], true));
    let time = rig.command(r#"{"command": "set_rotation_time", "time": "11days"}"#).unwrap();
    assert_eq!(time.frames[0][3..], [&[3][..], &(11 * 86_400 * 4500_u32).to_be_bytes()].concat());
    let saved = rig.command(r#"{"command": "save_to_eeprom"}"#).unwrap();
    assert_eq!((saved.wire(), saved.writes, rig.bus.device(0).writes()), ("ÿú-\x06".into(), 1, 1));
    assert_eq!(rig.show("Open").frames, [frame(&[1, 3], "Open", "")]);
    rig.bus.device(0).power_cycle();
    assert_eq!(rig.text(), "Open | Sale");
}

#[test]
fn bad_commands_are_rejected_and_bad_frames_reported() {
    let mut rig = Rig::new("ncomm-legacy", "");
    for (command, cause) in [
        (json!({"command": "write_slot", "slot": 4, "text": "x"}), "0 to 3"),
        (json!({"command": "show_instant_message", "text": "x".repeat(41)}), "2 rows of 20"),
        (json!({"command": "set_instant_time", "time": "12days"}), "1ms to 11days"),
    ] {
        assert!(rig.command(&command.to_string()).unwrap_err().message.contains(cause), "{command}");
    }
    for bytes in [frame(&[1, 4], "", ""), frame(&[2], "\t", ""), b"\xFF\xFF\xFA\x2D\x05".to_vec()] {
        rig.feed(&bytes);
        assert!(matches!(rig.bus.take_violations()[..], [Violation::Malformed(_)]));
    }
    rig.show("Hi");
    assert_eq!(rig.text(), "Hi");
}

#[test]
fn an_instant_message_from_before_a_restart_does_not_hide_an_alert() {
    for store_has_a_record in [true, false] {
        let mut rig = Rig::new("ncomm-legacy", "");
        let time = rig.command(r#"{"command": "set_instant_time", "time": "10m"}"#).unwrap();
        rig.command(r#"{"command": "show_instant_message", "text": "Thanks"}"#).unwrap();
        rig.restart();
        if !store_has_a_record {
            rig.driver.recall(serde_json::Value::Null);
        }
        let restores_time = rig.alert("Fire").frames.last() == time.frames.last();
        assert_eq!((rig.text().as_str(), restores_time), ("Fire", store_has_a_record));
    }
}

#[test]
fn saving_an_alert_gives_a_warning_also_after_a_restart() {
    let mut rig = Rig::new("ncomm-legacy", "");
    let save = |rig: &mut Rig| rig.command(r#"{"command": "save_to_eeprom"}"#).unwrap().warnings;
    rig.alert("Fire");
    assert!(save(&mut rig)[0].contains("an alert"));
    rig.restart();
    assert_eq!(save(&mut rig).len(), 1);
    rig.show("Open");
    assert_eq!(save(&mut rig).len(), 0);
}
