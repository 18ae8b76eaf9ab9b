//! The dialogue that stores a message in a row. Each of its requests can safely be sent again.

use std::time::Duration;

use super::message::{Memory, Multi, OWNER, Row};
use super::objects::{self, MessageColumn};
use super::rows::Tenant;
use super::snmp::{Answers, Error, Request, Response, Value};

/// The states of a row, and the requests that change them.
const MODIFYING: i64 = 2;
const VALIDATING: i64 = 3;
const VALID: i64 = 4;
const INVALID: i64 = 5;
const MODIFY: i64 = 6;
const VALIDATE: i64 = 7;

/// The lowest, so that the agent's message never locks an operator or another system out.
const RUN_TIME_PRIORITY: i64 = 1;
const VALIDATION_PAUSE: Duration = Duration::from_millis(200);
const MOST_VALIDATION_POLLS: u8 = 50;

#[derive(Clone, Debug)]
pub struct RowWrite {
    pub row: Row,
    pub multi: Multi,
    pub tenant: Tenant,
    pub stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// The row may hold the message already, so it is only read.
    Compare,
    Open,
    /// With the sign's answer to `Open`, which is often an error that means nothing.
    CheckOpen(Option<Error>),
    Fill,
    Validate,
    /// With how often the sign has been found to be still validating.
    CheckValid(u8),
}

pub enum Progress {
    Next(Stage),
    Valid,
    /// The sign does not accept the message, and can be asked why.
    Invalid,
    /// The row holds something else, or is no longer valid.
    Differs,
    LocalMode,
    /// It may work if it is started again, since a late datagram or another system can disturb a row.
    Failed(String),
}

/// The objects of this dialogue that a sign may lack.
pub struct OptionalObjects {
    columns: Vec<MessageColumn>,
    has_control_mode: bool,
}

impl OptionalObjects {
    /// The columns are found out by trying, since not every sign lets an unused row be read.
    pub fn new(answers: &Answers) -> Self {
        Self {
            columns: vec![
                MessageColumn::Owner,
                MessageColumn::Priority,
                MessageColumn::Beacon,
                MessageColumn::PixelService,
            ],
            has_control_mode: answers.has(&objects::CONTROL_MODE),
        }
    }
}

impl RowWrite {
    /// The whole write counts as wear with its first request, so that the limit never stops it halfway.
    pub fn wears(&self) -> bool {
        self.stage == Stage::Open && self.row.memory == Memory::Changeable
    }

    /// How long to leave the sign alone after the request.
    pub fn pause(&self) -> Duration {
        if matches!(self.stage, Stage::CheckValid(1..)) { VALIDATION_PAUSE } else { Duration::ZERO }
    }

    pub fn request(&self, optional: &OptionalObjects) -> Request {
        let status = MessageColumn::Status.of(self.row);
        match self.stage {
            Stage::Compare => {
                Request::Get(vec![status, MessageColumn::Crc.of(self.row), MessageColumn::Multi.of(self.row)])
            }
            Stage::Open => Request::set(status, MODIFY),
            Stage::CheckOpen(_) => {
                let mode = optional.has_control_mode.then_some(objects::CONTROL_MODE);
                Request::Get(mode.into_iter().chain([status]).collect())
            }
            Stage::Fill => {
                let columns = [MessageColumn::Multi].into_iter().chain(optional.columns.iter().copied());
                Request::Set(columns.map(|column| (column.of(self.row), self.value_of(column))).collect())
            }
            Stage::Validate => Request::set(status, VALIDATE),
            Stage::CheckValid(_) => Request::Get(vec![status, MessageColumn::Crc.of(self.row)]),
        }
    }

    fn value_of(&self, column: MessageColumn) -> Value {
        match column {
            MessageColumn::Multi => Value::Bytes(self.multi.bytes.to_vec()),
            MessageColumn::Owner => Value::Bytes(OWNER.to_vec()),
            MessageColumn::Priority => Value::Integer(RUN_TIME_PRIORITY),
            _ => Value::Integer(0),
        }
    }

    pub fn take(&self, response: Response, optional: &mut OptionalObjects) -> Progress {
        let number = self.row.number;
        match (self.stage, response) {
            (Stage::Open, response) => Progress::Next(Stage::CheckOpen(response.err())),
            // A repeated request is an error, and the row's state tells whether the first one arrived.
            (Stage::Validate, _) => Progress::Next(Stage::CheckValid(0)),
            (Stage::Fill, Ok(_)) => Progress::Next(Stage::Validate),
            (Stage::Fill, Err(error)) => match error.index {
                Some(index) if (1..=optional.columns.len()).contains(&index) => {
                    optional.columns.remove(index - 1);
                    Progress::Next(Stage::Fill)
                }
                None if optional.columns.pop().is_some() => Progress::Next(Stage::Fill),
                _ => Progress::Failed(format!("it would not take the text for row {number} ({error})")),
            },
            (Stage::Compare, Err(_)) => Progress::Differs,
            (_, Err(error)) => Progress::Failed(format!("it would not give the state of row {number} ({error})")),
            (_, Ok(answers)) => self.judge_state(&answers),
        }
    }

    fn judge_state(&self, answers: &Answers) -> Progress {
        let number = self.row.number;
        let status: i64 = answers.number(&MessageColumn::Status.of(self.row)).unwrap_or(0);
        // Some signs give the CRC as a signed number.
        let crc = answers.number::<i32>(&MessageColumn::Crc.of(self.row)).map(|crc| crc as u16);
        let has_our_crc = crc == Some(self.multi.crc);
        let has_our_text = answers.bytes(&MessageColumn::Multi.of(self.row)) == Some(&self.multi.bytes);
        match (self.stage, status) {
            (Stage::Compare, VALID) if has_our_crc && has_our_text => Progress::Valid,
            (Stage::Compare, INVALID) if has_our_text => Progress::Invalid,
            (Stage::Compare, _) => Progress::Differs,
            _ if answers.number(&objects::CONTROL_MODE) == Some(objects::LOCAL_MODE) => Progress::LocalMode,
            (Stage::CheckOpen(_), MODIFYING) => Progress::Next(Stage::Fill),
            (Stage::CheckOpen(Some(error)), _) => Progress::Failed(format!("it would not open row {number} ({error})")),
            (Stage::CheckValid(_), VALID) if has_our_crc => Progress::Valid,
            (Stage::CheckValid(_), VALID) => Progress::Failed(format!("row {number} has another CRC than the message")),
            (Stage::CheckValid(_), INVALID) => Progress::Invalid,
            (Stage::CheckValid(polls), VALIDATING) if polls < MOST_VALIDATION_POLLS => {
                Progress::Next(Stage::CheckValid(polls + 1))
            }
            _ => Progress::Failed(format!("row {number} stays in state {status}")),
        }
    }
}
