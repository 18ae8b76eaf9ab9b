//! The totals of one hour, in the form in which they are stored and sent.

use std::collections::BTreeMap;
use std::io::{Read, Write};

use chrono::{DateTime, Datelike, Utc};
use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::contract::Delivery;
use crate::json;

const SECONDS_PER_HOUR: i64 = 3600;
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
    pub plays: Vec<PlayTotal>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlayTotal {
    pub name: Name,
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

impl HourRecord {
    /// The most signs, and the most totals, in a record. It keeps the JSON below the 128 KiB that some hosted
    /// brokers take. A box with more to say in an hour makes several records.
    pub const MAX_ENTRIES: usize = 400;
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
        let ids: Vec<String> = (0..HourRecord::MAX_ENTRIES).map(|index| format!("{index:064}")).collect();
        let totals: Vec<_> = ids.iter().map(|id| (id.as_str(), id.as_str(), 7200, 3600)).collect();
        let mut largest = record("a", "2027-01-01T10:00:00Z", &totals);
        for sign in largest.signs.values_mut() {
            (sign.online_ms, sign.offline_ms, sign.plays[0].estimated) = (1_800_000, 1_800_000, true);
        }
        assert_eq!(largest.check(), Ok(()));
        assert!(serde_json::to_vec(&largest).unwrap().len() < 120 * 1024);
        largest.signs.insert(Name::known("one-more"), SignTotals::default());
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
    }
}
