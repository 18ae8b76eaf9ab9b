//! Resolves one sign of the inventory: lays its keys over the defaults, and checks them against its protocol.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::content::ContentResolver;
use super::content_checks::{ContentChecker, ContentFindings};
use super::profiles::Profiles;
use super::references::CONTENT_KEYS;
use super::sign_secrets::{SecretReader, alternative_key};
use super::signs_from::Origins;
use super::spec::{COMMON_KEYS, SignSpec, is_common_key};
use super::vars::{self, OwnVariable, PerSignVariables};
use super::{MAX_SIGNS, Port, Wiring};
use crate::content::{Brightness, Locale, Location, Name, SignVars, Variable};
use crate::contract::Source;
use crate::input::{Fields, Interval, Invalid, Node, OneOrMany, Reason, Span, Value, choose};
use crate::line::{COMMON_COMMANDS, LineConfig, SignConfig};
use crate::protocol::{Address, Protocol, Replies, SerialSettings, Setup};
use crate::registry::{FAMILIES, Family, VOCABULARY};
use crate::schedule::{Entry, InventoryContent};
use crate::zone::Zone;

const DEFAULT_WRITES_PER_DAY: u32 = 100;

#[derive(Debug)]
pub struct InventorySign {
    pub config: Arc<SignConfig>,
    pub family: Family,
    pub wiring: Wiring,
    pub agent: Option<Name>,
    /// Does not list `all`, which every sign is in.
    pub groups: Vec<Name>,
    pub content_check: ContentFindings,
    /// The variables whose topic uses vars.
    own_variables: BTreeMap<Name, OwnVariable>,
    pub(super) line: Option<u32>,
}

impl InventorySign {
    /// For each variable whose topic uses vars: its name, and the name and the definition of this sign's copy.
    pub fn variable_copies(&self) -> impl Iterator<Item = (&Name, &Name, &Variable)> {
        self.own_variables.iter().filter_map(|(name, own)| match own {
            OwnVariable::Followed { copy, variable } => Some((name, copy, &**variable)),
            OwnVariable::Empty { .. } | OwnVariable::Lacking(_) => None,
        })
    }

    pub fn line_config(&self) -> LineConfig {
        LineConfig {
            protocol: self.family.protocol.clone(),
            vocabulary: &VOCABULARY,
            byte_time: self.wiring.byte_time(),
            networked: matches!(self.wiring.port, Port::Tcp(_) | Port::Udp(_) | Port::Rfc2217(_)),
            carries_datagrams: matches!(self.wiring.port, Port::Udp(_)),
        }
    }
}

/// The parts of the inventory that every sign is resolved against.
pub(super) struct ResolveContext<'a> {
    pub content: ContentResolver<'a>,
    pub checker: ContentChecker,
    pub playlist_nodes: Option<&'a Node>,
    pub defaults: &'a Node,
    pub profiles: &'a Profiles,
    pub per_sign_variables: &'a PerSignVariables,
    /// The `sign.agent` of a sign that names none.
    pub default_agent: &'a Name,
    pub secrets: SecretReader<'a>,
    pub zone: Zone,
    pub location: Option<Location>,
    pub locale: Locale,
    pub clock_sync: Option<Duration>,
}

fn invalid(cause: impl Into<String>) -> Invalid {
    Reason::InvalidValue.because(cause)
}

fn check_keys<'a>(node: &Node, protocols: impl Iterator<Item = &'a Protocol> + Clone) -> Result<(), Invalid> {
    if !matches!(node.value, Value::Map(_) | Value::Null) {
        return Err(invalid("expected keys such as `protocol` and `port`, indented under it").at(node.line));
    }
    let settings = protocols.flat_map(|protocol| &protocol.settings).map(|field| &*field.name);
    let known = COMMON_KEYS.iter().map(String::as_str).chain(settings);
    let unknown = node.entries().iter().find(|(key, _)| known.clone().all(|name| name != key));
    unknown.map_or(Ok(()), |(key, value)| Err(Invalid::unknown_key(key, known).at(value.line)))
}

/// Whether a key of `defaults` means anything to this protocol.
fn default_applies(key: &str, value: &Node, protocol: &Protocol, is_default_protocol: bool) -> bool {
    match key {
        "address" => protocol.addressed,
        "baud" | "framing" | "rs485_rts" => protocol.serial.is_some(),
        "replies" => !matches!(protocol.replies, Replies::Never | Replies::Always),
        "rotation" => value.read().ok().is_none_or(|rotation| protocol.rotations.contains(&rotation)),
        _ => {
            is_common_key(key)
                || protocol
                    .settings
                    .iter()
                    .any(|field| field.name == key && (is_default_protocol || !field.needs_protocol_in_defaults))
        }
    }
}

