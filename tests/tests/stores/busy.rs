//! Many writers on one site.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::join_all;
use redis::cmd;
use shortbread::{Context, Jar, Outcome, Store, StoreBuilder, StoreErrorKind, StoredJar};
use shortbread_tests::redis_server::wait_until;
use shortbread_tests::relay::Relay;
use shortbread_tests::{headers, url};

use crate::keys::{NO_ARGUMENTS, shop_key, site_key};
use crate::{SHOP, TestBackend, block_on, in_another_runtime, patient, receive, sent};

const TASKS: usize = 1024;

fn roomy(builder: StoreBuilder) -> StoreBuilder {
    builder.jar_settings(Jar::builder().max_cookies_per_host(3000))
}

pub async fn queued_changes_are_batched_and_keep_their_reports(backend: &mut TestBackend) {
    let (jar, observer) =
        (backend.worker_with(roomy(patient())).await, backend.worker_with(roomy(patient())).await);
    receive(&observer, &[("set-cookie", "token=1")]).await;
    backend.take_commands();
    let tasks = (0..TASKS).map(|n| {
        let (jar, observer) = (jar.clone(), observer.clone());
        tokio::spawn(async move {
            let (shop, name) = (url(SHOP), format!("c{n}"));
            let response =
                headers(&[("delete-cookie", "\"token\""), ("set-cookie", &format!("{name}=1"))]);
            let report = jar.receive_with_report(&shop, &response, &Context::default()).await;
            let report = report.unwrap();
            let [line] = report.set_cookie() else { panic!("{report:?}") };
            assert_eq!((line.name(), line.outcome()), (name.as_bytes(), &Outcome::Stored));
            assert!(sent(&observer).await.contains(&format!("{name}=1")), "{name} is not stored");
            report.delete_cookie().unwrap().unwrap().len()
        })
    });
    let deletions: usize = join_all(tasks).await.into_iter().map(Result::unwrap).sum();
    let commands = backend.take_commands();
    assert_eq!((deletions, observer.len().await.unwrap()), (1, TASKS));
    if !backend.servers.is_empty() {
        // The readers of a new version share its load, too.
        assert!(commands["evalsha"] < TASKS / 20, "{commands:?}");
        assert!(commands["get"] < TASKS / 20, "{commands:?}");
    }
}

pub async fn a_lost_race_costs_one_more_round_trip(backend: &mut TestBackend) {
    let (stale, other) = (backend.worker().await, backend.worker().await);
    in_another_runtime(receive(&other, &[("set-cookie", "a=1")]));
    for (jar, line) in [(&stale, "b=1"), (&other, "c=1")] {
        receive(jar, &[("set-cookie", line)]).await;
    }
    backend.take_commands();
    receive(&stale, &[("set-cookie", "d=1")]).await;
    let commands = backend.take_commands();
    // A read of its own would have asked for the server's role.
    assert_eq!((commands["evalsha"], commands.get("role")), (2, None));
    assert_eq!(sent(&other).await, "a=1; b=1; c=1; d=1");
}

pub async fn a_slow_writer_is_not_starved_by_a_fast_one(backend: &mut TestBackend) {
    let (quick, over) = (backend.worker_with(patient()).await, Arc::new(AtomicBool::new(false)));
    let (rival_writes, attempts) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let rival = thread::spawn({
        let (over, writes) = (over.clone(), rival_writes.clone());
        move || {
            block_on(async {
                for n in (0..10_000_000).take_while(|_| !over.load(Relaxed)) {
                    receive(&quick, &[("set-cookie", &format!("quick={n}"))]).await;
                    writes.fetch_add(1, Relaxed);
                }
            })
        }
    });
    // Each attempt lasts until the rival has got in ahead of it, or plainly cannot. The first
    // always loses.
    let (writes, count) = (rival_writes.clone(), attempts.clone());
    let slow = Jar::builder().filter(move |_, _| {
        let (start, goal) = (Instant::now(), writes.load(Relaxed) + 2);
        let may_end = count.fetch_add(1, Relaxed) > 0;
        wait_until("the rival writes", || {
            writes.load(Relaxed) >= goal
                || (may_end && start.elapsed() > Duration::from_millis(250))
        });
        true
    });
    let slow = backend.worker_with(patient().jar_settings(slow)).await;
    let stored = slow.set_cookie(&url(SHOP), "slow=1").await;
    over.store(true, Relaxed);
    rival.join().unwrap();
    stored.unwrap();
    assert!((2..50).contains(&attempts.load(Relaxed)), "{attempts:?}");
    assert!(sent(&backend.worker().await).await.contains("slow=1"));
}

