//! `signfleet hub --demo`: a few shops of virtual signs. Each is a real agent on a thread of this process, so the
//! hub knows them only through the broker, and none outlives the hub.

use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use serde_json::json;
use tokio::sync::watch;

use crate::cli::{FleetFile, Outcome, StateFolder, block_on, run};
use crate::content::Name;
use crate::hub::{Hub, HubSource};
use crate::inventory::{Broker, HubFile};
use crate::web::ConsoleSource;

/// The name of each shop, and its signs.
const SHOPS: [(&str, &str); 4] = [
    (
        "bologna",
        "
  bologna-window: {protocol: pe9441, port: 'virtual://window', address: 1, groups: [bologna, windows], fallback: SALE 30%}
  bologna-till: {protocol: ncomm, port: 'virtual://till', groups: [bologna, tills], fallback: \"Till 1 is open\\nCards and cash\"}
  bologna-door:
    protocol: medialed
    port: 'virtual://door'
    address: 1
    groups: [bologna, doors]
    playlist: [{markup: '[orange]Welcome[/orange] [green][time][/green]'}, {markup: '[green]Open until 8[/green]'}]",
    ),
    (
        "milan",
        "
  milan-window: {protocol: pe9441, port: 'virtual://window', address: 1, groups: [milan, windows], fallback: NEW IN}
  milan-cafe: {protocol: medialed, port: 'virtual://cafe', address: 1, groups: [milan], fallback: {markup: '[yellow]Coffee [/yellow][green]1.20[/green]'}}
  milan-door: {protocol: medialed, port: /dev/signfleet-demo-unplugged, address: 1, groups: [milan, doors], fallback: Welcome}",
    ),
    (
        "rome",
        "
  rome-window: {protocol: gptronics, model: m3, port: 'virtual://window', address: 1, groups: [rome, windows], fallback: TWO FOR ONE}
  rome-till: {protocol: ncomm, port: 'virtual://till', groups: [rome, tills], fallback: \"Now serving  A-107\\nPlease come forward\"}
  rome-door: {protocol: medialed, port: 'virtual://door', address: 1, groups: [rome, doors], fallback: Welcome}",
    ),
    (
        CLOSED_SHOP,
        "
  turin-window: {protocol: pe9441, port: 'virtual://window', address: 1, groups: [turin, windows], fallback: SALE 30%}
  turin-door: {protocol: medialed, port: 'virtual://door', address: 1, groups: [turin, doors], fallback: Welcome}",
    ),
];

/// This shop loses its power as soon as the hub has seen its signs.
const CLOSED_SHOP: &str = "turin";

pub struct Demo {
    /// It holds every file of the demo, and is removed at the end.
    folder: PathBuf,
    pub hub_file: PathBuf,
    shops: Vec<JoinHandle<()>>,
    /// The shops stop when this turns true.
    closing: watch::Sender<bool>,
}

/// The usual port if it is free, and otherwise one that the system chooses.
fn free_port(usual: u16) -> std::io::Result<u16> {
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, usual)).or_else(|_| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
    Ok(listener?.local_addr()?.port())
}

fn write_hub_file(path: &Path) -> std::io::Result<()> {
    let (mqtt, http) = (free_port(1883)?, free_port(8080)?);
    std::fs::write(path, format!("mqtt: {{listen: '127.0.0.1:{mqtt}'}}\nhttp: {{listen: '127.0.0.1:{http}'}}\n"))
}

impl Demo {
    /// `hub_file` is used if it exists, for its ports and users. The demo's folder is made in `parent`.
    pub fn prepare(hub_file: Option<&Path>, parent: Option<&Path>) -> Result<Self, String> {
        let parent = parent.map_or_else(std::env::temp_dir, Path::to_owned);
        let folder = parent.join(format!("signfleet-demo-{:016x}", fastrand::u64(..)));
        let describe =
            |error: std::io::Error| format!("cannot write the demo's files in {}: {error}", parent.display());
        std::fs::create_dir_all(&folder).map_err(describe)?;
        let mut demo =
            Self { hub_file: folder.join("hub.yaml"), folder, shops: Vec::new(), closing: watch::Sender::new(false) };
        match hub_file.filter(|path| path.exists()) {
            Some(path) => demo.hub_file = path.to_owned(),
            None => write_hub_file(&demo.hub_file).map_err(describe)?,
        }
        let mqtt = HubFile::load(&demo.hub_file).map_err(|error| error.to_string())?.mqtt;
        if !matches!(mqtt.broker, Broker::Embedded(_)) || mqtt.password.is_some() {
            return Err(
                "the demo keeps its shops off real brokers; give it a file without `mqtt.url` and `mqtt.password`"
                    .to_owned(),
            );
        }
        Ok(demo)
    }

    pub fn hub_folder(&self) -> PathBuf {
        self.folder.join("hub")
    }

    pub fn open_shops(&mut self, hub: &Arc<Hub>, file: &HubFile) -> Outcome {
        let mqtt = json!({"url": format!("mqtt://{}", file.mqtt.endpoint()), "base_topic": file.mqtt.base_topic});
        for (name, signs) in SHOPS {
            let path = self.folder.join(format!("{name}.yaml"));
            let yaml = format!("mqtt: {mqtt}\nhttp: {{enabled: false}}\nhub: {{report_every: 10s}}\nsigns:{signs}\n");
            std::fs::write(&path, yaml).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
            let state = StateFolder { state_dir: Some(self.folder.join(name)) };
            let options = run::Options { fleet: FleetFile { path }, state, agent: Some(Name::known(name)) };
            let (hub, closing) = (HubSource(hub.clone()), self.closing.subscribe());
            let thread =
                std::thread::Builder::new().name(name.to_owned()).spawn(move || run_shop(name, options, &hub, closing));
            self.shops.push(thread.map_err(|error| format!("cannot start the shop {name}: {error}"))?);
        }
        Ok(())
    }
}

fn run_shop(name: &str, options: run::Options, hub: &HubSource, mut closing: watch::Receiver<bool>) {
    let shop = async {
        tokio::select! {
            // In its JSON mode an agent prints nothing but its log.
            outcome = run::run(options, true) => outcome,
            () = wait_until_seen(hub, name), if name == CLOSED_SHOP => Ok(()),
            _ = closing.wait_for(|closing| *closing) => Ok(()),
        }
    };
    // The shops' own logs would bury the hub's.
    if let Err(error) = tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || block_on(shop)) {
        tracing::error!("the shop {name} has failed: {error}");
    }
}

async fn wait_until_seen(hub: &HubSource, shop: &str) {
    loop {
        tokio::time::sleep(Duration::from_millis(200)).await;
        let mut signs = hub.signs().signs;
        signs.retain(|sign| &*sign.agent == shop);
        let is_seen =
            signs.iter().all(|sign| sign.showing().is_some() && sign.facts.groups.is_some() && sign.problem.is_none());
        if is_seen && !signs.is_empty() {
            return;
        }
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        self.closing.send_replace(true);
        for shop in self.shops.drain(..) {
            _ = shop.join();
        }
        _ = std::fs::remove_dir_all(&self.folder);
    }
}
