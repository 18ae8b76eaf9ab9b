//! Makes sure that a message does not outlive the agent.
//!
//! The sign's own timer does that where it has one. On other signs each message gets a duration, which the agent renews.

use std::time::{Duration, Instant};

use super::message::{FOR_EVER, MessageId};
use super::objects;
use super::snmp::{Answers, Oid, Request, Response, Value};

pub struct CommLoss {
    /// 0 switches it off.
    minutes: u16,
    /// Each setting that the sign has and lets the agent change, with its value there.
    settings: Vec<(Oid, Value)>,
}

impl CommLoss {
    pub fn new(minutes: u16) -> Self {
        Self { minutes, settings: Vec::new() }
    }

    pub fn take_survey(&mut self, answers: &Answers) {
        let all = [
            objects::COMM_LOSS_MESSAGE,
            objects::COMM_LOSS_MINUTES,
            objects::LONG_POWER_RECOVERY_MESSAGE,
            objects::EXPIRY_MESSAGE,
        ];
        self.settings =
            all.into_iter().filter_map(|object| Some((object.clone(), answers.get(&object)?.clone()))).collect();
    }

    pub fn uses_timer(&self) -> bool {
        let has = |wanted: Oid| self.settings.iter().any(|(object, _)| *object == wanted);
        self.minutes > 0 && has(objects::COMM_LOSS_MESSAGE) && has(objects::COMM_LOSS_MINUTES)
    }

    /// The duration to give a message.
    pub fn message_minutes(&self) -> u16 {
        if self.minutes == 0 || self.uses_timer() { FOR_EVER } else { self.minutes }
    }

    /// When the sign must next hear from the agent, if it last did at `since`. It leaves time for two more attempts.
    pub fn renewal(&self, since: Instant) -> Option<Instant> {
        (self.minutes > 0).then(|| since + Duration::from_secs(u64::from(self.minutes) * 60) / 3)
    }

    /// The settings that differ on the sign. They are likely to be in memory that wears, so no other is written.
    fn differences(&self, standby: MessageId) -> Vec<(Oid, Value)> {
        let wanted = |object: &Oid| {
            if *object == objects::COMM_LOSS_MINUTES {
                (self.minutes == 0 || self.uses_timer()).then(|| Value::Integer(self.minutes.into()))
            } else if *object == objects::EXPIRY_MESSAGE {
                (self.message_minutes() != FOR_EVER).then(|| Value::Bytes(MessageId::BLANK.0.to_vec()))
            } else {
                self.uses_timer().then(|| Value::Bytes(standby.0.to_vec()))
            }
        };
        let differing =
            |(object, held): &(Oid, Value)| Some((object.clone(), wanted(object).filter(|value| value != held)?));
        self.settings.iter().filter_map(differing).collect()
    }

    pub fn request(&self, standby: MessageId) -> Option<Request> {
        Some(self.differences(standby)).filter(|differences| !differences.is_empty()).map(Request::Set)
    }

    /// A setting that the sign refuses is left alone until the next survey. Returns a warning if that was the timer.
    pub fn take(&mut self, standby: MessageId, response: Response) -> Option<String> {
        let (sent, used_timer) = (self.differences(standby), self.uses_timer());
        let Err(error) = response else {
            for (object, held) in &mut self.settings {
                if let Some((_, value)) = sent.iter().find(|(other, _)| other == object) {
                    *held = value.clone();
                }
            }
            return None;
        };
        let (refused, _) = error.index.and_then(|index| sent.get(index)).or(sent.last())?;
        self.settings.retain(|(object, _)| object != refused);
        (used_timer && !self.uses_timer())
            .then(|| format!("the sign refused its comm-loss timer ({error}), so each message gets a duration instead"))
    }
}
