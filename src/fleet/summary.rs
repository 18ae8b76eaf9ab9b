//! What is known of a sign or a box, in the same form whether it comes from this process or over MQTT.

use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::content::Name;
use crate::contract::{
    AgentState, DataProblem, DataProblemKind, LineStatus, MOST_DATA_PROBLEMS, Received, ReportedProblem, RequestKind,
    Showing, SignFacts, Source, Stamp, State, StoredMessage, Traffic, shortened,
};
use crate::time::DAY;

/// A box that booted without a clock dates its problems to 1970.
const OLDEST_BELIEVED: TimeDelta = TimeDelta::days(366);

#[derive(Clone)]
pub struct SignSummary {
    pub id: Name,
    pub agent: Name,
    pub facts: Arc<SignFacts>,
    pub availability: Availability,
    pub problem: Option<Problem>,
    pub state: Option<Arc<SignState>>,
    /// None if the box has not reported it.
    pub traffic: Option<Traffic>,
    /// The source's revision when this last changed.
    pub revision: u64,
}

/// A sign, and the box that it is on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Recipient {
    pub sign: Name,
    pub agent: Name,
}

pub struct SignList {
    pub signs: Vec<Arc<SignSummary>>,
    /// Counts the changes to summaries.
    pub revision: u64,
    /// The revision at which a sign last left, or changed its groups and so left some user's view.
    pub last_departure: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Availability {
    /// There is no evidence either way yet.
    Pending,
    Online,
    Offline,
    /// The sign's box cannot be heard, so its last report may no longer be true.
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Problem {
    pub kind: ProblemKind,
    /// A sentence with the cause and, where there is one, the remedy.
    pub cause: Arc<str>,
    /// When it began, or at least when the console first saw it.
    pub since: Stamp,
}

/// The gravest comes first. The names are stored with what has been notified.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProblemKind {
    BrokerLost,
    BoxOffline,
    DuplicateId,
    LineDown,
    SignOffline,
    TakenOver,
    HardwareFault,
    OutOfStep,
    SubscriptionError,
    NameError,
    InventoryError,
    StoreError,
    NotifyFailed,
    VariableStale,
    CalendarEnded,
}

impl ProblemKind {
    /// As it is written in JSON.
    pub fn label(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }

    /// Whether it is about a variable or a calendar, and so does not depend on whether the sign answers.
    pub fn is_about_data(self) -> bool {
        matches!(self, Self::VariableStale | Self::CalendarEnded)
    }

    /// Whether it is among those that [`Problem::in_state`] finds.
    fn is_in_state(self) -> bool {
        self.is_about_data() || matches!(self, Self::TakenOver | Self::HardwareFault)
    }
}

/// The latest payload of `signs/ID/state`.
pub struct SignState {
    pub json: Box<RawValue>,
    pub fields: State,
    pub received_at: DateTime<Utc>,
}

impl SignState {
    pub fn new(Received { json, fields }: Received<State>, received_at: DateTime<Utc>) -> Self {
        Self { json, fields, received_at }
    }
}

impl Availability {
    pub fn of(online: Option<bool>) -> Self {
        match online {
            None => Self::Pending,
            Some(true) => Self::Online,
            Some(false) => Self::Offline,
        }
    }

    pub fn label(self) -> Option<&'static str> {
        match self {
            Self::Pending => None,
            Self::Online => Some("online"),
            Self::Offline => Some("offline"),
            Self::Unknown => Some("unknown"),
        }
    }
}

impl SignSummary {
    pub fn recipient(&self) -> Recipient {
        Recipient { sign: self.id.clone(), agent: self.agent.clone() }
    }

    pub fn fields(&self) -> Option<&State> {
        self.state.as_ref().map(|state| &state.fields)
    }

    pub fn is_well(&self) -> bool {
        self.availability == Availability::Online && self.problem.is_none()
    }

    /// Its `problem`, unless that is its box's or one of its `problems_in_state`.
    pub fn own_problem(&self) -> Option<&Problem> {
        self.problem.as_ref().filter(|problem| problem.kind != ProblemKind::BoxOffline && !problem.kind.is_in_state())
    }

    /// As [`Problem::in_state`]. A sign that is offline or unknown has a graver problem instead.
    pub fn problems_in_state(&self) -> impl Iterator<Item = (Option<&str>, Problem)> {
        let is_working = matches!(self.availability, Availability::Online | Availability::Pending);
        self.fields().filter(|_| is_working).into_iter().flat_map(Problem::in_state)
    }

    pub fn groups(&self) -> &[Name] {
        self.facts.groups.as_deref().unwrap_or_default()
    }

    pub fn is_in_group(&self, group: &str) -> bool {
        group == "all" || self.groups().iter().any(|own| &**own == group)
    }

    /// False if its groups are unknown.
    pub fn is_outside(&self, group: &str) -> bool {
        self.facts.groups.is_some() && !self.is_in_group(group)
    }

    pub fn protocol(&self) -> &str {
        match self.fields() {
            Some(fields) if self.facts.protocol.is_empty() => &fields.protocol,
            _ => &self.facts.protocol,
        }
    }

