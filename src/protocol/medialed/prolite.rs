//! The Pro-Lite PL-M2014R, whose ROM 5 speaks most of Medialed's protocol and whose ROM 6 moves a few letters.

use std::time::Duration;

use super::dialect::{Dialect, MEDIALED, Palette, colors, effects, inline, standalone};
use super::planner::MedialedPlanner;
use super::{FRAME_GAP, SCROLL_GAP, WIDTH, commands, wire};
use crate::input::{Field, Shape};
use crate::protocol::{Clock, Driver, ParsedReply, Protocol, Rotation};

/// What a frame of 1,023 bytes leaves for a page.
const PAGE: usize = 1023 - "<ID01><PA>\r\n".len();
const XOFF: u8 = 0x13;
const XON: u8 = 0x11;

const ROM_5: Dialect = Dialect {
    memory: 26 * PAGE,
    page: PAGE,
    // It sleeps after about a minute, and a step may wait a while for the line.
    stays_awake: Some(Duration::from_secs(30)),
    has_time_format: false,
    resumes_timers: true,
    multi: Palette { colors: &colors(b'I', b'J'), ..MEDIALED.multi },
    // Those beyond `<FZ>` are Medialed's own, as are the European characters.
    functions: MEDIALED.functions.split_at(8).0,
    european: &[],
    ..MEDIALED
};

const ROM_6: Dialect = Dialect {
    clock: "<T%Y%m%d%w%H%M%S0>",
    effects: &effects(b'Q'),
    appear: b'Q',
    // `<FZ>` links to another page here, and the values of `<SPDx>` are not verified.
    speeds: &[],
    functions: &[
        ("date", inline(b'D', 8)),
        ("comic_1", standalone(b'M', 4)),
        ("comic_2", standalone(b'N', 4)),
        ("beep", standalone(b'O', 0)),
        ("pause", standalone(b'P', 2)),
        ("time", inline(b'T', 5)),
        ("thank_you", standalone(b'V', 4)),
        ("welcome", standalone(b'W', 4)),
    ],
    ..ROM_5
};

const SETTINGS: &[Field] = &[
    WIDTH,
    SCROLL_GAP,
    FRAME_GAP,
    // A second would do for the port. The rest lets a late reply to that frame pass, which could confirm the next.
    Field::defaulted("wake_time", Shape::Duration, "1500ms", "The wait after the frame that wakes the port"),
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "prolite".into(),
        aliases: &["prolite5"],
        clock: Some(Clock { whole_line: true, needs_waking: true, resolution: 1, needs_date_at_midnight: false }),
        settings: SETTINGS.to_vec(),
        commands: commands::PROLITE,
        names: |kind| ROM_5.names(kind),
        parse_reply: |heard, sent| parse_reply(Rom::Five, heard, sent),
        build: |setup| MedialedPlanner::new(&ROM_5, setup).map(<dyn Driver>::new),
        ..super::protocol()
    }
}

pub fn protocol_6() -> Protocol {
    Protocol {
        name: "prolite6".into(),
        aliases: &[],
        rotations: &[Rotation::Agent],
        commands: commands::PROLITE6,
        names: |kind| ROM_6.names(kind),
        parse_reply: |heard, sent| parse_reply(Rom::Six, heard, sent),
        build: |setup| MedialedPlanner::new(&ROM_6, setup).map(<dyn Driver>::new),
        ..protocol()
    }
}

#[derive(Clone, Copy)]
enum Rom {
    Five,
    Six,
}

/// ROM 6 puts a status letter before the line end, and XOFF and XON around the whole. A converter may strip those.
/// The other ROM's reply is a refusal, since the letter for standing text would show the date or nothing.
fn parse_reply(named: Rom, heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply> {
    let Some(line) = heard.strip_suffix(&[XON]).unwrap_or(heard).strip_suffix(b"\r\n") else {
        return heard.ends_with(b"\n").then_some(ParsedReply::Noise);
    };
    let Some(address) = wire::address_tag(sent) else { return Some(ParsedReply::Noise) };
    let (before, status) = match (line.strip_suffix(address), line.split_last()) {
        (Some(before), _) => (before, None),
        (None, Some((status, rest))) if rest.ends_with(address) && status.is_ascii_alphabetic() => {
            (&rest[..rest.len() - address.len()], Some(*status))
        }
        _ => return Some(ParsedReply::Noise),
    };
    let wrapped = status.is_some() && before.ends_with(&[XOFF]);
    if wrapped && !heard.ends_with(&[XON]) {
        return None;
    }
    let length = heard.len() - before.len() + usize::from(wrapped);
    let cause = match (named, status) {
        (Rom::Five, None) | (Rom::Six, Some(b'S')) => return Some(ParsedReply::Accepted { length, warning: None }),
        (Rom::Five, Some(_)) => "it answers as a Pro-Lite with ROM 6; set `protocol: prolite6`".to_owned(),
        (Rom::Six, None) => "it answers as a Pro-Lite with ROM 5; set `protocol: prolite`".to_owned(),
        (Rom::Six, Some(status)) => format!("it answered with the status `{}`", char::from(status)),
    };
    Some(ParsedReply::Refused { length, cause })
}
