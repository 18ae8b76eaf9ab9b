use chrono::{Datelike, NaiveDate, TimeDelta};
use proptest::prelude::*;

use crate::content::when::tests::rome;
use crate::content::{Calendar, Name};

fn window(hours: &str) -> String {
    serde_json::json!({ "hours": hours }).to_string()
}

/// Returns the periods in which it is open in the week from Monday 1 March 2027.
fn week(window: &str) -> String {
    let (is_open, flips) = rome().flips(window, "2027-03-01T00:00:00", 7);
    let start = is_open.then(|| "start".to_owned());
    let edges: Vec<_> = start.into_iter().chain(flips.iter().map(|flip| flip.format("%a %R").to_string())).collect();
    edges.chunks(2).map(|period| period.join("-")).collect::<Vec<_>>().join(", ")
}

/// Returns the days of 2027 on which it is open at noon.
fn days(hours: &str) -> String {
    let mut rome = rome();
    rome.values.set_calendar(Name::known("PH"), Calendar::parse(b"04-25, 05-01").unwrap().into());
    let when = rome.when(&window(hours)).unwrap();
    let dates = NaiveDate::from_ymd_opt(2027, 1, 1).unwrap().iter_days().take(365);
    let open = dates.filter(|date| rome.is_due(&when, rome.instant(&format!("{date}T12:00:00"))).value);
    open.map(|date| date.format("%m-%d").to_string()).collect::<Vec<_>>().join(" ")
}

#[test]
fn later_rules_replace_add_to_or_close_the_hours_of_their_days() {
    for (hours, expected) in [
        ("Th-Fr 09:00-18:00; Sa 09:00-13:00", "Thu 09:00-Thu 18:00, Fri 09:00-Fri 18:00, Sat 09:00-Sat 13:00"),
        ("Mo-We 09:00-18:00; Tu off; We 10:00-11:00", "Mon 09:00-Mon 18:00, Wed 10:00-Wed 11:00"),
        ("We 09:00-12:00,14:00-18:00", "Wed 09:00-Wed 12:00, Wed 14:00-Wed 18:00"),
        ("We 09:00-12:00, We 14:00-18:00", "Wed 09:00-Wed 12:00, Wed 14:00-Wed 18:00"),
        ("We 09:00-18:00; 12:00-14:00 off", "Wed 09:00-Wed 12:00, Wed 14:00-Wed 18:00"),
        ("Su-Mo 09:00-10:00", "Mon 09:00-Mon 10:00, Sun 09:00-Sun 10:00"),
        ("24/7", "start"),
        ("24/7; Tu 22:00-06:00 off", "start-Tue 22:00, Wed 06:00"),
        ("Tu-We", "Tue 00:00-Thu 00:00"),
        ("off", ""),
        ("We sunrise-03:00", "Wed 06:42-Thu 03:00"),
    ] {
        assert_eq!(week(&window(hours)), expected, "{hours}");
    }
}

#[test]
fn hours_past_midnight_belong_to_the_day_they_start_on() {
    for (hours, expected) in [
        ("Fr 22:00-02:00; Sa 10:00-14:00", "Fri 22:00-Sat 02:00, Sat 10:00-Sat 14:00"),
        ("Fr-Sa 22:00-26:00; Sa off", "Fri 22:00-Sat 02:00"),
        ("Su 20:00-01:00", "start-Mon 01:00, Sun 20:00"),
        ("Tu 06:00-48:00", "Tue 06:00-Thu 00:00"),
    ] {
        assert_eq!(week(&window(hours)), expected, "{hours}");
    }
}

#[test]
fn the_other_keys_of_a_window_narrow_its_hours() {
    assert_eq!(week("{hours: 22:00-02:00, days: fri}"), "Fri 22:00-Sat 02:00");
    assert_eq!(week("{hours: We 09:00-18:00, from: 17:00, to: 20:00}"), "Wed 17:00-Wed 18:00");
    assert_eq!(week("{hours: Mo-Sa 09:00-18:00, start_date: 2027-03-06}"), "Sat 09:00-Sat 18:00");
    let rome = rome();
    let when = rome.when("{hours: Mo-Sa 09:00-18:00, except: closed}").unwrap();
    let is_due = |local| rome.is_due(&when, rome.instant(local)).value;
    assert_eq!(["2027-01-01T10:00:00", "2027-01-02T10:00:00"].map(is_due), [false, true]);
    assert_eq!(when.to_string(), "Mo-Sa 09:00-18:00 except closed");
}

