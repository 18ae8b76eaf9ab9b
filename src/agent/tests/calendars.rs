//! Calendars' events in expressions, `match`, and `hours` from a sign's vars, in the running core.

use super::*;
use crate::content::Calendar;

/// The bench starts at 09:00 UTC on Monday 4 January 2027.
const ROTA: &str = "\
SUMMARY:Rossi by day|LOCATION:Via Roma 1|DTSTART:20270104T080000Z|DTEND:20270104T100000Z
SUMMARY:Night duty|CATEGORIES:North,BIANCHI|DTSTART:20270104T083000Z|DTEND:20270104T110000Z
SUMMARY:Rossi on Sundays|DTSTART;VALUE=DATE:20261227|RRULE:FREQ=WEEKLY";

const SHOPS: [&str; 3] = ["rossi", "Bianchi", "Verdi"];

fn inventory_with(calendar: &str, keys: &str) -> String {
    let sign = |(index, shop)| format!("s{0}: {{address: {0}, vars: {{shop: {shop}}}}}", index + 1);
    format!(
        "timezone: UTC\nclock_sync: off\ncalendars: {{rota: {calendar}, shut: [01-06..01-07]}}\nsigns: {{{}}}\n\
         defaults: {{protocol: medialed, port: 'tcp://localhost:1', fallback: Shut, {keys}}}",
        SHOPS.iter().enumerate().map(sign).collect::<Vec<_>>().join(", ")
    )
}

impl Bench {
    fn set_rota(&mut self, events: &str) {
        let events: String = events.lines().map(|lines| format!("BEGIN:VEVENT|{lines}|END:VEVENT|")).collect();
        let mut values = self.fleet.fallback_values();
        values.set_calendar(Name::known("rota"), Calendar::parse(events.replace('|', "\n").as_bytes()).unwrap().into());
        self.run.line.handle_values(values, self.run.now);
        self.wait(2.0);
    }

    fn three_texts(&mut self) -> [String; 3] {
        [0, 1, 2].map(|index| self.text(index))
    }
}

fn shops(calendar: &str, keys: &str) -> Bench {
    let mut bench = Bench::of(START, &inventory_with(calendar, keys));
    bench.set_rota(ROTA);
    bench
}

#[test]
fn each_sign_sees_only_its_own_events_wherever_match_is_written() {
    for (calendar, when) in [
        ("{topic: r, match: '{{shop}}'}", "{calendar: rota}"),
        ("{topic: r}", "{calendar: rota, match: '{{shop}}', except: shut}"),
        ("{topic: r, match: ' BY  day'}", "[{calendar: rota, match: '{{shop}}'}]"),
    ] {
        let mut bench = shops(calendar, &format!("playlist: [{{text: '{{{{rota.summary}}}}', when: {when}}}]"));
        let night = if calendar.contains("BY") { "Shut" } else { "Night duty" };
        assert_eq!(bench.three_texts(), ["Rossi by day", night, "Shut"], "{calendar} {when}");
        bench.wait(3600.0);
        assert_eq!(bench.three_texts(), ["Shut", night, "Shut"]);
        bench.set_rota(&ROTA.replace("BIANCHI", "Verdi"));
        assert_eq!(bench.three_texts(), ["Shut", "Shut", night]);
    }
}

#[test]
fn match_beside_except_alone_applies_to_it() {
    let mut bench = shops("{topic: r}", "playlist: [{text: Open, when: {except: rota, match: '{{shop}}'}}]");
    assert_eq!(bench.three_texts(), ["Shut", "Shut", "Open"]);
}

