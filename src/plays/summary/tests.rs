use std::sync::Arc;

use super::*;
use crate::contract::Source;
use crate::plays::testing::record;
use crate::plays::{SignFilter, totals_to_csv};

fn at(instant: &str) -> DateTime<Utc> {
    instant.parse().unwrap()
}

fn summary(query: PlayQuery) -> Summary {
    let mut records = [
        record("a", "2027-01-01T22:00:00Z", &[("lobby", "offer", 1, 10), ("till", "-menu", 1, 1)]),
        record("b", "2027-01-01T23:00:00Z", &[("lobby", "offer", 2, 20)]),
        record("c", "undated", &[("lobby", "offer", 4, 40)]),
        record("d", "2027-01-02T00:00:00Z", &[8, 16, 32, 64].map(|count| ("lobby", "offer", count, 10 * count))),
    ];
    let last = &mut records[3].signs.get_mut("lobby").unwrap().plays;
    (last[0].delivery, last[1].estimated) = (Delivery::Sent, true);
    (last[2].source, last[3].source, last[3].author) =
        (Some(Source::Alert), Some(Source::Message), Some(Name::known("acme")));
    let mut summary = Summary::new(query);
    for record in &records {
        summary.add(None, record.hour, &record.signs);
    }
    summary
}

fn count(summary: &Summary) -> u64 {
    summary.rows().iter().map(|row| row.total.count).sum()
}

#[test]
fn totals_with_another_evidence_source_or_author_stay_apart() {
    let expected = r#"sign,name,count,seconds,delivery,estimated,source,author
"lobby","offer","7","70","confirmed","false","unknown",""
"lobby","offer","32","320","confirmed","false","alert",""
"lobby","offer","64","640","confirmed","false","message","acme"
"lobby","offer","16","160","confirmed","true","unknown",""
"lobby","offer","8","80","sent","false","unknown",""
"till","'-menu","1","1","confirmed","false","unknown",""
"#;
    assert_eq!(totals_to_csv(&summary(PlayQuery::default()).rows(), false), expected);
}

#[test]
fn a_filter_by_source_or_author_says_how_many_older_plays_it_cannot_judge() {
    for (source, author, expected) in
        [(Some("alert"), "", (32, 31)), (None, "acme", (64, 31)), (Some("unknown"), "", (31, 0))]
    {
        let name = Some(Name::known("offer"));
        let summary = summary(PlayQuery { name, source, author: author.parse().ok(), ..PlayQuery::default() });
        assert_eq!((count(&summary), summary.unattributed_plays), expected);
    }
}

#[test]
fn two_periods_that_adjoin_have_each_dated_play_once_wherever_they_meet() {
    for minutes in (0..300).step_by(15) {
        let boundary = Some(at("2027-01-01T21:00:00Z") + chrono::TimeDelta::minutes(minutes));
        let before = count(&summary(PlayQuery { to: boundary, ..PlayQuery::default() }));
        assert_eq!(before + count(&summary(PlayQuery { from: boundary, ..PlayQuery::default() })), 124, "{minutes}");
    }
    let (from, to) = (Some(at("2027-01-01T00:00:00+05:30")), Some(at("2027-01-02T00:00:00+05:30")));
    assert_eq!(PlayQuery { from, to, ..PlayQuery::default() }.hours().unwrap().count(), 24);
}

#[test]
fn days_are_those_of_the_zone_and_a_hidden_sign_adds_nothing() {
    let (zone, signs) = (Zone::named("Europe/Rome").unwrap(), Some(Arc::new(SignFilter::one(Name::known("lobby")))));
    let mut summary = summary(PlayQuery { grouping: Grouping::Day(zone.clone()), signs, ..PlayQuery::default() });
    summary.add_stay(None, &Name::known("lobby"), Stay { from_ms: 0, until_ms: None });
    let describe =
        |row: &DayRow| (row.day.to_string(), row.signs, row.online_seconds, row.unknown_seconds, row.plays.len());
    let days: Vec<_> = summary.days(&zone, at("2027-01-02T01:00:00Z")).iter().map(describe).collect();
    assert_eq!(days, [("2027-01-01".into(), 1, 10.0, 86_390.0, 1), ("2027-01-02".into(), 1, 1220.0, 5980.0, 3)]);
}

#[test]
fn a_box_that_is_dead_for_most_of_a_month_is_unknown_for_that_long() {
    let (from, to) = (Some(at("2027-02-01T00:00:00Z")), Some(at("2027-03-01T00:00:00Z")));
    let mut summary = Summary::new(PlayQuery { from, to, grouping: Grouping::Sign, ..PlayQuery::default() });
    let hours = ["2027-01-20T10:00:00Z", "2027-02-28T10:00:00Z"];
    for (hour, signs) in hours.into_iter().zip([["old", "gone"], ["old", "new"]]) {
        let record = record("a", hour, &signs.map(|sign| (sign, "offer", 1, 3600)));
        summary.add(None, record.hour, &record.signs);
    }
    // The hub has seen these only since it was upgraded.
    for sign in ["old", "new"] {
        summary.add_stay(
            None,
            &Name::known(sign),
            Stay { from_ms: at("2027-03-05T00:00:00Z").timestamp_millis(), until_ms: None },
        );
    }
    let hours = |row: &UptimeRow| (row.sign.to_string(), row.online_seconds / 3600.0, row.unknown_seconds / 3600.0);
    let rows: Vec<_> = summary.uptime(at("2027-03-09T00:00:00Z")).iter().map(hours).collect();
    assert_eq!(rows, [("new".into(), 1.0, 13.0), ("old".into(), 1.0, 28.0 * 24.0 - 1.0)]);
}

#[test]
fn a_query_stops_once_its_caller_has_left() {
    let caller = Arc::new(());
    let summary = Summary::new(PlayQuery { caller: Some(Arc::downgrade(&caller)), ..PlayQuery::default() });
    assert_eq!(summary.check_limits(), Ok(()));
    drop(caller);
    assert!(summary.check_limits().is_err());
}
