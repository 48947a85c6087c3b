//! What every store must do.

use std::io::Cursor;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Empty;
use hyper_util::rt::TokioExecutor;
use shortbread::{
    AnyJar, Cause, Cookie, CookieFiles, CookieLayer, CookieLog, CookieOptions, Format, Jar,
    Refusal, Store, StoredJar, StoredJarError, WithCookies,
};
use shortbread_tests::scenario::{self, Action};
use shortbread_tests::server::Server;
use shortbread_tests::{TestClock, every_kind_of_cookie, fixture, headers, heap, url};
use tower::{Layer, ServiceExt};

use crate::keys::{SITES, keys_on};
use crate::{SHOP, TestBackend, receive, sent};

pub async fn conformance_through_two_handles(backend: &mut TestBackend) {
    let clock = TestClock::today();
    let mut stores = Vec::new();
    for block in [false, false, true, true] {
        let builder = Store::builder().jar_settings(scenario::settings(&clock, block));
        stores.push(builder.open(&backend.address).await.unwrap());
    }
    for (number, scenario) in scenario::all().into_iter().map(Result::unwrap).enumerate() {
        clock.set(TestClock::at(scenario.now).now());
        let pair = &stores[2 * usize::from(scenario.blocks_third_party())..][..2];
        let jars: Vec<_> = pair.iter().map(|store| store.jar(&number.to_string())).collect();
        // Not in strict turns, or one handle would get every request and the other every response.
        let mut turns = [0, 1, 0, 1, 1, 0].into_iter().cycle().skip(number);
        scenario
            .play(&clock, async |action| act(&jars[turns.next().unwrap()], action).await)
            .await
            .unwrap();
    }
}

async fn act(jar: &StoredJar, action: Action) -> Option<Vec<u8>> {
    match action {
        Action::Request(url, context) => {
            return Some(jar.cookie_header_in(&url, &context).await.unwrap()?.as_bytes().into());
        }
        Action::ScriptRead(url, context) => {
            return Some(jar.script_read(&url, &context).await.unwrap());
        }
        Action::Response(url, headers, context) => {
            jar.receive_in(&url, &headers, &context).await.unwrap()
        }
        Action::ScriptWrite(url, line, context) => {
            assert!(!matches!(
                jar.script_write(&url, line, &context).await,
                Err(StoredJarError::Store(_))
            ))
        }
        Action::EndSession => drop(jar.end_session().await.unwrap()),
    }
    None
}

pub async fn a_stale_copy_loses_and_revives_nothing(backend: &mut TestBackend) {
    let (one, two) = (backend.worker().await, backend.worker().await);
    receive(&one, &[("set-cookie", "sid=1"), ("set-cookie", "x=1")]).await;
    assert_eq!(sent(&two).await, "sid=1; x=1");
    receive(&one, &[("delete-cookie", "\"sid\""), ("set-cookie", "a=1")]).await;
    receive(&two, &[("set-cookie", "b=1")]).await;
    assert_eq!(sent(&one).await, "x=1; a=1; b=1");

    // Each of these changes nothing in the copy that its worker holds.
    receive(&two, &[("set-cookie", "c=1")]).await;
    receive(&one, &[("delete-cookie", "\"c\"")]).await;
    receive(&one, &[("set-cookie", "x=2")]).await;
    receive(&two, &[("set-cookie", "x=1")]).await;
    assert_eq!(sent(&one).await, "x=1; a=1; b=1");
    receive(&backend.worker().await, &[("set-cookie", "d=1"), ("clear-site-data", "\"*\"")]).await;
    receive(&one, &[("set-cookie", "d=1"), ("clear-site-data", "\"*\"")]).await;
    assert_eq!((sent(&two).await.as_str(), backend.sites()), ("", 0));
}

