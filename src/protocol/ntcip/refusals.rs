//! Asks a sign why it has refused a message, and puts its answer into words.

use super::message::{MessageId, Multi};
use super::objects;
use super::questions::Questions;
use super::row_write::RowWrite;
use super::snmp::Error;

pub struct Inquiry {
    pub subject: Subject,
    pub questions: Questions,
}

pub enum Subject {
    Validation(RowWrite),
    Activation(Multi, MessageId, Error),
}

/// What can be done about a refused activation.
#[derive(PartialEq)]
pub enum Remedy {
    /// The row no longer holds the message, as after a power cut.
    WriteAgain,
    /// The sign is in local mode, which reading its face will show.
    ReadFace,
    Nothing,
}

impl Inquiry {
    pub fn new(subject: Subject) -> Self {
        let reason = match subject {
            Subject::Validation(_) => objects::VALIDATION_ERROR,
            Subject::Activation(..) => objects::ACTIVATION_ERROR,
        };
        Self { subject, questions: Questions::new([reason, objects::MULTI_ERROR, objects::MULTI_ERROR_POSITION]) }
    }

    pub fn multi(&self) -> &Multi {
        match &self.subject {
            Subject::Validation(write) => &write.multi,
            Subject::Activation(multi, ..) => multi,
        }
    }

    /// A sign that gives no reason has most likely lost the row.
    pub fn remedy(&self) -> Remedy {
        match self.questions.answers.number::<i64>(&objects::ACTIVATION_ERROR) {
            None | Some(4 | 6 | 7) => Remedy::WriteAgain,
            Some(9) => Remedy::ReadFace,
            Some(_) => Remedy::Nothing,
        }
    }

    pub fn cause(&self) -> String {
        let code = |object| self.questions.answers.number::<i64>(&object);
        match &self.subject {
            Subject::Validation(_) => match code(objects::VALIDATION_ERROR) {
                Some(3) => "it does not accept the setting for its beacons (validation error 3)".to_owned(),
                Some(4) => "it does not accept the setting for pixel service (validation error 4)".to_owned(),
                _ => {
                    self.multi_error().unwrap_or_else(|| "it finds the message invalid, and gives no reason".to_owned())
                }
            },
            Subject::Activation(_, _, error) => {
                let Some(code) = code(objects::ACTIVATION_ERROR).filter(|code| *code != 2) else {
                    return format!("it would not activate the message ({error})");
                };
                let words = match code {
                    3 => "the message on its face has a higher priority".to_owned(),
                    4 => "the row's status is not valid".to_owned(),
                    5 => "it has no such kind of memory".to_owned(),
                    6 => "it has no such row".to_owned(),
                    7 => "the row has another CRC".to_owned(),
                    8 => self.multi_error().unwrap_or_else(|| "the MULTI has an error".to_owned()),
                    9 => "it is in local mode".to_owned(),
                    _ => "it would not activate the message".to_owned(),
                };
                format!("{words} (activation error {code})")
            }
        }
    }

    fn multi_error(&self) -> Option<String> {
        let answers = &self.questions.answers;
        let code = answers.number::<i64>(&objects::MULTI_ERROR).filter(|code| *code != 2)?;
        let words = match code {
            3 => "unsupported tag",
            4 => "unsupported tag value",
            5 => "text too big",
            6 => "font not defined",
            7 => "character not defined",
            8 => "field device does not exist",
            9 => "field device error",
            10 => "flash region error",
            11 => "tag conflict",
            12 => "too many pages",
            13 => "wrong font version",
            14 => "wrong graphic id",
            15 => "graphic not defined",
            _ => "an error",
        };
        let place = answers.number::<usize>(&objects::MULTI_ERROR_POSITION).map(|position| {
            let from_there = String::from_utf8_lossy(self.multi().bytes.get(position..).unwrap_or_default());
            let excerpt =
                if from_there.is_empty() { String::new() } else { format!(", where it says `{from_there:.20}`") };
            format!(" at position {position} of the MULTI{excerpt}")
        });
        Some(format!("{words} (MULTI error {code}){}", place.unwrap_or_default()))
    }
}
