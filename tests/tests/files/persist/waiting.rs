//! Who waits for a write, and who does not. Each test holds the file's lock, as another process would.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use futures_util::FutureExt;
use shortbread::{ClientOptions, CookieFiles, Jar, WithCookies};
use shortbread_tests::server::Server;
use shortbread_tests::{headers, sent, url};
use tracing_subscriber::filter::LevelFilter;

use super::{InFlight, PAGE, eventually, hold_lock, new_file, open, receive, saved};

#[test]
fn only_a_response_that_changes_the_file_waits_and_it_does_not_block() {
    let (_folder, file) = new_file("cookies.json");
    let (jar, _) = open(&file);
    receive(&jar, ["same=1"]);
    let held = hold_lock(&file);

    let mut waiting = ["a=1", "b=1"].map(|line| InFlight::start(&jar).answer(&[line]));
    assert!(waiting.iter_mut().all(|response| response.now_or_never().is_none()));
    assert_eq!(sent(&jar, PAGE), "same=1; a=1; b=1");
    assert!(InFlight::start(&jar).answer(&[]).now_or_never().is_some());
    assert!(InFlight::start(&jar).answer(&["same=1"]).now_or_never().is_some());
    assert_eq!(saved(&file), "same=1");

    drop(held);
    let [first, second] = waiting;
    pollster::block_on(first).unwrap();
    assert_eq!(saved(&file), "a=1; b=1; same=1", "one write serves both");
    assert!(second.now_or_never().is_some());
}

#[test]
fn a_dropped_futures_change_is_still_written() {
    let (_folder, file) = new_file("cookies.json");
    let (jar, _) = open(&file);
    let held = hold_lock(&file);
    assert!(InFlight::start(&jar).answer(&["a=1"]).now_or_never().is_none());
    drop(held);
    eventually(|| saved(&file) == "a=1");
}

#[test]
fn dropping_the_jar_does_not_wait_out_another_processs_lock() {
    let (_folder, file) = new_file("cookies.json");
    let (jar, _) = open(&file);
    let held = hold_lock(&file);
    assert!(InFlight::start(&jar).answer(&["a=1"]).now_or_never().is_none());
    // A drop that waited would give up on the lock, and the change would be lost.
    drop(jar);
    drop(held);
    eventually(|| saved(&file) == "a=1");
}

#[tokio::test]
async fn a_requests_timeout_holds_while_another_process_has_the_lock() {
    let (server, (_folder, file)) = (Server::http().await, new_file("cookies.json"));
    let (jar, handle) = open(&file);
    let (held, timeout) = (hold_lock(&file), Duration::from_secs(5));
    let builder = || reqwest::Client::builder().no_proxy();
    let clients = [
        builder().timeout(timeout).with_cookies(&jar),
        builder().with_cookies_and_options(&jar, ClientOptions::new().timeout(timeout)),
    ];
    for (count, client) in (1..).zip(clients) {
        let page = server.url("/", &[("set-cookie", &format!("n{count}=1"))]);
        let response = tokio::spawn(client.unwrap().get(page).send());
        // This runtime has one thread, which goes on running.
        while jar.len() < count {
            tokio::task::yield_now().await;
        }
        shortbread_tests::skip_seconds(timeout.as_secs()).await;
        assert!(response.await.unwrap().unwrap_err().is_timeout());
    }
    drop(held);
    handle.sync().unwrap();
    assert_eq!(open(&file).0.len(), 2);
}

