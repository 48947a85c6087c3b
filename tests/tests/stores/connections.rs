//! Runtimes, sockets, and servers that are not what a jar needs.

use std::thread;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use redis::cmd;
use shortbread::blocking::WithCookies;
use shortbread::{Store, StoreErrorKind, StoredJarError};
use shortbread_tests::redis_server::{RedisServer, SlotMove};
use shortbread_tests::relay::Relay;
use shortbread_tests::server::Server;
use shortbread_tests::{capture_log, skip_seconds, url};
use tokio::runtime::Builder;

use crate::keys::{NO_ARGUMENTS, shop_key, slot_of};
use crate::{SHOP, TestBackend, block_on, eventually, fill, patient, receive, sent};

pub async fn works_from_any_runtime(backend: &mut TestBackend) {
    let (address, shop) = (&backend.address, &url(SHOP));
    let on_plain_threads = || {
        let first = Builder::new_current_thread().enable_all().build().unwrap();
        let jar = first.block_on(Store::open(address)).unwrap().jar("main");
        // The first runtime goes idle in the middle of a write and of a read.
        let (mut write, mut read) =
            (Box::pin(jar.set_cookie(shop, "idle=1")), Box::pin(sent(&jar)));
        first.block_on(async { drop(((&mut write).now_or_never(), (&mut read).now_or_never())) });
        block_on(receive(&jar, &[("set-cookie", "second=1")]));
        assert_eq!(block_on(sent(&jar)), "second=1");
        first.block_on(write).unwrap();
        drop((read, first));

        // As the blocking client does it, beside threads that have a runtime each.
        let shared = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        thread::scope(|scope| {
            for n in 0..8 {
                let (jar, shared) = (&jar, &shared);
                let work = async move {
                    for round in 0..10 {
                        let pair = format!("t{n}={round}");
                        jar.set_cookie(shop, &pair).await.unwrap();
                        assert!(sent(jar).await.contains(&pair));
                    }
                };
                scope.spawn(move || if n < 6 { shared.block_on(work) } else { block_on(work) });
            }
        });
        assert_eq!(block_on(jar.len()).unwrap(), 10);
    };
    thread::scope(|scope| scope.spawn(on_plain_threads).join()).unwrap();
}

pub async fn works_from_the_blocking_client(backend: &mut TestBackend) {
    let server = Server::http().await;
    let (address, login) = (backend.address.clone(), server.url("/", &[("set-cookie", "sid=1")]));
    let on_a_plain_thread = move || {
        let idle = Builder::new_current_thread().enable_all().build().unwrap();
        let jar = idle.block_on(Store::open(&address)).unwrap().jar("main");
        let client = reqwest::blocking::Client::builder().no_proxy().with_cookies(&jar).unwrap();
        client.get(&login).send().unwrap();
        drop(idle);
        client.get(&login).send().unwrap();
    };
    let thread = thread::spawn(on_a_plain_thread);
    eventually("both requests are done", async || thread.is_finished()).await;
    thread.join().unwrap();
    assert_eq!(server.take_header("cookie"), ["", "sid=1"]);
}

pub async fn a_silently_dropped_connection_is_replaced_within_the_call(backend: &mut TestBackend) {
    let relay = Relay::to(backend.servers[0].port, Duration::ZERO);
    let jar = Store::open(&relay.address()).await.unwrap().jar("main");
    receive(&jar, &[("set-cookie", "a=1")]).await;
    relay.drop_silently();
    receive(&jar, &[("set-cookie", "b=1")]).await;

    let connections = relay.connections();
    relay.drop_silently();
    assert_eq!(join_all((0..50).map(|_| sent(&jar))).await, ["a=1; b=1"; 50]);
    assert!(relay.connections() <= connections + 3, "each caller made a connection");
}

pub async fn a_slow_reply_is_still_used(backend: &mut TestBackend) {
    let relay = Relay::to(backend.servers[0].port, Duration::ZERO);
    let jar = patient().open(&relay.address()).await.unwrap().jar("main");
    let (sender, heard) = std::sync::mpsc::channel();
    let _subscription = jar.subscribe(move |change| sender.send(change.cause()).unwrap());
    relay.hold_after(0);
    let connections = relay.connections();
    let release = async {
        eventually("it is sent again", async || relay.connections() > connections).await;
        relay.release();
    };
    tokio::join!(receive(&jar, &[("set-cookie", "a=1")]), release);
    assert_eq!((sent(&jar).await.as_str(), heard.try_iter().count()), ("a=1", 1));
}

