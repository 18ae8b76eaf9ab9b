//! The history and the totals on a real file.

use std::path::Path;
use std::time::Duration;

use super::database::Database;
use super::play_queue::PlayQueue;
use super::queue::Queue;
use super::totals::{self, Retention};
use super::{FORMAT, HistoryFilter, Store, read_history, read_summary};
use crate::content::Name;
use crate::line::Playing;
use crate::plays::PlayQuery;
use crate::plays::testing::{play, playing};
use crate::sqlite::{Queue as _, StoreFile, Tables};
use crate::time::Now;

const FILE: &str = "signfleet.db";

/// A run of the store on virtual time, without its thread. Dropping it is a kill.
pub struct PastRun {
    file: StoreFile,
    database: Database,
    queue: Queue,
    now: Now,
}

impl PastRun {
    pub fn start(folder: &Path, wall: &str) -> Self {
        let (run_id, now) = (format!("{:016x}", fastrand::u64(..)), Now::from_rfc3339(wall));
        let mut file = StoreFile::new(&FORMAT, folder);
        let (database, records) = Database::open(&mut file, run_id.clone()).unwrap();
        Self { file, database, queue: Queue::new(records.content, PlayQueue::new(run_id, now), 1000), now }
    }

    pub fn show(&mut self, sign: &str, name: &str, seconds: u64) {
        self.queue.plays.add(vec![playing(sign, self.now.mono, vec![play(name)])], self.now);
        self.now = self.now.after(Duration::from_secs(seconds));
        self.write_what_is_due();
    }

    fn write_what_is_due(&mut self) {
        if let Some(mut commit) = self.queue.take_commit(self.now) {
            self.database.write(self.file.connect().unwrap(), &mut commit).unwrap();
            self.queue.committed(commit);
        }
    }

    pub fn stop(mut self) {
        let stopped = Playing { online: None, ..playing("lobby", self.now.mono, Vec::new()) };
        self.queue.plays.add(vec![stopped], self.now);
        self.queue.write_everything(self.now.mono);
        self.write_what_is_due();
    }
}

/// The seconds of all plays between two instants, each of which may be empty.
fn seconds(folder: &Path, from: &str, to: &str) -> f64 {
    let query = PlayQuery { from: from.parse().ok(), to: to.parse().ok(), ..PlayQuery::default() };
    read_summary(folder, query).unwrap().rows().iter().map(|row| row.total.seconds).sum()
}

#[test]
fn the_history_keeps_only_the_newest_rows() {
    let folder = tempfile::tempdir().unwrap();
    let mut run = PastRun::start(folder.path(), "2027-01-01T00:00:00Z");
    run.queue.history_rows = 6;
    for count in 0..20 {
        run.show(if count % 2 == 0 { "even" } else { "odd" }, &count.to_string(), 1);
    }
    run.stop();
    let texts =
        |filter| read_history(folder.path(), &filter).unwrap().into_iter().map(|row| row.text).collect::<Vec<_>>();
    assert_eq!(texts(HistoryFilter::default()), ["14", "15", "16", "17", "18", "19"]);
    assert_eq!(texts(HistoryFilter { sign: Some("odd".into()), limit: Some(2), ..Default::default() }), ["17", "19"]);
    assert_eq!(texts(HistoryFilter { since: "2027-01-01T00:00:19Z".parse().ok(), ..Default::default() }), ["19"]);
    assert_eq!(texts(HistoryFilter { name: Some("16".into()), ..Default::default() }), ["16"]);
}

#[test]
fn a_kill_loses_less_than_a_minute_of_one_long_play_and_the_time_until_the_next_start_is_not_played() {
    let folder = tempfile::tempdir().unwrap();
    let mut run = PastRun::start(folder.path(), "2027-01-01T00:00:00Z");
    for _ in 0..299 {
        run.show("lobby", "offer", 1);
    }
    drop(run);
    let history = || {
        let rows = read_history(folder.path(), &HistoryFilter::default()).unwrap();
        rows.into_iter().map(|row| (row.seconds, row.ended_at)).collect::<Vec<_>>()
    };
    assert_eq!(history(), [(Some(240.0), None)]);
    let mut run = PastRun::start(folder.path(), "2027-01-01T00:30:00Z");
    run.show("lobby", "offer", 7);
    run.stop();
    let ended = |seconds, time| (Some(seconds), Some(format!("2027-01-01T{time}.000Z")));
    assert_eq!(history(), [ended(240.0, "00:04:00"), ended(7.0, "00:30:07")]);
    assert_eq!(seconds(folder.path(), "", ""), 247.0);
}

#[test]
fn the_first_step_refiles_this_run_and_no_other_and_the_hub_gets_it_again() {
    for boot in ["1970-01-01T00:00:00Z", "2027-01-01T00:00:00Z"] {
        let folder = tempfile::tempdir().unwrap();
        let mut run = PastRun::start(folder.path(), "2027-01-01T00:00:00Z");
        run.show("lobby", "earlier", 100);
        run.stop();
        let mut run = PastRun::start(folder.path(), boot);
        run.show("lobby", "offer", 9000);
        let file = rusqlite::Connection::open(folder.path().join(FILE)).unwrap();
        file.execute("UPDATE totals SET hub_revision = revision", []).unwrap();
        run.now.wall = "2027-02-01T12:30:00Z".parse().unwrap();
        run.show("lobby", "offer", 60);
        run.stop();
        assert_eq!(seconds(folder.path(), "", "2027-02-01T10:00:00Z"), 100.0, "{boot}");
        assert_eq!(seconds(folder.path(), "2027-02-01T10:00:00Z", "2027-02-01T12:00:00Z"), 7200.0);
        assert_eq!(seconds(folder.path(), "2027-02-01T12:00:00Z", ""), 1860.0);
        assert_eq!(totals::unreported(&file, &Default::default()).unwrap().len(), 4);
        let history = read_history(folder.path(), &HistoryFilter::default()).unwrap();
        assert_eq!((&*history[1].at, history[1].seconds), ("2027-02-01T10:00:00.000Z", Some(9060.0)));
    }
}