pub async fn each_hop_is_stored_before_the_next(backend: &mut TestBackend) {
    let (server, observer) = (Server::http().await, backend.worker().await);
    let (sender, stored_before_hop) = mpsc::channel();
    let client =
        reqwest::Client::builder().no_proxy().with_cookies(backend.worker().await).unwrap();
    let client = reqwest_middleware::ClientBuilder::from_client(client)
        .with(Observe(observer.clone(), sender))
        .build();
    let logout = server.url(
        "/",
        &[("status", "302"), ("delete-cookie", "\"sid\""), ("location", "/?set-cookie=last%3D1")],
    );
    let login =
        server.url("/", &[("status", "302"), ("set-cookie", "sid=1"), ("location", &logout)]);
    let log = CookieLog::new();
    client.get(login).with_extension(CookieOptions::new().log(&log)).send().await.unwrap();
    assert_eq!(server.take_header("cookie"), ["", "sid=1", ""]);
    assert_eq!(stored_before_hop.try_iter().collect::<Vec<_>>(), [0, 1, 0]);
    assert_eq!(observer.cookies().await.unwrap()[0].name(), b"last");
    assert_eq!(log.hops()[1].report().delete_cookie().unwrap().unwrap().len(), 1);
}

/// Counts the cookies that another worker sees as each hop leaves.
struct Observe(StoredJar, mpsc::Sender<usize>);

#[async_trait::async_trait]
impl reqwest_middleware::Middleware for Observe {
    async fn handle(
        &self,
        request: reqwest::Request,
        extensions: &mut http::Extensions,
        next: reqwest_middleware::Next<'_>,
    ) -> reqwest_middleware::Result<reqwest::Response> {
        self.1.send(self.0.len().await.unwrap()).unwrap();
        next.run(request, extensions).await
    }
}

pub async fn works_with_the_wrapper_and_the_layer(backend: &mut TestBackend) {
    let (server, stored, memory) = (Server::http().await, backend.worker().await, Jar::new());
    memory.insert(&Cookie::new("127.0.0.1", "who", "memory")).unwrap();
    let hyper = hyper_util::client::legacy::Client::builder(TokioExecutor::new()).build_http();
    // It panics if it is called without having been polled ready.
    let hyper = tower::limit::ConcurrencyLimit::new(hyper, 1);
    let request = |answer, options| {
        http::Request::get(server.url("/", answer))
            .extension(options)
            .body(Empty::<Bytes>::new())
            .unwrap()
    };
    let (own, other) = (CookieOptions::new, |jar: AnyJar| CookieOptions::new().jar(jar));

    let layer = CookieLayer::new(stored.clone()).layer(hyper.clone());
    tokio::spawn(layer.clone().oneshot(request(&[("set-cookie", "who=stored")], own())))
        .await
        .unwrap()
        .unwrap();
    layer
        .clone()
        .oneshot(request(&[("set-cookie", "unstored=1")], own().store(false)))
        .await
        .unwrap();
    layer.clone().oneshot(request(&[], own().send(false))).await.unwrap();
    layer.oneshot(request(&[], other(memory.clone().into()))).await.unwrap();
    assert_eq!(server.take_header("cookie"), ["", "who=stored", "", "who=memory"]);

    let options = other(stored.into());
    CookieLayer::new(AnyJar::from(memory.clone()))
        .layer(hyper.clone())
        .oneshot(request(&[], options.clone()))
        .await
        .unwrap();
    let wrapper = reqwest::Client::builder().no_proxy().with_cookies(memory.clone()).unwrap();
    wrapper.get(server.url("/", &[])).with_extension(options.clone()).send().await.unwrap();
    // This one cannot wait for a store, and must not fall back to the wrong account.
    let log = CookieLog::new();
    CookieLayer::new(memory).layer(hyper).oneshot(request(&[], options.log(&log))).await.unwrap();
    assert!(log.to_string().contains("AnyJar::from"), "{log}");
    assert_eq!(server.take_header("cookie"), ["who=stored", "who=stored", ""]);
}

