//! What real programs export, with the periods that it means in Rome. Each must mean the same in a box's part.

use super::*;

fn start() -> DateTime<Utc> {
    "2027-02-28T23:00:00Z".parse().unwrap()
}

/// Returns the periods with an event from March to the end of 2027.
fn periods(calendar: &Calendar, zone: &str) -> String {
    let (zone, values) = (Zone::named(zone).unwrap(), Values::new());
    let (mut now, mut was_on, mut edges) = (start(), false, Vec::new());
    while now < start() + TimeDelta::days(300) {
        let (local, timed) = (zone.local(now), calendar.has_timed_event(now, &zone));
        let is_on = timed.value || calendar.has_all_day_event(local.date_naive());
        let agenda = calendar.agenda(&Environment { now: Some(now), zone: &zone, ..Environment::timeless(&values) });
        assert_eq!(agenda.value.current.is_some(), is_on, "the agenda at {local}");
        if std::mem::replace(&mut was_on, is_on) != is_on {
            edges.push(local.format("%m-%d %R").to_string().replace(" 00:00", ""));
        }
        let midnight = zone.instant_or_later((local.date_naive() + TimeDelta::days(1)).into());
        now = timed.until.map_or(midnight, |until| until.min(midnight));
    }
    edges.chunks(2).map(|period| period.join("..")).collect::<Vec<_>>().join(", ")
}

/// `events` has a blank line between events, and `|` between the lines of one.
#[track_caller]
fn check_in(zone: &str, before: &str, events: &str, expected: &str) -> Arc<Calendar> {
    let events: String =
        events.split("\n\n").map(|lines| format!("BEGIN:VEVENT|{}|END:VEVENT|", lines.trim())).collect();
    let text = format!("BEGIN:VCALENDAR|{before}|{events}END:VCALENDAR").replace('|', "\r\n");
    let calendar = Arc::new(Calendar::parse(text.as_bytes()).unwrap());
    assert_eq!(periods(&calendar, zone), expected, "{text}");
    let export = |calendar| Export::new(calendar, start().date_naive()).unwrap().write(None);
    let exported = export(calendar.clone());
    let on_the_box = Arc::new(Calendar::parse(exported.as_bytes()).unwrap());
    assert_eq!((periods(&on_the_box, zone).as_str(), on_the_box.warnings()), (expected, &[][..]), "{exported}");
    assert_eq!(export(on_the_box), exported);
    calendar
}

#[track_caller]
fn check(events: &str, expected: &str) {
    assert_eq!(check_in("Europe/Rome", "", events, expected).warnings(), [""; 0]);
}

#[test]
fn what_is_empty_or_was_never_set_counts_as_absent() {
    for lines in ["RRULE:", "RDATE:", "RDATE;VALUE=DATE:,", "EXDATE:|DTEND:|DURATION: ", "RECURRENCE-ID:|EXRULE:"] {
        check(&format!("DTSTART:20270310|{lines}"), "03-10..03-11");
    }
    for parts in ["COUNT=-1", "COUNT=0", "COUNT=;BYDAY=;", "INTERVAL=-1", "INTERVAL=0", "COUNT=99"] {
        check(&format!("DTSTART:20270302|RRULE:FREQ=WEEKLY;UNTIL=20270310;{parts}"), "03-02..03-03, 03-09..03-10");
    }
}

#[test]
fn outlooks_display_names_are_zones() {
    for (zone, expected) in [
        ("\"(UTC-05:00) Eastern Time (US & Canada)\"", "15:00"),
        ("(UTC-05:00) Eastern Time (US & Canada)", "15:00"),
        ("\"(GMT-08.00) Pacific Time (US & Canada); Tijuana\"", "18:00"),
        ("Central Time (US and Canada)", "16:00"),
        ("\"(UTC+01:00) Amsterdam, Berlin, Bern, Rom, Stockholm, Wien\"", "09:00"),
        ("(GMT+02.00) Harare/Pretoria", "09:00"),
        ("(UTC+01:00) Brussels\\, Copenhagen\\, Madrid\\, Paris", "09:00"),
        ("\"(GMT) Greenwich Mean Time : Dublin, Edinburgh, Lisbon, London\"", "10:00"),
        ("\"(UTC) Coordinated Universal Time\"", "11:00"),
        ("tzone://Microsoft/Utc", "11:00"),
        ("w. europe standard time", "09:00"),
        ("GMT+05:30", "05:30"),
    ] {
        let quoted = if zone.starts_with("tzone") { format!("\"{zone}\"") } else { zone.to_owned() };
        let event = format!("DTSTART;TZID={quoted}:20270712T090000|DURATION:PT1M");
        check(&event, &format!("07-12 {expected}..07-12 {}1", &expected[..4]));
    }
}

