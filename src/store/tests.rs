use std::path::Path;

use super::play_tests::PastRun;
use super::*;
use crate::plays::PlayQuery;
use crate::sqlite::count_readable_rows;

const FILE: &str = "signfleet.db";
const PAGE_SIZE: u32 = 2048;

fn files(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let read =
        |entry: std::fs::DirEntry| (entry.file_name().into_string().unwrap(), std::fs::read(entry.path()).unwrap());
    let mut files: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| read(entry.unwrap())).collect();
    files.sort();
    files
}

#[test]
fn a_waiter_is_called_only_once_its_change_can_be_read_from_the_disk() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), 10).unwrap();
    let (done, results) = std::sync::mpsc::channel();
    for count in 1..=200u32 {
        let (done, path) = (done.clone(), folder.path().join(FILE));
        let changes =
            if count % 2 == 1 { vec![("a".into(), "k".into(), Some(count.to_string().into()))] } else { Vec::new() };
        store.submit(Batch { changes, ..Batch::default() }, move |stored| {
            let reader = rusqlite::Connection::open(path).unwrap();
            let on_disk: String = reader.query_row("SELECT value FROM records", [], |row| row.get(0)).unwrap();
            done.send((count, stored && on_disk.parse::<u32>().unwrap() + 1 >= count)).unwrap();
        });
    }
    assert_eq!(results.iter().take(200).collect::<Vec<_>>(), (1..=200).map(|count| (count, true)).collect::<Vec<_>>());
}

#[test]
fn lazy_changes_are_read_back_at_once_and_written_by_the_close() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), 10).unwrap();
    store.put("a", "gone", Some(&1));
    store.put_lazily("a", "gone", None::<&u8>, Duration::from_secs(3600));
    store.put_lazily("a", "kept'; --", Some(&2), Duration::from_secs(3600));
    let expected = Records::from([("kept'; --".to_owned(), "2".into())]);
    assert_eq!(store.load("a"), expected);
    drop(store);
    assert_eq!(Store::open(folder.path(), 10).unwrap().load("a"), expected);
}

#[test]
fn a_store_from_a_newer_version_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    drop(Store::open(folder.path(), 10).unwrap());
    rusqlite::Connection::open(folder.path().join(FILE)).unwrap().pragma_update(None, "user_version", 99).unwrap();
    let before = files(folder.path());
    assert!(Store::open(folder.path(), 10).err().unwrap().contains("format 99"));
    assert_eq!(files(folder.path()), before);
}

/// Sixty messages of many lengths, as many that were deleted, and 200 plays in 100 hours.
fn filled_store(folder: &Path) -> Store {
    let mut run = PastRun::start(folder, "2027-01-01T00:00:00Z");
    for count in 0..200 {
        run.show("lobby", &count.to_string(), 1800);
    }
    run.stop();
    let store = Store::open(folder, 1000).unwrap();
    let message = |sign: usize, name: &str, keep: bool| {
        let value = format!("\"{}\"", "x".repeat(if sign.is_multiple_of(20) { 3000 + 100 * sign } else { 100 + sign }));
        (format!("sign/{name}{sign:02}"), "message/default".to_owned(), keep.then(|| value.into()))
    };
    let changes = (0..60).flat_map(|sign| [message(sign, "kept", true), message(sign, "deleted", true)]).collect();
    submit_and_wait(&store, Batch { changes, ..Batch::default() });
    let changes = (0..60).map(|sign| message(sign, "deleted", false)).collect();
    submit_and_wait(&store, Batch { changes, ..Batch::default() });
    store
}

fn submit_and_wait(store: &Store, batch: Batch) {
    let (done, stored) = std::sync::mpsc::channel();
    store.submit(batch, move |stored| done.send(stored).unwrap());
    assert!(stored.recv().unwrap());
}

fn filled_file() -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    drop(filled_store(folder.path()));
    std::fs::read(folder.path().join(FILE)).unwrap()
}

