//! The hub's store on a real file: failed writes, damage, migrations and backups.

use std::collections::BTreeMap;
use std::time::Duration;

use super::*;
use crate::content::Name;
use crate::plays::PlayQuery;
use crate::plays::testing::record;
use crate::sqlite::{back_up, count_rows};

const PAGE: usize = 4096;
const KEPT_TABLES: [&str; 5] = ["boxes", "sign_presence", "campaigns", "audit", "plays"];

/// The store of a released hub, with many more entries and plays.
fn file_of_format_1() -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let connection = Connection::open(folder.path().join(FORMAT.file)).unwrap();
    connection.execute_batch(include_str!("../../../tests/e2e/stores/hub-format-1.sql")).unwrap();
    connection.execute_batch("PRAGMA synchronous = OFF").unwrap();
    for index in 0..100 {
        let sql = "INSERT INTO audit VALUES (NULL, '2027-01-01T00:00:00.000Z', 'boss', '::1', 'set', 'signs/a/set', ?, 'allowed', NULL)";
        connection.execute(sql, ["x".repeat(100)]).unwrap();
        let packed = record("a", "", &[("door", "offer", 1, 1)]).pack_signs();
        let sql = "INSERT INTO plays VALUES ('a-' || ?1, 'north', 1, 499000 + ?1, 300, ?2)";
        connection.execute(sql, rusqlite::params![index, packed]).unwrap();
    }
    drop(connection);
    std::fs::read(folder.path().join(FORMAT.file)).unwrap()
}

fn folder_with(file: &[u8]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(FORMAT.file), file).unwrap();
    folder
}

async fn file_of_newest_format() -> Vec<u8> {
    let folder = folder_with(&file_of_format_1());
    let (store, _) = HubStore::open(folder.path()).unwrap();
    let (now, deadline) = ("2030-01-01T00:00:00Z".parse().unwrap(), Instant::now() + Duration::from_secs(3600));
    store.write(move |transaction| sum_days(transaction, now, deadline)).await.unwrap();
    store.close();
    std::fs::read(folder.path().join(FORMAT.file)).unwrap()
}

/// How many rows each table has, without the hub's own entries of the audit log.
fn counts(store: &HubStore) -> BTreeMap<&'static str, u32> {
    let count = |table| {
        let rows = if table == "audit" { "audit WHERE action != 'repair'" } else { table };
        (table, store.read(|connection| count_rows(connection, rows)).unwrap())
    };
    KEPT_TABLES.map(count).into()
}

fn offers(store: &HubStore) -> u64 {
    let query = PlayQuery { name: Some(Name::known("offer")), ..PlayQuery::default() };
    store.read(|connection| add_up_plays(connection, &query)).unwrap().rows().iter().map(|row| row.total.count).sum()
}

#[tokio::test]
async fn a_failed_write_is_undone_alone_and_a_second_hub_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (store, _) = HubStore::open(folder.path()).unwrap();
    let good = store.write(|transaction| transaction.execute_batch("INSERT INTO campaigns VALUES (1, '')"));
    let bad = store.write(|transaction| transaction.execute_batch("INSERT INTO campaigns VALUES (2, ''); NONSENSE"));
    assert_eq!((good.await.is_ok(), bad.await.is_ok(), counts(&store)["campaigns"]), (true, false, 1));
    assert!(HubStore::open(folder.path()).err().unwrap().contains("already using it"));
}

#[test]
fn a_file_that_is_no_store_is_set_aside_and_a_newer_one_is_left_alone() {
    let (damaged, newer) = (folder_with(&[7; PAGE]), tempfile::tempdir().unwrap());
    assert!(HubStore::open(damaged.path()).unwrap().0.error().unwrap().contains("set aside"));
    Connection::open(newer.path().join(FORMAT.file)).unwrap().pragma_update(None, "user_version", 99).unwrap();
    assert!(HubStore::open(newer.path()).err().unwrap().contains("format 99"));
}

#[tokio::test]
async fn whichever_page_of_whichever_format_is_zeroed_only_its_own_rows_are_lost() {
    for whole in [file_of_format_1(), file_of_newest_format().await] {
        let all = counts(&HubStore::open(folder_with(&whole).path()).unwrap().0);
        let mut lost = BTreeMap::<&str, u32>::new();
        for page in 0..whole.len() / PAGE {
            let mut bytes = whole.clone();
            bytes[page * PAGE..][..PAGE].fill(0);
            let folder = folder_with(&bytes);
            let (store, _) = HubStore::open(folder.path()).unwrap();
            let kept = counts(&store);
            assert!(kept == all || store.error().unwrap().contains("set aside"), "page {page} was lost in silence");
            assert!(offers(&store) + u64::from(all["plays"] - kept["plays"]) >= 100, "page {page}");
            for (table, rows) in kept {
                *lost.entry(table).or_default() += all[table].checked_sub(rows).expect("no row is made up");
            }
        }
        // Each row is on one page.
        assert_eq!(lost, all);
    }
}

