//! Tables, `fit: shorten` and colours that follow a value, on signs as they really behave.

use serde_json::json;

use super::plays::totals;
use super::*;
use crate::content::{Abbreviations, Name, Outdated};
use crate::input::Node;
use crate::registry::{self, FAMILIES};

const BUS_STOP: &str = r#"
clock_sync: off
variables: {v: {topic: v}}
abbreviations: {Hauptbahnhof: Hbf, Street: St}
playlists:
  stop:
    - name: buses
      table:
        rows: v
        where: "row.due | minutes_until >= 0"
        columns:
          - {text: "{{row.line}}", width: 3}
          - {text: "{{row.to}}", fit: shorten}
          - {text: "{{row.due | minutes_until}}", width: 2, align: right, color: "{{ 'red' if row.late else 'green' }}"}
        empty: No buses
"#;

/// A sign with that playlist.
fn stop(keys: &str) -> Bench {
    with(&format!("{keys}, playlist: stop"), BUS_STOP)
}

fn with(keys: &str, rest: &str) -> Bench {
    let has_address = registry::find(keys.split(',').next().unwrap()).unwrap().protocol.addressed;
    let mut bench = Bench::at(START, &format!("{keys}, probe_interval: off"), has_address.into(), rest);
    bench.wait(30.0);
    bench
}

/// A table whose rows are `v`, in one column.
const LIST: &str = r#"{"table": {"rows": "v", "columns": ["{{row}}"]}}"#;

impl Bench {
    /// Gives these variables a value, and takes those of the others away.
    fn feed_all(&mut self, payloads: &[(&str, Value)]) {
        let mut values = self.fleet.fallback_values();
        for (name, payload) in payloads {
            values.set(name, self.fleet.variables[*name].read(&payload.to_string()));
        }
        self.run.line.handle_values(values, self.run.now);
        self.wait(0.5);
    }

    fn feed(&mut self, payload: Value) {
        self.feed_all(&[("v", payload)]);
    }

    /// What the sign shows over this many seconds, without repeats.
    fn watch(&mut self, count: u32) -> Vec<String> {
        let mut texts = Vec::new();
        for _ in 0..count * 10 {
            texts.push(self.text(0));
            self.wait(0.1);
        }
        texts.dedup();
        texts
    }

    fn sent_by(&mut self, change: impl FnOnce(&mut Self)) -> String {
        let before = self.wire().len();
        change(self);
        self.wire()[before..].concat()
    }
}

#[test]
fn a_list_that_is_stale_shows_its_fallback_and_does_not_claim_to_be_empty() {
    let mut bench = stop("ncomm");
    let mut values = bench.fleet.fallback_values();
    let outdated = Outdated { cause: "is silent".into(), since: bench.run.now.wall };
    values.outdated_mut().variables.insert(Name::known("v"), outdated);
    bench.run.line.handle_values(values, bench.run.now);
    bench.wait(0.5);
    assert_eq!(bench.text(0), "--");
    bench.feed(json!([]));
    assert_eq!(bench.text(0), "No buses");
}

#[test]
fn a_board_counts_down_and_drops_a_bus_that_has_left() {
    let mut bench = stop("ncomm");
    assert_eq!(bench.text(0), "No buses");
    bench.feed(json!([
        {"line": "12", "to": "Hauptbahnhof Nord", "due": "2027-01-04T09:03:00Z"},
        {"line": 7, "to": "Müller Street", "due": "09:15"},
    ]));
    assert_eq!(bench.text(0), "12  Hbf Nord       3\n7   Muller Street 15");
    assert_eq!(bench.state("s1")["showing"]["text"], "12  Hbf Nord       3\n7   Müller Street 15");
    assert_eq!(bench.sent_by(|bench| bench.wait(60.0)), "\x1bY 32\x1bY!34");
    bench.wait(180.0);
    assert_eq!(bench.text(0), "7   Muller Street 11");
    bench.wait(720.0);
    assert_eq!(bench.text(0), "No buses");
    assert_eq!((totals(&bench).len(), bench.state("s1")["last_error"].clone()), (1, Value::Null));
}