pub async fn is_managed_like_a_jar(backend: &mut TestBackend) {
    let builder = Store::builder().jar_settings(TestClock::today().jar());
    let (one, two) =
        (backend.worker_with(builder.clone()).await, backend.worker_with(builder).await);
    let (sender, heard) = mpsc::channel();
    let _subscription = two.subscribe(move |change| sender.send(change.cause()).unwrap());
    let all = every_kind_of_cookie();
    for cookie in &all {
        one.insert(cookie).await.unwrap();
    }
    assert_eq!(two.cookies().await.unwrap(), all);
    assert_eq!(two.get(&url(SHOP), "sid").await.unwrap().as_ref(), Some(&all[0]));
    let forged = two.insert(&Cookie::new("a.test", "a", ";")).await;
    assert!(matches!(forged, Err(StoredJarError::Refused(Refusal::NotOnePair))));
    assert!(matches!(
        two.set_cookie(&url("ftp://a.test/"), "a=1").await,
        Err(StoredJarError::Refused(_))
    ));
    assert!(two.remove(&all[0]).await.unwrap());
    assert!(!one.remove(&all[0]).await.unwrap());
    assert_eq!(one.clear_created(..all[2].created().unwrap()).await.unwrap(), 1);
    assert_eq!(one.clear_domain("www.shop.test").await.unwrap(), 3);
    // Spawned, to show that the futures are `Send`.
    let cleared =
        tokio::spawn(async move { (two.len().await.unwrap(), two.clear().await.unwrap()) });
    assert_eq!(cleared.await.unwrap(), (1, 1));
    assert!(one.is_empty().await.unwrap());
    assert_eq!(backend.sites(), 0);
    assert_eq!(heard.try_iter().collect::<Vec<_>>(), [Cause::Cleared; 2]);
    crate::fill(&one, 5).await;
    assert_eq!(one.retain(|cookie| cookie.domain() == "s3.test").await.unwrap(), 4);
    assert_eq!(one.cookies().await.unwrap()[0].domain(), "s3.test");
    assert_eq!((one.clear_domain("*s3.test").await.unwrap(), one.len().await.unwrap()), (0, 1));
}

pub async fn loads_and_saves_files(backend: &mut TestBackend) {
    let clock = TestClock::today();
    let jar = backend.worker_with(Store::builder().jar_settings(clock.jar())).await;
    let importer = jar.clone();
    tokio::spawn(async move { importer.load(fixture("version-1.json")).await })
        .await
        .unwrap()
        .unwrap();
    let file = backend.folder.path().join("saved");
    assert_eq!(jar.save(&file, Format::Json).await.unwrap().saved(), 6);
    assert_eq!(
        jar.save_to(Vec::new(), Format::Json).await.unwrap().0,
        std::fs::read(&file).unwrap()
    );
    let copy = clock.jar().build();
    copy.load(file).unwrap();
    assert_eq!(copy.cookies(), every_kind_of_cookie());

    let report = jar.load(fixture("cookie-files/one-bad-row/line-4-expired.txt")).await.unwrap();
    assert_eq!((report.loaded(), report.skipped_count()), (4, 1));
    assert!(jar.load(fixture("cookie-files/refused/cut-off.json")).await.is_err());
}

pub async fn loading_many_rows_does_not_block_the_runtime(backend: &mut TestBackend) {
    const ROWS: usize = 20_000;
    // Each row reads the clock, so the readings between two turns of another task count the rows.
    let (readings, runtime_thread) = (Arc::new(AtomicUsize::new(0)), thread::current().id());
    let (counter, today) = (readings.clone(), TestClock::today());
    let settings = Jar::builder().clock(move || {
        counter.fetch_add(usize::from(thread::current().id() == runtime_thread), Relaxed);
        today.now()
    });
    let jar = backend.worker_with(Store::builder().jar_settings(settings)).await;
    let file: String =
        (0..ROWS).map(|n| format!("shop.test\tFALSE\t/\tFALSE\t0\tc{n}\t1\n")).collect();
    let in_memory = TestClock::today().jar().build();
    in_memory.load_from(file.as_bytes()).unwrap();

    let importer = jar.clone();
    let import = tokio::spawn(async move { importer.load_from(Cursor::new(file)).await });
    let mut longest_run = 0;
    while !import.is_finished() {
        tokio::task::yield_now().await;
        longest_run = longest_run.max(readings.swap(0, Relaxed));
    }
    assert!((1000..ROWS / 2).contains(&longest_run), "{longest_run}");
    assert_eq!(import.await.unwrap().unwrap().loaded(), ROWS);
    assert_eq!(jar.cookies().await.unwrap(), in_memory.cookies());
}

