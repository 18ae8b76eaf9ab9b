//! Puts an inventory in force, touching only the lines and signs that it changes.
//!
//! The routes are swapped at once, so no request waits for a reload. A sign that is new to its line starts a moment
//! later, once its records have been read; if it comes from a line that is closing, once that line has saved them.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use tokio::sync::{OwnedMutexGuard, oneshot};

use super::calendars::StoredCalendars;
use super::line_input::{Closing, Input, LineSender, StartingSign, wait_for_all};
use super::routes::{Layout, Routes};
use super::sign_records::{Absences, let_wear_follow_hardware, sign_owner};
use super::{Agent, in_background, line_task, stored_revision};
use crate::content::{Context, Name};
use crate::contract::LineStatus;
use crate::inventory::{Fleet, InventorySign, Port};
use crate::line::RecordReader;
use crate::lock::lock;
use crate::registry::VOCABULARY;
use crate::time::Now;

/// What is left to do once the routes have been swapped.
#[derive(Default)]
struct Handover {
    /// The signs that have left a line, whether or not they join another.
    removed: Vec<Name>,
    /// These resolve once the lines that stay have saved the signs that left them, which they do at once.
    removals: Vec<oneshot::Receiver<()>>,
    /// These resolve once the lines that close have finished their last exchange.
    closings: Vec<oneshot::Receiver<()>>,
    start_soon: Vec<Arc<InventorySign>>,
    /// The signs whose port or whose records a closing line still has.
    start_after_closings: Vec<Arc<InventorySign>>,
}

/// If not, the sign's planner has to be built anew.
fn is_same_device(old: &InventorySign, new: &InventorySign) -> bool {
    old.config.hardware == new.config.hardware && old.config.setup == new.config.setup
}

fn is_same_line(old: &InventorySign, new: &InventorySign) -> bool {
    old.wiring == new.wiring && old.family == new.family
}

fn ids<'a>(signs: impl IntoIterator<Item = &'a Arc<InventorySign>>) -> Vec<Name> {
    signs.into_iter().map(|sign| sign.config.id.clone()).collect()
}

impl Agent {
    /// Returns once requests follow the new inventory. `applied` waits for the rest.
    pub(super) async fn apply(self: &Arc<Self>, fleet: Arc<Fleet>) {
        let turn = self.reload_turn.clone().lock_owned().await;
        let (inventory, agent) = (fleet.clone(), self.clone());
        let (layout, stored_calendars) = in_background(move || {
            (Arc::new(Layout::new(&inventory, &agent.name)), StoredCalendars::read(&inventory, &agent.store))
        })
        .await;
        if layout.lines.is_empty() && !fleet.signs.is_empty() {
            let agents: BTreeSet<&str> = fleet.signs.iter().filter_map(|sign| sign.agent.as_deref()).collect();
            let hint = crate::input::suggest(&self.name, agents);
            tracing::warn!("no sign is for this agent; --agent chooses its name, which is now {hint}");
        }
        fleet.log_skipped_events();
        self.keep_mirror(&fleet, &self.routes.borrow());
        self.store.set_history_rows(fleet.history);
        self.change_variables(|variables| variables.redefine(&fleet, stored_calendars, &self.store, Now::system()));
        self.update_status(|status| status.sign_problems.retain(|id, _| layout.signs.contains_key(id)));
        let mut handover = Handover::default();
        self.routes.send_modify(|routes| *routes = self.change_lines(routes, layout, &mut handover));
        self.fleet.send_replace(fleet);
        tokio::spawn(self.clone().hand_over(handover, turn));
    }

    /// Waits until every sign of the inventory in force has been given to its line.
    pub(super) async fn applied(&self) {
        drop(self.reload_turn.lock().await);
    }

