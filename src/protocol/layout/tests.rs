use proptest::prelude::*;
use serde_json::{Value, json};

use super::Pages;
use crate::content::{Abbreviations, Content, Context, MessageSpec, Values};
use crate::input::Node;
use crate::registry::rig::Rig;
use crate::registry::{self, VOCABULARY};

fn yaml<T: serde::de::DeserializeOwned>(text: &str) -> T {
    Node::from_yaml(text.as_bytes()).unwrap().read().unwrap()
}

fn content(message: &Value) -> Content {
    let mut values = Values::new();
    values.set_abbreviations(
        Abbreviations::new(yaml("{Hauptbahnhof: Hbf, Street: St, North: N, Zoo: Tiergarten}")).unwrap(),
    );
    let spec: MessageSpec = Node::from_json(&message.to_string()).unwrap().read().unwrap();
    spec.resolve(&Context::of_request(&VOCABULARY, &values)).unwrap().content.with_values(&values)
}

/// The rows of each page, with `/` between rows and `|` between pages.
fn drawn(pages: &Pages) -> String {
    let row =
        |runs: &Vec<crate::content::Run>| runs.iter().map(|run| run.piece.text().unwrap_or(" ")).collect::<String>();
    pages.all.iter().map(|page| page.rows.iter().map(row).collect::<Vec<_>>().join("/")).collect::<Vec<_>>().join("|")
}

/// `sign` is a protocol and its keys.
fn lay_out(sign: &str, message: &Value) -> (String, Vec<String>) {
    let (protocol, keys) = sign.split_once(", ").unwrap_or((sign, ""));
    let content = content(message);
    let pages = Rig::new(protocol, keys).driver.lay_out(&content, false);
    (drawn(&pages), pages.warnings.into_vec())
}

fn departures(rows: Value) -> Value {
    let columns = json!([
        {"text": "{{row[0]}}", "width": 3},
        {"text": "{{row[1]}}", "fit": "shorten"},
        {"text": "{{row[2]}}", "width": 2, "align": "right"},
    ]);
    json!({"table": {"rows": rows, "columns": columns}})
}

#[test]
fn the_same_table_fits_each_sign() {
    let table = departures(json!([["12", "Hauptbahnhof Nord", 3], ["7", "Zoo", 15]]));
    for (sign, expected) in [
        ("ncomm", "12  Hbf Nord       3/7   Zoo           15"),
        ("ncomm, columns: 24", "12  Hauptbahnhof Nord  3/7   Zoo               15"),
        ("escpos, rows: 1, columns: 12", "12  Hbf N  3|7   Zoo   15"),
        ("medialed", "12  Hbf No  3|7   Zoo    15"),
        ("am03127, rows: 2, width: 96", "12  Hbf Nord   3/7   Zoo       15"),
        ("gptronics, model: m4", "12  Hbf Nord   3|7   Zoo       15"),
        ("pe9441", "12 Hbf 3|7 Zoo 15"),
        ("hanover", "12  Hauptbahnhof Nord  3|7   Zoo               15"),
    ] {
        assert_eq!(lay_out(sign, &table).0, expected, "{sign}");
    }
}

#[test]
fn a_cell_is_measured_as_the_sign_will_show_it() {
    let table = departures(json!([["1½", "Große Straße Süd", 3], ["é", "Café 5€", 4]]));
    let mut rig = Rig::new("ncomm", "columns: 22");
    rig.show(&table.to_string());
    assert_eq!(rig.text(), "1 1/2 Grosse Strass  3\ne     Cafe 5EUR      4");
    let wide = json!({"table": {"rows": [["北京", 1], ["Rome", 2]], "columns": ["{{row[0]}}", "{{row[1]}}"]}});
    assert_eq!(lay_out("cpower", &wide).0, "北京 1/Rome 2");
    let mut bold = departures(json!([["12", "Hauptbahnhof Nord", 3]]));
    bold["font"] = "bold".into();
    assert_eq!(lay_out("medialed", &bold).0, "12  Hbf   3");
}

#[test]
fn only_a_column_with_fit_is_ever_cut() {
    let table = departures(json!([["N100", "Mill Street", 120], ["7", "Zoo", 5]]));
    assert_eq!(lay_out("ncomm, columns: 16", &table), ("N100 Mill St 120/7    Zoo       5".to_owned(), vec![]));
    for (sign, expected) in
        [("escpos, columns: 8", "N100/Mill St|120/7 Zoo  5"), ("medialed, width: 48", "N100 Mill St 120|7 Zoo  5")]
    {
        let (rows, warnings) = lay_out(sign, &table);
        assert_eq!((rows.as_str(), warnings[0].contains("wider than this sign")), (expected, true), "{sign}");
    }
}

#[test]
fn columns_with_fit_share_the_room_that_is_left() {
    let table = |first: Value| {
        let columns = [first, json!({"text": "{{row[1]}}", "fit": "shorten"}), json!("!")];
        json!({"table": {"rows": [["abcdefghijklm", "nopqrstuvwxyz"]], "columns": columns}})
    };
    assert_eq!(lay_out("ncomm", &table(json!({"text": "{{row[0]}}", "fit": "shorten"}))).0, "abcdefgh nopqrstuv !");
    assert_eq!(
        lay_out("ncomm", &table(json!({"text": "{{row[0]}}", "fit": "shorten", "width": 2}))).0,
        "ab nopqrstuvwxyz   !"
    );
}

