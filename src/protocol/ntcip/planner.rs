//! Decides which request comes next. What each reply means is in replies.rs.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::{DateTime, FixedOffset};
use serde::{Deserialize, Serialize};

use super::clock::{self, SignClock};
use super::comm_loss::CommLoss;
use super::control::{Control, Holder};
use super::dimming::{self, Dimming};
use super::display::{AssumedSize, Display};
use super::face::{self, Activation, FaceWatch};
use super::message::{FOR_EVER, Memory, MessageId, Multi, Row};
use super::objects;
use super::refusals::Inquiry;
use super::render::{self, Body};
use super::row_write::{self, OptionalObjects, RowWrite};
use super::rows::{Held, Rows, Tenant};
use super::snmp::{self, Answers, Oid, Request, Value};
use super::survey::{SignFont, Survey};
use crate::backoff::Backoff;
use crate::content::Content;
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::{
    Circumstances, Errand, Expect, Face, Frame, Hardware, Hindrance, Inspection, Judgement, News, ParsedCommand, Plan,
    Planner, Rendered, Scope, Setup, Step, Wanted,
};
use crate::time::DAY;

/// How soon a sign is surveyed again after it has failed to give an object, or if it has none.
pub const SURVEY_RETRY: Duration = Duration::from_secs(60);
/// In bytes.
const LONGEST_COMMUNITY: usize = 255;
/// An activation must follow a reading of the face within this time.
const FRESH_READING: Duration = Duration::from_secs(2);
/// Between the readings of a sign that is slow to change its face.
const SLOW_FACE_PAUSE: Duration = Duration::from_millis(500);
const NO_OBJECTS: &str = "the sign answers, but has none of NTCIP 1203's objects; check its `port` and `community`";
const NO_ROWS: &str = "the sign has no rows that can be written, so it shows only its maker's messages";

pub enum Change {
    Survey(Survey),
    Status(StatusPurpose),
    TheirMessage,
    Write(RowWrite),
    Activate(Activation),
    Inquiry,
    /// With the message that the sign is to show by itself.
    CommLoss(MessageId),
    Dim(dimming::Change),
    Clock(clock::Change),
}

#[derive(Clone, Copy, PartialEq)]
pub enum StatusPurpose {
    Probe,
    /// Nobody else's message may be replaced unseen.
    BeforeActivation,
    AfterActivation,
}

/// What the latest survey has left to know, beyond what the other parts keep.
pub struct Surveyed {
    pub font: Option<SignFont>,
    /// Those that the sign has, of the objects that a probe reads.
    pub status_objects: Vec<Oid>,
    pub has_any_object: bool,
    /// None if the next survey is due at once.
    pub valid_until: Option<Instant>,
}

pub struct NtcipPlanner {
    community: Vec<u8>,
    request_id: u8,
    pub(super) assumed_size: AssumedSize,
    pub(super) display: Display,
    pub(super) surveyed: Option<Surveyed>,
    /// The wait after a survey in which an object failed. That may last, or be the sign's way of lacking the object.
    pub(super) survey_backoff: Backoff,
    /// These three are the dialogues in progress.
    pub(super) survey: Option<Survey>,
    pub(super) write: Option<RowWrite>,
    pub(super) inquiry: Option<Inquiry>,
    /// How often writing or activating has had to start again since a message was last delivered or refused.
    pub(super) setbacks: u8,
    pub(super) rows: Rows,
    pub(super) optional: OptionalObjects,
    /// The sign refuses the standard's blank message, as some of its first version do, so an empty one is stored.
    pub(super) blank_needs_row: bool,
    /// The standby message that could not be stored.
    pub(super) refused_standby: Option<Multi>,
    pub(super) face: FaceWatch,
    pub(super) control: Control,
    pub(super) comm_loss: CommLoss,
    pub(super) dimming: Dimming,
    pub(super) clock: SignClock,
    pub(super) hardware: Option<Hardware>,
    /// When the status was last read. None if it must be read at once.
    pub(super) status_read_at: Option<Instant>,
    /// When it was last read for an activation that has yet to be sent.
    pub(super) cleared_to_activate_at: Option<Instant>,
    pub(super) news: News,
}

