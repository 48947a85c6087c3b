use std::fs;
use std::time::Duration;

use futures_util::future::join_all;
use rusqlite::Connection;
use shortbread::blocking::wait;
use shortbread::{Cookie, Store, StoreErrorKind, StoredJar, WithCookies};
use shortbread_tests::server::Server;
use shortbread_tests::{TestClock, every_kind_of_cookie, fixture, set_cookies, url};

use crate::{SHOP, TestBackend, eventually, patient, receive, sent};

pub async fn is_private_versioned_and_in_wal_mode(backend: &mut TestBackend) {
    let jar = backend.worker_with(Store::builder().sync_every_write(true)).await;
    receive(&jar, &[("set-cookie", "a=1")]).await;
    #[cfg(unix)]
    for name in ["jar.db", "jar.db-wal", "jar.db-shm"] {
        let permissions = fs::metadata(backend.folder.path().join(name)).unwrap().permissions();
        assert_eq!(std::os::unix::fs::PermissionsExt::mode(&permissions) & 0o777, 0o600, "{name}");
    }
    let query = "SELECT journal_mode, user_version FROM pragma_journal_mode, pragma_user_version";
    let settings: (String, u32) =
        backend.database().query_row(query, [], |row| row.try_into()).unwrap();
    assert_eq!(settings, ("wal".into(), 1));
}

pub async fn refuses_other_files_and_leaves_them_untouched(backend: &mut TestBackend) {
    use StoreErrorKind::*;
    let ours = fs::read(fixture("version-1.sqlite")).unwrap();
    let cases: [(&[u8], &str, _); 8] = [
        (b"x", "", Foreign),
        (&[b'#'; 5000], "", Foreign),
        (b"", "CREATE TABLE moz_cookies (x)", Foreign),
        (b"", "PRAGMA journal_mode = WAL; CREATE TABLE sites (x)", Foreign),
        (&ours, "PRAGMA user_version = 2", Newer),
        (&ours, "DROP TABLE sites", Damaged),
        (&ours[..ours.len() / 2], "", Damaged),
        (&[&ours[..100], &vec![0xAA; ours.len() - 100]].concat(), "", Damaged),
    ];
    for (number, (content, setup, kind)) in cases.into_iter().enumerate() {
        let folder = backend.folder.path().join(number.to_string());
        let file = folder.join("theirs.db");
        fs::create_dir(&folder).unwrap();
        fs::write(&file, content).unwrap();
        if !setup.is_empty() {
            Connection::open(&file).unwrap().execute_batch(setup).unwrap();
        }
        let before = fs::read(&file).unwrap();
        let error = Store::builder().open_sqlite(&file).await.unwrap_err();
        assert_eq!(error.kind(), kind, "case {number}: {error:?}");
        assert!(error.to_string().contains("theirs.db"), "case {number}: {error:?}");
        assert!(fs::read(&file).unwrap() == before, "case {number}");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1, "case {number}");
    }

    // Another program's database, as its crash left it: the log is not folded in.
    let crashed = backend.database();
    crashed
        .set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
        .unwrap();
    crashed.execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE theirs (x)").unwrap();
    drop(crashed);
    let files =
        || ["jar.db", "jar.db-wal"].map(|name| fs::read(backend.folder.path().join(name)).unwrap());
    let before = files();
    assert_eq!(Store::open(&backend.address).await.unwrap_err().kind(), Foreign);
    #[cfg(unix)]
    {
        let link = backend.folder.path().join("link");
        std::os::unix::fs::symlink("jar.db", &link).unwrap();
        assert_eq!(Store::builder().open_sqlite(link).await.unwrap_err().kind(), Foreign);
    }
    assert_eq!(Store::builder().open_sqlite(&backend.folder).await.unwrap_err().kind(), Foreign);
    assert!(files() == before);
}

pub async fn opens_version_1(backend: &mut TestBackend) {
    fs::copy(fixture("version-1.sqlite"), backend.folder.path().join("jar.db")).unwrap();
    let jar = backend.worker_with(Store::builder().jar_settings(TestClock::today().jar())).await;
    assert_eq!(jar.cookies().await.unwrap(), every_kind_of_cookie());
    receive(&jar, &[("set-cookie", "new=1")]).await;
    assert_eq!(jar.len().await.unwrap(), 7);
}