pub async fn names_keep_jars_apart(backend: &mut TestBackend) {
    let store = Store::open(&backend.address).await.unwrap();
    let names = [
        "",
        "a",
        "A",
        "*",
        "a*",
        "[a]",
        "a:{shop.test}",
        "%61",
        "a\0b",
        "'; DROP TABLE sites; --",
        "\r\nFLUSHALL\r\n",
        "é",
    ];
    let odd_host = url("https://{a}*.test/");
    for (number, name) in names.into_iter().enumerate() {
        store.jar(name).set_cookie(&odd_host, format!("n={number}")).await.unwrap();
    }
    for (number, name) in names.into_iter().enumerate() {
        let cookies = store.jar(name).cookies().await.unwrap();
        assert_eq!(
            (cookies.len(), cookies[0].value()),
            (1, number.to_string().as_bytes()),
            "{name:?}"
        );
        assert_eq!(store.jar(name).clear().await.unwrap(), 1);
    }
}

pub async fn limits_hold_across_handles(backend: &mut TestBackend) {
    let clock = TestClock::today();
    let builder =
        Store::builder().jar_settings(clock.jar().max_cookies_per_host(2).max_cookies_per_site(3));
    let workers = [backend.worker_with(builder.clone()).await, backend.worker_with(builder).await];
    let mut counts = Vec::new();
    for (n, host) in ["www", "www", "www", "api", "api", "img"].into_iter().enumerate() {
        clock.wait(1);
        workers[n % 2]
            .insert(&Cookie::new(&format!("{host}.shop.test"), format!("c{n}"), "1"))
            .await
            .unwrap();
        counts.push(backend.worker().await.len().await.unwrap());
    }
    assert_eq!((counts, sent(&workers[0]).await), (vec![1, 2, 2, 3, 3, 3], String::new()));
}

pub async fn is_larger_than_its_cache(backend: &mut TestBackend) {
    let jar = backend.worker_with(Store::builder().cache_bytes(10_000)).await;
    // More than one page of a listing.
    let rows: String =
        (0..2_500).map(|n| format!("s{n}.test\tFALSE\t/\tFALSE\t0\ta\t{n}\n")).collect();
    assert_eq!(jar.load_from(std::io::Cursor::new(rows)).await.unwrap().loaded(), 2_500);
    assert_eq!(jar.len().await.unwrap(), 2_500);
    let reader = backend.worker_with(Store::builder().cache_bytes(10_000)).await;
    heap::start();
    for n in 0..2_500 {
        assert_eq!(
            reader.cookie_header(&url(&format!("http://s{n}.test/"))).await.unwrap().unwrap(),
            format!("a={n}")
        );
    }
    let usage = heap::stop();
    assert!(usage.allocations > 0, "{usage:?}");
    assert!(usage.kept < 1_000_000, "{usage:?}");
    assert!(
        backend.servers.iter().all(|node| keys_on(node, SITES).len() > 500),
        "a node is unused"
    );
}

pub async fn expired_cookies_are_removed(backend: &mut TestBackend) {
    let (clock, lagging_clock) = (TestClock::today(), TestClock::today());
    let jar = backend.worker_with(Store::builder().jar_settings(clock.jar())).await;
    // Its clock stands still, so it sees whatever is left in the store.
    let observer = backend.worker_with(Store::builder().jar_settings(lagging_clock.jar())).await;
    receive(&jar, &[("set-cookie", "brief=1; Max-Age=600"), ("set-cookie", "kept=1")]).await;
    let elsewhere =
        Cookie::new("other.test", "a", "1").with_expires(clock.now() + Duration::from_secs(900));
    jar.insert(&elsewhere).await.unwrap();
    clock.wait(900);
    assert_eq!(sent(&jar).await, "kept=1");
    // The site is tidied in the background.
    let mut looks = 0..100_000;
    while sent(&observer).await != "kept=1" {
        looks.next().expect("the expired cookie stayed");
        tokio::task::yield_now().await;
    }
    jar.remove_expired().await.unwrap();
    assert_eq!(backend.sites(), 1);
}

