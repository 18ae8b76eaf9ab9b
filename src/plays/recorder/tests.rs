use std::sync::Arc;

use super::*;
use crate::contract::{Delivery, Source};
use crate::line::EstimatedTurn;
use crate::plays::HourRecord;
use crate::plays::testing::{play, playing};

struct Rig {
    recorder: Recorder,
    now: Now,
}

impl Rig {
    fn at(wall: &str) -> Self {
        let now = Now::from_rfc3339(wall);
        Self { recorder: Recorder::new("run".to_owned(), now), now }
    }

    fn new() -> Self {
        Self::at("2027-01-01T10:00:00Z")
    }

    fn wait(&mut self, ms: u64) {
        self.now = self.now.after(Duration::from_millis(ms));
        assert_eq!(self.recorder.set_time(self.now), []);
    }

    fn show(&mut self, plays: Vec<Play>, ms: u64) {
        self.recorder.handle_playing(playing("lobby", self.now.mono, plays));
        self.wait(ms);
    }

    fn records(&mut self) -> Vec<HourRecord> {
        self.recorder.count_until_now();
        self.recorder.records_in_memory().map(|kept| kept.record.clone()).collect()
    }

    /// Each as its hour, name, count and milliseconds.
    fn totals(&mut self) -> Vec<String> {
        let mut totals = Vec::new();
        for record in self.records() {
            let hour = record.hour.map_or("undated".to_owned(), |hour| hour.to_rfc3339()[..13].to_owned());
            for total in record.signs.values().flat_map(|sign| &sign.plays) {
                totals.push(format!("{hour} {} {} {}", total.name, total.count, total.ms));
            }
        }
        totals
    }

    /// Each as its text and, once it has ended, its milliseconds.
    fn history(&mut self) -> Vec<(String, Option<u128>)> {
        let row = |entry: HistoryEntry| {
            (entry.number, (entry.play.text.to_string(), entry.length.map(|length| length.as_millis())))
        };
        self.recorder.take_history().into_iter().map(row).collect::<BTreeMap<_, _>>().into_values().collect()
    }
}

#[test]
fn under_half_a_second_is_no_play() {
    let mut rig = Rig::new();
    for (name, ms) in [("flash", 28), ("short", 500), ("flash", 499), ("long", 7000), ("young", 499)] {
        rig.show(vec![play(name)], ms);
    }
    assert_eq!(rig.totals(), ["2027-01-01T10 short 1 500", "2027-01-01T10 long 1 7000"]);
    assert_eq!(rig.history(), [("short".into(), Some(500)), ("long".into(), Some(7000))]);
    rig.wait(1);
    assert_eq!(rig.totals()[2], "2027-01-01T10 young 1 500");
    assert_eq!(rig.history(), [("young".into(), None)]);
}

#[test]
fn a_long_play_counts_once_and_gives_each_hour_its_time() {
    let mut rig = Rig::at("2027-01-01T10:59:00Z");
    rig.show(vec![play("offer")], 30_000);
    assert_eq!(rig.totals(), ["2027-01-01T10 offer 1 30000"]);
    rig.wait(3_640_000);
    assert_eq!(
        rig.totals(),
        ["2027-01-01T10 offer 1 60000", "2027-01-01T11 offer 0 3600000", "2027-01-01T12 offer 0 10000"]
    );
}

#[test]
fn an_outage_takes_back_the_time_since_the_last_reply_even_from_an_hour_that_is_on_disk() {
    let mut rig = Rig::at("2027-01-01T10:59:00Z");
    rig.show(vec![play("offer")], 40_000);
    let last_reply = Some(rig.now.mono);
    rig.wait(60_000);
    let (first_silence, _) = (rig.now.mono, rig.records());
    rig.recorder.mark_written(&rig.recorder.unwritten_records());
    rig.wait(3000);
    rig.recorder.handle_playing(Playing {
        online: Some(false),
        last_reply,
        ..playing("lobby", first_silence, Vec::new())
    });
    rig.wait(60_000);
    rig.show(vec![play("offer")], 2000);
    assert_eq!(rig.totals(), ["2027-01-01T10 offer 1 40000", "2027-01-01T11 offer 1 2000"]);
    assert_eq!(rig.history(), [("offer".into(), Some(40_000)), ("offer".into(), None)]);
    assert_eq!(rig.recorder.unwritten_records().len(), 2);
    let [before, after] = [0, 1].map(|hour| rig.records()[hour].signs["lobby"].clone());
    assert_eq!((before.online_ms, after.online_ms, after.offline_ms), (40_000, 2000, 63_000));
    assert_eq!(
        after.outages.map(|outages| (outages.count, outages.longest_ms, outages.trailing_ms)),
        Some((1, 63_000, 0))
    );
}

#[test]
fn an_outage_takes_back_estimated_turns_and_a_play_that_had_just_ended_but_nothing_that_was_only_sent() {
    let mut rig = Rig::new();
    let turn = EstimatedTurn { dwell: Duration::from_secs(5), cycle: Duration::from_secs(10) };
    let sent = Play { delivery: Delivery::Sent, ..play("sent") };
    rig.show(vec![Play { estimated_turn: Some(turn), ..play("turns") }, sent], 100_000);
    let last_reply = Some(rig.now.mono);
    rig.wait(50_000);
    rig.show(Vec::new(), 1000);
    rig.recorder.handle_playing(Playing {
        online: Some(false),
        last_reply,
        ..playing("lobby", rig.now.mono, Vec::new())
    });
    assert_eq!(rig.totals(), ["2027-01-01T10 turns 10 50000", "2027-01-01T10 sent 1 150000"]);
}

