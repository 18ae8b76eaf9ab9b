//! NTCIP against Net-SNMP: its daemon reads the agent's packets, and its tools drive the simulator.

use std::net::UdpSocket;
use std::process::Command;

use serde_json::json;

use crate::support::{Process, Ran, Simulator, Site, daemon, eventually};

const SIGN: &str = ".1.3.6.1.4.1.1206.4.2.3";

/// `words` has each object below the sign's own branch, after a `@`.
fn tool(name: &str, port: &str, words: &[&str]) -> Ran {
    let mut command = Command::new(name);
    command.args(["-v1", "-c", "public", "-Oqv", "-m", "", port.trim_start_matches("udp://")]);
    Ran::of(command.args(words.iter().map(|word| word.replace('@', &format!("{SIGN}.")))))
}

#[test]
#[ignore = "needs snmp"]
fn snmpset_and_snmpget_can_show_the_standards_example_on_the_simulator() {
    let sign = Simulator::start("ntcip");
    let get = |object: &str| tool("snmpget", &sign.port, &[object]).stdout();
    let set = |words: &[&str]| tool("snmpset", &sign.port, words);
    let (text, status) = ("@5.8.1.3.4.5", "@5.8.1.9.4.5");
    let activate = ["@6.3.0", "x", "010B37040005 95F9 6708090A"];
    set(&activate).fails_with("genError");
    assert_eq!(get("@6.17.0"), "4");
    set(&[text, "s", "Too early"]).fails_with("genError");
    for (multi, expected) in [("AB[xy]", ["5", "3", "2"]), ("[jp3]TEST [fl]Flashing[/fl]", ["4", "2", "0"])] {
        set(&[status, "i", "6"]).stdout();
        set(&[text, "s", multi, "@5.8.1.4.4.5", "s", "tool", "@5.8.1.8.4.5", "i", "55"]).stdout();
        set(&[status, "i", "7"]).stdout();
        assert_eq!([status, "@6.18.0", "@6.19.0"].map(get), expected, "{multi}");
    }
    assert_eq!(get("@5.8.1.5.4.5"), 0x95F9.to_string());
    set(&activate).stdout();
    sign.shows(0, "TEST Flashing");
    assert!(get("@6.5.0").contains("04 00 05 95 F9"));
    tool("snmpget", &sign.port, &["@99.0"]).fails_with("noSuchName");
    assert_eq!(tool("snmpwalk", &sign.port, &["@2"]).stdout(), "7\n5\n21\n90");
    sign.assert_well_formed();
}

#[test]
#[ignore = "needs snmp"]
fn a_message_from_snmpset_is_a_takeover() {
    let sign = Simulator::start("ntcip");
    let site =
        Site::new(&format!("signs: {{ring: {{protocol: ntcip, port: '{}', probe_interval: 500ms}}}}", sign.port));
    let (_agent, client) = site.start();
    assert_eq!(client.verdict("ring", "set", "OURS"), "confirmed");
    let status = "@5.8.1.9.3.1";
    for words in [
        [status, "i", "6"],
        ["@5.8.1.3.3.1", "s", "HELLO"],
        [status, "i", "7"],
        ["@6.3.0", "x", "FFFFFF030001ECF800000000"],
    ] {
        tool("snmpset", &sign.port, &words).stdout();
    }
    client.state("signs/ring", |state| state["showing"]["text"] == "HELLO" && state["problem"]["kind"] == "taken_over");
}

/// The daemon keeps what is set and has no logic of its own, so a blank is the one message that it can show.
#[test]
#[ignore = "needs snmpd and snmp"]
fn snmpd_takes_the_agents_packets_and_the_agent_takes_its_answers() {
    let port = format!("udp://{}", UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    let keys = "brightness: {level: 50}, comm_loss_minutes: 7, fallback: ' '";
    let site = Site::new(&format!("signs: {{ring: {{protocol: ntcip, port: '{port}', {keys}}}}}"));
    let objects = [
        "2.1.0 integer 7",
        "2.2.0 integer 5",
        "2.3.0 integer 14",
        "2.4.0 integer 60",
        "5.6.0 integer 2",
        "5.8.1.9.4.1 integer 1",
        "6.3.0 octet_str 000000000000",
        "6.5.0 octet_str 0x0700010000",
        "6.12.0 octet_str 0x0500010000",
        "6.13.0 integer 0",
        "7.1.0 integer 2",
        "7.4.0 integer 200",
        "7.6.0 integer 0",
        "9.7.1.0 counter 8224",
        "9.9.3.0 integer -12",
    ];
    let overrides: String = objects.iter().map(|object| format!("override -rw {SIGN}.{object}\n")).collect();
    std::fs::write(site.path("snmpd.conf"), format!("rwcommunity public 127.0.0.1\n{overrides}")).unwrap();
    let mut snmpd = daemon("snmpd");
    snmpd.args(["-f", "-Le", "-C", "-m", "", "-I", "override,vacm_conf", "-c"]).arg(site.path("snmpd.conf"));
    let _snmpd = Process::start(snmpd.arg(port.replace("//", "")).env("SNMP_PERSISTENT_DIR", site.path("snmp")));

    let (_agent, client) = site.start();
    let state = client.state("signs/ring", |state| state["showing"]["delivery"] == "confirmed");
    assert_eq!(state["hardware"]["faults"], json!(["door", "pixel"]));
    assert_eq!(state["hardware"]["temperatures"], json!({"ambient": {"min": -12, "max": -12}}));
    for (object, expected) in [
        ("@6.3.0", "FF FF FF 07 00 01 00 00 00 00 00 00"),
        ("@6.12.0", "07 00 01 00 00"),
        ("@6.13.0", "7"),
        ("@7.1.0", "5"),
        ("@7.6.0", "100"),
    ] {
        eventually(object, || {
            (tool("snmpget", &port, &[object]).out.trim_matches(['"', ' ']) == expected).then_some(())
        });
    }
    let ack = client.ask("ring", "set", "HELLO");
    assert_eq!(
        (&ack["status"], &ack["error"]),
        (&json!("deferred"), &json!("the sign refused: row 1 stays in state 6"))
    );
}