pub async fn a_dropped_call_is_all_or_nothing(backend: &mut TestBackend) {
    let (jar, observer) = (backend.worker().await, backend.worker().await);
    receive(&jar, &[("set-cookie", "a=0"), ("set-cookie", "b=0")]).await;
    let (mut dropped, target) = (0, url(SHOP));
    for n in 0..200 {
        let response = headers(&[
            ("delete-cookie", "\"a\", \"b\""),
            ("set-cookie", &format!("a={n}")),
            ("set-cookie", &format!("b={n}")),
        ]);
        // SQLite's thread often answers before the first poll ends, unless it has to wait.
        let lock = (backend.servers.is_empty() && n % 3 == 0).then(|| backend.database());
        lock.iter().for_each(|db| db.execute_batch("BEGIN IMMEDIATE").unwrap());
        let mut call = Box::pin(jar.receive(&target, &response));
        let mut polls = 0..n % 3;
        let finished = std::future::poll_fn(|cx| match call.as_mut().poll(cx) {
            Poll::Pending if polls.next().is_some() => Poll::Pending,
            poll => Poll::Ready(poll.is_ready()),
        });
        dropped += usize::from(!finished.await);
        drop((call, lock));
        let header = sent(&observer).await;
        let (a, b) = header.split_once("; ").unwrap();
        assert_eq!(a.replace('a', "b"), b);
    }
    assert!(dropped >= 200 / 3, "{dropped}");
    receive(&jar, &[("set-cookie", "a=end"), ("set-cookie", "b=end")]).await;
    assert_eq!(sent(&observer).await, "a=end; b=end");
}

pub async fn stores_a_pasted_header(backend: &mut TestBackend) {
    let (jar, other, shop) = (backend.worker().await, backend.worker().await, url(SHOP));
    let pasted = jar.paste(&shop, "Cookie: a=1; b=2").await.unwrap();
    assert_eq!((pasted.stored(), pasted.refused().len()), (2, 0));
    let pasted = other.paste_for_site(&shop, format!("c=3; big={}", "x".repeat(5000))).await;
    assert_eq!(pasted.map(|it| (it.stored(), it.refused().len())).unwrap(), (1, 1));
    assert_eq!(sent(&other).await, "a=1; b=2; c=3");
    assert_eq!(jar.cookie_header(&url("https://api.shop.test/")).await.unwrap().unwrap(), "c=3");
    let pasted = jar.paste(&url("ftp://shop.test/"), "d=4").await.unwrap();
    assert_eq!((pasted.stored(), pasted.refused().len(), jar.len().await.unwrap()), (0, 1, 3));
}

pub async fn keeps_cookies_stored_under_lenient_settings(backend: &mut TestBackend) {
    let lax = Jar::builder().max_cookie_bytes(100_000).allow_insecure_same_site_none(true);
    let lax = Store::builder().jar_settings(lax);
    let (writer, strict, shop) =
        (backend.worker_with(lax.clone()).await, backend.worker().await, url(SHOP));
    let big = format!("big={}", "x".repeat(70_000));
    for line in [&big, "none=1; SameSite=None"] {
        let refused = strict.set_cookie(&shop, line).await;
        assert!(matches!(refused, Err(StoredJarError::Refused(_))));
        writer.set_cookie(&shop, line).await.unwrap();
    }
    receive(&strict, &[("set-cookie", "plain=1")]).await;
    assert!(sent(&backend.worker_with(lax).await).await == format!("{big}; none=1; plain=1"));
    assert!(strict.set_cookie(&shop, "more=1; SameSite=None").await.is_err());

    // A logout through either handle removes them.
    receive(&strict, &[("delete-cookie", "\"big\", \"none\"")]).await;
    assert_eq!(sent(&writer).await, "plain=1");
}

pub async fn keeps_the_provisional_and_cross_site_ancestor_flags(backend: &mut TestBackend) {
    let clock = TestClock::today();
    let open = async || backend.worker_with(Store::builder().jar_settings(clock.jar())).await;
    let (one, other) = (open().await, open().await);
    for cookie in shortbread_tests::version_2_cookies() {
        one.insert(&cookie).await.unwrap();
    }
    assert_eq!(other.cookies().await.unwrap(), shortbread_tests::version_2_cookies());
    receive(&other, &[("set-cookie", "pasted=new; Domain=shop.test")]).await;
    assert_eq!(sent(&one).await, "pasted=new");

    // A process that comes later never sees the cookie that hid this one.
    assert_eq!(one.paste_for_site(&url(SHOP), "pasted=again").await.unwrap().stored(), 1);
    receive(&one, &[("set-cookie", "pasted=brief; Max-Age=60")]).await;
    clock.wait(60);
    assert_eq!(sent(&open().await).await, "");
}