/// As if another writer had waited 99 seconds for the shop, which now has a version of its own.
fn put_another_writer_ahead(backend: &TestBackend) {
    let version = fastrand::u128(1..).to_le_bytes();
    if backend.servers.is_empty() {
        let mut database = backend.database();
        let both = database.transaction().unwrap();
        both.execute("UPDATE sites SET version = ?1 WHERE site = 'shop.test'", [version]).unwrap();
        let wait =
            "REPLACE INTO waits SELECT rowid, version, 99000000 FROM sites WHERE version = ?1";
        both.execute(wait, [version]).unwrap();
        both.commit().unwrap();
    } else {
        backend.on_key::<()>("SETRANGE", &shop_key(), (0, [&version[..], b"99000000"].concat()));
    }
}

pub async fn a_writer_that_died_in_the_queue_is_skipped(backend: &mut TestBackend) {
    let jar = backend.worker().await;
    receive(&jar, &[("set-cookie", "a=1")]).await;
    put_another_writer_ahead(backend);
    receive(&jar, &[("set-cookie", "b=1")]).await;
    assert_eq!(sent(&backend.worker().await).await, "a=1; b=1");
}

pub async fn a_dead_queued_writer_does_not_block_a_logout_on_a_full_server(
    backend: &mut TestBackend,
) {
    let jar = backend.worker().await;
    receive(&jar, &[("set-cookie", "sid=1"), ("set-cookie", "kept=1; Max-Age=600")]).await;
    put_another_writer_ahead(backend);
    backend.on_each_server(cmd("CONFIG").arg("SET").arg("maxmemory").arg(1));
    receive(&jar, &[("set-cookie", "sid=; Max-Age=0")]).await;
    assert_eq!(sent(&backend.worker().await).await, "kept=1");

    // A write that loses a race, and is then refused, leaves the site's lifetime as it was.
    assert!(backend.worker().await.set_cookie(&url(SHOP), "new=1").await.is_err());
    assert!(backend.on_key::<i64>("TTL", &shop_key(), NO_ARGUMENTS) > 0);
}

pub async fn a_cancelled_call_does_not_lose_other_changes(backend: &mut TestBackend) {
    let (jar, shop) = (backend.worker().await, url(SHOP));
    let mut first = Box::pin(jar.set_cookie(&shop, "first=1"));
    let mut second = Box::pin(jar.set_cookie(&shop, "second=1"));
    assert!((&mut first).now_or_never().is_none());
    assert!((&mut second).now_or_never().is_none());
    // The write that holds both is now under way.
    tokio::task::yield_now().await;
    drop(first);
    second.await.unwrap();
    assert!(sent(&backend.worker().await).await.contains("second=1"));
}

async fn assert_a_login_is_stored(jar: &StoredJar, backend: &TestBackend, site: &str) {
    let login = url(&format!("https://{site}/"));
    jar.set_cookie(&login, "sid=1").await.unwrap();
    assert!(backend.worker().await.get(&login, "sid").await.unwrap().is_some(), "{site}");
}

