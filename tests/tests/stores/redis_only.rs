use std::time::Duration;

use redis::cmd;
use shortbread::{
    CookieOptions, Store, StoreBuilder, StoreError, StoreErrorKind, StoredJar, WithCookies,
};
use shortbread_tests::redis_server::{RedisServer, wait_until};
use shortbread_tests::server::Server;
use shortbread_tests::tls::Identity;
use shortbread_tests::{TestClock, headers, set_cookies, skip_seconds, text, url};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::keys::{shop_key, site_key};
use crate::{SHOP, TestBackend, in_another_runtime, receive, sent};

fn impatient() -> StoreBuilder {
    Store::builder().timeout(Duration::from_secs(1))
}

/// The server that holds the shop's cookies.
fn owner(backend: &mut TestBackend) -> &mut RedisServer {
    let index = backend.owner_of(&shop_key());
    &mut backend.servers[index]
}

/// A cluster takes a few seconds to agree that a node is back.
async fn sent_after_recovery(jar: &StoredJar) -> String {
    for _ in 0..30 {
        if let Ok(header) = jar.cookie_header(&url(SHOP)).await {
            return text(header);
        }
    }
    panic!("the jar did not recover");
}

async fn assert_error_names_the_store(jar: &StoredJar, address: &str) {
    let read = jar.cookie_header(&url(SHOP)).await.unwrap_err();
    let write = jar.receive(&url(SHOP), &set_cookies(["late=1"])).await.unwrap_err();
    for error in [&read, &write] {
        let outage = matches!(error.kind(), StoreErrorKind::Unavailable | StoreErrorKind::TimedOut);
        assert!(outage, "{error:?}");
        assert!(error.to_string().contains(address), "{error:?}");
    }
    assert!(!read.response_arrived());
    assert!(write.response_arrived());
}

pub async fn recovers_from_a_stop(backend: &mut TestBackend) {
    let (jar, address) = (backend.worker_with(impatient()).await, backend.address.clone());
    receive(&jar, &[("set-cookie", "a=1")]).await;
    let server = owner(backend);
    server.run::<()>(&cmd("SAVE"));
    server.stop();
    assert_error_names_the_store(&jar, &address).await;
    server.restart();
    assert_eq!(sent_after_recovery(&jar).await, "a=1");
    // The restart also emptied the server's script cache.
    receive(&jar, &[("set-cookie", "b=1")]).await;
    assert_eq!(sent(&jar).await, "a=1; b=1");
}

pub async fn recovers_from_a_pause(backend: &mut TestBackend) {
    let (jar, address) = (backend.worker_with(impatient()).await, backend.address.clone());
    receive(&jar, &[("set-cookie", "a=1")]).await;
    let server = owner(backend);
    server.signal("STOP");
    assert_error_names_the_store(&jar, &address).await;
    server.signal("CONT");
    assert!(sent_after_recovery(&jar).await.starts_with("a=1"));
    // The write that timed out may land late, but never on top of a later one.
    receive(&jar, &[("delete-cookie", "\"late\""), ("set-cookie", "a=2")]).await;
    assert_eq!(sent(&backend.worker().await).await, "a=2");
}

pub async fn lost_data_never_looks_current(backend: &mut TestBackend) {
    let (stale, other) = (backend.worker().await, backend.worker().await);
    receive(&stale, &[("set-cookie", "a=before")]).await;
    owner(backend).run::<()>(&cmd("FLUSHALL"));
    // As many writes as before, which would fool a counter.
    receive(&other, &[("set-cookie", "a=flushed")]).await;
    assert_eq!(sent(&stale).await, "a=flushed");

    // A restart from an older snapshot is what a failover to a lagging replica looks like.
    owner(backend).run::<()>(&cmd("SAVE"));
    receive(&stale, &[("set-cookie", "a=lost")]).await;
    owner(backend).restart();
    assert_eq!(sent_after_recovery(&other).await, "a=flushed");
    receive(&other, &[("set-cookie", "a=restarted")]).await;
    assert_eq!(sent_after_recovery(&stale).await, "a=restarted");
}

