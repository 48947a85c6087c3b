//! Redis as a provider runs it: far away, behind TLS, and with passwords that change.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use redis::cmd;
use shortbread::{Store, StoreErrorKind};
use shortbread_tests::redis_server::RedisServer;
use shortbread_tests::relay::Relay;
use shortbread_tests::tls::Identity;
use tokio::time::timeout;

use crate::{TestBackend, eventually, fill, patient, receive, sent};

fn config(name: &str, value: &str) -> redis::Cmd {
    cmd("CONFIG").arg("SET").arg(name).arg(value).take()
}

pub async fn a_tls_cluster_may_announce_addresses_that_its_certificate_lacks(
    backend: &mut TestBackend,
) {
    let identity = Identity::for_names(&["localhost"]);
    backend.servers = RedisServer::cluster_with_tls(&identity).into();
    let trusting = patient().root_certificates(identity.certificate_pem());
    let at = |host| format!("rediss://{host}:{}", backend.servers[0].tls_port);
    let jar = trusting.clone().open(&at("localhost")).await.unwrap().jar("main");
    fill(&jar, 30).await;
    assert_eq!((jar.len().await.unwrap(), jar.clear().await.unwrap()), (30, 30));
    let error = trusting.timeout(Duration::from_secs(1)).open(&at("127.0.0.1")).await.unwrap_err();
    assert!(format!("{error:?}").contains("not valid for name"), "{error:?}");
}

pub async fn presents_a_client_certificate(_: &mut TestBackend) {
    let identity = Identity::generate();
    let server =
        RedisServer::with_tls(&identity, "--tls-auth-clients yes --tls-ca-cert-file cert.pem");
    let address = format!("rediss://localhost:{}", server.tls_port);
    let trusting = patient().root_certificates(identity.certificate_pem());
    assert!(trusting.clone().timeout(Duration::from_millis(500)).open(&address).await.is_err());
    let builder = trusting.client_certificate(identity.certificate_pem(), identity.key_pem());
    assert!(format!("{builder:?}").contains("secrets: Secrets { .. }"));
    fill(&builder.clone().open(&address).await.unwrap().jar("main"), 1).await;
    let on_one_line = identity.key_pem().replace('\n', " ");
    let flattened = builder.clone().client_certificate(identity.certificate_pem(), on_one_line);
    let error = flattened.open(&address).await.unwrap_err();
    assert!(std::error::Error::source(&error).is_none());
    assert!(error.to_string().contains("PEM"));
    let error = builder.open(&server.address()).await.unwrap_err();
    assert_eq!(error.kind(), StoreErrorKind::InvalidAddress);
}

/// X.509 v1, as `openssl x509 -req` writes by default before OpenSSL 3.2.
const VERSION_1_CERTIFICATE: &str = "\
-----BEGIN CERTIFICATE-----
MIIBFTCBvQIUL98KXUSEa5aZiegFgOt5mdO9+w8wCgYIKoZIzj0EAwIwDTELMAkG
A1UEAwwCdjEwIBcNMjYxMjI0MTYwMzMzWhgPMjEyNjExMzAxNjAzMzNaMA0xCzAJ
BgNVBAMMAnYxMFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEWqAcu0bm5lG7V2Uj
oHaJrJwn1RC191Vc2ME1y82/Utfb1WP1VNo5eAHVPWFuESwlu3H+VPKB/peQStJn
uE+RcTAKBggqhkjOPQQDAgNHADBEAiAqKQmi1AWvg7kYMU4zDu9njd9nsTqc2jt+
8oG//qVFuAIgWTk8X77H5FOnJTXWZUWqAc9B8Czd76iwxx1cbrOmhZE=
-----END CERTIFICATE-----
";

pub async fn opening_names_a_bad_certificate_at_once(_: &mut TestBackend) {
    let (ours, other) = (Identity::for_names(&["localhost"]), Identity::generate());
    let server = RedisServer::with_tls(&ours, "--tls-auth-clients yes --tls-ca-cert-file cert.pem");
    let builder = Store::builder().timeout(Duration::from_secs(3600));
    let trusting = |pem: &str| builder.clone().root_certificates(pem);
    let good = trusting(&ours.certificate_pem());
    let showing =
        |chain: &str, key: &Identity| good.clone().client_certificate(chain, key.key_pem());
    let not_der = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----";
    let cases = [
        (showing(VERSION_1_CERTIFICATE, &ours), "localhost", "X.509 v3"),
        (showing(&ours.certificate_pem(), &other), "localhost", "matches its key"),
        (showing(&other.certificate_pem(), &other), "localhost", "`client_certificate`"),
        (good.clone(), "localhost", "`client_certificate`"),
        (trusting(not_der), "localhost", "`root_certificates`"),
        (trusting(&other.certificate_pem()), "localhost", "`root_certificates`"),
        (good.clone(), "127.0.0.1", "host name"),
    ];
    for (builder, host, advice) in cases {
        let address = format!("rediss://{host}:{}", server.tls_port);
        let opened = tokio::time::timeout(Duration::from_secs(30), builder.open(&address)).await;
        let error = opened.expect(advice).unwrap_err();
        assert!(error.to_string().contains(advice), "{advice}: {error:?}");
    }
}

