//! A cluster whose slots move, and users with few rights.

use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use redis::cmd;
use shortbread::{Store, StoreErrorKind};
use shortbread_tests::redis_server::{RedisServer, SlotMove};
use shortbread_tests::tls::Identity;

use crate::keys::{SITES, keys_on, shop_key, site_key, slot_of};
use crate::migration::{assert_holds_the_dump, at_fixture_time, restore_dump};
use crate::{TestBackend, block_on, fill, patient, receive, sent};

/// Runs `work` while the slots of `keys` move from node to node, one after another. It is given
/// the count of moves so far.
fn while_slots_move(
    backend: &TestBackend,
    keys: &[String],
    work: impl FnOnce(&AtomicUsize) + Send,
) {
    let (moves, over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let reshard = || {
        // Each moves once: the nodes need a while to agree before a slot can move again.
        let mut moved = HashSet::new();
        let keys = keys.iter().filter(|key| moved.insert(slot_of(key)));
        for key in keys.take_while(|_| !over.load(Relaxed)) {
            // With the order of the nodes, and against it.
            let from = backend.owner_of(key);
            let to = (from + 1 + moves.load(Relaxed) % 2) % 3;
            SlotMove::begin(slot_of(key), &backend.servers[from], &backend.servers[to]).finish();
            moves.fetch_add(1, Relaxed);
        }
    };
    thread::scope(|scope| {
        scope.spawn(reshard);
        let outcome = scope.spawn(|| work(&moves)).join();
        over.store(true, Relaxed);
        outcome.unwrap();
    });
}

pub async fn whole_jar_calls_are_complete_while_slots_move(backend: &mut TestBackend) {
    const COUNT: usize = 400;
    let jar = backend.worker_with(patient()).await;
    fill(&jar, COUNT).await;
    let keys = [backend.keys("shortbread:2:groups:*"), backend.keys(SITES)].concat();
    while_slots_move(backend, &keys, |moves| {
        block_on(async {
            for _ in (0..1000).take_while(|&round| round < 3 || moves.load(Relaxed) < 60) {
                assert_eq!(jar.len().await.unwrap(), COUNT);
            }
            assert_eq!(jar.clear().await.unwrap(), COUNT);
        })
    });
    assert_eq!(backend.sites(), 0);
}

pub async fn a_migration_completes_or_fails_while_slots_move(backend: &mut TestBackend) {
    restore_dump(backend);
    let open = || at_fixture_time().open(&backend.address);
    while_slots_move(backend, &backend.keys("shortbread:1:*"), |_| {
        block_on(async {
            match open().await {
                Ok(store) => assert_holds_the_dump(&store).await,
                Err(error) => assert!(error.to_string().contains("resharding"), "{error}"),
            }
        })
    });
    assert_holds_the_dump(&open().await.unwrap()).await;
}

pub async fn every_call_works_on_a_half_moved_slot(backend: &mut TestBackend) {
    let (jar, key) = (backend.worker().await, shop_key());
    let (from, to) = (backend.owner_of(&key), (backend.owner_of(&key) + 1) % 3);
    let (from, to) = (&backend.servers[from], &backend.servers[to]);
    receive(&jar, &[("set-cookie", "a=1")]).await;
    let slot = SlotMove::begin(slot_of(&key), from, to);
    receive(&jar, &[("set-cookie", "b=before")]).await;

    // The site has gone ahead of its list.
    slot.move_keys(std::slice::from_ref(&key));
    receive(&jar, &[("set-cookie", "c=after")]).await;
    assert_eq!(sent(&backend.worker().await).await, "a=1; b=before; c=after");
    assert_eq!(jar.clear().await.unwrap(), 3);
    receive(&jar, &[("set-cookie", "d=anew")]).await;
    assert_eq!((jar.len().await.unwrap(), keys_on(to, SITES)), (1, vec![key]));

    slot.finish();
    assert_eq!((sent(&jar).await.as_str(), jar.len().await.unwrap()), ("d=anew", 1));
}

fn address_of_user(backend: &TestBackend, rules: &[&str]) -> String {
    backend.on_each_server(cmd("ACL").arg("SETUSER").arg("crawler").arg("reset").arg(rules));
    backend.address.replace("//", "//crawler:PASSWORD@")
}

pub async fn a_user_without_cluster_slots_is_refused_on_a_cluster(backend: &mut TestBackend) {
    let rules = ["on", ">PASSWORD", "~*", "+@read", "+@write", "+@scripting", "+@connection"];
    let opened = Store::open(&address_of_user(backend, &rules)).await;
    if backend.servers.len() == 1 {
        let jar = opened.unwrap().jar("main");
        fill(&jar, 30).await;
        assert_eq!(jar.clear().await.unwrap(), 30);
    } else {
        let error = opened.unwrap_err();
        assert_eq!(error.kind(), StoreErrorKind::Rejected);
        assert!(error.to_string().contains("CLUSTER SLOTS"), "{error}");
    }
}

pub async fn the_manuals_acl_line_is_enough(backend: &mut TestBackend) {
    let manual = include_str!("../../../docs/stores.md");
    let rules = manual.lines().find_map(|line| line.strip_prefix("ACL SETUSER crawler ")).unwrap();
    // Before Redis 7.0, these two are not in that category.
    let rules = rules.replace("+@connection", "+@connection -select -asking");
    let address = address_of_user(backend, &rules.split(' ').collect::<Vec<_>>());
    restore_dump(backend);
    if backend.servers.len() > 1 {
        let key = site_key("new", "s0.test");
        let from = backend.owner_of(&key);
        SlotMove::begin(slot_of(&key), &backend.servers[from], &backend.servers[(from + 1) % 3]);
    } else {
        Store::open(&format!("{address}/1")).await.unwrap();
    }
    let open = async || at_fixture_time().open(&address).await.unwrap();
    let (store, other) = (open().await, open().await.jar("new"));
    let jar = store.jar("new");
    fill(&jar, 100).await;
    for (jar, line) in [(&jar, "a=1"), (&other, "b=1"), (&jar, "c=1")] {
        receive(jar, &[("set-cookie", line)]).await;
    }
    assert_eq!(store.jars().await.unwrap().len(), 6);
    assert_eq!(other.clear().await.unwrap(), 103);
    for server in &backend.servers {
        assert_eq!(server.run::<Vec<redis::Value>>(cmd("ACL").arg("LOG")), []);
    }
}

pub async fn a_cluster_works_over_tls(backend: &mut TestBackend) {
    let identity = Identity::generate();
    backend.servers = RedisServer::cluster_with_tls(&identity).into();
    backend.address = format!("rediss://localhost:{}", backend.servers[0].tls_port);
    let address = address_of_user(backend, &["on", ">PASSWORD", "~*", "+@all"]);
    // So that a node which is not given the password refuses the jar.
    backend.on_each_server(cmd("ACL").arg("SETUSER").arg("default").arg("-@scripting"));
    restore_dump(backend);
    let trusting = at_fixture_time().root_certificates(identity.certificate_pem());
    let store = trusting.open(&address).await.unwrap();
    assert_holds_the_dump(&store).await;

    // One slot answers `MOVED` and another `ASK`.
    let begin_move = |key: String| {
        let from = backend.owner_of(&key);
        SlotMove::begin(slot_of(&key), &backend.servers[from], &backend.servers[(from + 1) % 3])
    };
    begin_move(site_key("new", "s0.test")).finish();
    begin_move(site_key("new", "s1.test"));
    let jar = store.jar("new");
    fill(&jar, 30).await;
    assert_eq!((jar.len().await.unwrap(), jar.clear().await.unwrap()), (30, 30));
}
