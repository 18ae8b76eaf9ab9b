//! The plays and their sums, on a store in memory.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::Connection;

use super::play_sums::mark_all_unsummed;
use super::plays::prune_full_boxes;
use super::{FORMAT, add_up_plays, has_damaged_days, prune_plays, sum_days, write_completion, write_record};
use crate::content::Name;
use crate::contract::{Delivery, PlaysComplete, Source};
use crate::plays::testing::record;
use crate::plays::{DayRow, Grouping, HourRecord, PlayQuery, SignFilter, Summary, UptimeRow};
use crate::sqlite::count_rows;
use crate::zone::Zone;

fn at(instant: &str) -> DateTime<Utc> {
    instant.parse().unwrap()
}

fn store() -> Connection {
    let mut connection = Connection::open_in_memory().unwrap();
    FORMAT.migrate(&mut connection, FORMAT.newest_version()).unwrap();
    connection
}

fn sum_all_days(store: &Connection) {
    assert!(!sum_days(store, at("2030-01-01T00:00:00Z"), Instant::now() + Duration::from_secs(3600)).unwrap());
}

fn send(store: &Connection, agent: &str, id: &str, revision: u32, hour: &str) {
    let record = HourRecord { revision, ..record(id, hour, &[("lobby", "offer", revision, 1)]) };
    write_record(store, &Name::known(agent), &record).unwrap();
}

/// Each box with its count.
fn counts(store: &Connection, query: PlayQuery) -> Vec<String> {
    let rows = add_up_plays(store, &query).unwrap().rows();
    rows.into_iter().map(|row| format!("{} {}", row.agent.unwrap(), row.total.count)).collect()
}

#[test]
fn copies_in_any_order_and_under_any_name_count_once_in_the_hour_of_the_newest() {
    for seed in 0..20 {
        let store = store();
        send(&store, "shop", "a-1", 1, "undated");
        let mut copies = [(1, "undated"), (5, "2026-06-01T00:00:00Z"), (7, "2027-01-01T00:00:00Z")].repeat(2);
        fastrand::Rng::with_seed(seed).shuffle(&mut copies);
        for (revision, hour) in copies {
            send(&store, "renamed", "a-1", revision, hour);
            sum_all_days(&store);
        }
        send(&store, "shop", "b-1", 2, "2027-01-01T00:00:00Z");
        assert_eq!(counts(&store, PlayQuery::default()), ["shop 9"]);
        assert_eq!(counts(&store, PlayQuery { to: Some(at("2027-01-01T00:00:00Z")), ..Default::default() }), [""; 0]);
    }
}

#[test]
fn old_totals_go_with_their_sums_and_a_box_that_has_filled_its_room_loses_only_its_own_oldest() {
    let store = store();
    send(&store, "quiet", "old", 100, "2025-11-26T00:00:00Z");
    send(&store, "quiet", "kept", 1, "2025-11-28T00:00:00Z");
    for hour in 1..=9 {
        send(&store, "loud", &format!("a-{hour}"), hour, &format!("2027-01-01T0{hour}:00:00Z"));
    }
    sum_all_days(&store);
    prune_plays(&store, at("2025-11-27T00:00:00Z")).unwrap();
    assert_eq!(counts(&store, PlayQuery::default()), ["loud 45", "quiet 1"]);
    prune_full_boxes(&store, 700).unwrap();
    sum_all_days(&store);
    assert_eq!(counts(&store, PlayQuery::default()), ["loud 17", "quiet 1"]);
    assert_eq!(counts(&store, PlayQuery { agent: Some(Name::known("quiet")), ..Default::default() }), ["quiet 1"]);
    assert_eq!(count_rows(&store, "play_sums"), Ok(4));
}

fn random_record(random: &mut fastrand::Rng, id: usize, revision: u32) -> HourRecord {
    let hour = at("2027-01-28T00:00:00Z") + TimeDelta::hours(random.i64(0..24 * 40));
    // A record keeps its signs in each revision.
    let signs = [["door", "till"], ["door", "door"], ["wall", "till"]][id % 3];
    let totals =
        signs.map(|sign| (sign, random.choice(["offer", "menu"]).unwrap(), random.u32(1..9), random.u32(1..900)));
    let mut record = HourRecord { revision, ..record(&id.to_string(), &hour.to_rfc3339(), &totals) };
    for sign in record.signs.values_mut() {
        (sign.online_ms, sign.offline_ms) = random.choice([(3_600_000, 0), (0, 3_600_000), (1000, 2000)]).unwrap();
        sign.plays[0].source = random.choice([None, Some(Source::Alert), Some(Source::Message)]).unwrap();
        sign.plays[0].delivery = random.choice([Delivery::Sent, Delivery::Confirmed]).unwrap();
    }
    record
}

fn random_query(random: &mut fastrand::Rng) -> PlayQuery {
    let mut instant = || {
        let instant = at("2027-01-20T00:00:00Z") + TimeDelta::minutes(random.i64(0..60 * 24 * 60));
        random.choice([None, Some(instant), Some(instant), Some(at("2027-02-01T00:00:00Z"))]).unwrap()
    };
    let (from, to) = (instant(), instant());
    let mut maybe = |name| (random.u8(..3) == 0).then(|| Name::known(name));
    let (name, agent, signs) = (maybe("offer"), maybe("north"), maybe("door").map(|id| Arc::new(SignFilter::one(id))));
    let zone = Zone::named(random.choice(["UTC", "Asia/Kolkata", "America/Chicago"]).unwrap()).unwrap();
    let grouping = random.choice([Grouping::SignAndMessage, Grouping::Day(zone), Grouping::Sign]).unwrap();
    PlayQuery { name, agent, signs, from, to, grouping, source: random.bool().then_some("alert"), ..Default::default() }
}

