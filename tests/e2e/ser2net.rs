//! RFC 2217 against a real server.

use std::process::Command;

use crate::support::{Process, Ran, Simulator, Site, daemon, free_port};

fn ser2net(site: &Site, accepter: &str, port: u16, device: &str) -> Process {
    let connection =
        format!("  accepter: {accepter}tcp(nodelay),127.0.0.1,{port}\n  connector: serialdev,{device},300n81,local");
    std::fs::write(
        site.path("ser2net.yaml"),
        format!("connection: &sign\n{connection}\n  options:\n    mdns: false\n"),
    )
    .unwrap();
    Process::start(daemon("ser2net").args(["-n", "-u", "-c"]).arg(site.path("ser2net.yaml")))
}

#[test]
#[ignore = "needs ser2net"]
fn line_settings_are_negotiated_on_every_connection_and_replies_come_back() {
    let (sign, port) = (Simulator::start("medialed --baud 4800 --framing 8N2"), free_port());
    let site = Site::new(&format!(
        "signs:\n  lobby: {{protocol: medialed, port: 'rfc2217://127.0.0.1:{port}', address: 1, baud: 4800, framing: 8N2}}"
    ));
    let (agent, client) = site.start();
    for text in ["First", "Second"] {
        client.reads("signs/lobby/availability", "offline");
        let _server = ser2net(&site, "telnet(rfc2217),", port, &sign.port);
        client.reads("signs/lobby/availability", "online");
        assert_eq!(client.verdict("lobby", "set", text), "confirmed");
        let modes = Ran::of(Command::new("stty").args(["-a", "-F", &sign.port])).stdout();
        assert!(modes.contains("speed 4800") && modes.contains(" cstopb") && modes.contains("-ixon"), "{modes}");
    }
    sign.assert_well_formed();
    assert_eq!(agent.err.all().iter().find(|line| line.contains("not confirmed")), None);
}

#[test]
#[ignore = "needs ser2net"]
fn a_byte_of_0xff_reaches_the_sign_once() {
    let (panel, port) = (Simulator::start("gptronics --set model=m2"), free_port());
    let site = Site::new(&format!(
        "signs:\n  till: {{protocol: gptronics, model: m2, port: 'rfc2217://127.0.0.1:{port}', address: 255}}"
    ));
    let _server = ser2net(&site, "telnet(rfc2217),", port, &panel.port);
    let (_agent, client) = site.start();
    client.reads("signs/till/availability", "online");
    assert_eq!(client.verdict("till", "set", r#"{"text": "Hi", "effect": "zoom", "exit_effect": "zoom"}"#), "sent");
    panel.receives("\u{ff}\u{96}\x03\u{ff}\u{ce}\u{ce}Hi\x11", 1);
    assert_eq!(panel.wire().matches('\u{ff}').count(), 2);
}

#[test]
#[ignore = "needs ser2net"]
fn a_server_without_its_device_or_without_rfc_2217_is_named() {
    let sign = Simulator::start("medialed");
    for (accepter, device, cause) in
        [("telnet(rfc2217),", "/dev/absent", "saying"), ("", &sign.port, "for a raw port use tcp://")]
    {
        let port = free_port();
        let site = Site::new(&format!(
            "signs:\n  lobby: {{protocol: medialed, port: 'rfc2217://127.0.0.1:{port}', address: 1}}"
        ));
        let _server = ser2net(&site, accepter, port, device);
        site.spawn().logged(cause);
    }
}