pub async fn a_locked_database_fails_in_time_and_blocks_nothing(backend: &mut TestBackend) {
    let jar = backend.worker_with(Store::builder().timeout(Duration::from_secs(1))).await;
    receive(&jar, &[("set-cookie", "a=1")]).await;
    let other_process = backend.database();
    other_process.execute_batch("BEGIN IMMEDIATE").unwrap();
    let (target, response) = (url(SHOP), set_cookies(["a=2"]));
    let mut write = Box::pin(jar.receive(&target, &response));
    // The runtime has one thread, and a read gets through on it while the write waits.
    tokio::select! {
        biased;
        _ = &mut write => panic!("the write did not wait"),
        header = sent(&jar) => assert_eq!(header, "a=1"),
    }
    let error = write.await.unwrap_err();
    assert!(error.response_arrived(), "{error}");
    assert_eq!(error.store(), backend.address, "{error}");
    other_process.execute_batch("COMMIT").unwrap();
    receive(&jar, &[("set-cookie", "a=3")]).await;
    assert_eq!(sent(&jar).await, "a=3");
}

pub async fn one_requests_timeout_is_not_an_outage(backend: &mut TestBackend) {
    let jar = backend.worker_with(Store::builder().fall_back_to_cache(true)).await;
    let server = Server::http().await;
    let client = reqwest::Client::builder().no_proxy().with_cookies(jar).unwrap();
    let other_process = backend.database();
    other_process.execute_batch("BEGIN IMMEDIATE").unwrap();
    let hasty = client.get(server.url("/", &[("set-cookie", "hasty=1")]));
    let hasty = hasty.timeout(Duration::from_millis(200)).send().await;
    other_process.execute_batch("COMMIT").unwrap();

    let login = server.url("/", &[("set-cookie", "sid=1")]);
    client.get(&login).send().await.unwrap();
    assert!(backend.worker().await.get(&url(&login), "sid").await.unwrap().is_some());
    assert!(hasty.is_err(), "a response was handed over with its cookie unstored");
}

pub async fn a_reused_or_moved_row_does_not_cause_a_stale_read(backend: &mut TestBackend) {
    let (reader, writer) = (backend.worker().await, backend.worker().await);
    receive(&writer, &[("set-cookie", "a=1")]).await;
    assert_eq!(sent(&reader).await, "a=1");
    backend.database().execute("UPDATE sites SET rowid = 7", []).unwrap();
    assert_eq!(sent(&reader).await, "a=1");

    writer.clear().await.unwrap();
    writer.insert(&Cookie::new("other.test", "b", "1")).await.unwrap();
    backend.database().execute("UPDATE sites SET rowid = 7", []).unwrap();
    assert_eq!(sent(&reader).await, "");
}

pub async fn sweeps_sites_that_are_never_visited_again(backend: &mut TestBackend) {
    let clock = TestClock::today();
    let jar = backend.worker_with(Store::builder().jar_settings(clock.jar())).await;
    for n in 0..300 {
        let cookie = Cookie::new(&format!("s{n}.test"), "a", "1")
            .with_expires(clock.now() + Duration::from_secs(60));
        jar.insert(&cookie).await.unwrap();
    }
    clock.wait(60);
    for n in 0..64 {
        receive(&jar, &[("set-cookie", &format!("a={n}"))]).await;
    }
    assert_eq!(backend.sites(), 1);
}

pub async fn a_damaged_record_is_an_error_and_is_kept(backend: &mut TestBackend) {
    receive(&backend.worker().await, &[("set-cookie", "a=1")]).await;
    for (record, kind) in [("x'01ff'", StoreErrorKind::Damaged), ("x'02'", StoreErrorKind::Newer)] {
        backend.database().execute(&format!("UPDATE sites SET record = {record}"), []).unwrap();
        let jar = backend.worker().await;
        assert_eq!(jar.cookie_header(&url(SHOP)).await.unwrap_err().kind(), kind);
        assert_eq!(jar.receive(&url(SHOP), &set_cookies(["b=1"])).await.unwrap_err().kind(), kind);
        assert!(
            backend
                .database()
                .prepare(&format!("SELECT 1 FROM sites WHERE record = {record}"))
                .unwrap()
                .exists([])
                .unwrap()
        );
    }
}

