//! Reads opening hours as people type them, and refuses what does not say exactly when a place is open.

use std::str::FromStr;

use chrono::{Month, NaiveTime, TimeDelta, Weekday};
use opening_hours_syntax::rules::time::{Time, TimeEvent, TimeSpan};
use opening_hours_syntax::rules::{RuleKind, RuleOperator, RuleSequence};

use super::{Effect, Hours, Rule};
use crate::content::when::span::Span;
use crate::content::when::spec::{MAX_SUN_OFFSET, TimeOfDay};
use crate::input::{Invalid, Reason};

pub(super) const MAX_BYTES: usize = 1000;

impl FromStr for Hours {
    type Err = Invalid;

    fn from_str(written: &str) -> Result<Self, Invalid> {
        if written.len() > MAX_BYTES {
            return Err(Reason::TooLarge.because(format!("the opening hours are over {MAX_BYTES} bytes")));
        }
        let text = tidy(written);
        if text.is_empty() {
            return Err(Reason::InvalidValue.because("the opening hours are empty; write `off` or `24/7`"));
        }
        let rules = read_rules(&text).map_err(|error| error.within(format!("`{:.80}`", written.trim())))?;
        Ok(Self { text: text.into(), rules: rules.into() })
    }
}

/// Brings the spacing, the dashes and the names of days and months into the form that the grammar has.
fn tidy(written: &str) -> String {
    let rules = written.split([';', '\n', '\r']).map(tidy_rule).filter(|rule| !rule.is_empty());
    rules.collect::<Vec<_>>().join("; ")
}

fn tidy_rule(rule: &str) -> String {
    let mut text = String::new();
    let mut rest = rule.trim();
    while let Some(c) = rest.chars().next() {
        let word_length = rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len());
        let (token, after) = rest.split_at(word_length.max(c.len_utf8()));
        rest = after;
        match c {
            _ if c.is_whitespace() => {
                rest = rest.trim_start();
                text += if rest.starts_with(',') { "" } else { " " };
            }
            '-' | '\u{2010}'..='\u{2015}' | '\u{2212}' => {
                // The space before a dash stays only in an offset, as in `easter -2 days`.
                let is_offset = rest.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with(" day");
                text.truncate(if is_offset { text.len() } else { text.trim_end().len() });
                text.push('-');
                rest = rest.trim_start();
            }
            ':' if text.get(text.len().saturating_sub(2)..).is_some_and(is_day) => {
                rest = rest.trim_start();
                text.push(' ');
            }
            ',' => {
                // With a space after it, a comma starts another rule, and `Sa, Su 10:00-14:00` would be all Saturday.
                rest = rest.trim_start();
                text += if ends_a_rule(&text) { ", " } else { "," };
            }
            _ => match (token.parse::<Weekday>(), token.parse::<Month>()) {
                (Ok(day), _) => text += &day.to_string()[..2],
                (_, Ok(month)) => text += &month.name()[..3],
                _ => text += token,
            },
        }
    }
    text
}

fn is_day(name: &str) -> bool {
    ["mo", "tu", "we", "th", "fr", "sa", "su"].iter().any(|day| name.eq_ignore_ascii_case(day))
}

/// Whether the text ends with a time or a state, and not with a day.
fn ends_a_rule(text: &str) -> bool {
    let endings = ["off", "closed", "open", "sunrise", "sunset", "24/7", ")", "\""];
    text.bytes().nth_back(2) == Some(b':') || endings.iter().any(|ending| text.to_lowercase().ends_with(ending))
}

fn unsupported(cause: &str) -> Invalid {
    Reason::Unsupported.because(cause)
}