#[tokio::test]
async fn the_blocking_wrappers_timeout_holds_too() {
    use shortbread::blocking::WithCookies;
    let (server, (_folder, file)) = (Server::http().await, new_file("cookies.json"));
    let ((jar, _), page) = (open(&file), server.url("/", &[("set-cookie", "a=1")]));
    let (_held, client_jar) = (hold_lock(&file), jar.clone());
    let send = move || {
        let client =
            reqwest::blocking::Client::builder().no_proxy().with_cookies(&client_jar).unwrap();
        // On a slow machine a request may time out before its response arrives.
        for milliseconds in [200, 1_000, 5_000] {
            let result = client.get(&page).timeout(Duration::from_millis(milliseconds)).send();
            assert!(result.unwrap_err().is_timeout());
            if !client_jar.is_empty() {
                break;
            }
        }
    };
    tokio::task::spawn_blocking(send).await.unwrap();
    assert_eq!(jar.len(), 1);
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_jar_holds_no_thread_and_no_descriptor() {
    use shortbread_tests::{child_process, role};
    if role().is_none() {
        let ran = child_process("idle").arg("an_idle_jar_holds").output().unwrap();
        return assert!(String::from_utf8_lossy(&ran.stdout).contains("1 passed"), "{ran:?}");
    }
    let counts =
        || ["task", "fd"].map(|it| fs::read_dir(format!("/proc/self/{it}")).unwrap().count());
    let (before, (_folder, file)) = (counts(), new_file("cookies.json"));
    let jars = Vec::from_iter((0..20).map(|_| open(&file).0));
    for (index, jar) in jars.iter().enumerate() {
        InFlight::start(jar).finish(&[&format!("n={index}")]);
    }
    eventually(|| counts() == before);
}

#[test]
fn a_fixed_expires_from_a_server_with_a_wrong_clock_is_no_change() {
    let (_folder, file) = new_file("cookies.json");
    let jar = Jar::new();
    jar.persist(&file).unwrap();
    let respond = |date: &str, expires: &str| {
        let line = format!("sid=1; Expires=Mon, 01 Jan 2001 {expires} GMT");
        let date = format!("Mon, 01 Jan 2001 {date} GMT");
        jar.receive(&url(PAGE), &headers(&[("date", &date), ("set-cookie", &line)]));
        fs::read(&file).unwrap()
    };
    let first = respond("00:00:00", "12:00:00");
    assert_eq!(respond("00:00:01", "12:00:00"), first);
    assert_ne!(respond("00:00:01", "13:00:00"), first);
    assert!(jar.cookies()[0].expires().unwrap() > SystemTime::now() + Duration::from_secs(45_000));
}

#[test]
fn a_tracing_subscriber_may_change_the_jar() {
    let (_folder, file) = new_file("cookies.txt");
    let (jar, _) = open(&file);
    let (logger, logged) = (jar.clone(), Arc::new(AtomicBool::new(false)));
    let has_logged = logged.clone();
    let writer = move || {
        logger.insert(&shortbread::Cookie::new("log.test", "n", logger.len().to_string())).unwrap();
        logged.store(true, Ordering::Relaxed);
        std::io::sink()
    };
    let subscriber =
        tracing_subscriber::fmt().with_max_level(LevelFilter::DEBUG).with_writer(writer);
    let _guard = shortbread_tests::set_subscriber(subscriber.finish());
    let events: [&dyn Fn(); 4] = [
        &|| receive(&jar, ["a=1"]),
        &|| jar.set_cookie(&url(PAGE), "tabbed=a\tb").unwrap(),
        &|| {
            fs::write(&file, "{").unwrap();
            assert_ne!(sent(&jar, PAGE), "");
        },
        &|| {
            fs::write(&file, "<html>").unwrap();
            jar.set_cookie(&url(PAGE), "unsaved=1").unwrap();
        },
    ];
    for (index, event) in events.iter().enumerate() {
        event();
        assert!(has_logged.swap(false, Ordering::Relaxed), "event {index}");
    }
}

#[test]
#[cfg(windows)]
fn a_rename_that_a_scanner_holds_up_is_tried_again() {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;
    let (folder, file) = new_file("cookies.json");
    let (jar, _) = open(&file);
    let (_guard, log) = shortbread_tests::capture_log();
    // It lets the file be opened to write, and not be replaced.
    let scanner =
        fs::File::options().read(true).share_mode(FILE_SHARE_READ | 2).open(&file).unwrap();
    let temporary = folder.path().join(".shortbread-cookies.json");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            eventually(|| fs::metadata(&temporary).is_ok_and(|file| file.len() > 0));
            std::thread::sleep(Duration::from_millis(50));
            drop(scanner);
        });
        receive(&jar, ["a=1"]);
    });
    assert_eq!((saved(&file), log()), ("a=1".into(), String::new()));
}
