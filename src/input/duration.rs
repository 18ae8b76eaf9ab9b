//! Reads durations: `1h30m`, a number of seconds, ISO 8601's `PT5M`, or a clock's `00:05:00`.

use std::time::Duration;

use super::{Invalid, Reason};

const TEN_YEARS: Duration = Duration::from_secs(3653 * 24 * 3600);

pub fn parse_duration(text: &str) -> Result<Duration, Invalid> {
    let text = text.trim();
    let invalid = |cause: &str| Reason::InvalidValue.because(format!("`{text:.64}` {cause}"));
    // To humantime `5M` is five months, which nobody who types it here means.
    let lower = text.to_lowercase();
    let parsed = if let Ok(seconds) = text.parse::<f64>() {
        Duration::try_from_secs_f64(seconds).ok()
    } else if let Some(iso) = lower.strip_prefix('p') {
        let (days, time) = iso.split_once('t').unwrap_or((iso, ""));
        if days.contains(['y', 'm']) {
            return Err(invalid("is ambiguous, since months and years vary in length; use days, or PT5M for minutes"));
        }
        humantime::parse_duration(&format!("{days}{time}").replace(',', ".")).ok()
    } else if text.matches(':').count() == 1 {
        return Err(invalid("is ambiguous, since it could be hours or minutes; write 00:05:00 or 5m"));
    } else if text.contains(':') {
        clock_duration(&lower)
    } else {
        humantime::parse_duration(&lower).ok()
    };
    match parsed {
        Some(duration) if duration <= TEN_YEARS => Ok(duration),
        Some(_) => Err(Reason::OutOfRange.because(format!("`{text:.64}` is out of range; use 10 years at most"))),
        None => Err(invalid("is not a duration; write 500ms, 8s, 5m, 1h30m or a number of seconds")),
    }
}

/// Reads `1:30:00`, with the `2 days, ` that Python puts before it.
fn clock_duration(text: &str) -> Option<Duration> {
    let (days, clock) = text.split_once(',').unwrap_or(("0s", text));
    let [hours, minutes, seconds] = clock.trim().split(':').collect::<Vec<_>>()[..] else { return None };
    let hours: u32 = hours.parse().ok()?;
    let minutes = minutes.parse::<u32>().ok().filter(|minutes| *minutes < 60)?;
    let seconds = seconds.parse::<f64>().ok().filter(|seconds| (0.0..60.0).contains(seconds))?;
    let whole_minutes = Duration::from_secs((u64::from(hours) * 60 + u64::from(minutes)) * 60);
    humantime::parse_duration(days).ok()?.checked_add(whole_minutes + Duration::from_secs_f64(seconds))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_read_in_each_spelling() {
        for (text, millis) in [
            ("500ms", 500),
            ("1h30m", 5_400_000),
            ("2.5", 2500),
            ("5M", 300_000),
            ("8 s", 8000),
            ("PT5M", 300_000),
            ("P1DT1H0.5S", 90_000_500),
            ("P1W", 604_800_000),
            ("00:05:00", 300_000),
            ("1 day, 1:00:00.5", 90_000_500),
        ] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
        }
    }

    #[test]
    fn what_is_unbounded_or_ambiguous_is_refused() {
        for text in ["-1", "NaN", "inf", "1e18", "soon", "", "99999y", "P", "PT", "0:60:00", "-0:05:00", "1:2:3:4"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
        for text in ["5:00", "P5M", "P1Y"] {
            assert!(parse_duration(text).unwrap_err().message.contains("ambiguous"), "{text}");
        }
    }
}
