mod exports;

use proptest::prelude::*;

use super::*;
use crate::content::{Environment, Values};

fn calendar(events: &[&str]) -> Result<Calendar, Invalid> {
    let events: String = events.iter().map(|lines| format!("BEGIN:VEVENT\n{lines}\nEND:VEVENT\n")).collect();
    Calendar::parse(format!("BEGIN:VCALENDAR\n{events}END:VCALENDAR").as_bytes())
}

/// Returns the days of 2027 and 2028 that have an all-day event, as in `27-03-04`.
fn days(calendar: &Calendar) -> String {
    let dates = NaiveDate::from_ymd_opt(2027, 1, 1).unwrap().iter_days().take(731);
    let dates = dates.filter(|date| calendar.has_all_day_event(*date));
    dates.map(|date| date.format("%y-%m-%d").to_string()).collect::<Vec<_>>().join(" ")
}

/// Returns each time in 2027 at which a timed event starts or ends, in UTC, for a sign in New York.
fn edges(calendar: &Calendar) -> Vec<String> {
    let zone = Zone::named("America/New_York").unwrap();
    let (mut now, end): (DateTime<Utc>, DateTime<Utc>) =
        ("2027-01-01T00:00:00Z".parse().unwrap(), "2028-01-01T00:00:00Z".parse().unwrap());
    let (mut was_on, mut edges) = (false, Vec::new());
    while now < end {
        let state = calendar.has_timed_event(now, &zone);
        if std::mem::replace(&mut was_on, state.value) != state.value {
            edges.push(now.format("%m-%d %H:%M").to_string());
        }
        now = state.until.unwrap_or(end);
    }
    edges
}

#[test]
fn a_list_of_dates_may_have_ranges_and_yearly_days() {
    let expected = "27-03-04 27-08-09 27-08-10 27-12-25 28-12-25";
    for text in [
        "\u{feff}March 4, 2027\r\n2027-08-09..2027-08-10 # summer\r\n\r\n12-25\r\n",
        "2027-03-04, 2027-08-09,2027-08-10\r12-25\0",
        r#"["2027/03/04", "2027-08-09 .. 2027-08-10", "25 Dec",]"#,
    ] {
        assert_eq!(days(&Calendar::parse(text.as_bytes()).unwrap()), expected, "{text}");
    }
}

#[test]
fn rules_give_their_dates() {
    for (start, rule, expected) in [
        ("19701225", "FREQ=YEARLY", "27-12-25 28-12-25"),
        ("20240229", "FREQ=YEARLY", "28-02-29"),
        ("20001123", "FREQ=YEARLY;BYMONTH=11;BYDAY=4TH", "27-11-25 28-11-23"),
        ("20000529", "FREQ=YEARLY;BYDAY=MO;BYMONTH=5;BYSETPOS=-1", "27-05-31 28-05-29"),
        ("20001123", "FREQ=YEARLY;BYDAY=TH;BYMONTH=11;BYSETPOS=4;COUNT=28", "27-11-25"),
        ("20270517", "FREQ=YEARLY;BYWEEKNO=20", "27-05-17 28-05-15"),
        ("20271231", "FREQ=YEARLY;BYYEARDAY=-1", "27-12-31 28-12-31"),
        ("20270131", "FREQ=MONTHLY;COUNT=3", "27-01-31 27-03-31 27-05-31"),
        ("20270131", "FREQ=MONTHLY;BYMONTHDAY=-1;UNTIL=20270331", "27-01-31 27-02-28 27-03-31"),
        ("20270129", "FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1;COUNT=2", "27-01-29 27-02-26"),
        ("20270105", "FREQ=WEEKLY;INTERVAL=2;COUNT=4;BYDAY=TU,SU;WKST=MO", "27-01-05 27-01-10 27-01-19 27-01-24"),
        ("20270105", "FREQ=WEEKLY;INTERVAL=2;COUNT=4;BYDAY=TU,SU;WKST=SU", "27-01-05 27-01-17 27-01-19 27-01-31"),
        ("20261230", "freq=daily;interval=3;count=3", "27-01-02 27-01-05"),
        ("20270101", "FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30;COUNT=9", "27-01-01"),
    ] {
        let event = format!("DTSTART;VALUE=DATE:{start}\nRRULE:{rule}");
        assert_eq!(days(&calendar(&[&event]).unwrap()), expected, "{rule}");
    }
}

