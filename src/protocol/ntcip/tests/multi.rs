//! Content as MULTI, and the words of somebody else's MULTI.

use super::{multi_of, rig_with};
use crate::input::Reason;
use crate::protocol::ntcip::plain_text;
use crate::registry::rig::Rig;

fn cues(lines: &str) -> Vec<String> {
    lines.split("; ").map(str::to_owned).collect()
}

#[test]
fn text_and_markup_become_multi() {
    let rig = Rig::new("ntcip", "rows: 2, columns: 10");
    for (payload, expected) in [
        ("HELLO", "HELLO"),
        ("ROAD CLOSED", "ROAD[nl]CLOSED"),
        ("ROAD CLOSED USE EXIT 4\n", "[pt30o0]ROAD[nl]CLOSED USE[np]EXIT 4"),
        ("[nl] ]x[", "[[nl]] ]]x[["),
        ("Café → 5", "Cafe -> 5"),
        (r#"{"text": " "}"#, ""),
        (r#"{"text": "A", "align": "right", "color": "amber"}"#, "[jl4][cf9]A"),
        (r#"{"markup": "[red]A[/] [blink]B\nC[/] [time]"}"#, "[cf1]A[cf] [fl]B[/fl][nl][fl]C[/fl] [f2]"),
    ] {
        assert_eq!(multi_of(&rig, payload).unwrap(), [expected], "{payload}");
    }
}

#[test]
fn a_table_is_a_message_for_each_page() {
    let rows = r#"[{"to": "North", "free": 120}, {"to": "East", "free": 7}, {"to": "South", "free": 0}]"#;
    let columns = r#"["{{row.to}}", {"text": "{{row.free}}", "align": "right"}]"#;
    let mut rig = Rig::new("ntcip", "rows: 2, columns: 10");
    let payload = format!(r#"{{"table": {{"rows": {rows}, "columns": {columns}}}}}"#);
    let pages = multi_of(&rig, &payload).unwrap();
    assert!(pages.len() == 2 && pages[0].starts_with("[jp2][jl2]North") && pages[1].contains("South"), "{pages:?}");
    assert!(rig.show(&payload).confirmed);
    let shown = rig.text();
    assert_eq!(shown.find("120").map(|at| at + 3), shown.lines().nth(1).map(str::len), "{shown}");
}

#[test]
fn what_the_sign_lacks_is_left_out_with_a_warning() {
    let rig = rig_with(&cues("set 4.11.0 1; lack clock; set 3.4.1.2.1.97 0; set 3.4.1.2.1.64 0"));
    let payload = r#"{"markup": "[red]a@[/][time]", "effect": "scroll"}"#;
    assert_eq!(multi_of(&rig, payload).unwrap(), ["A?"]);
    let warnings = rig.render(payload, false).unwrap().warnings.concat();
    for lacking in ["color `red`", "function `time`", "effect `scroll`", "capitals", "`@`"] {
        assert!(warnings.contains(lacking), "{lacking}: {warnings}");
    }
}

#[test]
fn a_text_beyond_the_signs_limits_is_rejected() {
    for (cue, cause) in [("set 4.15.0 1", "2 pages and the sign has 1"), ("set 4.16.0 20", "the limit is 20")] {
        let error = multi_of(&rig_with(&cues(cue)), "A\nB\nC\nD").unwrap_err();
        assert!(error.reason == Reason::TooLong && error.message.contains(cause), "{error}");
    }
}

#[test]
fn a_full_matrix_without_a_font_table_is_taken_to_have_the_usual_letters() {
    let rig = rig_with(&cues("set 2.1.0 0; set 2.2.0 0; set 2.3.0 16; set 2.4.0 29; lack 3"));
    assert_eq!(multi_of(&rig, "ABCDEFGHIJK").unwrap(), ["[pt30o0]ABCDE[nl]FGHIJ[np]K"]);
}

#[test]
fn the_words_of_a_foreign_message_are_read_without_its_tags() {
    for (multi, expected) in [
        (&b"[jp3]TEST [fl]Flashing[/fl]"[..], "TEST Flashing"),
        (b"[pt30o0][fo220,B62F]A[NL2]B[np]C", "A\nB | C"),
        (b"[[1]] [hc41][hcE9] \xe9\x1b", "[1] Aé é?"),
        (b"[mvcl40,1,2,ICE, SLOW][g3][f2,5]", "ICE, SLOW[image][time]"),
        (b"A[nl", "A"),
    ] {
        assert_eq!(plain_text(multi), expected);
    }
}
