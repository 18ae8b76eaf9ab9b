//! The warning that `check` gives for a calendar in use whose events are all past.

use std::collections::{BTreeMap, HashSet};

use chrono::{DateTime, TimeDelta, Utc};

use super::Fleet;

impl Fleet {
    /// Each calendar is judged in the zone of the first sign that uses it.
    pub fn ended_calendar_warnings(&self, now: DateTime<Utc>) -> Vec<String> {
        let (mut zones, mut seen_playlists) = (BTreeMap::new(), HashSet::new());
        for content in self.signs.iter().map(|sign| &sign.config.inventory_content) {
            let playlist = if seen_playlists.insert(content.playlist.as_ptr()) { &*content.playlist } else { &[] };
            let values = self.values.for_sign(&content.vars);
            let of_playlist = playlist.iter().flat_map(|entry| entry.message.calendars_used(&values));
            for name in of_playlist.chain(content.calendars_beside_the_playlist(&values)) {
                zones.entry(name.to_owned()).or_insert(&content.zone);
            }
        }
        let warnings = zones.into_iter().filter_map(|(name, zone)| {
            let end = self.values.calendar(&name)?.end(zone).filter(|end| *end <= now)?;
            let last_day = zone.local(end - TimeDelta::seconds(1)).date_naive();
            Some(format!(
                "calendar {name}: its events are all past, the last on {last_day}; add the coming ones. \
                 From a week after that day, its signs report `calendar_ended`"
            ))
        });
        warnings.collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_calendar_in_use_is_warned_of_and_only_once_its_last_day_is_over() {
        let yaml = "
timezone: America/New_York
calendars: {rota: {dates: [2026-12-31]}, unused: {dates: [2020-01-01]}}
signs: {door: {protocol: ncomm, port: 'virtual://a', playlist: [{text: Open, when: {except: rota}}]}}";
        let warnings = |now: &str| Fleet::from_yaml(yaml).unwrap().ended_calendar_warnings(now.parse().unwrap());
        assert_eq!(warnings("2027-01-01T04:59:00Z"), [""; 0]);
        let [warning] = &warnings("2027-01-01T05:00:00Z")[..] else { panic!("there is not one warning") };
        assert!(warning.starts_with("calendar rota: its events are all past, the last on 2026-12-31"), "{warning}");
    }
}
