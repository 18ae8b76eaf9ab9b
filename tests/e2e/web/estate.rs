//! A hub and its shops, for the tests that need them.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::Http;
use crate::support::{Process, Site};

/// Each user's token is its name.
pub const USERS: &str = "http:
  listen: '127.0.0.1:$HTTP'
  users:
    boss: {role: admin, token: boss}
    clerk: {role: editor, groups: [north], max_priority: 50, token: clerk}
    guard: {role: editor, groups: [north], alerts: true, token: guard}
    wall: {role: viewer, token: wall}
    south-wall: {role: viewer, groups: [south], token: south-wall}";

/// The lines of `signs` for a shop: a door that replies and a till that does not, both in the shop's group.
pub fn signs_of(shop: &str) -> String {
    format!(
        "  {shop}-door: {{protocol: medialed, port: 'virtual://{shop}-door', address: 1, groups: [{shop}, doors]}}\n  \
        {shop}-till: {{protocol: ncomm, port: 'virtual://{shop}-till', groups: [{shop}]}}\n"
    )
}

pub struct Hub {
    pub site: Site,
    pub process: Process,
    /// Signed in as an admin.
    pub http: Http,
}

pub struct Shop {
    pub site: Site,
    name: String,
    process: Option<Process>,
}

impl Hub {
    /// With the embedded broker.
    pub fn start() -> Self {
        Self::on(Site::new(USERS))
    }

    pub fn on(site: Site) -> Self {
        let process = Process::start(&mut site.command(&["hub", "--fleet", "fleet.yaml"]));
        let http = Http::of(&site).with_token("boss");
        http.until("/api/wall", |wall| wall["agent"]["broker_connected"] == true);
        Self { site, process, http }
    }

    /// Kills the hub, and its embedded broker with it, and starts it again.
    pub fn kill_and_restart(self) -> Self {
        drop(self.process);
        Self::on(self.site)
    }

    /// Starts a shop that has opted in, and returns once the hub knows all about its signs.
    pub fn open_shop(&self, name: &str) -> Shop {
        let shop = self.start_agent(name, &format!("hub: true\nsigns:\n{}", signs_of(name)));
        for sign in ["door", "till"] {
            self.sign(&format!("{name}-{sign}"), |sign| {
                sign["availability"] == "online" && sign["groups"] != json!([])
            });
        }
        shop
    }

    pub fn start_agent(&self, name: &str, yaml: &str) -> Shop {
        let mut shop = Shop { site: Site::on_broker(self.site.mqtt_port, yaml), name: name.to_owned(), process: None };
        shop.start();
        shop
    }

    /// Waits until the list has a sign with this id that passes.
    #[track_caller]
    pub fn sign(&self, id: &str, passes: impl Fn(&Value) -> bool) -> Value {
        let find =
            |list: &Value| list["signs"].as_array()?.iter().find(|sign| sign["id"] == id && passes(sign)).cloned();
        find(&self.http.until("/api/signs", |list| find(list).is_some())).unwrap()
    }

    /// Waits until the campaign of this name has these counts.
    #[track_caller]
    pub fn campaign(&self, name: &str, counts: Value) -> Value {
        self.http.until(&format!("/api/campaigns?name={name}"), |all| all["campaigns"][0]["counts"] == counts)["campaigns"][0].clone()
    }
}

impl Shop {
    pub fn start(&mut self) {
        self.process = Some(Process::start(self.site.run_command().args(["--agent", &self.name])));
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    /// It stays connected, and answers nothing.
    pub fn freeze(&self) {
        self.process.as_ref().unwrap().signal(Signal::SIGSTOP);
    }

    /// Replaces one folder of the site with the files of another, which need not exist.
    pub fn copy_folder(&self, from: &str, to: &str) {
        _ = std::fs::remove_dir_all(self.site.path(to));
        std::fs::create_dir(self.site.path(to)).unwrap();
        for file in std::fs::read_dir(self.site.path(from)).into_iter().flatten().map(Result::unwrap) {
            if file.path().is_file() {
                std::fs::copy(file.path(), self.site.path(to).join(file.file_name())).unwrap();
            }
        }
    }
}