impl<'a> ResolveContext<'a> {
    pub fn signs(&mut self, all: &'a Node, origins: &Origins) -> Result<Vec<Arc<InventorySign>>, Invalid> {
        check_keys(self.defaults, self.profiles.protocols()).map_err(|error| error.within("defaults"))?;
        if !matches!(all.value, Value::Map(_) | Value::Null) {
            return Err(
                invalid("`signs` maps each id to its sign, as in `lobby: {protocol: ..., port: ...}`").at(all.line)
            );
        }
        if all.entries().len() > MAX_SIGNS {
            return Err(Reason::TooMany
                .because(format!("there are over {MAX_SIGNS} signs; split the file"))
                .at(all.line));
        }
        let sign = |(id, node): &'a (String, Node)| {
            let sign = id.parse().and_then(|id| self.sign(id, node));
            sign.map(Arc::new).map_err(|error| origins.explain(id, error).at(node.line))
        };
        all.entries().iter().map(sign).collect()
    }

    fn sign(&mut self, id: Name, own: &'a Node) -> Result<InventorySign, Invalid> {
        let Some(named) = own.get("protocol").or(self.defaults.get("protocol")) else {
            check_keys(own, self.profiles.protocols())?;
            let names: Vec<_> = self.profiles.names().collect();
            return Err(Reason::MissingField.because(format!("`protocol` is missing; add one of {}", names.join(", "))));
        };
        let family = self.profiles.find(&named.read::<String>()?).map_err(|error| error.at(named.line))?;
        let protocol = &*family.protocol;
        check_keys(own, std::iter::once(protocol))?;
        let has_key = |key: &str| own.entries().iter().any(|(name, _)| name == key);
        let is_set =
            |key: &str| has_key(key) || alternative_key(key, &protocol.settings).is_some_and(|other| has_key(&other));
        let default_protocol = self.defaults.get("protocol");
        let is_default_protocol =
            default_protocol.is_some() && own.get("protocol").is_none_or(|own| Some(own) == default_protocol);
        let inherited = self
            .defaults
            .entries()
            .iter()
            .filter(|(key, value)| !is_set(key) && default_applies(key, value, protocol, is_default_protocol));
        let mut node =
            Node { value: Value::Map(own.entries().iter().chain(inherited).cloned().collect()), line: own.line };
        let mut settings = node.split_off(|key| protocol.settings.iter().any(|field| field.name == key));
        // The content resolver shares these between signs.
        node.split_off(|key| CONTENT_KEYS.contains(&key) || key == "vars");
        self.content.budget.spend(node.cost_of_copy() + settings.cost_of_copy())?;
        let spec: SignSpec = node.read()?;
        let wiring = wiring(&spec, protocol, &node)?;
        self.secrets.fill_in(&mut settings, &protocol.settings, spec.agent.as_ref())?;
        let setup = setup(&spec, family, &node, Fields::read(&settings, &protocol.settings)?)?;
        let groups = spec.groups.clone().map(|OneOrMany(groups)| groups).unwrap_or_default();
        let mut groups: Vec<Name> = groups.into_iter().filter(|group| &**group != "all").collect();
        groups.sort();
        groups.dedup();
        let given = vars::merged(own, self.defaults).map(|(name, text)| Ok((name.parse()?, text)));
        let agent = spec.agent.as_ref().unwrap_or(self.default_agent);
        let mut vars = Arc::new(SignVars::new(&id, agent, given.collect::<Result<Vec<_>, Invalid>>()?));
        let own_variables =
            self.per_sign_variables.for_sign(&mut vars, self.content.context.variables, &mut self.content.budget)?;
        let config = SignConfig {
            hardware: format!("{} {} {}", protocol.name, wiring.port, setup.address.0),
            write_limit: setup.max_writes_per_day,
            id,
            protocol: family.protocol.clone(),
            setup,
            inventory_content: self.inventory_content(&spec, vars, own)?,
            clock_sync: self.clock_sync,
            reply_timeout: spec.reply_timeout.map_or(protocol.reply_timeout, |Span(timeout)| timeout),
            retries: spec.retries.unwrap_or(2),
            refresh_interval: interval(spec.refresh_interval, protocol.refresh_interval, "refresh_interval", &node)?,
            probe_interval: interval(spec.probe_interval, Some(protocol.probe_interval), "probe_interval", &node)?,
            allow: allowed_commands(&spec).map_err(|error| error.within("allow").at(node.line_of("allow")))?,
        };
        let mut content_check = self
            .checker
            .check(&config, self.content.context.variables, &mut self.content.budget)
            .map_err(|(entry, error)| error.at(self.line_of(entry.as_deref(), own)))?;
        content_check.warning_lists.extend(seven_bit_warning(&config, &wiring).map(|warning| [warning].into()));
        if !own_variables.is_empty() {
            let used = self.checker.names_used(&config.inventory_content);
            content_check.warning_lists.push(vars::check_use(&own_variables, &used)?.into());
        }
        Ok(InventorySign {
            config: Arc::new(config),
            family: family.clone(),
            wiring,
            agent: spec.agent,
            groups,
            content_check,
            own_variables,
            line: own.line,
        })
    }

    /// A sign's own value, or else the default. A key that the sign sets to null switches the default off.
    fn value_of(&self, key: &str, own: &'a Node) -> Option<&'a Node> {
        let is_set = own.entries().iter().any(|(name, _)| name == key);
        if is_set { own.get(key) } else { self.defaults.get(key) }
    }

    /// The line of an entry that the sign cannot hold. Without an entry, the fault is with `rotation`.
    fn line_of(&self, entry: Option<&Entry>, own: &'a Node) -> Option<u32> {
        let Some(entry) = entry else { return self.value_of("rotation", own)?.line };
        let node = self.value_of(if entry.source == Source::Alert { "alerts" } else { entry.source.label() }, own)?;
        if !matches!(entry.source, Source::Playlist | Source::Alert) {
            return node.line;
        }
        let list = match node.text() {
            Some(name) => self.playlist_nodes?.get(name)?,
            None => node,
        };
        let Value::List(items) = &list.value else { return None };
        items.get(entry.place as usize - 1)?.line
    }

    fn inventory_content(
        &mut self,
        spec: &SignSpec,
        vars: Arc<SignVars>,
        own: &'a Node,
    ) -> Result<InventoryContent, Invalid> {
        let [alerts, playlist, fallback, broker_lost] = CONTENT_KEYS.map(|key| self.value_of(key, own));
        let location = spec.location.or(self.location);
        let levels = spec.brightness.as_ref().map_or(&[][..], |OneOrMany(levels)| levels);
        let values = self.content.context.variables.for_sign(&vars);
        let brightness = Brightness::new(levels, &values, location).map_err(|error| {
            error.within("brightness").at(self.value_of("brightness", own).and_then(|node| node.line))
        })?;
        Ok(InventoryContent {
            location,
            locale: spec.locale.unwrap_or(self.locale),
            vars,
            brightness,
            zone: spec.timezone.as_ref().unwrap_or(&self.zone).clone(),
            alerts: alerts.map(|node| self.content.alerts(node)).transpose()?.unwrap_or_default(),
            playlist: playlist.map(|node| self.content.playlist(node)).transpose()?.unwrap_or_default(),
            fallback: fallback.map(|node| self.content.fallback(node)).transpose()?,
            broker_lost: broker_lost.map(|node| self.content.broker_lost(node)).transpose()?,
        })
    }
}