pub async fn contention_on_a_high_latency_server_is_not_an_outage(backend: &mut TestBackend) {
    let relay = Relay::to(backend.servers[0].port, Duration::from_millis(5));
    let builder = roomy(Store::builder().fall_back_to_cache(true));
    let (jar, shop) = (builder.open(&relay.address()).await.unwrap().jar("main"), url(SHOP));
    let written = join_all((0..TASKS).map(|n| jar.set_cookie(&shop, format!("c{n}=1")))).await;
    assert!(written.iter().all(Result::is_ok));
    assert_eq!(backend.worker_with(roomy(patient())).await.len().await.unwrap(), TASKS);
    assert_a_login_is_stored(&jar, backend, "other.test").await;
}

pub async fn a_timeout_in_the_queue_is_an_error_but_not_an_outage(backend: &mut TestBackend) {
    let builder = Store::builder().timeout(Duration::from_secs(3)).fall_back_to_cache(true);
    let jar = backend.worker_with(builder).await;
    receive(&jar, &[("set-cookie", "a=1")]).await;
    let (shop, response) = (url(SHOP), headers(&[("set-cookie", "b=1")]));
    let others_keep_winning = async {
        for _ in 0..10_000 {
            put_another_writer_ahead(backend);
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::select! {
        biased;
        () = others_keep_winning => panic!("the write did not end"),
        written = jar.receive(&shop, &response) => {
            assert_eq!(written.unwrap_err().kind(), StoreErrorKind::TimedOut);
        }
    }
    assert_a_login_is_stored(&jar, backend, "other.test").await;
}

/// Names of sites, split by whether they are on the given node.
fn sites_by_node(backend: &TestBackend, node: usize, count: usize) -> (Vec<String>, Vec<String>) {
    let sites = (0..count).map(|n| format!("s{n}.test"));
    sites.partition(|site| backend.owner_of(&site_key("main", site)) == node)
}

pub async fn a_stopped_node_does_not_block_sites_on_other_nodes(backend: &mut TestBackend) {
    backend.on_each_server(cmd("CONFIG").arg("SET").arg("cluster-require-full-coverage").arg("no"));
    let jar = backend.worker_with(patient()).await;
    let write = |site: &String| {
        let (jar, site) = (jar.clone(), url(&format!("https://{site}/")));
        tokio::spawn(async move { jar.set_cookie(&site, format!("a={}", fastrand::u64(..))).await })
    };
    // Each node in turn, since any may have some of the lists. Each time a third of the sites is new.
    for (node, count) in [(0, 200), (1, 300), (2, 450)] {
        let (stuck, healthy) = sites_by_node(backend, node, count);
        backend.servers[node].signal("STOP");
        let stuck: Vec<_> = stuck.iter().map(write).collect();
        for written in join_all(healthy.iter().map(write)).await {
            written.unwrap().unwrap();
        }
        assert!(!stuck.iter().any(|write| write.is_finished()));
        backend.servers[node].signal("CONT");
        join_all(stuck).await.into_iter().for_each(|written| written.unwrap().unwrap());
    }
    assert_eq!(backend.worker().await.len().await.unwrap(), 450);
}

pub async fn an_outage_is_tracked_per_node(backend: &mut TestBackend) {
    let builder = Store::builder().timeout(Duration::from_secs(2)).fall_back_to_cache(true);
    let (jar, observer) = (backend.worker_with(builder).await, backend.worker().await);
    let (stuck, healthy) = sites_by_node(backend, 1, 30);
    let [stuck, healthy] = [stuck, healthy].map(|sites| url(&format!("https://{}/", sites[0])));
    backend.servers[1].signal("STOP");
    jar.set_cookie(&stuck, "cached=1").await.unwrap();
    jar.set_cookie(&healthy, "sid=1").await.unwrap();
    assert_eq!(jar.cookie_header(&stuck).await.unwrap().unwrap(), "cached=1");
    assert_eq!(observer.cookie_header(&healthy).await.unwrap().unwrap(), "sid=1");
}