#[derive(Serialize, Deserialize)]
struct Remembered {
    holder: Holder,
    /// The CRC of each changeable row, by its number.
    rows: BTreeMap<u16, u16>,
    earlier_brightness_mode: Option<u8>,
}

/// A message is either in a valid row, or on its way there.
enum Storing {
    Done(MessageId),
    Needs(Step<Change>),
}

impl NtcipPlanner {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        let settings = &setup.settings;
        let community = settings.secret("community")?.expose();
        if community.len() > LONGEST_COMMUNITY {
            return Err(Reason::TooLong.because(format!("the community is over {LONGEST_COMMUNITY} bytes long")));
        }
        let assumed_size =
            AssumedSize { rows: settings.integer("rows").ok(), columns: settings.integer("columns").ok() };
        Ok(Self {
            community: community.into(),
            request_id: 1,
            assumed_size,
            display: Display::assumed(assumed_size),
            surveyed: None,
            survey_backoff: Backoff::new(SURVEY_RETRY, DAY),
            survey: None,
            write: None,
            inquiry: None,
            setbacks: 0,
            rows: Rows::default(),
            optional: OptionalObjects::new(&Answers::default()),
            blank_needs_row: false,
            refused_standby: None,
            face: FaceWatch::default(),
            control: Control::default(),
            comm_loss: CommLoss::new(settings.integer("comm_loss_minutes")?),
            dimming: Dimming::default(),
            clock: SignClock::default(),
            hardware: None,
            status_read_at: None,
            cleared_to_activate_at: None,
            news: News::default(),
        })
    }

    fn step(&self, request: Request, change: Change) -> Step<Change> {
        Step::new([Frame::new(request.encode(&self.community, self.request_id), Expect::Reply)], change)
    }

    fn survey_step(&self) -> Step<Change> {
        let survey = self.survey.clone().unwrap_or_else(Survey::new);
        self.step(survey.request(), Change::Survey(survey))
    }

    /// A sign that has none of the objects is asked for one all the same, since its error shows that it is there.
    fn status_step(&self, purpose: StatusPurpose) -> Step<Change> {
        let known = self.surveyed.as_ref().map(|surveyed| &surveyed.status_objects).filter(|known| !known.is_empty());
        self.step(
            Request::Get(known.cloned().unwrap_or_else(|| vec![objects::MESSAGE_ON_FACE])),
            Change::Status(purpose),
        )
    }

    pub(super) fn can_read_face(&self) -> bool {
        self.surveyed.as_ref().is_some_and(|surveyed| surveyed.status_objects.contains(&objects::MESSAGE_ON_FACE))
    }

    fn is_unusable(&self) -> bool {
        self.surveyed.as_ref().is_some_and(|surveyed| !surveyed.has_any_object)
    }

    pub(super) fn is_dark(&self) -> bool {
        self.hardware.as_ref().is_some_and(Hardware::is_dark)
    }

    fn inquiry_step(&self, multi: &Multi) -> Option<Step<Change>> {
        let inquiry = self.inquiry.as_ref().filter(|inquiry| inquiry.multi() == multi)?;
        Some(self.step(inquiry.questions.request(), Change::Inquiry))
    }

    /// `held` is what the row is known to have of this message.
    fn store(&self, row: Row, held: Option<&Held>, multi: &Multi, tenant: Tenant) -> Storing {
        let in_progress = self.write.as_ref().filter(|write| write.row == row && write.multi == *multi);
        let stage = match (in_progress, held) {
            (Some(write), _) => write.stage,
            (None, Some(Held::Valid(_, user))) if tenant != Tenant::Standby || *user == tenant => {
                return Storing::Done(MessageId::new(row, multi));
            }
            (None, Some(_)) => row_write::Stage::Compare,
            (None, None) => row_write::Stage::Open,
        };
        let write = RowWrite { row, multi: multi.clone(), tenant, stage };
        let (writes, busy) = (write.wears().into(), write.pause());
        Storing::Needs(Step { writes, busy, ..self.step(write.request(&self.optional), Change::Write(write)) })
    }

    /// None if the sign has no rows.
    fn store_current_item(&self, wanted: &Wanted<Body>) -> Option<Storing> {
        let item = wanted.current_item();
        let multi = &item.body.multi;
        if multi.bytes.is_empty() && !self.blank_needs_row {
            return Some(Storing::Done(MessageId::BLANK));
        }
        let in_progress = self.write.as_ref().filter(|write| write.multi == *multi).map(|write| (write.row, None));
        let (row, held) = match self.rows.find(multi).map(|(row, held)| (row, Some(held))).or(in_progress) {
            Some(found) => found,
            None => (self.rows.choose(wanted, self.control.latest().and_then(|face| face.message.row()))?, None),
        };
        Some(self.store(row, held, multi, Tenant::Item(item.key.clone())))
    }

    /// What is left to do for a message that has been activated. None if it must be activated again.
    fn follow_activation(&self, activation: &Activation, wanted: &Wanted<Body>) -> Option<Plan<Change>> {
        let renewal = self.comm_loss.renewal(activation.at).filter(|_| activation.minutes != FOR_EVER);
        match activation.stage {
            face::Stage::Taken(misses) if self.can_read_face() => {
                let step = self.status_step(StatusPurpose::AfterActivation).showing([wanted.current]);
                let step = step.warning(wanted.current_item().body.warnings.clone());
                Some(Plan::Send(step.then_busy(if misses > 0 { SLOW_FACE_PAUSE } else { Duration::ZERO })))
            }
            face::Stage::Taken(_) => None,
            face::Stage::Dark => Some(Plan::Hindered(Hindrance::Dark)),
            face::Stage::Delivered if self.is_dark() => Some(Plan::Hindered(Hindrance::Dark)),
            face::Stage::Delivered => {
                let needs_renewal = activation.minutes != self.comm_loss.message_minutes()
                    || renewal.is_some_and(|at| at <= wanted.now);
                (!needs_renewal).then(|| Plan::Settled { shows: vec![wanted.current], wake: renewal })
            }
        }
    }

    fn activation_step(&self, id: MessageId, wanted: &Wanted<Body>) -> Step<Change> {
        let (body, minutes) = (&wanted.current_item().body, self.comm_loss.message_minutes());
        let request = Request::Set(vec![(objects::ACTIVATE, Value::Bytes(id.activation_code(minutes)))]);
        let activation =
            Activation { multi: body.multi.clone(), id, minutes, at: wanted.now, stage: face::Stage::Taken(0) };
        let step = self.step(request, Change::Activate(activation));
        if self.can_read_face() {
            return step;
        }
        Step { reply_confirms: false, ..step.showing([wanted.current]).warning(body.warnings.clone()) }
    }

    /// The next step towards a sign that shows the standby message, or a blank, when the agent falls silent.
    fn comm_loss_step(&self, circumstances: &Circumstances<Body>) -> Option<Step<Change>> {
        let is_wanted = |multi: &&Multi| {
            self.comm_loss.uses_timer() && !multi.bytes.is_empty() && self.refused_standby.as_ref() != Some(multi)
        };
        let standby = circumstances.standby.map(|body| &body.multi).filter(is_wanted).zip(self.rows.standby_row());
        let storing = standby.map(|(multi, row)| match self.inquiry_step(multi) {
            Some(step) => Storing::Needs(step),
            None => self.store(row, self.rows.holding(row, multi), multi, Tenant::Standby),
        });
        let id = match storing {
            Some(Storing::Done(id)) => id,
            Some(Storing::Needs(step)) if step.writes == 0 || circumstances.may_wear => return Some(step),
            Some(Storing::Needs(_)) | None => MessageId::BLANK,
        };
        Some(self.step(self.comm_loss.request(id)?, Change::CommLoss(id)))
    }

    fn dimming_step(&self, change: dimming::Change) -> Step<Change> {
        self.step(change.request(), Change::Dim(change))
    }
}

