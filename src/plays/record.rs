//! The totals of one hour, in the form in which they are stored and sent.

use std::collections::BTreeMap;
use std::io::{Read, Write};

use chrono::{DateTime, Datelike, Utc};
use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::contract::{Delivery, Source};
use crate::json;
use crate::line::Probing;

const SECONDS_PER_HOUR: i64 = 3600;
pub const MS_PER_HOUR: i64 = 1000 * SECONDS_PER_HOUR;
/// Far more than an hour, since a clock that is nudged back a little at a time makes its hours longer.
const LONGEST_TOTAL_MS: u32 = 7_200_000;
/// Far more than the JSON of any record that is within the limits.
const LONGEST_JSON: u64 = 1024 * 1024;

/// What some signs of one box played in one hour, during one run of its agent.
///
/// Two records never count the same play, so records add up. A record is always stored and sent whole, and a copy
/// replaces one with the same `id` and a lower `revision`. It therefore does no harm to send a record twice, or to
/// send an old copy from a backup.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HourRecord {
    /// It starts with a random number that the agent draws at each start.
    pub id: Name,
    pub revision: u32,
    /// None while the box's clock has not been set.
    pub hour: Option<DateTime<Utc>>,
    pub signs: BTreeMap<Name, SignTotals>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SignTotals {
    pub online_ms: u32,
    pub offline_ms: u32,
    /// None if the sign was never offline, and in a record of an earlier release.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outages: Option<Outages>,
    /// None in a record of an earlier release.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replies: Option<bool>,
    /// The `probe_interval` of a sign that is probed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub probe_ms: Option<u64>,
    pub plays: Vec<PlayTotal>,
}

/// The outages in some span of time, with what it takes to join them to those of the spans beside it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outages {
    pub count: u64,
    pub longest_ms: u64,
    /// The length of the first one, if the sign was not online before it. Otherwise 0.
    pub leading_ms: u64,
    /// The length of the last one, if the sign was not online after it. Otherwise 0.
    pub trailing_ms: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlayTotal {
    pub name: Name,
    /// None in a record of an earlier release, which does not know the author either.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub author: Option<Name>,
    pub delivery: Delivery,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub estimated: bool,
    /// The plays that began in this hour.
    pub count: u32,
    pub ms: u32,
}

/// Hours since 1970, which is how the stores file a record.
pub fn hour_number(at: DateTime<Utc>) -> i64 {
    at.timestamp().div_euclid(SECONDS_PER_HOUR)
}

pub fn hour_start(number: i64) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp(number.checked_mul(SECONDS_PER_HOUR)?, 0)
}

impl SignTotals {
    pub fn probing(&self) -> Option<Probing> {
        self.replies.map(|replies| match self.probe_ms {
            _ if !replies => Probing::NoReplies,
            Some(ms) => Probing::Every { ms },
            None => Probing::Off,
        })
    }

    pub fn set_probing(&mut self, probing: Probing) {
        self.replies = Some(probing != Probing::NoReplies);
        self.probe_ms = if let Probing::Every { ms } = probing { Some(ms) } else { None };
    }

    fn has_possible_outages(&self) -> bool {
        self.outages.is_none_or(|Outages { count, longest_ms, leading_ms, trailing_ms }| {
            let offline_ms = u64::from(self.offline_ms);
            (1..=offline_ms).contains(&count) && leading_ms.max(trailing_ms) <= longest_ms && longest_ms <= offline_ms
        })
    }
}

impl HourRecord {
    /// The most signs, and the most totals, that the hub takes in a record.
    pub const MAX_ENTRIES: usize = 400;
    /// An agent puts no more signs and totals together into one, which keeps the JSON below the 128 KiB that some
    /// hosted brokers take. A box with more to say in an hour makes several records.
    pub const FULL_AT: usize = 320;
    /// The most bytes of JSON that the hub reads as a record.
    pub const MAX_BYTES: usize = 256 * 1024;