#[test]
fn each_page_repeats_the_header_and_a_sign_of_one_row_gives_it_a_turn() {
    let table = |header: Value| json!({"table": {"rows": [["a", 1], ["b", 2], ["c", 3]], "header": header, "columns": ["{{row[0]}}", "{{row[1]}}"]}});
    assert_eq!(lay_out("escpos, rows: 3", &table(json!(["Lot", "N"]))).0, "Lot N/a   1/b   2|Lot N/c   3");
    assert_eq!(lay_out("medialed", &table(json!("Mill Street car park"))).0, "Mill St car p|a 1|b 2|c 3");
    let content = content(&table(json!([null, "N"])));
    assert_eq!(Rig::new("ncomm", "").driver.lay_out(&content, false).text, "  N\na 1\nb 2\nc 3");
}

#[test]
fn rows_are_equally_wide_on_a_sign_that_centres_them_and_approximate_widths_are_said_to_be() {
    let mut table = json!({"table": {"rows": [["a", "long"], ["bb", "x"]], "columns": ["{{row[0]}}", "{{row[1]}}"]}});
    let (rows, warnings) = lay_out("alpha, rows: 2, width: 56", &table);
    assert_eq!((rows.as_str(), warnings[0].contains("approximate")), ("a  long  /bb x     ", true));
    (table["font"], table["align"]) = ("fixed_width".into(), "right".into());
    assert_eq!(lay_out("alpha, rows: 2, width: 56", &table), (" a  long/ bb x   ".to_owned(), vec![]));
}

#[test]
fn rows_that_get_no_page_are_warned_of() {
    let table = json!({"table": {"rows": Vec::from_iter(0..40), "columns": ["{{row}}"]}});
    for (sign, pages, warning) in [("medialed", 32, "first 32 pages"), ("pe9441, rotation: agent", 1, "would wear")] {
        let (rows, warnings) = lay_out(sign, &table);
        assert_eq!((rows.split('|').count(), warnings[0].contains(warning)), (pages, true), "{sign}");
    }
}

#[test]
fn a_plain_message_is_abbreviated_longest_word_first_and_only_as_needed_and_then_cut() {
    for (sign, text, expected) in [
        ("medialed, width: 150", "North Street Hauptbahnhof", "North Street Hauptbahnhof"),
        ("medialed, width: 96", "North Street Hauptbahnhof", "North Street Hbf"),
        ("medialed, width: 72", "North Street Hauptbahnhof", "North St Hbf"),
        ("medialed, width: 48", "North Street Hauptbahnhof", "N St Hbf"),
        ("medialed, width: 30", "North Street Hauptbahnhof", "N St"),
        ("medialed, width: 30", "Zoo Ost", "Zoo O"),
        ("medialed, width: 48", "Mill\nStreet", "Mill St"),
        ("escpos, columns: 10", "North Street to the Hauptbahnhof and beyond", "N St to/the Hbf an"),
        ("escpos, columns: 10", "Hauptbahnhof Nord Ost\nOn time", "Hbf Nord O/On time"),
        ("escpos, columns: 10, rows: 3", "Hauptbahnhof Nord Ost\nOn time", "Hbf Nord/Ost/On time"),
        ("gptronics, model: m2", "Hauptbahnhof Nord Ost", "Hbf Nord O"),
        ("pe9441", "Hauptbahnhof Nord Ost", "Hbf Nord"),
    ] {
        let message = json!({"text": text, "fit": "shorten"});
        assert_eq!(lay_out(sign, &message), (expected.to_owned(), vec![]), "{sign}");
    }
    let (rows, warnings) = lay_out("hanover", &json!({"text": "Hauptbahnhof", "fit": "shorten"}));
    assert_eq!((rows.as_str(), warnings[0].contains("width is not known")), ("Hauptbahnhof", true));
}

const TEXT: &str = "([a-zA-Z0-9 ]{0,6}|Hauptbahnhof |Street |[üß½€²→<~\n\u{1b}北🙂]){0,6}";

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn every_page_stands_still_on_one_screen_and_no_count_is_cut(
        rows in prop::collection::vec(("[0-9]{1,2}", TEXT, 10..99_u8), 1..5),
        text in TEXT,
    ) {
        let table = departures(json!(rows));
        for family in registry::all() {
            let name = &*family.protocol.name;
            let mut rig = Rig::new(name, if name == "gptronics" { "model: m3" } else { "" });
            let content = content(&table);
            let pages = rig.driver.lay_out(&content, false);
            for (line, (number, _, count)) in pages.text.lines().zip(&rows) {
                prop_assert!(line.starts_with(number) && line.ends_with(&count.to_string()), "{name}: {line}");
            }
            let is_too_wide = pages.warnings.clone().into_vec().iter().any(|warning| warning.contains("wider"));
            for page in pages.all.iter().filter(|_| !is_too_wide) {
                prop_assert!(rig.driver.render(&page.content, false).unwrap().pass.is_zero(), "{name}: {}", pages.text);
            }
            let shortened = self::content(&json!({"text": text.replace('\n', " "), "fit": "shorten"}));
            prop_assert!(rig.driver.render(&shortened, false).unwrap().pass.is_zero(), "{name}");
            // A built-in protocol's simulator fails the test if it finds a frame wrong.
            if family.profile.is_none() {
                rig.show(&table.to_string());
            }
        }
    }
}