#[test]
fn hours_are_read_as_people_type_them() {
    for hours in [
        "Sa, Su 10:00-14:00",
        "Sat-Sun: 10:00-14:00",
        " sat - SUNDAY\u{a0} 10:00 \u{2013} 14:00 ;",
        "Saturday 10:00-14:00\r\nSu 10:00-14:00",
        "Sa 10:00-14:00,Su 10:00-14:00",
        "sa , su 10:00-12:00 , 12:00-14:00",
    ] {
        assert_eq!(week(&window(hours)), "Sat 10:00-Sat 14:00, Sun 10:00-Sun 14:00", "{hours}");
    }
}

#[test]
fn rules_select_dates() {
    for (hours, expected) in [
        ("Dec 30-Jan 02", "01-01 01-02 12-30 12-31"),
        ("Dec 24, December 31 10:00-13:00", "12-24 12-31"),
        ("Dec 23-27; Dec 25-26 off", "12-23 12-24 12-27"),
        ("Feb 29", ""),
        ("Dec-Jan Su[1]", "01-03 12-05"),
        ("2027 Feb Su[-1]", "02-28"),
        ("2026 Dec 30-2027 Jan 01", "01-01"),
        ("2026 Jul", ""),
        ("2028-2030", ""),
        ("week 02-06/2 We", "01-13 01-27 02-10"),
        ("easter -2 days, easter +1 day", "03-26 03-29"),
        ("Oct Su[-1]-Nov 01", "10-31 11-01"),
        ("PH", "04-25 05-01"),
        ("May Sa 09:00-13:00; PH off", "05-08 05-15 05-22 05-29"),
    ] {
        assert_eq!(days(hours), expected, "{hours}");
    }
}

#[test]
fn what_is_not_supported_is_refused_with_the_reason() {
    for (hours, cause) in [
        (" ", "empty"),
        ("Mo-Fr 9-18", "cannot be read"),
        ("Mo 09:00-18:00; Lun 09:00-18:00", "from `Lun 09:00-18:00`"),
        ("Mo-Fr 09:00-18:00; PH off", "calendar named PH"),
        ("SH Mo-Fr 09:00-12:00", "within holidays"),
        ("Fr 18:00+", "open end"),
        ("10:00-16:00/01:30", "repeat"),
        ("dawn-dusk", "`dawn`"),
        ("(sunrise+07:00)-sunset", "06:00 at most"),
        ("Mo unknown", "`unknown`"),
        ("Mo 09:00-12:00 \"by appointment\"", "comment"),
        ("Mo 09:00-12:00 || Tu", "fallback"),
        ("Mo-Fr 09:00-12:00; 14:00-18:00", "with a comma"),
        (&"Mo;".repeat(400), "1000 bytes"),
    ] {
        let error = rome().when(&window(hours)).unwrap_err();
        assert!(error.message.contains(cause), "{hours}: {error}");
    }
}

#[test]
fn a_signs_own_timers_take_only_hours_that_repeat_weekly() {
    for (hours, cause) in [("Dec 25", "by date"), ("Sa[1]", "by date"), ("week 1", "by date"), ("sunset-23:00", "sun")]
    {
        let refusal = rome().when(&window(hours)).unwrap().weekly(&rome().values).err().unwrap();
        assert!(refusal.contains(cause), "{hours}: {refusal}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn the_weekly_form_agrees_with_the_hours(
        hours in "((Mo|We|Fr|Su)(-(Tu|Sa))? (off|[01][0-9]:[03]0-[0-2][0-9]:[03]0( off)?); ){1,4}",
    ) {
        let rome = rome();
        let when = rome.when(&window(&hours)).unwrap();
        let (weekly, monday) = (when.weekly(&rome.values).unwrap(), rome.instant("2027-03-01T00:00:00"));
        for now in (0..7 * 48).map(|half_hours| monday + TimeDelta::minutes(30 * half_hours)) {
            let local = rome.zone.local(now);
            prop_assert_eq!(weekly.is_due(local.weekday(), local.time()), rome.is_due(&when, now).value, "{}", local);
        }
    }

    #[test]
    fn any_text_is_refused_or_knows_its_next_change(
        hours in "((Mo|Su|PH|Dec|easter|week|2027|31|09:00|26:00|sunset|off|day|é|\\[-1\\])[-+ ,;/]{0,2}){1,6}",
    ) {
        crate::fuzzing::hours(hours.as_bytes());
    }
}