#[test]
fn a_clock_that_is_wrong_for_a_while_and_comes_back_moves_nothing_and_its_own_plays_are_put_right() {
    for (boot, seconds_before) in
        [("2027-03-01T10:00:00Z", 600), ("2027-03-01T10:00:00Z", 9000), ("1970-01-01T00:00:00Z", 9000)]
    {
        for days in [-30, 730, -20_000] {
            let folder = tempfile::tempdir().unwrap();
            let mut run = PastRun::start(folder.path(), boot);
            run.now.wall = "2027-03-01T10:00:00Z".parse().unwrap();
            run.show("lobby", "before", seconds_before);
            for (step, name, seconds) in [(days, "during", 4), (0, "during", 70), (-days, "after", 70)] {
                run.now.wall += chrono::TimeDelta::days(step);
                run.show("lobby", name, seconds);
            }
            run.stop();
            let that_day = seconds(folder.path(), "2027-03-01T10:00:00Z", "2027-03-01T13:00:00Z");
            assert_eq!(that_day, seconds_before as f64 + 144.0, "{boot} {days}");
            let history = read_history(folder.path(), &HistoryFilter::default()).unwrap();
            assert_eq!((history.len(), &*history[0].at), (3, "2027-03-01T10:00:00.000Z"), "{boot} {days}");
            assert!(history.windows(2).all(|rows| rows[0].ended_at.as_ref() == Some(&rows[1].at)), "{history:?}");
        }
    }
}

#[test]
fn the_oldest_hours_go_first_whether_for_their_age_or_for_room() {
    let folder = tempfile::tempdir().unwrap();
    for (wall, seconds) in [("1970-01-01T00:00:00Z", 7), ("2027-01-01T00:00:00Z", 36_000)] {
        let mut run = PastRun::start(folder.path(), wall);
        run.show("lobby", "offer", seconds);
        run.stop();
    }
    let file = rusqlite::Connection::open(folder.path().join(FILE)).unwrap();
    let kept_after = |hours, bytes| {
        totals::prune(&file, &Retention { hours, bytes }).unwrap();
        (seconds(folder.path(), "", ""), seconds(folder.path(), "2027-01-01T08:00:00Z", ""))
    };
    assert_eq!(kept_after(4, 1_000_000), (14_407.0, 7200.0));
    assert_eq!(kept_after(4, 500), (7200.0, 7200.0));
}

#[test]
fn a_year_of_a_hundred_signs_with_ten_messages_each_fits_the_room_for_totals() {
    let (now, mut random) = (Now::from_rfc3339("2027-01-01T00:00:00Z"), fastrand::Rng::with_seed(1));
    let mut queue = PlayQueue::new("run".to_owned(), now);
    // Each sign goes through its own ten messages, and no two turns are equally long.
    for turn in 0..60 {
        for sign in 0..100 {
            let now = now.after(Duration::from_millis(turn * 59_000 + sign * 500 + random.u64(..500)));
            let message = play(&format!("campaign-{}", (sign * 7 + turn % 10) % 40));
            queue.add(vec![playing(&format!("shop-12-aisle-{sign}"), now.mono, vec![message])], now);
        }
    }
    let records = queue.unwritten_records(now.after(Duration::from_secs(3599)));
    let hour: usize = records.iter().map(|kept| kept.record.pack_signs().len()).sum();
    println!("an hour takes {hour} bytes in {} records", records.len());
    assert!(((hour * totals::RETENTION.hours) as u64) < totals::RETENTION.bytes * 3 / 4, "{hour} bytes an hour");
}

#[tokio::test]
async fn a_record_is_offered_until_the_hub_has_its_latest_revision_and_a_damaged_one_is_left_out() {
    let folder = tempfile::tempdir().unwrap();
    let mut run = PastRun::start(folder.path(), "2027-01-01T00:00:00Z");
    run.show("lobby", "offer", 3 * 3600);
    run.stop();
    let store = Store::open(folder.path(), 10).unwrap();
    let records = store.records_with_ids(&store.unreported_records().0).unwrap();
    assert!(records.len() == 3 && records[0].hour > records[1].hour);
    store.mark_reported(records[0].id.clone(), records[0].revision);
    store.mark_reported(records[1].id.clone(), records[1].revision - 1);
    let remaining: Vec<Name> = records[1..].iter().map(|record| record.id.clone()).collect();
    assert_eq!(store.unreported_records().0, remaining);
    drop(store);
    let store = Store::open(folder.path(), 10).unwrap();
    assert_eq!(store.unreported_records().0, remaining);
    let newest_hour = crate::plays::hour_number(records[0].hour.unwrap());
    for (first_hour, unreported) in [(newest_hour + 1, 2), (newest_hour, 3)] {
        assert!(store.report_again_from(first_hour).await);
        assert_eq!(store.unreported_records().0.len(), unreported);
    }

    let file = rusqlite::Connection::open(folder.path().join(FILE)).unwrap();
    file.execute("UPDATE totals SET signs = zeroblob(50) WHERE id = ?", [&*remaining[0]]).unwrap();
    let summary = store.summary(PlayQuery::default()).unwrap();
    assert_eq!((summary.damaged_records, summary.rows()[0].total.seconds), (1, 7200.0));
    assert_eq!(store.records_with_ids(&remaining).unwrap().len(), 1);
}
