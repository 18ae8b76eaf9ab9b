//! Expressions as people write them for Home Assistant, each with a payload and the text that it must give.

use super::*;
use crate::content::Variable;
use crate::input::Node;
use crate::zone::Zone;

/// Evaluates with `v` holding the payload, on Monday 1 March 2027 at 23:55 in Rome.
fn evaluate(source: &str, keys: &str, payload: &str, locale: &str) -> Result<Timed<String>, String> {
    let variable: Variable = Node::from_yaml(format!("{{topic: t, {keys}}}").as_bytes()).unwrap().read().unwrap();
    let mut values = Values::with_fallbacks([(Name::known("v"), DEFAULT_FALLBACK.to_owned())]);
    values.set("v", variable.read(payload));
    let expression = Expression::parse(source, &values).map_err(|error| Invalid::from(error).message)?;
    let environment = Environment {
        zone: &Zone::named("Europe/Rome").unwrap(),
        locale: locale.parse().unwrap(),
        now: "2027-03-01T23:55:00+01:00".parse().ok(),
        ..Environment::timeless(&values)
    };
    Ok(expression.text(&environment, &mut Vec::new()))
}

/// Each line is `payload => expression => text`, with `_` for a space in the text.
fn check(keys: &str, table: &str) {
    let mut wrong = Vec::new();
    for line in table.lines().filter(|line| !line.trim().is_empty()) {
        let line = line.replace("BUSES", BUSES);
        let [payload, source, text] = line.split("=>").map(str::trim).collect::<Vec<_>>()[..] else { panic!("{line}") };
        let shown = evaluate(source, keys, payload, "en").map(|text| text.value);
        if shown != Ok(text.replace('_', " ")) {
            wrong.push(format!("{source} of {payload:.20} gave {shown:?}, not {text}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

const BUSES: &str = r#"[{"line": "64", "in": 12, "late": true, "to": {"name": "Zoo"}}, {"line": "8", "in": 3, "late": false, "to": {"name": "airport"}}, {"line": "N1", "in": 7}]"#;

#[test]
fn formats_take_any_number_and_pad_by_characters() {
    check(
        "",
        r#"
        21.46 => '%.1f' % v => 21.5
        "21.46" => '%.1f C' | format(v) => 21.5_C
        21.6 => '%d' | format(v) => 21
        7 => '%02d:%02d' % (v, v * 2) => 07:14
        7 => '%.2d|%5.3d' % (v, -v) => 07|_-007
        45 => '%d%%' % v => 45%
        {"a": 1.25} => '%(a)+.1f' % v => +1.2
        255 => '%04X' % v => 00FF
        Müüü => '%-8s|%6s|%.2s' | format(v, v, v) => Müüü____|__Müüü|Mü
        Müüü => '{:<6}|{:>6}|{:·^7}|{:.2}'.format(v, v, v, v) => Müüü__|__Müüü|·Müüü··|Mü
        1234567.891 => '{:,.2f}'.format(v) => 1,234,567.89
        1234567 => '{:,}'.format(v).replace(',', '.') => 1.234.567
        -7 => '{:04d}|{:5}|{:+.1f}|{:<4d}|'.format(v, v, 2, v) => -007|___-7|+2.0|-7__|
        0.456 => '{:.0%} {1} {x} {{}}'.format(v, 'a', x='b') => 46%_a_b_{}
        5 => (v | string).zfill(3) ~ v.rjust(3, '.') ~ 'ab'.center(5) ~ 'é' | center(4) => 005..5__ab__é__
    "#,
    );
}

#[test]
fn text_that_spells_a_number_is_that_number() {
    check(
        "",
        r#"
        {"t": "21.46"} => v.t | round(1) => 21.5
        {"t": "-21.5"} => v.t | abs ~ ' ' ~ -v.t => 21.5_21.5
        {"t": "20"} => v.t * 2 ~ ' ' ~ (v.t + 1) ~ ' ' ~ v.t / 8 ~ ' ' ~ v.t % 7 => 40_21_2.5_6
        {"a": "10", "b": "9"} => v.a > v.b and v.a == 10 and v.a is even => True
        ["10", "9", 9.5] => v | max ~ ' ' ~ v | sum ~ ' ' ~ v | sort | join('<') => 10_28.5_9<9.5<10
        1 => v == '1' and v in ['0', '1'] and {'1': true}[v] and ['', 'a'][v] => a
        true => v == 'true' and v != 'false' => True
        2130 => v[:2] ~ ':' ~ v[2:] ~ ' ' ~ v | length ~ ' ' ~ ('13' in v) => 21:30_4_True
        5 => 'Bay ' + v + ', 0' + v => Bay_5,_05
        3 => '1' * v => 111
        unavailable => v * 1.8 => --
        unavailable => v + 1 => --
        unavailable => [v, 3] | max => --
        {"t": null} => v.t | float => --
        -7 => v // 2 ~ ' ' ~ v % 3 ~ ' ' ~ 7 // -2 ~ ' ' ~ 7.5 % -2 ~ ' ' ~ 2 ** -1 => -4_2_-4_-0.5_0.5
    "#,
    );
}

#[test]
fn filters_take_home_assistants_arguments() {
    check(
        "",
        r#"
        21.46 => v | round(1, default=0) => 21.5
        unknown => v | round(1, default=0) ~ v | float(0) ~ v | int(default=-1) ~ float(v, 2) => 00-12
        21.6 => v | round ~ ' ' ~ v | round(0) ~ ' ' ~ v | round(0, 'floor') ~ ' ' ~ v | round(-1) => 22_22_21_20
        21.3 => v | round(1, 'half') ~ ' ' ~ 1.1 | round(2, 'ceil') ~ ' ' ~ 2.5 | round => 21.5_1.1_2
        -0.04 => v | round(1) => 0.0
        ff => v | int(base=16) => 255
        4 => v | multiply(2) | add(1) | sqrt ~ ' ' ~ max(v, 7) ~ ' ' ~ min([v, 7]) ~ ' ' ~ average(v, 5) => 3.0_7_4_4.5
        off => 'Open' if v | bool else 'Closed' => Closed
        ON => v | bool ~ ' ' ~ bool('No') ~ ' ' ~ 0 | bool ~ ' ' ~ '0' | bool => True_False_False_False
        unavailable => v | bool => --
        unavailable => v | bool(false) ~ ' ' ~ is_number(v) => False_False
        on => iif(v == 'on', 'Open', 'Closed') ~ (v == 'off') | iif('!', '.') => Open.
        null => iif(v, 'a', 'b', 'c') ~ (v if v is not none else 'n/a') => cn/a
        {"a": null, "b": ""} => v.a | default('x') ~ v.b | default('y', true) ~ v.c | d('z') => xyz
        Hello wide world of signs => v | truncate(12) ~ v | truncate(4, '') => Hello_wid...Hell
        Hello wide world of signs => v | truncate(12, false) ~ v | truncate(8, true, '!', 0) => Hello...Hello_w!
    "#,
    );
}

#[test]
fn a_number_keeps_its_digits_while_it_is_text() {
    check(
        "decimals: 2",
        r#"
        2.5 => 'EUR ' ~ v => EUR_2.50
        2.5 => v | string ~ ' ' ~ v | replace('.', ',') ~ ' ' ~ '%s' % v ~ ' ' ~ '{:>5}'.format(v) => 2.50_2,50_2.50__2.50
        2.5 => v if v > 1 else 'free' => 2.50
        2.5 => [v, v | default(0), iif(true, v), [v, 1] | max] | join(' ') => 2.50_2.50_2.50_2.50
        2.5 => v * 2 ~ ' ' ~ (v + v) ~ ' ' ~ (v == 2.5) ~ ' ' ~ (v is number) => 5.0_5.0_True_True
        0 => 'paid' if v else 'free' => free
    "#,
    );
    check("", "007 => 'No. ' ~ v ~ ' ' ~ (v + 1) => No._007_8");
}

#[test]
fn lists_and_objects_are_searched() {
    check(
        "",
        r#"
        BUSES => v | map(attribute='line') | join(' ') => 64_8_N1
        BUSES => v | map(attribute='to.name', default='?') | map('upper') | list | join => ZOOAIRPORT?
        BUSES => v | selectattr('late') | map(attribute='line') | first => 64
        BUSES => v | rejectattr('late') | list | length => 2
        BUSES => v | selectattr('in', '>', 5) | selectattr('line', 'ne', 64) | map(attribute='in') | sum => 7
        BUSES => v | selectattr('line', 'in', ['8', 'N1']) | join('+', attribute='in') => 3+7
        BUSES => v | selectattr('to.name', 'eq', 'Nowhere') | list | count => 0
        BUSES => v | sort(attribute='in') | join(' ', attribute='line') => 8_N1_64
        BUSES => v | sort(attribute='to.name', reverse=true) | join(' ', attribute='line') => N1_64_8
        BUSES => (v | min(attribute='in')).line ~ v | sum(attribute='in') ~ (v | last).line ~ v[-2].line => 822N18
        BUSES => v[1:] | reverse | map(attribute='in') | map('round', 1) | join(',') => 7,3
        ["a", "A", "b", ""] => v | unique | select | join ~ v | reject('eq', 'a') | list | length => ab3
        {"a": 1, "b": 2} => v.get('a') ~ v.get('c', '-') ~ v.keys() | join ~ v.values() | sum ~ v.items() | last | last => 1-ab32
        für uns => v.index('uns') ~ ['a', v].index(v) => 41
        2 => {1: 'low', 2: 'high'}.get(v, '?') => high
        a,b c => v.split(',')[1] ~ v.split() | length ~ v.split(',', 1) | last | upper ~ '-'.join(['x', 1]) => b_c2B_Cx-1
        o'neil-x => v.title() ~ v.startswith(('x', 'o')) ~ v.find('n') ~ v.count('x') ~ v.strip('ox') => O'Neil-XTrue21'neil-
    "#,
    );
}

#[test]
fn times_are_read_as_timetables_and_people_write_them() {
    check(
        "",
        r#"
        1 => now().strftime('%H:%M %Z') ~ ' ' ~ '2027-07-01' | strftime('%Z') => 23:55_CET_CEST
        24:05:00 => v | minutes_until => 10
        25:10 => v | strftime('%a %H:%M') => Tue_01:10
        1 => '12-25' | days_until ~ ' ' ~ '25 Dec' | days_since ~ ' ' ~ '03-01' | days_until => 299_66_0
        02-29 => v | days_until => 365
        2027-03-02T00:25:00+01:00 => ((as_timestamp(v) - as_timestamp(now())) / 60) | int => 30
        2027-03-01T23:25:00Z => v | as_timestamp | timestamp_custom('%H:%M') ~ ' ' ~ v.strftime('%d') => 00:25_02
        2027-03-01T23:25:00Z => (v | as_datetime | as_local).hour ~ ' ' ~ (now() < v) ~ ' ' ~ now().date() => 0_True_2027-03-01
        3725 => v | timestamp_custom('%H:%M:%S', false) => 01:02:05
    "#,
    );
    let until = |source| evaluate(source, "", "", "en").unwrap().until.unwrap().to_rfc3339();
    assert_eq!(until("now() > today_at('23:57')"), "2027-03-01T22:57:00+00:00");
    assert_eq!(until("'12-25' | days_until"), "2027-03-01T23:00:00+00:00");
}

#[test]
fn days_and_months_have_the_signs_language() {
    for (locale, text) in
        [("de", "Montag Mo 1 März Mär"), ("it", "lunedì lun 1 marzo mar"), ("en", "Monday Mon 1 March Mar")]
    {
        assert_eq!(evaluate("now().strftime('%A %a %-d %B %b')", "", "", locale).unwrap().value, text);
    }
}

#[test]
fn what_could_never_work_is_refused_when_it_is_read() {
    for (source, cause) in [
        ("v | round(digits=1)", "`round` has no argument `digits`; it takes `precision`"),
        ("v | upper(1)", "too many arguments"),
        ("v | replace('a')", "lacks the argument `new`"),
        ("v | round(1, 'up')", "no method `up`"),
        ("v | strftime('%Q')", "not a time format"),
        ("'%d %d' % v", "more places than values"),
        ("'%d%' | format(v)", "write `%%`"),
        ("'{:.1f}' | format(v)", "no place for a value"),
        ("'{:.1y}'.format(v)", "no type `y`"),
        ("v | selectattr('a', 'search', 'x')", "no test `search`"),
        ("v | selectattr('a', 'eq')", "lacks the argument"),
        ("v | map('indent', 99999999)", "no filter `indent`"),
        ("v | map(atribute='a')", "`map` takes"),
        ("v.split('')", "not empty"),
        ("v.ljust(99999999)", "width"),
        ("v.pop()", "no method `pop`"),
        ("states('sensor.x')", "no function or filter `states`"),
        ("now() - v", "minutes_until"),
        ("now().weekday ~ v", "no attribute `weekday`"),
    ] {
        let error = evaluate(source, "", "1", "en").expect_err(source);
        assert!(error.contains(cause), "{source}: {error}");
    }
}
