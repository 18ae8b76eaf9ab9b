//! Nothing that is slow on a box holds up a line. Each test stalls one thing for longer than any wait here allows.

use std::io::{ErrorKind, Read};
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::basics::lobby_on;
use crate::support::{Broker, Client, Make, Process, Simulator, Site, eventually, listener};

/// Makes the agent's calls of these kinds hang from now on.
fn stall(agent: &Process, calls: &str, more_arguments: &[&str]) -> Process {
    let (trace, inject) = (format!("trace={calls}"), format!("inject={calls}:delay_exit=600s"));
    let mut strace = Command::new("strace");
    strace.args(["-f", "-e", &trace, "-e", &inject, "-p", &agent.pid().to_string()]).args(more_arguments);
    let tracer = Process::start(&mut strace);
    tracer.logged("attached");
    tracer
}

fn two_signs(port: &str, keys: &str) -> String {
    format!("{}\n  hall: {{protocol: medialed, port: '{port}', address: 2, {keys}}}", lobby_on(port, ""))
}

#[test]
#[ignore = "needs strace"]
fn while_a_sync_hangs_an_alert_passes_a_command_a_reload_and_a_reconnection() {
    let (broker, signs) = (Broker::start(Make::Embedded), Simulator::start("medialed --address 1,2"));
    let site = Site::on_broker(broker.port, &two_signs(&signs.port, ""));
    let (agent, client) = site.start();
    let tracer = stall(&agent, "fsync,fdatasync", &[]);
    client.publish("signs/lobby/command", r#"{"command": "run_page", "page": "B"}"#);
    tracer.logged("sync(");
    client.publish("signs/hall/alert", r#"{"text": "Fire", "ttl": 1}"#);
    signs.shows(2, "Fire");
    site.write(&two_signs(&signs.port, "replies: false, playlist: [{text: One, dwell: 1s}, {text: Two, dwell: 1s}]"));
    signs.shows(2, "One");
    drop(broker);
    let _broker = Broker::on(Make::Embedded, site.mqtt_port);
    agent
        .err
        .wait("a second connection", |lines| lines.iter().filter(|line| line.contains("connected to")).nth(1).cloned());
    signs.shows(2, "Two");
    signs.shows(2, "One");
    assert!(!signs.wire().contains("<ID01><RPB>"), "the command must wait for the disk");
}

#[test]
#[ignore = "needs strace"]
fn commands_that_a_kill_catches_are_answered_after_the_restart() {
    let (broker, sign) = (Broker::start(Make::Embedded), Simulator::start("medialed"));
    let site = Site::on_broker(broker.port, &lobby_on(&sign.port, ""));
    let (agent, client) = site.start();
    let tracer = stall(&agent, "fsync,fdatasync", &[]);
    for id in ["first", "second"] {
        client.publish("signs/lobby/command", format!(r#"{{"id": "{id}", "command": "run_page", "page": "B"}}"#));
    }
    tracer.logged("sync(");
    agent.signal(Signal::SIGKILL);
    drop((tracer, agent));
    let _agent = site.start();
    // The second may not have reached the disk, in which case the broker sends it again and it runs.
    let [first, second] = ["first", "second"].map(|id| client.any("signs/lobby/ack", |ack| ack["id"] == id));
    assert_eq!([&first["status"], &first["reason"]], ["failed", "agent_restarted"]);
    assert_eq!(client.verdict("lobby", "set", "Done"), "confirmed");
    assert_eq!(sign.wire().matches("<RPB>").count(), usize::from(second["status"] == "confirmed"));
    assert_eq!(client.on("signs/lobby/ack").len(), 3);
}

#[test]
#[ignore = "needs strace"]
fn requests_are_served_while_a_look_at_the_inventory_hangs() {
    let site = Site::new(&lobby_on("virtual://a", ""));
    let (agent, client) = site.start();
    let tracer = stall(&agent, "%%stat", &["-P", "fleet.yaml"]);
    tracer.logged("\"fleet.yaml\"");
    assert_eq!(client.verdict("lobby", "alert", "Fire"), "confirmed");
}

#[test]
fn removing_a_dead_sign_that_is_being_probed_holds_up_no_other_port() {
    let ((dead, port), lobby) = (listener(), lobby_on("virtual://a", ""));
    let dead_sign = format!("{{protocol: medialed, port: 'tcp://127.0.0.1:{port}', address: 1, reply_timeout: 10m}}");
    let site = Site::new(&format!("{lobby}\n  dead: {dead_sign}"));
    let (agent, client) = site.start();
    let (mut connection, _) = dead.accept().unwrap();
    assert!(connection.read(&mut [0; 256]).unwrap() > 0);
    site.write(&lobby);
    agent.logged("applying");
    assert_eq!(client.verdict("lobby", "alert", "Fire"), "confirmed");
    connection.set_nonblocking(true).unwrap();
    let still_open = connection.read(&mut [0; 256]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
    assert!(still_open, "the alert was answered only after the dead sign's line had closed");
}

#[test]
fn signs_are_served_while_nothing_reads_the_log() {
    let site = Site::new(&lobby_on("virtual://a", ""));
    let mut command = site.run_command();
    command.args(["--log-level", "debug"]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut agent = command.spawn().unwrap();
    let served = std::panic::catch_unwind(|| {
        eventually("the broker", || std::net::TcpStream::connect(("127.0.0.1", site.mqtt_port)).ok());
        let client = Client::connect(site.mqtt_port);
        client.reads("agents/edge/availability", "online");
        // Each is logged, and a pipe holds 64 KiB.
        for _ in 0..600 {
            client.publish("signs/lobby/set", r#"{"text": "Hi", "colour_of_the_moon": "blue"}"#);
        }
        client.nth("signs/lobby/ack", 599);
        client.verdict("lobby", "set", "Hi")
    });
    agent.kill().unwrap();
    let log = agent.wait_with_output().unwrap().stderr;
    assert_eq!((served.unwrap().as_str(), log.len() > 60_000), ("confirmed", true));
}
