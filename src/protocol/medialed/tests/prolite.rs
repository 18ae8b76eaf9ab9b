use std::time::Duration;

use chrono::{NaiveTime, Weekday};

use super::{command, image, tags};
use crate::content::Kind;
use crate::input::Reason;
use crate::protocol::medialed::prolite::{protocol, protocol_6};
use crate::protocol::{Expect, ParsedReply, Plan, Program, Slot, Wanted};
use crate::registry::find;
use crate::registry::rig::Rig;
use crate::simulator::Bus;

const ROMS: [&str; 2] = ["prolite", "prolite6"];
const WAKE: &str = "<ID01>\r\n";

#[test]
fn each_rom_has_its_own_letter_for_standing_text() {
    for (rom, appear) in ROMS.into_iter().zip(["<FD>", "<FQ>"]) {
        let mut rig = Rig::new(rom, "");
        let sent = rig.show(r#"{"text":"Café","color":"green"}"#);
        assert_eq!(sent.wire(), format!("{WAKE}<ID01><PA>{appear}<CM>Cafe\r\n<ID01><RPA>\r\n"));
        assert_eq!((sent.confirmed, sent.warnings.len(), rig.text().as_str()), (true, 1, "Cafe"));
        assert!(!rig.view().slides[0].scrolls);
    }
}

#[test]
fn the_port_is_woken_only_when_it_may_be_asleep() {
    let mut rig = Rig::new("prolite", "");
    let plan = |rig: &Rig, text| match rig.driver.plan(&rig.wanted(&[text], 0, false)) {
        Plan::Send(step) => step,
        Plan::Settled { .. } | Plan::Hindered(_) => panic!("nothing to send"),
    };
    assert_eq!(plan(&rig, "a").frames[0].expect, Expect::Ignore(Duration::from_millis(1500)));
    rig.show("a");
    for (idle, text, wakes) in [(25, "b", false), (25, "c", false), (25, "d", false), (61, "e", true)] {
        rig.now += Duration::from_secs(idle);
        assert_eq!(rig.show(text).wire().starts_with(WAKE), wakes, "{text}");
        assert_eq!(rig.text(), text);
    }
    let unanswered = plan(&rig, "f");
    rig.driver.doubt(&unanswered.change);
    assert!(rig.show("f").wire().starts_with(WAKE));
    rig.now += Duration::from_secs(61);
    assert_eq!((rig.feed(b"<ID01><PA>lost\r\n"), rig.text()), (Vec::new(), "f".to_owned()));
}

#[test]
fn the_clock_frame_follows_a_wake_up_and_does_not_prolong_it() {
    for (rom, frame) in ROMS.into_iter().zip(["<T2103011023008>\r\n", "<T2021030110230080>\r\n"]) {
        let mut rig = Rig::new(rom, "");
        assert_eq!(rig.set_clock("2021-03-01T02:30:08").wire(), format!("{WAKE}{frame}"));
        assert_eq!(rig.bus.device(0).clock(rig.now).unwrap().format("%F %T").to_string(), "2021-03-01 02:30:08");
        rig.now += Duration::from_secs(20);
        assert_eq!(rig.set_clock("2021-03-01T02:30:08").wire(), frame);
        rig.now += Duration::from_secs(20);
        assert!(rig.show("a").wire().starts_with(WAKE));
    }
}

#[test]
fn the_other_roms_reply_is_a_refusal_that_names_its_protocol() {
    for (named, real) in [("prolite", "prolite6"), ("prolite6", "prolite")] {
        let mut rig = Rig::new(named, "");
        rig.bus = Bus::new([(find(real).unwrap().simulate)(&rig.setup)], Duration::from_millis(1));
        assert!(rig.show("Hi").refusal.unwrap().ends_with(&format!("set `protocol: {real}`")));
    }
}

#[test]
fn rom_6_status_is_read_among_noise_with_or_without_flow_control_bytes() {
    let parse_reply = |heard: &[u8]| (protocol_6().parse_reply)(heard, Some(b"<ID01><RPA>\r\n"));
    assert_eq!(parse_reply(b"x\x13<ID01>S\r\n"), None);
    assert_eq!(parse_reply(b"x\x13<ID01>S\r\n\x11"), Some(ParsedReply::Accepted { length: 11, warning: None }));
    assert_eq!(parse_reply(b"<ID01>S\r\n"), Some(ParsedReply::Accepted { length: 9, warning: None }));
    assert_eq!(parse_reply(b"\x13<ID02>S\r\n"), Some(ParsedReply::Noise));
    assert!(
        matches!(parse_reply(b"\x13<ID01>E\r\n\x11"), Some(ParsedReply::Refused { cause, .. }) if cause.contains("`E`"))
    );
}

#[test]
fn no_frame_is_over_1023_bytes() {
    for rom in ROMS {
        let mut rig = Rig::new(rom, "");
        assert_eq!(rig.show(&"x".repeat(1011)).frames[1].len(), 1023);
        let error = rig.render(&"x".repeat(1012), false).err().unwrap();
        assert!(error.reason == Reason::TooLong && error.message.contains("a page holds 1011"), "{error}");
    }
}

#[test]
fn a_probe_chooses_the_running_page_again_and_there_is_none_before_that() {
    let mut rig = Rig::new("prolite6", "");
    assert!(rig.driver.probe(rig.now).is_none());
    rig.show("a");
    let sent = rig.send(rig.driver.probe(rig.now).unwrap());
    assert_eq!((sent.wire().as_str(), sent.confirmed), ("<ID01><RPA>\r\n", true));
    assert!(rig.show("a").frames.is_empty());
}

#[test]
fn rom_5_timers_resume_with_one_frame_which_is_also_the_probe() {
    let mut rig = Rig::new("prolite", "rotation: sign");
    let run = |rig: &mut Rig| {
        let slots = vec![Slot { day: Weekday::Mon, time: NaiveTime::MIN, items: vec![0, 1] }];
        let program = Some(Program { items: rig.items(&["a", "b"], false), slots });
        rig.settle(Wanted { program, ..rig.wanted(&["a", "b"], 0, false) })
    };
    assert_eq!(tags(&run(&mut rig)), "<PA><PB><DT*><RPA><TA><RP*>");
    rig.settle(Wanted { waiting: vec!["0".into(), "1".into()], ..rig.wanted(&["Fire"], 0, true) });
    assert_eq!((tags(&run(&mut rig)), rig.text()), ("<RP*>".to_owned(), "a | b".to_owned()));
    assert_eq!(tags(&rig.send(rig.driver.probe(rig.now).unwrap())), "<RP*>");
    command(&mut rig, "run_page", r#""page":"A""#);
    assert_eq!(tags(&command(&mut rig, "set_timer", r#""timer":"A","pages":"B""#)), "<TA><RP*>");
    assert_eq!(rig.text(), "b");
}

#[test]
fn every_name_is_decoded_and_what_a_rom_lacks_is_never_sent() {
    for (protocol, lacking) in [(protocol(), "[temperature][time]"), (protocol_6(), "[speed:slowest][sleep]")] {
        let mut rig = Rig::new(&protocol.name, "");
        for kind in Kind::ALL {
            for (name, _) in (protocol.names)(kind) {
                let sent = rig.show(&format!(r#"{{"markup":"[{}:{name}]x"}}"#, kind.label()));
                assert!(sent.warnings.is_empty() && rig.text().ends_with('x'), "{name}: {sent:?}");
            }
        }
        assert_eq!(rig.show(&format!(r#"{{"markup":"[speed:normal]{lacking}x"}}"#)).warnings.len(), 2);
        assert_eq!(rig.text(), "x");
        rig.show(&image(0));
        assert_eq!(rig.text(), "[image]");
    }
}

#[test]
fn lime_and_dim_lime_have_each_others_medialed_codes() {
    for (color, on_medialed, on_prolite) in [("lime", "<CJ>", "<CI>"), ("dim_lime", "<CI>", "<CJ>")] {
        let payload = format!(r#"{{"text":"x","color":"{color}"}}"#);
        let mut medialed = Rig::new("medialed", "");
        assert!(medialed.show(&payload).wire().contains(on_medialed));
        for protocol in ["prolite", "prolite6"] {
            let mut rig = Rig::new(protocol, "");
            assert!(rig.show(&payload).wire().contains(on_prolite));
            assert_eq!(rig.view(), medialed.view());
        }
    }
}