#[tokio::test]
async fn damage_that_is_met_while_the_hub_runs_is_repaired_for_a_reader_and_for_the_writer() {
    for table in ["plays", "audit"] {
        let folder = folder_with(&file_of_newest_format().await);
        let (store, _) = HubStore::open(folder.path()).unwrap();
        let root = "SELECT rootpage FROM sqlite_schema WHERE name = ?";
        let root: u32 = store.read(|connection| connection.query_row(root, [table], |row| row.get(0))).unwrap();
        let file = std::fs::OpenOptions::new().write(true).open(folder.path().join(FORMAT.file)).unwrap();
        std::os::unix::fs::FileExt::write_all_at(&file, &[0; PAGE], u64::from(root - 1) * PAGE as u64).unwrap();
        store.write(|transaction| transaction.execute_batch("PRAGMA shrink_memory")).await.ok();
        store.audit(AuditEntry::of_the_hub("forget", "", Utc::now()));
        store.wait_for_writer().await;
        store.read(|connection| count_rows(connection, "plays WHERE length(signs) > 0")).unwrap();
        store.wait_for_writer().await;
        let filter = AuditFilter { limit: 1000, ..AuditFilter::default() };
        let entries = store.read(|connection| read_audit(connection, &filter, || true)).unwrap();
        let count = |action| entries.iter().filter(|numbered| numbered.entry.action == action).count();
        assert_eq!((count("repair"), count("forget"), entries.len(), offers(&store)), (1, 1, 109, 100), "{table}");
        assert!(store.error().unwrap().contains("107 entries") || table == "plays");
    }
}

#[test]
fn a_migration_that_is_cut_short_at_any_statement_leaves_a_store_that_opens_whole() {
    let whole = file_of_format_1();
    let all = counts(&HubStore::open(folder_with(&whole).path()).unwrap().0);
    // Running out of pages stops the migration at another statement each time, and the files are then copied as a kill
    // would leave them.
    let mut versions = Vec::new();
    for spare_pages in 0..20 {
        let folder = folder_with(&whole);
        let mut connection = Connection::open(folder.path().join(FORMAT.file)).unwrap();
        connection.pragma_update(None, "journal_mode", "WAL").unwrap();
        connection.pragma_update(None, "max_page_count", (whole.len() / PAGE) as u32 + spare_pages).unwrap();
        _ = FORMAT.migrate(&mut connection, FORMAT.newest_version());
        versions.push(connection.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0)).unwrap());
        let killed = folder_with(&std::fs::read(folder.path().join(FORMAT.file)).unwrap());
        std::fs::copy(folder.path().join("hub.db-wal"), killed.path().join("hub.db-wal")).unwrap();
        let (store, _) = HubStore::open(killed.path()).unwrap();
        assert_eq!((counts(&store), offers(&store), store.error()), (all.clone(), 100, None), "{spare_pages}");
    }
    versions.dedup();
    assert_eq!(versions, [1, 2, 3]);
}

#[tokio::test]
async fn a_backup_of_a_running_hub_is_restored_whole_under_a_new_name_and_only_into_a_folder_that_is_free() {
    let (folder, elsewhere) = (folder_with(&file_of_format_1()), tempfile::tempdir().unwrap());
    let (store, _) = HubStore::open(folder.path()).unwrap();
    let store_id = |store: &HubStore| {
        store.read(|connection| connection.query_row("SELECT id FROM store_id", [], |row| row.get::<_, String>(0)))
    };
    let (backup, mut expected, former_id) = (elsewhere.path().join("it's a backup"), counts(&store), store_id(&store));
    back_up(&FORMAT, folder.path(), &backup).unwrap();
    store.write(|transaction| transaction.execute_batch("DELETE FROM plays")).await.unwrap();
    assert!(restore(folder.path(), &backup).err().unwrap().to_string().contains("already using it"));
    drop(store);
    let restored = restore(folder.path(), &backup).unwrap();
    assert_eq!((restored.running_campaigns, restored.replaced.is_some_and(|path| path.exists())), (2, true));
    let (store, fleet) = HubStore::open(folder.path()).unwrap();
    *expected.get_mut("audit").unwrap() += 1;
    assert_eq!((counts(&store), store_id(&store) == former_id), (expected, false));
    assert!(
        fleet
            .campaigns
            .all()
            .all(|campaign| campaign.record.is_from_backup && campaign.rows.values().all(|row| row.is_in_doubt))
    );
}
