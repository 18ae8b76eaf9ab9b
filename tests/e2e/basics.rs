//! The main job: a message in, the sign changes, an ack out.

use nix::sys::signal::Signal;
use rumqttc::v5::mqttbytes::v5::PublishProperties;
use serde_json::json;

use crate::support::{Client, Process, Ran, Send, Simulator, Site};

pub const LOBBY: &str = "signs:\n  lobby: {protocol: medialed, port: 'virtual://a', address: 1}";

pub fn lobby_on(port: &str, keys: &str) -> String {
    format!("signs:\n  lobby: {{protocol: medialed, port: '{port}', address: 1, {keys}}}")
}

#[test]
fn the_shipped_inventory_shows_a_message_on_every_sign() {
    let site = Site::new(include_str!("../../fleet.yaml"));
    let (agent, client) = site.start();
    agent.printed("send lobby Hello");
    for (sign, status) in
        [("lobby", "confirmed"), ("window", "sent"), ("till", "sent"), ("desk", "sent"), ("counter", "sent")]
    {
        assert_eq!(client.verdict(sign, "set", "Hello"), status);
        let shown = |line: &&String| line.trim_start().starts_with(sign) && line.ends_with("Hello");
        agent.out.wait("the virtual sign", |lines| lines.iter().find(shown).map(drop));
    }
    assert!(
        agent.err.all().iter().all(|line| !line.contains("WARN") && !line.contains("ERROR")),
        "{:?}",
        agent.err.all()
    );
}

