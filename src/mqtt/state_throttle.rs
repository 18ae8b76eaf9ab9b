//! `mqtt.state_interval`: holds back a sign's state while only routine things change it, such as the turns of a
//! rotation, the replies to probes and the values of variables.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::content::Name;
use crate::contract::{Source, State};

/// A state that comes this soon after an ack belongs to the same step of the sign.
const SAME_STEP: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct StateThrottle {
    /// While it is zero, nothing is held.
    pub interval: Duration,
    signs: HashMap<Name, ThrottledSign>,
    /// When each held state is to be published.
    due: BTreeSet<(Instant, Name)>,
}

struct ThrottledSign {
    latest: Arc<State>,
    published_at: Instant,
    /// If `latest` is being held, when it is due.
    held_until: Option<Instant>,
    acked_at: Option<Instant>,
    /// A request, a fault or a new inventory has yet to change what the sign shows.
    awaits_display: bool,
}

/// The part of a state that only a request or a fault changes.
fn significant(state: &State) -> impl PartialEq {
    let showing = state.showing.as_ref().map(|showing| {
        // Messages and playlist entries take turns with each other.
        let source = if showing.source == Source::Playlist { Source::Message } else { showing.source };
        (source, showing.delivery)
    });
    let faults = state.hardware.as_ref().map(|hardware| &hardware.reading.faults);
    // Whoever has taken a sign over may change its text without any request.
    let foreign_text =
        state.showing.as_ref().filter(|showing| showing.source == Source::Manual).map(|showing| &showing.text);
    (
        showing,
        faults,
        foreign_text,
        &state.messages,
        &state.last_error,
        &state.data_problems,
        &state.protocol,
        state.replies,
    )
}

impl StateThrottle {
    /// Returns whether to publish it now.
    pub fn on_state(&mut self, id: &Name, state: &Arc<State>, now: Instant) -> bool {
        let Some(sign) = self.signs.get_mut(id) else {
            let latest = state.clone();
            let sign =
                ThrottledSign { latest, published_at: now, held_until: None, acked_at: None, awaits_display: false };
            self.signs.insert(id.clone(), sign);
            return true;
        };
        let old = std::mem::replace(&mut sign.latest, state.clone());
        let (is_significant, shows_other) = (significant(&old) != significant(state), old.showing != state.showing);
        let due = sign.published_at + self.interval;
        let goes_now = is_significant
            || (shows_other && sign.awaits_display)
            || sign.acked_at.take().is_some_and(|at| now < at + SAME_STEP)
            || due <= now;
        sign.awaits_display = (sign.awaits_display || is_significant) && !shows_other;
        if goes_now {
            sign.published_at = now;
            self.release(id, now);
        } else if sign.held_until.is_none() {
            sign.held_until = Some(due);
            self.due.insert((due, id.clone()));
        }
        goes_now
    }

    /// The sign has answered a request. Returns its state, if that was being held.
    pub fn on_ack(&mut self, id: &Name, now: Instant) -> Option<Arc<State>> {
        self.signs.get_mut(id)?.acked_at = Some(now);
        self.release(id, now)
    }

    /// The next change of what the sign shows is not routine.
    pub fn expect_display_change(&mut self, id: &Name) {
        if let Some(sign) = self.signs.get_mut(id) {
            sign.awaits_display = true;
        }
    }

    /// Returns the sign's state, if that was being held.
    pub fn release(&mut self, id: &Name, now: Instant) -> Option<Arc<State>> {
        let sign = self.signs.get_mut(id)?;
        self.due.remove(&(sign.held_until.take()?, id.clone()));
        sign.published_at = now;
        Some(sign.latest.clone())
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.due.first().map(|(due, _)| *due)
    }

    /// Releases the state that is due first.
    pub fn release_next(&mut self, now: Instant) -> Option<(Name, Arc<State>)> {
        let (_, id) = self.due.first()?.clone();
        self.release(&id, now).map(|state| (id, state))
    }

    pub fn forget(&mut self, id: &Name, now: Instant) {
        self.release(id, now);
        self.signs.remove(id);
    }
}
