//! Browsers' databases: Firefox's loads, and Chromium's is refused.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rusqlite::Connection;
use shortbread::{CookieFiles, FileErrorKind, Position, SameSite, Skip};
use shortbread_tests::{TODAY, fixture, sent};
use tempfile::TempDir;

use crate::{empty_jar, listed};

pub const TABLE: &str = "CREATE TABLE moz_cookies (id INTEGER PRIMARY KEY, originAttributes TEXT \
    DEFAULT '', name TEXT, value TEXT DEFAULT '1', host TEXT DEFAULT 'a.test', path TEXT DEFAULT \
    '/', expiry INTEGER DEFAULT 1800000000000, isSecure INTEGER DEFAULT 1, isHttpOnly INTEGER \
    DEFAULT 0, sameSite INTEGER DEFAULT 256)";

/// A profile that is open as Firefox keeps it: locked, and with its rows in the log.
struct Profile {
    database: Connection,
    folder: TempDir,
}

impl Profile {
    fn new(schema: u32, statements: &str) -> Profile {
        let folder = TempDir::new().unwrap();
        let database = Connection::open(folder.path().join("cookies.sqlite")).unwrap();
        let setup = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; \
                     PRAGMA synchronous = OFF";
        let all = format!("{setup}; PRAGMA user_version = {schema}; {TABLE}; {statements}");
        database.execute_batch(&all).unwrap();
        Profile { database, folder }
    }

    fn path(&self) -> PathBuf {
        self.folder.path().join("cookies.sqlite")
    }

    fn load(&self) -> String {
        let jar = empty_jar();
        jar.load(self.path()).unwrap();
        sent(&jar, "https://a.test/")
    }
}

fn state_of(folder: &Path) -> Vec<(PathBuf, Vec<u8>, SystemTime)> {
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = files.chain([folder.to_owned()]).collect();
    files.sort();
    let modified = |path: &Path| fs::metadata(path).unwrap().modified().unwrap();
    files
        .iter()
        .map(|path| (path.clone(), fs::read(path).unwrap_or_default(), modified(path)))
        .collect()
}

#[test]
fn a_locked_database_loads_and_nothing_beside_it_is_written() {
    let profile = Profile::new(17, "INSERT INTO moz_cookies (name) VALUES ('a')");
    let other = Connection::open(profile.path()).unwrap();
    other.busy_timeout(Duration::ZERO).unwrap();
    assert!(other.execute_batch("SELECT * FROM moz_cookies").is_err(), "it is not locked");

    let before = state_of(profile.folder.path());
    assert_eq!(profile.load(), "a=1");
    assert!(state_of(profile.folder.path()) == before);
}

#[test]
fn the_log_is_read_as_sqlite_reads_it() {
    let profile = Profile::new(17, "PRAGMA cache_size = 2");
    let run = |sql: &str| profile.database.execute_batch(sql).unwrap();
    let mut rng = fastrand::Rng::with_seed(3);
    for step in 0..60 {
        let (id, size) = (rng.u8(..40), rng.usize(..2000));
        match rng.u8(..8) {
            // The log starts over, and its old frames stay behind the new ones.
            0 => run("PRAGMA wal_checkpoint(RESTART)"),
            1 => run(&format!("DELETE FROM moz_cookies WHERE id > {id}; VACUUM")),
            _ => run(&format!(
                "REPLACE INTO moz_cookies (id, name, value) VALUES ({id}, 'c{id}', hex(zeroblob({size})) || {step})"
            )),
        }
        let all = "SELECT ifnull(group_concat(name || '=' || value, '; '), '') FROM moz_cookies";
        let committed: String = profile.database.query_row(all, [], |row| row.get(0)).unwrap();
        // With so small a cache this spills into the log, and is never committed.
        run("BEGIN; UPDATE moz_cookies SET value = 'x' || value");
        assert!(profile.load() == committed, "step {step}");
        run("ROLLBACK");
    }
}

#[test]
fn every_page_size_and_a_deep_tree_are_read_as_sqlite_reads_them() {
    for page_size in [512, 4096, 65_536] {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("cookies.sqlite");
        // The values have each length at which a row starts to overflow its page.
        let rows = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 4090) \
            INSERT INTO moz_cookies (id, host, name, value) \
            SELECT (i - 99) << 50, i || '.test', 'c', substr(hex(randomblob(2048)), 1, i) FROM n";
        let setup = format!(
            "PRAGMA page_size = {page_size}; PRAGMA synchronous = OFF; PRAGMA user_version = 17; \
             {TABLE}; {rows}; DELETE FROM moz_cookies WHERE id % 7 = 0; \
             ALTER TABLE moz_cookies ADD creationTime INTEGER"
        );
        let database = Connection::open(&path).unwrap();
        database.execute_batch(&setup).unwrap();
        let all = "SELECT group_concat(host || value, '') FROM moz_cookies";
        let expected: String = database.query_row(all, [], |row| row.get(0)).unwrap();
        let jar = empty_jar();
        assert_eq!(jar.load(&path).unwrap().to_string(), "");
        let cookies = jar.cookies();
        let found: String =
            cookies.iter().flat_map(|c| [c.domain(), c.value_str().unwrap()]).collect();
        assert!(found == expected, "page size {page_size}");
    }
}

