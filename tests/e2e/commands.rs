//! The commands that need no broker.

use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::basics::LOBBY;
use crate::support::{DEADLINE, Process, Simulator, Site, free_port};

#[test]
fn run_without_a_file_points_to_init_whose_starter_passes_check() {
    let site = Site::new("");
    std::fs::remove_file(site.path("fleet.yaml")).unwrap();
    site.cli(&["run"]).fails_with("signfleet init");
    site.cli(&["init"]).stdout();
    assert!(site.cli(&["check"]).stdout().contains(" 0 warnings"));
    site.cli(&["init"]).fails_with("exists already");
    assert!(site.cli(&["completions", "bash"]).stdout().contains("--state-dir"));
    assert_eq!(site.cli(&["schema"]).json()["title"], "Fleet");
}

#[test]
fn check_prints_the_resolved_fleet_its_warnings_and_no_secret() {
    let window = "  window: {protocol: pe9441, port: /dev/absent, address: 0x10, rotation: agent, playlist: [One, {text: Two, color: green}]}";
    let site = Site::new(&format!(
        "mqtt: {{url: 'mqtts://localhost', username: u, password: '${{PASSWORD}}'}}\n{LOBBY}\n{window}"
    ));
    site.cli(&["check"]).fails_with("fleet.yaml:1: the environment variable PASSWORD is not set");
    let check =
        |arguments: &[&str]| crate::support::Ran::of(site.command(arguments).env("PASSWORD", "hunter2")).stdout();
    let (text, json) = (check(&["check"]), check(&["check", "--json"]));
    assert!(!text.contains("hunter2") && !json.contains("hunter2"));
    assert!(
        text.contains("address 16") && text.contains("no color `green`") && text.contains("100,000 within a year"),
        "{text}"
    );
    assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["signs"][1]["playlist"][1]["text"], "Two");
}

#[test]
fn plan_prints_what_shows_when_in_the_signs_zone() {
    let sign = "{protocol: pe9441, port: /dev/absent, address: 1, fallback: Shut, playlist: [{text: Open, when: {from: '02:30', to: '04:00'}}]}";
    let site = Site::new(&format!("timezone: Europe/Rome\nsigns:\n  door: {sign}"));
    let plan = site.cli(&["plan", "door", "--from", "2027-03-28", "--for", "12h", "--json"]).json();
    let periods: Vec<_> = plan["periods"]
        .as_array()
        .unwrap()
        .iter()
        .map(|period| json!([period["from"], period["shows"][0]["text"]]))
        .collect();
    let expected = [
        ["2027-03-28T00:00:00+01:00", "Shut"],
        ["2027-03-28T03:00:00+02:00", "Open"],
        ["2027-03-28T04:00:00+02:00", "Shut"],
    ];
    assert_eq!((json!(periods), &plan["memory_writes"]), (json!(expected), &json!(3)));
    site.cli(&["plan", "door", "--from", "2027-03-28T02:30"]).fails_with("daylight saving skips");
}

#[test]
fn probe_finds_the_signs_that_answer_without_changing_them_and_prints_entries_that_check() {
    let (line, site) = (Simulator::start("medialed --address 2,17 --echo"), Site::new(""));
    let ran = site.cli(&["probe", &line.port, "--address", "1-3,16-18", "--timeout", "400ms"]);
    assert!(ran.err.contains("tried 6 of 6 addresses, found 2"), "{ran:?}");
    site.write(&ran.stdout());
    let resolved = site.cli(&["check", "--json"]).json();
    assert_eq!(resolved["signs"].as_array().unwrap().iter().map(|sign| &sign["address"]).collect::<Vec<_>>(), [2, 17]);
    assert_eq!(line.events("shows"), [] as [Value; 0]);
    site.cli(&["probe", &line.port, "--address", "9"]).fails_with("no medialed sign answered");
    site.cli(&["probe", &line.port, "--protocol", "gptronics"]).fails_with("cannot be found");
    assert!(site.cli(&["probe"]).stdout().to_lowercase().contains("port"));
}

#[test]
fn check_warns_of_seven_data_bits_only_where_frames_need_eight() {
    for (protocol, warns) in [
        ("gptronics, model: m2", true),
        ("pe9441", true),
        ("am03127", true),
        ("pe9441, charset: ascii", false),
        ("medialed", false),
        ("alpha", false),
    ] {
        let site =
            Site::new(&format!("signs:\n  a: {{port: /dev/absent, address: 1, framing: 7E1, protocol: {protocol}}}"));
        assert_eq!(site.cli(&["check"]).stdout().contains("7 data bits"), warns, "{protocol}");
    }
}

#[test]
fn discover_lists_a_module_and_readdresses_only_the_one_named() {
    let (module, site) = (Simulator::start("ncomm --discovery 127.0.0.1:0"), Site::new(""));
    let target = module.events("listening")[0]["discovery"].as_str().unwrap().to_owned();
    let discover =
        |more: &[&str]| site.cli(&[&["discover", "--target", &target, "--wait", "1s", "--json"], more].concat());
    let mac = discover(&[]).json()[0]["mac"].as_str().unwrap().to_owned();
    discover(&["--ip", "127.0.0.9"]).fails_with("--apply");
    discover(&["--apply", "02:00:00:00:00:99", "--ip", "127.0.0.9"]).fails_with("nothing was sent");
    discover(&["--apply", &mac, "--netmask", "255.0.255.0"]).fails_with("not a netmask");
    let changed = discover(&["--apply", &mac, "--ip", "127.0.0.9"]).json();
    assert_eq!([&changed[0]["ip"], &changed[0]["hostname"]], ["127.0.0.9", "virtual"]);
    assert_eq!(discover(&[]).json(), json!([]), "the module has left its old address");
}

#[test]
fn discover_hears_an_announcement() {
    let (site, address) = (Site::new(""), format!("127.0.0.1:{}", free_port()));
    let listening = Process::start(&mut site.command(&["discover", "--listen", &address, "--wait", "2s"]));
    // A module announces itself just after it has started, so each lives until the next has.
    let mut module = None;
    crate::support::eventually("the module to be listed", || {
        module = Some(Simulator::start(&format!("ncomm --discovery 127.0.0.1:0 --announce {address}")));
        listening.out.all().into_iter().find(|line| line.starts_with("02:00:00:00:00:01"))
    });
}

#[test]
fn a_supervisor_hears_of_readiness_and_of_life_only_while_there_is_some() {
    let site = Site::new(LOBBY);
    let socket = UnixDatagram::bind(site.path("notify")).unwrap();
    let mut command = std::process::Command::new("sh");
    command.args(["-c", "WATCHDOG_PID=$$ exec \"$0\" run", env!("CARGO_BIN_EXE_signfleet")]).current_dir(site.path(""));
    command
        .env("SIGNFLEET_STATE_DIR", site.path("state"))
        .env("NOTIFY_SOCKET", site.path("notify"))
        .env("WATCHDOG_USEC", "300000");
    let agent = Process::start(&mut command);
    let hear = |patience| {
        let mut buffer = [0; 64];
        socket.set_read_timeout(Some(patience)).unwrap();
        socket.recv(&mut buffer).ok().map(|length| String::from_utf8_lossy(&buffer[..length]).trim().to_owned())
    };
    assert_eq!([(); 3].map(|()| hear(DEADLINE).unwrap()), ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    agent.signal(Signal::SIGSTOP);
    assert!(std::iter::from_fn(|| hear(std::time::Duration::from_secs(1))).take(20).count() < 20);
    agent.signal(Signal::SIGCONT);
    assert_eq!(hear(DEADLINE).unwrap(), "WATCHDOG=1");
}