    /// Tells each line what has changed for it, starts the new lines, and returns the new routes.
    fn change_lines(self: &Arc<Self>, old: &Routes, layout: Arc<Layout>, handover: &mut Handover) -> Routes {
        let mut senders: BTreeMap<Port, LineSender> = BTreeMap::new();
        let (mut staying, mut on_closing_lines) = (HashSet::new(), HashSet::new());
        for (port, old_signs) in &old.layout.lines {
            let sender = &old.senders[port];
            if sender.is_dead() || layout.lines.get(port).is_none_or(|new| !is_same_line(&old_signs[0], &new[0])) {
                handover.closings.push(sender.ask(|done| Input::Close(Closing::LeftInventory, done)));
                handover.removed.extend(ids(old_signs));
                on_closing_lines.extend(ids(old_signs));
                continue;
            }
            let (kept, leaving): (Vec<_>, Vec<_>) = old_signs
                .iter()
                .partition(|old| layout.signs.get(&old.config.id).is_some_and(|new| is_same_device(old, new)));
            staying.extend(ids(kept));
            handover.removed.extend(ids(leaving.iter().copied()));
            handover.removals.push(sender.ask(|done| Input::Remove(ids(leaving), done)));
            senders.insert(port.clone(), sender.clone());
        }
        self.list_lines_in_status(&layout, |port| senders.contains_key(port));
        for (port, signs) in &layout.lines {
            let port_is_closing = old.senders.contains_key(port) && !senders.contains_key(port);
            let sender = senders.entry(port.clone()).or_insert_with(|| line_task::spawn(self.clone(), &signs[0]));
            let (kept, joining): (Vec<_>, Vec<_>) =
                signs.iter().cloned().partition(|sign| staying.contains(&sign.config.id));
            sender.send(Input::Reconfigure(kept));
            sender.send(Input::Expect(ids(&joining)));
            for sign in joining {
                let must_wait = port_is_closing || on_closing_lines.contains(&sign.config.id);
                if must_wait { &mut handover.start_after_closings } else { &mut handover.start_soon }.push(sign);
            }
        }
        Routes { layout, senders }
    }

    fn list_lines_in_status(&self, layout: &Layout, stays_open: impl Fn(&Port) -> bool) {
        self.update_status(|status| {
            let mut old = std::mem::take(&mut status.lines);
            for (port, signs) in &layout.lines {
                let name = port.to_string();
                let kept = old.remove(&name).filter(|_| stays_open(port));
                let (open, error) = kept.map_or((false, None), |line| (line.open, line.error));
                let protocol = signs[0].family.protocol.name.clone();
                status.lines.insert(name.clone(), LineStatus { port: name, protocol, signs: ids(signs), open, error });
            }
        });
    }

    /// The next inventory waits for `_turn`.
    async fn hand_over(self: Arc<Self>, handover: Handover, _turn: OwnedMutexGuard<()>) {
        wait_for_all(handover.removals).await;
        let observers = self.observers();
        for id in &handover.removed {
            for observer in observers.iter() {
                observer.sign_removed(id);
            }
        }
        self.review_absences().await;
        self.start_signs(handover.start_soon).await;
        wait_for_all(handover.closings).await;
        self.start_signs(handover.start_after_closings).await;
        self.ping().await;
    }

    /// Notes which signs have left, and deletes what has been kept for them long enough.
    pub(super) async fn review_absences(self: &Arc<Self>) {
        let (agent, layout) = (self.clone(), self.routes.borrow().layout.clone());
        in_background(move || {
            agent.store.note_signs_in_inventory(layout.signs.keys());
            lock(&agent.absences).review(&agent.store, |id| layout.signs.contains_key(id), Now::system());
        })
        .await;
    }

    async fn start_signs(self: &Arc<Self>, signs: Vec<Arc<InventorySign>>) {
        let agent = self.clone();
        let by_line = in_background(move || agent.read_records(signs, &mut lock(&agent.absences))).await;
        for (port, signs) in by_line {
            self.routes.borrow().senders[&port].send(Input::Start(signs));
        }
    }

    fn read_records(
        &self,
        signs: Vec<Arc<InventorySign>>,
        absences: &mut Absences,
    ) -> BTreeMap<Port, Vec<StartingSign>> {
        let were_absent: Vec<bool> = signs.iter().map(|sign| absences.end(&self.store, &sign.config)).collect();
        let_wear_follow_hardware(
            &self.store,
            &signs.iter().map(|sign| &sign.config).collect::<Vec<_>>(),
            self.fleet().hub.is_some(),
        );
        let values = self.values();
        let mut reader = RecordReader::new(Context::of_request(&VOCABULARY, &values), stored_revision, Now::system());
        let mut by_line: BTreeMap<Port, Vec<StartingSign>> = BTreeMap::new();
        for (sign, was_absent) in signs.into_iter().zip(were_absent) {
            let records = self.store.load(&sign_owner(&sign.config.id));
            let mut saved = reader.read(&sign.config, &records);
            saved.was_absent = was_absent;
            by_line.entry(sign.wiring.port.clone()).or_default().push(StartingSign { sign, saved });
        }
        by_line
    }
}
