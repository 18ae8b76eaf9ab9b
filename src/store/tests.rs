use std::path::Path;

use super::database::FILE;
use super::*;
use crate::content::Name;
use crate::line::Delivery;
use crate::schedule::Source;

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
        let changes = if count % 2 == 1 { vec![("a".into(), "k".into(), Some(count.to_string()))] } else { Vec::new() };
        store.submit(Batch { changes, plays: Vec::new() }, move |stored| {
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
    let expected = Records::from([("kept'; --".to_owned(), "2".to_owned())]);
    assert_eq!(store.load("a"), expected);
    drop(store);
    assert_eq!(Store::open(folder.path(), 10).unwrap().load("a"), expected);
}

#[test]
fn the_history_keeps_only_the_newest_rows() {
    let folder = tempfile::tempdir().unwrap();
    let play = |count: i64| Play {
        at: chrono::DateTime::from_timestamp(count, 0).unwrap(),
        sign: Name::known(if count % 2 == 0 { "even" } else { "odd" }),
        name: Name::known("default"),
        source: Source::Message,
        text: count.to_string(),
        delivery: Delivery::Sent,
    };
    Store::open(folder.path(), 6)
        .unwrap()
        .submit(Batch { changes: Vec::new(), plays: (0..20).map(play).collect() }, |_| {});
    let texts =
        |filter| read_history(folder.path(), &filter).unwrap().into_iter().map(|row| row.text).collect::<Vec<_>>();
    assert_eq!(texts(HistoryFilter::default()), ["14", "15", "16", "17", "18", "19"]);
    assert_eq!(texts(HistoryFilter { sign: Some("odd".into()), limit: Some(2), since: None }), ["17", "19"]);
    assert_eq!(texts(HistoryFilter { since: Some(play(19).at), ..HistoryFilter::default() }), ["19"]);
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

#[test]
fn a_corrupt_store_is_set_aside_whole_and_what_can_be_read_is_kept() {
    // The header, and then the history's first page.
    for (damaged, kept) in [(0, None), (2 * database::PAGE_SIZE as usize, Some(7))] {
        let folder = tempfile::tempdir().unwrap();
        Store::open(folder.path(), 10).unwrap().put("a", "k", Some(&7));
        let mut bytes = std::fs::read(folder.path().join(FILE)).unwrap();
        bytes[damaged..][..100].fill(0xAB);
        std::fs::write(folder.path().join(FILE), &bytes).unwrap();
        let store = Store::open(folder.path(), 10).unwrap();
        assert!(store.trouble().unwrap().contains("set aside"));
        assert_eq!(store.get::<u8>("a", "k"), kept);
        assert!(files(folder.path()).iter().any(|(name, content)| name.contains("corrupt") && *content == bytes));
    }
}
