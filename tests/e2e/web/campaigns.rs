//! After each kind of fault, the signs hold what the hub lists.

use std::time::Duration;

use serde_json::{Value, json};

use super::column;
use super::estate::{Hub, Shop, USERS, signs_of};
use crate::support::{Broker, Client, Make, Simulator, Site, on_both_brokers};

on_both_brokers!(
    a_restored_or_replaced_box_gets_every_edit_and_nothing_that_was_withdrawn,
    a_box_that_returns_gets_a_standing_alert_first_and_nothing_that_has_ended
);

fn hub_on(broker: &Broker) -> Hub {
    Hub::on(Site::on_broker(broker.port, USERS))
}

impl Hub {
    /// Starts a shop whose only sign, `pump`, is this simulator.
    fn open_station(&self, pump: &Simulator) -> Shop {
        let sign = format!("{{protocol: medialed, port: '{}', address: 1, groups: [pumps]}}", pump.port);
        let station = self.start_agent("station", &format!("hub: true\nsigns:\n  pump: {sign}"));
        self.sign("pump", |sign| sign["availability"] == "online" && sign["groups"] == json!(["pumps"]));
        station
    }

    fn close(&self, shop: &mut Shop, sign: &str) {
        shop.kill();
        self.sign(sign, |sign| sign["availability"] == "unknown");
    }

    /// Waits until the sign is online, and has just the messages of these names.
    #[track_caller]
    fn holds(&self, id: &str, names: Value) {
        self.sign(id, |sign| sign["availability"] == "online" && column(&sign["state"]["messages"], "name") == names);
    }

    /// Waits until the first sign of the campaign passes.
    #[track_caller]
    fn row(&self, name: &str, passes: impl Fn(&Value) -> bool) -> Value {
        let path = format!("/api/campaigns?name={name}");
        self.http.until(&path, |all| passes(&all["campaigns"][0]["signs"][0]))["campaigns"][0]["signs"][0].clone()
    }
}

fn a_restored_or_replaced_box_gets_every_edit_and_nothing_that_was_withdrawn(make: Make) {
    let (broker, pump) = (Broker::start(make), Simulator::start("medialed"));
    let hub = hub_on(&broker);
    let mut station = hub.open_station(&pump);
    hub.http.post("groups/pumps/set/price", "Diesel 1.49");
    hub.http.post("signs/pump/set/sale", "Half price");
    hub.close(&mut station, "pump");
    station.copy_folder("state", "backup");
    station.start();
    hub.holds("pump", json!(["price", "sale"]));
    assert_eq!(hub.http.post("signs/pump/set/sale", "").status, 200);
    assert_eq!(hub.http.post("groups/pumps/set/price", "Diesel 1.99").status, 200);

    for backup in ["backup", "nothing"] {
        hub.close(&mut station, "pump");
        station.copy_folder(backup, "state");
        let written = pump.wire().matches("Diesel 1.99").count();
        station.start();
        pump.receives("Diesel 1.99", written + 1);
        hub.holds("pump", json!(["price"]));
        pump.shows(1, "Diesel 1.99");
        hub.row("price", |row| row["status"] == "confirmed" && row["now"] == "showing");
    }
    assert_eq!(hub.http.get("/api/wall").json()["problems"], json!([]));
}