    /// For a record from the network. The error says what no agent would have written.
    pub fn check(&self) -> Result<(), String> {
        if let Some(hour) = self.hour {
            if hour_start(hour_number(hour)) != Some(hour) {
                return Err("its `hour` is not the start of an hour in UTC".to_owned());
            }
            if !(2025..=9999).contains(&hour.year()) {
                return Err(
                    "its `hour` is not in the years 2025 to 9999; a clock that is not set gives null".to_owned()
                );
            }
        }
        let plays = || self.signs.values().flat_map(|sign| &sign.plays);
        if self.signs.len().max(plays().count()) > Self::MAX_ENTRIES {
            return Err(format!("it has more than {} signs or totals", Self::MAX_ENTRIES));
        }
        let watched = self.signs.values().map(|sign| sign.online_ms.saturating_add(sign.offline_ms));
        if watched.chain(plays().map(|play| play.ms)).any(|ms| ms > LONGEST_TOTAL_MS) {
            return Err("it has a total that no hour can hold".to_owned());
        }
        if !self.signs.values().all(SignTotals::has_possible_outages) {
            return Err("it has `outages` that do not fit its `offline_ms`".to_owned());
        }
        Ok(())
    }

    /// `signs` as JSON, compressed with zlib. Names repeat, so that makes it about a tenth of the size.
    pub fn pack_signs(&self) -> Vec<u8> {
        let json = json::bytes(&self.signs);
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(&json).and_then(|()| encoder.finish()).expect("memory can be written")
    }
}

/// The reverse of [`HourRecord::pack_signs`]. None if the bytes are damaged, which zlib's checksum shows.
pub fn unpack_signs(packed: &[u8]) -> Option<BTreeMap<Name, SignTotals>> {
    let mut json = Vec::new();
    ZlibDecoder::new(packed).take(LONGEST_JSON).read_to_end(&mut json).ok()?;
    serde_json::from_slice(&json).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::testing::record;

    #[test]
    fn damage_to_a_packed_record_never_gives_other_totals() {
        let record = record("a", "2027-01-01T10:00:00Z", &[("lobby", "offer", 3, 15), ("till", "offer", 1, 5)]);
        let (packed, mut random) = (record.pack_signs(), fastrand::Rng::with_seed(1));
        assert_eq!(unpack_signs(&packed).as_ref(), Some(&record.signs));
        for _ in 0..2000 {
            let mut damaged = packed.clone();
            damaged[random.usize(..packed.len())] = random.u8(..);
            damaged.truncate(random.usize(..2 * packed.len()));
            assert!(unpack_signs(&damaged).is_none_or(|signs| signs == record.signs));
        }
    }

    #[test]
    fn the_largest_record_passes_the_check_and_fits_a_hosted_broker() {
        let ids: Vec<String> = (0..HourRecord::FULL_AT).map(|index| format!("{index:064}")).collect();
        let totals: Vec<_> = ids.iter().map(|id| (id.as_str(), id.as_str(), 7200, 3600)).collect();
        let mut largest = record("a", "2027-01-01T10:00:00Z", &totals);
        for sign in largest.signs.values_mut() {
            let total = &mut sign.plays[0];
            (total.estimated, total.source, total.author) = (true, Some(Source::BrokerLost), Some(total.name.clone()));
        }
        assert_eq!(largest.check(), Ok(()));
        assert!(serde_json::to_vec(&largest).unwrap().len() < 120 * 1024);
        largest.signs.extend(
            (HourRecord::FULL_AT..=HourRecord::MAX_ENTRIES)
                .map(|index| (Name::known(&index.to_string()), SignTotals::default())),
        );
        assert!(largest.check().unwrap_err().contains("more than 400"));
    }

    #[test]
    fn a_record_that_no_agent_would_write_is_refused_with_the_reason() {
        for (hour, seconds, reason) in [
            ("1970-01-01T00:00:00Z", 1, "not in the years"),
            ("2027-01-01T10:30:00Z", 1, "not the start of an hour"),
            ("2027-01-01T10:00:00Z", 7201, "no hour can hold"),
        ] {
            assert!(record("a", hour, &[("lobby", "offer", 1, seconds)]).check().unwrap_err().contains(reason));
        }
        let mut record = record("a", "2027-01-01T10:00:00Z", &[("lobby", "offer", 1, 1)]);
        record.signs.get_mut("lobby").unwrap().outages = Some(Outages { count: u64::MAX, ..Outages::default() });
        assert!(record.check().unwrap_err().contains("`outages`"));
    }
}
