//! From Redis layout 1 to layout 2.

use std::time::Duration;

use redis::cmd;
use shortbread::{Store, StoreBuilder, StoreErrorKind};
use shortbread_tests::redis_server::{RedisServer, SlotMove, wait_until};
use shortbread_tests::relay::Relay;
use shortbread_tests::{TestClock, child_process, every_kind_of_cookie, fixture, text, url};

use crate::keys::{NO_ARGUMENTS, SITES, site_key, slot_of};
use crate::{TestBackend, eventually, patient, sent};

const OLD_SHOP: &str = "shortbread:1:main:{shop.test}";
const CRAWLED_SITES: usize = 40;

/// Each key of a store in layout 1, with its lifetime in ms or -1, and its value.
fn dump() -> Vec<(String, i64, Vec<u8>)> {
    let row = |line: &str| {
        let mut fields = line.split(' ');
        let [key, lifetime, hex] = [(); 3].map(|()| fields.next().unwrap_or_default());
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        (key.into(), lifetime.parse().unwrap(), (0..hex.len()).step_by(2).map(byte).collect())
    };
    std::fs::read_to_string(fixture("layout-1.redis.txt")).unwrap().lines().map(row).collect()
}

fn restore(backend: &TestBackend, keys: impl IntoIterator<Item = (String, i64, Vec<u8>)>) {
    let mut connections: Vec<_> = backend.servers.iter().map(RedisServer::connect).collect();
    for (key, lifetime, value) in keys {
        let expiry = (lifetime > 0).then_some(("PX", lifetime));
        let server = &mut connections[backend.owner_of(&key)];
        cmd("SET").arg(&key).arg(value).arg(expiry).exec(server).unwrap();
    }
}

pub fn restore_dump(backend: &TestBackend) {
    restore(backend, dump());
}

pub fn at_fixture_time() -> StoreBuilder {
    patient().jar_settings(TestClock::today().jar())
}

pub async fn assert_holds_the_dump(store: &Store) {
    assert_eq!(store.jar("main").cookies().await.unwrap(), every_kind_of_cookie());
    for name in ["", "a:{b}*", "é"] {
        let header = store.jar(name).cookie_header(&url("https://{a}*.test/")).await.unwrap();
        assert_eq!(text(header), "odd=1");
    }
    let crawl = store.jar("crawl");
    assert_eq!(crawl.len().await.unwrap(), CRAWLED_SITES);
    for n in 0..CRAWLED_SITES {
        let header = crawl.cookie_header(&url(&format!("https://s{n}.test/"))).await.unwrap();
        assert_eq!(text(header), format!("n={n}"));
    }
}

pub async fn opens_a_dump_of_layout_1(backend: &mut TestBackend) {
    restore_dump(backend);
    let old_shop = || backend.on_key::<Vec<u8>>("GET", OLD_SHOP, NO_ARGUMENTS);
    let before = old_shop();
    backend.on_key::<()>("LPUSH", "shortbread:1:theirs:{list}", "kept");

    let store = tokio::spawn({
        let address = backend.address.clone();
        async move { at_fixture_time().open(&address).await }
    });
    let store = store.await.unwrap().unwrap();
    assert_holds_the_dump(&store).await;
    assert_eq!(store.jars().await.unwrap(), ["", "a:{b}*", "crawl", "main", "é"]);
    let lifetime = |site| backend.on_key::<i64>("TTL", &site_key("crawl", site), NO_ARGUMENTS);
    assert_eq!(lifetime("s0.test"), -1);
    assert!((3400..=3605).contains(&lifetime("s1.test")));
    assert_eq!(backend.on_key::<usize>("LLEN", "shortbread:1:theirs:{list}", NO_ARGUMENTS), 1);

    // A process of layout 1 finds a new version, and a record of a later format with no cookie.
    let after = old_shop();
    assert!(after[..16] != before[..16]);
    assert_eq!(after[16..], [0xff]);
    assert!(backend.on_key::<i64>("TTL", OLD_SHOP, NO_ARGUMENTS) > 86_400);
}

/// What a child process does.
pub async fn play(address: &str) {
    assert_holds_the_dump(&at_fixture_time().open(address).await.unwrap()).await;
}

