//! Pages, schedules and brightness, as commands for an operator.

use std::time::Duration;

use chrono::{Datelike, NaiveDateTime};

use super::planner::{Am03127Planner, Change};
use super::tables::LEVELS;
use super::wire::{Action, LONGEST_SEQUENCE, own_schedule};
use crate::input::{Field, Invalid, Reason, Shape};
use crate::protocol::layout::Arranged;
use crate::protocol::letter::{read, sequence};
use crate::protocol::pe9441::{self, SET_ADDRESS};
use crate::protocol::{Address, Command, Expect, Frame, ParsedCommand, Step, Warnings};

const PAGE: Field = Field::required("page", Shape::Text, "A to Z");
const SCHEDULE: Field = Field::required("schedule", Shape::Text, "A to E");
const ERASING: Duration = Duration::from_secs(1);
/// How long an operator's page stands in a schedule.
const PAGE_WAIT: Duration = Duration::from_secs(8);

pub const COMMANDS: &[Command] = &[
    Command::new("write_page", "Stores a page, and pins it until `delete_page`", const { &[PAGE] }).with_content(),
    Command::new("run_page", "Shows a page, and hands the display to the operator", const { &[PAGE] }),
    Command::new("delete_page", "Empties and unpins a page", const { &[PAGE] }),
    Command::new(
        "set_schedule",
        "Runs a sequence of pages between two moments, and hands the display to the operator",
        const {
            &[
                SCHEDULE,
                Field::defaulted("start", Shape::Text, "2000-01-01 00:00", "The sign's local date and time"),
                Field::defaulted("end", Shape::Text, "2099-12-31 23:59", "The sign's local date and time"),
                Field::required("pages", Shape::Text, "1 to 31 page letters, as in BSD"),
            ]
        },
    ),
    Command::new("delete_schedule", "Deletes a schedule", const { &[SCHEDULE] }),
    Command::new(
        "set_brightness",
        "Dims the whole display",
        const { &[Field::required("percent", Shape::Integer(25, 100), "25, 50, 75 or 100")] },
    ),
    Command::new("reset", "Deletes every page, schedule and graphic", &[]).guarded(),
    SET_ADDRESS,
];

fn brightness(percent: u8) -> Result<Action, Invalid> {
    let level = LEVELS.into_iter().find(|(_, known)| *known == percent);
    let wrong =
        || Reason::OutOfRange.because(format!("percent: the sign has no level {percent}; use 25, 50, 75 or 100"));
    level.map(|(letter, _)| Action::Brightness(letter)).ok_or_else(wrong)
}

fn moment(text: &str) -> Result<NaiveDateTime, Invalid> {
    let parsed = NaiveDateTime::parse_from_str(&text.trim().replace('T', " "), "%Y-%m-%d %H:%M").ok();
    parsed.filter(|moment| (2000..2100).contains(&moment.year())).ok_or_else(|| {
        Reason::OutOfRange.because(format!("`{text:.64}` is out of range; use 2000-01-01 00:00 to 2099-12-31 23:59"))
    })
}

impl Am03127Planner {
    pub fn command_step(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let fields = &command.fields;
        Ok(match command.name {
            "write_page" => self.write_page(command)?,
            "run_page" => self.step(self.run(vec![read(fields, "page", str::parse)?])).manual(),
            "delete_page" => {
                let page = read(fields, "page", str::parse)?;
                let lower_rows = (2..=self.renderer.rows).map(|row| Action::SetLowerRow(page, row, None));
                self.step([Action::DeletePage(page)].into_iter().chain(lower_rows).collect())
            }
            "set_schedule" => self.set_schedule(command)?,
            "delete_schedule" => self.step(vec![Action::DeleteSchedule(read(fields, "schedule", str::parse)?)]),
            "set_brightness" => self.step(vec![brightness(fields.integer("percent")?)?]),
            "reset" => {
                let mut step = self.step(vec![Action::Reset]);
                // An alert sent meanwhile would be lost, so the line itself waits.
                for frame in &mut step.frames {
                    frame.rest = ERASING;
                }
                step
            }
            "set_address" => {
                let address = Address(fields.integer("address")?);
                let frame = Frame::new(pe9441::wire::set_address(address), Expect::MaybeReply);
                Step::new([frame.then_rest(self.frame_gap)], Vec::new()).warning([address.reminder()])
            }
            _ => return Err(command.unknown()),
        })
    }

    fn write_page(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let page = read(&command.fields, "page", str::parse)?;
        let mut warnings = Warnings::default();
        let arranged = Arranged::plain(&command.content, &self.renderer.geometry(&command.content));
        let (body, _) = self.renderer.render(&arranged, &mut warnings)?;
        if self.open_pages().all(|other| other == page) {
            warnings.add("every page is now pinned, so no message or alert can show until `delete_page`");
        }
        Ok(self.step(self.fill(page, &body, PAGE_WAIT, None)).warning(warnings.into_vec()))
    }

    fn set_schedule(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let fields = &command.fields;
        let schedule = read(fields, "schedule", str::parse)?;
        let (start, end) = (read(fields, "start", moment)?, read(fields, "end", moment)?);
        if end <= start {
            return Err(Reason::OutOfRange.because("`end` is not after `start`; make it later"));
        }
        let span = [start, end].map(|moment| moment.format("%y%m%d%H%M").to_string()).concat();
        let pages = read(fields, "pages", |text| sequence(text, LONGEST_SEQUENCE))?;
        // The agent's own schedule is always on, and would compete with this one.
        let delete_own =
            (schedule != own_schedule() && self.may_be_running()).then(|| Action::DeleteSchedule(own_schedule()));
        Ok(self.step(delete_own.into_iter().chain([Action::SetSchedule(schedule, span, pages)]).collect()).manual())
    }
}
