use std::time::Duration;

use super::super::dialect::MEDIALED;
use super::super::wire::parse_reply;
use super::{payloads, rig};
use crate::content::{Image, Kind, Rgb};
use crate::input::Reason;
use crate::protocol::ParsedReply;
use crate::simulator::{Cell, Violation};

/// The page that a payload becomes, and its warnings.
fn page(keys: &str, payload: &str) -> (String, Vec<String>) {
    let sent = rig(keys).show(payload);
    (payloads(&sent)[0].strip_prefix("<PA>").unwrap().to_owned(), sent.warnings)
}

#[test]
fn the_manuals_examples_show_on_the_simulator() {
    let mut rig = rig("");
    for (frame, reply, text, scrolls) in [
        ("<ID00>MESSAGGIO\r\n", "", "MESSAGGIO", true),
        ("<ID00><FD>BIOS\r\n", "", "BIOS", false),
        ("<ID01><FD>PROVA TX\r\n", "<ID01>\r\n", "PROVA TX", false),
        ("<ID02>OTHER\r\n", "", "PROVA TX", false),
    ] {
        rig.now += Duration::from_millis(11);
        assert_eq!(rig.feed(frame.as_bytes()), reply.as_bytes());
        assert_eq!((rig.text().as_str(), rig.view().slides[0].scrolls), (text, scrolls));
    }
    assert_eq!(rig.bus.take_violations(), []);
}

#[test]
fn the_first_message_goes_to_page_a_and_is_confirmed() {
    let sent = rig("address: 26").show("PROVA TX");
    assert_eq!(sent.wire(), "<ID1A><PA><FD>PROVA TX\r\n<ID1A><RPA>\r\n");
    assert!(sent.confirmed && sent.writes == 0);
}

