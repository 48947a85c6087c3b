//! Both wrappers' redirects, compared with plain reqwest's.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use http::{Extensions, Method};
use http_body_util::Empty;
use reqwest::redirect::Policy;
use reqwest::{Body, Certificate, ClientBuilder, Request, Response};
use reqwest_middleware::{ClientWithMiddleware, Error, Middleware, Next, RequestBuilder};
use shortbread::{ClientOptions, Jar, RedirectRefused, Redirects, TooManyRedirects, WithCookies};
use shortbread_tests::server::{Seen, Server};
use shortbread_tests::tls::Identity;
use shortbread_tests::{headers, url};

use crate::caches::cache;
use crate::clients::{FLAVORS, Flavor, find};
use crate::reqwest_builder;

/// The last status and URL, or `None` for an error; and what the servers saw.
type Trace = (Option<(u16, String)>, Vec<Seen>);

/// Sends one request through each wrapper and its plain client, and checks that the results and the
/// requests are the same. Returns the async trace.
async fn compare(
    builder: impl Fn() -> ClientBuilder,
    servers: &[&Server],
    request: impl Fn(&ClientWithMiddleware) -> RequestBuilder,
) -> Trace {
    let (maker, mut traces) = (reqwest_builder().build().unwrap().into(), Vec::new());
    for flavor in FLAVORS {
        let wrapped = flavor.wrap(builder(), Jar::new(), ClientOptions::new()).await.unwrap();
        for client in [flavor.plain(builder()).await, wrapped] {
            let end = client.execute(request(&maker).build().unwrap()).await.ok();
            let seen: Vec<_> = servers.iter().flat_map(|server| server.take()).collect();
            traces.push((end.map(|end| (end.status, end.url)), seen));
        }
        assert_eq!(traces[traces.len() - 1], traces[traces.len() - 2], "{flavor:?}");
    }
    traces.remove(0)
}

fn stream() -> Body {
    Body::wrap_stream(futures_util::stream::iter([Ok::<_, std::io::Error>("streamed")]))
}

#[tokio::test]
async fn methods_and_bodies() {
    let server = Server::http().await;
    let bodies: [fn() -> Option<Body>; 4] = [
        || None,
        || Some("text".into()),
        || Some(stream()),
        || Some(Body::wrap(Empty::<Bytes>::new())),
    ];
    let mut followed = 0;
    for status in ["300", "301", "302", "303", "304", "307", "308"] {
        let start = server.redirect(status, &server.redirect("307", "/end"));
        for method in [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::DELETE] {
            for body in bodies {
                let request = |client: &ClientWithMiddleware| {
                    let request =
                        client.request(method.clone(), &start).header("content-type", "text/plain");
                    body().into_iter().fold(request.header("x-own", "1"), RequestBuilder::body)
                };
                followed +=
                    usize::from(compare(reqwest_builder, &[&server], request).await.1.len() == 3);
            }
        }
    }
    // All of 5 statuses x 5 methods x 4 bodies, but for the 18 streams that would go twice.
    assert_eq!(followed, 100 - 18);
}

#[tokio::test]
async fn locations() {
    let server = Server::http().await;
    let with_login = server.url("/x", &[]).replace("//", "//user:pw@");
    let scheme_relative = server.url("/x", &[]).replace("http:", "");
    let followed =
        ["next", "../up?q=1", "/x#part", "/café", "/a b", "?", &scheme_relative, &with_login];
    let not_followed = [
        "http://",
        "http://[bad",
        "ftp://127.0.0.1/",
        "file:///x",
        "data:text/plain,x",
        "mailto:a",
        "ws://127.0.0.1/",
    ];
    for (locations, requests) in [(&followed[..], 2), (&not_followed, 1)] {
        for location in locations {
            let start = server.redirect("302", location) + "#from";
            assert_eq!(
                compare(reqwest_builder, &[&server], |client| client.get(&start)).await.1.len(),
                requests,
                "{location}"
            );
        }
    }
    let (end, _) = compare(reqwest_builder, &[&server], |client| {
        client.get(server.url("/", &[("status", "302")]))
    })
    .await;
    assert_eq!(end.unwrap().0, 302);
}

#[tokio::test]
async fn limits() {
    let server = Server::http().await;
    // An empty Location names the same URL.
    let endless = server.redirect("302", "");
    let cases: [(fn() -> Policy, _); 4] = [
        (Policy::default, 11),
        (|| Policy::limited(2), 3),
        (|| Policy::limited(0), 1),
        (Policy::none, 1),
    ];
    for (policy, requests) in cases {
        let (_, seen) = compare(
            || reqwest_builder().redirect(policy()),
            &[&server],
            |client| client.get(&endless),
        )
        .await;
        assert_eq!(seen.len(), requests);
    }

    let built = reqwest_builder().redirect(Policy::none()).build().unwrap();
    let client =
        built.clone().with_cookies_and_redirects(Jar::new(), Redirects::limited(4)).unwrap();
    let Err(Error::Middleware(error)) = client.get(&endless).send().await else {
        panic!("no error")
    };
    assert_eq!(error.downcast_ref::<TooManyRedirects>().unwrap().url().as_str(), endless);
    assert_eq!(server.take().len(), 5);
    built.with_cookies(Jar::new()).unwrap().get(&endless).send().await.unwrap_err();
    assert_eq!(server.take().len(), 11);
}

