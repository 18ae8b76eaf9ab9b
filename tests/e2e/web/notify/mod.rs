//! Notifications from a hub, and from a box without one.

pub mod hook;
mod real_receivers;

use serde_json::json;

use super::estate::{Hub, USERS};
use super::{Http, column, with_console};
use crate::support::{Broker, Make, Process, Ran, Site, free_port};
use hook::{Hook, NEVER};

/// Each receiver is its hook and its further keys.
fn notify(receivers: &[(&Hook, &str)]) -> String {
    let line = |(hook, keys): &(&Hook, &str)| format!("\n  - {{url: '{}', proxy: off, after: 2s, {keys}}}", hook.url);
    format!("notify:{}", receivers.iter().map(line).collect::<String>())
}

/// Two signs on a line that cannot be opened.
fn dead_line() -> String {
    let sign = format!("protocol: medialed, port: 'tcp://127.0.0.1:{}'", free_port());
    format!("signs:\n  door: {{{sign}, address: 1}}\n  till: {{{sign}, address: 2}}")
}

#[test]
fn boxes_that_stop_together_are_one_notification_which_no_slow_receiver_delays_and_no_restart_repeats() {
    let (slow, all, north) = (Hook::answering(NEVER), Hook::answering(204), Hook::answering(200));
    let broker = Broker::start(Make::Embedded);
    let receivers = notify(&[(&slow, ""), (&all, ""), (&north, "groups: [north]")]);
    let hub = Hub::on(Site::on_broker(broker.port, &format!("{USERS}\n{receivers}")));
    let mut shops = ["north", "south", "west"].map(|name| hub.open_shop(name));
    for shop in &mut shops {
        shop.kill();
    }
    assert_eq!(all.call(0).news(), "+box_offline north, +box_offline south, +box_offline west");
    assert_eq!(north.call(0).news(), "+box_offline north");
    let problem = &all.call(0).json()["firing"][0];
    assert!(problem["cause"].as_str().unwrap().contains("offline") && problem["since"].is_string(), "{problem}");
    assert_eq!(problem["signs"], json!(["north-door", "north-till"]));

    slow.call(0);
    let Hub { site, process, .. } = hub;
    process.stop();
    let _hub = Hub::on(site);
    shops[0].start();
    assert_eq!([all.call(1).news(), north.call(1).news()], ["-box_offline north"; 2]);
    assert_eq!(slow.call(1).headers["webhook-id"], slow.call(0).headers["webhook-id"]);
}

#[test]
fn a_lost_broker_is_one_problem_and_the_heartbeat_waits_for_the_broker() {
    let (hook, heartbeat, port) = (Hook::answering(200), Hook::answering(200), free_port());
    let site = Site::on_broker(port, &format!("{USERS}\nheartbeat: {}\n{}", heartbeat.url, notify(&[(&hook, "")])));
    let process = Process::start(site.command(&["hub", "--fleet", "fleet.yaml"]).env("NO_PROXY", "127.0.0.1"));
    assert_eq!((hook.call(0).news().as_str(), heartbeat.count()), ("+broker_lost hub", 0));
    let broker = Broker::on(Make::Embedded, port);
    assert_eq!(heartbeat.call(0).line, "GET /hush HTTP/1.1");
    assert_eq!(hook.call(1).news(), "-broker_lost hub");

    let hub = Hub { http: Http::of(&site).with_token("boss"), site, process };
    let _shop = hub.open_shop("north");
    drop(broker);
    assert_eq!(hook.call(2).news(), "+broker_lost hub");
    let _broker = Broker::on(Make::Embedded, port);
    assert_eq!(hook.call(3).news(), "-broker_lost hub");
}