    pub fn replies(&self) -> bool {
        self.facts.replies.or(self.fields().map(|fields| fields.replies)).unwrap_or(false)
    }

    pub fn showing(&self) -> Option<&Showing> {
        self.fields()?.showing.as_ref()
    }

    pub fn is_showing_alert(&self) -> bool {
        self.showing().is_some_and(|showing| showing.source == Source::Alert)
    }

    /// The message or alert of this name that the sign keeps.
    pub fn message(&self, kind: RequestKind, name: &str) -> Option<&StoredMessage> {
        self.fields()?.message(kind, name)
    }

    /// The budget refills without the state being reported again, so the refill since then is added.
    pub fn writes_available(&self, now: DateTime<Utc>) -> Option<u32> {
        let state = self.state.as_ref()?;
        let reported = state.fields.writes_available?;
        let Some(limit) = self.facts.max_writes_per_day else { return Some(reported) };
        let elapsed = (now - state.received_at).to_std().unwrap_or_default();
        let refilled = elapsed.div_duration_f64(DAY) * f64::from(limit);
        Some(reported.saturating_add(refilled as u32).min(limit))
    }
}

/// A box: one agent, and the lines that it drives.
#[derive(Clone)]
pub struct AgentSummary {
    pub name: Name,
    pub availability: Availability,
    /// When its availability last changed, as far as the console has seen.
    pub since: DateTime<Utc>,
    pub version: Option<Arc<str>>,
    pub problems: Vec<Problem>,
    /// What the console cannot show of this box, and why. None if nothing is missing.
    pub missing: Option<&'static str>,
    pub lines: Arc<[LineStatus]>,
    pub state: Option<Arc<Received<AgentState>>>,
    /// Acks and events that never reached the broker, if the box has reported that.
    pub outbox_dropped: Option<u64>,
}

impl AgentSummary {
    pub fn has_problem(&self, kind: ProblemKind) -> bool {
        self.problems.iter().any(|problem| problem.kind == kind)
    }
}

impl Problem {
    /// An error of a whole box. That of an inventory starts with a file and a line, which are put into words.
    pub fn of_error(kind: ProblemKind, error: &str, since: Stamp) -> Self {
        let placed = error.split_once(": ").and_then(|(place, cause)| Some((place.rsplit_once(':')?, cause)));
        let cause = match placed {
            Some(((file, line), cause)) if kind == ProblemKind::InventoryError && line.parse::<u32>().is_ok() => {
                format!("line {line} of {file}: {cause}").into()
            }
            _ => error.into(),
        };
        Self { kind, cause, since }
    }

    /// The problems of which a sign that answers can have several at once, the gravest first. Each comes with the name
    /// of its fault, its variable or its calendar, if it has one.
    pub fn in_state(state: &State) -> impl Iterator<Item = (Option<&str>, Self)> {
        let takeover =
            state.problem.iter().filter(|problem| problem.kind == Some(ReportedProblem::TakenOver)).map(|problem| {
                (None, Self { kind: ProblemKind::TakenOver, cause: shortened(&problem.cause), since: problem.since })
            });
        let faults = state.hardware.iter().flat_map(|hardware| {
            hardware.reading.faults.iter().map(|fault| {
                let since = hardware.since.get(fault).copied().unwrap_or_default();
                (Some(fault.label()), Self { kind: ProblemKind::HardwareFault, cause: fault.cause().into(), since })
            })
        });
        takeover.chain(faults).chain(Self::of_data(state))
    }

    fn of_data(state: &State) -> impl Iterator<Item = (Option<&str>, Self)> {
        state.data_problems.iter().take(MOST_DATA_PROBLEMS).filter_map(|DataProblem { kind, name, cause, since }| {
            let kind = match kind {
                DataProblemKind::VariableStale => ProblemKind::VariableStale,
                DataProblemKind::CalendarEnded => ProblemKind::CalendarEnded,
                DataProblemKind::Other => return None,
            };
            Some((Some(&**name), Self { kind, cause: shortened(cause), since: *since }))
        })
    }

    /// Why a sign is offline: its line's error if the line is closed, and otherwise the sign's own last error.
    /// `seen_at` is when the console saw it go offline. Its box may know of an earlier time.
    pub fn of_offline_sign(line: Option<&LineStatus>, state: Option<&State>, seen_at: DateTime<Utc>) -> Self {
        let problem = state.and_then(|state| state.problem.as_ref()).filter(|problem| problem.kind.is_none());
        let reported = problem.map(|problem| problem.since.instant());
        let since =
            reported.filter(|since| *since < seen_at && seen_at - *since < OLDEST_BELIEVED).unwrap_or(seen_at).into();
        let last_error = state.and_then(|state| state.last_error.as_deref()).map(shortened);
        match line.filter(|line| !line.open) {
            Some(line) => {
                let cause = line.error.clone().or(last_error).unwrap_or_else(|| "its line is not open".into());
                Self { kind: ProblemKind::LineDown, cause, since }
            }
            None => {
                let cause = last_error.unwrap_or_else(|| "the sign does not answer".into());
                Self { kind: ProblemKind::SignOffline, cause, since }
            }
        }
    }
}