pub async fn keys_are_versioned_and_expire(backend: &mut TestBackend) {
    let jar = backend.worker_with(Store::builder().jar_settings(TestClock::today().jar())).await;
    let mut lifetime_after = async |line| {
        receive(&jar, &[("set-cookie", line)]).await;
        owner(backend).run::<i64>(cmd("TTL").arg(shop_key()))
    };
    assert!((500..=605).contains(&lifetime_after("a=1; Max-Age=600").await));
    assert!((800..=905).contains(&lifetime_after("b=1; Max-Age=900").await));
    assert_eq!(lifetime_after("session=1").await, -1);
    assert!((800..=905).contains(&lifetime_after("session=; Max-Age=0").await));
}

pub async fn counts_its_round_trips(backend: &mut TestBackend) {
    let jar = backend.worker().await;
    in_another_runtime(receive(&jar, &[("set-cookie", "a=1")]));
    let commands = || {
        let commands = backend.take_commands().into_iter();
        commands.map(|(name, calls)| format!("{name}:calls={calls}")).collect::<Vec<_>>()
    };
    commands();
    // Its two commands go as one pipeline.
    sent(&jar).await;
    jar.receive(&url(SHOP), &headers(&[("content-type", "text/html")])).await.unwrap();
    assert_eq!(commands(), ["getrange:calls=1", "role:calls=1"]);
    receive(&jar, &[("set-cookie", "a=2")]).await;
    // All but the first are the script's own.
    assert_eq!(commands(), ["evalsha:calls=1", "getrange:calls=1", "set:calls=1"]);
}

pub async fn says_whether_the_server_answered(backend: &mut TestBackend) {
    let server = Server::http().await;
    let client = reqwest::Client::builder()
        .no_proxy()
        .with_cookies(backend.worker_with(impatient()).await)
        .unwrap();
    let answered = async |request: reqwest_middleware::RequestBuilder| {
        let Err(reqwest_middleware::Error::Middleware(error)) = request.send().await else {
            panic!("no error")
        };
        let error = error.downcast_ref::<StoreError>().unwrap();
        assert_eq!(
            error.to_string().contains("do not send the request again"),
            error.response_arrived()
        );
        (error.response_arrived(), server.take().len())
    };
    let login = server.url("/", &[("set-cookie", "sid=1")]);
    backend.servers[0].run::<()>(cmd("CONFIG").arg("SET").arg("maxmemory").arg(1));
    assert_eq!(answered(client.post(&login)).await, (true, 1));

    // The POST goes through, and then the store fails ahead of the next hop.
    backend.servers[0].run::<()>(cmd("CONFIG").arg("SET").arg("maxmemory").arg(0));
    backend.servers[0].run::<()>(cmd("LPUSH").arg(site_key("main", "localhost")).arg("theirs"));
    assert_eq!(
        answered(client.post(server.redirect("303", &server.url_at("localhost", "/", &[])))).await,
        (true, 1)
    );

    backend.servers[0].stop();
    assert_eq!(answered(client.post(&login)).await, (false, 0));
    assert_eq!(
        answered(client.post(&login).with_extension(CookieOptions::new().send(false))).await,
        (true, 1)
    );
}

pub async fn can_fall_back_to_the_cache(backend: &mut TestBackend) {
    let jar = backend.worker_with(impatient().fall_back_to_cache(true)).await;
    receive(&jar, &[("set-cookie", "a=1")]).await;
    let server = owner(backend);
    server.run::<()>(&cmd("SAVE"));
    server.stop();
    assert_eq!(sent(&jar).await, "a=1");
    receive(&jar, &[("set-cookie", "offline=1")]).await;
    assert_eq!(sent(&jar).await, "a=1; offline=1");
    assert!(jar.clear().await.is_err(), "only requests fall back");

    server.restart();
    skip_seconds(2).await;
    assert_eq!(sent(&jar).await, "a=1");
}

