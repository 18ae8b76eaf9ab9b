use super::{protocol, tables};
use crate::content::{Align, Image, Kind, Rgb};
use crate::input::Reason;
use crate::protocol::{Scope, Wanted};
use crate::registry::rig::{Rig, Sent};
use crate::simulator::{Cell, Violation};

const RUN: &str = "<TA>00010100009912312359";

/// A sign whose schedules are known, and which runs page A.
fn rig(keys: &str) -> Rig {
    let mut rig = Rig::new("am03127", keys);
    rig.show("first");
    rig
}

/// Each frame without its address and checksum, and with the agent's schedule as `run`.
fn payloads(sent: &Sent) -> Vec<String> {
    sent.frames.iter().map(|frame| String::from_utf8_lossy(&frame[6..frame.len() - 5]).replace(RUN, "run ")).collect()
}

fn page(payload: &str) -> (String, Vec<String>) {
    let sent = rig("").show(payload);
    (payloads(&sent)[0].replace("<L1><PA>", ""), sent.warnings)
}

#[test]
fn the_first_message_removes_rival_schedules_once_and_for_all() {
    let mut rig = Rig::new("am03127", "");
    let sent = rig.show("Hello");
    assert_eq!(payloads(&sent), ["<L1><PA><FA><Ma><WI><FK>Hello", "<DTB>", "<DTC>", "<DTD>", "<DTE>", "run A"]);
    assert_eq!((sent.confirmed, sent.writes, rig.text().as_str()), (true, 0, "Hello"));
    assert_eq!(payloads(&rig.show("Bye")), ["<L1><PA><FA><Ma><WI><FK>Bye"]);
    rig.restart();
    assert_eq!(rig.show("Bye").frames.len(), 2);
    assert!(rig.driver.probe(rig.now).is_none());
    assert!(!Rig::new("am03127", "replies: false").show("x").confirmed);
}

#[test]
fn a_published_frame_is_acknowledged_and_a_damaged_one_is_not() {
    let mut rig = Rig::new("am03127", "");
    assert_eq!((rig.feed(b"<ID01><L1><PA><FE><MA><WC><FE>Hello36<E>"), rig.text()), (b"ACK".into(), "Hello".into()));
    assert_eq!(rig.feed(b"<ID01><L1><PA><FE><MA><WC><FE>Jello36<E>"), b"NACK");
    assert!(matches!(rig.bus.take_violations()[..], [Violation::Malformed(_)]));
    assert_eq!(rig.feed(b"<ID02><L1><PA><FE><MA><WC><FE>Hello36<E>"), b"");
}

