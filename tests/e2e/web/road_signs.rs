//! A road sign over UDP and TCP, from its box to the hub: its faults, a takeover, its picture, and its community.

use std::process::Command;

use serde_json::{Value, json};

use super::estate::{Hub, USERS};
use super::notify::hook::Hook;
use super::{Http, column, with_console};
use crate::support::{Client, Process, Simulator, Site, eventually};

const COMMUNITY: &str = "hush-hush";

fn ring(simulator: &Simulator, keys: &str) -> String {
    format!("signs:\n  ring: {{protocol: ntcip, port: '{}', probe_interval: 500ms, {keys}}}", simulator.port)
}

fn picture(http: &Http) -> Value {
    http.get("/api/pictures?signs=ring").json()["ring"]["picture"].clone()
}

#[test]
fn a_fault_and_a_takeover_reach_the_hub_its_metrics_and_its_notifications() {
    let (mut sign, hook) = (Simulator::start("ntcip"), Hook::answering(204));
    let hub = Hub::on(Site::new(&format!("{USERS}\nnotify: [{{url: '{}', proxy: off, after: 1s}}]", hook.url)));
    let shop = hub.start_agent("north", &format!("hub: true\n{}", ring(&sign, "")));
    hub.sign("ring", |sign| sign["availability"] == "online");
    assert_eq!(hub.http.post("signs/ring/set/works", "ROAD WORKS").json()["acks"][0]["status"], "confirmed");
    let visibility = |expected: &'static str| {
        hub.http.until("/api/campaigns?name=works", move |all| all["campaigns"][0]["signs"][0]["now"] == expected);
    };

    sign.cue("fault pixel");
    assert_eq!(hook.call(0).news(), "+hardware_fault ring");
    hub.sign("ring", |sign| sign["problem"]["kind"] == "hardware_fault" && sign["availability"] == "online");
    hub.http.metric(r#"signfleet_hardware_fault{sign="ring",fault="pixel",agent="north"} 1"#);
    hub.http.metric(r#"signfleet_sign_temperature_celsius{sign="ring",place="housing",agent="north"} 31"#);
    visibility("showing");
    // An old fault must not hide a new one.
    sign.cue("fault door");
    assert!(hook.call(1).body.contains("a door is open"));

    sign.cue("foreign CRASH[nl]AHEAD");
    let kinds = json!(["taken_over", "hardware_fault", "hardware_fault"]);
    hub.http.until("/api/wall", |wall| column(&wall["problems"], "kind") == kinds);
    hub.sign("ring", |sign| sign["state"]["showing"]["text"] == "CRASH\nAHEAD");
    hub.http.metric(r#"signfleet_sign_taken_over{sign="ring",agent="north"} 1"#);
    visibility("unknown");
    hub.http.until("/api/pictures?signs=ring", |all| all["ring"]["picture"]["text"] == "CRASH\nAHEAD");
    let status = shop.site.cli(&["status", "--check"]).fails_with("1 problem").out;
    assert!(status.contains("taken_over: another system") && status.contains("`door`"), "{status}");

    sign.cue("repair");
    assert_eq!(hub.http.post("signs/ring/command", "resume").json()["acks"][0]["status"], "confirmed");
    sign.shows(0, "ROAD WORKS");
    hub.http.until("/api/wall", |wall| wall["problems"] == json!([]));
    visibility("showing");
}

#[test]
fn the_picture_and_the_previews_have_the_size_that_the_sign_reports() {
    let sign = Simulator::start("ntcip --tcp 127.0.0.1:0 --set rows=2 --set columns=6");
    let site = Site::new(&with_console(&ring(&sign, "rows: 1, columns: 40")));
    let (_agent, client) = site.start();
    assert_eq!(client.verdict("ring", "set", "ROAD CLOSED"), "confirmed");
    sign.shows(0, "ROAD\nCLOSED");
    let http = Http::of(&site);
    assert_eq!((&picture(&http)["text"], &picture(&http)["width"]), (&json!("ROAD\nCLOSED"), &json!(36)));
    let preview = http.post("preview/signs/ring/set", "USE EXIT 4 NOW").json();
    assert_eq!(preview["previews"][0]["picture"]["text"], "USE\nEXIT 4 | NOW", "{preview}");
    sign.assert_well_formed();
}

#[test]
fn the_community_is_in_no_log_frame_report_or_stored_file() {
    for endpoint in ["--udp", "--tcp"] {
        let mut sign = Simulator::start(&format!("ntcip {endpoint} 127.0.0.1:0 --set community={COMMUNITY}"));
        let keys = "community: '${ROADS}', fallback: Hi, reply_timeout: 300ms, retries: 20";
        let site = Site::new(&with_console(&format!("home_assistant: true\n{}", ring(&sign, keys))));
        let with_secret = |mut command: Command| Process::start(command.env("ROADS", COMMUNITY));
        let agent = with_secret(site.command(&["run", "--agent", "edge", "--log-level", "debug"]));
        let client = Client::connect(site.mqtt_port);
        client.reads("signs/ring/availability", "online");
        for (cue, text) in [("double 1ms", "Doubled"), ("lose 3", "Lost"), ("noise on", "Noisy")] {
            sign.cue(cue);
            assert_eq!(client.verdict("ring", "set", text), "confirmed", "{endpoint} {cue}");
        }
        let http = Http::of(&site);
        let mut seen = ["/api/signs/ring", "/api/wall", "/metrics"].map(|path| http.get(path).text()).concat();
        assert!(seen.contains("*********"), "the frames are missing: {seen}");
        let set = format!("community={COMMUNITY}");
        sign.cue("noise off");
        for arguments in [
            &["check", "--json"][..],
            &["plan", "ring", "--for", "1m"],
            &["probe", &sign.port, "--protocol", "ntcip", "--set", &set],
        ] {
            // Over TCP, the agent may take the connection back from `probe`.
            let command = eventually("the command to succeed", || {
                let mut command = with_secret(site.command(arguments));
                command.exit().success().then_some(command)
            });
            seen += &[command.out.all(), command.err.all()].concat().concat();
        }
        assert!(agent.logged("ToSign").contains("*********"));
        seen += &[agent.err.all(), sign.process.out.all()].concat().concat();
        seen.extend(client.received.all().into_iter().map(|message| message.payload));
        for file in std::fs::read_dir(site.path("state")).unwrap() {
            seen += &String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap_or_default());
        }
        assert!(!seen.contains("hush") && !seen.contains(&hex::encode("hush")), "{endpoint}");
    }
}
