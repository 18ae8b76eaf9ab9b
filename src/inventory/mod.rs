//! fleet.yaml as written, resolved to a validated [`Fleet`].

mod broker_url;
mod conflicts;
mod mqtt;
mod port;
mod remote;
mod secrets;
mod services;
mod sign;
mod spec;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sha2::{Digest, Sha256};

pub use broker_url::{BrokerUrl, Proxy};
pub use mqtt::{Broker, Mqtt, MqttVersion, SubscriptionMode, Tls, is_valid_topic};
pub use port::{Endpoint, Port, Rts, Wiring};
pub use remote::RemoteInventory;
pub use secrets::Secret;
pub use services::Http;
pub use sign::InventorySign;
pub use spec::FleetSpec;

use crate::content::{Context, Name, Values, Variable};
use crate::input::{Interval, Invalid, Node, Reason, Value};
use crate::registry::VOCABULARY;
use crate::schedule::Entry;
use crate::zone::Zone;

pub const MAX_INVENTORY: usize = 8 * 1024 * 1024;
const MAX_SIGNS: usize = 50_000;
const DEFAULT_HISTORY: u32 = 100_000;
const DEFAULT_CLOCK_SYNC: std::time::Duration = std::time::Duration::from_secs(3600);

#[derive(Debug)]
pub struct Fleet {
    pub mqtt: Mqtt,
    pub http: Http,
    pub remote_inventory: Option<RemoteInventory>,
    pub home_assistant: bool,
    /// Rows of history to keep.
    pub history: u32,
    pub variables: BTreeMap<Name, Variable>,
    pub playlists: BTreeMap<Name, Arc<[Entry]>>,
    /// Those of every agent, in the file's order.
    pub signs: Vec<Arc<InventorySign>>,
    /// Of what the file says of signs and content, whatever its layout. No secret goes into it.
    pub hash: String,
}

/// An inventory's bytes, and where they came from.
#[derive(Clone, PartialEq)]
pub struct Document {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}{}: {cause}", path.display(), cause.line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct Error {
    pub path: PathBuf,
    pub cause: Invalid,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        let read =
            std::fs::File::open(path).and_then(|file| file.take(MAX_INVENTORY as u64 + 1).read_to_end(&mut bytes));
        let cause = match read {
            Ok(_) => return Ok(Self { path: path.to_owned(), bytes }),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                "no such file; `signfleet init` writes a starter, and --fleet names another".to_owned()
            }
            Err(error) => format!("cannot read it: {error}"),
        };
        Err(Error { path: path.to_owned(), cause: Reason::InvalidValue.because(cause) })
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    fn tree(&self) -> Result<Node, Invalid> {
        let mut root = parse(&self.bytes)?;
        secrets::expand_environment(&mut root, &|name| std::env::var(name).ok())?;
        Ok(root)
    }

    pub fn resolve(&self) -> Result<Fleet, Error> {
        let fleet = self.tree().and_then(|root| Fleet::resolve(root, self.folder(), Some(self.folder())));
        fleet.map_err(|cause| Error { path: self.path.clone(), cause })
    }
}

fn parse(bytes: &[u8]) -> Result<Node, Invalid> {
    if bytes.len() > MAX_INVENTORY {
        return Err(Reason::TooLarge.because("the inventory is over 8 MiB; give each agent a file with its own signs"));
    }
    Node::from_yaml(bytes)
}

impl Fleet {
    pub fn load(path: &Path) -> Result<Self, Error> {
        Document::read(path)?.resolve()
    }