fn trusting(identity: &Identity) -> ClientBuilder {
    reqwest_builder()
        .tls_certs_only([Certificate::from_pem(identity.certificate_pem().as_bytes()).unwrap()])
}

#[tokio::test]
async fn referer_and_https_only() {
    let identity = Identity::generate();
    let (plain, tls) = (Server::http().await, Server::https(&identity).await);
    let start = plain.redirect("302", &tls.redirect("302", &plain.url("/end", &[])));
    let referers =
        |(_, seen): Trace| seen.iter().map(|seen| seen.header("referer")).collect::<Vec<_>>();
    let servers = [&plain, &tls];
    assert_eq!(
        referers(compare(|| trusting(&identity), &servers, |client| client.get(&start)).await),
        ["", "", &start]
    );
    assert_eq!(
        referers(
            compare(|| trusting(&identity).referer(false), &servers, |client| client.get(&start))
                .await
        ),
        [""; 3]
    );
    let own = |client: &ClientWithMiddleware| client.get(&start).header("referer", "own");
    assert_eq!(
        referers(compare(|| trusting(&identity), &servers, own).await),
        ["own", "own", &start]
    );

    let downgrade = tls.redirect("302", &plain.url("/", &[]));
    let (end, seen) =
        compare(|| trusting(&identity).https_only(true), &servers, |client| client.get(&downgrade))
            .await;
    assert_eq!((end, seen.len()), (None, 1));
}

#[tokio::test]
async fn credentials_never_come_back_once_a_chain_leaves_its_origin() {
    let identity = Identity::generate();
    let (home, other_port, tls) =
        (Server::http().await, Server::http().await, Server::https(&identity).await);
    let ways = [(&home, &home, "b.test"), (&home, &other_port, "a.test"), (&tls, &home, "a.test")];
    for (flavor, (first, away, host)) in FLAVORS.into_iter().flat_map(|f| ways.map(|way| (f, way)))
    {
        let options = ClientOptions::new().default_credentials(headers(&[("x-api-key", "k")]));
        let client = flavor.wrap(trusting(&identity), Jar::new(), options).await.unwrap();
        // A -> A -> B -> B -> A
        let stops =
            [(first, "a.test"), (first, "a.test"), (away, host), (away, host), (first, "a.test")];
        let start =
            stops.iter().enumerate().rev().fold(String::new(), |next, (n, (server, host))| {
                let status = if next.is_empty() { "200" } else { "307" };
                server.url_at(host, &format!("/{n}"), &[("status", status), ("location", &next)])
            });
        let mut request = Request::new(Method::GET, url(&start));
        *request.headers_mut() = headers(&[
            ("authorization", "Bearer t"),
            ("cookie", "own=1"),
            ("proxy-authorization", "p"),
        ]);
        client.execute(request).await.unwrap();
        let mut seen = [first.take(), away.take()].concat();
        seen.sort_by_key(|seen| seen.target.clone());
        let carried = seen.iter().map(|seen| {
            ["authorization", "cookie", "proxy-authorization", "x-api-key"]
                .map(|name| seen.header(name))
                .concat()
        });
        assert_eq!(carried.collect::<Vec<_>>(), ["Bearer town=1pk", "Bearer town=1pk", "", "", ""]);
    }
}

#[tokio::test]
async fn a_timeout_covers_the_whole_chain() {
    let server = Server::http().await;
    let chain = |hops| server.slow_chain(hops, "400");
    let limit = Duration::from_secs(1000);
    let on_client = reqwest_builder().timeout(limit).with_cookies(Jar::new()).unwrap();
    let on_request = reqwest_builder().with_cookies(Jar::new()).unwrap();
    assert!(on_client.get(chain(2)).send().await.is_ok());
    assert!(on_client.get(chain(3)).send().await.unwrap_err().is_timeout());
    assert!(on_client.get(chain(3)).timeout(Duration::MAX).send().await.is_ok());
    assert!(on_request.get(chain(3)).timeout(limit).send().await.unwrap_err().is_timeout());
}

