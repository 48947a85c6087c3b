use std::convert::Infallible;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use http::{Request, Response, Version};
use http_body_util::Empty;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo};
use shortbread::{AnyJar, CookieLayer, CookieLog, CookieOptions, Jar, Withheld};
use shortbread_tests::server::Server;
use shortbread_tests::tls::Identity;
use shortbread_tests::{headers, sent, url};
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::{get, get_with, hyper_client, jar_of};

#[tokio::test]
async fn a_session_over_http1() {
    let server = Server::http().await;
    let client = CookieLayer::new(Jar::new()).layer(hyper_client());
    let steps = [
        server.url(
            "/",
            &[
                ("set-cookie", "sid=1"),
                ("set-cookie", "bad=1; Domain=x.test"),
                ("set-cookie", "b=café"),
            ],
        ),
        server
            .url("/", &[("status", "500"), ("set-cookie", "sid=2"), ("delete-cookie", "\"sid\"")]),
        server.url("/", &[("delete-cookie", "\"sid\", \"b\"")]),
        server.url("/", &[]),
    ];
    for step in steps {
        // The annotation shows that the inner error type is unchanged.
        let result: Result<_, hyper_util::client::legacy::Error> =
            client.clone().oneshot(get(&step)).await;
        result.unwrap();
    }
    let seen = server.take();
    assert_eq!(
        seen.iter().map(|seen| seen.header("cookie")).collect::<Vec<_>>(),
        ["", "sid=1; b=café", "b=café; sid=2", ""]
    );
    assert!(!seen[3].headers.contains_key("cookie"));
}

#[tokio::test]
async fn a_session_over_http2_and_tls() {
    let identity = Identity::generate();
    let server = Server::https(&identity).await;
    let connector =
        hyper_rustls::HttpsConnectorBuilder::new().with_tls_config(identity.client_config());
    let client =
        Client::builder(TokioExecutor::new()).build(connector.https_only().enable_http2().build());
    // So that only TLS can make the channel secure.
    let client = CookieLayer::new(Jar::builder().trust_loopback(false).build()).layer(client);
    let login =
        server.url("/", &[("set-cookie", "__Host-a=1; Secure; Path=/"), ("set-cookie", "b=2")]);
    for step in [login, server.url("/", &[("delete-cookie", "\"b\"")]), server.url("/", &[])] {
        assert_eq!(client.clone().oneshot(get(&step)).await.unwrap().version(), Version::HTTP_2);
    }
    assert_eq!(server.take_header("cookie"), ["", "__Host-a=1; b=2", "__Host-a=1"]);
}

#[tokio::test]
async fn the_callers_cookies_are_merged_win_and_are_not_stored() {
    let (server, jar) = (Server::http().await, jar_of("jar"));
    jar.set_cookie(&url(&server.url("/", &[])), "other=1").unwrap();
    let client = CookieLayer::new(jar.clone()).layer(hyper_client());
    let log = CookieLog::new();
    for options in
        [CookieOptions::new().log(&log), CookieOptions::new(), CookieOptions::new().send(false)]
    {
        let mut request = get_with(&server.url("/", &[]), options);
        *request.headers_mut() = headers(&[("cookie", "who=caller;x=1; "), ("cookie", "y=2")]);
        client.clone().oneshot(request).await.unwrap();
    }
    let merged = "who=caller; x=1; y=2; other=1";
    assert_eq!(server.take_header("cookie"), [merged, merged, "who=caller; x=1; y=2"]);
    assert_eq!(sent(&jar, "http://127.0.0.1/"), "who=jar; other=1");
    assert_eq!(log.hops()[0].explanation().verdicts()[0].withheld(), Some(Withheld::Overridden));
}

#[tokio::test]
async fn options_pick_a_jar_and_turn_off_sending_or_storing() {
    let server = Server::http().await;
    let (default, alice) = (jar_of("default"), jar_of("alice"));
    let plain = CookieLayer::new(default.clone()).layer(hyper_client());
    let any = CookieLayer::new(AnyJar::from(default.clone())).layer(hyper_client());
    let cases = [
        (CookieOptions::new().jar(alice.clone()), "a=1"),
        (CookieOptions::new().store(false), "unstored=1"),
        (CookieOptions::new().send(false), "d=1"),
    ];
    for (options, line) in cases {
        let target = server.url("/", &[("set-cookie", line)]);
        plain.clone().oneshot(get_with(&target, options.clone())).await.unwrap();
        any.clone().oneshot(get_with(&target, options)).await.unwrap();
    }
    assert_eq!(
        server.take_header("cookie"),
        ["who=alice", "who=alice; a=1", "who=default", "who=default", "", ""]
    );
    assert_eq!(sent(&default, "http://127.0.0.1/"), "who=default; d=1");
}

