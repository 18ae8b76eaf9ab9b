//! Ports and signs fail.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;

use crate::basics::lobby_on;
use crate::support::{Process, Simulator, Site};

const PAGE: &str = "A message far too long for fixed text, so that it needs a stored page";

#[test]
fn an_adapter_missing_at_start_then_plugged_unplugged_and_replugged_is_picked_up() {
    let site = Site::new("");
    let link = site.path("ttyUSB0").display().to_string();
    site.write(&format!("{}\n  other: {{protocol: ncomm, port: 'virtual://b'}}", lobby_on(&link, "")));
    let (agent, client) = site.start();
    agent.logged("no such device");
    for text in ["First", "Second"] {
        client.reads("signs/lobby/availability", "offline");
        assert_eq!(
            [client.verdict("lobby", "set", text), client.verdict("other", "set", text)],
            ["deferred line_down", "sent"]
        );
        let sign = Simulator::start(&format!("medialed --pty {link}"));
        sign.shows(1, text);
        sign.receives("<T", 1);
        client.any("signs/lobby/event", |event| event["text"] == text && event["delivery"] == "confirmed");
        client.reads("signs/lobby/availability", "online");
        sign.process.stop();
    }
}

#[test]
fn a_converter_that_hangs_half_open_is_connected_to_again() {
    let mut sign = Simulator::start("medialed --tcp 127.0.0.1:0");
    let site = Site::new(&lobby_on(&sign.port, ""));
    let (_agent, client) = site.start();
    client.ask("lobby", "set", "Before");
    sign.cue("hang");
    assert_eq!(client.verdict("lobby", "set", "After"), "deferred no_reply");
    sign.shows(1, "After");
}

#[test]
fn a_power_cycled_sign_gets_its_clock_and_content_and_never_held_up_its_neighbour() {
    let mut line = Simulator::start("medialed --address 1,2");
    let site = Site::new(&format!(
        "{}\n  next: {{protocol: medialed, port: '{}', address: 2}}",
        lobby_on(&line.port, ""),
        line.port
    ));
    let (_agent, client) = site.start();
    line.receives("<T", 1);
    line.cue("dead 1");
    assert_eq!(client.verdict("lobby", "set", "Hi"), "deferred no_reply");
    client.reads("signs/lobby/availability", "offline");
    assert_eq!(
        [client.verdict("lobby", "set", "Hello"), client.verdict("next", "set", "Fine")],
        ["deferred sign_offline", "confirmed"]
    );
    line.cue("alive 1");
    line.shows(1, "Hello");
    line.receives("<T", 2);
}

#[test]
fn a_sign_that_replies_late_or_with_another_address_is_not_confirmed() {
    let mut sign = Simulator::start("medialed");
    let site = Site::new(&lobby_on(&sign.port, "retries: 0, reply_timeout: 1s"));
    let (_agent, client) = site.start();
    client.ask("lobby", "set", "Start");
    sign.cue("late 1500ms");
    client.publish("signs/lobby/set", "Late");
    sign.receives("Late", 1);
    sign.cue(r"emit <ID02>\r\n");
    assert_eq!(client.nth("signs/lobby/ack", 1).json()["reason"], "no_reply");
}

#[test]
fn noise_without_end_confirms_nothing_and_stops_nothing() {
    let mut sign = Simulator::start("medialed");
    let site = Site::new(&lobby_on(&sign.port, ""));
    let (_agent, client) = site.start();
    sign.cue("noise on");
    assert_eq!(client.verdict("lobby", "set", "Through"), "confirmed");
    sign.cue("dead");
    assert_eq!(client.verdict("lobby", "set", "Lost"), "deferred no_reply");
}

#[test]
fn an_agent_stopped_or_killed_in_a_paced_page_leaves_the_panel_usable() {
    for cleanly in [true, false] {
        let panel = Simulator::start("gptronics --set model=m3");
        let site = Site::new(&format!(
            "signs:\n  till: {{protocol: gptronics, model: m3, port: '{}', address: 1}}",
            panel.port
        ));
        let (agent, client) = site.start();
        client.publish("signs/till/set", PAGE);
        panel.receives("A mess", 1);
        if cleanly {
            agent.stop();
            panel.receives("\x10", 1);
        } else {
            drop(agent);
        }
        let _agent = site.spawn();
        assert_eq!(panel.shows(1, PAGE), 2);
        assert_eq!(panel.wire().matches('\x10').count(), 1);
        panel.assert_well_formed();
    }
}

#[test]
fn a_port_that_cannot_be_used_says_why() {
    let sign = Simulator::start("medialed");
    let site = Site::new(&lobby_on(&sign.port, "rs485_rts: high"));
    site.spawn().logged("remove `rs485_rts`");
    site.write(&lobby_on("/dev/zero/x", ""));
    site.spawn().logged("lobby: cannot open /dev/zero/x");
    site.write(&lobby_on(&sign.port, ""));
    let holder = site.spawn();
    holder.logged("opened");
    site.cli(&["probe", &sign.port]).fails_with("busy");
    holder.stop();
    // Root is refused nothing, so it runs the probe as a user, from where that user can reach it.
    std::fs::set_permissions(&sign.port, PermissionsExt::from_mode(0o000)).unwrap();
    let mut probe = site.command(&["probe", &sign.port]);
    if nix::unistd::geteuid().is_root() {
        std::fs::set_permissions(site.path(""), PermissionsExt::from_mode(0o755)).unwrap();
        std::fs::hard_link(probe.get_program(), site.path("signfleet"))
            .or_else(|_| std::fs::copy(probe.get_program(), site.path("signfleet")).map(drop))
            .unwrap();
        probe = std::process::Command::new(site.path("signfleet"));
        probe.args(["probe", &sign.port]).uid(65532).gid(65532);
    }
    let line = Process::start(&mut probe).logged("permission denied");
    assert!(line.contains("belongs to group") && line.contains("this process is in"), "{line}");
}
