//! The proof of play, from the sign to the hub, through outages, kills and restored backups.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

use super::estate::{Hub, USERS, signs_of};
use super::{Http, column, start};
use crate::basics::{LOBBY, lobby_on};
use crate::support::{Broker, Client, Make, Process, Simulator, Site, eventually};

pub const REPORTING: &str = "hub: {report_every: 1s}";

/// The one total of this message, or null.
fn total(http: &Http, name: &str) -> Value {
    http.get(&format!("/api/plays?name={name}")).json()["plays"][0].clone()
}

fn seconds(total: &Value) -> f64 {
    total["seconds"].as_f64().unwrap_or_default()
}

#[test]
fn an_outage_is_not_played_time_and_a_stop_ends_the_play() {
    let mut sign = Simulator::start("medialed");
    let (site, agent, client, http) = start(&lobby_on(&sign.port, "probe_interval: 1s, retries: 1"));
    let began = Instant::now();
    client.ask("lobby", "set/offer", "Offer");
    eventually("a play", || total(&http, "offer").is_object().then_some(()));
    sign.cue("dead");
    client.reads("signs/lobby/availability", "offline");
    let offline = |days: &Value| {
        days["days"].as_array().unwrap().iter().map(|day| day["offline_seconds"].as_f64().unwrap()).sum::<f64>()
    };
    let offline_at_first = offline(&http.until("/api/plays/days", |days| offline(days) > 0.0));
    let before = total(&http, "offer");
    http.until("/api/plays/days", |days| offline(days) > offline_at_first + 2.0);
    assert_eq!(total(&http, "offer"), before);
    let expected = json!({"sign": "lobby", "name": "offer", "count": 1, "seconds": before["seconds"], "delivery": "confirmed", "source": "message", "author": null});
    assert_eq!(before, expected);

    sign.cue("alive");
    eventually("a second play", || (total(&http, "offer")["count"] == 2).then_some(()));
    agent.stop();
    let totals = site.cli(&["history", "--totals", "--json"]).json();
    assert!(totals[0]["count"] == 2 && seconds(&totals[0]) < began.elapsed().as_secs_f64() - 2.0, "{totals}");
    let rows = site.cli(&["history", "--json"]).json();
    assert!(rows[0]["ended_at"].is_string() && rows[1]["ended_at"].is_string(), "{rows}");
    assert!((seconds(&rows[0]) + seconds(&rows[1]) - seconds(&totals[0])).abs() < 0.01, "{rows} {totals}");
}

#[test]
fn a_user_gets_only_its_groups_plays_and_a_bad_query_names_its_cause() {
    let hub = Hub::start();
    let shop =
        |name| hub.start_agent(name, &format!("{REPORTING}\ndefaults: {{fallback: Hi}}\nsigns:\n{}", signs_of(name)));
    let (north, _south) = (shop("north"), shop("south"));
    let all = hub.http.until("/api/plays?name=&sign=&group=&from=&to=", |all| all["plays"][3].is_object());
    assert_eq!(column(&all["plays"], "delivery"), json!(["confirmed", "sent", "confirmed", "sent"]));
    let clerk = hub.http.with_token("clerk");
    let signs = |http: &Http, query: &str| column(&http.get(&format!("/api/plays?{query}")).json()["plays"], "sign");
    assert_eq!(signs(&clerk, ""), json!(["north-door", "north-till"]));
    assert_eq!(signs(&clerk, "group=doors"), json!(["north-door"]));
    assert_eq!(signs(&hub.http, "group=doors"), json!(["north-door", "south-door"]));
    assert_eq!(signs(&hub.http, "sign=south-till&from=2025-01-01"), json!(["south-till"]));
    for query in ["agent=south", "to=2025-01-01", "name=other"] {
        assert_eq!(signs(&clerk, query), json!([]), "{query}");
    }
    assert_eq!(clerk.get("/api/plays/days").json()["days"][0]["signs"], 2);
    let csv = clerk.get("/api/plays?format=csv");
    assert!(csv.head.contains("text/csv") && csv.text().lines().count() == 3 && !csv.text().contains("south"));
    for (query, status, cause) in [
        ("sign=south-door", 404, "has no sign"),
        ("group=south", 404, "no sign that you can see"),
        ("name=x'%20OR%201=1", 400, "is not a name"),
        ("from=31/01/2030", 400, "write a date such as"),
        ("from=2030-01-05&to=2030-01-01", 400, "`from` is after `to`"),
        ("timezone=Mars", 400, "is not a time zone"),
        ("source=advert", 400, "`source` is one of"),
        ("format=xml", 400, "`format`"),
        ("sing=north-door", 400, "unknown field `sing`"),
    ] {
        clerk.get(&format!("/api/plays?{query}")).is_refusal(status, cause);
    }
    assert_eq!(hub.http.with_token("nobody").get("/api/plays").status, 401);
    assert_eq!(clerk.post("signs/north-door/set/mine", "Mine").status, 200);
    assert_eq!(north.site.cli(&["history", "--name", "mine", "--json"]).json()[0]["author"], "clerk");
}

