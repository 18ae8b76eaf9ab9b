//! Takes the brightness from the sign's photocell, sets it, and gives it back.

use super::objects;
use super::snmp::{Answers, Request, Response};
use crate::protocol::Judgement;

const PHOTOCELL: u8 = 2;
/// In the order in which they are tried: direct, that of the standard's first version, and indexed.
const MANUAL_MODES: [u8; 3] = [5, 4, 6];

#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// This must be a request of its own, since a change of mode overwrites the level.
    TakeOver {
        mode: u8,
    },
    Level(u8),
    GiveBack {
        mode: u8,
    },
}

#[derive(Default)]
pub struct Dimming {
    /// None if the sign does not say.
    pub levels: Option<u8>,
    /// None if its brightness cannot be set.
    mode: Option<u8>,
    refused_modes: usize,
    /// The level that the agent last set.
    level: Option<u8>,
    /// The other level that the sign last reported in its place. If that stays once the level has been set again, the
    /// sign has rounded or limited it, and is left alone.
    other_level: Option<u8>,
    /// The mode that the sign had before the agent set its brightness. It is stored, so that it can be given back.
    pub earlier_mode: Option<u8>,
}

impl Change {
    pub fn request(self) -> Request {
        match self {
            Self::TakeOver { mode } | Self::GiveBack { mode } => Request::set(objects::BRIGHTNESS_MODE, mode.into()),
            Self::Level(level) => Request::set(objects::MANUAL_LEVEL, level.into()),
        }
    }
}

impl Dimming {
    pub fn take_survey(&mut self, answers: &Answers) {
        self.levels = answers.number(&objects::BRIGHTNESS_LEVELS).filter(|levels| *levels > 0);
        self.mode = answers.number(&objects::BRIGHTNESS_MODE).filter(|_| answers.has(&objects::MANUAL_LEVEL));
    }

    /// Returns whether the sign has left the manual mode, or the level that the agent set.
    pub fn note_status(&mut self, answers: &Answers) -> bool {
        let was_manual = self.is_manual();
        self.mode = self.mode.map(|known| answers.number(&objects::BRIGHTNESS_MODE).unwrap_or(known));
        let reported = answers.number(&objects::MANUAL_LEVEL);
        let other_level = reported.filter(|reported| self.level.is_some_and(|level| level != *reported));
        let is_news = std::mem::replace(&mut self.other_level, other_level) != other_level;
        was_manual && (!self.is_manual() || (is_news && other_level.is_some()))
    }

    fn is_manual(&self) -> bool {
        self.mode.is_some_and(|mode| MANUAL_MODES.contains(&mode))
    }

    /// The next change towards this brightness. None if the sign cannot dim.
    pub fn towards(&self, percent: u8) -> Option<Change> {
        let levels = self.levels.filter(|_| self.mode.is_some())?;
        let level = (f32::from(percent) * f32::from(levels) / 100.0).round().max(1.0) as u8;
        Some(if self.is_manual() { Change::Level(level) } else { self.take_over() })
    }

    pub fn take_over(&self) -> Change {
        Change::TakeOver { mode: MANUAL_MODES[self.refused_modes] }
    }

    pub fn give_back(&self) -> Option<Change> {
        self.earlier_mode.map(|mode| Change::GiveBack { mode })
    }

    /// Call this before the request goes out, since its reply may be lost.
    pub fn doubt(&mut self, change: Change) {
        if let Change::TakeOver { .. } = change {
            self.earlier_mode = self.earlier_mode.or(self.mode).or(Some(PHOTOCELL));
        }
    }

    pub fn take(&mut self, change: Change, response: Response) -> Judgement {
        match (change, response) {
            (Change::Level(level), Ok(_)) => {
                if self.level.replace(level) != Some(level) {
                    self.other_level = None;
                }
                Judgement::Success
            }
            (Change::TakeOver { mode }, Ok(_)) => {
                self.mode = Some(mode);
                Judgement::Inconclusive
            }
            (Change::GiveBack { mode }, Ok(_)) => {
                (self.mode, self.earlier_mode, self.level) = (self.mode.and(Some(mode)), None, None);
                Judgement::Success
            }
            (Change::TakeOver { .. }, Err(_)) if self.refused_modes + 1 < MANUAL_MODES.len() => {
                self.refused_modes += 1;
                Judgement::Inconclusive
            }
            (Change::TakeOver { .. } | Change::GiveBack { .. }, Err(error)) => {
                (self.refused_modes, self.earlier_mode) = (0, None);
                Judgement::Refusal(format!("it would not change how its brightness is controlled ({error})"))
            }
            (Change::Level(level), Err(error)) => {
                Judgement::Refusal(format!("it would not take level {level} of its brightness ({error})"))
            }
        }
    }
}
