//! Whether the message that the agent has activated is on the face.

use std::time::Instant;

use super::message::{MessageId, Multi};
use super::status::FaceReading;

#[derive(Clone, Debug)]
pub struct Activation {
    pub multi: Multi,
    pub id: MessageId,
    /// Its duration on the sign.
    pub minutes: u16,
    pub at: Instant,
    pub stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// The sign has taken it, and this many readings since have shown another message.
    Taken(u8),
    /// The sign reports it, but its face is off.
    Dark,
    Delivered,
}

#[derive(Default)]
pub struct FaceWatch {
    /// The latest one, unless that is in doubt or the face has since been found to show something else.
    pub activation: Option<Activation>,
    /// The message that the line was last told is on display.
    delivered: Option<MessageId>,
    is_lost: bool,
    last_seen_right: Option<Instant>,
}

impl FaceWatch {
    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    pub fn last_seen_right(&self) -> Option<Instant> {
        self.last_seen_right
    }

    /// No reading delivers a message by itself, since the line must learn of that from the step that it sent for it.
    pub fn note_reading(&mut self, reading: FaceReading, now: Instant) {
        let reports = |id: MessageId| id.is_same_message(reading.message) && !reading.is_local_mode;
        if let Some(activation) = &mut self.activation {
            match (reports(activation.id), activation.stage) {
                (true, _) if reading.is_dark => activation.stage = Stage::Dark,
                (true, Stage::Dark) => activation.stage = Stage::Taken(0),
                (true, _) => {}
                (false, Stage::Taken(misses)) => activation.stage = Stage::Taken(misses.saturating_add(1)),
                (false, Stage::Dark | Stage::Delivered) => self.activation = None,
            }
        }
        if self.delivered.is_some_and(reports) && !reading.is_dark {
            self.last_seen_right = Some(now);
        } else if !self.is_ready_to_deliver(reading) {
            (self.is_lost, self.delivered) = (true, None);
        }
    }

    /// Whether this reading, which has been noted, shows the activated message on a face that is lit.
    pub fn is_ready_to_deliver(&self, reading: FaceReading) -> bool {
        self.activation.as_ref().is_some_and(|activation| activation.id.is_same_message(reading.message))
            && !reading.is_dark
            && !reading.is_local_mode
    }

    /// The sign is known to have dropped the message, though it cannot say what it shows.
    pub fn lose(&mut self) {
        (self.activation, self.delivered, self.is_lost) = (None, None, true);
    }

    pub fn deliver(&mut self, now: Instant) {
        if let Some(activation) = &mut self.activation {
            activation.stage = Stage::Delivered;
            (self.delivered, self.is_lost, self.last_seen_right) = (Some(activation.id), false, Some(now));
        }
    }
}
