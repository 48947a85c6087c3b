//! The wrapper's redirects, held against plain reqwest's.

use std::time::Duration;

use http::Method;
use reqwest::redirect::Policy;
use reqwest::{Body, Certificate, ClientBuilder};
use reqwest_middleware::{ClientWithMiddleware, Error, RequestBuilder};
use shortbread::{Jar, Redirects, TooManyRedirects, WithCookies};
use shortbread_tests::server::{Seen, Server};
use shortbread_tests::tls::Identity;

use crate::reqwest_builder;

/// The last status and URL, or `None` for an error; and what the servers saw.
type Trace = (Option<(u16, String)>, Vec<Seen>);

/// Sends one request through both clients, and checks that nobody could tell them apart.
async fn compare(
    builder: impl Fn() -> ClientBuilder,
    servers: &[&Server],
    request: impl Fn(&ClientWithMiddleware) -> RequestBuilder,
) -> Trace {
    let mut traces = Vec::new();
    for client in [builder().build().unwrap().into(), builder().with_cookies(Jar::new()).unwrap()] {
        let end = request(&client)
            .send()
            .await
            .ok()
            .map(|end| (end.status().as_u16(), end.url().to_string()));
        traces.push((end, servers.iter().flat_map(|server| server.take()).collect::<Vec<_>>()));
    }
    assert_eq!(traces[1], traces[0]);
    traces.remove(0)
}

fn stream() -> Body {
    Body::wrap_stream(futures_util::stream::iter([Ok::<_, std::io::Error>("streamed")]))
}

#[tokio::test]
async fn methods_and_bodies() {
    let server = Server::http().await;
    let bodies: [fn() -> Option<Body>; 3] = [|| None, || Some("text".into()), || Some(stream())];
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
    // All of 5 statuses x 5 methods x 3 bodies, but for the 18 streams that would go twice.
    assert_eq!(followed, 75 - 18);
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
    let client = trusting(&identity).with_cookies(Jar::new()).unwrap();
    for (first, away, host) in
        [(&home, &home, "b.test"), (&home, &other_port, "a.test"), (&tls, &home, "a.test")]
    {
        // A -> A -> B -> B -> A
        let stops =
            [(first, "a.test"), (first, "a.test"), (away, host), (away, host), (first, "a.test")];
        let start =
            stops.iter().enumerate().rev().fold(String::new(), |next, (n, (server, host))| {
                let status = if next.is_empty() { "200" } else { "307" };
                server.url_at(host, &format!("/{n}"), &[("status", status), ("location", &next)])
            });
        let request = client
            .get(start)
            .bearer_auth("t")
            .header("cookie", "own=1")
            .header("proxy-authorization", "p");
        request.send().await.unwrap();
        let mut seen = [first.take(), away.take()].concat();
        seen.sort_by_key(|seen| seen.target.clone());
        let carried = seen.iter().map(|seen| {
            ["authorization", "cookie", "proxy-authorization"]
                .map(|name| seen.header(name))
                .concat()
        });
        assert_eq!(carried.collect::<Vec<_>>(), ["Bearer town=1p", "Bearer town=1p", "", "", ""]);
    }
}

#[tokio::test]
async fn a_timeout_covers_the_whole_chain() {
    let server = Server::http().await;
    let chain = |hops| {
        (0..hops).fold(server.url("/", &[]), |next, _| {
            server.url("/", &[("takes-seconds", "400"), ("status", "302"), ("location", &next)])
        })
    };
    let limit = Duration::from_secs(1000);
    let on_client = reqwest_builder().timeout(limit).with_cookies(Jar::new()).unwrap();
    let on_request = reqwest_builder().with_cookies(Jar::new()).unwrap();
    assert!(on_client.get(chain(2)).send().await.is_ok());
    assert!(on_client.get(chain(3)).send().await.unwrap_err().is_timeout());
    assert!(on_client.get(chain(3)).timeout(Duration::MAX).send().await.is_ok());
    assert!(on_request.get(chain(3)).timeout(limit).send().await.unwrap_err().is_timeout());
}