#[test]
fn an_unreadable_event_is_skipped_and_named() {
    for (lines, cause) in [
        ("DTSTART:20190320T150000Z|DTEND;VALUE=DATE:20190320", "of 2019-03-20 is skipped: it ends before it starts"),
        ("DTSTART:20270230", "`20270230` in its DTSTART"),
        ("DTEND:20270301", "no DTSTART"),
        ("DTSTART;TZID=Mars:20270401T090000", "`Mars` is unknown"),
        ("DTSTART:20270401T090000|DURATION:PT1H|RRULE:FREQ=HOURLY", "within a day"),
        ("DTSTART:20270401|RDATE:20270402,soon", "`soon` in its RDATE"),
        ("DTSTART:20270401|DURATION:P300D|RRULE:FREQ=YEARLY;BYDAY=MO;BYSETPOS=1", "too long"),
        ("DTSTART:20270401|BEGIN:VEVENT|DTSTART:20270310", "no END:VEVENT"),
    ] {
        let calendar =
            check_in("Europe/Rome", "", &format!("SUMMARY:Fair|{lines}\n\nDTSTART:20270310"), "03-10..03-11");
        let [warning] = calendar.warnings() else { panic!("{:?}", calendar.warnings()) };
        assert!(warning.starts_with("the event `Fair`") && warning.contains(cause), "{warning}");
    }
    check(
        "DESCRIPTION:Doors|Begin: 18:00|End: late|DTSTART:20270310|BEGIN:VALARM|DURATION:P9D|END:VALARM",
        "03-10..03-11",
    );
}

#[test]
fn only_the_highest_sequence_counts() {
    let (old, new) = ("UID:a|SEQUENCE:9|DTSTART:20270310", "UID:a|SEQUENCE:10|DTSTART:20270317");
    check(&format!("{old}\n\n{new}"), "03-17..03-18");
    check(&format!("{new}\n\nUID:a|DTSTART:20270301|RRULE:FREQ=DAILY"), "03-17..03-18");
    check(&format!("{old}\n\n{new}|STATUS:CANCELLED\n\nUID:a|RECURRENCE-ID:20270310|DTSTART:20270311"), "");
    check("UID:a|DTSTART:20270310\n\nUID:a|DTSTART:20270317", "03-10..03-11, 03-17..03-18");
    check(
        "UID:a|DTSTART;TZID=Europe/Rome:20270302T003000|DURATION:PT1H|RRULE:FREQ=WEEKLY;COUNT=2

        UID:a|SEQUENCE:2|RECURRENCE-ID:20270308T233000Z|DTSTART:20270312

        UID:a|SEQUENCE:1|RECURRENCE-ID;TZID=Europe/Rome:20270309T003000|DTSTART:20270311",
        "03-02 00:30..03-02 01:30, 03-12..03-13",
    );
}

#[test]
fn an_older_override_goes_with_the_occurrence_that_it_changed() {
    let moved = "UID:a|SEQUENCE:1|RECURRENCE-ID:20270309|DTSTART:20270311";
    check(&format!("UID:a|SEQUENCE:2|DTSTART:20270303|RRULE:FREQ=WEEKLY;COUNT=1\n\n{moved}"), "03-03..03-04");
    let series = "DTSTART:20270302|RRULE:FREQ=WEEKLY;COUNT=2|EXDATE:20270309";
    check(&format!("UID:a|SEQUENCE:2|{series}\n\n{moved}"), "03-02..03-03");
    check(&format!("UID:a|SEQUENCE:1|{series}\n\n{moved}"), "03-02..03-03, 03-11..03-12");
}

#[test]
fn an_override_is_one_occurrence_whatever_rule_it_carries() {
    let series = "UID:a|SEQUENCE:2|DTSTART:20270302|RRULE:FREQ=WEEKLY;UNTIL=20270310";
    let moved = "UID:a|SEQUENCE:1|RECURRENCE-ID;VALUE=DATE:20270309|DTSTART:20270311|RRULE:FREQ=WEEKLY|RDATE:20270401";
    check(&format!("{series}\n\n{moved}"), "03-02..03-03, 03-11..03-12");
    check(moved, "03-11..03-12");
}

