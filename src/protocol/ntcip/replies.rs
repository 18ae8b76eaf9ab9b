//! What the planner learns from each reply, and what that means for the step.

use std::time::Instant;

use super::display::Display;
use super::face::{self, Activation};
use super::message::{Memory, MessageId};
use super::objects;
use super::planner::{Change, NtcipPlanner, SURVEY_RETRY, StatusPurpose, Surveyed};
use super::refusals::{Inquiry, Remedy, Subject};
use super::row_write::{OptionalObjects, Progress, RowWrite};
use super::rows::{Held, Tenant};
use super::snmp::Response;
use super::status::{self, FaceReading, Source};
use super::survey::{Findings, Survey};
use crate::protocol::Judgement;
use crate::time::DAY;

const MOST_SETBACKS: u8 = 2;
/// How often the face may be read without showing the message that the sign has just taken.
const MOST_MISSES: u8 = 5;

impl NtcipPlanner {
    pub(super) fn take_response(&mut self, change: Change, response: Response, now: Instant) -> Judgement {
        match change {
            Change::Survey(survey) => self.take_survey_response(survey, response, now),
            Change::Status(purpose) => return self.take_status(purpose, response, now),
            Change::TheirMessage => self.control.take(response),
            Change::Write(write) => return self.take_write_response(write, response),
            Change::Activate(activation) => return self.take_activation_response(activation, response, now),
            Change::Inquiry => return self.take_reason(response),
            Change::CommLoss(standby) => {
                self.news.warning = self.comm_loss.take(standby, response);
                if standby == MessageId::BLANK {
                    self.rows.forget_standby();
                }
            }
            Change::Dim(change) => return self.dimming.take(change, response),
            Change::Clock(change) => return self.clock.take(change, response),
        }
        Judgement::Success
    }

    /// None stands for at once.
    pub(super) fn survey_again_by(&mut self, deadline: Option<Instant>) {
        if let Some(surveyed) = &mut self.surveyed {
            surveyed.valid_until = surveyed.valid_until.min(deadline);
        }
    }

    fn take_survey_response(&mut self, mut survey: Survey, response: Response, now: Instant) {
        let known_font = self.surveyed.as_ref().and_then(|surveyed| surveyed.font.as_ref());
        let Some(findings) = survey.take(response, known_font) else {
            self.survey = Some(survey);
            return;
        };
        let display = Display::found(&findings, self.assumed_size);
        self.news.has_new_geometry |= self.surveyed.is_none() || display != self.display;
        let Findings { answers, font, has_failure } = findings;
        let validity = if has_failure {
            self.survey_backoff.next_delay()
        } else {
            self.survey_backoff.reset();
            DAY
        };
        self.surveyed = Some(Surveyed {
            font,
            status_objects: status::objects().filter(|object| answers.has(object)).collect(),
            has_any_object: !answers.is_empty(),
            valid_until: Some(now + if answers.is_empty() { SURVEY_RETRY } else { validity }),
        });
        if !has_failure && !answers.has(&objects::FAULT_BITS) {
            self.hardware = None;
        }
        (self.display, self.survey, self.status_read_at) = (display, None, None);
        (self.optional, self.blank_needs_row, self.refused_standby) = (OptionalObjects::new(&answers), false, None);
        self.rows.take_survey(&answers);
        self.comm_loss.take_survey(&answers);
        self.dimming.take_survey(&answers);
        self.clock.take_survey(&answers);
    }

    fn take_status(&mut self, purpose: StatusPurpose, response: Response, now: Instant) -> Judgement {
        if self.surveyed.is_none() {
            return Judgement::Success;
        }
        self.status_read_at = Some(now);
        let answers = match response {
            Ok(answers) => answers,
            Err(error) => return self.drop_status_object(error.index, now),
        };
        // A sign that cannot report faults must not seem to have none, nor to be rid of those that it had.
        self.hardware = if answers.has(&objects::FAULT_BITS) {
            Some(status::hardware(&answers, self.dimming.levels))
        } else {
            self.hardware.take().filter(|earlier| !earlier.faults.is_empty())
        };
        self.news.has_lost_brightness |= self.dimming.note_status(&answers);
        let Some(reading) = FaceReading::of(&answers, self.is_dark()) else {
            if self.can_read_face() {
                return self.drop_status_object(Some(0), now);
            }
            self.note_source_alone(Source::of(&answers));
            return Judgement::Success;
        };
        self.note_restart(reading);
        self.face.note_reading(reading, now);
        let was_taken = self.control.taker().is_some();
        self.control.note_reading(reading, now);
        if was_taken && self.control.taker().is_none() {
            // They may have changed the comm-loss settings.
            self.survey_again_by(None);
        }
        match purpose {
            StatusPurpose::Probe => {}
            StatusPurpose::BeforeActivation => self.cleared_to_activate_at = Some(now),
            StatusPurpose::AfterActivation => return self.judge_face(reading, now),
        }
        Judgement::Success
    }

    /// An object that fails, as that of a broken thermometer may, must not keep the others from being read.
    fn drop_status_object(&mut self, index: Option<usize>, now: Instant) -> Judgement {
        let objects = self.surveyed.as_mut().map(|surveyed| &mut surveyed.status_objects);
        if let Some(objects) = objects.filter(|objects| !objects.is_empty()) {
            objects.remove(index.filter(|index| *index < objects.len()).unwrap_or(objects.len() - 1));
            self.status_read_at = None;
            self.survey_again_by(Some(now + SURVEY_RETRY));
        }
        Judgement::Inconclusive
    }