pub async fn a_bad_address_is_an_error(backend: &mut TestBackend) {
    let addresses = [
        "",
        "jar.db",
        "sqlite:",
        "sqlite::memory:",
        "sqlite:jar.db?mode=rwc",
        "mysql://me:s3cret@localhost",
        "redis://:s3cret/x@localhost",
        "redis://:s3cret@[",
        "me:s3cret@localhost",
        "redis://localhost,password=s3cret/x",
    ];
    for address in addresses {
        let error = Store::open(address).await.unwrap_err();
        assert_eq!(error.kind(), StoreErrorKind::InvalidAddress, "{address}");
        assert!(!format!("{error} {error:?}").contains("s3cret"), "{error:?}");
    }
    let no_folder = backend.address.replace("jar.db", "missing/jar.db");
    assert_eq!(Store::open(&no_folder).await.unwrap_err().kind(), StoreErrorKind::Rejected);
}

/// How often `value` is in the database and its log. Another process reads them, since closing a
/// file would drop this one's locks on it.
fn copies_of(value: &str, backend: &TestBackend) -> usize {
    let role = format!("dump {}", backend.folder.path().join("jar.db").display());
    let output = shortbread_tests::child_process(&role).output().unwrap();
    assert!(output.status.success());
    String::from_utf8_lossy(&output.stdout).matches(value).count()
}

/// What that other process does.
pub fn print_database_and_log(path: &str) {
    let log = fs::read(format!("{path}-wal")).unwrap_or_default();
    std::io::Write::write_all(&mut std::io::stdout(), &[fs::read(path).unwrap(), log].concat())
        .unwrap();
}

pub async fn clearing_leaves_no_copy_of_a_value(backend: &mut TestBackend) {
    let store = patient().open(&backend.address).await.unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    // Records of all sizes grow and shrink among another jar's, so that pages split and merge.
    for _ in 0..3000 {
        let (jar, word) = [("leaving", "SECRET"), ("staying", "public")][rng.usize(..2)];
        let value = format!("{word}-padding-padding").repeat([1, 2, 10, 40, 180][rng.usize(..5)]);
        let cookie = Cookie::new(&format!("s{}.test", rng.u8(..150)), [b'a' + rng.u8(..2)], value);
        store.jar(jar).insert(&cookie).await.unwrap();
    }
    assert!(copies_of("SECRET", backend) > 0);
    store.jar("leaving").clear().await.unwrap();
    assert_eq!(copies_of("SECRET", backend), 0);
    assert!(copies_of("public", backend) > 0);
}

pub async fn a_logout_leaves_no_copy_of_a_value(backend: &mut TestBackend) {
    let jar = backend.worker().await;
    for n in 0..50 {
        receive(&jar, &[("set-cookie", &format!("sid=SECRET{n}")), ("set-cookie", "kept=1")]).await;
    }
    // A backup that is under way puts the wiping off, and does not fail the logout.
    let backup = backend.database();
    backup.execute_batch("BEGIN; SELECT count(*) FROM sites").unwrap();
    receive(&jar, &[("delete-cookie", "\"sid\"")]).await;
    assert!(copies_of("SECRET", backend) > 0);
    backup.execute_batch("COMMIT").unwrap();
    eventually("the log is wiped", async || copies_of("SECRET", backend) == 0).await;
    assert_eq!(sent(&jar).await, "kept=1");
}

