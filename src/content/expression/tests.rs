use proptest::prelude::*;

use super::*;
use crate::content::Variable;
use crate::input::Node;
use crate::zone::Zone;

fn values() -> Values {
    let payloads = [
        ("temp", "31.5"),
        ("watts", "2460"),
        ("door", "false"),
        ("hall-temp", "18"),
        ("state", "unavailable"),
        ("quoted", "\"7\""),
        ("next_bus", "2027-03-27T12:05:00+0100"),
        ("buses", r#"[{"line": "64", "due": "12:10"}, {"line": "8"}]"#),
        ("silent", ""),
    ];
    let variable: Variable = Node::from_yaml(b"topic: t").unwrap().read().unwrap();
    let mut values = Values::with_fallbacks(payloads.map(|(name, _)| (Name::known(name), format!("no {name}"))));
    for (name, payload) in payloads {
        values.set(name, variable.read(payload));
    }
    values
}

/// Evaluates in Rome, on the day before its clocks go forward.
fn text_at(source: &str, now: Option<&str>) -> (Timed<String>, Vec<String>) {
    let (values, zone) = (values(), Zone::named("Europe/Rome").unwrap());
    let now = now.map(|now| now.parse().unwrap());
    let expression = Expression::parse(source, &values).unwrap_or_else(|error| panic!("{source}: {error:?}"));
    let mut warnings = Vec::new();
    (expression.text(&Environment { zone: &zone, now, ..Environment::timeless(&values) }, &mut warnings), warnings)
}

const NOON: Option<&str> = Some("2027-03-27T12:00:20.5+01:00");

#[test]
fn expressions_give_what_jinja_users_expect() {
    for (source, expected) in [
        ("'Open' if door else 'Closed'", "Closed"),
        ("'Open' if door", ""),
        ("(watts / 1000) | number(1, ',')", "2,5"),
        ("(watts * -1000.5) | number(2, thousands=' ')", "-2 461 230.00"),
        ("temp | round | int", "32"),
        ("temp | round(1)", "31.5"),
        ("hall-temp + 1", "19"),
        ("watts-1", "2459"),
        ("2 + 3 * 4 ** 2 // 5 % 7", "4"),
        ("'%03d|%.1f' | format(7, temp)", "007|31.5"),
        ("20 < temp <= 31.5 and quoted > 6 and 'a' < 'b'", "True"),
        ("state not in ('a', 'b') and watts is even and temp is not string", "True"),
        ("buses[0].line ~ '/' ~ buses | length ~ state[:2] | upper", "64/2UN"),
        ("{'on': 'Yes', 'unavailable': \"it's \\\"}}\\\"\"}[state]", "it's \"}}\""),
        ("'=' * 3 ~ state | truncate(5)", "===un..."),
        ("[temp, 30] | min", "30"),
        ("silent | default('n/a')", "n/a"),
        ("silent if silent is defined else 'none yet'", "none yet"),
    ] {
        assert_eq!(text_at(source, NOON), (Timed { value: expected.to_owned(), until: None }, vec![]), "{source}");
    }
}

#[test]
fn without_a_result_it_shows_a_fallback() {
    for (source, fallback, warning) in [
        ("temp + silent", "no silent", None),
        ("'a' if true else silent", "no silent", None),
        ("buses[1].due", "no buses", None),
        ("state > 30", "no state", Some("`unavailable` is not a number")),
        ("watts // (temp - 31.5)", "no watts", Some("")),
        ("state | minutes_until", "no state", Some("not a date")),
        ("state * watts", "no state", Some("over 1000 bytes")),
    ] {
        let (text, warnings) = text_at(source, NOON);
        assert_eq!(text.value, fallback, "{source}");
        assert!(warning.map_or(warnings.is_empty(), |cause| warnings.concat().contains(cause)), "{warnings:?}");
    }
    assert_eq!(text_at("now().hour", None), (Timed { value: "--".to_owned(), until: None }, vec![]));
}

#[test]
fn what_reads_the_time_says_when_it_next_changes() {
    for (source, text, until) in [
        ("next_bus | minutes_until", "5", "2027-03-27T12:01:00+01:00"),
        ("'2027-03-27 12:05:30' | minutes_until", "6", "2027-03-27T12:00:30+01:00"),
        ("buses[0].due | minutes_until", "10", "2027-03-27T12:01:00+01:00"),
        ("'11:58' | minutes_until", "-2", "2027-03-27T12:01:00+01:00"),
        ("'11:58' | minutes_since", "2", "2027-03-27T12:01:00+01:00"),
        ("1806145230 | seconds_until", "10", "2027-03-27T12:00:21+01:00"),
        ("'2027-03-28 12:00' | hours_until", "23", "2027-03-27T13:00:00+01:00"),
        ("'2027-12-25' | days_until", "273", "2027-03-28T00:00:00+01:00"),
        ("'2027-03-27T23:30:00Z' | days_until", "1", "2027-03-28T00:00:00+01:00"),
        ("now() | strftime('%H:%M')", "12:00", "2027-03-27T12:01:00+01:00"),
        ("now().strftime('%T')", "12:00:20", "2027-03-27T12:00:21+01:00"),
        ("now() | strftime('%a %-d %b')", "Sat 27 Mar", "2027-03-28T00:00:00+01:00"),
        ("now().hour ~ '/' ~ now().weekday()", "12/5", "2027-03-27T13:00:00+01:00"),
        ("now()", "2027-03-27 12:00", "2027-03-27T12:01:00+01:00"),
    ] {
        let expected = Timed { value: text.to_owned(), until: Some(until.parse().unwrap()) };
        assert_eq!(text_at(source, NOON).0, expected, "{source}");
    }
    assert_eq!(text_at("next_bus | strftime('%H:%M')", NOON).0, Timed { value: "12:05".to_owned(), until: None });
}

#[test]
fn what_is_unbounded_or_unknown_is_refused_when_it_is_read() {
    let replaced = format!("'aaaaaaaaaa'{}", " | replace('a', 'aaaaaaaaaa')".repeat(9));
    for (source, cause) in [
        ("'x' * 99999999", "over 1000 bytes"),
        ("temp if temp < 99 else 'x' * 10 ** 8", "over 1000 bytes"),
        ("[1] * 99999999", "not a list"),
        ("range(99999999) | join", "no function or filter `range`"),
        ("'%999999999d' | format(temp)", "width"),
        ("'%.99999999999999999999999f' | format(temp)", "width"),
        ("temp | number(99999)", "decimals"),
        ("state | indent(99999999)", "no filter `indent`"),
        (&replaced, "too much text"),
        (&format!("{}1{}", "(".repeat(400), ")".repeat(400)), "levels"),
        (&format!("{}1", "-".repeat(900)), "levels"),
        (&format!("{}1", "not ".repeat(30)), "levels"),
        (&"1+".repeat(600), "over 1000 bytes"),
        ("tmp + 1", "did you mean `temp`"),
        ("temp | rund", "did you mean `round`"),
        ("'soon' | days_until", "not a date"),
        ("now() | strftime('%Q')", "not a time format"),
    ] {
        let Err(ExpressionError::Refused(error)) = Expression::parse(source, &values()) else { panic!("{source}") };
        assert!(error.message.contains(cause), "{source}: {error}");
    }
}

#[test]
fn the_longest_chains_fit_on_a_threads_stack() {
    for source in [format!("{}1", "not ".repeat(249)), format!("{}1", "1 if 1 else ".repeat(83)), ["1"; 500].join("+")]
    {
        assert!(Expression::parse(&source, &values()).is_err());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn translation_keeps_the_meaning_of_arithmetic(
        source in r"-?[1-9]( (\+|-|\*|//|%|<|>=|==|and|or) (-?[1-9]|\([1-9] (\+|\*) 0\.5\)|[1-9] \| abs)){1,6}"
    ) {
        let plain = minijinja::Environment::new();
        let expected = plain.compile_expression(&source).unwrap().eval(()).unwrap();
        prop_assert_eq!(text_at(&source, None).0.value, expected.to_string());
    }

    #[test]
    fn text_does_not_change_before_the_time_that_it_gave(offset in 0..200_000_i64, fraction in 0.0..1.0) {
        let now = NOON.unwrap().parse::<DateTime<Utc>>().unwrap() + chrono::TimeDelta::seconds(offset);
        for source in ["'02:30' | hours_until", "next_bus | minutes_since", "now().hour", "'1 Apr 2027' | days_until"] {
            let first = text_at(source, Some(&now.to_rfc3339())).0;
            let valid = (first.until.unwrap() - now).to_std().unwrap();
            let later = now + valid.mul_f64(fraction);
            prop_assert_eq!(text_at(source, Some(&later.to_rfc3339())).0.value, first.value);
        }
    }
}
