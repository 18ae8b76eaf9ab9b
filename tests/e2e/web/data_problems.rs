//! `variable_stale` and `calendar_ended`, from a box to `status`, `/metrics` and the hub.

use serde_json::json;

use super::estate::Hub;
use super::{Http, column, with_console};
use crate::support::Client;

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