#[test]
fn ever_new_names_do_not_make_the_totals_in_memory_grow() {
    let (mut rig, mut most) = (Rig::new(), 0);
    for index in 0..7000 {
        rig.show(vec![play(&format!("order-{index}"))], 500);
        if index % 120 == 0 {
            rig.recorder.mark_written(&rig.recorder.unwritten_records());
            most = most.max(rig.totals().len());
        }
    }
    assert!((1000..1600).contains(&most), "{most}");
}

#[test]
fn a_new_value_of_a_variable_is_a_new_row_but_not_a_new_play() {
    let mut rig = Rig::new();
    for (version, ms) in [(1, 1000), (2, 200), (3, 1000)] {
        rig.show(vec![Play { version, text: version.to_string().into(), ..play("price") }], ms);
    }
    assert_eq!(rig.totals(), ["2027-01-01T10 price 1 2200"]);
    assert_eq!(rig.history(), [("1".into(), Some(1000)), ("3".into(), None)]);
    let other_message = Arc::new(crate::content::Message { force: true, ..Default::default() });
    rig.show(vec![Play { version: 4, message: other_message, ..play("price") }], 1000);
    assert_eq!(rig.totals(), ["2027-01-01T10 price 2 3200"]);
}

#[test]
fn other_evidence_is_another_total_and_a_blank_is_none() {
    let mut rig = Rig::new();
    rig.show(vec![play("offer")], 1000);
    rig.show(vec![Play { delivery: Delivery::Sent, ..play("offer") }], 2000);
    rig.show(vec![Play { source: Source::Blank, ..play("blank") }], 4000);
    assert_eq!(rig.totals(), ["2027-01-01T10 offer 1 1000", "2027-01-01T10 offer 1 2000"]);
    assert_eq!(rig.history().len(), 3);
}

#[test]
fn what_a_sign_rotates_by_itself_shares_the_time_by_dwell() {
    let mut rig = Rig::new();
    let turn = |name, seconds| {
        let turn = EstimatedTurn { dwell: Duration::from_secs(seconds), cycle: Duration::from_secs(20) };
        Play { estimated_turn: Some(turn), ..play(name) }
    };
    rig.show(vec![turn("a", 5), turn("b", 15)], 600_000);
    assert_eq!(rig.totals(), ["2027-01-01T10 a 30 150000", "2027-01-01T10 b 30 450000"]);
    assert!(rig.records()[0].signs["lobby"].plays.iter().all(|total| total.estimated));
}

#[test]
fn a_corrected_clock_refiles_a_record_under_the_same_id_with_a_higher_revision() {
    let mut rig = Rig::at("1970-01-01T00:00:10Z");
    rig.show(vec![play("offer")], 20_000);
    assert_eq!(rig.totals(), ["undated offer 1 20000"]);
    let before = rig.records().remove(0);
    rig.now.wall = "2027-01-01T10:00:05Z".parse().unwrap();
    assert_eq!(rig.recorder.set_time(rig.now).len(), 1);
    rig.wait(3000);
    assert_eq!(rig.totals(), ["2027-01-01T09 offer 1 20000", "2027-01-01T10 offer 0 3000"]);
    let after = rig.records().remove(0);
    assert!(after.id == before.id && after.revision > before.revision);
}

#[test]
fn only_a_record_that_is_on_disk_and_out_of_doubt_leaves_memory() {
    let mut rig = Rig::at("2027-01-01T10:59:00Z");
    rig.show(vec![play("offer")], 30_000);
    let early_copy = rig.recorder.unwritten_records();
    rig.wait(240_000);
    rig.recorder.mark_written(&early_copy);
    assert_eq!(rig.records().len(), 2);
    rig.recorder.mark_written(&rig.recorder.unwritten_records());
    assert_eq!(
        (rig.totals(), rig.recorder.unwritten_records().len()),
        (vec!["2027-01-01T11 offer 0 210000".into()], 0)
    );
}

/// Whenever the totals are read, they add up to the plays, and every record is one that the hub takes.
#[test]
fn random_plays_add_up_however_they_fall_across_hours_and_records() {
    for seed in 0..10 {
        let (mut rig, mut random) = (Rig::at("2027-01-01T10:40:00Z"), fastrand::Rng::with_seed(seed));
        let (mut count, mut total_ms) = (0, 0);
        for index in 0..2000 {
            let ms = if random.bool() { random.u64(..1000) } else { random.u64(..20_000) };
            rig.show(vec![play(&format!("m{}", index % 900))], ms);
            if ms >= 500 {
                (count, total_ms) = (count + 1, total_ms + ms);
            }
            if random.bool() {
                rig.recorder.count_until_now();
            }
        }
        let records = rig.records();
        assert!(records.len() > 4 && records.iter().all(|record| record.check().is_ok()), "seed {seed}");
        let totals = || records.iter().flat_map(|record| record.signs.values()).flat_map(|sign| &sign.plays);
        let sums = (totals().map(|total| total.count).sum(), totals().map(|total| u64::from(total.ms)).sum());
        assert_eq!((sums, rig.history().len()), ((count, total_ms), count as usize), "seed {seed}");
    }
}