#[test]
fn a_cell_has_the_colour_that_its_row_chooses() {
    let mut bench = stop("medialed");
    for (late, tag) in [(true, "<CB>"), (false, "<CM>")] {
        let sent =
            bench.sent_by(|bench| bench.feed(json!([{"line": 1, "to": "[red]<E>", "due": "09:05", "late": late}])));
        assert!(sent.ends_with(&format!("<FD>1   [red](  {tag}5\r\n")), "{sent}");
    }
}

#[test]
fn every_protocol_shows_every_row_and_counts_one_play() {
    for family in FAMILIES.iter() {
        let name = &*family.protocol.name;
        let model = if name == "gptronics" { ", model: m3" } else { "" };
        let mut bench = with(&format!("{name}{model}"), "variables: {v: {topic: v}}");
        bench.feed(json!(["one", "two", "three"]));
        let status = bench.ask("set/list", LIST);
        let seen = bench.watch(20).concat();
        assert!(["one", "two", "three"].iter().all(|row| seen.contains(row)), "{name}: {seen}");
        bench.wait(3580.0);
        assert!(totals(&bench)[0].starts_with("list 1 3600"), "{name}: {status}: {:?}", totals(&bench));
        assert!(bench.memory_writes() <= 1, "{name}");
        assert_eq!(bench.events("shown"), ["list"], "{name}");
    }
}

#[test]
fn a_change_of_value_keeps_the_page_and_a_page_is_stored_once() {
    let mut bench = with("medialed", "variables: {v: {topic: v}}");
    bench.feed(json!(["a", "b", "c"]));
    bench.ask("set", LIST);
    assert_eq!(bench.watch(10), ["a", "b", "c", "a"]);
    assert_eq!(bench.sent_by(|bench| bench.wait(3.0)), "<ID01><RPB>\r\n");
    assert_eq!(bench.sent_by(|bench| bench.feed(json!(["A", "B", "c"]))), "<ID01><PB><FD>B\r\n");
    // A value that changes all the time does not hold the page either.
    let mut seen = Vec::new();
    for count in 0..12 {
        bench.feed(json!([format!("a{count}"), format!("b{count}"), format!("c{count}")]));
        seen.extend(bench.text(0).chars().next());
    }
    seen.dedup();
    assert_eq!(seen, ['b', 'c', 'a']);
}

#[test]
fn a_changed_cell_costs_no_more_than_the_same_text_as_a_plain_message() {
    let table = r#"{"table": {"rows": "v", "columns": [{"text": "Hall", "fit": "shorten"}, "{{row}}"]}}"#;
    for (keys, plain) in [("medialed", "Hall       "), ("ncomm", "Hall              ")] {
        let [mut board, mut other] = [(); 2].map(|()| with(keys, "variables: {v: {topic: v}}"));
        board.feed(json!([41]));
        board.ask("set", table);
        other.ask("set", &format!("{plain}41"));
        assert_eq!(
            board.sent_by(|bench| bench.feed(json!([42]))),
            other.sent_by(|bench| _ = bench.ask("set", &format!("{plain}42")))
        );
    }
}

#[test]
fn a_change_rewrites_only_its_row_where_the_sign_takes_rows_apart() {
    let table = r#"{"table": {"rows": "v", "columns": [{"text": "{{row}}", "color": "{{ 'red' if row == 'FULL' else 'green' }}"}]}}"#;
    for (keys, write) in [("alpha, rows: 4", "Gc\x1c1FULL"), ("am03127, rows: 4", "<L3>")] {
        let mut bench = with(keys, "clock_sync: off\nvariables: {v: {topic: v}}");
        bench.feed(json!(["one", "two", "three", ""]));
        bench.ask("set", table);
        bench.wait(5.0);
        let sent = bench.sent_by(|bench| {
            bench.feed(json!(["one", "two", "FULL", ""]));
            bench.wait(5.0);
        });
        assert!(sent.contains(write) && !sent.contains("one") && !sent.contains("two"), "{sent:?}");
        assert_eq!(bench.text(0), "one\ntwo\nFULL");
    }
}

