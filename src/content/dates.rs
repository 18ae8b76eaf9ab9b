//! Reads dates, times of day and instants as people and programs commonly write them.
//! A spelling that could mean two things is refused, with both meanings.

use chrono::{DateTime, Datelike, FixedOffset, Month, NaiveDate, NaiveDateTime, NaiveTime, Utc, Weekday};

use crate::input::{Invalid, Reason};

/// No spelling is longer, so longer text is refused without being searched.
const MAX_LENGTH: usize = 64;

/// A point in time, as exactly as its text gave it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    Instant(DateTime<Utc>),
    /// The text named no zone. A date without a time is its midnight.
    Local(NaiveDateTime),
}

fn invalid(text: &str, cause: &str) -> Invalid {
    Reason::InvalidValue.because(format!("`{:.64}` {cause}", text.trim()))
}

fn number(text: &str) -> Option<u32> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// Splits a date into its parts, without a leading weekday and without the `th` of `4th`.
fn date_parts(text: &str) -> Vec<&str> {
    let parts = text.split(['-', '/', '.', ',', ' ']).filter(|part| !part.is_empty());
    let parts = parts.skip_while(|part| part.parse::<Weekday>().is_ok());
    parts
        .map(|part| {
            let day = ["st", "nd", "rd", "th"].iter().find_map(|suffix| part.strip_suffix(suffix));
            day.filter(|day| number(day).is_some()).unwrap_or(part)
        })
        .collect()
}

fn month_named(name: &str) -> Option<u32> {
    let name = if name.eq_ignore_ascii_case("sept") { "sep" } else { name };
    name.parse::<Month>().ok().map(|month| month.number_from_month())
}

/// Reads `4 Mar` or `Mar 4` as a month and a day.
fn named_month_and_day(first: &str, second: &str) -> Option<(u32, u32)> {
    month_named(first).zip(number(second)).or_else(|| month_named(second).zip(number(first)))
}

/// Reads `2027-03-04`, `2027/03/04`, `20270304`, `4 Mar 2027`, `March 4, 2027`, or `25/12/2027`.
pub fn parse_date(text: &str) -> Result<NaiveDate, Invalid> {
    let (year, month_and_day) = match date_parts(text)[..] {
        [digits] if digits.len() == 8 && number(digits).is_some() => {
            (&digits[..4], number(&digits[4..6]).zip(number(&digits[6..])))
        }
        [year, month, day] if year.len() == 4 && number(year).is_some() => {
            (year, number(month).or(month_named(month)).zip(number(day)))
        }
        [first, second, year] if year.len() == 4 => match number(first).zip(number(second)) {
            Some((first @ 1..=12, second @ 1..=12)) if first != second => {
                let cause = format!(
                    "is ambiguous, since day and month could be either way round; \
                     write {year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}"
                );
                return Err(invalid(text, &cause));
            }
            Some((first, second)) => (year, Some((first.min(second), first.max(second)))),
            None => (year, named_month_and_day(first, second)),
        },
        [first, second, third] if [first, second, third].iter().all(|part| part.len() <= 2) => {
            return Err(invalid(text, "is not a date, since its year is ambiguous; write it like 2030-01-31"));
        }
        _ => ("", None),
    };
    let date = number(year).zip(month_and_day);
    let date = date.and_then(|(year, (month, day))| NaiveDate::from_ymd_opt(year as i32, month, day));
    date.filter(|date| date.year() >= 1970)
        .ok_or_else(|| invalid(text, "is not a date; write year, month and day, as in 2030-01-31"))
}

/// Reads a day of every year, `12-08` or `8 Dec`, as month and day. Returns `None` if the text does not have two parts.
pub fn parse_month_day(text: &str) -> Option<Result<(u32, u32), Invalid>> {
    let [first, second] = date_parts(text)[..] else { return None };
    let month_and_day = match number(first).zip(number(second)) {
        Some(_) if !text.contains('-') => {
            return Some(Err(invalid(text, "is ambiguous; write month-day, as in 12-08, or name the month")));
        }
        Some(numbers) => Some(numbers),
        None => named_month_and_day(first, second),
    };
    const LEAP_YEAR: i32 = 2028;
    let valid = month_and_day.filter(|(month, day)| NaiveDate::from_ymd_opt(LEAP_YEAR, *month, *day).is_some());
    Some(valid.ok_or_else(|| invalid(text, "is not a date; write month-day, as in 12-08, or a date like 2030-01-31")))
}