#[test]
fn speeds_are_steady_and_only_blink_or_a_tune_moves_off_their_letters() {
    for (speed, letters) in
        [("fastest", "ABE"), ("fast", "QRU"), ("normal", "abe"), ("slow", "qru"), ("slowest", "qru")]
    {
        for (markup, letter) in ["x", "[blink]x", "[tune_3]x"].into_iter().zip(letters.chars()) {
            let expected = (format!("<FA><M{letter}><WI><FK>x"), Vec::new());
            assert_eq!(page(&format!(r#"{{"markup":"{markup}","speed":"{speed}"}}"#)), expected);
        }
    }
}

#[test]
fn styles_become_tags_and_what_the_sign_lacks_a_warning() {
    for (payload, expected, warnings) in [
        (r#"{"markup":"[green]é[/green][bold]€[/bold][time]"}"#, "<FA><Ma><WI><FK><CE><U69><CB><AB><U00><AA><KT>", 0),
        ("Fourteen chars", "<FE><Ma><WA><FE>Fourteen chars", 0),
        (r#"{"text":"Fourteen chars","font":"narrow"}"#, "<FA><Ma><WI><FK><AC>Fourteen chars", 0),
        (r#"{"text":"Fourteen chars","effect":"static"}"#, "<FA><Ma><WI><FK>Fourteen chars", 1),
        (r#"{"text":"x","effect":"snow","exit_effect":"wipe_up"}"#, "<FL><Ma><WI><FC>x", 0),
        (r#"{"text":"<E>","exit_effect":"snow","align":"right"}"#, "<FA><Ma><WI><FK><N3F>(E>", 2),
        (r#"{"markup":"a[blink]b[effect:snow][italic]c"}"#, "<FA><Mb><WI><FK>abc", 3),
        ("", "<FA><Ma><WI><FK> ", 0),
    ] {
        let (text, given) = page(payload);
        assert_eq!((text.as_str(), given.len()), (expected, warnings), "{given:?}");
    }
}

#[test]
fn every_name_and_character_is_decoded() {
    let mut rig = rig("rows: 2");
    for kind in Kind::ALL {
        for (name, code) in (protocol().names)(kind) {
            let sent = rig.show(&format!(r#"{{"markup":"[{}:{name}]{name:.9}"}}"#, kind.label()));
            assert!(sent.warnings.is_empty() && rig.text().ends_with(&format!("{name:.9}")), "{name}: {sent:?}");
            assert!(sent.wire().contains(&code) || sent.frames.is_empty() || code == "<AA>", "{name}");
        }
    }
    let table: Vec<char> = ('\u{80}'..'\u{2600}').filter(|c| tables::extended(*c).is_some() && *c != '°').collect();
    assert_eq!(table.len(), 124);
    let mut rig = self::rig("");
    for part in table.chunks(62).map(String::from_iter) {
        assert!(rig.show(&part).warnings.is_empty());
        assert_eq!(rig.text(), part);
    }
    assert_eq!(page("®Ž…").0, "<FA><Ma><WI><FK><U2E><U57><U77>");
}

#[test]
fn the_sign_rotates_by_itself_where_it_can_keep_every_dwell() {
    let timed = r#"{"text":"b","dwell":"25s"}"#;
    let mut rig = rig("");
    let sent = rig.rotate(&["a", timed], 0);
    assert_eq!(payloads(&sent)[1..], ["<L1><PB><FA><Ma><WZ><FK>b", "run AB"]);
    assert_eq!((sent.shows, rig.text()), (vec![0, 1], "a | b".to_owned()));
    assert!(rig.rotate(&["a", timed], 1).frames.is_empty());
    for untimely in [r#""dwell":"26s""#, r#""dwell":"1500ms""#, r#""dwell":"5s","effect":"scroll""#] {
        assert_eq!(rig.rotate(&["a", &format!(r#"{{"text":"b",{untimely}}}"#)], 1).shows, [1]);
        assert_eq!(rig.text(), "b");
    }
}

#[test]
fn a_turn_or_the_end_of_an_alert_is_one_schedule() {
    let mut rig = rig("rotation: agent");
    rig.rotate(&["first", "b"], 1);
    assert_eq!(payloads(&rig.rotate(&["first", "b"], 0)), ["run A"]);
    rig.settle(Wanted { waiting: vec!["0".into(), "1".into()], ..rig.wanted(&["Fire"], 0, true) });
    assert_eq!(rig.text(), "Fire");
    assert_eq!(payloads(&rig.rotate(&["first", "b"], 1)), ["run B"]);
}

#[test]
fn more_messages_than_pages_all_get_their_turn() {
    let mut rig = rig("");
    let texts: Vec<String> = (0..30).map(|number| format!("m{number}")).collect();
    let texts: Vec<&str> = texts.iter().map(String::as_str).collect();
    for turn in (0..30).chain(0..30) {
        rig.rotate(&texts, turn);
        assert_eq!(rig.text(), texts[turn]);
    }
}

fn show_image(rig: &mut Rig, width: u32, pixel: impl Fn(u32, u32) -> [u8; 4]) -> Sent {
    rig.show(&format!(r#"{{"image":"{}"}}"#, Image::encoded(width, 7, pixel)))
}

#[test]
fn an_image_is_packed_into_blocks_and_only_changed_ones_go_again() {
    let mut rig = rig("");
    let sent = show_image(&mut rig, 80, |x, y| [255 * u8::from((x, y) == (45, 3)), 0, 0, 255]);
    assert_eq!(sent.frames[1][11..75].iter().position(|byte| *byte == 0b00_10_00_00), Some(16 + 6 + 1));
    assert_eq!(payloads(&sent)[3], "<L1><PA><FA><Ma><WI><FK><GA1><GA2><GA3>");
    let Cell::Dots { dots, .. } = &rig.view().slides[0].rows[0][1] else { panic!("no graphic") };
    assert_eq!(dots.iter().position(|dot| *dot == Rgb(255, 0, 0)), Some(3 * 32 + 13));
    assert_eq!(show_image(&mut rig, 80, |_, _| [0, 0, 0, 255]).frames.len(), 1);
}

#[test]
fn dots_that_spell_the_end_of_a_frame_do_not_end_it() {
    for spelled in [b"<E>", b"<ID"] {
        let mut rig = rig("");
        let sent = show_image(&mut rig, 32, |x, y| {
            let byte = spelled.get((y * 2 + x / 4) as usize).filter(|_| x < 8).unwrap_or(&0);
            let pair = byte >> (6 - 2 * (x % 4));
            [255 * (pair >> 1 & 1), 255 * (pair & 1), 0, 255]
        });
        assert_eq!((sent.confirmed, sent.warnings.len(), rig.text().as_str()), (true, 1, "[image]"));
    }
}

#[test]
fn an_operators_pages_stay_pinned_and_the_schedules_end_on_resuming() {
    let mut rig = rig("");
    rig.command(r#"{"command":"write_page","page":"A","text":"mine"}"#).unwrap();
    rig.restart();
    assert_eq!(payloads(&rig.show("first"))[1], "run B");
    rig.set_clock("2026-12-20T10:00:00");
    let set =
        r#"{"command":"set_schedule","schedule":"C","start":"2026-12-20 09:00","end":"2026-12-21T08:05","pages":"AB"}"#;
    let sent = rig.command(set).unwrap();
    assert_eq!(payloads(&sent), ["<DTA>", "<TC>26122009002612210805AB"]);
    assert_eq!((sent.manual, rig.text().as_str()), (true, "mine | first"));
    rig.driver.forget(Scope::Contents);
    assert_eq!(payloads(&rig.show("first"))[1..], ["<DTC>", "run B"]);
    for (command, payload) in [
        (r#""run_page","page":"a""#, "run A"),
        (r#""set_brightness","percent":50"#, "<BC>"),
        (r#""delete_schedule","schedule":"E""#, "<DTE>"),
        (r#""delete_page","page":"A""#, "<DL1PA>"),
        (r#""reset""#, "<D*>"),
    ] {
        assert_eq!(payloads(&rig.command(&format!(r#"{{"command":{command}}}"#)).unwrap()), [payload]);
    }
    rig.show("first");
    assert_eq!(rig.text(), "first");
    assert!(rig.command(r#"{"command":"set_address","address":5}"#).unwrap().confirmed);
}

#[test]
fn what_is_out_of_range_is_rejected_with_the_range() {
    let mut rig = rig("");
    rig.show(&"x".repeat(420));
    assert_eq!(rig.render(&"é".repeat(85), false).err().unwrap().reason, Reason::TooLong);
    assert!(rig.command(r#"{"command":"set_brightness","percent":60}"#).unwrap_err().message.contains("50, 75"));
    for (arguments, range) in [
        (r#""schedule":"F","pages":"A""#, "A to E"),
        (r#""schedule":"A","pages":"""#, "1 to 31"),
        (r#""schedule":"A","pages":"A","end":"2100-01-01 00:00""#, "to 2099-12-31 23:59"),
        (r#""schedule":"A","pages":"A","end":"2000-01-01 00:00""#, "not after `start`"),
    ] {
        let error = rig.command(&format!(r#"{{"command":"set_schedule",{arguments}}}"#)).unwrap_err();
        assert!(error.message.contains(range), "{error}");
    }
}

#[test]
fn text_that_fits_is_aligned_by_its_first_column() {
    for (name, tag, align) in
        [("left", "00", Align::Left), ("center", "1C", Align::Center), ("right", "39", Align::Right)]
    {
        let mut rig = rig("");
        let sent = rig.show(&format!(r#"{{"text":"Open","align":"{name}"}}"#));
        assert_eq!(payloads(&sent), [format!("<L1><PA><FA><Ma><WI><FK><N{tag}>Open")]);
        assert_eq!((sent.warnings.len(), rig.view().slides[0].align), (0, align));
    }
    assert_eq!(page(r#"{"text":"Fourteen chars","align":"right"}"#).1.len(), 1);
}

#[test]
fn a_red_only_board_shows_green_text_and_dots_in_red() {
    let green = r#"{"text":"Go","color":"green"}"#;
    let mut unaware = rig("colors: mono");
    unaware.driver = rig("").driver;
    unaware.show(green);
    assert_eq!(unaware.text(), "");

    let mut rig = rig("colors: mono");
    assert_eq!((rig.show(green).warnings.len(), rig.text().as_str()), (1, "Go"));
    show_image(&mut rig, 32, |_, _| [0, 255, 0, 255]);
    let Cell::Dots { dots, .. } = &rig.view().slides[0].rows[0][0] else { panic!("no graphic") };
    assert!(dots.iter().all(|dot| *dot == Rgb(255, 0, 0)));
}

#[test]
fn each_row_is_a_frame_and_only_changed_rows_go_again() {
    let mut rig = rig("rows: 2");
    let row = |number: u8, text: &str| format!("<L{number}><PA><FA><Ma><WI><FK>{text}");
    let sent = rig.show("Now serving\n41");
    assert_eq!((payloads(&sent), sent.warnings.len()), (vec![row(1, "Now serving"), row(2, "41")], 0));
    assert_eq!(payloads(&rig.show("Now serving\n42")), [row(2, "42")]);
    assert_eq!(payloads(&rig.show("Now serving")), ["<DL2PA>"]);
    for (payload, shown, scrolls) in [
        ("Fresh bread every morning", "Fresh bread\nevery morning", false),
        ("News\nFresh bread every morning", "News\nFresh bread every morning", true),
        ("a\nb\nc", "a\nb c", false),
        (r#"{"text":"Sale","font":"tall"}"#, "Sale", false),
    ] {
        rig.show(payload);
        assert_eq!((rig.text().as_str(), rig.view().slides[0].scrolls), (shown, scrolls));
    }
    rig.command(r#"{"command":"write_page","page":"B","text":"a\nb"}"#).unwrap();
    assert_eq!(payloads(&rig.command(r#"{"command":"delete_page","page":"B"}"#).unwrap()), ["<DL1PB>", "<DL2PB>"]);
}
