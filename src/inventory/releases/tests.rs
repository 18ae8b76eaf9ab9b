use super::*;
use crate::inventory::{FleetInventory, payload};

/// The document for the box `old`, or else its obstacles. `keys` are its sign's, and `rest` is more of the inventory.
fn part(release: Release, keys: &str, rest: &str) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    let yaml = format!(
        "defaults: {{protocol: medialed, port: /dev/x, address: 1, vars: {{street: '[High] St', till: 007, code: '{{{{'}}}}\n\
         signs: {{a: {{agent: old, {keys}}}}}\n{rest}"
    );
    std::fs::write(folder.path().join("all.yaml"), yaml).unwrap();
    let inventory = FleetInventory::load(&folder.path().join("all.yaml")).unwrap();
    let part = inventory.parts().unwrap()["old"].for_release(release, &inventory.fleet);
    let defaults = r#""defaults":{"protocol":"medialed","port":"/dev/x","address":"1"}"#;
    part.map(|part| payload(&[], &part.content).replace(defaults, "*").replace('"', "")).map_err(|all| all.join(", "))
}

#[test]
fn vars_and_includes_are_filled_in_at_the_desk() {
    let rest = r#"variables: {queue: {topic: "tills/{{till}}"}}
playlists:
  own: [{include: all}, {markup: "[red]{{street}}"}, {text: x, if: till > 9}, {text: "{{queue}}", if: till == 7}]
  all: ["{{sign.id}} {{ street | upper }}"]"#;
    let expected = "{signs:{a:{agent:old,playlist:[a [HIGH] ST,{markup:[red][[High] St},{text:{{queue}}}]}},*,\
                    variables:{queue:{topic:tills/007}}}";
    for release in [Release::First, Release::Second] {
        assert_eq!(part(release, "playlist: own", rest).unwrap(), expected);
    }
}

#[test]
fn a_var_is_not_filled_in_where_it_could_become_part_of_an_expression() {
    for text in [r#"{{ "x }} {{street}} }}"#, "{{{{till}}}}", "{{{ street[:0] }}{x}}"] {
        let obstacles = part(Release::Second, &format!("playlist: ['{text}']"), "").unwrap_err();
        assert!(obstacles.contains("street") || obstacles.contains("till"), "{text}: {obstacles}");
    }
}

#[test]
fn what_no_sign_of_the_box_uses_is_left_out_if_the_box_cannot_read_it() {
    let rest = "calendars: {shut: [12-25]}\nlocation: {latitude: 1, longitude: 2}\nvariables: {t: {topic: t}}";
    assert_eq!(part(Release::First, "", rest).unwrap(), "{signs:{a:{agent:old}},*,variables:{t:{topic:t}}}");
    assert!(part(Release::Second, "", rest).unwrap().contains("calendars"));
}

#[test]
fn a_feed_or_a_newer_path_stands_in_the_way_only_where_it_is_used() {
    for (variable, obstacle) in [
        ("{url: 'https://a.example'}", "`url`"),
        ("{topic: t, path: 'm[name=Good].value'}", "the path `m[name=Good].value`"),
        ("{topic: t, path: 'm[-1]'}", "the path `m[-1]`"),
    ] {
        let rest = format!("variables: {{v: {variable}}}");
        assert_eq!(part(Release::Second, "fallback: '{{v}}'", &rest), Err(obstacle.to_owned()));
        assert!(!part(Release::Second, "", &rest).unwrap().contains("variables"));
    }
}

#[test]
fn what_a_release_does_not_know_is_named() {
    let rest = "variables: {t: {topic: t}, hall-t: {topic: h}, web: {url: 'http://127.0.0.1:1/'}}\ncalendars: {shut: [12-25]}\nplaylists: {p: [{text: x, when: {days: mon}}]}";
    // The keys, and what stands in the way on the first release and on the second.
    for (keys, first, second) in [
        ("fallback: '{{t}} {{ no such }}'", "", ""),
        (
            "fallback: \"{{ (hall-t - t) | number(1, point='|x') if t is not none else now().weekday() }}\"",
            "`number`",
            "",
        ),
        ("fallback: '{{ t + 1 }}'", "expressions", ""),
        ("fallback: {text: x, if: t > 1}", "`if`", ""),
        ("fallback: {text: x, when: {from: 9am}}", "`from: 9am`", ""),
        ("fallback: {text: x, when: {except: shut}}", "`except`", ""),
        ("fallback: {markup: '[color:blue]x'}", "the tag `blue`", ""),
        ("protocol: alpha, rows: 2", "`rows`", ""),
        ("protocol: modbus", "the protocol `modbus`", ""),
        ("fallback: {text: x, when: {hours: 24/7}}", "`hours`", "`hours`"),
        ("brightness: {level: 0, when: {hours: 24/7}}", "`brightness`", "`hours`"),
        ("playlist: [{include: p, when: {from: '09:00'}}]", "inside an `include`", "inside an `include`"),
        ("alerts: [{text: x, if: t}]", "`alerts`", "`alerts`"),
        ("fallback: '{{web}}'", "`url`", "`url`"),
        ("fallback: '{{shut.summary}}'", "an event of the calendar `shut`", "an event of the calendar `shut`"),
        ("fallback: {text: x, fit: shorten}", "`fit`", "`fit`"),
        ("fallback: {table: {rows: t, columns: [x]}}", "`table`", "`table`"),
        ("fallback: {text: x, color: '{{t}}'}", "an expression in `color`", "an expression in `color`"),
        ("locale: it", "`locale`", "`locale`"),
        ("fallback: '{{ t + till }}'", "the var `till`", "the var `till`"),
        ("fallback: '{{code}}t}}'", "the var `code`", "the var `code`"),
        ("fallback: '{{ t | reverse }}'", "the filter `reverse`", "the filter `reverse`"),
        ("fallback: \"{{ '%d' % t }}\"", "the operator `%`", "the operator `%`"),
        ("fallback: '{{ t.upper() }}'", "the method `upper`", "the method `upper`"),
    ] {
        for (release, expected) in [(Release::First, first), (Release::Second, second)] {
            let found = part(release, keys, rest).err().unwrap_or_default();
            assert!(
                found.contains(expected) && found.is_empty() == expected.is_empty(),
                "{release:?}, {keys}: {found}"
            );
        }
    }
}