/// Reads `17:00`, `17:00:30`, `5:00 PM`, `5pm`, `noon` or `midnight`. `24:00` is midnight.
pub fn parse_time(text: &str) -> Result<NaiveTime, Invalid> {
    let lower = text.trim().to_lowercase().replace(".m.", "m").replace(".m", "m");
    let time = match (lower.strip_suffix("am"), lower.strip_suffix("pm")) {
        (Some(clock), _) => twelve_hour_time(clock.trim(), 0),
        (_, Some(clock)) => twelve_hour_time(clock.trim(), 12),
        _ => match lower.as_str() {
            "24:00" | "24:00:00" | "midnight" => Some(NaiveTime::MIN),
            "noon" => NaiveTime::from_hms_opt(12, 0, 0),
            clock => twenty_four_hour_time(clock),
        },
    };
    time.ok_or_else(|| invalid(text, "is not a time of day; use 00:00 to 24:00, or a time such as 5:30 PM"))
}

fn twenty_four_hour_time(clock: &str) -> Option<NaiveTime> {
    let time = ["%H:%M", "%H:%M:%S%.f"].iter().find_map(|format| NaiveTime::parse_from_str(clock, format).ok());
    // chrono would read second 60 as a leap second.
    time.filter(|_| !clock.contains(":60"))
}

fn twelve_hour_time(clock: &str, half_day: u32) -> Option<NaiveTime> {
    let (hour, rest) = clock.split_once(':').unwrap_or((clock, "00"));
    let hour = number(hour).filter(|hour| (1..=12).contains(hour))?;
    twenty_four_hour_time(&format!("{}:{rest}", hour % 12 + half_day))
}

/// Reads a Unix time, or a date with an optional time and an optional offset from UTC.
pub fn parse_moment(text: &str) -> Result<Moment, Invalid> {
    let text = text.trim();
    if let Ok(instant) = DateTime::parse_from_rfc3339(text) {
        return Ok(Moment::Instant(instant.to_utc()));
    }
    let unreadable = || invalid(text, "is not a date and time; write it like 2030-01-31T18:00:00+01:00");
    if text.len() > MAX_LENGTH || !text.is_ascii() {
        return Err(unreadable());
    }
    if let Ok(count) = text.parse::<f64>() {
        return unix_time(count).map(Moment::Instant).ok_or_else(|| {
            invalid(text, "is ambiguous as a time; a Unix time counts seconds or milliseconds, and is after 2001")
        });
    }
    let (local, offset) = split_offset(text);
    let (date, time) = split_time(local).ok_or_else(unreadable)?;
    let local = parse_date(date)?.and_time(time);
    match offset {
        Some(offset) => Ok(Moment::Instant((local - offset).and_utc())),
        None => Ok(Moment::Local(local)),
    }
}

/// The unit is the one of seconds, milliseconds, microseconds and nanoseconds that gives a year from 2001 to 2286.
fn unix_time(count: f64) -> Option<DateTime<Utc>> {
    let seconds = [1.0, 1e3, 1e6, 1e9].iter().map(|unit| count / unit).find(|seconds| (1e9..1e10).contains(seconds))?;
    DateTime::from_timestamp_millis((seconds * 1e3).round() as i64)
}

/// Takes `Z`, `UTC`, `GMT`, `+01`, `+0100` or `+01:00` off the end of a date and time.
fn split_offset(text: &str) -> (&str, Option<FixedOffset>) {
    let without_utc =
        |text: &'_ str| ["UTC", "GMT", "Z", "z"].iter().find_map(|name| Some(text.strip_suffix(name)?.len()));
    if let Some(end) = without_utc(text) {
        return (text[..end].trim_end(), FixedOffset::east_opt(0));
    }
    // A hyphen before the time belongs to the date.
    let Some(at) = text.rfind(['+', '-']).filter(|at| text[..*at].contains(':')) else { return (text, None) };
    let (local, offset) = text.split_at(at);
    let offset = if offset.len() == 3 { format!("{offset}00") } else { offset.to_owned() };
    match offset.parse::<FixedOffset>().ok().filter(|_| offset.len() <= 6) {
        Some(offset) => (local[..without_utc(local).unwrap_or(at)].trim_end(), Some(offset)),
        None => (text, None),
    }
}

