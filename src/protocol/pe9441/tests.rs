use std::time::Duration;

use super::dialect::PE9441;
use super::wire::{frame, parse_reply};
use crate::input::{Fields, Node, Reason};
use crate::protocol::{Address, ParsedReply, Plan, Scope};
use crate::registry::rig::Rig;
use crate::simulator::Violation;

fn rig(keys: &str) -> Rig {
    Rig::new("pe9441", keys)
}

fn long(letter: &str, length: usize) -> String {
    letter.repeat(length)
}

#[test]
fn checksums_match_the_published_frames() {
    assert_eq!(frame(Address(1), b"<L1><PA><FE><MA><WC><FE>Hello"), b"<ID01><L1><PA><FE><MA><WC><FE>Hello36<E>");
    assert_eq!(frame(Address(0), b"<L1><PA><FE><MA><WC><FE>BTS SN"), b"<ID00><L1><PA><FE><MA><WC><FE>BTS SN0C<E>");
}

#[test]
fn a_message_is_one_unconfirmed_write_of_page_b() {
    let mut rig = rig("address: 26");
    let sent = rig.show("Hello");
    assert_eq!(sent.wire(), "<ID1A><L1><PB><FA><MC><WA><FA>Hello35<E>");
    assert_eq!((sent.writes, sent.confirmed, rig.text().as_str()), (1, false, "Hello"));
    assert!(rig.driver.probe(rig.now).is_none());
    assert!(rig.show("").wire().contains("<WA><FA> "));
    assert_eq!(rig.text(), "");
}

