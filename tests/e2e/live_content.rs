//! Variables, expressions and calendars over a real broker, and the manual's recipes.

use serde_json::Value;

use crate::support::Site;

fn showing(text: &str) -> impl Fn(&Value) -> bool {
    move |state| state["showing"]["text"] == text
}

#[test]
fn a_sensors_faulty_json_reaches_an_expression_and_keeps_its_type_across_a_restart() {
    let site = Site::new(
        r#"
variables:
  dust: {topic: signfleet/sensor, path: SDS0X1.PM2.5}
  buses: {topic: signfleet/buses, path: buses, stale_after: 1h}
signs:
  lobby:
    protocol: ncomm
    port: virtual://lobby
    fallback: Clean
    playlist: [{text: "{{ dust * 2 }} {{ buses[0].line }}", if: dust > 5}]"#,
    );
    let (agent, client) = site.start();
    client.state("signs/lobby", showing("Clean"));
    client.publish("sensor", b"{\"Unit\":\"\xb0C\",\"Humidity\":nan,\"SDS0X1\":{\"PM2.5\":7.25}}\0");
    client.state("signs/lobby", showing("14.5 --"));
    client.publish("buses", r#"{"buses": [{"line": "64"}]}"#);
    client.state("signs/lobby", showing("14.5 64"));
    agent.stop();

    let (_agent, client) = site.start();
    client.state("signs/lobby", showing("14.5 64"));
    client.publish("buses", r#"{"buses": []}"#);
    client.state("signs/lobby", showing("14.5 --"));
    client.publish("sensor", r#"{"SDS0X1":{"PM2.5":nan}}"#);
    client.state("signs/lobby", showing("Clean"));
}

#[test]
fn a_calendar_follows_its_topic_and_outlasts_a_bad_payload_and_a_restart() {
    let site = Site::new(
        "
calendars: {closed: {topic: signfleet/closed}}
signs:
  lobby: {protocol: ncomm, port: 'virtual://lobby', fallback: Closed, playlist: [{text: Open, when: {except: closed}}]}",
    );
    let (agent, client) = site.start();
    client.state("signs/lobby", showing("Open"));
    client.publish("closed", r#"["01-01..12-31"]"#);
    client.state("signs/lobby", showing("Closed"));
    client.publish("closed", "<html>");
    agent.logged("calendar closed keeps its events");
    agent.stop();

    let (_agent, client) = site.start();
    client.state("signs/lobby", showing("Closed"));
    client.publish("closed", "");
    client.state("signs/lobby", showing("Open"));
}

#[test]
fn plan_reads_a_calendar_file_and_names_a_mistyped_variable() {
    let site = Site::new(
        "
variables: {temp: {topic: t}}
calendars: {busy: {file: busy.ics}}
signs:
  lobby: {protocol: ncomm, port: 'virtual://lobby', playlist: [{text: Busy, when: {calendar: busy}}]}",
    );
    std::fs::write(site.path("busy.ics"), include_bytes!("../../fuzz/seeds/calendar/series.ics")).unwrap();
    let plan = site.cli(&["plan", "lobby", "--from", "15 Mar 2027", "--for", "P1D", "--json"]).json();
    let starts: Vec<&str> =
        plan["periods"].as_array().unwrap().iter().map(|period| period["from"].as_str().unwrap()).collect();
    assert_eq!(starts, ["2027-03-15T00:00:00Z", "2027-03-15T08:00:00Z", "2027-03-15T09:00:00Z"]);
    site.cli(&["plan", "lobby", "--set", "tmp=3"]).fails_with("did you mean `temp`");
}

/// `UPDATE_DOCS=1` rewrites the output in the page.
#[test]
fn every_recipe_prints_what_its_page_says() {
    const PROMPT: &str = "```console\n$ signfleet ";
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/recipes.md");
    let page = std::fs::read_to_string(path).unwrap();
    let mut recipes = page.split("```yaml\n");
    let mut expected = recipes.next().unwrap().to_owned();
    for recipe in recipes {
        // `web/boards.rs` runs those that have a picture instead.
        let Some((before, session)) = recipe.split_once(PROMPT) else {
            expected += &format!("```yaml\n{recipe}");
            continue;
        };
        let (command, rest) = session.split_once('\n').unwrap();
        let site = Site::new(before.split_once("```").unwrap().0);
        assert!(site.cli(&["check"]).stdout().contains("0 warnings"), "{command}");
        let printed = site.cli(&command.split(' ').collect::<Vec<_>>()).stdout();
        expected += &format!("```yaml\n{before}{PROMPT}{command}\n{printed}\n```{}", rest.split_once("```").unwrap().1);
    }
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, &expected).unwrap();
    }
    assert_eq!(expected.matches(PROMPT).count(), 3);
    assert!(std::fs::read_to_string(path).unwrap() == expected, "docs/recipes.md should be:\n{expected}");
}