#[test]
fn no_changed_byte_makes_a_load_panic_or_loop() {
    let rows = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 6) \
        INSERT INTO moz_cookies (name, value) SELECT i, hex(zeroblob(i * i * 15)) FROM n; \
        PRAGMA journal_mode = DELETE; PRAGMA page_size = 512; VACUUM";
    let whole = fs::read(Profile::new(17, rows).path()).unwrap();
    assert_eq!(empty_jar().load_from(&whole[..]).unwrap().loaded(), 6);
    for at in 0..whole.len() {
        // The small numbers are those of pages, and so make cycles.
        for byte in [0, 2, 5, 0xFF] {
            let (jar, mut changed) = (empty_jar(), whole.clone());
            changed[at] = byte;
            assert!(jar.load_from(&changed[..]).is_ok() || jar.is_empty());
        }
        assert!(at < 16 || empty_jar().load_from(&whole[..at]).is_err(), "cut at {at}");
    }
}

#[test]
fn a_torn_last_transaction_is_left_out() {
    let insert = "INSERT INTO moz_cookies (name) VALUES";
    let profile = Profile::new(17, &format!("{insert} ('a'); {insert} ('b')"));
    assert_eq!(profile.load(), "a=1; b=1");
    let log = profile.folder.path().join("cookies.sqlite-wal");
    let mut bytes = fs::read(&log).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(&log, bytes).unwrap();
    assert_eq!(profile.load(), "a=1");
}

#[test]
fn expiry_and_same_site_in_each_schema() {
    for (schema, expiry) in
        [(17, TODAY * 1000 + 100_000), (16, TODAY * 1000 + 100_000), (12, TODAY + 100)]
    {
        let rows = [256, 0, 1, 2].map(|code| format!("('c{code}', {expiry}, {code})")).join(",");
        let insert = format!("INSERT INTO moz_cookies (name, expiry, sameSite) VALUES {rows}");
        let (jar, profile) = (empty_jar(), Profile::new(schema, &insert));
        jar.load(profile.path()).unwrap();
        let found: Vec<_> = jar.cookies().iter().map(|c| (c.expires(), c.same_site())).collect();
        let expected = [None, Some(SameSite::None), Some(SameSite::Lax), Some(SameSite::Strict)]
            .map(|same_site| (Some(UNIX_EPOCH + Duration::from_secs(TODAY + 100)), same_site));
        assert_eq!(found, expected, "schema {schema}");
    }
}

#[test]
fn partitions_are_kept_and_containers_are_reported() {
    let profile = Profile::new(
        17,
        "INSERT INTO moz_cookies (name, value, originAttributes) VALUES ('sid', 'me', ''), \
         ('sid', 'work', '^userContextId=2'), ('p', '1', '^partitionKey=%28https%2Ctop.test%2C8443%29'), \
         ('q', '1', '^partitionKey=%28https%2Ctop.test%29&userContextId=1'), \
         ('own', '1', '^firstPartyDomain=a.test'), ('r', '1', '^partitionKey=nonsense')",
    );
    let jar = empty_jar();
    let report = jar.load(profile.path()).unwrap();
    assert_eq!(listed(&jar), "a.test/ sid=me Secure, a.test/ p=1 Secure, a.test/ own=1 Secure");
    let partitions: Vec<_> =
        jar.cookies().iter().map(|c| c.partition().map(String::from)).collect();
    assert_eq!(partitions, [None, Some("https://top.test".into()), None]);
    let expected =
        [(2, Skip::Container), (4, Skip::Container), (6, Skip::Unreadable("originAttributes"))];
    assert_eq!(report.skipped(), expected.map(|(row, why)| (Position::Entry(row), why)));
}

#[test]
fn a_database_without_its_log_says_what_may_be_missing() {
    let bytes = fs::read(fixture("cookie-files/as-found/firefox-running/cookies.sqlite")).unwrap();
    let report = empty_jar().load_from(&bytes[..]).unwrap();
    assert_eq!(report.loaded(), 0, "{report}");
    assert!(report.to_string().contains("-wal"), "{report}");
    assert_eq!(empty_jar().load_from(&bytes[..40_000]).unwrap_err().kind(), FileErrorKind::CutOff);
}

#[test]
fn no_sql_of_the_files_own_is_run() {
    let endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) \
        SELECT '' host, '' name, '' value, '' path, 0 expiry, 0 isSecure, 0 isHttpOnly FROM n WHERE i < 0";
    let view = format!("DROP TABLE moz_cookies; CREATE VIEW moz_cookies AS {endless}");
    let computed = "ALTER TABLE moz_cookies DROP value; \
        ALTER TABLE moz_cookies ADD value AS (zeroblob(1e9))";
    for statements in [&view, computed] {
        let profile = Profile::new(17, statements);
        assert_eq!(
            empty_jar().load(profile.path()).unwrap_err().kind(),
            FileErrorKind::NotACookieFile
        );
    }
}

#[test]
fn chromiums_database_is_refused_with_the_exports_that_work() {
    let error = empty_jar().load(fixture("cookie-files/as-found/chromium-Cookies")).unwrap_err();
    assert_eq!(error.kind(), FileErrorKind::Encrypted);
    assert!(["cURL", "HAR", "cookies.txt"].iter().all(|export| error.to_string().contains(export)));

    let decoy = "INSERT INTO moz_cookies (name) VALUES ('encrypted_value'); PRAGMA wal_checkpoint";
    assert_eq!(Profile::new(17, decoy).load(), "encrypted_value=1");
}
