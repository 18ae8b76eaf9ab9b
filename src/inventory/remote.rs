//! An inventory that came over MQTT, laid over the local file. Whoever can publish it is trusted
//! with what signs show, and with nothing else on the box.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::expanded::Expanded;
use super::hash::{hash_of_0_1, inventory_hash};
use super::profiles::Profiles;
use super::sections::{INHERITED, REMOTE_ONLY, REPLACEABLE};
use super::sign_secrets::{SecretAccess, SecretReader, matches_name};
use super::{AllowedUrls, Document, Error, Files, Fleet, InventorySign, Port, feeds, parse};
use crate::content::Name;
use crate::input::{Invalid, Node, OneOrMany, Reason, Value};
use crate::line::SignConfig;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RemoteInventory {
    /// The ports that it may name, with `*` for any characters but `/`.
    allowed_ports: OneOrMany<String>,
    /// The URLs that its variables and calendars may fetch, also through a redirect. By default none.
    #[serde(default)]
    allowed_urls: AllowedUrls,
    /// The files and the `${NAME}`s from which its signs may take a `community`, with `*` as above. By default none.
    allowed_secrets: Option<OneOrMany<String>>,
    /// Lets it bring profiles, which can put any bytes on those ports.
    #[serde(default)]
    allow_profiles: bool,
}

impl RemoteInventory {
    fn allows(&self, port: &Port) -> bool {
        let port = port.to_string();
        self.allowed_ports.0.iter().any(|pattern| matches_name(pattern, &port))
    }
}

fn forbidden(cause: String, line: Option<u32>) -> Invalid {
    Reason::NotAllowed.because(cause).at(line)
}

impl Document {
    /// Lays `payload` over this document. `local` is this document, resolved by itself.
    pub fn resolve_with_remote(&self, local: &Fleet, payload: &[u8], agent: &Name) -> Result<Fleet, Invalid> {
        let Some(rules) = &local.remote_inventory else {
            return Err(forbidden("`remote_inventory` is off in this agent's fleet.yaml".to_owned(), None));
        };
        let (remote, remote_size) = parse(payload)?;
        if let Some(profiles) = remote.get("profiles").filter(|it| !rules.allow_profiles && !it.entries().is_empty()) {
            let cause = "a remote inventory can bring `profiles` only where this agent's fleet.yaml has \
                         `allow_profiles: true` under `remote_inventory`";
            return Err(forbidden(cause.to_owned(), profiles.line));
        }
        let mut root = self.tree()?;
        root.split_off(|key| {
            let replaced = remote.get(key).is_some() || !INHERITED.contains(&key);
            key == "version" || (REPLACEABLE.contains(&key) && replaced)
        });
        let access = SecretAccess::Only(rules.allowed_secrets.as_ref().map_or(&[], |OneOrMany(names)| names));
        let secrets = SecretReader { access, folder: self.folder(), agent: Some(agent) };
        let mut fleet = resolve_remote(remote.clone(), remote_size, &root, secrets, local.profiles.clone())?;
        if let Some(sign) = fleet.signs_of(agent).find(|sign| !rules.allows(&sign.wiring.port)) {
            let cause = format!("sign {}: {} is not in this agent's `allowed_ports`", sign.config.id, sign.wiring.port);
            return Err(forbidden(cause, sign.line));
        }
        feeds::check_allowed(&fleet, &remote, &rules.allowed_urls)?;
        fleet.allowed_urls = Some(rules.allowed_urls.clone());
        let granting: Vec<_> = local.signs.iter().filter(|sign| !sign.config.allow.is_empty()).collect();
        for sign in &mut fleet.signs {
            keep_local_allow(sign, &granting);
        }
        Ok(fleet)
    }

    /// Resolves a local file, or a document as it is sent on `fleet/set`, which is known by its keys.
    pub fn resolve_local_or_remote(&self) -> Result<Fleet, Error> {
        let fleet = self.tree_with_size().and_then(|(root, size)| {
            if root.entries().iter().any(|(key, _)| REMOTE_ONLY.contains(&key.as_str())) {
                let secrets = SecretReader { access: SecretAccess::Nothing, folder: self.folder(), agent: None };
                resolve_remote(root, size, &Node::default(), secrets, Profiles::default())
            } else {
                Fleet::resolve(root, size, self.folder(), &Files::in_folder(self.folder()), None)
            }
        });
        fleet.map_err(|cause| Error { path: self.path.clone(), cause })
    }
}

/// `local` holds the sections of the local file that stay in force, and `profiles` that file's profiles.
pub(super) fn resolve_remote(
    mut remote: Node,
    size: usize,
    local: &Node,
    secrets: SecretReader,
    profiles: Profiles,
) -> Result<Fleet, Invalid> {
    let as_sent = remote.clone();
    super::Envelope::read(&as_sent)?;
    remote.split_off(|key| REMOTE_ONLY.contains(&key));
    check_sections(&remote)?;
    feeds::refuse_environment(&remote)?;
    // A section that is null counts as absent, and must not stand beside the local one.
    remote.split_off(|key| local.get(key).is_some());
    let root = Node::from(Value::Map(local.entries().iter().chain(remote.entries()).cloned().collect()));
    let files = Files::attached(as_sent.get("files"))?;
    let fleet = Fleet::resolve_expanded(Expanded::new(root, size, &files, secrets.agent)?, &files, secrets, profiles)?;
    // The hash is of the document alone, so that its sender can compute it without the box's file.
    Ok(Fleet { hash: inventory_hash(&as_sent), hash_of_0_1: hash_of_0_1(&as_sent), ..fleet })
}

fn check_sections(remote: &Node) -> Result<(), Invalid> {
    if let Some((key, value)) =
        remote.entries().iter().find(|(key, _)| key != "version" && !REPLACEABLE.contains(&key.as_str()))
    {
        return Err(forbidden(
            format!("a remote inventory cannot set `{key:.64}`; it may hold {}", REPLACEABLE.join(", ")),
            value.line,
        ));
    }
    let signs = remote.get("signs").map(Node::entries).unwrap_or_default().iter().map(|(_, sign)| sign);
    let sheets = match remote.get("signs_from") {
        Some(Node { value: Value::List(entries), .. }) => entries.iter().collect(),
        other => Vec::from_iter(other),
    };
    match signs.chain(sheets).chain(remote.get("defaults")).find_map(|sign| sign.get("allow")) {
        Some(allow) => {
            Err(forbidden("a remote inventory cannot grant `allow`; set it in the local file".to_owned(), allow.line))
        }
        None => Ok(()),
    }
}

/// A sign keeps the local file's `allow` while its id and its hardware stay the same.
fn keep_local_allow(sign: &mut Arc<InventorySign>, granting: &[&Arc<InventorySign>]) {
    let same = granting
        .iter()
        .find(|local| local.config.id == sign.config.id && local.config.hardware == sign.config.hardware);
    if let Some((local, sign)) = same.zip(Arc::get_mut(sign)) {
        sign.config = Arc::new(SignConfig { allow: local.config.allow.clone(), ..(*sign.config).clone() });
    }
}
