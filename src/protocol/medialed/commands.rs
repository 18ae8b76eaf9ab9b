//! The rest of the manual, as commands for an operator.

use std::str::FromStr;

use chrono::{NaiveDate, Weekday};

use super::planner::{MedialedPlanner, NO_SLOT};
use super::render::{Dots, GRAPHIC_HEIGHT, GRAPHIC_WIDTH};
use super::wire::{Action, Change, GraphicOwner, LONGEST_SEQUENCE, TimerEntry};
use crate::content::Image;
use crate::input::{Field, Fields, Invalid, Reason, Shape, parse_integer, word};
use crate::protocol::letter::{Page, read, sequence};
use crate::protocol::{Command, ParsedCommand, Step, Warnings, charset};

const LONGEST_EVENT: usize = 64;
pub const TIME_FORMATS: Shape = Shape::choice(&["24h", "12h"]);
const PAGE: Field = Field::required("page", Shape::Text, "A to Z");

const WRITE_PAGE: Command =
    Command::new("write_page", "Stores a page, and pins it until `delete_page`", const { &[PAGE] }).with_content();
const RUN_PAGE: Command =
    Command::new("run_page", "Shows a page, and hands the display to the operator", const { &[PAGE] });
const DELETE_PAGE: Command = Command::new(
    "delete_page",
    "Empties and unpins a page",
    const { &[Field::required("page", Shape::Text, "A to Z, or all")] },
);
const SET_TIMER: Command = Command::new(
    "set_timer",
    "Starts a sequence of pages at a time of the week, and hands the display to the operator",
    const {
        &[
            Field::required("timer", Shape::Text, "A to J"),
            Field::defaulted("day", Shape::Text, "*", "mon to sun, or * for every day"),
            Field::defaulted("time", Shape::Text, "*:*", "Hour and minute, as in 08:05; either may be *"),
            Field::required("pages", Shape::Text, "1 to 32 page letters, as in BSD"),
        ]
    },
);
const DELETE_TIMER: Command = Command::new(
    "delete_timer",
    "Deletes a timer",
    const { &[Field::required("timer", Shape::Text, "A to J, or all")] },
);
const WRITE_GRAPHIC: Command = Command::new(
    "write_graphic",
    "Replaces a graphic, and keeps it until `delete_graphic`",
    const {
        &[
            Field::required("graphic", Shape::Text, "A to Z"),
            Field::optional("image", Shape::Text, "A base64 PNG, which is scaled to 18 x 7"),
            Field::optional("dots", Shape::Text, "In place of `image`: 126 of R, G, Y and B (dark), row by row"),
        ]
    },
);
const DELETE_GRAPHIC: Command = Command::new(
    "delete_graphic",
    "Brings back a factory graphic",
    const { &[Field::required("graphic", Shape::Text, "A to Z, or all")] },
);
const RESET: Command =
    Command::new("reset", "Deletes every page and timer, and brings back the factory graphics", &[]).guarded();

pub const PROLITE: &[Command] =
    &[WRITE_PAGE, RUN_PAGE, DELETE_PAGE, SET_TIMER, DELETE_TIMER, WRITE_GRAPHIC, DELETE_GRAPHIC, RESET];
pub const PROLITE6: &[Command] = &[WRITE_PAGE, RUN_PAGE, DELETE_PAGE, WRITE_GRAPHIC, DELETE_GRAPHIC, RESET];
pub const MEDIALED: &[Command] = &[
    WRITE_PAGE,
    RUN_PAGE,
    DELETE_PAGE,
    SET_TIMER,
    DELETE_TIMER,
    WRITE_GRAPHIC,
    DELETE_GRAPHIC,
    Command::new(
        "set_event",
        "Sets the day that `[days_until]` counts down to",
        const {
            &[
                Field::required("month", Shape::Integer(1, 12), "The event's month"),
                Field::required("day", Shape::Integer(1, 31), "Its day of the month"),
                Field::defaulted("text", Shape::Text, "", "Its name, in up to 64 ASCII characters"),
            ]
        },
    ),
    Command::new(
        "set_temperature_format",
        "Sets the unit of `[temperature]`",
        const { &[Field::required("format", Shape::choice(&["celsius", "fahrenheit"]), "The unit")] },
    ),
    Command::new(
        "set_time_format",
        "Sets the format of `[time]`, in place of the `time_format` setting",
        const { &[Field::required("format", TIME_FORMATS, "The hours on the clock")] },
    ),
    RESET,
];

impl MedialedPlanner {
    pub fn command_step(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let fields = &command.fields;
        let mut warnings = Warnings::default();
        let action = match command.name {
            "write_page" => return self.write_page(command),
            "run_page" => Action::RunPage(read(fields, "page", str::parse)?),
            "delete_page" => Action::DeletePage(read(fields, "page", letter_or_all)?),
            "set_timer" => Action::SetTimer(read(fields, "timer", str::parse)?, entry(fields)?),
            "delete_timer" => Action::DeleteTimer(read(fields, "timer", letter_or_all)?),
            "write_graphic" => {
                let slot = read(fields, "graphic", str::parse)?;
                Action::WriteGraphic(slot, self.graphic(fields, &mut warnings)?, GraphicOwner::Operator)
            }
            "delete_graphic" => Action::DeleteGraphic(read(fields, "graphic", letter_or_all)?),
            "set_event" => event(fields, &mut warnings)?,
            "set_temperature_format" => Action::Fahrenheit(fields.text("format")? == "fahrenheit"),
            "set_time_format" => Action::TwelveHours(fields.text("format")? == "12h"),
            "reset" => Action::Reset,
            _ => return Err(command.unknown()),
        };
        let manual = matches!(action, Action::RunPage(_) | Action::SetTimer(..));
        let resumes = matches!(action, Action::SetTimer(..)) && self.renderer.dialect.resumes_timers;
        let actions = [action].into_iter().chain(resumes.then_some(Action::ResumeTimers)).collect();
        Ok(Step { manual, ..self.step(actions) }.warning(warnings.into_vec()))
    }

