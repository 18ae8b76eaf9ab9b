//! Tells the world of a sign: its availability, its state, its events, its plays and its latest fault.

use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

use super::plays::CurrentPlays;
use crate::content::Name;
use crate::contract::{Event, EventKind, Problem, ReportedProblem, State};
use crate::line::context::LineContext;
use crate::line::{Output, Report, SignConfig};

/// It keeps a copy of what it last reported, and reports only what differs from that.
pub struct Reporter {
    sign: Name,
    /// None until there is evidence either way.
    online: Option<bool>,
    state: Option<Arc<State>>,
    last_error: Option<String>,
    /// Why the sign has refused content, until it takes some.
    refusal: Option<String>,
    /// What is wrong now, and since when the sign has not worked.
    fault: Option<(String, Option<ReportedProblem>, DateTime<Utc>)>,
    pub plays: CurrentPlays,
    have_plays_ended: bool,
}

impl Reporter {
    pub fn new(sign: Name) -> Self {
        Self {
            sign,
            online: None,
            state: None,
            last_error: None,
            refusal: None,
            fault: None,
            plays: CurrentPlays::default(),
            have_plays_ended: false,
        }
    }

    pub fn is_online(&self) -> bool {
        self.online == Some(true)
    }

    pub fn last_state(&self) -> Option<&State> {
        self.state.as_deref()
    }

    pub fn last_error(&self) -> Option<&str> {
        self.last_error.as_deref()
    }

    pub fn refusal(&self) -> Option<&String> {
        self.refusal.as_ref()
    }

    pub fn set_refusal(&mut self, refusal: Option<String>) {
        self.refusal = refusal;
    }

    pub fn problem(&self) -> Option<Problem> {
        self.fault.as_ref().map(|(cause, kind, since)| Problem {
            cause: cause.clone(),
            kind: *kind,
            since: (*since).into(),
        })
    }

    /// A fault lasts until the sign is online again, since a line that has just reopened proves nothing.
    pub fn update_fault(&mut self, fault: Option<(String, Option<ReportedProblem>)>, now: DateTime<Utc>) {
        match fault {
            Some((cause, kind)) => {
                let earlier = self.fault.as_ref().filter(|(_, earlier_kind, _)| *earlier_kind == kind);
                self.fault = Some((cause, kind, earlier.map_or(now, |(.., since)| *since)));
            }
            None if self.is_online() => self.fault = None,
            None => {}
        }
    }

    /// Restates the start of the fault by the host's corrected clock.
    pub fn host_clock_stepped(&mut self, step: TimeDelta) {
        if let Some((.., since)) = &mut self.fault {
            *since += step;
        }
    }

    pub fn report_availability(&mut self, online: bool, context: &mut LineContext) {
        if self.online.replace(online) != Some(online) {
            context.report(Report::Availability(self.sign.clone(), online));
        }
    }

    pub fn report_state(&mut self, state: State, context: &mut LineContext) {
        if self.last_state() != Some(&state) {
            let state = self.state.insert(Arc::new(state));
            context.report(Report::State(self.sign.clone(), state.clone()));
        }
    }

    pub fn report_plays(&mut self, config: &SignConfig, context: &mut LineContext) {
        let (online, probing) = (self.online.filter(|_| !self.have_plays_ended), self.plays.probing(config));
        if let Some(playing) = self.plays.take_change(&self.sign, online, probing, context.now.mono) {
            context.output(Output::Playing(playing));
        }
    }

    /// From now on, the sign's time is neither played, online nor offline.
    pub fn report_end_of_plays(&mut self, config: &SignConfig, context: &mut LineContext) {
        self.plays.end();
        self.have_plays_ended = true;
        self.report_plays(config, context);
    }

    pub fn report_event(&self, what: EventKind, context: &mut LineContext) {
        let event = Event { what, sign: self.sign.clone(), at: context.now.wall.into() };
        context.report(Report::Event(event));
    }

    /// Also logs the error, unless it repeats the last one.
    pub fn set_last_error(&mut self, error: String) {
        if self.last_error() != Some(&error) {
            tracing::warn!(sign = %self.sign, "{error}");
            self.last_error = Some(error);
        }
    }

    /// For a fault of the whole line, which the line logs once for all its signs.
    pub fn set_line_error(&mut self, error: String) {
        self.last_error = Some(error);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn availability_is_reported_only_when_it_changes() {
        let (mut reporter, mut context) = (Reporter::new(Name::known("s")), LineContext::for_tests());
        for online in [false, false, true, true, false] {
            reporter.report_availability(online, &mut context);
        }
        let reported = context.take_outputs().into_iter().map(|output| match output {
            Output::Report(Report::Availability(_, online)) => online,
            other => panic!("{other:?}"),
        });
        assert_eq!(reported.collect::<Vec<_>>(), [false, true, false]);
    }
}
