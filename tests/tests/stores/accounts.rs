//! Many jars in one store, and the lists that find their sites.

use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use redis::cmd;
use shortbread::{Cookie, Store, StoredJar};
use shortbread_tests::redis_server::{RedisServer, SlotMove, wait_until};
use shortbread_tests::{TestClock, heap, url};
use tokio::time::timeout;

use crate::keys::{NO_ARGUMENTS, SITES, crc16, keys_on, shop_key, site_key, slot_of};
use crate::{SHOP, TestBackend, eventually, fill, in_another_runtime, patient, receive, sent};

pub async fn a_store_lists_its_jars(backend: &mut TestBackend) {
    let clock = TestClock::today();
    let store = patient().jar_settings(clock.jar()).open(&backend.address).await.unwrap();
    assert!(store.jars().await.unwrap().is_empty());
    // More than a page of them.
    let mut names: Vec<_> = (0..1100).map(|n| format!("user{n}")).collect();
    names.extend(["", "*", "a", "a\0", "a:{b}", "é"].map(String::from));
    names.sort();
    let log_in = async |name: &str| receive(&store.jar(name), &[("set-cookie", "sid=1")]).await;
    stream::iter(&names).for_each_concurrent(32, |name| log_in(name)).await;
    log_in("cleared").await;
    store.jar("cleared").clear().await.unwrap();
    receive(&store.jar("expired"), &[("set-cookie", "sid=1; Max-Age=60")]).await;
    clock.wait(60);
    assert_eq!(tokio::spawn(async move { store.jars().await }).await.unwrap().unwrap(), names);
}

pub async fn accounts_on_one_site_spread_over_the_nodes(backend: &mut TestBackend) {
    let store = patient().open(&backend.address).await.unwrap();
    let log_in =
        async |n| receive(&store.jar(&format!("user{n}")), &[("set-cookie", "sid=1")]).await;
    stream::iter(0..900).for_each_concurrent(32, log_in).await;
    let counts: Vec<_> = backend.servers.iter().map(|node| keys_on(node, SITES).len()).collect();
    assert!(counts.iter().all(|count| (240..360).contains(count)), "{counts:?}");
}

pub async fn a_small_jar_is_cheap_among_many_keys(backend: &mut TestBackend) {
    in_another_runtime(async {
        let store = Store::open(&backend.address).await.unwrap();
        fill(&store.jar("large"), 500).await;
        receive(&store.jar("main"), &[("set-cookie", "sid=1")]).await;
    });
    let others = "for n = 1, 100000 do redis.call('SET', KEYS[1] .. n, '') end";
    backend.servers[backend.owner_of("{theirs}")]
        .run::<()>(cmd("EVAL").arg(others).arg(1).arg("{theirs}"));

    let jar = backend.worker().await;
    backend.take_commands();
    let assert_cheap = |call| {
        let mut commands = backend.take_commands();
        if backend.servers.len() > 1 {
            // One look for each group, in one round trip to each node.
            assert!(commands.remove("exists").unwrap_or(0) < 4200, "{call}");
        }
        let total: usize = commands.values().sum();
        assert!(total < 80, "{call}: {commands:?}");
        assert!(!commands.contains_key("scan"), "{call}: {commands:?}");
    };
    assert_eq!(jar.len().await.unwrap(), 1);
    assert_cheap("len");
    assert!(!jar.is_empty().await.unwrap());
    assert_cheap("is_empty");
    assert_eq!(jar.clear_domain("shop.test").await.unwrap(), 1);
    assert_cheap("clear_domain");
    backend.worker().await;
    assert_cheap("open");
}

/// Jars that each have one cookie. No background work is left running.
async fn logged_in(backend: &TestBackend, accounts: usize) -> (Store, Vec<StoredJar>) {
    let store = Store::open(&backend.address).await.unwrap();
    let jars: Vec<_> = (0..accounts).map(|n| store.jar(&format!("user{n}"))).collect();
    in_another_runtime(async {
        for jar in &jars {
            receive(jar, &[("set-cookie", "sid=1")]).await;
        }
    });
    (store, jars)
}

pub async fn listing_jars_takes_a_few_commands_for_each(backend: &mut TestBackend) {
    let (store, jars) = logged_in(backend, 200).await;
    backend.take_commands();
    assert_eq!(store.jars().await.unwrap().len(), 200);
    let mut commands = backend.take_commands();
    // A single server is asked for its role along with each read.
    commands.remove("role");
    let partitions = 1024;
    assert!(commands.values().sum::<usize>() < partitions + 4 * 200, "{commands:?}");

    assert!(!jars[0].is_empty().await.unwrap());
    assert_eq!(backend.take_commands().get("exists"), None);
}

pub async fn many_concurrent_logouts_are_queued(backend: &mut TestBackend) {
    // On a cluster, each costs thousands of commands.
    let accounts = if backend.servers.len() == 1 { 1000 } else { 80 };
    let (_, jars) = logged_in(backend, accounts).await;
    heap::start();
    let cleared = join_all(jars.iter().map(StoredJar::clear)).await;
    let usage = heap::stop();
    assert_eq!(cleared.into_iter().map(Result::unwrap).sum::<usize>(), accounts);
    assert_eq!(backend.sites(), 0);
    assert!(usage.peak < 20_000_000, "{usage:?}");
}