impl Planner for NtcipPlanner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, _content: &Content, _urgent: bool) -> Geometry<'_> {
        self.display.geometry()
    }

    fn render(&self, arranged: &Arranged, _urgent: bool) -> Result<Rendered<Body>, Invalid> {
        let body = render::render(arranged, &self.display)?;
        let (pass, warnings) = (body.pass, body.warnings.clone());
        Ok(Rendered { body: body.into(), warnings, pass, wears: self.rows.has_only_changeable() })
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        if self.surveyed.is_none() {
            return Plan::Send(self.survey_step());
        }
        if self.is_unusable() {
            return Plan::Hindered(Hindrance::Unusable(NO_OBJECTS));
        }
        let item = wanted.current_item();
        let multi = &item.body.multi;
        let activation = self.face.activation.as_ref().filter(|activation| activation.multi == *multi);
        if let Some(plan) = activation.and_then(|activation| self.follow_activation(activation, wanted)) {
            return plan;
        }
        if let Some(step) = self.inquiry_step(multi) {
            return Plan::Send(step);
        }
        let may_override = self.control.may_override(multi, wanted.urgent && item.fresh);
        if let Some(takeover) = self.control.takeover().filter(|_| !may_override) {
            return Plan::Hindered(takeover);
        }
        let is_cleared = self.cleared_to_activate_at.is_some_and(|at| wanted.now < at + FRESH_READING);
        let needs_reading = self.can_read_face() && !is_cleared && (!may_override || self.setbacks > 0);
        match self.store_current_item(wanted) {
            None => Plan::Hindered(Hindrance::Unusable(NO_ROWS)),
            Some(Storing::Needs(step)) => Plan::Send(step),
            Some(Storing::Done(_)) if needs_reading => Plan::Send(self.status_step(StatusPurpose::BeforeActivation)),
            Some(Storing::Done(id)) => Plan::Send(self.activation_step(id, wanted)),
        }
    }

    fn errand(&self, circumstances: &Circumstances<Body>) -> Errand<Change> {
        let now = circumstances.now;
        let Some(surveyed) = &self.surveyed else { return Errand::BeforeAlerts(self.survey_step()) };
        if let Some(request) = self.control.request() {
            let step = self.step(request, Change::TheirMessage);
            return if self.control.is_owner_in_doubt() {
                Errand::BeforeAlerts(step)
            } else {
                Errand::AfterAlerts(step)
            };
        }
        let Some(status_read_at) = self.status_read_at else {
            return Errand::BeforeAlerts(self.status_step(StatusPurpose::Probe));
        };
        let Some(next_survey) = surveyed.valid_until.filter(|until| now < *until) else {
            return Errand::AfterAlerts(self.survey_step());
        };
        // Even with `probe_interval: off`, the sign's timer must not run out while the agent is there.
        let keep_alive = self.comm_loss.renewal(status_read_at).filter(|_| circumstances.has_content);
        if keep_alive.is_some_and(|at| at <= now) {
            return Errand::AfterAlerts(self.status_step(StatusPurpose::Probe));
        }
        let give_back =
            || self.dimming.give_back().filter(|_| !circumstances.is_dimmed).map(|it| self.dimming_step(it));
        let arm_timer = || circumstances.has_content.then(|| self.comm_loss_step(circumstances)).flatten();
        match self.control.taker().is_none().then(|| arm_timer().or_else(give_back)).flatten() {
            Some(step) => Errand::AfterAlerts(step),
            None => Errand::NoneUntil(keep_alive.into_iter().chain([next_survey]).min()),
        }
    }

    fn doubt(&mut self, change: &Change) {
        self.request_id = self.request_id % snmp::LAST_REQUEST_ID + 1;
        match change {
            Change::Survey(survey) => self.survey = Some(survey.clone()),
            Change::Write(write) => {
                if write.stage == row_write::Stage::Open {
                    self.rows.vacate(write.row, &write.tenant);
                }
                // The sign keeps only the reason for its latest error.
                (self.write, self.inquiry) = (Some(write.clone()), None);
            }
            Change::Activate(activation) => {
                self.control.note_activation(activation.id, activation.at);
                (self.face.activation, self.cleared_to_activate_at, self.inquiry) = (None, None, None);
            }
            Change::Dim(change) => self.dimming.doubt(*change),
            Change::Status(_) | Change::TheirMessage | Change::Inquiry | Change::CommLoss(_) | Change::Clock(_) => {}
        }
    }

    fn apply(&mut self, change: Change, reply: &[u8], now: Instant) {
        self.judge_reply(change, reply, now);
    }

    fn judge_reply(&mut self, change: Change, reply: &[u8], now: Instant) -> Judgement {
        snmp::read_response(reply).map_or(Judgement::Inconclusive, |response| self.take_response(change, response, now))
    }

    /// After an absence it may even be another sign, so it is surveyed again.
    fn forget(&mut self, scope: Scope) {
        self.rows.forget_where(|row| scope == Scope::Contents || row.memory == Memory::Volatile);
        self.control.note_absence();
        (self.face.activation, self.write, self.inquiry, self.cleared_to_activate_at) = (None, None, None, None);
        self.survey_again_by(None);
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        Err(command.unknown())
    }

    fn probe(&self, _now: Instant) -> Option<Step<Change>> {
        Some(self.status_step(StatusPurpose::Probe))
    }

    fn clock_with_offset(&self, time: DateTime<FixedOffset>, _now: Instant) -> Option<Step<Change>> {
        self.clock.request(time).map(|(request, change)| self.step(request, Change::Clock(change)))
    }

    /// A sign is taken to dim until it has said otherwise. The survey goes before any such step.
    fn brightness(&self, percent: u8, _now: Instant) -> Option<Step<Change>> {
        let change = if self.surveyed.is_some() { self.dimming.towards(percent)? } else { self.dimming.take_over() };
        Some(self.dimming_step(change))
    }

    fn dims_by_itself(&self) -> bool {
        true
    }

    fn inspection(&self) -> Inspection {
        let is_text_known = self.control.request().is_none();
        let face = match self.control.takeover().filter(|_| is_text_known) {
            Some(takeover) => Face::Hindered(takeover),
            None if self.is_unusable() => Face::Hindered(Hindrance::Unusable(NO_OBJECTS)),
            None if self.is_dark() => Face::Hindered(Hindrance::Dark),
            None if self.face.is_lost() => Face::Lost,
            None => Face::AsDelivered,
        };
        Inspection { face, last_seen_right: self.face.last_seen_right(), hardware: self.hardware.clone() }
    }

    fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    fn reclaim(&mut self) {
        self.control.reclaim();
        // Read the face now. If nobody has taken the sign, the request lapses, and cannot undo a later takeover.
        self.status_read_at = None;
    }

    fn remember(&self) -> impl Serialize {
        let (holder, earlier_brightness_mode) = (self.control.holder, self.dimming.earlier_mode);
        Remembered { holder, rows: self.rows.remember(), earlier_brightness_mode }
    }

    fn recall(&mut self, memory: serde_json::Value) {
        if let Ok(Remembered { holder, rows, earlier_brightness_mode }) = serde_json::from_value(memory) {
            (self.control.holder, self.dimming.earlier_mode) = (holder, earlier_brightness_mode);
            self.rows.recall(rows);
        }
    }
}
