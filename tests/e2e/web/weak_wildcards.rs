//! The hub and the commands, on a broker that sends nothing retained through a wildcard.

use serde_json::json;

use super::column;
use super::estate::{Hub, USERS, signs_of};
use crate::support::{Broker, Client, Limiter, Limits, Make, Process, Site};

/// A broker, the way to it that has the fault, and the box `north`, all of whose reports are in the past.
fn broker_with_a_shop() -> (Broker, Limiter, Site, Process) {
    let broker = Broker::start(Make::Embedded);
    let limiter = Limiter::to(broker.port, Limits { weak_wildcards: true, ..Limits::default() });
    let site = Site::on_broker(broker.port, &format!("hub: true\nsigns:\n{}", signs_of("north")));
    let agent = Process::start(site.run_command().args(["--agent", "north"]));
    let client = Client::connect(broker.port);
    client.reads("agents/north/availability", "online");
    client.reads("signs/north-door/availability", "online");
    client.reads("signs/north-till/availability", "online");
    (broker, limiter, site, agent)
}

#[test]
fn an_alert_to_all_from_a_hub_that_knows_no_box_reaches_the_signs_and_the_hub_then_knows_them_for_good() {
    let (_broker, limiter, _site, _agent) = broker_with_a_shop();
    let hub = Hub::on(Site::on_broker(limiter.port, USERS));
    assert_eq!(hub.http.post("groups/all/alert", r#"{"text": "EVACUATE", "ttl": "never"}"#).status / 100, 2);
    hub.campaign("alert", json!({"confirmed": 1, "sent": 1}));
    hub.sign("north-till", |sign| sign["availability"] == "online" && sign["groups"] == json!(["north"]));
    hub.process.stop();
    let hub = Hub::on(hub.site);
    hub.sign("north-till", |sign| sign["availability"] == "online" && sign["state"]["showing"]["text"] == "EVACUATE");
    assert_eq!(hub.http.post("groups/all/alert", "").status, 200);
}

#[test]
fn the_hub_and_the_commands_find_a_box_that_their_file_names() {
    let (broker, limiter, _site, agent) = broker_with_a_shop();
    let signs = format!("defaults: {{agent: north}}\nsigns:\n{}", signs_of("north"));
    let hub = Hub::on(Site::on_broker(limiter.port, &format!("{USERS}\n{signs}")));
    hub.sign("north-door", |sign| sign["availability"] == "online" && sign["groups"] == json!(["doors", "north"]));
    let desk = Site::on_broker(limiter.port, &signs);
    let status = desk.cli(&["status", "--json"]).json();
    assert_eq!(status["signs"]["north-door"]["availability"], "online", "{status}");
    assert!(desk.cli(&["rollout", "status"]).stdout().contains("north"));
    agent.stop();
    let cleared = Site::on_broker(limiter.port, "signs: {}").cli(&["retire", "north"]).stdout();
    assert!(cleared.contains("signs/north-till/state"), "{cleared}");
    hub.http.until("/api/agents", |all| column(&all["agents"], "name") == json!([]));
    let status = Site::on_broker(broker.port, "signs: {}").cli(&["status", "--json"]).json();
    assert_eq!(status["signs"], json!({}), "{status}");
}