fn wiring(spec: &SignSpec, protocol: &Protocol, node: &Node) -> Result<Wiring, Invalid> {
    let port = spec
        .port
        .clone()
        .ok_or_else(|| Reason::MissingField.because("`port` is missing; add a device such as /dev/ttyUSB0"))?;
    let fail = |key: &str, cause: String| Err(invalid(cause).at(node.line_of(key)));
    let Some(usual) = protocol.serial else {
        if let Some(key) = ["baud", "framing", "rs485_rts"].into_iter().find(|key| node.get(key).is_some()) {
            return fail(key, format!("{} is not a serial protocol; remove `{key}`", protocol.name));
        }
        return match (&port, protocol.packets) {
            (Port::Tcp(_) | Port::Virtual(_), _) | (Port::Udp(_), Some(_)) => {
                Ok(Wiring { port, serial: None, rs485_rts: None })
            }
            (_, Some(_)) => fail("port", format!("{} is reached over the network; use udp://host:161", protocol.name)),
            (_, None) => fail("port", format!("{} is reached over plain TCP; use tcp://host:port", protocol.name)),
        };
    };
    if matches!(port, Port::Udp(_)) {
        return fail("port", format!("{} cannot go in datagrams; use a device, tcp:// or rfc2217://", protocol.name));
    }
    let serial = SerialSettings {
        baud: spec.baud.map_or(usual.baud, u32::from),
        framing: spec.framing.unwrap_or(usual.framing),
    };
    if !(50..=4_000_000).contains(&serial.baud) {
        return fail("baud", format!("baud {} is out of range; use 50 to 4000000", serial.baud));
    }
    // Only a local driver has an RTS line to switch, so a fleet-wide default leaves the other ports alone.
    let rs485_rts = spec.rs485_rts.filter(|_| matches!(port, Port::Serial(_)));
    Ok(Wiring { port, serial: Some(serial), rs485_rts })
}