    fn write_page(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let page: Page = read(&command.fields, "page", str::parse)?;
        let rendered = self.page(&command.content, Some(page))?;
        // A command does not know the rotation, so every message that has a page counts as waiting.
        let keys: Vec<_> = self.memory.pages.values().filter_map(|held| held.key.clone()).collect();
        let actions = self.allocator(&[], 0, &keys).pin(page, &rendered.body);
        let step = self.step(actions.ok_or_else(|| Reason::TooLong.because(NO_SLOT))?);

        let left = self.renderer.dialect.memory - self.memory.pinned_size(Some(page)) - rendered.body.size();
        let too_large = self.memory.pages.values().any(|held| held.key.is_some() && held.size > left);
        let crowding = if self.memory.unpinned_pages().all(|other| other == page) {
            Some("every page is now pinned, so no message or alert can show until `delete_page`".to_owned())
        } else {
            too_large.then(|| format!("pinned pages now leave {left} characters, and a longer message cannot show"))
        };
        Ok(step.warning(rendered.warnings).warning(crowding))
    }

    fn graphic(&self, fields: &Fields, warnings: &mut Warnings) -> Result<Dots, Invalid> {
        let given = match (fields.text("image"), fields.text("dots")) {
            (Ok(image), Err(_)) => return Ok(self.renderer.dots(&Image::from_base64(image)?)),
            (Err(_), Ok(dots)) => dots,
            (Err(_), Err(_)) => return Err(Reason::MissingField.because("a graphic needs `image` or `dots`")),
            (Ok(_), Ok(_)) => {
                return Err(Reason::InvalidValue.because("a graphic takes only one of `image` and `dots`"));
            }
        };
        let dots = given.split_whitespace().collect::<String>().to_ascii_uppercase();
        if let Some(wrong) = dots.chars().find(|dot| !"RGYB".contains(*dot)) {
            return Err(Reason::InvalidValue.because(format!("dots: {wrong:?} is not a dot; use R, G, Y or B")));
        }
        let (count, needed) = (dots.len(), (GRAPHIC_WIDTH * GRAPHIC_HEIGHT) as usize);
        if count != needed {
            let cause = format!("dots: there are {count}; give {needed}, as {GRAPHIC_HEIGHT} rows of {GRAPHIC_WIDTH}");
            return Err(Reason::OutOfRange.because(cause));
        }
        if !self.renderer.palette.has_green && dots.contains(['G', 'Y']) {
            warnings.add("green and yellow dots became red");
            return Ok(dots.replace(['G', 'Y'], "R").into());
        }
        Ok(dots.into())
    }
}

/// None for a wildcard.
fn unless_all<T>(text: &str, parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<Option<T>, Invalid> {
    if ["*", "**", "all"].contains(&word(text).as_str()) { Ok(None) } else { parse(text).map(Some) }
}

fn letter_or_all<T: FromStr<Err = Invalid>>(text: &str) -> Result<Option<T>, Invalid> {
    unless_all(text, str::parse).map_err(|error| error.reason.because(format!("{error}, or all")))
}

fn entry(fields: &Fields) -> Result<TimerEntry, Invalid> {
    let weekday = |text: &str| {
        let unknown = |_| Reason::InvalidValue.because(format!("`{text:.64}` is not a day; use mon to sun, or *"));
        text.trim().parse::<Weekday>().map_err(unknown)
    };
    let (hour, minute) = read(fields, "time", |text| {
        let number = |part, last| unless_all(part, |part| parse_integer(part, 0..=last).map(|number| number as u32));
        let parts = text.split_once(':').or(Some(("*", "*")).filter(|_| text.trim() == "*"));
        parts.and_then(|(hour, minute)| number(hour, 23).ok().zip(number(minute, 59).ok())).ok_or_else(|| {
            Reason::OutOfRange.because(format!("`{text:.64}` is out of range; use 00:00 to 23:59, with * for any"))
        })
    })?;
    let pages = read(fields, "pages", |text| sequence(text, LONGEST_SEQUENCE))?;
    Ok(TimerEntry { day: read(fields, "day", |text| unless_all(text, weekday))?, hour, minute, pages })
}

fn event(fields: &Fields, warnings: &mut Warnings) -> Result<Action, Invalid> {
    const LEAP_YEAR: i32 = 2000;
    let (month, day): (u8, u8) = (fields.integer("month")?, fields.integer("day")?);
    let exists = |day: &u8| NaiveDate::from_ymd_opt(LEAP_YEAR, month.into(), (*day).into()).is_some();
    if let Some(last) = (28..=31).rfind(exists).filter(|last| day > *last) {
        return Err(Reason::OutOfRange.because(format!("day: month {month} has no day {day}; use 1 to {last}")));
    }
    // The text is inside the tag, so `>` would end it.
    let table = |c| charset::ascii(c).map(char::from).filter(|c| !"<>".contains(*c));
    let text = String::from_iter(charset::transcribe(fields.text("text")?, table, warnings));
    if text.len() > LONGEST_EVENT {
        let cause = format!("text: it has {} characters and an event holds {LONGEST_EVENT}; shorten it", text.len());
        return Err(Reason::TooLong.because(cause));
    }
    Ok(Action::SetEvent { month, day, text })
}
