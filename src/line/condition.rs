//! Whether each sign of a line works, judged from fresh evidence. A rollout's trial asks this.

use super::Line;
use crate::content::Name;
use crate::time::Now;

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// It answers and takes its content. A sign that cannot reply works while its line is open.
    Working,
    Faulty(String),
    /// Its line is opening, or its answer is awaited.
    Pending {
        was_online: bool,
    },
    /// It has never answered, and there is no frame to ask it with.
    Untestable,
}

impl Condition {
    pub fn is_pending(&self) -> bool {
        matches!(self, Self::Pending { .. })
    }
}

impl Line {
    /// Probes every sign that can reply, even with `probe_interval: off`. Each is pending until it has answered.
    pub fn probe_all(&mut self, now: Now) {
        for sign in &mut self.signs {
            sign.probe_now(now.mono);
        }
    }

    pub fn conditions(&self) -> Vec<(Name, Condition)> {
        self.signs.iter().map(|sign| (sign.config().id.clone(), sign.condition(self.link()))).collect()
    }
}
