//! Which line each sign and group is on. A new inventory brings new routes, which replace the old ones at once.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::line_input::LineSender;
use crate::content::Name;
use crate::contract::Target;
use crate::input::{Invalid, Reason, suggest};
use crate::inventory::{Fleet, InventorySign, Port};

/// An agent's signs, arranged by line and by group.
#[derive(Default)]
pub struct Layout {
    pub lines: BTreeMap<Port, Vec<Arc<InventorySign>>>,
    pub signs: HashMap<Name, Arc<InventorySign>>,
    groups: HashMap<Name, BTreeMap<Port, Vec<Name>>>,
}

#[derive(Default)]
pub struct Routes {
    pub layout: Arc<Layout>,
    /// One for each line of the layout.
    pub senders: BTreeMap<Port, LineSender>,
}

/// The signs that a request is for.
pub struct Recipients {
    pub group: Option<Name>,
    pub lines: Vec<(LineSender, Vec<Name>)>,
}

impl Layout {
    pub fn new(fleet: &Fleet, agent: &Name) -> Self {
        let all = Name::known("all");
        let mut layout = Self { groups: HashMap::from([(all.clone(), BTreeMap::new())]), ..Self::default() };
        for sign in fleet.signs_of(agent) {
            let (id, port) = (&sign.config.id, &sign.wiring.port);
            layout.lines.entry(port.clone()).or_default().push(sign.clone());
            layout.signs.insert(id.clone(), sign.clone());
            for group in sign.groups.iter().chain([&all]) {
                layout.groups.entry(group.clone()).or_default().entry(port.clone()).or_default().push(id.clone());
            }
        }
        layout
    }
}

impl Routes {
    pub fn sender_for(&self, sign: &str) -> Option<&LineSender> {
        self.senders.get(&self.layout.signs.get(sign)?.wiring.port)
    }

    /// Signs that this agent does not have are left out.
    pub fn recipients_among(&self, ids: Vec<Name>) -> Recipients {
        let mut by_port: BTreeMap<&Port, Vec<Name>> = BTreeMap::new();
        for id in ids {
            if let Some(sign) = self.layout.signs.get(&id) {
                by_port.entry(&sign.wiring.port).or_default().push(id);
            }
        }
        Recipients {
            group: None,
            lines: by_port.into_iter().map(|(port, ids)| (self.senders[port].clone(), ids)).collect(),
        }
    }

    pub fn recipients(&self, target: &Target) -> Result<Recipients, Invalid> {
        let Layout { signs, groups, .. } = &*self.layout;
        let unknown = |what: &str, hint| Reason::UnknownName.because(format!("this agent has no {what} {hint}"));
        match target {
            Target::Sign(id) => {
                let sign =
                    signs.get(id.as_str()).ok_or_else(|| unknown("sign", suggest(id, signs.keys().map(|id| &**id))))?;
                let line = (self.senders[&sign.wiring.port].clone(), vec![sign.config.id.clone()]);
                Ok(Recipients { group: None, lines: vec![line] })
            }
            Target::Group(name) => {
                let (name, members) = groups
                    .get_key_value(name.as_str())
                    .ok_or_else(|| unknown("group", suggest(name, groups.keys().map(|name| &**name))))?;
                let lines = members.iter().map(|(port, ids)| (self.senders[port].clone(), ids.clone())).collect();
                Ok(Recipients { group: Some(name.clone()), lines })
            }
        }
    }
}