fn a_box_that_returns_gets_a_standing_alert_first_and_nothing_that_has_ended(make: Make) {
    let (broker, pump) = (Broker::start(make), Simulator::start("medialed"));
    let hub = hub_on(&broker);
    let mut station = hub.open_station(&pump);
    hub.close(&mut station, "pump");
    for (path, payload) in [
        ("signs/pump/set/price", "Diesel"),
        ("signs/pump/set/brief", r#"{"text": "Ended 1", "ttl": "1s"}"#),
        ("groups/all/alert/drill", r#"{"text": "Ended 2", "ttl": "1s"}"#),
        ("groups/all/alert/mistake", r#"{"text": "Ended 3", "ttl": "never"}"#),
        ("groups/all/alert/mistake", ""),
        ("groups/all/alert/fire", r#"{"text": "EVACUATE", "ttl": "never"}"#),
    ] {
        assert_eq!(hub.http.post(path, payload).status, 202);
    }
    hub.campaign("drill", json!({"ended": 1}));
    // The box allows a request that has waited a little time for its way.
    std::thread::sleep(Duration::from_secs(1));
    station.start();
    pump.shows(1, "EVACUATE");
    let row = hub.row("price", |row| row["now"] == "outranked");
    assert_eq!((&row["status"], &row["hidden_by"]), (&json!("accepted"), &json!("the alert `fire`")));
    assert!(!pump.wire().contains("Diesel"), "{}", pump.wire());
    hub.http.post("groups/all/alert/fire", "");
    pump.shows(1, "Diesel");
    hub.row("price", |row| row["status"] == "confirmed" && row["now"] == "showing");
    assert!(!pump.wire().contains("Ended"), "{}", pump.wire());
}

#[test]
fn a_withdrawal_outlasts_the_session_that_the_broker_kept_for_a_box() {
    let (broker, pump) = (Broker::start(Make::Embedded), Simulator::start("medialed"));
    let (port, hub) = (broker.port, hub_on(&broker));
    let mut station = hub.open_station(&pump);
    hub.http.post("groups/pumps/set/sale", "Half price");
    hub.close(&mut station, "pump");
    assert_eq!(hub.http.post("groups/pumps/set/sale", "").status, 202);
    drop(broker);
    let _broker = Broker::on(Make::Embedded, port);
    station.start();
    hub.holds("pump", json!([]));
    pump.shows(1, "");
    hub.http.until("/api/campaigns", |all| all["campaigns"] == json!([]));
}

#[test]
fn a_sign_that_gets_its_old_id_back_does_not_get_a_withdrawn_campaign_with_it() {
    let (hub, pump) = (Hub::start(), Simulator::start("medialed"));
    let station = hub.open_station(&pump);
    let inventory = std::fs::read_to_string(station.site.path("fleet.yaml")).unwrap();
    hub.http.post("groups/pumps/set/sale", "Half price");
    station.site.write(&inventory.replace("pump:", "pump-1:"));
    hub.holds("pump-1", json!(["sale"]));
    assert_eq!(hub.http.post("groups/pumps/set/sale", "").status, 200);
    pump.shows(1, "");
    let written = pump.wire().matches("Half price").count();
    station.site.write(&inventory);
    hub.holds("pump", json!([]));
    assert_eq!(pump.wire().matches("Half price").count(), written);
    assert_eq!(hub.http.get("/api/campaigns").json()["campaigns"], json!([]));
}

#[test]
fn a_sign_gets_and_loses_campaigns_with_its_groups_and_one_whose_group_is_gone_can_be_withdrawn() {
    let hub = Hub::start();
    let north = hub.open_shop("north");
    let regroup = |from, to| north.site.write(&format!("hub: true\nsigns:\n{}", signs_of("north").replace(from, to)));
    assert_eq!(hub.http.post("groups/doors/set/sale", "Sale").status, 200);
    regroup("[north]", "[north, doors]");
    hub.campaign("sale", json!({"confirmed": 1, "sent": 1}));
    regroup(", doors", "");
    hub.holds("north-door", json!([]));
    hub.holds("north-till", json!([]));
    hub.campaign("sale", json!({}));
    assert_eq!(hub.http.post("groups/doors/set/sale", "").status, 200);
    assert_eq!(hub.http.get("/api/campaigns").json()["campaigns"], json!([]));
    regroup("[north]", "[north, doors]");
    hub.sign("north-till", |sign| sign["groups"] == json!(["doors", "north"]));
    hub.http.post("groups/doors/set/next", "Next");
    hub.holds("north-till", json!(["next"]));
}

#[test]
fn a_hub_that_was_down_catches_up_and_does_not_put_back_what_was_taken_off() {
    let broker = Broker::start(Make::Embedded);
    let (hub, client) = (hub_on(&broker), Client::connect(broker.port));
    let _north = hub.open_shop("north");
    client.ask("north-door", "set/theirs", r#"{"text": "Theirs", "priority": 9}"#);
    for name in ["kept", "removed", "replaced"] {
        hub.http.post(&format!("signs/north-door/set/{name}"), name);
    }
    hub.http.post("signs/north-till/set/cleared", "Cleared");
    let row = hub.row("kept", |row| row["now"] == "outranked");
    assert_eq!((&row["status"], &row["hidden_by"]), (&json!("accepted"), &json!("the message `theirs`")));
    drop(hub.process);
    client.ask("north-door", "set/removed", "");
    client.ask("north-door", "set/replaced", r#"{"text": "Ours", "priority": 9}"#);
    client.ask("north-till", "command", "clear");
    client.ask("north-door", "set/replaced", "");
    client.ask("north-door", "set/theirs", "");
    client.state("signs/north-door", |state| state["showing"]["text"] == "kept");

    let hub = Hub::on(hub.site);
    hub.row("kept", |row| row["status"] == "confirmed" && row["now"] == "showing");
    for (name, cause) in [("removed", "empty payload"), ("replaced", "another message"), ("cleared", "`clear`")] {
        let row = hub.row(name, |row| row["status"] == "ended");
        assert!(row["cause"].as_str().unwrap().contains(cause), "{row}");
    }
    // The boxes forget the ends once the hub has stored them.
    hub.sign("north-door", |sign| column(&sign["state"]["revisions"], "name") == json!(["kept"]));
    hub.sign("north-till", |sign| sign["state"]["revisions"] == json!([]));
    hub.holds("north-door", json!(["kept"]));
}

#[test]
fn a_message_whose_plays_have_run_out_is_not_put_back() {
    let hub = Hub::start();
    let _north = hub.open_shop("north");
    hub.http.post("signs/north-door/set/once", r#"{"text": "Once", "plays": 1, "dwell": "1s"}"#);
    let row = hub.row("once", |row| row["status"] == "ended");
    assert_eq!((&row["now"], &row["cause"]), (&json!("not_due"), &json!("its time or its plays have run out")));
    hub.sign("north-door", |sign| sign["state"]["revisions"] == json!([]) && sign["state"]["messages"] == json!([]));
}

#[test]
fn a_sign_that_rejects_an_edit_says_which_text_it_still_holds() {
    let hub = Hub::start();
    let signs = signs_of("north").replace("ncomm", "am03127, address: 1");
    let _north = hub.start_agent("north", &format!("hub: true\nsigns:\n{signs}"));
    for id in ["north-door", "north-till"] {
        hub.sign(id, |sign| sign["availability"] == "online");
    }
    assert_eq!(hub.http.post("groups/north/set/price", "Diesel 1.49").status, 200);
    // Only the door has room for this.
    let acks = hub.http.post("groups/north/set/price", json!({"text": "x".repeat(600)}).to_string().as_str()).json();
    assert_eq!(column(&acks["acks"], "status"), json!(["confirmed", "rejected"]), "{acks}");
    let row = hub.row("price", |row| row["status"] == "failed" && row["holds"] == "Diesel 1.49");
    assert_eq!(row["sign"], "north-till");
    assert_eq!(hub.sign("north-till", |_| true)["state"]["showing"]["text"], "Diesel 1.49");
}

#[test]
fn a_state_with_a_year_of_windows_in_each_message_reaches_the_hub() {
    let hub = Hub::start();
    let (_north, client) = (hub.open_shop("north"), Client::connect(hub.site.mqtt_port));
    let day = |day| chrono::NaiveDate::from_yo_opt(2099, day).unwrap().to_string();
    let windows: Vec<_> =
        (1..=365).map(|n| json!({"start_date": day(n), "end_date": day(n), "from": "08:00", "to": "09:00"})).collect();
    for name in ["a", "b", "c", "d", "e"] {
        let message = json!({"text": name, "when": windows}).to_string();
        assert_eq!(client.verdict("north-door", &format!("set/{name}"), message), "accepted not_due");
    }
    client.ask("north-door", "set/now", "Now");
    hub.sign("north-door", |sign| sign["state"]["showing"]["text"] == "Now");
    hub.http.metric("signfleet_reports_ignored_total 0");
}

#[test]
fn a_forgotten_box_stays_forgotten_after_a_restart_until_it_comes_online() {
    let broker = Broker::start(Make::Embedded);
    let hub = hub_on(&broker);
    let (_north, mut south) = (hub.open_shop("north"), hub.open_shop("south"));
    hub.close(&mut south, "south-door");
    assert_eq!(hub.http.post("agents/south/forget", "").status, 200);
    let hub = hub.kill_and_restart();
    assert_eq!(hub.http.post("signs/north-door/set", "Hello").status / 100, 2);
    hub.row("default", |row| row["now"] == "showing");
    assert_eq!(column(&hub.http.get("/api/agents").json()["agents"], "name"), json!(["broker", "north"]));
    south.start();
    hub.sign("south-door", |sign| sign["availability"] == "online");
}

#[test]
fn a_hubs_store_of_format_1_opens_whole_and_its_campaigns_keep_their_recipients() {
    let site = Site::new(USERS);
    std::fs::create_dir(site.path("state")).unwrap();
    let store = rusqlite::Connection::open(site.path("state/hub.db")).unwrap();
    store.execute_batch(include_str!("../stores/hub-format-1.sql")).unwrap();
    drop(store);
    let hub = Hub::on(site).kill_and_restart();
    assert_eq!(column(&hub.http.get("/api/agents").json()["agents"], "name"), json!(["north", "south"]));
    assert_eq!(hub.sign("south-door", |_| true)["groups"], json!(["doors", "south"]));
    assert_eq!(hub.campaign("price", json!({"accepted": 1, "waiting": 1}))["payload"], json!({"text": "Diesel 1.99"}));
    assert_eq!(hub.campaign("sale", json!({"ended": 1, "waiting": 1}))["payload"], Value::Null);
    assert_eq!(hub.campaign("ours", json!({"confirmed": 1, "sent": 1}))["author"], "clerk");

    let _shops = ["west", "north", "south"].map(|name| hub.open_shop(name));
    hub.holds("north-door", json!(["ours", "price"]));
    hub.sign("south-door", |sign| sign["state"]["showing"]["text"] == "Diesel 1.99");
    hub.http.until("/api/campaigns?name=sale", |all| all["campaigns"] == json!([]));
    assert_eq!(column(&hub.campaign("price", json!({"confirmed": 2}))["signs"], "agent"), json!(["north", "south"]));
    hub.holds("west-door", json!([]));
    let store = rusqlite::Connection::open(hub.site.path("state/hub.db")).unwrap();
    assert_eq!(store.pragma_query_value(None, "user_version", |row| row.get(0)), Ok(3));
}