pub async fn calls_that_are_not_polled_do_not_block_others(backend: &mut TestBackend) {
    let (_, jars) = logged_in(backend, 20).await;
    let mut counts = stream::iter(&jars).map(StoredJar::len).buffer_unordered(20);
    assert_eq!(counts.next().await.unwrap().unwrap(), 1);
    assert_eq!(timeout(Duration::from_secs(60), jars[0].clear()).await.unwrap().unwrap(), 1);
}

pub async fn queued_calls_time_out_together_on_an_unresponsive_node(backend: &mut TestBackend) {
    // Only the probe of every group asks this node.
    let (newcomer, key) = (RedisServer::join(&backend.servers), shop_key());
    SlotMove::begin(slot_of(&key), &backend.servers[backend.owner_of(&key)], &newcomer).finish();
    let knows = |node: &RedisServer| {
        format!("{:?}", node.run::<redis::Value>(cmd("CLUSTER").arg("SLOTS")))
            .contains(&newcomer.id())
    };
    wait_until("every node knows of the move", || backend.servers.iter().all(knows));
    let jar = backend.worker_with(Store::builder().timeout(Duration::from_secs(3))).await;
    newcomer.signal("STOP");
    // If each turn waited for the node, these would take 75 seconds.
    let calls = join_all((0..100).map(|_| jar.len()));
    for result in timeout(Duration::from_secs(60), calls).await.unwrap() {
        assert!(result.is_err());
    }
}

pub async fn a_large_jar_is_split_over_lists_that_are_removed_with_it(backend: &mut TestBackend) {
    let jar = backend.worker_with(patient()).await;
    fill(&jar, 600).await;
    let lists = backend.keys("shortbread:2:sites:*");
    let longest =
        lists.iter().map(|list| backend.on_key::<usize>("HLEN", list, NO_ARGUMENTS)).max();
    assert!(lists.len() > 400, "{} lists, up to {longest:?}", lists.len());
    assert!(longest < Some(8), "{} lists, up to {longest:?}", lists.len());

    assert_eq!(jar.clear().await.unwrap(), 600);
    let lists = || backend.keys("shortbread:2:[gjs]*s:{*");
    eventually("no list is left", async || lists().is_empty()).await;
    for key in backend.keys(SITES).iter().take(20) {
        assert!(backend.on_key::<i64>("TTL", key, NO_ARGUMENTS) != -1, "{key} stays for good");
    }

    // The same goes for a logout.
    receive(&jar, &[("set-cookie", "sid=1")]).await;
    assert_eq!(lists().len(), 3);
    receive(&jar, &[("delete-cookie", "\"sid\"")]).await;
    eventually("no list is left", async || lists().is_empty()).await;
}

pub async fn expired_sites_and_jars_are_unlisted_without_being_read(backend: &mut TestBackend) {
    let store = Store::open(&backend.address).await.unwrap();
    // Two jars in one partition, and two sites in one group.
    let like = |name: &str, modulus, make: fn(u32) -> String| {
        (0..).map(make).find(|other| crc16(other) % modulus == crc16(name) % modulus).unwrap()
    };
    let abandoned = like("main", 1024, |n| format!("jar{n}"));
    let neighbour = like("shop.test", 4096, |n| format!("s{n}.test"));
    for (jar, site) in [(&*abandoned, "shop.test"), ("main", &neighbour)] {
        store.jar(jar).insert(&Cookie::new(site, "a", "1")).await.unwrap();
        backend.on_key::<()>("PEXPIREAT", &site_key(jar, site), 1);
    }
    let (jar, list) =
        (store.jar("main"), format!("shortbread:2:sites:{{main:{}}}", crc16("shop.test") % 4096));
    eventually("both are swept", async || {
        receive(&jar, &[("set-cookie", "sid=1")]).await;
        receive(&jar, &[("delete-cookie", "\"sid\"")]).await;
        backend.keys(&format!("*{abandoned}*")).is_empty()
            && !backend.on_key::<bool>("HEXISTS", &list, &neighbour)
    })
    .await;
}

pub async fn a_site_recreated_during_unlisting_stays_listed(backend: &mut TestBackend) {
    let (maker, clearer) =
        (backend.worker_with(patient()).await, backend.worker_with(patient()).await);
    let (shop, mut rng) = (url(SHOP), fastrand::Rng::with_seed(1));
    let mut survivors = 0;
    for round in 0..150 {
        receive(&maker, &[("set-cookie", "old=1")]).await;
        // Reads take a round trip each, so they move the login along the steps of the clearing.
        let head_start = rng.usize(..24);
        let login = async {
            for _ in 0..head_start {
                sent(&maker).await;
            }
            maker.set_cookie(&shop, "new=1").await.unwrap();
        };
        let ((), one, two) = tokio::join!(login, clearer.clear(), clearer.clear());
        one.and(two).unwrap();
        let stored = usize::from(sent(&clearer).await == "new=1");
        assert_eq!(clearer.len().await.unwrap(), stored, "round {round}");
        survivors += stored;
    }
    assert!(survivors > 0);
}