fn setup(spec: &SignSpec, family: &Family, node: &Node, settings: Fields) -> Result<Setup, Invalid> {
    let protocol = &*family.protocol;
    let fail =
        |key: &str, cause: String| Err(invalid(format!("a {} sign {cause}", protocol.name)).at(node.line_of(key)));
    let addresses = family.addresses();
    let address = match (spec.address.or(addresses.and_then(|addresses| addresses.default)), addresses) {
        (Some(address), Some(addresses)) if addresses.contains(address) => Address(address),
        (Some(address), Some(addresses)) => {
            let cause = format!("address: {address} is out of range; use {addresses}");
            return Err(Reason::OutOfRange.because(cause).at(node.line_of("address")));
        }
        (None, None) => Address::BROADCAST,
        (None, Some(addresses)) => return fail("address", format!("needs an `address`; add {addresses}")),
        (Some(_), None) => return fail("address", "has no address; remove `address`".into()),
    };
    if spec.replies == Some(true) && protocol.replies == Replies::Never {
        return fail("replies", "never replies; remove `replies`".into());
    }
    if spec.replies == Some(false) && protocol.replies == Replies::Always {
        return fail("replies", "cannot be driven without its replies; remove `replies`".into());
    }
    let rotation = spec.rotation.unwrap_or(protocol.rotations[0]);
    if !protocol.rotations.contains(&rotation) {
        let offered: Vec<_> = protocol.rotations.iter().map(|rotation| rotation.label()).collect();
        return fail("rotation", format!("cannot do `rotation: {}`; use {}", rotation.label(), offered.join(" or ")));
    }
    Ok(Setup {
        address,
        replies: spec.replies.unwrap_or(protocol.replies.by_default())
            && addresses.is_none_or(|addresses| addresses.broadcast != Some(address.0)),
        rotation,
        max_writes_per_day: spec.max_writes_per_day.map_or(Some(DEFAULT_WRITES_PER_DAY), |limit| limit.0),
        settings,
        profile: family.profile.clone(),
    })
}

/// A line with 7 data bits drops the top bit of each byte.
fn seven_bit_warning(config: &SignConfig, wiring: &Wiring) -> Option<String> {
    let framing = wiring.serial?.framing;
    if framing.data_bits == 8 {
        return None;
    }
    let affected = (config.protocol.build)(&config.setup).ok()?.needs_eight_bits()?;
    Some(format!(
        "`framing: {framing}` has 7 data bits, but on this sign {affected} need 8 and would be garbled; use 8N1"
    ))
}

fn interval(
    given: Option<Interval>,
    default: Option<Duration>,
    key: &str,
    node: &Node,
) -> Result<Option<Duration>, Invalid> {
    let interval = given.map_or(default, |Interval(interval)| interval);
    if interval.is_some_and(|interval| interval < Duration::from_millis(500)) {
        return Err(Reason::OutOfRange
            .because(format!("`{key}` is out of range; use 500ms or more"))
            .at(node.line_of(key)));
    }
    Ok(interval)
}

/// Any protocol's guarded command may be listed, so that one `allow` can serve a mixed fleet.
fn allowed_commands(spec: &SignSpec) -> Result<Vec<&'static str>, Invalid> {
    let Some(OneOrMany(names)) = &spec.allow else { return Ok(Vec::new()) };
    let commands = COMMON_COMMANDS.iter().chain(FAMILIES.iter().flat_map(|family| family.protocol.commands));
    let mut guarded: Vec<_> =
        commands.filter(|command| command.guarded).map(|command| (command.name, command.name)).collect();
    guarded.sort();
    guarded.dedup();
    names.iter().map(|name| choose(name, &guarded)).collect()
}