/// Splits a date from the time that follows it. A date without a time gets midnight.
fn split_time(text: &str) -> Option<(&str, NaiveTime)> {
    let mut splits = text.match_indices([' ', 'T', 't']).map(|(at, _)| (&text[..at], text[at + 1..].trim()));
    // 24:00 is the end of the day, which a time of day cannot hold.
    let timed =
        splits.find_map(|(date, time)| Some((date, parse_time(time).ok().filter(|_| !time.starts_with("24"))?)));
    timed.or_else(|| (!text.contains(':')).then_some((text, NaiveTime::MIN)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn dates_are_read_unless_they_are_ambiguous() {
        for text in ["2027-03-04", "2027/3/4", "2027.03.04", "20270304", "4 Mar 2027", "Thu, March 4th, 2027"] {
            assert_eq!(parse_date(text).unwrap().to_string(), "2027-03-04", "{text}");
        }
        assert_eq!(parse_date("25/12/2027"), parse_date("12/25/2027"));
        assert_eq!(parse_date("25.12.2027").unwrap().to_string(), "2027-12-25");
        for (text, cause) in
            [("03/04/2027", "2027-04-03 or 2027-03-04"), ("01-02-03", "ambiguous"), ("2027-02-30", "not a date")]
        {
            assert!(parse_date(text).unwrap_err().message.contains(cause), "{text}");
        }
    }

    #[test]
    fn a_day_of_every_year_is_month_then_day() {
        for text in ["12-08", "--12-08", "8 Dec", "December 8th"] {
            assert_eq!(parse_month_day(text), Some(Ok((12, 8))), "{text}");
        }
        assert_eq!(parse_month_day("02-29"), Some(Ok((2, 29))));
        assert!(["12/08", "25-12", "02-30"].iter().all(|text| parse_month_day(text).unwrap().is_err()));
    }

    #[test]
    fn times_are_read_on_either_clock() {
        for (text, time) in [
            ("5:00 PM", "17:00:00"),
            ("5pm", "17:00:00"),
            ("5:30\u{202f}p.m.", "17:30:00"),
            ("12 AM", "00:00:00"),
            ("12:15:30 pm", "12:15:30"),
            ("2:00", "02:00:00"),
            ("noon", "12:00:00"),
        ] {
            assert_eq!(parse_time(text).unwrap().to_string(), time, "{text}");
        }
        assert!(["13:00 PM", "0 am", "5", "25:00", "23:59:60"].iter().all(|text| parse_time(text).is_err()));
    }

    #[test]
    fn instants_are_read_as_programs_print_them() {
        let instant = Moment::Instant("2027-03-04T17:00:00Z".parse().unwrap());
        for text in [
            "2027-03-04T18:00:00+0100",
            "2027-03-04 18:00:00.000 +01",
            "2027-03-04T12:00-05:00",
            "2027/03/04 5:00 PM UTC",
            "Thu, 04 Mar 2027 17:00:00 GMT",
            "Thu Mar 04 2027 18:00:00 GMT+0100",
            "1804179600",
            "1804179600.0",
            "1804179600000",
        ] {
            assert_eq!(parse_moment(text), Ok(instant), "{text}");
        }
        assert_eq!(parse_moment("4 Oct 2027 5:00 PM"), Ok(Moment::Local("2027-10-04T17:00:00".parse().unwrap())));
        for text in ["300", "20270304", "2027-03-04 17:00 CST", "2027-03-04T24:00Z", "NaN"] {
            assert!(parse_moment(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_printed_instant_reads_back(seconds in 1_000_000_000..4_000_000_000_i64, quarters in -48..56) {
            let instant = DateTime::from_timestamp(seconds, 0).unwrap();
            let local = instant.with_timezone(&FixedOffset::east_opt(quarters * 900).unwrap());
            for format in ["%Y/%m/%d %T%z", "%a, %-d %b %Y %T %z", "%B %-d, %Y %-I:%M:%S %p %:z", "%s", "%s000"] {
                prop_assert_eq!(parse_moment(&local.format(format).to_string()), Ok(Moment::Instant(instant)));
            }
        }
    }
}
