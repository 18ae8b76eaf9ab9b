//! When a sign next needs its line's attention.

use std::time::Instant;

/// A line may have 255 signs and wakes for every byte, so it works only on those that ask for it here.
pub struct Agenda {
    next_plan: NextPlan,
    /// The sign's records and state may differ from the copies that were last saved and reported.
    changed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum NextPlan {
    Now,
    At(Instant),
    /// Only an event, such as a request, can change what the sign needs.
    AfterAnEvent,
}

impl Agenda {
    /// A new sign is planned for at once.
    pub fn new() -> Self {
        Self { next_plan: NextPlan::Now, changed: true }
    }

    pub fn plan_now(&mut self) {
        self.next_plan = NextPlan::Now;
    }

    /// Plans at `deadline`, unless an earlier plan is already due.
    pub fn plan_by(&mut self, deadline: Option<Instant>) {
        self.next_plan = match (self.next_plan, deadline) {
            (NextPlan::At(earlier), Some(deadline)) => NextPlan::At(earlier.min(deadline)),
            (NextPlan::AfterAnEvent, Some(deadline)) => NextPlan::At(deadline),
            (unchanged, _) => unchanged,
        };
    }

    /// Returns whether a plan is due. If so, the caller makes it, and sets the deadlines again.
    pub fn take_due_plan(&mut self, now: Instant) -> bool {
        let due = self.deadline(now).is_some_and(|deadline| deadline <= now);
        if due {
            *self = Self { next_plan: NextPlan::AfterAnEvent, changed: true };
        }
        due
    }

    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        match self.next_plan {
            NextPlan::Now => Some(now),
            NextPlan::At(deadline) => Some(deadline),
            NextPlan::AfterAnEvent => None,
        }
    }

    /// For a change that needs no new plan.
    pub fn note_change(&mut self) {
        self.changed = true;
    }

    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_earliest_deadline_wins_and_a_plan_clears_it() {
        let now = Instant::now();
        let [soon, later] = [1, 2].map(|seconds| now + Duration::from_secs(seconds));
        let mut agenda = Agenda::new();
        agenda.plan_by(Some(later));
        assert!(agenda.take_due_plan(now) && agenda.take_change());
        for deadline in [Some(later), Some(soon), None, Some(later)] {
            agenda.plan_by(deadline);
        }
        assert_eq!((agenda.take_due_plan(now), agenda.take_change(), agenda.deadline(now)), (false, false, Some(soon)));
        assert!(agenda.take_due_plan(soon));
        assert_eq!(agenda.deadline(soon), None);
    }
}