#[test]
fn expressions_read_the_current_event_and_the_next() {
    for (expression, expected) in [
        ("rota.location", ["Via Roma 1", "--", "--"]),
        ("rota.start", ["2027-01-04 08:00", "2027-01-04 08:30", "--"]),
        ("rota.end | strftime('%H:%M')", ["10:00", "11:00", "--"]),
        ("rota.summary | default('None')", ["Rossi by day", "Night duty", "None"]),
        ("rota.next['summary'] or 'None'", ["Rossi on Sundays", "None", "None"]),
        ("rota.next.start | days_until", ["6", "--", "--"]),
        ("rota", ["Rossi by day", "Night duty", "--"]),
        ("'On' if rota else 'Soon' if rota.next is defined else 'No'", ["On", "On", "No"]),
        ("shut.next.last_day ~ ' ' ~ shut.next.end", ["2027-01-07 2027-01-08 00:00"; 3]),
    ] {
        let mut bench = shops("{topic: r, match: '{{shop}}'}", &format!("playlist: [\"{{{{{expression}}}}}\"]"));
        assert_eq!(bench.three_texts(), expected, "{expression}");
    }
}

#[test]
fn a_text_follows_the_events_and_the_calendar_by_itself() {
    let mut bench = shops("{topic: r}", "playlist: [{text: '{{rota.summary}}', if: rota.start}]");
    assert_eq!(bench.text(0), "Night duty");
    bench.set_rota(&ROTA.replace("Night duty", "[red]{{shop}}"));
    assert_eq!(bench.text(0), "[red]{{shop}}");
    bench.wait(2.0 * 3600.0);
    assert_eq!(bench.text(0), "Shut");
    bench.wait(6.0 * 86_400.0);
    assert_eq!(bench.text(0), "Rossi on Sundays");
}

#[test]
fn a_request_may_match_and_read_events() {
    let mut bench = shops("{topic: r}", "");
    let request = r#"{"markup": "At {{rota.location}}", "when": {"calendar": "rota", "match": "{{shop}}"}}"#;
    assert_eq!((bench.ask("set", request).as_str(), bench.text(0).as_str()), ("confirmed", "At Via Roma 1"));
    let id = bench.publish("s1", "set", r#"{"markup": "{{rota.sumary}}"}"#);
    assert!(bench.ack(id).to_string().contains("did you mean `summary`"));
}

#[test]
fn signs_that_share_a_playlist_have_their_own_hours() {
    for rotation in ["agent", "sign"] {
        let keys = format!("rotation: {rotation}, playlist: [{{text: Open, when: {{hours: '{{{{shop}}}}'}}}}]");
        let yaml = inventory_with("[]", &keys).replace("rossi", "Mo 08:00-10:00").replace("Bianchi", "Mo 10:00-12:00");
        let mut bench = Bench::of(START, &yaml.replace("Verdi", "24/7").replace("clock_sync: off", ""));
        bench.wait(200.0);
        assert_eq!(bench.three_texts(), ["Open", "Shut", "Open"]);
        bench.wait(3600.0);
        assert_eq!(bench.three_texts(), ["Shut", "Open", "Open"]);
        let error = Fleet::from_yaml(&yaml).unwrap_err().to_string();
        assert!(error.contains("s3") && error.contains("`Verdi`: these opening hours cannot be read"), "{error}");
    }
}

#[test]
fn mistakes_in_a_match_are_named() {
    for (calendar, entry, cause) in [
        ("{topic: r, match: ''}", "x", "`match` is empty"),
        ("{topic: r, match: '{{shp}}'}", "x", "did you mean `shop`"),
        ("{dates: 01-01, match: a}", "x", "a list of dates has none"),
        ("{topic: r}", "{text: x, when: {match: a}}", "needs a `calendar`"),
        ("{topic: r}", "{text: x, when: {calendar: rota, match: '{{shop}}'}}", "s3"),
        ("{topic: r, match: '{{shop}}'}", "{text: x, when: {except: rota}}", "s3"),
        ("{topic: r, match: '{{shop}}'}", "'{{rota.summary}}'", "no `shop` in its `vars`"),
    ] {
        let yaml = inventory_with(calendar, &format!("playlist: [{entry}]")).replace("shop: Verdi", "");
        let error = Fleet::from_yaml(&yaml).unwrap_err().to_string();
        assert!(error.contains(cause), "{calendar} {entry}: {error}");
    }
}
