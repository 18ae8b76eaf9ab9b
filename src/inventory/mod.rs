//! fleet.yaml as written, resolved to a validated [`Fleet`].

mod allowed_urls;
mod broker_url;
mod budget;
mod calendar_parts;
mod calendars;
mod conflicts;
mod connection;
mod content;
mod content_checks;
mod ended_calendars;
mod envelope;
mod expanded;
mod feeds;
mod files;
mod forms;
mod hash;
mod http;
mod hub;
mod hub_file;
mod hub_message;
mod include;
mod mqtt;
mod notify;
mod parts;
mod port;
mod profiles;
mod proxy_auth;
mod references;
mod releases;
mod remote;
mod roster;
mod scenes;
mod secrets;
mod sections;
mod services;
#[cfg(test)]
mod sharing_tests;
mod sheet;
mod sign;
mod sign_secrets;
mod signs_from;
mod spec;
mod stamps;
#[cfg(test)]
mod tests;
mod unused;
mod users;
mod vars;
mod web_access;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use allowed_urls::AllowedUrls;
pub use broker_url::{BrokerUrl, Proxy};
pub use envelope::{Envelope, LONGEST_TRIAL, RemoteDocument};
pub use files::Files;
pub use forms::Form;
pub use http::{Http, HttpTls};
pub use hub::HubSettings;
pub use hub_file::{HubFile, HubFileSpec};
pub use mqtt::{Broker, Mqtt, MqttVersion, SubscriptionMode, Tls, is_valid_topic};
#[cfg(test)]
pub use notify::LONGEST_PUBLIC_URL;
pub use notify::{
    Destination, Heartbeat, Mail, MailSecurity, NotifyRules, NotifySettings, Receiver, SecretUrl, Webhook,
    WebhookFormat,
};
pub use parts::{FleetInventory, Part, payload, rename_images};
pub use port::{Endpoint, Port, Rts, Wiring};
pub use profiles::load_profile;
pub use proxy_auth::ProxyAuth;
pub use releases::Release;
pub use remote::RemoteInventory;
pub use roster::Roster;
pub use scenes::{Scene, SceneMessage};
pub use secrets::{Secret, expand_variables};
pub use sheet::Sheet;
pub use sign::InventorySign;
pub use spec::FleetSpec;
pub use stamps::FileStamps;
pub use unused::unreadable_tls_files;
pub use users::{HashedPassword, Role, User};
pub use vars::followed_topics;
pub use web_access::{ProxyChoice, WebAccess};

use crate::content::{Abbreviations, Calendar, Context, Feed, Name, Values, Variable};
use crate::input::{Interval, Invalid, Node, Reason};
use crate::registry::VOCABULARY;
use crate::schedule::Entry;
use crate::zone::Zone;
use budget::MemoryBudget;
use content::ContentResolver;
use expanded::Expanded;
use profiles::Profiles;
use sign_secrets::{SecretAccess, SecretReader};
use vars::PerSignVariables;

pub const MAX_INVENTORY: usize = 8 * 1024 * 1024;
const MAX_SIGNS: usize = 50_000;
const DEFAULT_HISTORY: u32 = 100_000;
const DEFAULT_CLOCK_SYNC: std::time::Duration = std::time::Duration::from_secs(3600);

#[derive(Debug)]
pub struct Fleet {
    pub mqtt: Mqtt,
    pub http: Http,
    pub notify: Arc<NotifySettings>,
    pub remote_inventory: Option<RemoteInventory>,
    /// What its feeds are held to. `None` for the box's own file, which may fetch anything.
    pub allowed_urls: Option<AllowedUrls>,
    /// The zone of the signs that name none.
    pub zone: Zone,
    pub home_assistant: bool,
    /// None unless the agent has opted in to the hub.
    pub hub: Option<HubSettings>,
    /// Rows of history to keep.
    pub history: u32,
    /// The variables to follow. One whose topic uses vars is here as a copy for each topic of this agent's signs.
    pub variables: BTreeMap<Name, Variable>,
    /// The variables as the file has them.
    pub declared_variables: BTreeMap<Name, Variable>,
    /// The calendars that follow a topic, with that topic.
    pub calendar_topics: BTreeMap<Name, String>,
    pub calendar_feeds: BTreeMap<Name, Feed>,
    /// The variables without readings, and the calendars.
    values: Values,
    /// Faults that belong to no one sign, each with its line.
    pub warnings: Vec<String>,
    pub playlists: BTreeMap<Name, Arc<[Entry]>>,
    /// The signs of every agent, in the file's order.
    pub signs: Vec<Arc<InventorySign>>,
    /// The `inventory_hash`, a digest of the signs and their content.
    pub hash: String,
    hash_of_0_1: String,
    profiles: Profiles,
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