#[test]
fn each_protocol_works_over_a_real_port_with_an_honest_ack() {
    for (simulate, keys, address, status, frame) in [
        ("medialed --address 26", "medialed, address: 0x1A", 26, "confirmed", "<ID1A><PA><FD>Caff<Ui>\r\n"),
        ("medialed --echo", "medialed, address: 1", 1, "confirmed", "<ID01><RPA>\r\n"),
        ("medialed --tcp 127.0.0.1:0", "medialed, address: 0", 1, "sent", "<ID00><RPA>\r\n"),
        ("pe9441", "pe9441, address: 1", 1, "sent", "<ID01><L1><PB><FA><MC><WA><FA>Caff\u{b1}"),
        (
            "gptronics --set model=m3",
            "gptronics, model: m3, address: 1",
            1,
            "sent",
            "\x01\u{96}\x01Caff\u{8a}           ",
        ),
        ("ncomm", "ncomm", 0, "sent", "Caffe"),
        ("ncomm-legacy", "ncomm-legacy", 0, "sent", "\u{ff}\u{fa}\x2d\x01\x03"),
    ] {
        let sign = Simulator::start(simulate);
        let site = Site::new(&format!("signs:\n  one: {{port: '{}', protocol: {keys}}}", sign.port));
        let (_agent, client) = site.start();
        let ack = client.ask("one", "set", r#"{"id": 7, "text": "Caffè"}"#);
        assert_eq!((&ack["id"], &ack["status"], &ack["persisted"]), (&json!(7), &json!(status), &json!(true)), "{ack}");
        sign.shows(address, if ack["warnings"] == json!([]) { "Caffè" } else { "Caffe" });
        sign.receives(frame, 1);
        sign.assert_well_formed();
        assert_eq!(client.verdict("one", "set", "Caffè\n"), "unchanged");
        assert_eq!(
            client.state("signs/one", |state| state["showing"]["text"] == "Caffè")["showing"]["delivery"],
            status
        );
        client.reads("signs/one/availability", "online");
    }
}

#[test]
fn a_group_message_draws_one_ack_from_each_sign_on_a_shared_line() {
    let line = Simulator::start("medialed --address 1-3");
    let signs = "signs:\n  s1: {address: 1, groups: hall}\n  s2: {address: 2, groups: hall}\n  s3: {address: 3}";
    let site = Site::new(&format!("defaults: {{protocol: medialed, port: '{}'}}\n{signs}", line.port));
    let (_agent, client) = site.start();
    client.publish("groups/all/set", "All");
    for address in 1..=3 {
        line.shows(address, "All");
    }
    client.publish("groups/hall/set", "Hall");
    for address in [1, 2] {
        let ack = client.nth(&format!("signs/s{address}/ack"), 1).json();
        assert_eq!((&ack["reply"], &ack["group"]), (&json!(format!("<ID0{address}>\r\n")), &json!("hall")));
    }
    assert_eq!(client.verdict("s1", "set", "Own"), "confirmed");
    client.publish("groups/hall/set", "");
    assert_eq!(client.nth("signs/s2/ack", 2).json()["status"], "removed");
    for (address, text) in [(1, "Own"), (2, ""), (3, "All")] {
        line.shows(address, text);
    }
    assert_eq!(client.on("signs/s3/ack").len(), 1);
    assert_eq!(line.events("violation"), [] as [serde_json::Value; 0]);
}

#[test]
fn bad_requests_are_rejected_by_name_and_change_nothing() {
    let sign = Simulator::start("medialed");
    let site = Site::new(&format!("clock_sync: off\n{}", lobby_on(&sign.port, "")));
    let (_agent, client) = site.start();
    client.ask("lobby", "set", "Good");
    sign.shows(1, "Good");
    let before = sign.wire();
    let cases: [(&str, &[u8], &str, &str); 11] = [
        ("set", br#"{"text": "x""#, "invalid_json", "not valid JSON"),
        ("set", b"caf\xe9", "invalid_encoding", "UTF-8"),
        ("set", &[b'x'; 10_001], "too_long", "10"),
        ("set/no good", b"x", "invalid_name", "no good"),
        ("set/a/b", b"x", "invalid_name", "a/b"),
        ("alert", br#"{"markup": "{{nothing}}"}"#, "unknown_name", "nothing"),
        ("command", b"refesh", "unknown_command", "did you mean `refresh`"),
        ("command", b"", "missing_field", "command"),
        ("command", b"reset", "not_allowed", "`allow`"),
        ("command", br#"{"command": "raw", "hex": "00"}"#, "not_allowed", "`allow`"),
        ("command", br#"{"command": "set_event", "month": 13, "day": 1, "text": "x"}"#, "out_of_range", "1 to 12"),
    ];
    for (leaf, payload, reason, cause) in cases {
        let ack = client.ask("lobby", leaf, payload);
        assert_eq!((&ack["status"], &ack["reason"]), (&json!("rejected"), &json!(reason)), "{ack}");
        assert!(ack["error"].as_str().unwrap().contains(cause), "{ack}");
    }
    assert_eq!(client.verdict("lobby", "set", "Good"), "unchanged");
    assert_eq!(sign.wire(), before);
}

#[test]
fn an_ack_also_goes_to_a_usable_response_topic() {
    let site = Site::new(LOBBY);
    let (_agent, client) = site.start();
    let ask = |topic: &str, expiry| {
        let properties = PublishProperties {
            response_topic: Some(topic.into()),
            correlation_data: Some("c1".into()),
            message_expiry_interval: expiry,
            ..Default::default()
        };
        client.send("signs/lobby/set", topic, Send { properties, ..Send::default() });
    };
    ask("signfleet/signs/lobby/state", None);
    client.nth("signs/lobby/ack", 0);
    assert!(
        client.state("signs/lobby", |state| state["messages"][0].is_object())["messages"][0]["expires_at"].is_null()
    );
    ask("replies/1", Some(3));
    let reply = client.nth("/replies/1", 0);
    assert_eq!(
        (reply.correlation.as_deref(), &reply.payload),
        (Some(&b"c1"[..]), &client.nth("signs/lobby/ack", 1).payload)
    );
    assert!(client.on("signs/lobby/state").iter().all(|state| state.correlation.is_none()));
    client.any("signs/lobby/event", |event| event["event_type"] == "expired");
}

#[test]
fn a_variable_shows_as_text_and_falls_back_once_stale() {
    let sign = Simulator::start("medialed");
    let variables = "variables:\n  t: {topic: sensors/hall, path: c, decimals: 1, stale_after: 3s, fallback: n/a}";
    let variables = format!("{variables}\n  unit: {{topic: sensors/hall, path: unit, stale_after: 3s, fallback: C}}");
    let site = Site::new(&format!("{variables}\n{}", lobby_on(&sign.port, "playlist: ['{{t}} {{unit}}']")));
    let (_agent, client) = site.start();
    sign.shows(1, "n/a C");
    client.publish("/sensors/hall", r#"{"c": 21.46}"#);
    sign.shows(1, "21.5 C");
    client.publish("/sensors/hall", r#"{"c": 22, "unit": "<D*>[red]"}"#);
    sign.shows(1, "22.0 (D*>[red]");
    sign.shows(1, "n/a C");
}

#[test]
fn keys_become_events() {
    let mut desk = Simulator::start("ncomm");
    let site = Site::new(&format!("signs:\n  desk: {{protocol: ncomm, port: '{}', fallback: Hi}}", desk.port));
    let (_agent, client) = site.start();
    desk.shows(0, "Hi");
    desk.cue("key 5");
    client.any("signs/desk/event", |event| event["event_type"] == "key" && event["key"] == "5");
}

#[test]
fn send_prints_the_ack_and_fails_when_it_does() {
    let site = Site::new(LOBBY);
    site.cli(&["send", "lobby", "Hi"]).fails_with("is the agent running?");
    let _running = site.start();
    assert_eq!(site.cli(&["send", "lobby", "Hi"]).json()["status"], "confirmed");
    assert_eq!(site.cli(&["send", "lobby", "--alert", "--name", "fire", r#"{"text": "Out"}"#]).json()["name"], "fire");
    site.cli(&["send", "lobby", r#"{"colour": "red"}"#]).fails_with("did you mean `color`");
    site.cli(&["send", "loby", "Hi"]).fails_with("did you mean `lobby`");
}

#[test]
fn send_waits_for_an_agent_that_is_just_starting() {
    let (broker, _process) = Site::broker(crate::support::free_port());
    let site = Site::on_broker(broker.mqtt_port, LOBBY);
    let mut send = Process::start(&mut site.command(&["send", "lobby", "Early", "--timeout", "30s"]));
    let _agent = site.spawn();
    assert!(send.exit().success(), "{:?}", send.err.all());
}

#[test]
fn ctrl_c_stops_cleanly_and_a_kill_leaves_the_last_will() {
    let (broker, _process) = Site::broker(crate::support::free_port());
    let site = Site::on_broker(broker.mqtt_port, LOBBY);
    let mut agent = Process::start(site.run_command().args(["--log-format", "json"]));
    let client = Client::connect(site.mqtt_port);
    client.reads("agents/edge/availability", "online");
    client.reads("signs/lobby/availability", "online");
    agent.signal(Signal::SIGINT);
    assert!(agent.exit().success());
    client.reads("agents/edge/availability", "offline");
    client.reads("signs/lobby/availability", "offline");
    let lines = agent.err.all();
    assert!(
        lines.len() >= 2
            && lines.iter().all(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["level"].is_string())
    );
    let (killed, _) = site.start();
    client.reads("signs/lobby/availability", "online");
    drop(killed);
    client.nth("agents/edge/availability", 3);
    client.reads("agents/edge/availability", "offline");
    assert_eq!(Client::connect(site.mqtt_port).nth("signs/lobby/availability", 0).payload, "online");
}

#[test]
fn the_embedded_broker_checks_credentials_and_names_a_taken_port() {
    let mqtt = |keys: &str| format!("mqtt: {{username: u, {keys}}}\n{LOBBY}");
    let site = Site::new(&mqtt("password: s3cret, listen: '127.0.0.1:$MQTT'"));
    let _agent = site.spawn();
    Client::connect_with(site.mqtt_port, Some(("u", "s3cret")), "#").reads("agents/edge/availability", "online");
    let other = Site::on_broker(site.mqtt_port, &mqtt("password: wrong, url: 'mqtt://127.0.0.1:$MQTT'"));
    other.cli(&["send", "lobby", "Hi"]).fails_with("refused the connection");
    other.write(LOBBY);
    other.cli(&["send", "lobby", "Hi"]).fails_with("refused the connection");
    other.write(&format!("mqtt: {{listen: '127.0.0.1:$MQTT'}}\n{LOBBY}"));
    Ran::of(&mut other.run_command()).fails_with("`mqtt.listen`");
}