#[test]
fn whichever_page_is_zeroed_only_its_own_rows_are_lost_and_nothing_deleted_returns() {
    let (whole, size) = (filled_file(), PAGE_SIZE as usize);
    let (mut lost_messages, mut lost_plays, mut set_aside) = (Vec::new(), Vec::new(), 0);
    let mut lost_totals = 0;
    for page in 0..whole.len() / size {
        let (folder, mut bytes) = (tempfile::tempdir().unwrap(), whole.clone());
        bytes[page * size..][..size].fill(0);
        std::fs::write(folder.path().join(FILE), &bytes).unwrap();
        let store = Store::open(folder.path(), 1000).unwrap();
        let kept = store.owners("sign/kept");
        let plays = read_history(folder.path(), &HistoryFilter::default()).unwrap().len();
        let totals = read_summary(folder.path(), PlayQuery::default()).unwrap().rows();
        assert!(totals.iter().all(|row| (row.total.count, row.total.seconds) == (1, 1800.0)), "page {page}");
        assert_eq!(store.owners("sign/deleted"), [""; 0], "page {page}");
        for sign in &kept {
            let text: String = store.get(&format!("sign/kept{sign}"), "message/default").unwrap();
            assert!(text.bytes().all(|byte| byte == b'x'));
        }
        if let Some(error) = store.error() {
            assert!(error.contains("set aside") && error.contains(&format!("{plays} rows of history")), "{error}");
            assert!(files(folder.path()).iter().any(|(name, content)| name.contains("corrupt") && *content == bytes));
            assert!(error.contains(&format!("{} records of hourly totals", totals.len() / 2)), "{error}");
            set_aside += 1;
        } else {
            assert_eq!((kept.len(), plays, totals.len()), (60, 200, 200), "page {page} was lost in silence");
        }
        lost_messages.push(60 - kept.len());
        lost_plays.push(200 - plays);
        lost_totals += 200 - totals.len();
    }
    // Each row is on one page, apart from the ends of the three long messages.
    assert_eq!((lost_plays.iter().sum::<usize>(), lost_totals), (200, 200), "{lost_plays:?}");
    assert!((60..80).contains(&lost_messages.iter().sum::<usize>()) && set_aside > 10, "{lost_messages:?}");
}

#[test]
fn the_salvage_reads_commits_that_are_still_in_the_log() {
    let (running, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let _store = filled_store(running.path());
    let [file, log] = ["", "-wal"].map(|suffix| std::fs::read(running.path().join(format!("{FILE}{suffix}"))).unwrap());
    assert_eq!(count_readable_rows(&file, &log), count_readable_rows(&filled_file(), &[]));
    assert!(count_readable_rows(&file, &[]) + 50 < count_readable_rows(&file, &log));
    std::fs::write(copy.path().join(FILE), [0xAB; 5000]).unwrap();
    assert!(Store::open(copy.path(), 10).unwrap().error().unwrap().contains("Kept: 0 messages"));
}

#[test]
fn no_damage_makes_the_salvage_fail_or_find_more_rows_than_were_ever_written() {
    let (whole, mut random) = (filled_file(), fastrand::Rng::with_seed(1));
    for _ in 0..300 {
        let mut bytes = whole.clone();
        for _ in 0..random.usize(1..40) {
            // Most of a page's structure is at its start.
            let page = random.usize(..whole.len() / PAGE_SIZE as usize) * PAGE_SIZE as usize;
            let reach = if random.bool() { 40 } else { PAGE_SIZE as usize };
            bytes[page + random.usize(..reach)] = random.u8(..);
        }
        assert!(count_readable_rows(&bytes, &[]) < 2000);
    }
}

#[test]
fn a_long_value_is_stored_once_and_goes_when_another_replaces_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path(), 10).unwrap();
    for letter in ["a", "b", "c", "d"] {
        let value = Arc::<str>::from(letter.repeat(100_000));
        let changes = (0..50).map(|sign| (format!("sign/{sign}"), "k".to_owned(), Some(value.clone()))).collect();
        submit_and_wait(&store, Batch { changes, ..Batch::default() });
    }
    drop(store);
    assert!(std::fs::metadata(folder.path().join(FILE)).unwrap().len() < 300_000);
    let store = Store::open(folder.path(), 10).unwrap();
    let [first, last] = ["sign/0", "sign/49"].map(|owner| store.load(owner)["k"].clone());
    assert!(Arc::ptr_eq(&first, &last) && *first == "d".repeat(100_000));
}

#[test]
fn a_deletion_after_the_callback_is_not_on_disk_before_it() {
    let folder = tempfile::tempdir().unwrap();
    let (store, path) = (Store::open(folder.path(), 10).unwrap(), folder.path().join(FILE));
    let on_disk = move || -> u32 {
        rusqlite::Connection::open(&path)
            .unwrap()
            .query_row("SELECT count(*) FROM records", [], |row| row.get(0))
            .unwrap()
    };
    store.put("a", "k", Some(&1));
    let (done, seen) = std::sync::mpsc::channel();
    let (deletions_after, count) = (vec![("a".to_owned(), "k".to_owned())], on_disk.clone());
    store.submit(Batch { deletions_after, ..Batch::default() }, move |_| done.send(count()).unwrap());
    assert_eq!((store.get::<u8>("a", "k"), seen.recv().unwrap()), (None, 1));
    drop(store);
    assert_eq!(on_disk(), 0);
}

#[test]
fn a_kill_while_a_file_is_being_replaced_leaves_the_new_store_or_the_old_one() {
    for (suffix, is_old_file_gone, messages) in [("new", false, 0), ("ready", false, 60), ("ready", true, 60)] {
        let folder = tempfile::tempdir().unwrap();
        if !is_old_file_gone {
            drop(Store::open(folder.path(), 10).unwrap());
        }
        std::fs::write(folder.path().join(format!("{FILE}.{suffix}")), filled_file()).unwrap();
        assert_eq!(Store::open(folder.path(), 1000).unwrap().owners("sign/kept").len(), messages, "{suffix}");
    }
}
