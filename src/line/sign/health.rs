//! What a sign has last reported of its hardware and of who has its display, and since when each fault has lasted.

use chrono::{DateTime, TimeDelta, Utc};

use crate::content::Name;
use crate::contract::{HardwareState, ReportedProblem};
use crate::protocol::{Hardware, Hindrance};

#[derive(Default)]
pub struct Health {
    hindrance: Option<Hindrance>,
    hardware: Option<Box<HardwareState>>,
}

impl Health {
    /// Logs what has changed.
    pub fn update(
        &mut self,
        hindrance: Option<Hindrance>,
        hardware: Option<Hardware>,
        sign: &Name,
        now: DateTime<Utc>,
    ) {
        let was_taken_over = self.is_taken_over();
        self.hindrance = hindrance;
        match (was_taken_over, self.takeover()) {
            (false, Some(takeover)) => tracing::warn!(%sign, "{}", takeover.cause()),
            (true, None) => tracing::info!(%sign, "is no longer taken over"),
            _ => {}
        }
        let Some(reading) = hardware else {
            self.hardware = None;
            return;
        };
        let state = self.hardware.get_or_insert_default();
        for fault in state.reading.faults.difference(&reading.faults) {
            tracing::info!(%sign, "no longer reports the fault `{}`", fault.label());
            state.since.remove(fault);
        }
        for fault in reading.faults.difference(&state.reading.faults) {
            tracing::warn!(%sign, "{}", fault.cause());
            state.since.insert(*fault, now.into());
        }
        state.reading = reading;
    }

    pub fn hardware(&self) -> Option<Box<HardwareState>> {
        self.hardware.clone()
    }

    fn takeover(&self) -> Option<&Hindrance> {
        self.hindrance.as_ref().filter(|hindrance| matches!(hindrance, Hindrance::TakenOver { .. }))
    }

    pub fn is_taken_over(&self) -> bool {
        self.takeover().is_some()
    }

    /// Why the sign can show no message at all, if so.
    pub fn unusable_cause(&self) -> Option<String> {
        self.hindrance.as_ref().filter(|hindrance| matches!(hindrance, Hindrance::Unusable(_))).map(Hindrance::cause)
    }

    pub fn problem(&self) -> Option<(String, ReportedProblem)> {
        if let Some(takeover) = self.takeover() {
            return Some((takeover.cause(), ReportedProblem::TakenOver));
        }
        let causes: Vec<String> = self.hardware.as_ref()?.reading.faults.iter().map(|fault| fault.cause()).collect();
        (!causes.is_empty()).then(|| (causes.join("; "), ReportedProblem::HardwareFault))
    }

    /// Restates the start of each fault by the host's corrected clock.
    pub fn host_clock_stepped(&mut self, step: TimeDelta) {
        for since in self.hardware.iter_mut().flat_map(|state| state.since.values_mut()) {
            *since = (since.instant() + step).into();
        }
    }
}
