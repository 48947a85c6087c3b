//! Redis fails while writes are in flight.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use futures_util::future::join_all;
use shortbread::{Store, StoredJar};
use shortbread_tests::redis_server::{RedisServer, wait_until};
use shortbread_tests::{set_cookies, url};
use url::Url;

use crate::TestBackend;

const WRITERS: usize = 4;

#[derive(Default)]
struct Progress {
    acknowledged: AtomicUsize,
    failed: AtomicUsize,
    over: AtomicBool,
}

/// A response that sets two cookies, which no other response touches.
struct Attempt {
    site: Url,
    names: [String; 2],
    acknowledged: bool,
}

pub async fn writers_survive_a_server_kill_and_a_pause(backend: &mut TestBackend) {
    let server = RedisServer::start("--appendonly yes --appendfsync always");
    backend.address = server.address();
    let (progress, mut writers) = (Arc::new(Progress::default()), Vec::new());
    for writer in 0..WRITERS {
        let jar = backend.worker_with(Store::builder().timeout(Duration::from_secs(1))).await;
        writers.push(write_until_stopped(jar, writer, &progress));
    }
    let watched = progress.clone();
    let faults = async {
        let server = tokio::task::spawn_blocking(move || inflict_faults(server, &watched)).await;
        progress.over.store(true, Relaxed);
        server.unwrap()
    };
    let (attempts, _server) = tokio::join!(join_all(writers), faults);

    let jar = backend.worker().await;
    for Attempt { site, names: [first, second], acknowledged } in attempts.iter().flatten() {
        let has = async |name| jar.get(site, name).await.unwrap().is_some();
        let stored = has(first).await;
        assert_eq!(stored, has(second).await, "{first} is half applied");
        assert!(stored || !acknowledged, "{first} was acknowledged and is lost");
    }
}

fn inflict_faults(mut server: RedisServer, progress: &Progress) -> RedisServer {
    let wait_for = |what, count: &AtomicUsize, more| {
        let goal = count.load(Relaxed) + more;
        wait_until(what, || count.load(Relaxed) >= goal);
    };
    let writes_succeed = || wait_for("writes succeed", &progress.acknowledged, 40);
    let writes_fail = || wait_for("writes fail", &progress.failed, WRITERS);
    writes_succeed();
    server.stop();
    writes_fail();
    server.restart();
    writes_succeed();
    // Too short for a write to time out, so those in flight are sent again.
    server.restart();
    writes_succeed();
    server.signal("STOP");
    writes_fail();
    server.signal("CONT");
    writes_succeed();
    server
}

async fn write_until_stopped(jar: StoredJar, writer: usize, progress: &Progress) -> Vec<Attempt> {
    let mut attempts = Vec::new();
    for n in (0..100_000).take_while(|_| !progress.over.load(Relaxed)) {
        // The writers share each site, and move on before its limit would evict.
        let site = url(&format!("https://s{}.test/", n / 20));
        let names = ["a", "b"].map(|half| format!("w{writer}n{n}{half}"));
        let response = set_cookies(names.iter().map(|name| format!("{name}=1")));
        let acknowledged = jar.receive(&site, &response).await.is_ok();
        if acknowledged { &progress.acknowledged } else { &progress.failed }.fetch_add(1, Relaxed);
        attempts.push(Attempt { site, names, acknowledged });
    }
    attempts
}