#[test]
fn a_bad_record_costs_only_itself_and_a_good_one_counts_once_however_often_it_comes() {
    let hub = Hub::start();
    let client = Client::connect(hub.site.mqtt_port);
    let record = |id: &str, hour: &str, name: &str, ms: i64| {
        let plays = [json!({"name": name, "delivery": "sent", "count": 1, "ms": ms})];
        json!({"id": id, "revision": 1, "hour": hour, "signs": {"door": {"plays": plays}}}).to_string()
    };
    let hour = chrono::Utc::now().format("%Y-%m-%dT%H:00:00Z").to_string();
    let bad = [
        record("a", "1970-01-01T00:00:00Z", "offer", 1000),
        record("b", &hour, "<b>", 1000),
        record("c", &hour, "offer", -1),
        record("d", &hour, "offer", 999_999_999),
        record("e", &hour, &"x".repeat(300_000), 1000),
        "[]".to_owned(),
    ];
    for payload in bad.iter().chain([&record("good", &hour, "offer", 1500); 3]) {
        client.publish("agents/shop/to_hub/plays", payload);
    }
    assert_eq!(client.nth("agents/shop/from_hub/plays_stored", 2).json()["id"], "good");
    let expected = json!({"sign": "door", "name": "offer", "count": 1, "seconds": 1.5, "delivery": "sent", "agent": "shop", "source": "unknown", "author": null});
    assert_eq!(hub.http.get("/api/plays").json()["plays"], json!([expected]));
    hub.http.metric("signfleet_reports_ignored_total 6");
}

