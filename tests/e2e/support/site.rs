use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use super::{Client, Process, Ran, eventually, free_port, signfleet};

/// A folder with a fleet.yaml and a state folder, and the ports that they use. Its agent is `edge`.
pub struct Site {
    folder: tempfile::TempDir,
    pub mqtt_port: u16,
    pub http_port: u16,
    /// The `mqtt` line that an inventory gets if it has none.
    mqtt: String,
}

impl Site {
    /// With the embedded broker. In `yaml`, `$MQTT` and `$HTTP` stand for this site's ports.
    pub fn new(yaml: &str) -> Self {
        Self::build(free_port(), "mqtt: {listen: '127.0.0.1:$MQTT'}", yaml)
    }

    /// With a broker that outlives the agent.
    pub fn on_broker(port: u16, yaml: &str) -> Self {
        Self::build(port, "mqtt: {url: 'mqtt://127.0.0.1:$MQTT'}", yaml)
    }

    fn build(mqtt_port: u16, mqtt: &str, yaml: &str) -> Self {
        let site =
            Self { folder: tempfile::tempdir().unwrap(), mqtt_port, http_port: free_port(), mqtt: mqtt.to_owned() };
        site.write(yaml);
        site
    }

    /// An agent without signs, for its embedded broker.
    pub fn broker(port: u16) -> (Self, Process) {
        let site = Self::build(port, "mqtt: {listen: '127.0.0.1:$MQTT'}", "signs: {}");
        let process = Process::start(site.run_command().args(["--agent", "broker"]));
        eventually("the broker to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
        (site, process)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// With the sections that it leaves out added at its end, so that its line numbers hold.
    pub fn inventory(&self, yaml: &str) -> String {
        let lacks = |key: &str| !yaml.lines().any(|line| line.starts_with(key));
        let added =
            [("mqtt:", self.mqtt.as_str()), ("http:", "http: {enabled: false}"), ("timezone:", "timezone: UTC")];
        let added: Vec<&str> = added.into_iter().filter(|(key, _)| lacks(key)).map(|(_, line)| line).collect();
        format!("{yaml}\n{}\n", added.join("\n"))
            .replace("$MQTT", &self.mqtt_port.to_string())
            .replace("$HTTP", &self.http_port.to_string())
    }

    pub fn write(&self, yaml: &str) {
        std::fs::write(self.path("fleet.yaml"), self.inventory(yaml)).unwrap();
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = signfleet();
        command.args(arguments).current_dir(self.folder.path()).env("SIGNFLEET_STATE_DIR", self.path("state"));
        command
    }

    pub fn run_command(&self) -> Command {
        let mut command = self.command(&["run"]);
        command.env("SIGNFLEET_AGENT", "edge");
        command
    }

    pub fn cli(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    pub fn spawn(&self) -> Process {
        Process::start(&mut self.run_command())
    }

    /// Starts the agent, and returns with a client once this run of it is online.
    pub fn start(&self) -> (Process, Client) {
        let began = chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Millis, true);
        let agent = self.spawn();
        let client = Client::connect(self.mqtt_port);
        client.state("agents/edge", |state| state["started_at"].as_str().is_some_and(|at| at >= began.as_str()));
        client.reads("agents/edge/availability", "online");
        (agent, client)
    }
}