#[test]
fn this_and_future_changes_every_later_occurrence() {
    let daily = "UID:a|DTSTART;TZID=Europe/Rome:20270326T090000|DURATION:PT1H|RRULE:FREQ=DAILY;COUNT=4";
    let from = |day| format!("UID:a|RECURRENCE-ID;RANGE=THISANDFUTURE;TZID=Europe/Rome:202703{day}T090000");
    let (first, afternoon) = ("03-26 09:00..03-26 10:00", "DTSTART:20270327T130000Z|DURATION:PT2H");
    check(
        &format!("{daily}\n\n{}|{afternoon}", from(27)),
        &format!("{first}, 03-27 14:00..03-27 16:00, 03-28 14:00..03-28 16:00, 03-29 14:00..03-29 16:00"),
    );
    check(
        &format!("{daily}|EXDATE:20270328T070000Z\n\n{}|{afternoon}\n\n{}|STATUS:CANCELLED", from(27), from(29)),
        &format!("{first}, 03-27 14:00..03-27 16:00"),
    );
    let moved = |from, to| format!("UID:a|RECURRENCE-ID;RANGE=THISANDFUTURE:2027{from}|DTSTART:2027{to}");
    check(
        &format!(
            "UID:a|DTSTART:20270307|RRULE:FREQ=WEEKLY;INTERVAL=2;COUNT=5|RDATE:20270601\n\n{}\n\n{}",
            moved("0321", "0323"),
            "UID:a|RECURRENCE-ID:20270418|DTSTART:20270415"
        ),
        "03-07..03-08, 03-23..03-24, 04-06..04-07, 04-15..04-16, 05-04..05-05, 06-03..06-04",
    );
    check(
        &format!("UID:a|DTSTART:20270301|RRULE:FREQ=MONTHLY;BYDAY=1MO;COUNT=4\n\n{}", moved("0405", "0402")),
        "03-01..03-02, 04-02..04-03, 04-30..05-01, 06-04..06-05",
    );
}

#[test]
fn every_rule_of_an_event_counts() {
    let rules = "DTSTART:20270302|RRULE:FREQ=WEEKLY;BYDAY=TU;UNTIL=20270310|RRULE:FREQ=WEEKLY;BYDAY=FR;UNTIL=20270312";
    check(rules, "03-02..03-03, 03-05..03-06, 03-09..03-10, 03-12..03-13");
    check(&format!("{rules}|EXDATE:20270302,20270312"), "03-05..03-06, 03-09..03-10");
    check("DTSTART:20270305|RRULE:FREQ=DAILY;COUNT=4|EXRULE:FREQ=WEEKLY;BYDAY=SA,SU", "03-05..03-06, 03-08..03-09");
}

#[test]
fn a_time_in_utc_names_the_day_of_an_all_day_series() {
    for until in
        ["15T230000", "15T130000", "16T000000", "16T050000", "16T120000", "16T225959", "16T235959", "17T045959"]
    {
        check(&format!("DTSTART:20270314|RRULE:FREQ=DAILY;UNTIL=202703{until}Z"), "03-14..03-17");
    }
    check("DTSTART:20270309|RRULE:FREQ=WEEKLY;UNTIL=20270315T110000Z;BYDAY=TU", "03-09..03-10, 03-16..03-17");
    check(
        "UID:a|DTSTART:20270302|RRULE:FREQ=WEEKLY;COUNT=3|EXDATE:20270308T230000Z

        UID:a|RECURRENCE-ID:20270315T230000Z|DTSTART:20270318",
        "03-02..03-03, 03-18..03-19",
    );
    let floating = "DTSTART:20270315T090000|DURATION:PT1H|RRULE:FREQ=DAILY;UNTIL=20270316T080000Z";
    check(floating, "03-15 09:00..03-15 10:00, 03-16 09:00..03-16 10:00");
    check_in("Europe/London", "", floating, "03-15 09:00..03-15 10:00");
}

#[test]
fn a_zone_changes_on_the_dates_that_it_lists_or_that_its_rules_give() {
    let weekly = "DTSTART;TZID=Shop time:20270320T060000|DURATION:PT1H|RRULE:FREQ=WEEKLY;INTERVAL=3;COUNT=2

        DTSTART;TZID=Shop time:20271002T060000|DURATION:PT1H";
    for (winter, summer) in [
        ("20261025T030000", "20270328T020000"),
        ("20251026T030000|RDATE:20261025T030000,20271031T030000", "20260329T020000|RDATE:20270328T020000"),
        (
            "16010101T030000|RRULE:FREQ=YEARLY;BYMONTH=10;BYDAY=-1SU",
            "16010101T020000|RRULE:FREQ=YEARLY;BYMONTH=3;BYDAY=-1SU",
        ),
        (
            "20001029T030000|RRULE:FREQ=YEARLY;BYMONTH=10;BYDAY=SU;BYSETPOS=-1;UNTIL=20301027T010000Z",
            "20000326T020000|RRULE:FREQ=YEARLY;BYMONTH=3;BYDAY=SU;BYMONTHDAY=25,26,27,28,29,30,31;COUNT=31",
        ),
    ] {
        let zone = format!(
            "BEGIN:VTIMEZONE|TZID:Shop time|BEGIN:STANDARD|DTSTART:{winter}|TZOFFSETFROM:+0200|TZOFFSETTO:+0100|\
             END:STANDARD|BEGIN:DAYLIGHT|DTSTART:{summer}|TZOFFSETFROM:+0100|TZOFFSETTO:+0200|END:DAYLIGHT|END:VTIMEZONE"
        );
        let expected = "03-20 06:00..03-20 07:00, 04-10 06:00..04-10 07:00, 10-02 06:00..10-02 07:00";
        check_in("Europe/Rome", &zone, weekly, expected);
    }
}

