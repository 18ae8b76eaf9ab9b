//! Splits iCalendar text into components and properties. A fault in one line or one event stays there.

use crate::input::{Invalid, Reason};

/// The properties that are read. The rest are dropped, so a fault in a description costs nothing.
const NEEDED: &[&str] = &[
    "UID",
    "SEQUENCE",
    "SUMMARY",
    "LOCATION",
    "CATEGORIES",
    "STATUS",
    "DTSTART",
    "DTEND",
    "DURATION",
    "RRULE",
    "RDATE",
    "EXRULE",
    "EXDATE",
    "RECURRENCE-ID",
    "TZID",
    "TZOFFSETFROM",
    "TZOFFSETTO",
    OUTLOOK_ALL_DAY,
];
pub const OUTLOOK_ALL_DAY: &str = "X-MICROSOFT-CDO-ALLDAYEVENT";
const OBSERVANCES: [&str; 2] = ["STANDARD", "DAYLIGHT"];
/// The components that stand directly in a calendar. One that begins ends any other that was left open.
const OUTERMOST: [&str; 5] = ["VEVENT", "VTIMEZONE", "VTODO", "VJOURNAL", "VFREEBUSY"];
/// What these hold is not about the event that they are in.
const IGNORED: [&str; 4] = ["VALARM", "VLOCATION", "VRESOURCE", "PARTICIPANT"];

#[derive(Clone, Copy)]
pub struct Property<'a> {
    pub name: &'static str,
    /// Each starts with a semicolon.
    parameters: &'a str,
    /// Never empty, and with its escapes.
    pub value: &'a str,
}

impl<'a> Property<'a> {
    fn read(line: &'a str) -> Option<Self> {
        let (name, rest) = line.split_at(line.find([':', ';'])?);
        let name = one_of(NEEDED, name)?;
        // A quote or a bracket that is never closed must not hide the value.
        let colon = value_start(rest).or_else(|| rest.find(':'))?;
        Some(Self { name, parameters: &rest[..colon], value: rest[colon + 1..].trim() })
            .filter(|property| !property.value.is_empty())
    }

    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        let mut is_quoted = false;
        let mut parameters = self.parameters.split(|c| {
            is_quoted ^= c == '"';
            c == ';' && !is_quoted
        });
        let (_, value) = parameters
            .find_map(|parameter| parameter.split_once('=').filter(|(key, _)| key.trim().eq_ignore_ascii_case(name)))?;
        Some(value.trim().trim_matches('"')).filter(|value| !value.is_empty())
    }

    /// The items of a list of dates.
    pub fn items(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.value.split(',').map(str::trim).filter(|item| !item.is_empty())
    }
}

/// Finds the colon after the parameters. Some programs do not quote a zone such as `(UTC+01:00) Rome` or `GMT+01:00`.
fn value_start(rest: &str) -> Option<usize> {
    let (bytes, mut is_quoted) = (rest.as_bytes(), false);
    (0..bytes.len()).find(|&at| {
        is_quoted ^= bytes[at] == b'"';
        let is_in_offset = || {
            matches!(bytes[..at], [.., b'+' | b'-', b'0'..=b'9'] | [.., b'+' | b'-', b'0'..=b'9', b'0'..=b'9'])
                && matches!(bytes[at + 1..], [b'0'..=b'9', b'0'..=b'9', b':' | b')' | b';' | b' ', ..])
        };
        bytes[at] == b':' && !is_quoted && !is_in_offset()
    })
}

