//! A real response cache beside the jar, in the right place and in the two wrong ones.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::extract::{Path, State};
use axum::response::{AppendHeaders, IntoResponse};
use http::{HeaderMap, StatusCode};
use http_body_util::BodyExt;
use http_cache_reqwest::{Cache, CacheMode, HttpCache, MokaManager};
use http_cache_tower::HttpCacheLayer;
use reqwest::redirect::Policy;
use reqwest_middleware::ClientBuilder;
use shortbread::{
    Client, ClientOptions, CookieLog, CookieOptions, Jar, RequestCookies, StoreError, WithCookies,
};
use shortbread_tests::{capture_log, sent};
use tower::ServiceExt;

use crate::clients::{Flavor, find};
use crate::stored::{refuse_writes, stored_jar};
use crate::{get_with, hyper_client, jar_of, reqwest_builder};

const LOOPBACK: &str = "http://127.0.0.1/";
const FRESH: (&str, &str) = ("cache-control", "public, max-age=600");

struct Shop {
    base: String,
    hits: Arc<AtomicUsize>,
}

impl Shop {
    async fn open() -> Shop {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (base, hits) = (format!("http://{}/", listener.local_addr().unwrap()), Arc::default());
        let app = axum::Router::new().route("/{page}", axum::routing::get(answer));
        tokio::spawn(axum::serve(listener, app.with_state(Arc::clone(&hits))).into_future());
        Shop { base, hits }
    }

    async fn get(&self, client: &Client, page: &str, jar: &Jar) -> String {
        let response = client.get(self.base.clone() + page).cookie_jar(jar).send().await.unwrap();
        response.text().await.unwrap()
    }
}

/// Each body is the `Cookie` header that the server saw.
async fn answer(
    State(hits): State<Arc<AtomicUsize>>,
    Path(page): Path<String>,
    request: HeaderMap,
) -> impl IntoResponse {
    hits.fetch_add(1, SeqCst);
    let tagged = [("cache-control", "public, no-cache"), ("etag", "\"1\"")];
    let (status, headers) = match &*page {
        "asset" => (200, vec![FRESH, ("delete-cookie", "\"cart\""), ("set-cookie", "who=guest")]),
        "login" => (200, vec![("set-cookie", "who=alice"), ("set-cookie", "cart=1")]),
        "strict" if request["cookie"] == "who=bob" => (503, vec![]),
        "strict" => {
            (200, vec![("cache-control", "max-age=600, must-revalidate"), ("vary", "cookie")])
        }
        "inbox" => (200, vec![FRESH, ("vary", "Accept, Cookie")]),
        "door" => (302, vec![("vary", "cookie"), ("location", "/plain")]),
        "tagged" if request.contains_key("if-none-match") => (
            304,
            [&tagged[..], &[("delete-cookie", "\"first\""), ("set-cookie", "again=1")]].concat(),
        ),
        "tagged" => (200, [&tagged[..], &[("set-cookie", "first=1")]].concat()),
        _ => (200, vec![FRESH]),
    };
    let cookies = request.get("cookie").map_or("", |it| it.to_str().unwrap()).to_owned();
    (StatusCode::from_u16(status).unwrap(), AppendHeaders(headers), cookies)
}

fn cache() -> Cache<MokaManager> {
    let (manager, options) = Default::default();
    Cache(HttpCache { mode: CacheMode::Default, manager, options })
}

fn cached_client(jar: impl Into<shortbread::AnyJar>) -> Client {
    reqwest_builder().with_cookies_and_options(jar, ClientOptions::new().cache(cache())).unwrap()
}

#[tokio::test]
async fn a_replayed_response_changes_no_jar() {
    let (shop, unused, alice, bob) = (Shop::open().await, Jar::new(), Jar::new(), jar_of("bob"));
    let client = cached_client(&unused);
    shop.get(&client, "asset", &alice).await;
    assert_eq!(sent(&alice, LOOPBACK), "who=guest");
    shop.get(&client, "login", &alice).await;
    for jar in [&alice, &bob] {
        shop.get(&client, "asset", jar).await;
    }
    assert_eq!([sent(&alice, LOOPBACK), sent(&bob, LOOPBACK)], ["who=alice; cart=1", "who=bob"]);
    assert_eq!((shop.hits.load(SeqCst), unused.len()), (2, 0));
}