#[test]
fn each_speed_has_its_letter() {
    for (speed, letter) in ["fastest", "fast", "normal", "slow", "slowest"].into_iter().zip('A'..) {
        for payload in [format!(r#"{{"text":"x","speed":"{speed}"}}"#), format!(r#"{{"markup":"[speed:{speed}]x"}}"#)] {
            let sent = rig("").show(&payload);
            assert!(sent.wire().contains(&format!("<FA><M{letter}><WA>")) && sent.warnings.is_empty(), "{sent:?}");
        }
    }
}

#[test]
fn the_whole_character_table_shows_under_both_bases() {
    let ascii: String = ('!'..='~').filter(|c| *c != '<').collect();
    let text = format!("{ascii}{}", PE9441.extended);
    for (charset, first, last) in [("manual", 0x87, 0xC7), ("shifted", 0x7F, 0xBF)] {
        let mut rig = rig(&format!("charset: {charset}"));
        let sent = rig.show(&text);
        let codes: Vec<u8> = (first..=last).collect();
        assert!(sent.frames[0].windows(65).any(|window| window == codes));
        assert_eq!((rig.text(), sent.warnings), (text.clone(), vec![]));
    }
    let mut rig = rig("charset: ascii");
    assert_eq!((rig.show("Ä<E>").warnings.len(), rig.text().as_str()), (2, "A(E>"));
}

#[test]
fn it_warns_of_what_the_sign_cannot_do_and_of_nothing_else() {
    for (payload, warning) in [
        (r#"{"text":"x","color":"green"}"#, Some("no color `green`")),
        (r#"{"markup":"[bold]x"}"#, Some("no font `bold`")),
        (r#"{"markup":"x[time]"}"#, Some("no function `time`")),
        (r#"{"markup":"x[speed:slow]y"}"#, Some("in the middle")),
        (r#"{"text":"x","align":"left"}"#, Some("cannot align")),
        (r#"{"text":"123456789","effect":"static"}"#, Some("scrolls text of over 8")),
        (r#"{"text":"12345678","effect":"static","align":"center"}"#, None),
    ] {
        let warnings = rig("").show(payload).warnings;
        assert_eq!(warnings.len(), usize::from(warning.is_some()), "{payload}");
        assert!(warning.is_none_or(|warning| warnings[0].contains(warning)), "{warnings:?}");
    }
    let mut rig = rig("");
    assert!(rig.show(r#"{"text":"x","effect":"scroll"}"#).warnings.is_empty() && rig.view().slides[0].scrolls);
}

#[test]
fn a_joined_rotation_is_one_write_in_all_even_across_a_restart() {
    let mut rig = rig("");
    for turn in 0..9 {
        let sent = rig.rotate(&["one", "", "two", "three"], (turn + 2) % 4);
        assert_eq!((sent.shows, sent.wake), (vec![0, 1, 2, 3], None));
        rig.driver.forget(Scope::Volatile);
        rig.restart();
    }
    assert_eq!((rig.text().as_str(), rig.bus.device(0).writes()), ("one * two * three", 1));
    rig.driver.forget(Scope::Contents);
    assert_eq!(rig.rotate(&["one", "", "two", "three"], 0).writes, 1);
}

#[test]
fn joined_messages_take_the_slowest_speed_and_say_so() {
    let sent = rig("separator: '/'").rotate(&[r#"{"text":"a","speed":"slow"}"#, r#"{"text":"b","speed":"fast"}"#], 0);
    assert!(sent.wire().contains("<MD><WA><FA>a/b") && sent.warnings[0].contains("slowest"), "{sent:?}");
}

#[test]
fn agent_rotation_writes_each_turn() {
    let mut rig = rig("rotation: agent");
    for (turn, text) in [(0, "one"), (1, "two"), (0, "one")] {
        let sent = rig.rotate(&["one", "two"], turn);
        assert_eq!((sent.writes, sent.shows, rig.text().as_str()), (1, vec![turn], text));
    }
}

#[test]
fn too_much_text_alternates_the_fewest_pages_on_half_the_budget() {
    let texts = [long("a", 150), long("b", 150), long("c", 267), long("d", 267)];
    let texts = texts.each_ref().map(String::as_str);
    let mut rig = rig("");
    let end = rig.now + crate::time::DAY;
    for group in [[0, 2], [1, 3]].iter().cycle() {
        let sent = rig.rotate(&texts, 0);
        assert_eq!((sent.writes, sent.shows.as_slice(), rig.text().len()), (1, group.as_slice(), 420));
        rig.now = sent.wake.unwrap();
        if rig.now >= end {
            break;
        }
    }
    assert_eq!(rig.bus.device(0).writes(), 50);
    rig.restart();
    let sent = rig.rotate(&texts, 0);
    assert_eq!((sent.writes, sent.wake), (0, Some(rig.now + Duration::from_secs(1728))));
}

#[test]
fn a_fresh_item_on_another_page_is_written_at_once() {
    let texts = [long("a", 300), long("b", 300), long("c", 300)];
    let texts = texts.each_ref().map(String::as_str);
    let mut rig = rig("");
    rig.rotate(&texts, 0);
    let mut wanted = rig.wanted(&texts, 0, false);
    wanted.items[2].fresh = true;
    let sent = rig.settle(wanted);
    assert_eq!((sent.writes, sent.shows), (1, vec![2]));
    let mut wanted = rig.wanted(&[texts[2], texts[2]], 0, false);
    wanted.items[1].fresh = true;
    let sent = rig.settle(wanted);
    assert_eq!((sent.writes, sent.shows, sent.wake), (0, vec![0, 1], None));
}

#[test]
fn a_write_that_may_have_been_cut_short_is_not_remembered() {
    let mut rig = rig("");
    rig.show("old");
    let Plan::Send(step) = rig.driver.plan(&rig.wanted(&["new"], 0, false)) else { panic!("nothing to send") };
    rig.driver.doubt(&step.change);
    rig.restart();
    assert_eq!(rig.show("old").writes, 1);
}

#[test]
fn pages_rest_for_the_memory_and_the_clock_does_not() {
    for (keys, millis) in [("", 950), ("frame_gap: 20ms", 20)] {
        let rig = rig(keys);
        let Plan::Send(step) = rig.driver.plan(&rig.wanted(&[&long("x", 100)], 0, false)) else { panic!("settled") };
        assert_eq!(step.frames[0].rest, Duration::from_millis(millis));
        assert_eq!(rig.driver.clock(Default::default(), rig.now).unwrap().frames[0].rest, Duration::ZERO);
    }
}

#[test]
fn sunday_is_day_seven() {
    let mut rig = rig("");
    assert_eq!(rig.set_clock("2026-12-20T10:00:05").wire(), "<ID01><SC>2607122010000514<E>");
    assert_eq!(rig.bus.device(0).clock(rig.now), "2026-12-20T10:00:05".parse().ok());
    assert!(rig.set_clock("2021-03-01T02:30:08").wire().contains("<SC>21010301023008"));
}

#[test]
fn the_logo_leaves_the_message_alone_and_page_b_is_manual() {
    let mut rig = rig("");
    rig.show("news");
    let logo = rig.command(r#"{"command":"write_page","page":"a","text":"ACME"}"#).unwrap();
    assert!(logo.wire().contains("<L1><PA><FA><MC><WA><FA>ACME") && !logo.manual && logo.writes == 1);
    assert_eq!((rig.show("news").writes, rig.text().as_str()), (0, "news"));
    assert!(rig.command(r#"{"command":"write_page","page":"B","text":"mine"}"#).unwrap().manual);
    assert_eq!((rig.text().as_str(), rig.show("news").writes), ("mine", 1));
}

#[test]
fn a_new_address_is_confirmed_by_its_digits_and_gets_the_page_again() {
    let mut rig = rig("");
    let sent = rig.command(r#"{"command":"set_address","address":172}"#).unwrap();
    assert_eq!((sent.wire().as_str(), sent.confirmed), ("<ID><AC><E>", true));
    assert!(sent.warnings[0].contains("`address: 172`") && sent.warnings[0].contains("fleet.yaml"));
    rig.show("lost");
    assert_eq!(rig.text(), "");
    rig.setup.address = Address(172);
    rig.restart();
    assert_eq!((rig.show("lost").writes, rig.text().as_str()), (1, "lost"));
}

#[test]
fn what_does_not_fit_is_rejected_with_the_limit() {
    let mut rig = rig("");
    assert!(rig.render(&long("x", 420), false).is_ok());
    assert_eq!(rig.render(&long("x", 421), false).err().unwrap().reason, Reason::TooLong);
    for (command, limit) in [
        (format!(r#"{{"command":"write_page","page":"logo","text":"{}"}}"#, long("x", 81)), "holds 80"),
        (r#"{"command":"write_page","page":"Q","text":"x"}"#.to_owned(), "`Q`"),
        (r#"{"command":"set_address","address":0}"#.to_owned(), "1 to 255"),
    ] {
        assert!(rig.command(&command).unwrap_err().message.contains(limit), "{command}");
    }
    for (separator, cause) in [("<", "`<`"), (long("-", 21).as_str(), "0 to 20")] {
        let keys = Node::from_yaml(format!("separator: '{separator}'").as_bytes()).unwrap();
        rig.setup.settings = Fields::read(&keys, super::SETTINGS).unwrap();
        assert!((super::protocol().build)(&rig.setup).err().unwrap().message.contains(cause));
    }
}

#[test]
fn ack_and_nack_are_told_apart_among_noise() {
    assert!(rig("replies: true").show("x").confirmed);
    assert!(!rig("replies: true, address: 0").show("x").confirmed);
    let first = |bytes: &[u8], sent: &[u8]| (1..=bytes.len()).find_map(|end| parse_reply(&bytes[..end], Some(sent)));
    assert_eq!(first(b"\xFFACAACK\x03", b"<ID01>"), Some(ParsedReply::Accepted { length: 3, warning: None }));
    assert!(matches!(first(b"\0NACK", b"<ID01>"), Some(ParsedReply::Refused { length: 4, .. })));
    assert_eq!(first(b"ACK06", b"<ID><05><E>"), None);
    assert_eq!(parse_reply(b"ACK", None), None);
}

#[test]
fn the_simulator_objects_to_bad_frames_and_finds_the_next_good_one() {
    let page = |text: &[u8]| frame(Address(1), &[b"<L1><PB><FA><MC><WA><FA>", text].concat());
    let mut rig = rig("replies: true");
    assert_eq!(rig.feed(b"<ID01><L1><PB><FA><MC><WA><FA>x00<E>"), b"NACK");
    for bad in [page(b"\x80"), page(&[b'x'; 421]), page(&[b'x'; 5000]), frame(Address(1), b"<SC>26001220100005")] {
        rig.bus.take_violations();
        rig.feed(&bad);
        assert!(matches!(rig.bus.take_violations()[..], [Violation::Malformed(_)]), "{}", bad.escape_ascii());
    }
    assert_eq!(rig.feed(&[b"<ID01><L1", page(b"a good one").as_slice()].concat()), b"ACK");
    rig.bus.take_violations();
    rig.feed(&page(b"early"));
    assert!(matches!(rig.bus.take_violations()[..], [Violation::Mistimed(_)]));
    assert_eq!(rig.feed(&frame(Address(2), b"<L1><PB><FA><MC><WA><FA>other")), b"");
    assert_eq!(rig.text(), "early");
}

#[test]
fn a_unit_that_needs_the_scrolling_header_gets_it() {
    let mut rig = Rig::new("pe9441", "header: scrolling");
    assert!(rig.show("Hi").wire().starts_with("<ID01><L1><PB><FE><MC><WC><FE>Hi"));
    assert_eq!((rig.text().as_str(), rig.view().slides[0].scrolls), ("Hi", true));
    assert_eq!(rig.show(r#"{"text":"Hi","effect":"static"}"#).warnings.len(), 1);
    rig.feed(&Rig::new("pe9441", "").show("Bye").frames[0]);
    assert_eq!((rig.bus.take_violations().len(), rig.text().as_str()), (1, "Hi"));
}
