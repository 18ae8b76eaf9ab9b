use std::time::Duration;

use super::{rig, writes};
use crate::simulator::Picture;

#[test]
fn breaks_and_wrapping_use_the_rows() {
    for (payload, shown) in [
        (r#"{"markup":"Gate 4[br][green]Boarding"}"#, "Gate 4\nBoarding"),
        ("Fresh bread every morning", "Fresh bread\nevery morning"),
        (r#"{"markup":"Fresh [bold]bread[/bold] every day"}"#, "Fresh bread\nevery day"),
        ("one\ntwo\nthree", "one\ntwo | three"),
        ("Fifteen €€€", "Fifteen\nEUREUREUR"),
    ] {
        let mut rig = rig("rows: 2");
        rig.show(payload);
        assert_eq!(rig.text(), shown);
        rig.alert(payload);
        assert_eq!(rig.text(), shown);
    }
    let rig = rig("rows: 2");
    assert_eq!(rig.render("a\nb", false).unwrap().warnings, [""; 0]);
    assert_eq!(rig.render("a\nb\nc", false).unwrap().pass, Duration::from_secs(8));
}

#[test]
fn a_value_in_the_second_row_still_has_its_string() {
    let (mut rig, payload) = (rig("rows: 2"), r#"{"markup":"Now serving[br]{{value}}"}"#);
    assert_eq!(writes(&rig.show(payload)), ["Ga", "AB\x1b0b\x1a3Now serving\r\x10a"]);
    rig.value = "42".to_owned();
    assert_eq!(writes(&rig.show(payload)), ["Ga42"]);
}

#[test]
fn scrolling_text_and_tall_fonts_take_one_row() {
    let mut rig = rig("rows: 2");
    assert_eq!(writes(&rig.alert(r#"{"text":"a\nb","effect":"scroll"}"#)), ["A0\x1b a\x1a3a b"]);
    let tall = r#"{"text":"Sale","font":"tall"}"#;
    assert_eq!(writes(&rig.alert(tall)), ["A0\x1b0b\x1a3\x1a9Sale"]);
    assert_eq!(super::rig("").show(tall).warnings, ["the font `tall` needs a sign with several `rows`"]);
}

#[test]
fn the_picture_has_each_row_in_its_own_half() {
    let mut rig = rig("rows: 2");
    for (markup, lit_halves) in [("H", [true, false]), ("[br]H", [false, true]), ("[font:tall]H", [true, true])] {
        rig.show(&format!(r#"{{"markup":"{markup}"}}"#));
        let picture = Picture::of(&rig.view());
        let is_lit = |half: &[String]| half.iter().any(|row| row.contains('a'));
        assert!(picture.slides[0].rows.chunks(8).map(is_lit).eq(lit_halves), "{markup}");
    }
}