pub async fn a_full_server_accepts_writes_that_shrink_a_site(backend: &mut TestBackend) {
    let (jar, stale, shop) = (backend.worker().await, backend.worker().await, url(SHOP));
    fill(&jar, 20).await;
    for line in ["a=1", "b=1", "c=1", "session=1", "kept=1; Max-Age=600"] {
        sent(&stale).await;
        jar.set_cookie(&shop, line).await.unwrap();
    }
    let from = backend.owner_of(&shop_key());
    if backend.servers.len() > 1 {
        // A full node is the likeliest to be giving slots away.
        SlotMove::begin(
            slot_of(&shop_key()),
            &backend.servers[from],
            &backend.servers[(from + 1) % 3],
        );
    }
    backend.on_each_server(cmd("CONFIG").arg("SET").arg("maxmemory").arg(1));

    receive(&stale, &[("delete-cookie", "\"a\"")]).await;
    // These wait together, and only those that need room fail.
    let large = format!("new={}", "x".repeat(500));
    let lines = [&*large, "b=; Max-Age=0", "c=; Max-Age=0"];
    let results = join_all(lines.map(|line| jar.set_cookie(&shop, line))).await;
    let [Err(StoredJarError::Store(error)), Ok(()), Ok(())] = &results[..] else {
        panic!("{results:?}")
    };
    assert_eq!(error.kind(), StoreErrorKind::Rejected);
    assert_eq!(jar.end_session().await.unwrap(), 21);
    assert_eq!(sent(&backend.worker().await).await, "kept=1");
    assert!(backend.on_key::<i64>("TTL", &shop_key(), NO_ARGUMENTS) > 0);
    assert_eq!((jar.clear().await.unwrap(), backend.sites()), (1, 0));
}

pub async fn a_sentinel_is_refused_with_an_error_that_names_it(_: &mut TestBackend) {
    let sentinel = RedisServer::sentinel();
    let error = Store::open(&sentinel.address()).await.unwrap_err();
    assert_eq!(error.kind(), StoreErrorKind::InvalidAddress);
    assert!(error.to_string().contains("is a Redis Sentinel"), "{error}");
}

pub async fn warns_of_an_eviction_policy_that_drops_sites(backend: &mut TestBackend) {
    let logged_on_opening = async || {
        let (_capturing, logged) = capture_log();
        Store::open(&backend.address).await.unwrap();
        logged()
    };
    assert_eq!(logged_on_opening().await, "");
    backend.on_each_server(cmd("CONFIG").arg("SET").arg("maxmemory-policy").arg("volatile-lru"));
    for (denied, warned) in [("-save", true), ("-info", true), ("-config", false)] {
        backend.on_each_server(cmd("ACL").arg("SETUSER").arg("default").arg(denied));
        let log = logged_on_opening().await;
        assert_eq!(log.contains("WARN") && log.contains("volatile-lru"), warned, "{denied}: {log}");
    }
}

#[cfg(unix)]
pub async fn every_socket_has_tcp_nodelay(backend: &mut TestBackend) {
    let output =
        shortbread_tests::child_process(&format!("sockets {}", backend.address)).output().unwrap();
    let settings = String::from_utf8(output.stdout).unwrap();
    assert_eq!(settings, "true\n".repeat(backend.servers.len()));
}

/// What a child process does, where no other test opens or closes a socket.
pub async fn print_nodelay_of_each_socket(address: &str) {
    let jar = patient().open(address).await.unwrap().jar("main");
    fill(&jar, 30).await;
    #[cfg(unix)]
    for number in 3..256 {
        use std::os::fd::BorrowedFd;
        if std::fs::metadata(format!("/dev/fd/{number}")).is_ok() {
            // SAFETY: it is open, and this is the only thread that could close it.
            let file = unsafe { BorrowedFd::borrow_raw(number) };
            let socket = std::net::TcpStream::from(file.try_clone_to_owned().unwrap());
            if socket.peer_addr().is_ok() {
                println!("{}", socket.nodelay().unwrap());
            }
        }
    }
}

pub async fn an_idle_runtime_does_not_cause_an_outage(backend: &mut TestBackend) {
    let (jar, shop) =
        (backend.worker_with(crate::patient().fall_back_to_cache(true)).await, url(SHOP));
    let mut write = Box::pin(jar.set_cookie(&shop, "idle=1"));
    assert!((&mut write).now_or_never().is_none());
    skip_seconds(61).await;
    let stored = write.await.is_ok();

    receive(&jar, &[("set-cookie", "later=1")]).await;
    let seen = sent(&backend.worker().await).await;
    assert!(seen.contains("later=1"), "{seen}");
    assert!(seen.contains("idle=1") || !stored, "{seen}");
}

pub async fn a_connection_dropped_while_idle_does_not_cause_an_outage(backend: &mut TestBackend) {
    let relay = Relay::to(backend.servers[0].port, Duration::ZERO);
    // The longest timeout at which a silent connection is given a whole quarter of it.
    let builder = Store::builder().timeout(Duration::from_secs(4)).fall_back_to_cache(true);
    let (jar, shop) = (builder.open(&relay.address()).await.unwrap().jar("main"), url(SHOP));
    let mut write = Box::pin(jar.set_cookie(&shop, "idle=1"));
    assert!((&mut write).now_or_never().is_none());
    relay.drop_silently();
    skip_seconds(5).await;
    let stored = write.await.is_ok();

    receive(&jar, &[("set-cookie", "later=1")]).await;
    let seen = sent(&backend.worker().await).await;
    assert!(seen.contains("later=1"), "{seen}");
    assert!(seen.contains("idle=1") || !stored, "{seen}");
}
