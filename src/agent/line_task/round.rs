//! A line's ordinary work, which is all but its alerts and its exchange in flight. It is done in rounds, and a round
//! in pieces, each of which concerns one request or one sign. The task can stop after any piece.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::LineTask;
use crate::agent::backlog::Backlog;
use crate::agent::line_input::{Done, StartingSign};
use crate::content::Name;
use crate::inventory::InventorySign;
use crate::line::{Condition, Link, PlanProgress};
use crate::schedule::Schedule;
use crate::time::Now;

/// A piece of what the line has been asked to do. Chores keep the order in which they were asked for.
pub enum Chore {
    /// Gives a sign up to this many requests from its backlog.
    Requests(Name, usize),
    Start(Box<StartingSign>),
    Reconfigure(Arc<InventorySign>),
    Rewrite(Name),
    Resend,
    Probe,
    Conditions(oneshot::Sender<Vec<(Name, Condition)>>),
    Schedule(Name, oneshot::Sender<Option<Schedule>>),
    Ping(Done),
}

/// The stages of a round, in their order.
#[derive(Clone, Copy)]
pub enum Stage {
    /// With how many are left. Those that come later wait for the next round, so a flood cannot keep the wire idle.
    Chores(usize),
    Planning(PlanProgress),
    Starting,
    /// With the index of the sign whose records and state are next.
    Concluding(usize),
}

impl LineTask {
    pub(super) fn has_work(&self) -> bool {
        self.stage.is_some() || self.needs_round
    }

    pub(super) fn do_piece(&mut self) {
        if let Some(sign) = self.parsed_alerts.pop_front() {
            while self.take_request(&sign, Backlog::pop_alert) {}
            return self.advance_alerts();
        }
        let stage = self.stage.unwrap_or_else(|| {
            self.needs_round = false;
            Stage::Chores(self.chores.len())
        });
        self.stage = match stage {
            Stage::Chores(0) => Some(Stage::Planning(PlanProgress::default())),
            Stage::Chores(left) => Some(Stage::Chores(left - usize::from(self.do_next_chore()))),
            Stage::Planning(progress) => {
                Some(self.line.plan_piece(progress, Now::system()).map_or(Stage::Starting, Stage::Planning))
            }
            Stage::Starting => {
                let outputs = self.line.start_planned(Now::system());
                self.carry_out(outputs);
                Some(Stage::Concluding(0))
            }
            Stage::Concluding(index) if self.line.conclude_sign(index) => Some(Stage::Concluding(index + 1)),
            Stage::Concluding(_) => {
                self.commit();
                self.pings.clear();
                self.needs_round |= self.line.deadline().is_some_and(|deadline| deadline <= Now::system().mono);
                None
            }
        };
    }

    /// Returns whether the chore is finished.
    fn do_next_chore(&mut self) -> bool {
        let Some(chore) = self.chores.pop_front() else { return true };
        match chore {
            Chore::Requests(sign, count) => {
                if self.take_request(&sign, Backlog::pop_ready) && count > 1 {
                    self.chores.push_front(Chore::Requests(sign, count - 1));
                    return false;
                }
            }
            Chore::Start(starting) => {
                let id = starting.sign.config.id.clone();
                self.start_sign(*starting);
                while self.take_request(&id, Backlog::pop_alert) {}
                let waiting = self.backlog.count(&id);
                self.chores.push_front(Chore::Requests(id, waiting));
                return false;
            }
            Chore::Reconfigure(sign) => {
                for observer in self.agent.observers().iter() {
                    observer.sign_added(&sign, &[]);
                }
                self.line.reconfigure_sign(sign.config.clone(), Now::system());
            }
            Chore::Rewrite(id) => self.line.rewrite(&id),
            Chore::Resend => self.line.resend(),
            Chore::Probe => self.line.probe_all(Now::system()),
            Chore::Conditions(answer) => _ = answer.send(self.line.conditions()),
            Chore::Schedule(id, answer) => _ = answer.send(self.line.schedule(&id).cloned()),
            Chore::Ping(done) => self.pings.push(done),
        }
        true
    }

    /// A sign that starts after its port has failed to open is told so as it joins the line.
    fn start_sign(&mut self, StartingSign { sign, saved }: StartingSign) {
        if self.wire.open() {
            self.set_link(Link::Open);
        }
        let last_stored_frames = saved.last_stored_frames();
        for observer in self.agent.observers().iter() {
            observer.sign_added(&sign, &last_stored_frames);
        }
        if let Some(simulated) = self.wire.simulated() {
            simulated.add(&sign, &last_stored_frames);
        }
        self.line.add_sign(sign.config.clone(), saved, Now::system());
        self.signs.push(sign.config.id.clone());
        self.backlog.started(&sign.config.id);
    }
}