    fn note_restart(&mut self, reading: FaceReading) {
        let is_news = |earlier: FaceReading| {
            earlier.source != reading.source
                || (earlier.message != reading.message && !self.face.is_ready_to_deliver(reading))
        };
        if reading.source == Source::Restart && self.control.latest().is_some_and(is_news) {
            self.start_afresh();
        }
    }

    /// A sign that cannot say what it shows may still say that it has put that up by itself.
    fn note_source_alone(&mut self, source: Source) {
        if self.face.activation.is_some() && matches!(source, Source::Restart | Source::Timeout) {
            self.face.lose();
            if source == Source::Restart {
                self.start_afresh();
            }
        }
    }

    /// The sign has restarted.
    fn start_afresh(&mut self) {
        self.rows.forget_where(|row| row.memory == Memory::Volatile);
        (self.news.has_restarted, self.news.has_lost_brightness) = (true, true);
        self.survey_again_by(None);
    }

    fn judge_face(&mut self, reading: FaceReading, now: Instant) -> Judgement {
        if self.face.is_ready_to_deliver(reading) {
            self.face.deliver(now);
            self.setbacks = 0;
            return Judgement::Success;
        }
        let is_given_up = |activation: &mut Activation| matches!(activation.stage, face::Stage::Taken(misses) if misses >= MOST_MISSES || reading.is_local_mode);
        if self.face.activation.take_if(is_given_up).is_some() && self.control.taker().is_none() {
            return Judgement::Refusal("it took the message, but reports another one on its face".to_owned());
        }
        Judgement::Inconclusive
    }

    fn take_write_response(&mut self, write: RowWrite, response: Response) -> Judgement {
        // If the row has been forgotten since the request went out, the write starts again.
        if self.write.take().is_none() {
            return Judgement::Inconclusive;
        }
        match write.take(response, &mut self.optional) {
            Progress::Next(stage) => self.write = Some(RowWrite { stage, ..write }),
            Progress::Valid => {
                if write.tenant == Tenant::Standby {
                    self.control.standby = Some(MessageId::new(write.row, &write.multi));
                }
                self.rows.set(write.row, Held::Valid(write.multi, write.tenant));
            }
            Progress::Differs => self.rows.forget_where(|row| row == write.row),
            Progress::Invalid => match self.rows.holding(write.row, &write.multi) {
                Some(Held::Invalid(.., cause)) => return self.refuse_write(&write, cause.clone()),
                _ => self.inquiry = Some(Inquiry::new(Subject::Validation(write))),
            },
            Progress::LocalMode => {
                self.status_read_at = None;
                return self.write_setback(&write, "it is in local mode".to_owned());
            }
            Progress::Failed(cause) => return self.write_setback(&write, cause),
        }
        Judgement::Success
    }

    fn write_setback(&mut self, write: &RowWrite, cause: String) -> Judgement {
        match self.setback(cause) {
            Judgement::Refusal(cause) => self.refuse_write(write, cause),
            other => other,
        }
    }

    fn refuse_write(&mut self, write: &RowWrite, cause: String) -> Judgement {
        if write.tenant == Tenant::Standby {
            self.refused_standby = Some(write.multi.clone());
            return Judgement::Refusal(format!("the `broker_lost` text, so it goes blank if the box dies: {cause}"));
        }
        Judgement::Refusal(cause)
    }

    /// The dialogue starts again at once, but not for ever.
    fn setback(&mut self, cause: String) -> Judgement {
        if self.setbacks < MOST_SETBACKS {
            self.setbacks += 1;
            return Judgement::Inconclusive;
        }
        self.setbacks = 0;
        Judgement::Refusal(cause)
    }

    fn take_activation_response(&mut self, activation: Activation, response: Response, now: Instant) -> Judgement {
        if let Err(error) = response {
            self.inquiry = Some(Inquiry::new(Subject::Activation(activation.multi, activation.id, error)));
            return Judgement::Inconclusive;
        }
        self.control.note_attempt(&activation.multi);
        self.face.activation = Some(activation);
        if !self.can_read_face() {
            self.face.deliver(now);
            self.setbacks = 0;
        }
        Judgement::Success
    }

    fn take_reason(&mut self, response: Response) -> Judgement {
        if let Some(inquiry) = &mut self.inquiry {
            inquiry.questions.take(response);
        }
        let Some(inquiry) = self.inquiry.take_if(|inquiry| inquiry.questions.are_answered()) else {
            return Judgement::Inconclusive;
        };
        let (cause, remedy) = (inquiry.cause(), inquiry.remedy());
        match inquiry.subject {
            Subject::Validation(write) => {
                self.rows.set(write.row, Held::Invalid(write.multi.clone(), write.tenant.clone(), cause.clone()));
                self.refuse_write(&write, cause)
            }
            Subject::Activation(multi, id, _) => {
                let judgement = self.remedy_activation(id, remedy, cause);
                if judgement != Judgement::Inconclusive {
                    self.control.note_attempt(&multi);
                }
                judgement
            }
        }
    }

    fn remedy_activation(&mut self, id: MessageId, remedy: Remedy, cause: String) -> Judgement {
        match (remedy, id.row()) {
            (Remedy::ReadFace, _) => self.status_read_at = None,
            (_, None) => self.blank_needs_row = true,
            (Remedy::WriteAgain, Some(lost)) => self.rows.forget_where(|row| row == lost),
            (Remedy::Nothing, Some(_)) => return Judgement::Refusal(cause),
        }
        self.setback(cause)
    }
}