#[test]
fn styles_become_their_codes() {
    for (keys, payload, codes) in [
        ("", "1234567890123", "<FD>1234567890123"),
        ("", "12345678901234", "12345678901234   "),
        ("width: 96", "12345678901234", "<FD>12345678901234"),
        ("scroll_gap: 0", r#"{"text":"123456789012","font":"bold"}"#, "<SB>123456789012"),
        ("", r#"{"text":"a","effect":"scroll","speed":"slow"}"#, "<FS><FY>a   "),
        ("", r#"{"markup":"a[green]b[/green]c"}"#, "<FD>a<CM>b<CB>c"),
        ("", r#"{"markup":"[bold]a[italic]b[blink]c[/][/][/]d"}"#, "<FD><SB>a<SD>b<SH>c<SA>d"),
        ("", r#"{"markup":"a[pause][effect:scroll_up]b[icon:duck]"}"#, "<FD>a<FP><FI>b<BN>"),
        ("colors: mono", r#"{"markup":"[dim_red]a[/]b[red]c"}"#, "<FD><CB>a<CA>bc"),
        ("", "ùîßà", "<FD><Uu><Ul><Uw><Ud>"),
        ("", "", "<FD> "),
    ] {
        assert_eq!(page(keys, payload), (codes.to_owned(), vec![]), "{payload}");
    }
}

#[test]
fn what_the_sign_lacks_is_a_warning() {
    for (keys, payload, codes, warning) in [
        ("", "<RPA>", "<FD>(RPA>", "`<`"),
        ("", "a\nb", "<FD>a b", "line break"),
        ("", r#"{"text":"a","speed":"fast"}"#, "<FD><FX>a", "speed `fast`"),
        ("", r#"{"text":"a","align":"right"}"#, "<FD>a", "align"),
        ("", r#"{"text":"a","exit_effect":"scroll"}"#, "<FD>a", "exit effect"),
        ("width: 18", r#"{"text":"abcd","effect":"static"}"#, "<FD>abcd", "24 dots wide"),
        ("colors: mono", r#"{"text":"a","color":"green"}"#, "<FD>a", "color `green`"),
        ("colors: mono", r#"{"text":"a","effect":"magic"}"#, "<FD>a", "effect `magic`"),
    ] {
        let (sent, warnings) = page(keys, payload);
        assert!(sent == codes && warnings.len() == 1 && warnings[0].contains(warning), "{sent} {warnings:?}");
    }
}

#[test]
fn every_code_of_the_manual_has_a_name_that_sends_it() {
    let mut reached = Vec::new();
    for kind in Kind::ALL {
        for (name, code) in MEDIALED.names(kind) {
            let (codes, warnings) = page("width: 200", &format!(r#"{{"markup":"[{}:{name}]x"}}"#, kind.label()));
            assert!((codes.contains(&code) || code == "<SA>") && warnings.is_empty(), "{name}: {codes}");
            reached.push(code);
        }
    }
    reached.sort();
    reached.dedup();
    let ranges = [('B', 'Z'), ('C', 'Z'), ('F', '`'), ('S', 'H')];
    let manual = ranges.into_iter().flat_map(|(tag, last)| ('A'..=last).map(move |code| format!("<{tag}{code}>")));
    assert_eq!(reached, manual.collect::<Vec<_>>());
}

#[test]
fn the_whole_character_table_shows_as_itself() {
    let european = MEDIALED.european.iter().map(|(c, _)| *c);
    let text: String = ('!'..='~').filter(|c| *c != '<').chain(european).collect();
    let mut rig = rig("");
    assert_eq!((rig.show(&text).warnings, rig.text()), (vec![], text));
}

#[test]
fn the_view_carries_colour_font_and_the_clock() {
    let mut rig = rig("width: 400");
    rig.show(r#"{"markup":"[green][font:bold_blink]a[/][/] [time] [date]"}"#);
    assert_eq!(rig.text(), "a [time] [date]");
    assert_eq!(rig.set_clock("2021-03-01T02:30:08").wire(), "<T2103011023008>\r\n");
    assert_eq!(rig.text(), "a 02:30 01/03/21");
    let Cell::Glyph(glyph) = rig.view().slides[0].rows[0][0] else { panic!("not a glyph") };
    assert_eq!((glyph.color, glyph.bold, glyph.italic, glyph.blink), (Rgb(0, 200, 0), true, false, true));
    assert_eq!(rig.set_clock("2002-07-14T17:06:43").wire(), "<T0207140170643>\r\n");
}

#[test]
fn an_image_is_reduced_to_the_signs_colours() {
    let colors = [[255, 0, 0, 255], [0, 255, 0, 255], [255, 255, 0, 255]];
    let png = Image::encoded(18, 7, |x, y| if y == 0 && x < 3 { colors[x as usize] } else { [0; 4] });
    for (keys, lit) in [("", "RGY"), ("colors: mono", "RRR")] {
        let mut rig = rig(keys);
        let sent = rig.show(&format!(r#"{{"image":"{png}"}}"#));
        assert_eq!(payloads(&sent), [&format!("<GZ>{lit}{}", "B".repeat(123)), "<PA><FD><BZ>", "<RPA>"]);
        assert_eq!(rig.text(), "[image]");
    }
}

#[test]
fn only_scrolling_text_takes_time_to_pass() {
    let pass = |payload: &str| rig("").render(payload, false).unwrap().pass;
    assert_eq!((pass("short"), pass(&"x".repeat(100))), (Duration::ZERO, Duration::from_secs(17)));
}

#[test]
fn the_memory_counts_codes_and_can_be_filled_exactly() {
    let mut rig = rig("");
    rig.show(&"x".repeat(10_000));
    assert_eq!(rig.text().len(), 10_000);
    let error = rig.render(&"é".repeat(2501), false).err().unwrap();
    assert!(error.reason == Reason::TooLong && error.message.contains("10004") && error.message.contains("10000"));
}

#[test]
fn only_this_frames_address_confirms_it() {
    let sent = Some(b"<ID01><RPA>\r\n".as_slice());
    assert_eq!(parse_reply(b"\xFF<I<ID01>\r\n", sent), Some(ParsedReply::Accepted { length: 8, warning: None }));
    assert_eq!(parse_reply(b"<ID01>\r", sent), None);
    for (heard, sent) in [(b"<ID02>\r\n".as_slice(), sent), (b"<ID01><RPA>\r\n", sent), (b"<ID01>\r\n", None)] {
        assert_eq!(parse_reply(heard, sent), Some(ParsedReply::Noise));
    }
}

#[test]
fn a_sign_that_is_not_heard_still_gets_the_time_to_reply() {
    for keys in ["replies: false", "address: 0"] {
        let mut rig = rig(keys);
        assert!(!rig.show("x").confirmed && rig.driver.probe(rig.now).is_none());
        rig.feed(b"<ID00><RPA>\r\n<ID00><RPA>\r\n");
        assert!(matches!(rig.bus.take_violations()[..], [Violation::Mistimed(_)]));
    }
}

#[test]
fn the_simulator_objects_to_bad_frames_and_finds_the_next_good_one() {
    let overlong = format!("<ID01>{}\r\n", "x".repeat(30_000));
    for bad in [
        "<ID01>a<RPA>\r\n",
        "<ID01><T0207141170643>\r\n",
        "<T0207141170643>\r\n",
        "<ID1a>x\r\n",
        "<ID01><GA>RGB\r\n",
        "<ID01><TA>72400A\r\n",
        "<ID01><E0230x>\r\n",
        "<ID01>é\r\n",
        "<ID01><PA>cut short",
        "noise",
        &overlong,
    ] {
        let mut rig = rig("");
        assert_eq!(rig.feed(format!("{bad}<ID01>good\r\n").as_bytes()), b"<ID01>\r\n", "{bad:.40}");
        assert!(matches!(rig.bus.take_violations()[..], [Violation::Malformed(_), ..]), "{bad:.40}");
        assert_eq!(rig.text(), "good");
    }
}