    /// Secrets and certificates are found from `folder`, and images from `images`.
    fn resolve(mut root: Node, folder: &Path, images: Option<&Path>) -> Result<Self, Invalid> {
        let hash = fingerprint(&root);
        // The keys of a sign depend on its protocol, so these two are read apart.
        let mut open = root.split_off(|key| key == "signs" || key == "defaults");
        let spec: FleetSpec = root.read()?;
        if !open.entries().iter().any(|(key, _)| key == "signs") {
            return Err(Reason::MissingField
                .because("`signs` is missing; add it, with at least a protocol and port for each")
                .at(root.line));
        }
        if spec.version.is_some_and(|version| version != 1) {
            return Err(Reason::Unsupported
                .because("this signfleet reads `version: 1`; upgrade it")
                .at(root.line_of("version")));
        }
        let variables = spec.variables.unwrap_or_default();
        for (name, variable) in &variables {
            let line = root.get("variables").and_then(|all| all.line_of(name));
            mqtt::check_topic(&variable.topic)
                .and_then(|()| variable.check())
                .map_err(|error| error.within(name).at(line))?;
        }
        let values = fallbacks(&variables);
        let context = Context { vocabulary: &VOCABULARY, variables: &values, inventory: true, folder: images };
        let mut playlists = BTreeMap::new();
        for (name, entries) in spec.playlists.unwrap_or_default() {
            let node = root.get("playlists").and_then(|all| all.get(&name));
            let playlist =
                sign::playlist(&entries, node, &context).map_err(|error| error.within(format!("playlist {name}")))?;
            playlists.insert(name, playlist);
        }
        let resolve_context = sign::ResolveContext {
            context,
            playlists: &playlists,
            playlist_nodes: root.get("playlists"),
            defaults: open.take("defaults").unwrap_or_default(),
            zone: spec.timezone.unwrap_or_else(host_zone),
            clock_sync: spec.clock_sync.map_or(Some(DEFAULT_CLOCK_SYNC), |Interval(interval)| interval),
        };
        let signs = resolve_context.signs(open.get("signs").unwrap_or(&Node::default()))?;
        conflicts::check(&signs)?;
        Ok(Self {
            mqtt: Mqtt::resolve(spec.mqtt.unwrap_or_default(), root.get("mqtt"), folder)?,
            http: Http::resolve(spec.http.unwrap_or_default(), root.get("http"), folder)?,
            remote_inventory: spec.remote_inventory,
            home_assistant: spec.home_assistant.unwrap_or(false),
            history: spec.history.unwrap_or(DEFAULT_HISTORY),
            variables,
            playlists,
            signs,
            hash,
        })
    }

    pub fn signs_of<'a>(&'a self, agent: &'a Name) -> impl Iterator<Item = &'a Arc<InventorySign>> {
        self.signs.iter().filter(move |sign| sign.agent.as_ref().is_none_or(|own| own == agent))
    }

    pub fn sign(&self, id: &str) -> Result<&Arc<InventorySign>, Invalid> {
        self.signs.iter().find(|sign| &*sign.config.id == id).ok_or_else(|| {
            let known = self.signs.iter().map(|sign| &*sign.config.id);
            Reason::UnknownName.because(format!("the inventory has no sign {}", crate::input::suggest(id, known)))
        })
    }

    /// Each variable as it is before its first value.
    pub fn fallback_values(&self) -> Values {
        fallbacks(&self.variables)
    }
}

fn fallbacks(variables: &BTreeMap<Name, Variable>) -> Values {
    variables.iter().map(|(name, variable)| (name.clone(), variable.fallback().to_owned())).collect()
}

fn host_zone() -> Zone {
    let from_environment = std::env::var("TZ").ok().and_then(|name| Zone::named(name.trim_start_matches(':')));
    from_environment.or_else(|| Zone::named(&iana_time_zone::get_timezone().ok()?)).unwrap_or(Zone::UTC)
}

fn fingerprint(root: &Node) -> String {
    fn feed(node: &Node, digest: &mut Sha256) {
        match &node.value {
            Value::Null => {}
            Value::Text(text) => digest.update(text),
            Value::List(items) => items.iter().for_each(|item| feed(item, digest)),
            Value::Map(entries) => entries.iter().for_each(|(key, value)| {
                digest.update(key);
                digest.update([0xFE]);
                feed(value, digest);
            }),
        }
        digest.update([0xFF]);
    }
    let mut digest = Sha256::new();
    remote::REPLACEABLE.iter().for_each(|key| feed(root.get(key).unwrap_or(&Node::default()), &mut digest));
    hex::encode(&digest.finalize()[..8])
}

#[cfg(test)]
impl Fleet {
    pub fn from_yaml(yaml: &str) -> Result<Self, Error> {
        Document { path: "fleet.yaml".into(), bytes: yaml.into() }.resolve()
    }
}