#[tokio::test]
async fn a_timeout_ends_a_chain_of_quick_hops_in_both_wrappers() {
    let (server, limit) = (Server::http().await, Duration::from_millis(50));
    let endless = server.redirect("302", "");
    for flavor in FLAVORS {
        let options = ClientOptions::new().redirects(Redirects::limited(100_000));
        let timed =
            flavor.wrap(reqwest_builder(), Jar::new(), options.clone().timeout(limit)).await;
        assert!(timed.unwrap().get(&endless).await.unwrap_err().is_timeout());

        let mut request = Request::new(Method::GET, url(&endless));
        *request.timeout_mut() = Some(limit);
        let client = flavor.wrap(reqwest_builder(), Jar::new(), options).await.unwrap();
        assert!(client.execute(request).await.unwrap_err().is_timeout());
    }
}

#[tokio::test]
async fn a_read_timeout_runs_until_the_last_hops_headers() {
    let server = Server::http().await;
    let chain = |hops| server.slow_chain(hops, "400");
    let builder = || reqwest_builder().read_timeout(Duration::from_secs(1000));
    let mut errors = Vec::new();
    for client in [builder().build().unwrap().into(), builder().with_cookies(Jar::new()).unwrap()] {
        assert_eq!(client.get(chain(2)).send().await.unwrap().text().await.unwrap(), "hello");
        server.take();
        let error = client.get(chain(4)).send().await.unwrap_err();
        assert!(error.is_timeout());
        errors.push(format!("{error:?}"));
        assert!(server.take().iter().all(|seen| seen.method == Method::GET));
    }
    assert_eq!(errors[1], errors[0]);
}

#[tokio::test]
async fn an_error_in_mid_chain_names_the_url_that_reqwest_names() {
    let identity = Identity::generate();
    let (server, untrusted) = (Server::http().await, Server::https(&identity).await);
    for target in [&untrusted.url("/callback", &[("code", "1")]), "myapp://app/callback?code=1"] {
        let start = server.redirect("302", target);
        for flavor in FLAVORS {
            let wrapped = flavor.wrap(reqwest_builder(), Jar::new(), ClientOptions::new()).await;
            let ours = wrapped.unwrap().get(&start).await.unwrap_err();
            let theirs = flavor.plain(reqwest_builder()).await.get(&start).await.unwrap_err();
            assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
            assert!(ours.is_builder() || ours.url().unwrap().as_str() == start);
        }
    }
}

#[tokio::test]
async fn https_only_does_not_say_that_a_post_was_never_sent() {
    let identity = Identity::generate();
    let (plain, tls) = (Server::http().await, Server::https(&identity).await);
    let target = plain.url("/", &[("code", "s3cret")]);
    for flavor in FLAVORS {
        let builder = trusting(&identity).https_only(true);
        let client = flavor.wrap(builder, Jar::new(), ClientOptions::new()).await.unwrap();
        let post = Request::new(Method::POST, url(&tls.redirect("303", &target)));
        let error = client.execute(post).await.unwrap_err();
        assert!(!error.is_builder(), "{error:?}");
        assert!(!format!("{error:?}").contains("s3cret"), "{error:?}");
        assert_eq!(find::<RedirectRefused>(&error).unwrap().url().as_str(), target);
        assert_eq!((tls.take().len(), plain.take().len()), (1, 0));
        assert!(client.get(&target).await.unwrap_err().is_builder());
    }
}

/// `docs/design.md` lists this difference, and the way round it.
#[tokio::test]
async fn a_body_header_stays_after_a_303_only_if_it_is_a_default() {
    let server = Server::http().await;
    let (encoded, none) = (headers(&[("content-encoding", "gzip")]), headers(&[]));
    for (default, own, after) in [(&encoded, &none, "gzip"), (&none, &encoded, "")] {
        let client = reqwest_builder().default_headers(default.clone()).with_cookies(Jar::new());
        let post = client.unwrap().post(server.redirect("303", "/")).headers(own.clone());
        post.body("x").send().await.unwrap();
        assert_eq!(server.take_header("content-encoding"), ["gzip", after]);
    }
}

#[tokio::test]
async fn the_referer_is_right_when_later_middleware_rebuilds_the_response() {
    struct Rebuild;
    #[async_trait::async_trait]
    impl Middleware for Rebuild {
        async fn handle(
            &self,
            request: Request,
            extensions: &mut Extensions,
            next: Next<'_>,
        ) -> reqwest_middleware::Result<Response> {
            Ok(http::Response::<Body>::from(next.run(request, extensions).await?).into())
        }
    }
    let server = Server::http().await;
    let client = reqwest_builder().with_cookies(Jar::new()).unwrap();
    let client = reqwest_middleware::ClientBuilder::from_client(client).with(Rebuild).build();
    let start = server.redirect("302", "/end");
    client.get(&start).send().await.unwrap();
    assert_eq!(server.take_header("referer"), ["", &start]);
}

