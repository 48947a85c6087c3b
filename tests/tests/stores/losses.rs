//! A store loses a node, a file or a list. No call may then say `Ok` for a change that is lost.

use std::pin::pin;
use std::time::Duration;

use redis::cmd;
use shortbread::{Store, StoreErrorKind};
use shortbread_tests::redis_server::{RedisServer, SlotMove};
use shortbread_tests::url;

use crate::keys::{NO_ARGUMENTS, SITES, crc16, site_key, slot_of};
use crate::{SHOP, TestBackend, eventually, fill, patient, receive, sent};

#[cfg(unix)]
pub async fn a_store_fails_if_its_files_are_deleted_or_replaced(backend: &mut TestBackend) {
    let cases = [("", true), ("", false), ("-wal", false), ("-shm", false)];
    for (number, (suffix, is_replaced)) in cases.into_iter().enumerate() {
        for first_call in 0..3 {
            let path = format!("{}/{number}-{first_call}.db", backend.folder.path().display());
            let jar = Store::builder().open_sqlite(&path).await.unwrap().jar("main");
            receive(&jar, &[("set-cookie", "a=1")]).await;
            std::fs::remove_file(format!("{path}{suffix}")).unwrap();
            if is_replaced {
                std::fs::copy(shortbread_tests::fixture("version-1.sqlite"), &path).unwrap();
            }
            let line = |name, value| shortbread_tests::headers(&[(name, value)]);
            let error = match first_call {
                0 => jar.receive(&url(SHOP), &line("set-cookie", "b=1")).await,
                1 => jar.receive(&url(SHOP), &line("delete-cookie", "\"elsewhere\"")).await,
                _ => jar.clear().await.map(drop),
            };
            let error = error.unwrap_err();
            assert!(error.to_string().contains("deleted or replaced"), "{error}");
            assert_eq!((error.kind(), error.unreadable_site()), (StoreErrorKind::Damaged, None));
            assert!(jar.cookie_header(&url(SHOP)).await.is_err());
        }
    }
}

#[cfg(unix)]
pub async fn a_store_outlives_the_path_that_it_was_opened_by(backend: &mut TestBackend) {
    use std::fs;
    use std::os::unix::fs::symlink;

    let path = |name: &str| backend.folder.path().join(name);
    fs::create_dir(path("shared")).unwrap();
    fs::create_dir(path("release")).unwrap();
    symlink("../shared", path("release/data")).unwrap();
    symlink("release", path("current")).unwrap();
    let jar = Store::builder().open_sqlite(path("current/data/jar.db")).await.unwrap().jar("main");

    fs::remove_file(path("current")).unwrap();
    receive(&jar, &[("set-cookie", "a=1")]).await;
    fs::remove_dir_all(path("release")).unwrap();
    receive(&jar, &[("set-cookie", "b=1")]).await;
    // The files cannot be examined, as after dropping privileges. A loop of links stops even root.
    fs::rename(path("shared"), path("aside")).unwrap();
    symlink("shared", path("shared")).unwrap();
    receive(&jar, &[("set-cookie", "c=1")]).await;
    fs::remove_file(path("shared")).unwrap();
    fs::rename(path("aside"), path("shared")).unwrap();

    let reopened = Store::builder().open_sqlite(path("shared/jar.db")).await.unwrap().jar("main");
    assert_eq!(sent(&reopened).await, "a=1; b=1; c=1");
    assert_eq!(jar.clear().await.unwrap(), 3);
}

#[cfg(unix)]
pub async fn loading_and_saving_do_not_release_an_open_stores_locks(backend: &mut TestBackend) {
    use shortbread::{CookieFiles, Format, Jar};

    let jar = backend.worker().await;
    receive(&jar, &[("set-cookie", "sid=1")]).await;
    let path = |name: &str| backend.folder.path().join(name);
    std::os::unix::fs::symlink("jar.db", path("link")).unwrap();
    std::fs::hard_link(path("jar.db"), path("second-name")).unwrap();
    for file in ["jar.db", "jar.db-wal", "jar.db-shm", "link", "second-name"].map(path) {
        assert!(jar.load(&file).await.is_err());
        assert!(Jar::new().load(&file).is_err());
        let error = jar.save(&file, Format::Json).await.unwrap_err().to_string();
        assert!(error.contains("is a SQLite database"), "{error}");
    }
    // The last to close a database deletes its log, and tells that it is the last by the locks.
    let visit = format!("visit {}", backend.address);
    assert!(shortbread_tests::child_process(&visit).output().unwrap().status.success());
    receive(&jar, &[("delete-cookie", "\"sid\"")]).await;
    assert_eq!(shortbread_tests::child_process(&visit).output().unwrap().stdout, b"0\n");

    drop(jar);
    for file in ["jar.db", "jar.db-wal"].map(path) {
        assert!(Jar::new().save(file, Format::Json).is_err());
    }
}