#[tokio::test]
async fn a_connection_level_request_needs_a_base_url() {
    let (server, jar) = (Server::http().await, jar_of("me"));
    let stream = TokioIo::new(tokio::net::TcpStream::connect(server.address).await.unwrap());
    let (sender, connection) = hyper::client::conn::http1::handshake(stream).await.unwrap();
    tokio::spawn(connection);
    let sender = &tokio::sync::Mutex::new(sender);
    let mut client = CookieLayer::new(jar.clone()).layer(service_fn(
        |request: Request<Empty<Bytes>>| async move {
            let mut sender = sender.lock().await;
            sender.ready().await?;
            sender.send_request(request).await
        },
    ));
    let based = CookieOptions::new().base_url(&url(&server.url("/ignored/", &[])));
    for request in [
        get("/x/y?set-cookie=lost%3D1"),
        get_with("/x/y?set-cookie=a%3D1", based.clone()),
        get_with("/x/z", based),
    ] {
        client.ready().await.unwrap().call(request).await.unwrap();
    }
    assert_eq!(server.take_header("cookie"), ["", "who=me", "a=1; who=me"]);
    assert_eq!(jar.len(), 2);
}

#[tokio::test]
async fn any_body_and_any_uri_pass_and_the_header_is_sensitive() {
    struct NotABody(std::rc::Rc<()>);
    let client =
        CookieLayer::new(jar_of("me")).layer(service_fn(|request: Request<NotABody>| async move {
            let sensitive = request.headers().get("cookie").map(|header| header.is_sensitive());
            Ok::<_, Infallible>(Response::new((sensitive, request.into_body().0)))
        }));
    let cases = [
        ("http://user:pw@127.0.0.1:99/x?q", Some(true)),
        ("WS://127.0.0.1", Some(true)),
        ("http://127.0.0.1@other.test/", None),
        ("ftp://127.0.0.1/", None),
        ("127.0.0.1:443", None),
        ("*", None),
        ("http://:80/", None),
    ];
    for (uri, expected) in cases {
        let request = Request::get(uri).body(NotABody(().into())).unwrap();
        assert_eq!(client.clone().oneshot(request).await.unwrap().body().0, expected, "{uri}");
    }
}

#[tokio::test]
async fn informational_responses_count_only_at_101() {
    for (status, stored) in [(100, 0), (103, 0), (101, 1), (304, 1), (404, 1)] {
        let jar = Jar::new();
        let answer = |_| async move {
            Response::builder().status(status).header("set-cookie", "a=1").body(())
        };
        CookieLayer::new(jar.clone())
            .layer(service_fn(answer))
            .oneshot(get("http://a.test/"))
            .await
            .unwrap();
        assert_eq!(jar.len(), stored, "{status}");
    }
}

#[tokio::test]
async fn readiness_is_the_inner_services() {
    let server = Server::http().await;
    let limited = tower::limit::ConcurrencyLimit::new(hyper_client(), 1);
    let mut client = CookieLayer::new(Jar::new()).layer(limited);
    let in_flight = client.ready().await.unwrap().call(get(&server.url("/", &[])));
    let mut cx = Context::from_waker(Waker::noop());
    assert!(Service::<Request<Empty<Bytes>>>::poll_ready(&mut client, &mut cx).is_pending());
    in_flight.await.unwrap();
    assert!(matches!(
        Service::<Request<Empty<Bytes>>>::poll_ready(&mut client, &mut cx),
        Poll::Ready(Ok(()))
    ));
}

#[tokio::test]
async fn a_uri_gets_what_its_url_gets_however_it_is_spelled() {
    let jar = Jar::builder().trust_origin(&url("http://a.test:8080")).build();
    for (number, path) in
        ["/", "/a", "/a/", "/a%22", "/a%7B", "/a^", "/a%5E", "/a|", "/.a"].iter().enumerate()
    {
        for origin in ["https://a.test", "https://127.0.0.1"] {
            jar.set_cookie(
                &url(origin),
                format!("c{number}=1; Path={path}{}", ["; Secure", ""][number % 2]),
            )
            .unwrap();
        }
    }
    let echo = service_fn(|request: Request<()>| async move {
        Ok::<_, Infallible>(Response::new(request.headers().get("cookie").cloned()))
    });
    let client = CookieLayer::new(jar.clone()).layer(echo);
    let origins = [
        "https://a.test",
        "https://A.test",
        "http://a.test:8080",
        "http://a.test:80",
        "ws://127.0.0.1",
        "http://127.1",
        "http://0x7f.0.0.1",
        "http://127.0.0.01",
    ];
    let pieces = ["/", "/", "a", "a", ".", "..", "%2e", "%2E", "\\", "\"", "{", "^", "|", "?"];
    let (mut rng, mut with_cookies) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..5_000 {
        let path: String = (0..rng.usize(..6)).map(|_| rng.choice(pieces).unwrap()).collect();
        let text = format!("{}/{path}", rng.choice(origins).unwrap());
        let Ok(request) = Request::get(&text).body(()) else { continue };
        let header = client.clone().oneshot(request).await.unwrap().into_body();
        assert_eq!(header, jar.cookie_header(&url(&text)), "{text}");
        with_cookies += usize::from(header.is_some());
    }
    assert!(with_cookies > 2_000);
}