#[test]
fn in_a_rotation_a_table_shows_all_its_pages_in_each_turn_and_an_alert_interrupts_it() {
    for dwell in ["", r#""dwell": "500ms", "#] {
        let mut bench = with("medialed", "variables: {v: {topic: v}}");
        bench.feed(json!(["a", "b", "c"]));
        bench.ask("set/other", r#"{"text": "other", "dwell": "1s"}"#);
        bench.ask("set/list", &LIST.replacen('{', &format!("{{{dwell}"), 1));
        assert_eq!(bench.watch(30)[..9], ["a", "b", "c", "other", "a", "b", "c", "other", "a"]);
        bench.ask("alert", r#"{"table": {"rows": ["x", "y"], "columns": ["{{row}}"]}, "plays": 2}"#);
        let seen = bench.watch(14);
        assert_eq!((&seen[..4], &seen[4]), (&["x", "y", "x", "y"].map(String::from)[..], &"a".to_owned()), "{seen:?}");
    }
}

#[test]
fn a_sign_that_keeps_the_playlist_itself_is_given_every_page() {
    for (keys, expected) in
        [("medialed, rotation: sign", "a | b | c"), ("am03127", "a | b | c"), ("pe9441", "a * b * c")]
    {
        let mut bench = with(keys, "clock_sync: off\nvariables: {v: {topic: v}}");
        bench.feed(json!(["a", "b", "c"]));
        bench.ask("set", LIST);
        bench.wait(10.0);
        assert_eq!(bench.sent_by(|bench| bench.wait(50.0)), "", "{keys}");
        assert_eq!(bench.text(0).split_whitespace().collect::<Vec<_>>().join(" "), expected, "{keys}");
    }
}

#[test]
fn a_table_spends_the_wear_budget_and_check_warns_of_a_countdown() {
    let mut bench = stop("pe9441, max_writes_per_day: 3");
    bench.feed(json!([{"line": 1, "to": "Zoo", "due": "09:50"}]));
    bench.wait(1800.0);
    assert_eq!(bench.memory_writes(), 3);
    let warnings = crate::agent::forecast::wear_warnings(bench.fleet.signs.iter(), &bench.fleet.fallback_values());
    assert!(warnings["s1"].contains("writes a day"), "{warnings:?}");
}

#[test]
fn a_listed_row_goes_stale_by_itself_and_in_a_request_is_plain_text() {
    let inventory = r#"
variables: {north: {topic: n, fallback: "?"}, south: {topic: s}}
playlists:
  lots:
    - table:
        rows: [{lot: 007, free: "{{north}}"}, {lot: "{{sign.id}}", free: "{{south}}"}]
        sort: -free
        columns: ["{{row.lot}}", {text: "{{ row.free if row.free > 0 else 'FULL' }}", align: right}]"#;
    let mut bench = with("ncomm, playlist: lots", inventory);
    bench.feed_all(&[("north", json!(0)), ("south", json!(120))]);
    assert_eq!(bench.text(0), "s1   120\n007 FULL");
    bench.feed_all(&[("south", json!(9))]);
    assert_eq!((bench.text(0).as_str(), &bench.state("s1")["last_error"]), ("s1  9\n007 ?", &Value::Null));

    let request =
        r#"{"table": {"header": "{{south}}", "rows": ["{{south}}"], "columns": ["{{row}} {{south}}"]}, "priority": 1}"#;
    bench.ask("set", request);
    assert_eq!(bench.text(0), "{{south}}\n{{south}} 9");
    bench.restart(5.0);
    bench.wait(2.0);
    assert_eq!(bench.text(0), "{{south}}\n{{south}} --");
}

#[test]
fn signs_that_share_a_table_each_have_their_own_vars_and_events_in_it() {
    let yaml = r#"timezone: UTC
calendars: {closed: [2027-01-05]}
defaults:
  protocol: medialed
  port: tcp://localhost:1
  width: 120
  fallback:
    table:
      rows: [{at: 1, to: Zoo}, {at: 2, to: Park}]
      where: row.at == platform
      columns: ["{{sign.id}}", "{{row.to}}", "{{ 'shut' if closed else closed.next.start | days_until }}"]
signs: {s1: {address: 1, vars: {platform: 1}}, s2: {address: 2, vars: {platform: 2, row: 9}}}"#;
    let fleet = Fleet::from_yaml(yaml).unwrap();
    let configs = fleet.signs.iter().map(|sign| sign.config.clone());
    let run = DryRun::new(&fleet.signs, configs, fleet.fallback_values(), Now::from_rfc3339(START));
    let mut bench = Bench { fleet, run, log: Vec::new(), requests: 0 };
    bench.wait(3.0);
    assert_eq!([bench.text(0), bench.text(1)], ["s1 Zoo 1", "s2 Park 1"]);
    bench.wait(86_400.0);
    assert_eq!([bench.text(0), bench.text(1)], ["s1 Zoo shut", "s2 Park shut"]);
}

#[test]
fn a_listed_number_keeps_its_spelling_and_is_still_a_number() {
    let mut bench = with("ncomm", "");
    let rows = r#"[{"price": 1.50, "late": false}, {"price": 0.00, "late": true}]"#;
    let columns = r#"["{{row.price}}", "{{ row.price * 2 + 1 }}", "{{ row.price == 0 }}", "{{ 'late' if row.late }}"]"#;
    bench.ask("set", &format!(r#"{{"table": {{"rows": {rows}, "columns": {columns}}}}}"#));
    assert_eq!(bench.text(0).to_lowercase(), "1.50 4.0 false\n0.00 1.0 true  late");
}

#[test]
fn rows_are_sorted_by_value_and_filtered_before_the_limit() {
    let mut bench = with("escpos, rows: 4", "variables: {v: {topic: v}}");
    for (keys, rows, expected) in [
        (r#""sort": "row", "limit": 3, "where": "row != 9""#, json!([100, 9, "20", 3, 1000]), "3 20 100"),
        (r#""sort": "{{ row }}""#, json!(["b", null, "C", "a"]), "a b C --"),
        (r#""sort": "row | minutes_until""#, json!(["09:30", "soon", "09:10"]), "09:10 09:30 soon"),
        (r#""sort": ["row | length", "row"]"#, json!(["bb", "c", "aa"]), "c aa bb"),
        (
            r#""sort": "row""#,
            json!(["2027-01-04T10:00Z", "2027-01-04T11:00+02"]),
            "2027-01-04T11:00+02 2027-01-04T10:00Z",
        ),
    ] {
        bench.feed(rows);
        bench.ask("set", &LIST.replace(r#""rows""#, &format!(r#"{keys}, "rows""#)));
        assert_eq!(bench.text(0).replace('\n', " "), expected, "{keys}");
    }
}

#[test]
fn a_value_that_is_no_list_or_too_long_a_one_is_reported() {
    let mut bench = with("medialed", "variables: {v: {topic: v}}");
    bench.ask("set", LIST);
    for (rows, cause) in [
        (json!("text"), "not a list"),
        (json!(Vec::from_iter(0..40)), "32 pages"),
        (json!(Vec::from_iter(0..2000)), "1000 items"),
    ] {
        bench.feed(rows);
        assert!(bench.state("s1")["last_error"].to_string().contains(cause), "{}", bench.state("s1"));
    }
    bench.feed(json!(["x".repeat(200)]));
    let id = bench.publish("s1", "set", &LIST.replace("{{row}}", "{{row}}{{row}}"));
    assert!(bench.ack(id)["warnings"].to_string().contains("over 256 characters"));
    assert_eq!(bench.state("s1")["showing"]["text"], "x".repeat(256));
}

#[test]
fn mistakes_in_a_table_are_named() {
    let mut bench = Bench::new("medialed", 1);
    for (leaf, payload, cause) in [
        ("set", r#"{"table": {"rows": "w", "columns": ["x"]}}"#, "table: rows: "),
        ("set", r#"{"table": {"rows": {"a": 1}, "columns": ["x"]}}"#, "expected a list"),
        ("set", r#"{"table": {"rows": [], "columns": []}}"#, "1 to 16 columns"),
        ("set", r#"{"table": {"rows": [], "columns": ["x", "{{ rw.a }}"]}}"#, "column 2: "),
        ("set", r#"{"table": {"rows": [], "columns": ["{{ row. }}"]}}"#, "column 1: "),
        ("set", r#"{"table": {"rows": [], "columns": [{"text": "x", "fit": "cut"}]}}"#, "shorten"),
        ("set", r#"{"table": {"rows": [], "columns": ["x"], "header": ["a", "b"]}}"#, "2 headings"),
        ("set", r#"{"table": {"rows": [], "columns": ["x"], "limit": 0}}"#, "1 to 100"),
        ("set", r#"{"table": {"rows": [], "columns": ["x"]}, "text": "x"}"#, "only one"),
        ("set", r#"{"table": {"rows": [], "columns": ["x"]}, "fit": "shorten"}"#, "goes on the column"),
        ("set", r#"{"markup": "{{row.a}}"}"#, "`row`"),
        ("set", r#"{"text": "x", "color": "{{ w }}"}"#, "color: "),
        ("command", r#"{"command": "write_page", "page": "A", "text": "x", "fit": "shorten"}"#, "takes no `table`"),
    ] {
        let id = bench.publish("s1", leaf, payload);
        let ack = bench.ack(id);
        assert!(ack["status"] == "rejected" && ack["error"].as_str().unwrap().contains(cause), "{payload}: {ack}");
    }
}

#[test]
fn a_messages_colour_follows_a_value_and_never_becomes_markup() {
    let mut bench = with("medialed", "variables: {v: {topic: v}}");
    bench.ask("set", r#"{"markup": "a[yellow]b", "color": "{{v}}"}"#);
    for (value, codes) in
        [("green", "<CM>a<CG>b"), ("red]x[blink", "a<CG>b"), ("#f00", "<CB>a<CG>b"), ("<CM>", "a<CG>b")]
    {
        assert_eq!(bench.sent_by(|bench| bench.feed(json!(value))), format!("<ID01><PA><FD>{codes}\r\n"));
    }
    assert!(bench.state("s1")["last_error"].to_string().contains("gives no colour"));
    let id = bench.publish("s1", "set", r#"{"text": "a", "color": "{{ 'red' if v else 'gren' }}"}"#);
    assert!(bench.ack(id)["warnings"][0].as_str().unwrap().contains("did you mean `green`"));
}

#[test]
fn new_abbreviations_apply_to_a_message_that_is_showing() {
    let mut bench = with("medialed", "abbreviations: {Street: St}");
    bench.ask("set", r#"{"text": "Old Mill Street", "fit": "shorten"}"#);
    assert_eq!(bench.text(0), "Old Mill St");
    let mut values = bench.fleet.fallback_values();
    values.set_abbreviations(Abbreviations::new(Node::from_yaml(b"Street: Str.").unwrap().read().unwrap()).unwrap());
    bench.run.line.handle_values(values, bench.run.now);
    bench.wait(1.0);
    assert_eq!(bench.text(0), "Old Mill Str.");
}