    /// Parses the document, and expands the environment in it.
    fn tree(&self) -> Result<Node, Invalid> {
        self.tree_with_size().map(|(root, _)| root)
    }

    /// Also returns the memory that the tree takes.
    fn tree_with_size(&self) -> Result<(Node, usize), Invalid> {
        let (mut root, size) = parse(&self.bytes)?;
        // Expanding copies whatever aliases share, so the size is checked first.
        for (_, section) in root.entries().iter().filter(|(key, _)| sections::is_service(key)) {
            MemoryBudget::new(size).check_room(section.cost_of_copy()).map_err(|error| error.at(section.line))?;
        }
        secrets::expand_environment(&mut root, &|name| std::env::var(name).ok())?;
        feeds::check_environment(&root)?;
        Ok((root, size))
    }

    pub fn resolve(&self) -> Result<Fleet, Error> {
        self.resolve_watching(None, &mut FileStamps::default())
    }

    /// Adds the files that an agent must watch to `watched`, also if the inventory is broken.
    pub fn resolve_watching(&self, agent: Option<&Name>, watched: &mut FileStamps) -> Result<Fleet, Error> {
        let files = Files::in_folder(self.folder());
        let fleet =
            self.tree_with_size().and_then(|(root, size)| Fleet::resolve(root, size, self.folder(), &files, agent));
        watched.extend(files.into_watched());
        fleet.map_err(|cause| Error { path: self.path.clone(), cause })
    }
}

fn parse(bytes: &[u8]) -> Result<(Node, usize), Invalid> {
    if bytes.len() > MAX_INVENTORY {
        return Err(Reason::TooLarge.because("the inventory is over 8 MiB; give each agent a file with its own signs"));
    }
    Node::from_yaml_with_size(bytes)
}

impl Fleet {
    pub fn load(path: &Path) -> Result<Self, Error> {
        Document::read(path)?.resolve()
    }

    /// `size` is the memory that `root` takes. The paths of secrets and certificates start at `folder`.
    /// `agent` is the one that will run it, and None at a desk.
    fn resolve(root: Node, size: usize, folder: &Path, files: &Files, agent: Option<&Name>) -> Result<Self, Invalid> {
        let secrets = SecretReader { access: SecretAccess::All, folder, agent };
        Self::resolve_expanded(Expanded::new(root, size, files, agent)?, files, secrets, Profiles::default())
    }