pub async fn uses_passwords_and_tls_and_shows_no_secret(_: &mut TestBackend) {
    let identity = Identity::generate();
    let mut server = RedisServer::with_tls(&identity, "--requirepass s3cret/@");
    let plain = |password| format!("redis://:{password}@127.0.0.1:{}", server.port);
    let tls = format!("rediss://default:s3cret%2F%40@127.0.0.1:{}/0", server.tls_port);
    let trusting = |identity: &Identity| impatient().root_certificates(identity.certificate_pem());

    let jar = trusting(&identity).open(&tls).await.unwrap().jar("main");
    receive(&jar, &[("set-cookie", "a=1")]).await;
    assert_eq!(sent(&Store::open(&plain("s3cret%2F%40")).await.unwrap().jar("main")).await, "a=1");

    let mut errors = vec![
        Store::open(&plain("wrong-s3cret")).await.unwrap_err(),
        Store::open(&server.address()).await.unwrap_err(),
        trusting(&Identity::generate()).open(&tls).await.unwrap_err(),
    ];
    assert!(errors[..2].iter().all(|error| error.kind() == StoreErrorKind::Rejected), "{errors:?}");
    server.stop();
    errors.push(jar.len().await.unwrap_err());
    let shown = format!("{jar:?} {errors:?} {}", errors[3]);
    assert!(!shown.contains("s3cret"), "{shown}");
    assert!(shown.contains("rediss://127.0.0.1"), "{shown}");
}

pub async fn a_lost_reply_revives_nothing(backend: &mut TestBackend) {
    let other = backend.worker().await;
    receive(&other, &[("set-cookie", "first=loads the script")]).await;
    other.clear().await.unwrap();

    // A relay that lets the first write through, has it undone, and hangs up before its reply.
    let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, port, deleter) = (
        format!("redis://{}", relay.local_addr().unwrap()),
        backend.servers[0].port,
        other.clone(),
    );
    let relaying = tokio::spawn(async move {
        let connect = async || {
            (
                relay.accept().await.unwrap().0,
                TcpStream::connect(("127.0.0.1", port)).await.unwrap(),
            )
        };
        let ((mut client, mut server), mut up, mut down) = (connect().await, [0; 4096], [0; 4096]);
        let mut written = false;
        while !written {
            tokio::select! {
                Ok(len) = client.read(&mut up) => {
                    written = up[..len].windows(7).any(|word| word == b"EVALSHA");
                    server.write_all(&up[..len]).await.unwrap();
                }
                Ok(len) = server.read(&mut down) => client.write_all(&down[..len]).await.unwrap(),
            }
        }
        assert!(server.read(&mut down).await.unwrap() > 0);
        assert_eq!(sent(&deleter).await, "sid=1");
        receive(&deleter, &[("delete-cookie", "\"sid\"")]).await;
        drop(client);
        let (mut client, mut server) = connect().await;
        let _ = tokio::io::copy_bidirectional(&mut client, &mut server).await;
    });
    let jar = Store::open(&address).await.unwrap().jar("main");
    // Its copy is now current, so its first attempt will win.
    sent(&jar).await;
    receive(&jar, &[("set-cookie", "sid=1")]).await;
    assert_eq!(sent(&other).await, "");
    drop(jar);
    relaying.await.unwrap();
}

pub async fn a_requests_timeout_covers_the_store(backend: &mut TestBackend) {
    let patient = backend.worker_with(Store::builder().timeout(Duration::MAX)).await;
    let (server, client) = (
        Server::http().await,
        reqwest::Client::builder().no_proxy().with_cookies(patient).unwrap(),
    );
    backend.servers[0].signal("STOP");
    let request = client.get(server.url("/", &[])).timeout(Duration::from_millis(100)).send();
    let Ok(Err(reqwest_middleware::Error::Middleware(error))) =
        tokio::time::timeout(Duration::from_secs(60), request).await
    else {
        panic!("the request did not time out");
    };
    assert_eq!(
        (error.downcast_ref::<StoreError>().unwrap().kind(), server.take().len()),
        (StoreErrorKind::TimedOut, 0)
    );
}