/// The unknown time is left out, since the hub looks for earlier signs only in a box's last hour before the period.
fn answer(summary: &Summary) -> String {
    let now = at("2030-01-01T00:00:00Z");
    let Grouping::Day(zone) = &summary.query().grouping else {
        let uptime = summary.uptime(now).into_iter().filter(|row| row.online_seconds + row.offline_seconds > 0.0);
        let uptime: Vec<_> = uptime.map(|row| UptimeRow { unknown_seconds: 0.0, ..row }).collect();
        return format!("{:?} {uptime:?} {}", summary.rows(), summary.unattributed_plays);
    };
    let days = summary.days(zone, now).into_iter().map(|row| DayRow { unknown_seconds: 0.0, ..row });
    format!("{:?}", days.collect::<Vec<_>>())
}

#[test]
fn whatever_has_been_summed_so_far_an_answer_is_that_of_the_records() {
    for seed in 0..4 {
        let (store, mut random) = (store(), fastrand::Rng::with_seed(seed));
        let mut records: Vec<(Name, HourRecord)> = Vec::new();
        for revision in 1..=400 {
            let id = random.usize(..200);
            let (agent, record) = (Name::known(["north", "south"][id % 2]), random_record(&mut random, id, revision));
            write_record(&store, &agent, &record).unwrap();
            match records.iter_mut().find(|(_, earlier)| earlier.id == record.id) {
                Some((_, earlier)) => *earlier = record,
                None => records.push((agent, record)),
            }
            match random.u8(..60) {
                0 => sum_all_days(&store),
                1..20 => _ = sum_days(&store, at("2027-03-05T00:00:00Z"), Instant::now()).unwrap(),
                _ => {}
            }
            if revision % 4 == 0 {
                let query = random_query(&mut random);
                let mut expected = Summary::new(query.clone());
                let mut in_order: Vec<_> = records.iter().collect();
                in_order.sort_by_key(|(_, record)| record.hour);
                for (agent, record) in in_order {
                    expected.add(Some(agent), record.hour, &record.signs);
                }
                assert_eq!(
                    answer(&add_up_plays(&store, &query).unwrap()),
                    answer(&expected),
                    "seed {seed}, {revision}"
                );
            }
        }
    }
}

#[test]
fn the_present_day_is_summed_only_if_it_is_not_known_which_signs_it_concerns() {
    let (store, now) = (store(), at("2027-01-01T12:00:00Z"));
    let unsummed_after_summing = || {
        sum_days(&store, now, Instant::now() + Duration::from_secs(3600)).unwrap();
        count_rows(&store, "unsummed_days").unwrap()
    };
    send(&store, "shop", "a-1", 1, "2027-01-01T09:00:00Z");
    assert_eq!(unsummed_after_summing(), 1);
    mark_all_unsummed(&store).unwrap();
    assert_eq!(unsummed_after_summing(), 0);
    send(&store, "shop", "a-2", 2, "2027-01-01T12:00:00Z");
    assert_eq!((unsummed_after_summing(), counts(&store, PlayQuery::default())), (1, vec!["shop 3".into()]));
}

#[test]
fn a_damaged_record_is_counted_in_every_answer_about_its_day() {
    let store = store();
    send(&store, "shop", "whole", 1, "2027-01-01T01:00:00Z");
    send(&store, "shop", "broken", 2, "2027-01-01T02:00:00Z");
    store.execute("UPDATE plays SET signs = zeroblob(50) WHERE id = 'broken'", []).unwrap();
    sum_all_days(&store);
    assert_eq!((counts(&store, PlayQuery::default()), has_damaged_days(&store)), (vec!["shop 1".into()], Ok(true)));
    assert_eq!(add_up_plays(&store, &PlayQuery::default()).unwrap().damaged_records, 1);
}

#[test]
fn a_box_is_complete_as_far_as_it_says_to_this_very_store_or_as_an_earlier_release_implies() {
    let (store, shop) = (store(), Name::known("shop"));
    let until = || add_up_plays(&store, &PlayQuery::default()).unwrap().reported_until.get(&shop).copied();
    send(&store, "shop", "a-1", 1, "2027-01-01T09:00:00Z");
    assert_eq!(until(), None);
    let notice =
        write_record(&store, &shop, &HourRecord { revision: 2, ..record("a-1", "2027-01-01T09:00:00Z", &[]) }).unwrap();
    assert_eq!(until(), Some(at("2027-01-01T09:00:00Z")));
    let (said, had) = (at("2027-01-01T09:30:00Z"), notice.complete_until.unwrap());
    for (store_id, had, is_believed) in
        [(Name::known("other"), had, false), (notice.store.clone(), said.into(), false), (notice.store, had, true)]
    {
        write_completion(&store, &shop, &PlaysComplete { until: said.into(), stores: [(store_id, had)].into() })
            .unwrap();
        assert_eq!(until() == Some(said), is_believed);
    }
    for revision in [1, 2] {
        send(&store, "shop", "a-2", revision, "2027-01-01T10:00:00Z");
    }
    assert_eq!(until(), Some(said));
}
