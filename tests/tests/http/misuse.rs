//! Ways to put the parts together that compile, and must then work or fail aloud.

use http::Version;
use shortbread::blocking::wait;
use shortbread::{CookieLayer, CookieLog, CookieOptions, Jar, RequestCookies, WithCookies};
use shortbread_tests::server::Server;
use shortbread_tests::{capture_log, sent, url};
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};
use tower_http::follow_redirect::FollowRedirectLayer;

use crate::stored::stored_jar;
use crate::{get, get_with, hyper_client, jar_of, reqwest_builder};

#[tokio::test]
async fn a_layer_outside_the_redirects_stores_for_the_last_host_and_warns_once() {
    let (server, jar, (_capturing, log)) = (Server::http().await, Jar::new(), capture_log());
    let client = ServiceBuilder::new()
        .layer(CookieLayer::new(&jar))
        .layer(FollowRedirectLayer::new())
        .service(hyper_client());
    let elsewhere = server.url_at("localhost", "/ads/pixel", &[("set-cookie", "ad=1")]);
    for _ in 0..2 {
        client.clone().oneshot(get(&server.redirect("302", &elsewhere))).await.unwrap();
    }
    assert_eq!((jar.len(), sent(&jar, "http://localhost/ads/")), (1, "ad=1".into()));
    assert_eq!(log().matches("outside FollowRedirect").count(), 1);
}

#[tokio::test]
async fn a_layer_can_have_a_base_url() {
    let jar = Jar::new();
    let echo = service_fn(|request: http::Request<_>| async move {
        let cookies = request.headers().get("cookie").cloned();
        http::Response::builder().header("set-cookie", "sid=1").body(cookies)
    });
    let layer = CookieLayer::new(&jar).base_url(&url("https://me:s3cret@a.test/ignored/"));
    assert!(!format!("{layer:?}").contains("s3cret"));
    let service = layer.layer(echo);
    assert_eq!(service.clone().oneshot(get("/api/call")).await.unwrap().body(), &None);
    assert_eq!(
        service.clone().oneshot(get("/api/call")).await.unwrap().into_body().unwrap(),
        "sid=1"
    );
    let own = CookieOptions::new().base_url(&url("https://b.test/"));
    assert_eq!(service.oneshot(get_with("/api/call", own)).await.unwrap().body(), &None);
    assert_eq!(
        [sent(&jar, "https://a.test/api/"), sent(&jar, "https://b.test/api/")],
        ["sid=1"; 2]
    );
}

#[tokio::test]
async fn cookie_options_fail_on_a_client_with_no_jar() {
    let (server, jar) = (Server::http().await, jar_of("me"));
    let jarless = shortbread::Client::from(reqwest_builder().build().unwrap());
    let get = || jarless.get(server.url("/", &[]));
    for request in [get().cookie_jar(&jar), get().cookie_log(&CookieLog::new())] {
        let built = request.try_clone().unwrap().build().unwrap();
        let error = request.send().await.unwrap_err().to_string();
        assert!(error.contains("its client has no jar"), "{error}");
        assert!(jarless.execute(built).await.is_err());
    }
    assert_eq!(server.take(), []);

    let built = get().version(Version::HTTP_10).cookie_jar(&jar).store_cookies(false).build();
    reqwest_builder().with_cookies(Jar::new()).unwrap().execute(built.unwrap()).await.unwrap();
    get().send().await.unwrap();
    let seen: Vec<_> = server.take().iter().map(|it| (it.version, it.header("cookie"))).collect();
    assert_eq!(seen, [(Version::HTTP_10, "who=me".into()), (Version::HTTP_11, String::new())]);
}

#[tokio::test]
async fn cookie_options_can_come_from_an_earlier_initialiser() {
    let (server, bob) = (Server::http().await, jar_of("bob"));
    let built = reqwest_builder().redirect(reqwest::redirect::Policy::none()).build().unwrap();
    let as_bob = move |request: reqwest_middleware::RequestBuilder| request.cookie_jar(&bob);
    let client = reqwest_middleware::ClientBuilder::new(built).with_init(as_bob).build();
    let client = client.with_cookies(jar_of("alice")).unwrap();
    client.get(server.redirect("302", "/")).send().await.unwrap();
    client.execute(client.get(server.url("/", &[])).build().unwrap()).await.unwrap();
    assert_eq!(server.take_header("cookie"), ["who=bob"; 3]);
}

#[tokio::test]
async fn wait_works_in_async_code() {
    let folder = tempfile::tempdir().unwrap();
    let (jar, _) = stored_jar(&folder).await;
    let page = url("https://a.test/");
    for number in 0..300 {
        wait(jar.set_cookie(&page, format!("a={number}"))).unwrap();
    }
    wait(tokio::task::yield_now());
    assert_eq!(wait(jar.cookie_header(&page)).unwrap().unwrap(), "a=299");
}
