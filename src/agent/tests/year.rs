//! A year on the sign, against a model that knows only how to read a clock once a minute.

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta, Timelike};

use super::{Bench, seconds};

struct Rule {
    text: &'static str,
    priority: u8,
    /// From Monday.
    days: &'static [u32],
    /// Minutes after midnight.
    from: u32,
    to: u32,
    dates: Option<(&'static str, &'static str)>,
}

const DAILY: &[u32] = &[0, 1, 2, 3, 4, 5, 6];

/// With edges inside, and on the borders of, the hours that each zone skips and repeats.
const RULES: &[Rule] = &[
    Rule { text: "Open", priority: 0, days: &[0, 1, 2, 3, 4], from: 9 * 60, to: 18 * 60, dates: None },
    Rule { text: "Night", priority: 0, days: &[4, 5], from: 22 * 60, to: 2 * 60 + 15, dates: None },
    Rule { text: "Inside", priority: 0, days: &[6], from: 2 * 60 + 10, to: 2 * 60 + 20, dates: None },
    Rule { text: "Across", priority: 0, days: &[6], from: 60 + 45, to: 2 * 60 + 40, dates: None },
    Rule { text: "Late", priority: 0, days: &[5], from: 23 * 60 + 30, to: 0, dates: None },
    Rule { text: "Early", priority: 0, days: &[6], from: 0, to: 30, dates: None },
    Rule { text: "Whole", priority: 0, days: &[5], from: 6 * 60, to: 6 * 60, dates: None },
    Rule { text: "Fair", priority: 1, days: DAILY, from: 20 * 60, to: 60, dates: Some(("2027-06-30", "2027-07-02")) },
];

fn playlist() -> String {
    let entry = |rule: &Rule| {
        let days: Vec<_> =
            rule.days.iter().map(|day| ["mon", "tue", "wed", "thu", "fri", "sat", "sun"][*day as usize]).collect();
        let time = |minutes: u32| format!("{:02}:{:02}", minutes / 60, minutes % 60);
        let dates =
            rule.dates.map(|(start, end)| format!(", start_date: {start}, end_date: {end}")).unwrap_or_default();
        let when = format!("days: [{}], from: {}, to: {}{dates}", days.join(", "), time(rule.from), time(rule.to));
        format!("{{text: {}, priority: {}, when: {{{when}}}}}", rule.text, rule.priority)
    };
    RULES.iter().map(entry).collect::<Vec<_>>().join(", ")
}

/// A window is due if winding the clock's face back to its start takes less than its length.
fn model(local: NaiveDateTime) -> String {
    let minute = local.hour() * 60 + local.minute();
    let is_due = |rule: &&Rule| {
        let (elapsed, length) = ((minute + 1440 - rule.from) % 1440, (rule.to + 1439 - rule.from) % 1440 + 1);
        elapsed < length && {
            let began = (local - TimeDelta::minutes(elapsed.into())).date();
            let in_range = |(start, end): (&str, &str)| {
                (start.parse::<NaiveDate>().unwrap()..=end.parse().unwrap()).contains(&began)
            };
            rule.days.contains(&began.weekday().num_days_from_monday()) && rule.dates.is_none_or(in_range)
        }
    };
    let due: Vec<&Rule> = RULES.iter().filter(is_due).collect();
    let top = due.iter().map(|rule| rule.priority).max();
    let texts: Vec<&str> = due.iter().filter(|rule| Some(rule.priority) == top).map(|rule| rule.text).collect();
    if texts.is_empty() { "Closed".to_owned() } else { texts.join(" * ") }
}

fn a_year_agrees_with_the_model(zone: &str) {
    let keys = format!("pe9441, fallback: Closed, playlist: [{}]", playlist());
    let mut bench = Bench::at("2027-01-01T00:00:00Z", &keys, 1, &format!("timezone: {zone}\nclock_sync: 30d"));
    let zone = bench.fleet.signs[0].config.inventory_content.zone.clone();
    bench.wait(30.0);
    let (mut shown, mut wake, mut changes) = (String::new(), bench.run.now.mono, 0);
    let mut now = bench.run.now;
    for _ in 0..365 * 1440 {
        // Between its deadlines the line does nothing, so it is run only when one has passed.
        if wake <= now.mono {
            bench.wait((now.mono - bench.run.now.mono).as_secs_f64());
            wake = bench.run.line.deadline().unwrap();
            changes += usize::from(std::mem::replace(&mut shown, bench.text(0)) != shown);
            bench.log.clear();
        }
        let local = zone.local(now.wall).naive_local();
        assert_eq!(shown, model(local), "at {} in {zone}", now.wall);
        assert!(
            (bench.run.bus.device(0).clock(now.mono).unwrap() - local).num_milliseconds().abs() <= 10,
            "at {}",
            now.wall
        );
        now = now.after(seconds(60.0));
    }
    assert_eq!(bench.memory_writes(), changes as u64);
}

#[test]
fn a_year_in_rome() {
    a_year_agrees_with_the_model("Europe/Rome");
}

#[test]
fn a_year_in_santiago() {
    a_year_agrees_with_the_model("America/Santiago");
}

#[test]
fn a_year_on_lord_howe() {
    a_year_agrees_with_the_model("Australia/Lord_Howe");
}
