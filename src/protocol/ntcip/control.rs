//! Who has the sign: the agent, an operator at its switch, or another system.
//!
//! The agent puts back what a power cut or a timer has taken off the face. It leaves alone what somebody has put there.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::message::{MessageId, Multi, OWNER};
use super::objects;
use super::plain_text::plain_text;
use super::questions::Questions;
use super::snmp::{Request, Response};
use super::status::{FaceReading, Source};
use crate::protocol::{Hindrance, Taker};

/// A late copy of one of the agent's own activations can arrive for this long, and is no takeover.
const LONGEST_DELAY: Duration = Duration::from_secs(60);
const MOST_ACTIVATIONS_KEPT: usize = 64;

/// It is stored, so that a restart of the agent does not take the sign back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Holder {
    /// The agent has never activated a message. Whatever is on the face dates from before that, and may be replaced.
    #[default]
    Nobody,
    Agent,
    LocalOperator,
    OtherWithText,
    /// Somebody has blanked the agent's message.
    OtherWithBlank,
}

#[derive(Default)]
pub struct Control {
    pub holder: Holder,
    /// What the agent has stored for the sign to show by itself.
    pub standby: Option<MessageId>,
    latest: Option<FaceReading>,
    /// The sign has been out of sight since `latest`.
    has_been_away: bool,
    /// The agent's own, oldest first.
    activations: VecDeque<(MessageId, Instant)>,
    /// The text and the owner of a message that is not known to be the agent's.
    their_message: Option<(MessageId, Questions)>,
    /// The message on the face may be from an earlier run of the agent, which only its owner can tell.
    is_owner_in_doubt: bool,
    /// A user has asked for the sign to be taken back.
    is_reclaiming: bool,
    /// The alert that has had its attempt at taking the sign.
    tried_alert: Option<Multi>,
}

impl Control {
    pub fn note_reading(&mut self, reading: FaceReading, now: Instant) {
        let previous = self.latest.replace(reading);
        let was_watched = previous.is_some() && !std::mem::take(&mut self.has_been_away);
        let is_unchanged = previous.is_some_and(|previous| previous.message == reading.message);
        let (holder, is_blank) = (self.holder, reading.message.is_blank());
        self.is_owner_in_doubt &= is_unchanged;
        self.holder = match holder {
            Holder::Nobody => Holder::Nobody,
            _ if reading.is_local_mode => Holder::LocalOperator,
            // The switch has been set back.
            Holder::LocalOperator => Holder::Agent,
            _ if self.has_activated(reading.message, now) => Holder::Agent,
            _ if matches!(reading.source, Source::Restart | Source::Timeout) => Holder::Agent,
            _ if reading.source == Source::Unknown && self.standby == Some(reading.message) => Holder::Agent,
            _ if is_unchanged => holder,
            // They have cleared their own message.
            Holder::OtherWithText if is_blank => Holder::Agent,
            Holder::Agent if is_blank && was_watched && reading.source == Source::Request => Holder::OtherWithBlank,
            _ if is_blank => holder,
            Holder::Agent if previous.is_none() => {
                self.is_owner_in_doubt = true;
                Holder::Agent
            }
            _ => Holder::OtherWithText,
        };
        if self.taker() != Some(Taker::OtherSystem) {
            self.is_reclaiming &= self.is_owner_in_doubt;
            self.tried_alert = None;
        }
        if is_blank || (self.taker().is_none() && !self.is_owner_in_doubt) {
            self.their_message = None;
        } else if self.their_message.as_ref().is_none_or(|(known, _)| *known != reading.message) {
            self.their_message =
                Some((reading.message, Questions::new([objects::CURRENT_MULTI, objects::CURRENT_OWNER])));
        }
    }

    fn has_activated(&self, message: MessageId, now: Instant) -> bool {
        let is_latest = self.activations.back().is_some_and(|(latest, _)| latest.is_same_message(message));
        // Once somebody else has had the sign, a blank is theirs.
        (is_latest && self.holder == Holder::Agent)
            || self.activations.iter().any(|(own, at)| *own == message && now < *at + LONGEST_DELAY)
    }

    /// Call this before the request goes out, since its reply may be lost.
    pub fn note_activation(&mut self, message: MessageId, now: Instant) {
        if self.activations.len() == MOST_ACTIVATIONS_KEPT {
            self.activations.pop_front();
        }
        self.activations.push_back((message, now));
        if self.holder == Holder::Nobody {
            self.holder = Holder::Agent;
        }
    }

    /// The sign has taken or refused an activation, which uses up the right to take the sign back.
    pub fn note_attempt(&mut self, multi: &Multi) {
        self.is_reclaiming = false;
        self.tried_alert = self.taker().map(|_| multi.clone());
    }

    pub fn note_absence(&mut self) {
        self.has_been_away = true;
    }

    pub fn reclaim(&mut self) {
        self.is_reclaiming = true;
    }

    /// Whether a message may replace another system's. A new alert may, once.
    pub fn may_override(&self, multi: &Multi, is_new_alert: bool) -> bool {
        self.taker() != Some(Taker::LocalOperator)
            && (self.is_reclaiming || (is_new_alert && self.tried_alert.as_ref() != Some(multi)))
    }

    pub fn latest(&self) -> Option<FaceReading> {
        self.latest
    }

    pub fn is_owner_in_doubt(&self) -> bool {
        self.is_owner_in_doubt
    }

    /// None also until the face has been read.
    pub fn taker(&self) -> Option<Taker> {
        match self.holder {
            _ if self.latest?.is_local_mode => Some(Taker::LocalOperator),
            Holder::OtherWithText | Holder::OtherWithBlank => Some(Taker::OtherSystem),
            Holder::Nobody | Holder::Agent | Holder::LocalOperator => None,
        }
    }

    pub fn takeover(&self) -> Option<Hindrance> {
        let multi = self.their_message.as_ref().and_then(|(_, asked)| asked.answers.bytes(&objects::CURRENT_MULTI));
        Some(Hindrance::TakenOver { by: self.taker()?, text: plain_text(multi.unwrap_or_default()) })
    }

    /// Asks for the text and the owner of the message on the face, if those are needed.
    pub fn request(&self) -> Option<Request> {
        let (_, questions) = self.their_message.as_ref().filter(|(_, questions)| !questions.are_answered())?;
        Some(questions.request())
    }

    pub fn take(&mut self, response: Response) {
        let Some((_, questions)) = &mut self.their_message else { return };
        questions.take(response);
        if questions.are_answered() && std::mem::take(&mut self.is_owner_in_doubt) {
            // On a sign that keeps no owners, the agent would otherwise yield to its own message at every restart.
            let owner = questions.answers.bytes(&objects::CURRENT_OWNER).unwrap_or_default();
            if !owner.is_empty() && owner != OWNER {
                self.holder = Holder::OtherWithText;
            }
        }
    }
}