pub async fn requests_with_short_timeouts_still_detect_an_outage(backend: &mut TestBackend) {
    let jar = backend.worker_with(impatient().fall_back_to_cache(true)).await;
    let server = Server::http().await;
    let client = reqwest::Client::builder().no_proxy().with_cookies(jar).unwrap();
    client.get(server.url("/", &[("set-cookie", "sid=1")])).send().await.unwrap();
    backend.servers[0].signal("STOP");
    for _ in 0..50 {
        let request = client.get(server.url("/", &[])).timeout(Duration::from_millis(400));
        if request.send().await.is_ok() {
            return assert_eq!(server.take().pop().unwrap().header("cookie"), "sid=1");
        }
    }
    panic!("no request went on from the cache");
}

pub async fn a_replica_is_refused(backend: &mut TestBackend) {
    let replica = RedisServer::start(&format!("--replicaof 127.0.0.1 {}", backend.servers[0].port));
    let error = Store::open(&replica.address()).await.unwrap_err();
    assert!(format!("{error:?}").contains("replica"), "{error:?}");
}

pub async fn replies_from_a_demoted_primary_are_not_used(backend: &mut TestBackend) {
    let (warm, cold, lister) = (
        backend.worker_with(impatient()).await,
        backend.worker_with(impatient()).await,
        backend.worker_with(impatient()).await,
    );
    receive(&warm, &[("set-cookie", "sid=1")]).await;
    // Its new primary never answers, so it keeps its old data.
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (server, port) = (&backend.servers[0], silent.local_addr().unwrap().port());
    server.run::<()>(cmd("REPLICAOF").arg("127.0.0.1").arg(port));
    let (shop, lister) = (url(SHOP), lister.is_empty());
    let (warm_read, cold_read, listed) =
        tokio::join!(warm.cookie_header(&shop), cold.cookie_header(&shop), lister);
    assert!(warm_read.is_err());
    assert!(cold_read.is_err());
    assert!(listed.is_err());

    server.run::<()>(cmd("REPLICAOF").arg("NO").arg("ONE"));
    assert_eq!(sent_after_recovery(&warm).await, "sid=1");
}

pub async fn works_for_a_user_with_no_admin_rights(backend: &mut TestBackend) {
    backend.servers[0].run::<()>(cmd("ACL").arg("SETUSER").arg("default").arg("-@dangerous"));
    let (writer, reader) = (backend.worker().await, backend.worker().await);
    receive(&writer, &[("set-cookie", "a=1")]).await;
    assert_eq!((sent(&reader).await.as_str(), reader.len().await.unwrap()), ("a=1", 1));
}

pub async fn follows_a_failover_from_an_unresponsive_primary(backend: &mut TestBackend) {
    receive(&backend.worker().await, &[("set-cookie", "a=1")]).await;
    // A node that has not heard of the replica would go on naming the silent primary.
    let replica = RedisServer::join(&backend.servers);
    let primary = &*owner(backend);
    let id = primary.id();
    wait_until("the replica knows its primary", || {
        replica.try_run::<()>(cmd("CLUSTER").arg("REPLICATE").arg(&id)).is_ok()
    });
    let info = |section| {
        replica.run::<String>(cmd(section).arg(if section == "INFO" {
            "replication"
        } else {
            "INFO"
        }))
    };
    wait_until("it has the data", || {
        info("INFO").contains("link_status:up") && info("CLUSTER").contains("state:ok")
    });

    // The only address that the jar is given is the one that goes silent.
    let jar = impatient().open(&primary.address()).await.unwrap().jar("main");
    assert_eq!(sent(&jar).await, "a=1");
    primary.signal("STOP");
    replica.run::<()>(cmd("CLUSTER").arg("FAILOVER").arg("TAKEOVER"));
    assert_eq!(sent_after_recovery(&jar).await, "a=1");
}
