//! `variable_stale` and `calendar_ended`, from a box to `status`, `/metrics` and the hub.

use serde_json::json;

use super::estate::Hub;
use super::{Http, column, with_console};
use crate::support::{Client, Site};

const SHOP: &str = "
variables: {temp: {topic: signfleet/temp, stale_after: $LIMIT}}
calendars: {rota: {dates: [2020-01-31]}}
signs:
  door: {protocol: ncomm, port: 'virtual://door', fallback: '{{temp}} C'}
  duty: {protocol: ncomm, port: 'virtual://duty', playlist: [{text: On duty, when: {calendar: rota}}]}
  till: {protocol: ncomm, port: 'virtual://till', fallback: Hello}";

#[test]
fn a_silent_variable_and_an_ended_calendar_are_problems_of_the_signs_that_use_them() {
    let hub = Hub::start();
    let shop = hub.start_agent("north", &with_console(&SHOP.replace("$LIMIT", "1s")));
    let signs_with_problems = |signs| hub.http.until("/api/wall", |wall| column(&wall["problems"], "sign") == signs);
    let wall = signs_with_problems(json!(["door", "duty"]));
    assert_eq!(column(&wall["problems"], "kind"), json!(["variable_stale", "calendar_ended"]));
    hub.sign("door", |sign| sign["problem"]["kind"] == "variable_stale" && sign["availability"] == "online");
    hub.http.metric(r#"signfleet_variable_stale{sign="door",variable="temp",agent="north"} 1"#);
    Http::of(&shop.site).metric(r#"signfleet_calendar_ended{sign="duty",calendar="rota"} 1"#);
    let status = shop.site.cli(&["status", "--check"]).fails_with("2 problems").out;
    assert!(status.contains("variable_stale: the variable `temp`") && status.contains("after 2020-01-31"), "{status}");
    assert!(shop.site.cli(&["check"]).stdout().contains("warning: calendar rota: its events are all past"));

    // A message from a request counts as content too.
    let client = Client::connect(hub.site.mqtt_port);
    client.ask("till", "set", r#"{"text": "Ice cream", "if": "temp > 25"}"#);
    signs_with_problems(json!(["door", "till", "duty"]));

    shop.site.write(&with_console(&SHOP.replace("$LIMIT", "1h")));
    signs_with_problems(json!(["duty"]));
}

#[test]
fn a_signs_own_topic_and_its_holidays_count_and_a_restart_does_not_end_the_problem() {
    let yaml = "
variables: {queue: {topic: 'signfleet/tills/{{till}}', stale_after: $LIMIT}}
calendars: {PH: {dates: [2020-12-25]}}
defaults: {protocol: ncomm, fallback: '{{queue}}'}
signs:
  one: {port: 'virtual://1', vars: {till: 1}, playlist: [{text: Open, when: {hours: 'Mo-Su 00:00-24:00; PH off'}}]}
  two: {port: 'virtual://2', vars: {till: 2}}";
    let site = Site::new(&yaml.replace("$LIMIT", "1s"));
    let (agent, client) = site.start();
    let has =
        |names: serde_json::Value| move |state: &serde_json::Value| column(&state["data_problems"], "name") == names;
    client.state("signs/two", has(json!(["queue"])));
    let state = client.state("signs/one", has(json!(["queue", "PH"])));
    assert!(state["data_problems"][0]["cause"].as_str().unwrap().starts_with("the variable `queue` has had no"));
    agent.stop();

    site.write(&yaml.replace("$LIMIT", "1h"));
    let (_agent, client) = site.start();
    client.state("signs/two", has(json!(["queue"])));
    client.publish("tills/1", "3");
    client.state("signs/one", has(json!(["PH"])));
    client.state("signs/two", has(json!(["queue"])));
}
