//! What the reports share: their period, their format, and the threads that read the disk for them.

use std::sync::{Arc, LazyLock, Weak};

use axum::http::header;
use axum::response::{IntoResponse, Response};
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, TimeDelta, Utc};
use tokio::sync::Semaphore;

use super::Refusal;
use crate::zone::Zone;

/// A report can take seconds, so it has threads of its own, and leaves the console's workers to the wall.
static FREE_READERS: LazyLock<Arc<Semaphore>> = LazyLock::new(|| Arc::new(Semaphore::new(2)));

/// `work` is given a weak reference whose count drops to zero when the caller hangs up, so that it can stop early.
pub async fn on_reader(
    work: impl FnOnce(Weak<()>) -> Result<Response, Refusal> + Send + 'static,
) -> Result<Response, Refusal> {
    let (permit, presence) = (FREE_READERS.clone().acquire_owned().await, Arc::new(()));
    let caller = Arc::downgrade(&presence);
    let work = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work(caller)
    });
    work.await.map_err(Refusal::unavailable)?
}

pub fn wants_csv(format: &str) -> Result<bool, Refusal> {
    match format.to_ascii_lowercase().as_str() {
        "" | "json" => Ok(false),
        "csv" => Ok(true),
        _ => Err(Refusal::bad_request("`format` is `json` or `csv`")),
    }
}

pub fn csv_answer(name: &str, period: &Period, csv: String) -> Response {
    let disposition = format!("attachment; filename=\"{name}_{}.csv\"", period.for_file_name());
    ([(header::CONTENT_TYPE, "text/csv; charset=utf-8"), (header::CONTENT_DISPOSITION, &disposition)], csv)
        .into_response()
}

/// It has `from`, and ends just before `to`.
pub struct Period {
    pub from: Option<DateTime<Utc>>,
    pub to: Option<DateTime<Utc>>,
    pub zone: Zone,
}

impl Period {
    /// Such as `2027-03-01_to_2027-03-31_Europe-Rome`. An end at midnight is named by the last day before it.
    fn for_file_name(&self) -> String {
        let name = |instant: DateTime<Utc>, days_back: i64| match self.zone.local(instant) {
            local if local.time() == NaiveTime::MIN => (local.date_naive() - TimeDelta::days(days_back)).to_string(),
            local => local.format("%Y-%m-%dT%H%M").to_string(),
        };
        let from = self.from.map_or("start".to_owned(), |from| name(from, 0));
        let to = name(self.to.unwrap_or_else(Utc::now), 1);
        format!("{from}_to_{to}_{}", self.zone.name().replace('/', "-"))
    }

    /// Each parameter may be empty.
    pub fn read(from: &str, to: &str, timezone: &str) -> Result<Self, Refusal> {
        let zone = match timezone.trim() {
            "" => Zone::UTC,
            name => Zone::named(name).ok_or_else(|| {
                Refusal::bad_request(format!(
                    "`timezone`: `{name:.80}` is not a time zone; use one such as Europe/Rome"
                ))
            })?,
        };
        let (from, to) = (read_instant("from", from, &zone, 0)?, read_instant("to", to, &zone, 1)?);
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Refusal::bad_request("`from` is after `to`"));
        }
        Ok(Self { from, to, zone })
    }
}

/// A date stands for the start of the day that is `days_later`, so that `to` includes the day that it names.
fn read_instant(key: &str, text: &str, zone: &Zone, days_later: i64) -> Result<Option<DateTime<Utc>>, Refusal> {
    let text = text.trim();
    if text.is_empty() {
        return Ok(None);
    }
    // An offset's `+` arrives as a space, unless the caller has escaped it.
    let with_plus = text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"));
    let instant = text.parse().ok().or_else(|| with_plus?.parse().ok()).or_else(|| {
        let day = text.parse::<NaiveDate>().ok().filter(|day| (1970..9999).contains(&day.year()))?;
        let midnight = day.and_time(NaiveTime::MIN) + TimeDelta::days(days_later);
        // In some zones, daylight saving skips midnight.
        zone.instant(midnight).or_else(|| zone.instant(midnight + TimeDelta::hours(1)))
    });
    let advice = "write a date such as 2030-01-31, or an instant such as 2030-01-31T08:00:00Z";
    let instant = instant.filter(|instant: &DateTime<Utc>| (1..=9999).contains(&instant.year()));
    instant.map(Some).ok_or_else(|| Refusal::bad_request(format!("`{key}`: `{text:.80}` is not a time; {advice}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_download_names_its_period_and_its_zone() {
        let name = |from, to, zone| Period::read(from, to, zone).unwrap().for_file_name();
        assert_eq!(name("2027-03-01", "2027-03-31", "europe/rome"), "2027-03-01_to_2027-03-31_Europe-Rome");
        assert_eq!(name("", "2027-03-31T08:30:00Z", ""), "start_to_2027-03-31T0830_UTC");
    }

    #[test]
    fn a_time_is_an_instant_or_a_day_of_the_zone() {
        let read = |text, zone, days_later| {
            let instant = read_instant("from", text, &Zone::named(zone).unwrap(), days_later);
            instant.map(|instant| instant.unwrap().to_rfc3339()).map_err(|refusal| refusal.cause)
        };
        for (text, zone, days_later, expected) in [
            ("2027-01-01T10:00:00Z", "Europe/Rome", 1, "2027-01-01T10:00:00+00:00"),
            ("2027-01-01T10:00:00 02:00", "UTC", 0, "2027-01-01T08:00:00+00:00"),
            ("2027-01-01 10:00:00 02:00", "UTC", 0, "2027-01-01T08:00:00+00:00"),
            ("2027-01-01", "Europe/Rome", 0, "2026-12-31T23:00:00+00:00"),
            ("2027-01-01", "UTC", 1, "2027-01-02T00:00:00+00:00"),
            ("2026-09-06", "America/Santiago", 0, "2026-09-06T04:00:00+00:00"),
        ] {
            assert_eq!(read(text, zone, days_later).as_deref(), Ok(expected));
        }
        for text in ["01/02/2027", "2027-01-01T10:00:00", "yesterday", "+262142-12-31", "-262143-01-01T00:00:00Z"] {
            assert!(read(text, "UTC", 1).unwrap_err().contains("write a date such as"), "{text}");
        }
    }
}