#[tokio::test]
async fn the_cache_sees_cookies_and_a_304_counts() {
    let (shop, client) = (Shop::open().await, cached_client(Jar::new()));
    for who in ["alice", "alice", "bob"] {
        assert_eq!(shop.get(&client, "inbox", &jar_of(who)).await, format!("who={who}"));
    }
    assert_eq!(shop.hits.load(SeqCst), 2);

    let (jar, log) = (Jar::new(), CookieLog::new());
    for _ in 0..2 {
        let request = client.get(shop.base.clone() + "tagged").cookie_jar(&jar).cookie_log(&log);
        assert_eq!(request.send().await.unwrap().status(), 200);
    }
    assert_eq!(sent(&jar, LOOPBACK), "again=1");
    let [_, hop] = &log.hops()[..] else { panic!("{log}") };
    assert!(
        hop.to_string().contains("sent \"first\"") && hop.to_string().contains("\"again\": stored"),
        "{log}"
    );

    let unstored = client.get(shop.base.clone() + "login").cookie_jar(&jar).store_cookies(false);
    unstored.send().await.unwrap();
    assert_eq!(jar.len(), 1);
}

#[tokio::test]
async fn a_servers_failure_gives_nobody_anothers_page() {
    let (shop, client) = (Shop::open().await, cached_client(Jar::new()));
    for page in ["inbox", "strict"] {
        assert_eq!(shop.get(&client, page, &jar_of("alice")).await, "who=alice");
        let mut request = client.get(shop.base.clone() + page).cookie_jar(jar_of("bob"));
        if page == "inbox" {
            // reqwest refuses to send this.
            request = request.version(http::Version::HTTP_09);
        }
        let error = request.send().await.unwrap_err().to_string();
        assert!(error.contains("may be another account's"), "{page}: {error}");
    }
}

#[tokio::test]
async fn a_stores_failure_gets_through_the_cache() {
    let (shop, folder) = (Shop::open().await, tempfile::tempdir().unwrap());
    let (jar, database) = stored_jar(&folder).await;
    let client = cached_client(&jar);
    client.get(shop.base.clone() + "tagged").send().await.unwrap();
    assert_eq!(jar.len().await.unwrap(), 1);
    refuse_writes(&database);
    // For the first of these, the cache has a stale page to fall back on.
    for page in ["tagged", "login"] {
        let request = || client.get(shop.base.clone() + page);
        let error = request().send().await.unwrap_err();
        assert!(find::<StoreError>(&error).unwrap().response_arrived());
        let response = request().keep_response(true).send().await.unwrap();
        assert!(response.extensions().get::<StoreError>().is_some());
    }
}

#[tokio::test]
async fn a_blocking_client_refuses_a_cache() {
    let options = ClientOptions::new().cache(cache());
    let error = Flavor::Blocking.wrap(reqwest_builder(), Jar::new(), options).await.unwrap_err();
    assert_eq!(error.to_string(), "`ClientOptions::cache` needs an async client");
}

#[tokio::test]
async fn a_cache_after_the_jar_is_warned_of_once() {
    let (shop, (_capturing, log)) = (Shop::open().await, capture_log());
    let plain = reqwest_builder().with_cookies(Jar::new()).unwrap();
    let misplaced = ClientBuilder::from_client(plain.clone()).with(cache()).build();
    for (client, warnings) in [(plain, 0), (cached_client(Jar::new()), 0), (misplaced, 1)] {
        for _ in 0..2 {
            shop.get(&client, "asset", &Jar::new()).await;
        }
        assert_eq!(log().matches("ClientOptions::cache").count(), warnings);
    }
}

#[tokio::test]
async fn a_cache_before_the_jar_keeps_no_page_that_varies_by_cookie() {
    let shop = Shop::open().await;
    let built = reqwest_builder().redirect(Policy::none()).build().unwrap();
    let client = ClientBuilder::new(built).with(cache()).build().with_cookies(Jar::new()).unwrap();
    for page in ["inbox", "door"] {
        for who in ["alice", "bob"] {
            assert_eq!(shop.get(&client, page, &jar_of(who)).await, format!("who={who}"));
        }
    }
    shop.hits.store(0, SeqCst);
    for _ in 0..2 {
        shop.get(&client, "plain", &Jar::new()).await;
    }
    assert_eq!(shop.hits.load(SeqCst), 1);
}

#[tokio::test]
async fn the_tower_recipe() {
    let (shop, unused, alice, log) = (Shop::open().await, Jar::new(), Jar::new(), CookieLog::new());
    let cache = HttpCacheLayer::new(MokaManager::default());
    let client = crate::recipes::with_cache::cached(&unused, cache, hyper_client());
    let get = async |page: &str, jar: &Jar| {
        let request =
            get_with(&(shop.base.clone() + page), CookieOptions::new().jar(jar).log(&log));
        let response = client.clone().oneshot(request).await.unwrap();
        response.into_body().collect().await.unwrap().to_bytes()
    };
    for page in ["asset", "login", "asset", "tagged", "tagged"] {
        get(page, &alice).await;
    }
    assert_eq!(sent(&alice, LOOPBACK), "who=alice; cart=1; again=1");
    assert_eq!((shop.hits.load(SeqCst), log.hops().len(), unused.len()), (4, 5, 0));
    for who in ["alice", "bob"] {
        assert_eq!(get("inbox", &jar_of(who)).await, format!("who={who}"));
    }
}
