//! Sunrise and sunset at a sign's location.

use std::str::FromStr;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use schemars::JsonSchema;
use serde::Deserialize;
use sunrise::{Coordinates, SolarDay, SolarEvent};

use crate::input::text_type;
use crate::zone::Zone;

/// Where a sign stands, for `sunrise` and `sunset`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "`latitude` and `longitude`")]
pub struct Location {
    latitude: Latitude,
    longitude: Longitude,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Latitude(f64);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Longitude(f64);

fn degrees(text: &str, limit: f64, negative: &str) -> Result<f64, String> {
    let degrees = text.trim().parse::<f64>().ok().filter(|degrees| degrees.abs() <= limit);
    degrees.ok_or_else(|| format!("`{text:.64}` is not from -{limit} to {limit} degrees; {negative} is negative"))
}

impl FromStr for Latitude {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        degrees(text, 90.0, "south").map(Self)
    }
}

impl FromStr for Longitude {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        degrees(text, 180.0, "west").map(Self)
    }
}

text_type!(Latitude, {"type": "number", "minimum": -90, "maximum": 90});
text_type!(Longitude, {"type": "number", "minimum": -180, "maximum": 180});

/// What the sun does on one day. The times are local.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Daylight {
    Ordinary {
        sunrise: NaiveDateTime,
        sunset: NaiveDateTime,
    },
    /// The sun does not set. The day runs from one solar midnight to the next.
    PolarDay {
        start: NaiveDateTime,
        end: NaiveDateTime,
    },
    PolarNight {
        noon: NaiveDateTime,
    },
}

impl Location {
    fn mean_noon(&self, date: NaiveDate) -> DateTime<Utc> {
        const SECONDS_PER_DEGREE: f64 = 240.0;
        date.and_time(NaiveTime::MIN).and_utc() + TimeDelta::hours(12)
            - TimeDelta::seconds((self.longitude.0 * SECONDS_PER_DEGREE) as i64)
    }

    /// Whether the nearer pole is tilted towards the sun, which tells a polar day from a polar night.
    fn is_summer(&self, date: NaiveDate) -> bool {
        let day = (date.month(), date.day());
        // At the poles the sun is up for two days beyond each equinox.
        if self.latitude.0 > 0.0 { ((3, 18)..=(9, 24)).contains(&day) } else { !((3, 23)..=(9, 20)).contains(&day) }
    }

    pub fn daylight(&self, date: NaiveDate, zone: &Zone) -> Daylight {
        let local = |instant| zone.local(instant).naive_local();
        // Near the date line, a zone's calendar can be a day away from that of its longitude.
        let solar_date = date - (local(self.mean_noon(date)).date() - date);
        let place = Coordinates::new(self.latitude.0, self.longitude.0).expect("both were checked when read");
        let (day, noon) = (SolarDay::new(place, solar_date), self.mean_noon(solar_date));
        match day.event_time(SolarEvent::Sunrise).zip(day.event_time(SolarEvent::Sunset)) {
            Some((sunrise, sunset)) => Daylight::Ordinary { sunrise: local(sunrise), sunset: local(sunset) },
            None if self.is_summer(date) => {
                let half_day = TimeDelta::hours(12);
                Daylight::PolarDay { start: local(noon - half_day), end: local(noon + half_day) }
            }
            None => Daylight::PolarNight { noon: local(noon) },
        }
    }
}
