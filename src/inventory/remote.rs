//! An inventory that came over MQTT, laid over the local file. Whoever can publish it is trusted
//! with what signs show, and with nothing else on the box.

use std::sync::Arc;

use glob::{MatchOptions, Pattern};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Document, Fleet, InventorySign, Port, parse};
use crate::input::{Invalid, Node, OneOrMany, Reason, Value};
use crate::line::SignConfig;

/// The sections that a remote inventory may hold.
pub const REPLACEABLE: [&str; 6] = ["signs", "defaults", "playlists", "variables", "timezone", "clock_sync"];
/// Of those, the ones whose local value stands if it leaves them out.
const INHERITED: [&str; 2] = ["timezone", "clock_sync"];

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RemoteInventory {
    /// The ports that it may name, with `*` for any characters but `/`.
    allowed_ports: OneOrMany<String>,
}

impl RemoteInventory {
    fn allows(&self, port: &Port) -> bool {
        let port = port.to_string();
        let options =
            MatchOptions { require_literal_separator: true, require_literal_leading_dot: true, case_sensitive: true };
        let matches = |allowed: &String| {
            *allowed == port || Pattern::new(allowed).is_ok_and(|glob| glob.matches_with(&port, options))
        };
        port.split('/').all(|part| part != "..") && self.allowed_ports.0.iter().any(matches)
    }
}

fn forbidden(cause: String, line: Option<u32>) -> Invalid {
    Reason::NotAllowed.because(cause).at(line)
}

impl Document {
    /// `local` is this document, resolved.
    pub fn resolve_with_remote(
        &self,
        local: &Fleet,
        payload: &[u8],
        agent: &crate::content::Name,
    ) -> Result<Fleet, Invalid> {
        let Some(rules) = &local.remote_inventory else {
            return Err(forbidden("`remote_inventory` is off in this agent's fleet.yaml".to_owned(), None));
        };
        let mut remote = parse(payload)?;
        remote.take("id");
        check_sections(&remote)?;
        let mut root = self.tree()?;
        root.split_off(|key| {
            let replaced = remote.get(key).is_some() || !INHERITED.contains(&key);
            key == "version" || (REPLACEABLE.contains(&key) && replaced)
        });
        let root = Node::from(Value::Map(root.entries().iter().chain(remote.entries()).cloned().collect()));
        let mut fleet = Fleet::resolve(root, self.folder(), None)?;
        if let Some(sign) = fleet.signs_of(agent).find(|sign| !rules.allows(&sign.wiring.port)) {
            let cause = format!("sign {}: {} is not in this agent's `allowed_ports`", sign.config.id, sign.wiring.port);
            return Err(forbidden(cause, sign.line));
        }
        let granting: Vec<_> = local.signs.iter().filter(|sign| !sign.config.allow.is_empty()).collect();
        fleet.signs.iter_mut().for_each(|sign| keep_local_allow(sign, &granting));
        Ok(fleet)
    }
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
    match signs.chain(remote.get("defaults")).find_map(|sign| sign.get("allow")) {
        Some(allow) => {
            Err(forbidden("a remote inventory cannot grant `allow`; set it in the local file".to_owned(), allow.line))
        }
        None => Ok(()),
    }
}

/// What the local file allows a sign stays allowed while it is the same sign.
fn keep_local_allow(sign: &mut Arc<InventorySign>, granting: &[&Arc<InventorySign>]) {
    let same = granting
        .iter()
        .find(|local| local.config.id == sign.config.id && local.config.hardware == sign.config.hardware);
    if let Some((local, sign)) = same.zip(Arc::get_mut(sign)) {
        sign.config = Arc::new(SignConfig { allow: local.config.allow.clone(), ..(*sign.config).clone() });
    }
}