    /// Its signs can use `profiles`, as well as those that the inventory names.
    fn resolve_expanded(
        expanded: Expanded,
        files: &Files,
        secrets: SecretReader,
        mut profiles: Profiles,
    ) -> Result<Self, Invalid> {
        let SecretReader { folder, agent, .. } = secrets;
        let Expanded { root, mut budget, origins, mut sheet_vars, mut warnings, default_agent } = expanded;
        // The keys of a sign depend on its protocol, and playlists are shared, so serde reads neither.
        let mut settings = root.clone();
        settings.split_off(|key| ["signs", "defaults", "playlists", "calendars"].contains(&key));
        // Twice, since the variables' fallbacks are copied once more.
        budget.spend(settings.cost_of_copy().saturating_mul(2))?;
        feeds::check_shapes(&root)?;
        let spec: FleetSpec = settings.read()?;
        if !root.entries().iter().any(|(key, _)| key == "signs") {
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
            variable.check().map_err(|error| error.within(name).at(line))?;
        }
        let fallbacks = variables.iter().map(|(name, variable)| (name.clone(), variable.fallback().to_owned()));
        let mut values = Values::with_fallbacks(fallbacks);
        sheet_vars.append(&mut vars::declared_names(&root)?);
        values.declare_vars(sheet_vars);
        let per_sign_variables =
            PerSignVariables::new(&variables, root.get("variables"), &values, &mut budget, &mut warnings)?;
        let abbreviations = Abbreviations::new(spec.abbreviations.unwrap_or_default());
        values.set_abbreviations(
            abbreviations.map_err(|error| error.within("abbreviations").at(root.line_of("abbreviations")))?,
        );
        let absent = Node::default();
        let followed_calendars = calendars::resolve(
            root.get("calendars").unwrap_or(&absent),
            files,
            &mut budget,
            &mut values,
            &mut warnings,
        )?;
        let context = Context { vocabulary: &VOCABULARY, variables: &values, inventory: true, lenient: true };
        let mut content = ContentResolver::new(context, files, budget);
        if let Some(section) = root.get("playlists") {
            content.define_playlists(section)?;
        }
        profiles.add(&spec.profiles.unwrap_or_default(), root.get("profiles"), files)?;
        let mut resolve_context = sign::ResolveContext {
            content,
            checker: Default::default(),
            playlist_nodes: root.get("playlists"),
            defaults: root.get("defaults").unwrap_or(&absent),
            profiles: &profiles,
            per_sign_variables: &per_sign_variables,
            default_agent: &default_agent,
            secrets,
            zone: spec.timezone.unwrap_or_else(host_zone),
            location: spec.location,
            locale: spec.locale.unwrap_or_default(),
            clock_sync: spec.clock_sync.map_or(Some(DEFAULT_CLOCK_SYNC), |Interval(interval)| interval),
        };
        let signs = resolve_context.signs(root.get("signs").unwrap_or(&absent), &origins)?;
        conflicts::check(&signs, &origins)?;
        warnings.append(&mut resolve_context.content.warnings);
        let own_signs =
            signs.iter().filter(|sign| agent.zip(sign.agent.as_ref()).is_none_or(|(one, other)| one == other));
        let copies = own_signs.flat_map(|sign| sign.variable_copies()).map(|(_, copy, variable)| (copy, variable));
        let shared = variables.iter().filter(|(name, _)| !per_sign_variables.contains(name));
        let followed: BTreeMap<_, _> =
            shared.chain(copies).map(|(name, variable)| (name.clone(), variable.clone())).collect();
        let mut all_values = values.clone();
        all_values.add_copies(followed.keys().cloned());
        let mqtt = Mqtt::resolve(spec.mqtt.unwrap_or_default(), root.get("mqtt"), folder)?;
        Ok(Self {
            notify: NotifySettings::resolve(&root, &mqtt, folder)?.into(),
            mqtt,
            http: Http::resolve(spec.http.unwrap_or_default(), root.get("http"), folder)?,
            remote_inventory: spec.remote_inventory,
            allowed_urls: None,
            zone: resolve_context.zone,
            home_assistant: spec.home_assistant.unwrap_or(false),
            hub: HubSettings::resolve(spec.hub, root.line_of("hub"))?,
            history: spec.history.unwrap_or(DEFAULT_HISTORY),
            variables: followed,
            declared_variables: variables,
            calendar_topics: followed_calendars.topics,
            calendar_feeds: followed_calendars.feeds,
            values: all_values,
            warnings,
            playlists: resolve_context.content.named_playlists,
            signs,
            hash: profiles.extend_hash(hash::inventory_hash(&root)),
            hash_of_0_1: profiles.extend_hash(hash::hash_of_0_1(&root)),
            profiles,
        })
    }

    /// Whether this is its hash, as this release or 0.1.0 works it out.
    pub fn has_hash(&self, hash: &str) -> bool {
        hash == self.hash || hash == self.hash_of_0_1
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

    pub fn calendars(&self) -> impl Iterator<Item = (&str, &Calendar)> {
        self.values.calendar_names().filter_map(|name| Some((name, &**self.values.calendar(name)?)))
    }

    /// The topics of the variables, and of the calendars that follow one. A topic may come more than once.
    pub fn followed_topics(&self) -> impl Iterator<Item = &str> {
        let variables = self.variables.values().filter_map(|variable| variable.topic.as_ref());
        variables.chain(self.calendar_topics.values()).map(String::as_str)
    }

    /// The variables and calendars as they are before any payload.
    pub fn fallback_values(&self) -> Values {
        self.values.clone()
    }
}

/// The name of an agent that is started on this host for the first time, without `--agent`.
pub fn default_agent_name() -> Name {
    let host = std::env::var_os("SIGNFLEET_AGENT").unwrap_or_else(gethostname::gethostname);
    let host = host.to_string_lossy().replace(|c| !Name::allows(c), "-");
    format!("{host:.64}").parse().unwrap_or_else(|_| Name::known("agent"))
}

fn host_zone() -> Zone {
    let from_environment = std::env::var("TZ").ok().and_then(|name| Zone::named(name.trim_start_matches(':')));
    from_environment.or_else(|| Zone::named(&iana_time_zone::get_timezone().ok()?)).unwrap_or(Zone::UTC)
}

#[cfg(test)]
impl Fleet {
    pub fn from_yaml(yaml: &str) -> Result<Self, Error> {
        Document { path: "fleet.yaml".into(), bytes: yaml.into() }.resolve()
    }
}