pub fn copy_folder(from: &Path, to: &Path) {
    _ = std::fs::remove_dir_all(to);
    std::fs::create_dir(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_file()) {
        std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

/// A box with one sign, and the totals that it has given for the messages that it has finished showing.
pub struct Shop {
    pub site: Site,
    pub http: Http,
    pub agent: Process,
    pub finished: Vec<Value>,
}

impl Shop {
    pub fn start(site: Site, finished: Vec<Value>) -> Self {
        let agent = site.spawn();
        Self::of(site, agent, finished)
    }

    pub fn of(site: Site, agent: Process, finished: Vec<Value>) -> Self {
        let http = Http::of(&site);
        http.until("/api/signs", |list| list["signs"][0]["availability"] == "online");
        Self { site, http, agent, finished }
    }

    /// Stops the agent cleanly, does this to its site, and starts it again.
    pub fn restart(self, meanwhile: impl FnOnce(&Site)) -> Self {
        self.agent.stop();
        meanwhile(&self.site);
        Self::start(self.site, self.finished)
    }

    /// The names must come in alphabetical order, as the totals do.
    pub fn play(&mut self, name: &str) {
        let path = format!("signs/lobby/set/{name}");
        assert_eq!(self.http.post(&path, name).status, 200);
        eventually("a play", || total(&self.http, name).is_object().then_some(()));
        assert_eq!(self.http.post(&path, "").status, 200);
        let mut total = total(&self.http, name);
        total["agent"] = "edge".into();
        self.finished.push(total);
    }

    #[track_caller]
    pub fn agrees_with(&self, hub: &Hub) {
        hub.http.until("/api/plays", |all| all["plays"] == json!(self.finished));
    }
}

#[test]
fn no_outage_kill_backup_or_wipe_makes_the_hub_lose_or_double_a_play() {
    let broker = Broker::start(Make::Embedded);
    let (port, hub) = (broker.port, Hub::on(Site::on_broker(broker.port, USERS)));
    let inventory = super::with_console(&format!("{REPORTING}\n{LOBBY}"));
    let mut shop = Shop::start(Site::on_broker(port, &inventory), Vec::new());
    shop.play("a-before-the-backup");
    shop.site.cli(&["history"]).stdout();
    copy_folder(&shop.site.path("state"), &shop.site.path("backup"));
    shop.play("b-after-the-backup");
    shop.agrees_with(&hub);

    // The broker loses what it has queued for the hub.
    drop(hub.process);
    shop.play("c-without-a-hub");
    drop(broker);
    shop.play("d-without-a-broker");
    let mut shop = shop.restart(|_| {});
    let _broker = Broker::on(Make::Embedded, port);
    let hub = Hub::on(hub.site);
    shop.agrees_with(&hub);

    // A hub that has lost its store is sent everything again.
    drop(hub.process);
    std::fs::remove_dir_all(hub.site.path("state")).unwrap();
    let hub = Hub::on(hub.site);
    shop.agrees_with(&hub);

    shop.play("e-before-a-kill");
    shop.agrees_with(&hub);
    drop(shop.agent);
    let mut shop = Shop::start(shop.site, shop.finished);
    shop.play("f-after-a-kill");
    shop.agrees_with(&hub);

    let mut shop = shop.restart(|site| copy_folder(&site.path("backup"), &site.path("state")));
    assert!(total(&shop.http, "a-before-the-backup").is_object() && total(&shop.http, "b-after-the-backup").is_null());
    shop.play("g-after-a-restore");
    shop.agrees_with(&hub);

    let mut shop = shop.restart(|site| std::fs::remove_dir_all(site.path("state")).unwrap());
    shop.play("h-after-a-wipe");
    shop.agrees_with(&hub);
    shop.agrees_with(&hub.kill_and_restart());
}

#[test]
fn a_customers_total_has_no_other_authors_or_sources_plays_and_says_which_box_is_missing() {
    let hub = Hub::start();
    let playlist = "defaults: {playlist: [{name: offer, text: House}]}";
    let shop = |name| hub.start_agent(name, &format!("{REPORTING}\n{playlist}\nsigns:\n{}", signs_of(name)));
    let (_north, mut south) = (shop("north"), shop("south"));
    let rows = |query: &str, count: usize| {
        let path = format!("/api/plays?sign=north-door&name=offer&{query}");
        hub.http.until(&path, |answer| answer["plays"].as_array().is_some_and(|rows| rows.len() == count))["plays"]
            .clone()
    };
    rows("", 1);
    for (count, (user, path)) in (2..).zip([("clerk", "set/offer"), ("boss", "set/offer"), ("boss", "alert/offer")]) {
        assert_eq!(hub.http.with_token(user).post(&format!("signs/north-door/{path}"), "Offer").status, 200);
        rows("", count);
    }
    assert_eq!(column(&rows("", 4), "source"), json!(["alert", "message", "message", "playlist"]));
    assert_eq!(column(&rows("source=message", 2), "author"), json!(["boss", "clerk"]));
    assert_eq!(rows("author=clerk", 1)[0]["count"], 1);
    let csv = hub.http.get("/api/plays?author=clerk&format=csv");
    assert!(csv.text().contains(",agent,source,author\n") && csv.text().ends_with("\"north\",\"message\",\"clerk\"\n"));

    hub.http.until("/api/plays", |answer| answer["not_reported"] == json!([]));
    south.kill();
    let killed_at = chrono::Utc::now().to_rfc3339();
    let answer = hub.http.until("/api/plays", |answer| column(&answer["not_reported"], "agent") == json!(["south"]));
    assert!(answer["complete_until"].as_str().unwrap() < killed_at.as_str(), "{answer}");
    assert_eq!(answer["probe_interval_seconds"], 60.0);
    let of_clerk = hub.http.with_token("clerk").until("/api/plays", |answer| answer["not_reported"] == json!([]));
    assert!(of_clerk["complete_until"].as_str().unwrap() > killed_at.as_str(), "{of_clerk}");
}

#[test]
fn uptime_counts_outages_and_takes_the_time_of_a_stopped_box_for_unknown() {
    let (hub, mut sign) = (Hub::start(), Simulator::start("medialed"));
    let signs = format!(
        "signs:\n  lobby: {{protocol: medialed, port: '{}', address: 1, probe_interval: 500ms, retries: 0}}\n  \
         till: {{protocol: ncomm, port: 'virtual://till'}}",
        sign.port
    );
    let began = Instant::now();
    let shop = Shop::start(
        Site::on_broker(hub.site.mqtt_port, &super::with_console(&format!("{REPORTING}\n{signs}"))),
        Vec::new(),
    );
    let lobby = |http: &Http, passes: &dyn Fn(&Value) -> bool| {
        http.until("/api/uptime", |all| passes(&all["signs"][0]))["signs"][0].clone()
    };
    let number = |row: &Value, key: &str| row[format!("{key}_seconds")].as_f64().unwrap_or_default();
    for outages in 1..=2 {
        let online = number(&lobby(&hub.http, &|row| row.is_object()), "online");
        lobby(&hub.http, &|row| number(row, "online") > online + 1.0);
        sign.cue("dead");
        lobby(&hub.http, &|row| row["outages"] == outages && number(row, "offline") > f64::from(outages));
        sign.cue("alive");
        shop.http.until("/api/signs", |list| list["signs"][0]["availability"] == "online");
    }
    let shop = shop.restart(|_| {
        let unknown = number(&lobby(&hub.http, &|_| true), "unknown");
        lobby(&hub.http, &|row| number(row, "unknown") > unknown + 4.0);
    });
    for http in [&hub.http, &shop.http] {
        let (row, elapsed) = (lobby(http, &|_| true), began.elapsed().as_secs_f64());
        let whole = number(&row, "online") + number(&row, "offline") + number(&row, "unknown");
        assert!(whole <= elapsed && whole > 7.0 && number(&row, "unknown") > 3.0, "{row} in {elapsed}");
        assert!(row["outages"] == 2 && number(&row, "longest_outage") < number(&row, "offline"), "{row}");
        assert_eq!(column(&http.get("/api/uptime").json()["signs"], "replies"), json!([true, false]));
    }
    let csv = hub.http.get("/api/uptime?sign=till&format=csv").text();
    assert!(
        csv.starts_with("sign,online_seconds,offline_seconds,unknown_seconds,outages,") && csv.lines().count() == 2,
        "{csv}"
    );
    assert_eq!(hub.http.with_token("clerk").get("/api/uptime").json()["signs"], json!([]));
}

#[test]
fn each_of_two_hubs_gets_every_play_though_the_other_has_confirmed_it() {
    let broker = Broker::start(Make::Embedded);
    let site = |id| {
        Site::on_broker(broker.port, &format!("mqtt: {{url: 'mqtt://127.0.0.1:$MQTT', client_id: {id}}}\n{USERS}"))
    };
    let (port, first, second) = (broker.port, Hub::on(site("first")), Hub::on(site("second")));
    let mut shop =
        Shop::start(Site::on_broker(port, &super::with_console(&format!("{REPORTING}\n{LOBBY}"))), Vec::new());
    shop.play("a-for-both");
    shop.agrees_with(&second);
    drop(second.process);
    shop.play("b-for-one");
    // The record with that play is finished and confirmed, and the broker loses what it has queued.
    let mut shop = shop.restart(|_| {});
    shop.play("c-for-one");
    shop.agrees_with(&first);
    drop(broker);
    let _broker = Broker::on(Make::Embedded, port);
    shop.agrees_with(&Hub::on(second.site));
}

/// Starts the command with a clock that is off by what the site's file `clock` says.
pub fn with_clock_of(site: &Site, clock: &str, command: &mut Command) -> Process {
    let library = glob::glob("/usr/lib/*/faketime/libfaketimeMT.so.1").unwrap().next().expect("libfaketime").unwrap();
    set_clock(site, clock);
    command.env("LD_PRELOAD", &library).env("FAKETIME_TIMESTAMP_FILE", site.path("clock"));
    Process::start(command.env("FAKETIME_NO_CACHE", "1").env("DONT_FAKE_MONOTONIC", "1"))
}

pub fn set_clock(site: &Site, clock: &str) {
    std::fs::write(site.path("clock.new"), clock).unwrap();
    std::fs::rename(site.path("clock.new"), site.path("clock")).unwrap();
}

#[test]
#[ignore = "needs libfaketime"]
fn what_a_box_reported_by_a_wrong_clock_moves_in_the_hub_when_the_clock_is_put_right() {
    let recently = (chrono::Utc::now() - chrono::TimeDelta::hours(2)).format("%Y-%m-%dT%H:00:00Z");
    for (at_boot, meanwhile) in [("@1970-01-01 00:00:10", None), ("-30d", None), ("+0", Some("-30d"))] {
        let hub = Hub::start();
        let site = Site::on_broker(hub.site.mqtt_port, &super::with_console(&format!("{REPORTING}\n{LOBBY}")));
        let agent = with_clock_of(&site, at_boot, &mut site.run_command());
        let mut shop = Shop::of(site, agent, Vec::new());
        shop.play("offer");
        if let Some(clock) = meanwhile {
            set_clock(&shop.site, clock);
            shop.play("other");
        }
        shop.site.cli(&["history"]).stdout();
        shop.agrees_with(&hub);
        let plays = |query: &str| hub.http.get(&format!("/api/plays?{query}")).json()["plays"].clone();
        assert_eq!([plays("to=2024-12-31"), plays(&format!("name=other&from={recently}"))], [json!([]), json!([])]);
        assert!(meanwhile.is_some() || plays(&format!("from={recently}")) == json!([]));
        set_clock(&shop.site, "+0");
        eventually("the plays to move", || (plays(&format!("from={recently}")) == json!(shop.finished)).then_some(()));
        shop.agrees_with(&hub);
    }
}