/// Sends a POST whose redirect rule calls `use_up_timeout`, until the rule has run three times. A
/// request whose first hop times out never reaches the rule, and does not count.
async fn assert_late_hop_is_not_sent(flavor: Flavor, options: ClientOptions, use_up_timeout: fn()) {
    let (server, rule_calls) = (Server::http().await, Arc::new(AtomicUsize::new(0)));
    let calls = rule_calls.clone();
    let options = options.redirect_rule(move |attempt| {
        calls.fetch_add(1, Relaxed);
        use_up_timeout();
        attempt.follow()
    });
    let client = flavor.wrap(reqwest_builder(), Jar::new(), options).await.unwrap();
    let start = server.redirect("307", "/pay");
    for _ in (0..200).take_while(|_| rule_calls.load(Relaxed) < 3) {
        let error = client.execute(Request::new(Method::POST, url(&start))).await.unwrap_err();
        assert!(error.is_timeout(), "{error:?}");
        assert_eq!(error.url().unwrap().as_str(), start);
    }
    assert_eq!(rule_calls.load(Relaxed), 3);
    // One more round trip lets any request that was sent arrive.
    reqwest_builder().build().unwrap().get(server.url("/", &[])).send().await.unwrap();
    assert_eq!(server.take().iter().filter(|seen| seen.target == "/pay").count(), 0);
}

#[tokio::test]
async fn a_hop_whose_deadline_has_passed_is_not_sent() {
    const LIMIT: Duration = Duration::from_secs(1000);
    fn advance_clock() {
        tokio::time::pause();
        // The clock moves at the first poll.
        tokio::time::advance(LIMIT).now_or_never();
        tokio::time::resume();
    }
    for options in [ClientOptions::new().timeout(LIMIT), ClientOptions::new().read_timeout(LIMIT)] {
        assert_late_hop_is_not_sent(Flavor::Async, options.clone(), advance_clock).await;
        assert_late_hop_is_not_sent(Flavor::Async, options.cache(cache()), advance_clock).await;
    }
}

#[tokio::test]
async fn a_blocking_hop_whose_deadline_has_passed_is_not_sent() {
    const LIMIT: Duration = Duration::from_millis(100);
    // A blocking client reads the real clock, so the rule has to use up real time.
    let options = ClientOptions::new().timeout(LIMIT);
    assert_late_hop_is_not_sent(Flavor::Blocking, options, || std::thread::sleep(LIMIT)).await;
}

#[tokio::test]
async fn a_callers_host_header_goes_only_to_the_first_host() {
    let server = Server::http().await;
    let start = ["a.test", "b.test", "a.test"]
        .iter()
        .fold(server.url_at("a.test", "/", &[]), |next, host| {
            server.url_at(host, "/", &[("status", "302"), ("location", &next)])
        });
    let (own, none) = (headers(&[("host", "virtual.test")]), headers(&[]));
    for flavor in FLAVORS {
        for (default, own) in [(&none, &own), (&own, &none)] {
            let builder = reqwest_builder().default_headers(default.clone());
            let client = flavor.wrap(builder, Jar::new(), ClientOptions::new()).await.unwrap();
            let mut request = Request::new(Method::GET, url(&start));
            *request.headers_mut() = own.clone();
            client.execute(request).await.unwrap();
            let other = format!("b.test:{}", server.address.port());
            assert_eq!(
                server.take_header("host"),
                ["virtual.test", &other, "virtual.test", "virtual.test"]
            );
        }
    }
}

#[tokio::test]
async fn a_location_that_is_not_utf_8_is_percent_encoded() {
    let server = Server::http().await;
    let start = server.url("/", &[("status", "302"), ("latin-1-location", "/café?q=é")]);
    let cached = (FLAVORS[0], ClientOptions::new().cache(cache()));
    for (flavor, options) in
        FLAVORS.map(|it| (it, ClientOptions::new())).into_iter().chain([cached])
    {
        let client = flavor.wrap(reqwest_builder(), Jar::new(), options).await.unwrap();
        assert_eq!(client.get(&start).await.unwrap().status, 200);
        assert_eq!(server.take()[1].target, "/caf%E9?q=%E9");
    }
}

#[tokio::test]
async fn a_redirect_chain_can_be_iterated_by_reference_or_by_value() {
    let server = Server::http().await;
    let (client, start) = (reqwest_builder().with_cookies(Jar::new()), server.redirect("301", "/"));
    let request: shortbread::RequestBuilder = client.unwrap().get(&start);
    let response: Result<_, shortbread::Error> = request.send().await;
    let chain = response.unwrap().extensions_mut().remove::<shortbread::RedirectChain>().unwrap();
    let moved = http::StatusCode::MOVED_PERMANENTLY;
    assert_eq!(Vec::from_iter(&chain), [(&url(&start), moved)]);
    assert_eq!(Vec::from_iter(chain), [(url(&start), moved)]);
}
