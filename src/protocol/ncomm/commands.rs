//! The manual's operations one by one, for an operator who takes the display over.

use super::change::Change;
use super::frames::{self, ESC, PAUSE_TIME, Pause, TIMES};
use super::render::{self, Size};
use super::settings::Settings;
use crate::content::Content;
use crate::input::{Field, Fields, Invalid, Reason, Shape, choose};
use crate::protocol::{Command, ParsedCommand, Step, Warnings};

const MOST_TEXT: usize = 1024;
const TIME: &[Field] = &[Field::required("time", Shape::Duration, "1ms to 65278ms.")];

/// One list gives both the commands and the letter that each sends after ESC.
macro_rules! commands {
    ([$($other:expr,)*] $(($name:literal, $letter:literal, $help:literal),)*) => {
        pub const COMMANDS: &[Command] = &[$($other,)* $(Command::new($name, $help, &[]),)*];
        const ESCAPES: &[(&str, u8)] = &[$(($name, $letter),)*];
    };
}

commands! {
    [
        Command::new("write_text", "Writes at the cursor; a line break is a carriage return.", &[]).with_content(),
        Command::new("new_line", "A carriage return: the next row, or on the last a scroll.", &[]),
        Command::new("add_rotating_message", "Appends to the device's list, an entry a screen.", &[]).with_content(),
        Command::new("clear_rotating_messages", "Empties the device's list.", &[]),
        Command::new("pause_rotation", "Pauses or resumes the device's list.", const { &[Field::defaulted(
            "kind",
            Shape::choice(&["off", "timed", "until_resumed"]),
            "until_resumed",
            "`off` resumes; `timed` lasts for the pause time.",
        )] }),
        Command::new("set_pause_time", "Sets how long a timed pause lasts.", TIME),
        Command::new("set_rotation_time", "Sets how long each entry of the device's list shows.", TIME),
        Command::new("move_cursor", "Places the cursor.", const { &[
            Field::required("row", Shape::Integer(0, 7), "From 0 at the top."),
            Field::required("column", Shape::Integer(0, 79), "From 0 on the left."),
        ] }),
    ]
    ("cursor_up", b'A', "Moves the cursor up, unless it is on the first row."),
    ("cursor_down", b'B', "Moves the cursor down, unless it is on the last row."),
    ("cursor_right", b'C', "Moves the cursor right, unless it is in the last column."),
    ("cursor_left", b'D', "Moves the cursor left, unless it is in the first column."),
    ("cursor_home", b'H', "Moves the cursor to the top left."),
    ("show_cursor", b'e', "Shows the cursor."),
    ("hide_cursor", b'f', "Hides the cursor."),
    ("clear_display", b'E', "Erases the display and moves the cursor to the top left."),
    ("erase_to_end_of_display", b'J', "Erases from the cursor to the end of the display."),
    ("erase_to_start_of_display", b'd', "Erases from the start of the display to the cursor."),
    ("erase_to_end_of_line", b'K', "Erases from the cursor to the end of its row."),
    ("erase_to_start_of_line", b'o', "Erases from the start of the row to the cursor."),
    ("insert_space", b'@', "Inserts a space at the cursor."),
    ("delete_character", b'P', "Deletes the character at the cursor."),
    ("insert_line", b'L', "Inserts a blank row at the cursor."),
    ("delete_line", b'M', "Deletes the cursor's row."),
}

pub fn step(settings: &Settings, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
    let time = || TIMES.validate("time", command.fields.duration("time")?);
    let step = match command.name {
        "write_text" => write_text(&command.content)?,
        "new_line" => typed(vec![b'\r']),
        "move_cursor" => move_cursor(settings.size, &command.fields)?,
        "add_rotating_message" => {
            let rendered = settings.list_size().render_for_list(&settings.list_size().arrange(&command.content))?;
            let frames: Vec<_> = rendered.body.all.iter().map(frames::add).collect();
            Step::new(frames, Change::Edited).warning(rendered.warnings)
        }
        "clear_rotating_messages" => Step::new([frames::remove_all()], Change::Edited),
        "pause_rotation" => {
            let kinds = [("off", Pause::Off), ("timed", Pause::Timed), ("until_resumed", Pause::UntilResumed)];
            Step::new([frames::pause(choose(command.fields.text("kind")?, &kinds)?)], Change::Paused)
        }
        // These two may share an id, so either may change the rotation time.
        "set_pause_time" => return Ok(Step::new([frames::time(PAUSE_TIME, time()?)], Change::Timed)),
        "set_rotation_time" => {
            let step = Step::new([frames::time(settings.rotation_time_id, time()?)], Change::Timed);
            return Ok(if settings.rotates_itself { step.manual() } else { step });
        }
        name => match ESCAPES.iter().find(|(known, _)| *known == name).ok_or_else(|| command.unknown())? {
            (_, letter @ (b'e' | b'f')) => return Ok(Step::new([frames::direct(vec![ESC, *letter])], Change::Nothing)),
            (_, letter) => typed(vec![ESC, *letter]),
        },
    };
    Ok(step.manual())
}

fn typed(bytes: Vec<u8>) -> Step<Change> {
    Step::new([frames::direct(bytes)], Change::Typed)
}

fn write_text(content: &Content) -> Result<Step<Change>, Invalid> {
    let mut warnings = Warnings::default();
    if let Some(align) = content.align {
        warnings.lacks_align(align);
    }
    let text = render::paragraphs(content, &mut warnings).join(&b'\r');
    match text.len() {
        0 => Err(Reason::InvalidValue.because("`write_text` has no text to write; to erase, use `clear_display`")),
        1..=MOST_TEXT => Ok(typed(text).warning(warnings.into_vec())),
        length => Err(Reason::TooLong.because(format!("the text has {length} characters; use 1 to {MOST_TEXT}"))),
    }
}

fn move_cursor(size: Size, fields: &Fields) -> Result<Step<Change>, Invalid> {
    let below = |key: &str, count: usize| match fields.integer::<usize>(key)? {
        index if index < count => Ok(index),
        index => Err(Reason::OutOfRange.because(format!("{key}: {index} is out of range; use 0 to {}", count - 1))),
    };
    Ok(typed(frames::move_cursor(below("row", size.rows)?, below("column", size.columns)?).to_vec()))
}
