//! What the overview tells the reconciler: which signs have changed in a way that matters to a campaign.

use chrono::{DateTime, Utc};

use super::Overview;
use crate::content::Name;
use crate::contract::{Holding, State};
use crate::fleet::summary::{Problem, Recipient, SignSummary};

/// What has happened to a sign, beyond a new state or availability.
#[derive(Default)]
pub struct Changed {
    /// Its box has listed it again, perhaps with other groups.
    pub is_listed_anew: bool,
    /// Its box has come online, and may have missed any request before that.
    pub has_returned: bool,
    /// Its box no longer knows what it once put on the sign.
    pub has_lost_memory: bool,
}

/// A turn of a rotation or the reply to a probe changes none of this.
fn what_it_holds(state: &State) -> impl PartialEq {
    // Without revisions, only the display tells that a message has arrived.
    let showing = state.showing.as_ref().filter(|_| state.revisions.is_none()).map(|showing| &showing.names);
    (&state.revisions, &state.messages, &state.problem, state.truncated, showing)
}

/// A box that was restored or replaced counts fewer writes than before, or has nothing to say of the display.
fn has_lost_memory(old: &State, new: &State) -> bool {
    let had_campaign = old.revisions.iter().flatten().any(|holding| holding.status.is_kept());
    let is_blank_slate = old.showing.is_some() && new.showing.is_none() && new.messages.is_empty();
    had_campaign && new.revisions.is_some() && (new.memory_writes < old.memory_writes || is_blank_slate)
}

impl Overview {
    pub(in crate::fleet) fn note_changed(&mut self, recipients: impl IntoIterator<Item = Recipient>) {
        for recipient in recipients {
            self.changed.entry(recipient).or_default();
        }
    }

    pub(super) fn note_return(&mut self, agent: &Name) {
        for id in self.boxes.get(agent).into_iter().flat_map(|record| &record.sign_ids) {
            self.changed.entry(Recipient { sign: id.clone(), agent: agent.clone() }).or_default().has_returned = true;
        }
    }

    /// `was_current` says that `old` had come on the present connection.
    pub(super) fn note_new_state(&mut self, recipient: Recipient, old: Option<&State>, new: &State, was_current: bool) {
        let has_lost_memory = old.is_some_and(|old| has_lost_memory(old, new)) && self.has_opted_in(&recipient.agent);
        let is_routine = was_current && old.is_some_and(|old| what_it_holds(old) == what_it_holds(new));
        // Of a box that is followed by its acks, a message that is still missing after one is news too.
        if has_lost_memory || !is_routine || !self.promises_revisions(&recipient.agent) {
            self.changed.entry(recipient).or_default().has_lost_memory |= has_lost_memory;
        }
    }

    pub(in crate::fleet) fn has_changed_signs(&self) -> bool {
        !self.changed.is_empty()
    }

    pub(in crate::fleet) fn take_changed_signs(&mut self, most: usize) -> Vec<(Recipient, Changed)> {
        std::iter::from_fn(|| self.changed.pop_first()).take(most).collect()
    }

    /// The sign's state, if that has come on the hub's present connection. One from the store may be out of date.
    pub(in crate::fleet) fn current_state_of<'a>(&self, sign: &'a SignSummary) -> Option<&'a State> {
        sign.fields().filter(|_| self.signs.get(&sign.id).is_some_and(|record| record.is_state_current))
    }

    /// Whether the box takes corrections, and says that its signs' states have `revisions`.
    pub(in crate::fleet) fn promises_revisions(&self, agent: &str) -> bool {
        self.boxes
            .get(agent)
            .and_then(|record| record.fields())
            .is_some_and(|state| state.hub == Some(true) && state.reports_revisions)
    }

    /// None for a sign that has to be followed by its acks.
    pub(in crate::fleet) fn revisions_of<'a>(&self, sign: &'a SignSummary) -> Option<&'a [Holding]> {
        sign.fields()?.revisions.as_deref().filter(|_| self.promises_revisions(&sign.agent))
    }

    pub(in crate::fleet) fn set_out_of_step(
        &mut self,
        recipient: &Recipient,
        problem: Option<Problem>,
        now: DateTime<Utc>,
    ) {
        if self.out_of_step.get(recipient).map(|old| &old.cause) != problem.as_ref().map(|new| &new.cause) {
            match problem {
                Some(problem) => self.out_of_step.insert(recipient.clone(), problem),
                None => self.out_of_step.remove(recipient),
            };
            self.judge(&recipient.sign, now);
        }
    }
}
