use super::{commands, rig, writes};
use crate::content::Image;
use crate::protocol::alpha::wire;
use crate::protocol::{Address, ParsedReply};
use crate::registry::rig::{Rig, Sent};
use crate::simulator::Fault;

/// Does `action` once for each write in it, each time on a new sign that misses that write.
fn with_each_write_lost(prepare: impl Fn() -> Rig, action: impl Fn(&mut Rig) -> Sent) {
    let mut undisturbed = prepare();
    let sent = action(&mut undisturbed);
    assert!(!writes(&sent).is_empty());
    for (index, lost) in commands(&sent).into_iter().enumerate().filter(|(_, it)| writes(&sent).contains(it)) {
        let mut rig = prepare();
        rig.bus.set_fault(0, Some(Fault::LosesWrite { after: index as u8 }));
        assert!(action(&mut rig).confirmed, "{lost:?}");
        assert_eq!(rig.view(), undisturbed.view(), "{lost:?}");
    }
}

#[test]
fn any_lost_write_is_repaired_before_it_is_confirmed() {
    let image = format!(r#"{{"image":"{}"}}"#, Image::encoded(80, 7, |x, _| [255 * (x % 2) as u8, 0, 0, 255]));
    let alerted = || {
        let mut rig = rig("");
        rig.alert("Fire");
        rig
    };
    with_each_write_lost(|| Rig::new("alpha", ""), |rig| rig.show("Hi"));
    with_each_write_lost(|| rig(""), |rig| rig.show("second"));
    with_each_write_lost(|| rig(""), |rig| rig.show(&"long ".repeat(60)));
    with_each_write_lost(|| rig(""), |rig| rig.show(&image));
    with_each_write_lost(|| rig(""), |rig| rig.rotate(&["a", "b", "c"], 0));
    with_each_write_lost(|| rig(""), |rig| rig.alert("Fire"));
    with_each_write_lost(alerted, |rig| rig.show("first"));
}

#[test]
fn a_lost_turn_does_not_let_an_update_be_confirmed_off_display() {
    let timed = |text: &str| format!(r#"{{"text":"{text}","dwell":"5s"}}"#);
    let mut rig = rig("");
    rig.rotate(&[&timed("a"), "b"], 1);
    rig.bus.set_fault(0, Some(Fault::LosesWrite { after: 0 }));
    assert!(!rig.rotate(&[&timed("a"), "b"], 0).confirmed);
    assert_eq!((rig.rotate(&[&timed("new"), "b"], 0).confirmed, rig.text().as_str()), (true, "new"));
}

#[test]
fn a_layout_with_the_same_labels_but_smaller_files_is_replaced() {
    let mut rig = rig("");
    rig.bus = super::rig("files: 15").bus;
    rig.now += std::time::Duration::from_secs(60);
    rig.bus.set_fault(0, Some(Fault::LosesWrite { after: 1 }));
    let sent = rig.show("second");
    assert_eq!((writes(&sent).contains(&"E$"), sent.confirmed, rig.text().as_str()), (true, true, "second"));
}

#[test]
fn without_read_back_only_the_register_is_read_and_nothing_is_confirmed() {
    let sent = rig("read_back: false").show("second");
    assert_eq!((commands(&sent), sent.confirmed), (vec!["E4", "Gasecond", "F*"], false));
}

#[test]
fn the_answer_to_one_read_is_not_taken_for_the_answer_to_another() {
    let read = |command| wire::frame(Address(1), command);
    let reply = rig("").feed(&read("Ha"));
    assert!(reply.ends_with(b"\x01000\x02Gafirst\x0302D5\x04"), "{}", reply.escape_ascii());
    assert!(matches!(wire::parse_reply(&reply, Some(&read("Ha"))), Some(ParsedReply::Accepted { .. })));
    for other in ["Hb", "Ba", "F*", "E4"] {
        assert_eq!(wire::parse_reply(&reply, Some(&read(other))), Some(ParsedReply::Noise), "{other}");
    }
}

#[test]
fn a_layout_that_the_first_release_remembered_is_not_erased() {
    let mut rig = rig("files: 1");
    let table = "BAL11EBFFFFaBL007D0000bBL00200000cBL00200000dBL00200000XBL00010000YDL07502000ZDL07502000";
    for in_use in [true, false] {
        rig.driver = Rig::new("alpha", "files: 1").driver;
        rig.driver.recall(serde_json::json!({"address": 1, "table": table, "in_use": in_use}));
        let sent = rig.show("second");
        assert!(sent.confirmed && !sent.wire().contains("E$"), "{:?}", commands(&sent));
    }
}