pub async fn a_write_that_timed_out_does_not_undo_a_logout(backend: &mut TestBackend) {
    let server = &backend.servers[0];
    let holds_a_write =
        || !server.run::<String>(cmd("INFO").arg("clients")).contains("blocked_clients:0");
    // So that the server has the script, and would run it.
    let observer = backend.worker_with(patient()).await;
    fill(&observer, 1).await;
    observer.clear().await.unwrap();
    eventually("no list is left", async || backend.keys("shortbread:2:[gjs]*s:{*").is_empty())
        .await;

    // On a busy machine any call may reach this timeout, so each one is retried.
    let builder = Store::builder().timeout(Duration::from_millis(400));
    let mut store = None;
    eventually("the store opens", async || {
        store = builder.clone().open(&backend.address).await.ok();
        store.is_some()
    })
    .await;
    let (jar, shop) = (store.unwrap().jar("main"), url(SHOP));
    server.run::<()>(cmd("CLIENT").arg("PAUSE").arg(120_000).arg("WRITE"));
    eventually("a write times out while the server holds it", async || {
        let mut write = pin!(jar.set_cookie(&shop, "sid=1"));
        let (result, was_held) = tokio::select! {
            result = &mut write => (result, false),
            () = eventually("the write is held", async || holds_a_write()) => (write.await, true),
        };
        assert!(result.is_err());
        was_held
    })
    .await;
    eventually("the write is dropped", async || !holds_a_write()).await;
    eventually("the logout succeeds", async || jar.clear().await.is_ok_and(|n| n == 0)).await;
    server.run::<()>(cmd("CLIENT").arg("UNPAUSE"));
    assert_eq!(sent(&observer).await, "");
}

pub async fn losing_a_node_loses_only_its_own_sites(backend: &mut TestBackend) {
    let store = patient().open(&backend.address).await.unwrap();
    let jar = store.jar("main");
    fill(&jar, 90).await;
    // In a larger cluster, the upper lists of sites on every node can be on the one that is lost.
    for list in backend.keys("shortbread:2:[gj]*s:{*") {
        backend.on_key::<()>("DEL", &list, NO_ARGUMENTS);
    }
    backend.servers[1].run::<()>(&cmd("FLUSHALL"));
    let left = backend.keys(SITES).len();
    assert!((40..80).contains(&left));

    assert_eq!(store.jars().await.unwrap(), ["main"]);
    assert_eq!((jar.len().await.unwrap(), jar.is_empty().await.unwrap()), (left, false));
    assert_eq!(jar.save_to(Vec::new(), shortbread::Format::Json).await.unwrap().1.saved(), left);
    assert_eq!((jar.clear().await.unwrap(), backend.sites()), (left, 0));
}

pub async fn a_down_node_is_named_and_does_not_block_new_sites_on_other_nodes(
    backend: &mut TestBackend,
) {
    // A node that has none of a jar's partitions lists its groups in the first of them.
    let first_partition = |name: &str| (crc16(name) % 1024).to_string();
    let mut names = (0..100).map(|n| format!("user{n}"));
    let down = 1;
    let name = names.find(|name| backend.owner_of(&first_partition(name)) == down).unwrap();
    let site_on = |node| {
        let mut sites = (0..100).map(|n| format!("s{n}.test"));
        sites.find(|site| backend.owner_of(&site_key(&name, site)) == node).unwrap()
    };
    let (healthy, lost) = (site_on(0), site_on(down));
    let newcomer = RedisServer::join(&backend.servers);
    SlotMove::begin(slot_of(&site_key(&name, &healthy)), &backend.servers[0], &newcomer).finish();
    let [healthy, lost] = [healthy, lost].map(|site| url(&format!("https://{site}/")));
    let builder = Store::builder().timeout(Duration::from_secs(2));
    let jar = builder.open(&backend.address).await.unwrap().jar(&name);
    let node = format!("at its node 127.0.0.1:{}", backend.servers[down].port);

    backend.servers[down].signal("STOP");
    jar.set_cookie(&healthy, "a=1").await.unwrap();
    let silent = [jar.cookie_header(&lost).await.unwrap_err(), jar.clear().await.unwrap_err()];
    backend.servers[down].stop();
    let refused = [jar.cookie_header(&lost).await.unwrap_err(), jar.clear().await.unwrap_err()];
    for error in silent.iter().chain(&refused) {
        assert!(error.to_string().contains(&node), "{error}");
    }
    backend.servers[down].restart();
    eventually("the site is found", async || jar.len().await.is_ok_and(|len| len == 1)).await;
}

pub async fn a_list_of_the_wrong_type_is_named(backend: &mut TestBackend) {
    let jar = backend.worker().await;
    receive(&jar, &[("set-cookie", "a=1")]).await;
    for list in backend.keys("shortbread:2:[gjs]*s:{*") {
        jar.clear().await.unwrap();
        eventually("no list is left", async || backend.keys("shortbread:2:[gjs]*s:{*").is_empty())
            .await;
        backend.on_key::<()>("SET", &list, "theirs");
        let error =
            jar.receive(&url(SHOP), &shortbread_tests::set_cookies(["a=1"])).await.unwrap_err();
        assert!(error.to_string().contains(&format!("the key {list},")), "{error}");
        assert_eq!((error.kind(), error.unreadable_site()), (StoreErrorKind::Foreign, None));
        backend.on_key::<()>("DEL", &list, NO_ARGUMENTS);
        receive(&jar, &[("set-cookie", "a=1")]).await;
        assert_eq!(jar.len().await.unwrap(), 1);
    }
}