pub async fn waits_for_a_token_that_comes_late(backend: &mut TestBackend) {
    let rules = ["on", ">new", "~*", "+@all"];
    backend.on_each_server(cmd("ACL").arg("SETUSER").arg("crawler").arg(&rules));
    // What the callback gives, last first, before it has the new token.
    let late = [Some("old"), None, Some("old"), None];
    let stale = Arc::new(Mutex::new(late.to_vec()));
    let tokens = stale.clone();
    let builder = patient().credentials(move || {
        let token = tokens.lock().pop().unwrap_or(Some("new"));
        async move { Ok(("crawler".into(), token.ok_or("the vault is shut")?.into())) }
    });
    let jar = backend.worker_with(builder).await;
    let rotate = || {
        assert_eq!(std::mem::replace(&mut *stale.lock(), late.to_vec()), []);
        backend.on_each_server(cmd("CLIENT").arg("KILL").arg("USER").arg("crawler"));
    };
    rotate();
    receive(&jar, &[("set-cookie", "a=1")]).await;
    rotate();
    assert_eq!(sent(&jar).await, "a=1");
    rotate();
    assert_eq!(jar.clear().await.unwrap(), 1);
}

pub async fn queued_logouts_wait_for_a_revoked_password_together(backend: &mut TestBackend) {
    let rules = ["on", ">old", "~*", "+@all"];
    backend.on_each_server(cmd("ACL").arg("SETUSER").arg("crawler").arg(&rules));
    let builder = Store::builder().timeout(Duration::from_secs(2));
    let builder = builder.credentials(|| async { Ok(("crawler".into(), "old".into())) });
    let jar = backend.worker_with(builder).await;
    backend.on_each_server(cmd("ACL").arg("DELUSER").arg("crawler"));
    // If each turn waited for a new password, these would take two minutes.
    let calls = join_all((0..5000).map(|_| jar.clear()));
    for result in timeout(Duration::from_secs(60), calls).await.unwrap() {
        assert!(result.is_err());
    }
}

pub async fn uses_a_rotated_password(backend: &mut TestBackend) {
    let password = Arc::new(Mutex::new(Some("first")));
    let rotate = |new: &str| {
        let rules = ["on", "resetpass", &format!(">{new}"), "~*", "+@all"];
        backend.on_each_server(cmd("ACL").arg("SETUSER").arg("crawler").arg(&rules));
        backend.on_each_server(cmd("CLIENT").arg("KILL").arg("USER").arg("crawler"));
    };
    rotate("first");
    let current = password.clone();
    let builder = Store::builder().timeout(Duration::from_secs(2)).credentials(move || {
        let password = *current.lock();
        async move { Ok(("crawler".into(), password.ok_or("the vault is shut")?.into())) }
    });
    let jar = backend.worker_with(builder).await;
    receive(&jar, &[("set-cookie", "a=1")]).await;
    rotate("second");
    assert_eq!(jar.len().await.unwrap_err().kind(), StoreErrorKind::Rejected);
    *password.lock() = None;
    assert!(format!("{:?}", jar.len().await.unwrap_err()).contains("the vault is shut"));
    *password.lock() = Some("second");
    assert_eq!(sent(&jar).await, "a=1");
}

pub async fn keeps_the_connection_that_answered(backend: &mut TestBackend) {
    receive(&backend.worker().await, &[("set-cookie", "a=1")]).await;
    let relay = Relay::to(backend.servers[0].port, Duration::from_millis(300));
    let builder = Store::builder().timeout(Duration::from_secs(2));
    let jar = builder.open(&relay.address()).await.unwrap().jar("main");
    for _ in 0..8 {
        assert_eq!(sent(&jar).await, "a=1");
    }
    // A busy machine may make a few answers late.
    assert!(relay.connections() < 8, "{}", relay.connections());
}

pub async fn waits_for_replicas(backend: &mut TestBackend) {
    let jar = backend.worker_with(patient()).await;
    backend.on_each_server(&config("min-replicas-to-write", "1"));
    let recover = async {
        let errors = || backend.servers[0].run::<String>(cmd("INFO").arg("errorstats"));
        eventually("a write is refused", async || errors().contains("NOREPLICAS")).await;
        backend.on_each_server(&config("min-replicas-to-write", "0"));
    };
    tokio::join!(receive(&jar, &[("set-cookie", "a=1")]), recover);
    assert_eq!(sent(&jar).await, "a=1");
}

pub async fn opening_waits_for_the_server(backend: &mut TestBackend) {
    // It takes a second to load this many keys, and answers `LOADING` meanwhile.
    let slow = "--key-load-delay 1000 --loading-process-events-interval-bytes 1024";
    backend.servers = vec![RedisServer::start(slow)];
    let server = &mut backend.servers[0];
    server.run::<()>(cmd("EVAL").arg("for n = 1, 1000 do redis.call('SET', n, n) end").arg(0));
    server.run::<()>(&cmd("SAVE"));
    server.stop();
    let address = server.address();
    let mut opening = Box::pin(patient().open(&address));
    assert!(tokio::time::timeout(Duration::from_millis(50), &mut opening).await.is_err());
    let mut server = backend.servers.remove(0);
    let restarted = tokio::task::spawn_blocking(move || {
        server.restart();
        server
    });
    opening.await.unwrap();
    let errors: String = restarted.await.unwrap().run(cmd("INFO").arg("errorstats"));
    assert!(errors.contains("LOADING"), "{errors}");
}

pub async fn reaches_nodes_that_have_no_endpoint(backend: &mut TestBackend) {
    // With no host name to give, each node is `?`.
    backend.on_each_server(&config("cluster-preferred-endpoint-type", "hostname"));
    fill(&backend.worker().await, 30).await;
    backend.on_each_server(&config("cluster-preferred-endpoint-type", "ip"));
    backend.on_each_server(&config("cluster-announce-ip", "0.0.0.0"));
    backend.address = backend.address.replace("127.0.0.1", "localhost");
    assert_eq!(backend.worker().await.len().await.unwrap(), 30);
}