#[test]
fn a_title_keeps_its_characters_through_folds_and_escapes() {
    let text = b"BEGIN:VEVENT\r\nDTSTART:20270101\r\nSUMMARY;LANGUAGE=de:M\xc3\r\n \xbcller\\, Sohn\\nC:\\\\ \\d\r\n\
                 CATEGORIES:a\\,b, c\r\nLOCATION:Caf\xe9\r\nEND:VEVENT";
    let calendar = Arc::new(Calendar::parse(text).unwrap());
    let exported = Export::new(calendar.clone(), NaiveDate::default()).unwrap().write(None);
    let details = &calendar.events[0].details;
    assert_eq!([&details.summary, &details.location], ["Müller, Sohn C:\\ \\d", "Café"]);
    assert_eq!(details.categories, ["a,b", "c"]);
    assert_eq!(Calendar::parse(exported.as_bytes()).unwrap().events[0].details, *details);
}

#[test]
fn years_of_finished_series_are_within_the_limits() {
    let weeks = NaiveDate::from_ymd_opt(1990, 1, 1).unwrap().iter_weeks().take(1500).cycle().take(20_000);
    let events: Vec<_> =
        weeks.map(|date| format!("DTSTART:{}\nRRULE:FREQ=WEEKLY;COUNT=20", date.format("%Y%m%d"))).collect();
    let calendar = calendar(&events.iter().map(String::as_str).collect::<Vec<_>>()).unwrap();
    assert_eq!(calendar.event_count(), 20_000);
    assert_eq!(Export::new(calendar.into(), start().date_naive()).unwrap().write(None).matches("DTSTART").count(), 1);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 64, ..Default::default() })]

    #[test]
    fn moving_this_and_future_moves_each_later_date_alike(
        rule in "FREQ=(DAILY|WEEKLY|MONTHLY);INTERVAL=[1-3](;BYDAY=MO,FR(;BYSETPOS=-?1)?)?(;WKST=TH)?;COUNT=8",
        turn in 0..8_usize,
        shift in -9..10_i64,
    ) {
        let dates = |events: &[&str]| {
            let (calendar, all) = (calendar(events).unwrap(), start().date_naive().iter_days().take(800));
            all.filter(|date| calendar.has_all_day_event(*date)).collect::<Vec<_>>()
        };
        let series = format!("UID:a\nDTSTART:20270315\nRRULE:{rule}");
        let (mut expected, shift) = (dates(&[&series]), TimeDelta::days(shift));
        let (from, to) = (expected[turn], expected[turn] + shift);
        expected[turn..].iter_mut().for_each(|date| *date += shift);
        expected.sort();
        expected.dedup();
        let moved = format!("UID:a\nRECURRENCE-ID;RANGE=THISANDFUTURE:{from}\nDTSTART:{to}");
        prop_assert_eq!(dates(&[&series, &moved]), expected);
    }

    #[test]
    fn any_lines_are_refused_or_read(
        lines in prop::collection::vec(
            "(BEGIN:VEVENT|END:VEVENT\nBEGIN:VEVENT|UID:a|SEQUENCE:[0-2]|SUMMARY:é|DURATION:P(T5H|400D)|\
             (DTSTART|DTEND|RDATE|EXDATE|RECURRENCE-ID;RANGE=THISANDFUTURE)(;TZID=GMT\\+3)?:\
             (0000|2027|9999)(0328|1231)(T(0230|2300)00Z?)?|\
             RRULE:FREQ=(WEEKLY|YEARLY)(;COUNT=3|;UNTIL=(0000|2027|9999)1231T230000Z)?)",
            1..12,
        ),
    ) {
        let text = format!("BEGIN:VCALENDAR\nBEGIN:VEVENT\nUID:a\n{}\nDTSTART:20270328\nEND:VEVENT\nEND:VCALENDAR", lines.join("\n"));
        crate::fuzzing::calendar(text.as_bytes());
    }
}