pub async fn survives_kills_and_several_processes_at_once(backend: &mut TestBackend) {
    const COPIES: usize = 25;
    restore_dump(backend);
    for copy in 0..COPIES {
        let crawl = dump().into_iter().filter(|(key, ..)| key.contains(":crawl:"));
        restore(
            backend,
            crawl.map(|(key, at, value)| (key.replace("crawl", &format!("c{copy}")), at, value)),
        );
    }
    let start = || child_process(&format!("migrator {}", backend.address)).spawn().unwrap();
    let mut interruptions = 0;
    for _ in 0..5 {
        let (before, mut children) = (backend.keys(SITES).len(), [start(), start()]);
        let is_done = || !backend.keys("shortbread:layout").is_empty();
        wait_until("more sites have moved", || backend.keys(SITES).len() > before || is_done());
        for child in &mut children {
            child.kill().unwrap();
            child.wait().unwrap();
        }
        interruptions += usize::from(!is_done());
    }
    assert!(interruptions > 0);
    let children = [(); 3].map(|()| start());
    assert_eq!(children.map(|mut child| child.wait().unwrap().success()), [true; 3]);
    let store = at_fixture_time().open(&backend.address).await.unwrap();
    for copy in 0..COPIES {
        assert_eq!(store.jar(&format!("c{copy}")).len().await.unwrap(), CRAWLED_SITES);
    }
}

/// One process stalls at each step in turn. Another finishes the work and logs out.
pub async fn a_stalled_migration_loses_and_revives_nothing(backend: &mut TestBackend) {
    for step in 0..100 {
        backend.on_each_server(&cmd("FLUSHALL"));
        restore(backend, dump().into_iter().filter(|(key, ..)| key == OLD_SHOP));
        let relay = Relay::to(backend.servers[0].port, Duration::ZERO);
        relay.hold_after(step);
        let address = relay.address();
        let stalled = tokio::spawn(async move { at_fixture_time().open(&address).await });
        eventually("it stalls", async || relay.is_holding() || stalled.is_finished()).await;
        if stalled.is_finished() {
            return assert!(step > 10, "{step}");
        }
        let jar = backend.worker_with(at_fixture_time()).await;
        assert_eq!(jar.clear().await.unwrap(), 5, "step {step}");
        // In time, the deleted site's key goes too.
        backend.on_key::<()>("DEL", &site_key("main", "shop.test"), NO_ARGUMENTS);
        relay.release();
        stalled.await.unwrap().unwrap();
        assert_eq!(sent(&jar).await, "", "step {step}");
    }
    panic!("the migration never ended");
}

pub async fn finds_keys_on_a_node_that_has_no_slot_yet(backend: &mut TestBackend) {
    restore_dump(backend);
    let newcomer = RedisServer::join(&backend.servers);
    let slot =
        SlotMove::begin(slot_of(OLD_SHOP), &backend.servers[backend.owner_of(OLD_SHOP)], &newcomer);
    slot.move_keys(&[OLD_SHOP.to_owned()]);
    assert_holds_the_dump(&at_fixture_time().open(&backend.address).await.unwrap()).await;
}

pub async fn migrates_later_writes_of_an_old_process_on_request(backend: &mut TestBackend) {
    let jar = backend.worker_with(at_fixture_time()).await;
    jar.set_cookie(&url("https://s0.test/"), "mine=1").await.unwrap();
    restore_dump(backend);
    backend.on_key::<()>("DEL", "shortbread:layout", NO_ARGUMENTS);
    let store = at_fixture_time().open(&backend.address).await.unwrap();
    assert_eq!(store.jar("main").len().await.unwrap(), every_kind_of_cookie().len() + 1);
    assert_eq!(store.jar("crawl").len().await.unwrap(), CRAWLED_SITES);
}

pub async fn a_conflicting_key_is_named(backend: &mut TestBackend) {
    restore_dump(backend);
    let key = site_key("main", "shop.test");
    for damage in ["SET", "LPUSH"] {
        backend.on_key::<()>(damage, &key, "junk");
        let error = Store::open(&backend.address).await.unwrap_err();
        assert!(format!("{error:?}").contains(&key), "{error:?}");
        backend.on_key::<()>("DEL", &key, NO_ARGUMENTS);
    }
    assert_holds_the_dump(&at_fixture_time().open(&backend.address).await.unwrap()).await;
}

pub async fn a_later_layout_is_refused(backend: &mut TestBackend) {
    restore_dump(backend);
    backend.on_key::<()>("SET", "shortbread:layout", 3);
    assert_eq!(Store::open(&backend.address).await.unwrap_err().kind(), StoreErrorKind::Newer);
    assert!(backend.keys(SITES).is_empty());
}