#[test]
fn a_box_tells_of_its_line_and_retries_across_a_kill_without_showing_the_url() {
    let hook = Hook::answering(302);
    let receiver = "notify: [{url: '${HOOK}', after: 1s, proxy: off}]";
    let site = Site::new(&with_console(&format!("{}\n{receiver}", dead_line())));
    let start = || Process::start(site.run_command().env("HOOK", &hook.url).args(["--log-level", "debug"]));
    let (agent, http) = (start(), Http::of(&site));
    assert_eq!(hook.call(0).news(), "+line_down edge");
    let has_failed = |wall: &serde_json::Value| column(&wall["problems"], "kind").to_string().contains("notify_failed");
    let wall = http.until("/api/wall", has_failed).to_string();
    assert!(wall.contains("receiver 1 (json) has failed: it answered HTTP 302"), "{wall}");
    let metrics = http.metric(r#"signfleet_notify_failed{receiver="receiver 1 (json)"} 1"#);
    assert_eq!(hook.call(1).body, hook.call(0).body);
    // A command that needs only the broker does not need the variable.
    let status = site.cli(&["status", "--json"]).stdout();
    assert!([wall, metrics, status, agent.err.all().concat()].iter().all(|text| !text.contains("hush")));

    drop(agent);
    hook.answer(200);
    let (agent, calls) = (start(), hook.count());
    agent.logged("receiver 1 (json) has been notified");
    assert_eq!(hook.call(calls).body, hook.call(0).body);
    site.write(&with_console(&format!("signs: {{}}\n{receiver}")));
    assert_eq!(hook.call(calls + 1).news(), "-line_down edge");
    for file in
        std::fs::read_dir(site.path("state")).unwrap().map(|file| file.unwrap().path()).filter(|it| it.is_file())
    {
        assert!(!String::from_utf8_lossy(&std::fs::read(file).unwrap()).contains("hush"));
    }
}

#[test]
fn a_silence_is_for_admins_is_audited_and_outlasts_a_kill() {
    let (hook, hub) = (Hook::answering(200), Hub::start());
    let [mut north, mut south] = ["north", "south"].map(|name| hub.open_shop(name));
    let refit = r#"{"group": "north", "for": "1h", "reason": "refit"}"#;
    hub.http.with_token("clerk").post("silences", refit).is_refusal(403, "only an admin");
    for (body, status, cause) in [
        (r#"{"agent": "nort", "for": "1h", "reason": "x"}"#, 404, "did you mean `north`"),
        (r#"{"sign": "north-door", "for": "1h"}"#, 400, "reason"),
        (r#"{"sign": "north-door", "for": "2y", "reason": "x"}"#, 400, "366 days"),
        (r#"{"for": "1h", "reason": "x"}"#, 400, "exactly one"),
    ] {
        hub.http.post("silences", body).is_refusal(status, cause);
    }
    let id = hub.http.post("silences", refit).json()["id"].clone();
    let seen_by = |user| column(&hub.http.with_token(user).get("/api/silences").json()["silences"], "reason");
    assert_eq!(
        [seen_by("wall"), seen_by("clerk"), seen_by("south-wall")],
        [json!(["refit"]), json!(["refit"]), json!([])]
    );
    let entry = &hub.http.get("/api/audit?action=silence").json()["entries"][0];
    assert_eq!([&entry["user"], &entry["action"], &entry["target"]], ["boss", "silence", "groups/north"]);

    let hub = hub.kill_and_restart();
    hub.http.until("/api/agents", |all| column(&all["agents"], "availability") == json!(["online", "online"]));
    hub.site.write(&format!("{USERS}\n{}", notify(&[(&hook, "")])));
    north.kill();
    south.kill();
    assert_eq!(hook.call(0).news(), "+box_offline south");
    let problems = hub.http.get("/api/wall").json()["problems"].as_array().unwrap().clone();
    assert!(
        problems.len() == 2 && problems.iter().all(|it| it["silenced"] == (it["agent"] == "north")),
        "{problems:?}"
    );
    assert_eq!(hub.http.post(&format!("silences/{id}/end"), "").status, 200);
    assert_eq!(hook.call(1).news(), "+box_offline north");
    hub.http.ask("DELETE", &format!("/api/silences/{id}"), "").is_refusal(404, "no silence");
}

#[test]
fn notify_test_says_what_each_receiver_answered() {
    let (good, bad) = (Hook::answering(200), Hook::answering(404));
    let site = Site::new(&notify(&[(&good, "format: slack"), (&bad, "format: teams")]));
    let Ran { out, .. } = site.cli(&["notify", "test"]).fails_with("1 of 2 receivers");
    assert!(out.contains("receiver 1 (slack): ok, it answered HTTP 200 OK"), "{out}");
    assert!(out.contains("receiver 2 (teams): failed, it answered HTTP 404 Not Found: you asked for /***"), "{out}");
    assert_eq!(
        good.call(0).json()["text"].as_str().unwrap().lines().next(),
        Some("Test, sign offline: sample-sign on sample-box")
    );
    site.write("signs: {}");
    site.cli(&["notify", "test"]).fails_with("no receiver");
}