pub async fn logouts_and_writes_succeed_during_a_backup(backend: &mut TestBackend) {
    let store = patient().open(&backend.address).await.unwrap();
    let other_process = backend.worker().await;
    let jars: Vec<_> = (0..300).map(|n| store.jar(&format!("user{n}"))).collect();
    for jar in &jars {
        receive(jar, &[("set-cookie", "sid=SECRET")]).await;
    }
    let backup = backend.database();
    backup.execute_batch("BEGIN; SELECT count(*) FROM sites").unwrap();
    let log_out = async |(n, jar): (usize, &StoredJar)| {
        assert_eq!(jar.clear().await.unwrap(), 1);
        receive(&other_process, &[("set-cookie", &format!("a={n}"))]).await;
    };
    join_all(jars.iter().enumerate().map(log_out)).await;
    assert!(copies_of("SECRET", backend) > 0);

    drop(other_process);
    backup.execute_batch("COMMIT").unwrap();
    jars[0].clear().await.unwrap();
    assert_eq!(copies_of("SECRET", backend), 0);
}

pub async fn a_failed_sweep_does_not_block_writes(backend: &mut TestBackend) {
    let jar = backend.worker().await;
    let stuck_row = "INSERT INTO sites VALUES ('other', 'old.test', zeroblob(16), 1, x'');
        CREATE TRIGGER stuck BEFORE DELETE ON sites BEGIN SELECT RAISE(FAIL, 'stuck'); END";
    backend.database().execute_batch(stuck_row).unwrap();
    receive(&jar, &[("set-cookie", "a=1")]).await;
    assert_eq!(sent(&backend.worker().await).await, "a=1");
}

pub async fn reads_a_version_1_file_that_cannot_be_written(backend: &mut TestBackend) {
    let mut file = std::fs::read(fixture("version-1.sqlite")).unwrap();
    // A write version above 2 makes SQLite open the file read-only, even for root.
    file[18] = 3;
    std::fs::write(backend.folder.path().join("jar.db"), file).unwrap();
    let builder = Store::builder().jar_settings(TestClock::today().jar());
    let store = builder.open(&backend.address).await.unwrap();
    let jar = store.jar(&store.jars().await.unwrap()[0]);
    assert!(!jar.is_empty().await.unwrap());
    // No site is to blame, so none should be named as one to remove.
    let written = jar.receive(&url(SHOP), &set_cookies(["new=1"])).await;
    for error in [written.unwrap_err(), jar.end_session().await.unwrap_err()] {
        assert_eq!((error.kind(), error.unreadable_site()), (StoreErrorKind::Rejected, None));
    }
}

pub async fn a_logout_just_before_closing_leaves_no_copy(backend: &mut TestBackend) {
    // It keeps SQLite from removing the log by itself.
    let (jar, _other_process) = (backend.worker().await, backend.worker().await);
    receive(&jar, &[("set-cookie", "sid=s3cret-value")]).await;
    receive(&jar, &[("set-cookie", "sid=; Max-Age=0"), ("set-cookie", "other=1")]).await;
    // No background task runs after this, as in a program that returns from `main`.
    drop(jar);
    let log = std::fs::read(backend.folder.path().join("jar.db-wal")).unwrap();
    assert!(!log.windows(12).any(|text| text == b"s3cret-value"));
}

pub async fn a_blocking_program_that_exits_after_a_logout_leaves_no_copy(
    backend: &mut TestBackend,
) {
    for run in 0..20 {
        let mut program = shortbread_tests::child_process(&format!("log-out {}", backend.address));
        assert!(program.status().unwrap().success());
        assert_eq!(copies_of("SECRET", backend), 0, "run {run}");
    }
}

/// That program.
pub fn log_in_and_out(address: &str) {
    let jar = wait(Store::open(address)).unwrap().jar("main");
    wait(receive(&jar, &[("set-cookie", "sid=SECRET")]));
    wait(receive(&jar, &[("delete-cookie", "\"sid\"")]));
}

pub async fn opens_a_database_with_version_2_cookies(backend: &mut TestBackend) {
    fs::copy(fixture("version-1-marked.sqlite"), backend.folder.path().join("jar.db")).unwrap();
    let jar = backend.worker_with(Store::builder().jar_settings(TestClock::today().jar())).await;
    assert_eq!(jar.cookies().await.unwrap(), shortbread_tests::version_2_cookies());
}
