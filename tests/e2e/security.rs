//! TLS, passwords and the shipped access rules, against Mosquitto.

use std::process::Command;

use crate::basics::LOBBY;
use crate::support::{Broker, Client, Process, Ran, Send, Site, free_port};

fn run_in(site: &Site, line: &str) {
    let mut words = line.split_whitespace();
    Ran::of(Command::new(words.next().unwrap()).args(words).current_dir(site.path(""))).stdout();
}

pub fn certificate(site: &Site, name: &str, extensions: &str) {
    let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout {name}.key");
    run_in(site, &format!("openssl req -x509 {key} -out {name}.pem -days 2 -subj /CN={name} {extensions}"));
}

pub fn passwords(site: &Site, users: &[&str]) -> String {
    std::fs::write(site.path("passwords"), "").unwrap();
    for user in users {
        run_in(site, &format!("mosquitto_passwd -b passwords {user} hunter2"));
    }
    format!("password_file {}", site.path("passwords").display())
}

#[test]
#[ignore = "needs mosquitto and openssl"]
fn tls_with_a_private_authority_and_a_client_certificate_works_and_each_refusal_is_named() {
    let site = Site::new("");
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";
    for name in ["ca", "stranger"] {
        certificate(&site, name, "");
    }
    certificate(&site, "broker", &format!("{signed} -addext subjectAltName=IP:127.0.0.1"));
    certificate(&site, "edge", signed);
    std::fs::write(site.path("secret"), "hunter2\n").unwrap();
    let files = [("cafile", "ca.pem"), ("certfile", "broker.pem"), ("keyfile", "broker.key")]
        .map(|(key, name)| format!("{key} {}\n", site.path(name).display()));
    let _broker = Broker::mosquitto(
        site.mqtt_port,
        &format!("{}require_certificate true\n{}", files.concat(), passwords(&site, &["edge"])),
    );
    let (url, tls) = ("url: 'mqtts://127.0.0.1:$MQTT'", "ca_file: ca.pem, cert_file: edge.pem, key_file: edge.key");
    for (keys, expected) in [
        (format!("{url}, password_file: secret, tls: {{{tls}}}"), "connected to mqtts://"),
        (format!("{url}, password: '${{PASSWORD}}', version: 3.1.1, tls: {{{tls}}}"), "connected to mqtts://"),
        (format!("{url}, password: 'hunter2-wrong', tls: {{{tls}}}"), "check `mqtt.username` and the password"),
        (format!("{url}, password: hunter2, tls: {{{}}}", tls.replace("ca.pem", "stranger.pem")), "UnknownIssuer"),
        (format!("{}, password: hunter2, tls: {{{tls}}}", url.replace("127.0.0.1", "localhost")), "not valid for name"),
        (format!("{url}, password: hunter2, tls: {{ca_file: ca.pem}}"), "cannot connect"),
        (format!("{url}, password: hunter2, tls: {{ca_file: absent.pem}}"), "ca_file: cannot read"),
    ] {
        site.write(&format!("mqtt: {{username: edge, {keys}}}\n{LOBBY}"));
        let agent = Process::start(site.run_command().args(["--log-level", "debug"]).env("PASSWORD", "hunter2"));
        agent.logged(expected);
        let sent = Ran::of(site.command(&["send", "lobby", "Hi", "--timeout", "20s"]).env("PASSWORD", "hunter2"));
        assert_eq!(sent.ok, expected.starts_with("connected"), "{keys}: {sent:?}");
        assert!(!format!("{:?}{:?}{sent:?}", agent.err.all(), agent.out.all()).contains("hunter2"));
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn the_agent_works_under_the_shipped_access_rules_and_is_confined_by_them() {
    let signs = "defaults: {protocol: medialed, port: 'virtual://a', groups: ground-floor}\nsigns: {lobby: {address: 1, fallback: '{{t}}'}, till: {address: 2}}";
    let mqtt = "mqtt: {url: 'mqtt://127.0.0.1:$MQTT', username: edge-01, password: hunter2}";
    let site = Site::on_broker(free_port(), &format!("{mqtt}\nvariables: {{t: {{topic: sensors/hall}}}}\n{signs}"));
    let rules = format!("{}\nuser witness\ntopic #\n", include_str!("../../deploy/mosquitto/acl"));
    std::fs::write(site.path("acl"), rules).unwrap();
    let users = passwords(&site, &["edge-01", "publisher", "witness"]);
    let _broker = Broker::mosquitto(site.mqtt_port, &format!("{users}\nacl_file {}", site.path("acl").display()));
    let agent = Process::start(site.run_command().args(["--agent", "edge-01"]));
    let [publisher, witness] =
        ["publisher", "witness"].map(|user| Client::connect_with(site.mqtt_port, Some((user, "hunter2")), "#"));
    publisher.reads("agents/edge-01/availability", "online");
    witness.publish("/sensors/hall", "21");
    publisher.state("signs/lobby", |state| state["showing"]["text"] == "21");
    let ask = |response_topic: &str| {
        let mut how = Send::default();
        how.properties.response_topic = Some(response_topic.into());
        publisher.send("groups/ground-floor/set", response_topic, how);
    };
    ask("replies/1");
    publisher.nth("/replies/1", 1);
    assert_eq!(agent.err.all().iter().find(|line| line.contains("WARN") || line.contains("ERROR")), None);
    ask("elsewhere");
    agent.logged("the broker refused a message for elsewhere");
    witness.any("signs/till/ack", |ack| ack["status"] == "confirmed");
    assert!(
        witness.on("/elsewhere").is_empty()
            && witness.received.all().iter().all(|message| !message.payload.contains("hunter2"))
    );
}

#[test]
#[ignore = "needs mosquitto"]
fn compact_rules_hold_sixty_signs_in_a_hundred_rules_and_let_no_agent_report_for_another() {
    let signs: String = (1..=60).map(|index| format!("  s{index}: {{address: {index}}}\n")).collect();
    let mqtt = "mqtt: {url: 'mqtt://127.0.0.1:$MQTT', username: edge, password: hunter2, subscriptions: wildcard}";
    let defaults = "defaults: {protocol: medialed, port: 'virtual://a', groups: upstairs}";
    let site = Site::on_broker(free_port(), &format!("{mqtt}\n{defaults}\nsigns:\n{signs}"));
    let acl = ["acl", "--agent", "edge", "--compact"];
    let users = site.cli(&[&acl[..], &["--json"]].concat()).json();
    assert!(users["users"].as_array().unwrap().iter().all(|user| user["rules"].as_array().unwrap().len() <= 100));
    std::fs::write(site.path("acl"), site.cli(&acl).stdout()).unwrap();
    let logins = passwords(&site, &["edge", "publisher"]);
    let _broker = Broker::mosquitto(site.mqtt_port, &format!("{logins}\nacl_file {}", site.path("acl").display()));
    let _agent = site.spawn();
    let publisher = Client::connect_with(site.mqtt_port, Some(("publisher", "hunter2")), "#");
    publisher.reads("agents/edge/availability", "online");
    publisher.publish("groups/upstairs/alert/fire", "Fire");
    publisher.state("signs/s1", |state| state["showing"]["text"] == "Fire");
    let rules = users["users"][0]["rules"].as_array().unwrap();
    assert!(!rules.iter().any(|rule| rule["access"] == "write" && rule["topic"].as_str().unwrap().contains("/+/")));
}