#[test]
fn all_day_events_end_before_their_end_date_but_last_a_day_at_least() {
    let calendar = calendar(&[
        "DTSTART;VALUE=DATE:20270809\nDTEND;VALUE=DATE:20270811",
        "DTSTART:20270101\nDTEND:20270101\nRDATE;VALUE=DATE:20270106,20270107\nEXDATE;VALUE=DATE:20270107",
        "DTSTART;VALUE=DATE:20271231\nDURATION:P2D",
        "DTSTART;VALUE=DATE:20270501\nSTATUS:CANCELLED",
    ]);
    assert_eq!(days(&calendar.unwrap()), "27-01-01 27-01-06 27-08-09 27-08-10 27-12-31 28-01-01");
}

#[test]
fn a_series_keeps_its_local_time_and_loses_what_was_deleted_or_moved() {
    let calendar = Calendar::parse(include_bytes!("../../../../fuzz/seeds/calendar/series.ics")).unwrap();
    let expected = ["03-15 08:00", "03-15 09:00", "03-29 07:00", "03-29 08:00", "04-06 12:00", "04-06 13:00"];
    assert_eq!(edges(&calendar), expected);
}

#[test]
fn windows_zones_are_known_by_name_or_by_their_rules() {
    let text = include_str!("../../../../fuzz/seeds/calendar/windows-zones.ics");
    let utf_16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(), utf_16] {
        let calendar = Calendar::parse(&bytes).unwrap();
        assert_eq!(edges(&calendar), ["01-15 08:00", "01-15 09:00", "07-15 07:00", "07-15 08:00"]);
        assert_eq!(days(&calendar), "27-06-02");
    }
}

#[test]
fn an_event_without_a_zone_follows_the_signs_clock() {
    let calendar = calendar(&["DTSTART:20270701T220000\nDURATION:PT4H"]).unwrap();
    assert_eq!(edges(&calendar), ["07-02 02:00", "07-02 06:00"]);
}

#[test]
fn faults_and_excesses_are_named() {
    let costly = "DTSTART:20270101\nDURATION:P300D\nRRULE:FREQ=YEARLY;BYDAY=MO;BYSETPOS=1";
    let endless = "DTSTART:19000101\nRRULE:FREQ=MONTHLY;COUNT=9999";
    for (result, cause) in [
        (
            calendar(&["SUMMARY:Fair\nDTSTART:20270230"]),
            "no event can be read: the event `Fair`: `20270230` in its DTSTART",
        ),
        (calendar(&["DTSTART;TZID=Mars:20270101T090000"]), "`Mars` is unknown"),
        (calendar(&["DTSTART:20270101T090000\nRRULE:FREQ=SECONDLY"]), "within a day"),
        (calendar(&["DTSTART:20270101\nRRULE:FREQ=DAILY;INTERVAL=x"]), "INTERVAL"),
        (calendar(&[costly]), "too long"),
        (calendar(&[endless; 40]), "too long"),
        (calendar(&[&format!("DTSTART:20270101\nRDATE:{}", "20270102,".repeat(MAX_EVENTS))]), "over 250000"),
        (calendar(&vec!["DTSTART:20270101\nDURATION:P997D\nRRULE:FREQ=DAILY"; 51]), "too long"),
        (Calendar::parse(b"BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART:20270101\n"), "cut short"),
        (Calendar::parse("BEGIN:A\n".repeat(100_000).as_bytes()), "not iCalendar"),
        (Calendar::parse(b"<html>"), "not a date"),
        (Calendar::parse(&vec![b'\n'; Calendar::MAX_BYTES + 1]), "16 MiB"),
    ] {
        let error = result.unwrap_err();
        assert!(error.message.contains(cause), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_rule_with_a_count_gives_that_many_dates(
        rule in "FREQ=(DAILY|WEEKLY|MONTHLY);INTERVAL=[1-3](;BYDAY=MO,FR(;BYSETPOS=-?1)?)?",
        count in 1..8_usize,
    ) {
        let event = format!("DTSTART:20270104\nRRULE:{rule};COUNT={count}");
        prop_assert_eq!(days(&calendar(&[&event]).unwrap()).split(' ').count(), count);
    }
}

#[test]
fn a_date_is_worked_out_once_however_many_signs_ask() {
    let rule = "RRULE:FREQ=YEARLY;INTERVAL=500;BYWEEKNO=1,2,3,4,5,6,7,8;BYDAY=MO,TU,WE,TH,FR,SA,SU";
    let mut calendar = calendar(&[&format!("DTSTART:18900101\nDTEND:20200101\n{rule}")]).unwrap();
    let [within, after] = [2019, 2027].map(|year| NaiveDate::from_ymd_opt(year, 6, 1).unwrap());
    assert_eq!([within, after].map(|date| calendar.has_all_day_event(date)), [true, false]);
    // Without its events, the calendar can answer only from memory.
    calendar.events.clear();
    assert!(calendar.has_all_day_event(within));
}
