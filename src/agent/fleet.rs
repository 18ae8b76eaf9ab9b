//! Puts an inventory in force, touching only the lines and signs that it changes.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::line_task::{self, Input, LineHandle, sign_owner};
use super::{Agent, LineStatus, OWNER, Routes};
use crate::content::Name;
use crate::inventory::{Fleet, InventorySign, Port};
use crate::line::retire;
use crate::store::{Batch, lock};
use crate::time::Now;

/// The signs that have records in the store.
const SIGNS: &str = "signs";

type Lines<'a> = BTreeMap<&'a Port, Vec<&'a Arc<InventorySign>>>;

/// Otherwise its planner has to be built anew.
fn is_same_device(old: &InventorySign, new: &InventorySign) -> bool {
    old.config.hardware == new.config.hardware && old.config.setup == new.config.setup
}

impl Agent {
    pub(super) async fn apply(self: &Arc<Self>, fleet: Arc<Fleet>) {
        let mut routes = self.routes.lock().await;
        let mut lines = Lines::new();
        fleet.signs_of(&self.name).for_each(|sign| lines.entry(&sign.wiring.port).or_default().push(sign));
        self.withdraw(&mut routes, &lines).await;
        self.keep_mirror(&fleet, &routes);
        self.store.set_history_rows(fleet.history);
        {
            let mut variables = lock(&self.variables);
            variables.redefine(&fleet.variables, &self.store, Now::system());
            self.publish_values(&variables);
        }
        self.update_status(|status| {
            let old = std::mem::take(&mut status.lines);
            for (port, signs) in &lines {
                let name = port.to_string();
                let kept = old.get(&name).filter(|_| routes.lines.contains_key(port));
                let (open, error) = kept.map_or((false, None), |line| (line.open, line.error.clone()));
                let (protocol, signs) =
                    (signs[0].family.protocol.name, signs.iter().map(|sign| sign.config.id.clone()).collect());
                status.lines.insert(name.clone(), LineStatus { port: name, protocol, signs, open, error });
            }
        });
        for (port, signs) in &lines {
            let line = routes.lines.entry((*port).clone()).or_insert_with(|| LineHandle::spawn(self.clone(), signs[0]));
            line.signs = signs.iter().copied().cloned().collect();
            line.send(Input::Put(line.signs.clone()));
        }
        routes.signs =
            fleet.signs_of(&self.name).map(|sign| (sign.config.id.clone(), sign.wiring.port.clone())).collect();
        routes.groups = groups(&lines);
        self.fleet.send_replace(fleet.clone());
        self.retire_absent_signs();
        if lines.is_empty() && !fleet.signs.is_empty() {
            let agents: BTreeSet<&str> = fleet.signs.iter().filter_map(|sign| sign.agent.as_deref()).collect();
            let hint = crate::input::suggest(&self.name, agents);
            tracing::warn!("no sign is for this agent; --agent chooses its name, which is now {hint}");
        }
    }

    /// Stops the lines and signs that are gone or have changed, and waits until their state is stored.
    async fn withdraw(&self, routes: &mut Routes, lines: &Lines<'_>) {
        let stays = |port: &Port, line: &LineHandle| {
            let same = |new: &InventorySign| {
                line.signs.first().is_some_and(|old| old.wiring == new.wiring && old.family == new.family)
            };
            !line.is_dead() && lines.get(port).is_some_and(|signs| same(signs[0]))
        };
        let closing: Vec<LineHandle> =
            routes.lines.extract_if(.., |port, line| !stays(port, line)).map(|(_, line)| line).collect();
        let mut removed: Vec<Name> =
            closing.iter().flat_map(|line| &line.signs).map(|sign| sign.config.id.clone()).collect();
        line_task::stop_all(closing, Input::Retire).await;
        for (port, line) in &routes.lines {
            let is_kept = |old: &InventorySign| {
                lines[port].iter().any(|new| new.config.id == old.config.id && is_same_device(old, new))
            };
            let leaving: Vec<Name> =
                line.signs.iter().filter(|old| !is_kept(old)).map(|old| old.config.id.clone()).collect();
            if !leaving.is_empty() {
                removed.extend(leaving.iter().cloned());
                _ = line.ask(|done| Input::Remove(leaving, done)).await;
            }
        }
        if !removed.is_empty() {
            self.store.flushed().await;
            removed.iter().for_each(|id| self.observers().iter().for_each(|observer| observer.sign_removed(id)));
        }
    }

    /// Drops the records of signs that have left, while running or since the last run.
    fn retire_absent_signs(&self) {
        let fleet = self.fleet();
        let present: BTreeSet<Name> = fleet.signs_of(&self.name).map(|sign| sign.config.id.clone()).collect();
        let stored: BTreeSet<Name> = self.store.get(OWNER, SIGNS).unwrap_or_default();
        let mut batch = Batch::default();
        for id in stored.difference(&present) {
            let owner = sign_owner(id);
            batch.changes.extend(
                retire(id, &self.store.load(&owner)).into_iter().map(|(key, value)| (owner.clone(), key, value)),
            );
        }
        if stored != present {
            self.store.submit(batch, |_| {});
            self.store.put(OWNER, SIGNS, Some(&present));
        }
    }
}

fn groups(lines: &Lines) -> HashMap<Name, BTreeMap<Port, Arc<[Name]>>> {
    let all = Name::known("all");
    let mut groups: HashMap<Name, BTreeMap<Port, Arc<[Name]>>> = HashMap::from([(all.clone(), BTreeMap::new())]);
    for (port, signs) in lines {
        let mut members: HashMap<&Name, Vec<Name>> = HashMap::new();
        for sign in signs {
            sign.groups
                .iter()
                .chain([&all])
                .for_each(|group| members.entry(group).or_default().push(sign.config.id.clone()));
        }
        for (group, ids) in members {
            groups.entry(group.clone()).or_default().insert((*port).clone(), ids.into());
        }
    }
    groups
}
