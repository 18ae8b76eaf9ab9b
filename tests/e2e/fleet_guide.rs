//! Follows docs/fleet.md, with a folder for each machine, virtual signs, and a stand-in for systemd.

use std::collections::HashMap;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Process, Ran, Site, daemon, eventually, signfleet};

struct Machines {
    site: Site,
    /// The broker, and each shop's agent.
    services: HashMap<String, Process>,
}

impl Machines {
    fn folder(&self, machine: &str) -> String {
        self.site.path(machine).display().to_string()
    }

    fn localise(&self, machine: &str, script: &str) -> String {
        let (own, port) = (self.folder(machine), self.site.mqtt_port);
        let script = if machine == "shop-2" { script.replace("shop-1", "shop-2") } else { script.to_owned() };
        script
            .replace("sudo ", "")
            .replace("chown mosquitto", "ls")
            .replace("scp ", "cp ")
            .replace("broker.example:/", "/")
            .replace("broker.example:8883", &format!("localhost:{port}"))
            .replace("broker.example", "localhost")
            .replace("listener 8883", &format!("user root\nlistener {port} 127.0.0.1"))
            .replace("/etc/mosquitto", &self.folder("broker"))
            .replace("/etc/signfleet", &own)
            .replace("/var/lib/signfleet", &format!("{own}/state"))
            .replace("/dev/ttyUSB", "virtual://usb")
            .replace("--watch 2m", "--watch 1s")
    }

    fn follow(&mut self, machine: &str, block: &str) {
        let mut script = String::new();
        for line in self.localise(machine, block).lines() {
            if line.starts_with("systemctl ") || line.starts_with("apt ") {
                self.shell(machine, &std::mem::take(&mut script));
                self.manage(machine, line);
            } else {
                script += &format!("{line}\n");
            }
        }
        self.shell(machine, &script);
    }

    fn shell(&self, machine: &str, script: &str) {
        let programs = Path::new(env!("CARGO_BIN_EXE_signfleet")).parent().unwrap().display();
        let path = format!("{programs}:{}", std::env::var("PATH").unwrap());
        let mut shell = Command::new("bash");
        shell.args(["-ec", script]).current_dir(self.folder(machine)).env_clear().env("PATH", path);
        let ran = Ran::of(&mut shell);
        assert!(ran.ok, "on {machine}:\n{script}\n{ran:?}");
    }

    fn manage(&mut self, machine: &str, command: &str) {
        match command.split(' ').nth(1).unwrap() {
            // The package restarts an agent that is running.
            "install" if self.services.contains_key(machine) => {
                self.stop(machine);
                self.start(machine);
            }
            "install" => {}
            "start" | "restart" | "enable" => self.start(machine),
            "stop" | "disable" => self.stop(machine),
            "reload" => self.services[machine].signal(Signal::SIGHUP),
            other => panic!("the test does not know `{other}`"),
        }
    }

    fn start(&mut self, machine: &str) {
        let folder = self.folder(machine);
        if machine == "broker" {
            let broker = Process::start(daemon("mosquitto").args(["-c", &format!("{folder}/conf.d/signfleet.conf")]));
            self.services.insert(machine.to_owned(), broker);
            eventually("Mosquitto to listen", || TcpStream::connect(("127.0.0.1", self.site.mqtt_port)).ok());
            return;
        }
        let environment = std::fs::read_to_string(format!("{folder}/environment")).unwrap();
        let mut agent = signfleet();
        agent.args(["run", "--state-dir", "state"]).current_dir(&folder);
        agent.envs(environment.lines().map(|line| line.split_once('=').unwrap()));
        self.services.insert(machine.to_owned(), Process::start(&mut agent));
        self.await_availability(machine, "online");
    }

    fn stop(&mut self, machine: &str) {
        self.services.remove(machine).unwrap().stop();
        self.await_availability(machine, "offline");
    }

    fn await_availability(&self, agent: &str, wanted: &str) {
        eventually(wanted, || (self.status()["agents"][agent]["availability"] == wanted).then_some(()));
    }

    fn status(&self) -> Value {
        Ran::of(signfleet().args(["status", "--json"]).current_dir(self.folder("desk"))).json()
    }
}

#[test]
#[ignore = "needs mosquitto and openssl"]
fn the_guide_leads_from_an_empty_broker_to_a_retired_box() {
    let mut machines = Machines { site: Site::new(""), services: HashMap::new() };
    for folder in ["desk", "broker/conf.d", "shop-1", "shop-2"] {
        std::fs::create_dir_all(machines.site.path(folder)).unwrap();
    }
    let guide = include_str!("../../docs/fleet.md");
    assert_eq!(guide.matches("```sh").count(), guide.matches("<!-- on: ").count(), "a block names no machine");
    for step in guide.split("<!-- on: ").skip(1) {
        let (names, rest) = step.split_once(" -->\n```sh\n").unwrap();
        let block = rest.split_once("```").unwrap().0;
        for machine in names.split(' ') {
            machines.follow(machine, block);
        }
        if block.contains("-xzf") {
            let shows_sale =
                |status: &Value| status["signs"]["shop-2-door"]["state"]["showing"]["text"] == "Winter sale";
            eventually("the restored box to show the sale", || shows_sale(&machines.status()).then_some(()));
        }
    }
    let status = machines.status();
    let names = |kind: &str| status[kind].as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    assert_eq!((names("agents"), names("signs")), (vec!["shop-1".to_owned()], vec!["shop-1-door".to_owned()]));
    assert_eq!(status["signs"]["shop-1-door"]["state"]["showing"]["text"], "Winter sale");
    machines.shell("desk", "signfleet status --check && signfleet rollout diff all.yaml | grep 'shop-1: unchanged'");
}
