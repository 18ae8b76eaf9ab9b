//! What the fuzzers assert of expressions, opening hours, calendars and sensors' payloads.

use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use crate::content::dates::parse_moment;
use crate::content::{Calendar, Environment, Export, Expression, Format, MAX_CHARS, Name, Values, Variable, When};
use crate::feeds::Body;
use crate::input::{Node, parse_duration};
use crate::zone::Zone;

/// Half an hour before Europe's clocks go forward.
fn now() -> DateTime<Utc> {
    "2027-03-28T00:30:00.5Z".parse().expect("an instant")
}

fn rome() -> Zone {
    Zone::named("Europe/Rome").expect("a zone")
}

fn variable(path: Option<&str>) -> Variable {
    let json = serde_json::json!({"topic": "t", "path": path}).to_string();
    Node::from_json(&json).and_then(|node| node.read()).expect("any text is a path")
}

/// An expression is refused, or gives short text and a next change that is still to come.
pub fn expression(data: &[u8]) {
    let payloads = [
        ("n", "2460"),
        ("hall-temp", "21.5"),
        ("flag", "true"),
        ("text", "Straße 5"),
        ("list", r#"[{"due": "03:05"}, 1804179600, null]"#),
        ("absent", ""),
    ];
    let mut values = Values::with_fallbacks(payloads.map(|(name, _)| (Name::known(name), "--".to_owned())));
    for (name, payload) in payloads {
        values.set(name, variable(None).read(payload));
    }
    let Ok(expression) = Expression::parse(&String::from_utf8_lossy(data), &values) else { return };
    for now in [None, Some(now())] {
        let environment = Environment { zone: &rome(), now, ..Environment::timeless(&values) };
        let text = expression.text(&environment, &mut Vec::new());
        assert!(text.value.chars().count() <= MAX_CHARS);
        assert!(text.until.is_none() || text.until > now);
    }
}

/// Opening hours are refused, or say correctly until when their answer holds.
pub fn hours(data: &[u8]) {
    let json = serde_json::json!([{"hours": String::from_utf8_lossy(data)}]).to_string();
    let mut values = Values::new();
    values.set_calendar(Name::known("PH"), Calendar::parse(b"03-29").expect("a date").into());
    let Ok(when) = Node::from_json(&json).and_then(|node| When::new(&node.read::<Vec<_>>()?, &values)) else { return };
    let location = Node::from_json(r#"{"latitude": 41.9, "longitude": 12.5}"#).and_then(|node| node.read()).ok();
    // A clone remembers no result.
    let is_due =
        |now| when.clone().is_due(&Environment { zone: &rome(), location, now, ..Environment::timeless(&values) });
    let mut now = now();
    for _ in 0..8 {
        let state = is_due(Some(now));
        let until = state.until.expect("a window is looked at daily");
        assert!(until > now);
        assert_eq!(is_due(Some(until - TimeDelta::milliseconds(1))).value, state.value);
        now = until;
    }
    let _ = when.weekly(&values);
}

/// A calendar is refused, or says correctly until when its answer holds, and says the same in a box's part.
pub fn calendar(data: &[u8]) {
    let Ok(calendar) = Calendar::parse(data) else { return };
    let (calendar, values, mut now) = (Arc::new(calendar), Values::new(), now());
    let agenda = |calendar: &Calendar, now| {
        calendar.agenda(&Environment { zone: &rome(), now: Some(now), ..Environment::timeless(&values) })
    };
    assert!(agenda(&calendar, now).until.is_none_or(|until| until > now));
    assert!(calendar.matching(&["a".to_owned()]).event_count() <= calendar.event_count());
    let exported = Export::new(calendar.clone(), now.date_naive() - TimeDelta::days(3)).map(|it| it.write(None));
    let on_a_box = exported.and_then(|text| Calendar::parse(text.as_bytes()).ok());
    for _ in 0..4 {
        if let Some(on_a_box) = &on_a_box {
            let is_on = |calendar| agenda(calendar, now).value.current.is_some();
            assert_eq!(is_on(on_a_box), is_on(&calendar));
        }
        calendar.has_all_day_event(now.date_naive());
        let state = calendar.has_timed_event(now, &rome());
        let Some(until) = state.until else { return };
        assert!(until > now);
        assert_eq!(calendar.has_timed_event(until - TimeDelta::milliseconds(1), &rome()).value, state.value);
        now = until;
    }
}

/// The first line is a path and the rest a payload. What is found is short, can be stored, and can be tried as a time.
pub fn sensor(data: &[u8]) {
    let (path, payload) = data.split_at(data.iter().position(|byte| *byte == b'\n').unwrap_or(0));
    let path = String::from_utf8_lossy(path);
    for variable in [variable(Some(&path)), variable(None)] {
        let Ok(Some(reading)) = variable.extract(payload).map(|sample| sample.reading) else { continue };
        assert!(reading.text().chars().count() <= MAX_CHARS);
        assert!(serde_json::to_string(&reading).is_ok());
        let _ = (reading.to_jinja(), parse_moment(reading.text()), parse_duration(reading.text()));
    }
}

/// The first line is a path and the rest a feed's answer. In any format, what is found is short and can be stored.
pub fn feed(data: &[u8]) {
    let mut lines = data.splitn(2, |byte| *byte == b'\n');
    let path = String::from_utf8_lossy(lines.next().unwrap_or_default());
    let body =
        Body { bytes: lines.next().unwrap_or_default().into(), content_type: String::new(), has_csv_name: false };
    for format in [None, Some(Format::Json), Some(Format::Xml), Some(Format::Csv), Some(Format::Text)] {
        let Ok(document) = body.read(format) else { continue };
        for variable in [variable(Some(&path)), variable(None)] {
            variable.warnings();
            let Ok(Some(reading)) = variable.extract_from(&document).map(|sample| sample.reading) else { continue };
            assert!(reading.text().chars().count() <= MAX_CHARS);
            let stored = serde_json::to_string(&reading).expect("a reading can be stored");
            assert!(serde_json::from_str::<crate::content::Reading>(&stored).is_ok());
        }
    }
}