fn one_of(names: &[&'static str], written: &str) -> Option<&'static str> {
    names.iter().copied().find(|name| name.eq_ignore_ascii_case(written.trim()))
}

#[derive(Default)]
pub struct Component<'a> {
    pub name: &'static str,
    pub properties: Vec<Property<'a>>,
    /// A zone's standard and daylight times.
    pub observances: Vec<Component<'a>>,
    /// False if its END is missing, and with it perhaps more.
    pub is_complete: bool,
}

impl<'a> Component<'a> {
    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &Property<'a>> {
        self.properties.iter().filter(move |property| property.name == name)
    }

    pub fn first(&self, name: &'static str) -> Option<&Property<'a>> {
        self.all(name).next()
    }

    pub fn value(&self, name: &'static str) -> Option<&'a str> {
        self.first(name).map(|property| property.value)
    }

    pub fn says(&self, name: &'static str, word: &str) -> bool {
        self.value(name).is_some_and(|value| value.eq_ignore_ascii_case(word))
    }
}

/// Joins folded lines, and ends every line with LF. It works on bytes, since a fold may come inside a character.
pub fn unfold(bytes: &[u8]) -> Vec<u8> {
    let mut unfolded = Vec::with_capacity(bytes.len());
    for line in bytes.split(|byte| matches!(byte, b'\r' | b'\n')).filter(|line| !line.is_empty()) {
        match line {
            [b' ' | b'\t', continued @ ..] => unfolded.extend_from_slice(continued),
            _ => {
                unfolded.push(b'\n');
                unfolded.extend_from_slice(line);
            }
        }
    }
    unfolded
}

/// `text` is unfolded. It may hold several calendars.
pub fn components(text: &str) -> Result<Vec<Component<'_>>, Invalid> {
    let mut components: Vec<Component> = Vec::new();
    let (mut in_calendar, mut in_observance, mut ignored) = (false, false, None);
    for line in text.lines() {
        let open = components.last_mut().filter(|component| !component.is_complete);
        let (keyword, name) = line.split_once(':').unwrap_or_default();
        let (begins, ends) = (keyword.eq_ignore_ascii_case("BEGIN"), keyword.eq_ignore_ascii_case("END"));
        if !begins && !ends {
            if let Some((open, property)) = open.filter(|_| ignored.is_none()).zip(Property::read(line)) {
                match open.observances.last_mut().filter(|_| in_observance) {
                    Some(observance) => observance.properties.push(property),
                    None => open.properties.push(property),
                }
            }
        } else if let Some(name) = one_of(&OUTERMOST, name) {
            (in_observance, ignored) = (false, None);
            match open {
                _ if begins => components.push(Component { name, ..Component::default() }),
                Some(open) if open.name == name => open.is_complete = true,
                _ => {}
            }
        } else if let Some((open, name)) = open.zip(one_of(&OBSERVANCES, name)) {
            in_observance = begins;
            open.observances.extend(begins.then(|| Component { name, ..Component::default() }));
        } else if let Some(name) = one_of(&IGNORED, name) {
            ignored = if begins { ignored.or(Some(name)) } else { ignored.filter(|outer| *outer != name) };
        } else if one_of(&["VCALENDAR"], name).is_some() {
            in_calendar = begins;
        }
    }
    let has_calendar = text.lines().next().is_some_and(|line| line.trim().eq_ignore_ascii_case("BEGIN:VCALENDAR"));
    let cause = match components.last() {
        _ if in_calendar => "the iCalendar data ends before END:VCALENDAR; is it cut short?".to_owned(),
        Some(last) if !last.is_complete && !has_calendar => {
            format!("the iCalendar data ends before END:{}; is it cut short?", last.name)
        }
        None if !has_calendar => "it is not iCalendar, which starts with BEGIN:VCALENDAR".to_owned(),
        _ => return Ok(components),
    };
    Err(Reason::InvalidValue.because(cause))
}

/// Undoes the escapes of a text. With `is_list`, it is split at the commas that have none.
pub fn texts(value: &str, is_list: bool) -> Vec<String> {
    let (mut texts, mut text, mut chars) = (Vec::new(), String::new(), value.chars().peekable());
    while let Some(c) = chars.next() {
        match c {
            ',' if is_list => texts.push(std::mem::take(&mut text)),
            '\\' => text.push(match chars.next_if(|next| "nN\\,;:\"".contains(*next)) {
                Some('n' | 'N') => ' ',
                escaped => escaped.unwrap_or('\\'),
            }),
            _ => text.push(c),
        }
    }
    texts.push(text);
    texts
}

pub fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace(',', "\\,").replace(';', "\\;")
}