fn read_rules(text: &str) -> Result<Vec<Rule>, Invalid> {
    let parsed = opening_hours_syntax::parse(text).map_err(|error| match error {
        opening_hours_syntax::Error::Syntax(error) => {
            let at = format!("{:?}", error.location).trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap_or(0);
            let rest = text.get(at..).filter(|rest| !rest.is_empty());
            let place = rest.map_or("at its end".to_owned(), |rest| format!("from `{rest:.24}`"));
            Reason::InvalidValue.because(format!(
                "these opening hours cannot be read {place}; write them like `Mo-Fr 09:00-18:00; Sa 09:00-13:00`"
            ))
        }
        other => Reason::InvalidValue.because(other.to_string()),
    })?;
    // The parser reads `SH Mo`, a Monday in the holidays, as it does `SH,Mo`, which is either.
    let is_holiday = |name: &str| name == "PH" || name == "SH";
    let words: Vec<&str> = text.split(' ').collect();
    for pair in words.windows(2).filter(|pair| !pair[1].to_lowercase().starts_with("sun")) {
        let before = pair[0].get(pair[0].len().saturating_sub(2)..).unwrap_or_default();
        let after = pair[1].get(..2).unwrap_or_default();
        if (is_holiday(before) && is_day(after)) || (is_day(before) && is_holiday(after)) {
            return Err(unsupported("weekdays within holidays are not supported; use `calendar` beside `hours`"));
        }
    }
    let rules: Vec<Rule> = parsed.rules.into_iter().map(read_rule).collect::<Result<_, _>>()?;
    if rules.iter().skip(1).any(|rule| rule.effect == Effect::Replace && rule.days.is_empty()) {
        return Err(Reason::InvalidValue.because(
            "times without days after a semicolon would replace every rule before them; \
             join the times of a day with a comma, as in `Mo-Fr 09:00-12:00,14:00-18:00`",
        ));
    }
    Ok(rules)
}

fn read_rule(rule: RuleSequence) -> Result<Rule, Invalid> {
    let spans: Vec<Span> = rule.time_selector.spans.iter().map(read_span).collect::<Result<_, _>>()?;
    let effect = match (rule.kind, rule.operator) {
        (_, RuleOperator::Fallback) => return Err(unsupported("a fallback rule, after `||`, is not supported")),
        (RuleKind::Unknown, _) => return Err(unsupported("`unknown` is not supported; say `open` or `off`")),
        (RuleKind::Open, _) if !rule.comment.is_empty() => {
            return Err(unsupported("a comment in quotes leaves it unknown whether the place is open; remove it"));
        }
        (RuleKind::Open, RuleOperator::Normal) => Effect::Replace,
        (RuleKind::Open, RuleOperator::Additional) => Effect::Add,
        (RuleKind::Closed, _) if spans == [Span { days_later: Some(1), ..Span::WHOLE_DAY }] => Effect::CloseDay,
        (RuleKind::Closed, _) => Effect::CloseSpans,
    };
    Ok(Rule { days: rule.day_selector, spans, effect })
}

fn read_span(span: &TimeSpan) -> Result<Span, Invalid> {
    if span.open_end {
        return Err(unsupported("an open end, written `+`, is not supported; give the closing time"));
    }
    if span.repeats.is_some() {
        return Err(unsupported("times that repeat, written with `/`, are not supported; list the hours"));
    }
    let days_later = match span.range.end {
        Time::Fixed(end) if end.hour() == 48 && end.minute() > 0 => {
            return Err(Reason::OutOfRange.because("a closing time is 48:00 at the latest"));
        }
        Time::Fixed(end) => Some(end.hour() / 24).filter(|days| *days > 0),
        Time::Variable(_) => None,
    };
    Ok(Span { from: read_time(span.range.start)?, to: read_time(span.range.end)?, days_later })
}

fn read_time(time: Time) -> Result<TimeOfDay, Invalid> {
    let sun = match time {
        Time::Fixed(time) => {
            return Ok(TimeOfDay::Clock(NaiveTime::MIN + TimeDelta::minutes(time.mins_from_midnight().into())));
        }
        Time::Variable(sun) => sun,
    };
    let offset = TimeDelta::minutes(sun.offset.into());
    match sun.event {
        _ if offset.abs() > MAX_SUN_OFFSET => {
            Err(Reason::OutOfRange.because("an offset from the sun is 06:00 at most"))
        }
        TimeEvent::Sunrise => Ok(TimeOfDay::Sunrise(offset)),
        TimeEvent::Sunset => Ok(TimeOfDay::Sunset(offset)),
        TimeEvent::Dawn | TimeEvent::Dusk => {
            Err(unsupported("`dawn` and `dusk` are not supported; use `(sunrise-00:30)` and `(sunset+00:30)`"))
        }
    }
}
