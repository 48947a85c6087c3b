//! Middleware that runs on each hop, before its cookies are attached.

use std::sync::Arc;
use std::time::Duration;

use http::{Extensions, Method};
use parking_lot::Mutex;
use reqwest::{Certificate, Request, Response};
use reqwest_middleware::{ClientBuilder, Middleware, Next, Result};
use shortbread::{
    Client, ClientOptions, Cookie, CookieLog, Error, Jar, RedirectChain, RequestCookies,
    StoreError, WithCookies,
};
use shortbread_tests::server::Server;
use shortbread_tests::tls::Identity;
use shortbread_tests::{skip_seconds, url};

use crate::caches::cache;
use crate::clients::{Flavor, find};
use crate::stored::{refuse_writes, stored_jar};
use crate::{jar_of, reqwest_builder};

/// Waits this many seconds, and then calls the closure.
struct Before<F>(u64, F);

#[async_trait::async_trait]
impl<F: Fn(&mut Request, &mut Extensions) -> Result<()> + Send + Sync + 'static> Middleware
    for Before<F>
{
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        skip_seconds(self.0).await;
        self.1(&mut request, extensions)?;
        next.run(request, extensions).await
    }
}

fn before(
    call: impl Fn(&mut Request, &mut Extensions) -> Result<()> + Send + Sync + 'static,
) -> impl Middleware {
    Before(0, call)
}

fn wait(seconds: u64) -> impl Middleware {
    Before(seconds, |_: &mut Request, _: &mut Extensions| Ok(()))
}

fn client_with(middleware: impl Middleware, jar: impl Into<shortbread::AnyJar>) -> Client {
    let options = ClientOptions::new().each_hop(middleware);
    reqwest_builder().with_cookies_and_options(jar, options).unwrap()
}

#[tokio::test]
async fn it_runs_in_order_on_every_hop_before_the_cookies_and_the_cache() {
    let (server, calls) = (Server::http().await, Arc::new(Mutex::new(Vec::new())));
    let record = |name: &'static str| {
        let calls = calls.clone();
        before(move |request, _| {
            let cookie = if request.headers().contains_key("cookie") { "+cookie" } else { "" };
            calls.lock().push(format!("{name}{}{cookie}", request.url().path()));
            Ok(())
        })
    };
    let options =
        ClientOptions::new().each_hop(record("1")).cache(record("cache")).each_hop(record("2"));
    let client = reqwest_builder().with_cookies_and_options(jar_of("me"), options).unwrap();
    let client = ClientBuilder::from_client(client).with(record("later")).build();
    let start = server.redirect("302", "/end");
    client.get(&start).send().await.unwrap();
    client.execute(Request::new(Method::GET, url(&start))).await.unwrap();
    let chain = "1/hop 2/hop cache/hop+cookie later/hop+cookie \
        1/end 2/end cache/end+cookie later/end+cookie";
    assert_eq!(calls.lock().join(" "), [chain; 2].join(" "));
}

#[tokio::test]
async fn a_hop_gets_the_cookies_that_its_jar_holds_after_the_wait() {
    let (server, bob, log) = (Server::http().await, jar_of("bob"), CookieLog::new());
    let jar = bob.clone();
    let rotate = before(move |request, _| {
        jar.insert(&Cookie::new("127.0.0.1", "who", request.url().path())).unwrap();
        Ok(())
    });
    let request = client_with(rotate, jar_of("alice")).get(server.redirect("302", "/end"));
    request.cookie_jar(&bob).cookie_log(&log).send().await.unwrap();
    assert_eq!(server.take_header("cookie"), ["who=/hop", "who=/end"]);
    assert_eq!(log.hops().len(), 2);
}

#[tokio::test]
async fn the_timeouts_count_the_network_over_the_whole_chain_but_not_the_waits() {
    let (server, limit) = (Server::http().await, Duration::from_secs(1000));
    for has_cache in [false, true] {
        let waiting = ClientOptions::new().each_hop(wait(5000));
        let waiting = if has_cache { waiting.cache(cache()) } else { waiting };
        let cases = [
            (reqwest_builder().timeout(limit), waiting.clone(), None),
            (reqwest_builder().read_timeout(limit), waiting.clone(), None),
            (reqwest_builder(), waiting.clone().timeout(limit), None),
            (reqwest_builder(), waiting.clone().read_timeout(limit), None),
            (reqwest_builder(), waiting, Some(limit)),
        ];
        for (builder, options, own_timeout) in cases {
            let client = builder.with_cookies_and_options(Jar::new(), options).unwrap();
            let get = |hops| {
                let mut request = Request::new(Method::GET, url(&server.slow_chain(hops, "400")));
                *request.timeout_mut() = own_timeout;
                client.execute(request)
            };
            assert_eq!(get(2).await.unwrap().text().await.unwrap(), "hello");
            assert!(get(3).await.unwrap_err().is_timeout());
            // Lets the server resume the clock, which it paused for the hop that timed out.
            tokio::task::yield_now().await;
        }
    }
}

#[tokio::test]
async fn a_timeout_that_it_sets_is_honoured() {
    let server = Server::http().await;
    let set_timeout = before(|request, _| {
        *request.timeout_mut() = Some(Duration::from_secs(1000));
        Ok(())
    });
    let client = client_with(set_timeout, Jar::new());
    client.get(server.slow_chain(2, "400")).send().await.unwrap();
    assert!(client.get(server.slow_chain(3, "400")).send().await.unwrap_err().is_timeout());
}

#[tokio::test]
async fn its_error_stops_the_hop_and_reaches_the_caller() {
    let server = Server::http().await;
    let filter = before(|request, _| match request.url().path() {
        "/private" => Err(Error::middleware(std::fmt::Error)),
        _ => Ok(()),
    });
    let request = client_with(filter, Jar::new()).get(server.redirect("302", "/private"));
    let Err(Error::Middleware(error)) = request.send().await else { panic!("no such error") };
    assert!(error.is::<std::fmt::Error>());
    assert_eq!(server.take().len(), 1);
}

#[tokio::test]
async fn a_retry_there_gets_fresh_cookies() {
    let server = Server::http().await;
    let page = server.url("/", &[("set-cookie", "challenge=1")]);
    client_with(crate::wrapper::Twice, Jar::new()).get(page).send().await.unwrap();
    assert_eq!(server.take_header("cookie"), ["", "challenge=1"]);
}

#[tokio::test]
async fn losing_the_extensions_fails_the_request_unsent() {
    let server = Server::http().await;
    let forget = before(|_, extensions| {
        extensions.clear();
        Ok(())
    });
    let request = client_with(forget, jar_of("alice")).get(server.url("/", &[]));
    let error = request.cookie_jar(jar_of("bob")).send().await.unwrap_err().to_string();
    assert!(error.contains("must pass the request's extensions"), "{error}");
    assert_eq!(server.take(), []);
}

#[tokio::test]
async fn a_stores_error_passes_through_it() {
    let (server, folder) = (Server::http().await, tempfile::tempdir().unwrap());
    let (jar, database) = stored_jar(&folder).await;
    refuse_writes(&database);
    let client = client_with(wait(0), jar);
    let post = || client.post(server.url("/", &[("set-cookie", "a=1")]));
    let error = post().send().await.unwrap_err();
    assert!(find::<StoreError>(&error).unwrap().response_arrived());
    let response = post().keep_response(true).send().await.unwrap();
    assert!(response.extensions().get::<StoreError>().is_some());
}

#[tokio::test]
async fn a_blocking_client_refuses_it() {
    let options = ClientOptions::new().each_hop(wait(1));
    let error = Flavor::Blocking.wrap(reqwest_builder(), Jar::new(), options).await.unwrap_err();
    assert_eq!(error.to_string(), "`ClientOptions::each_hop` needs an async client");
}

/// A client that sends a request for `/start` to the `secure` server instead.
fn upgrading_client(secure: &Server, identity: &Identity) -> Client {
    let port = secure.address.port();
    let upgrade = before(move |request, _| {
        if request.url().path() == "/start" {
            request.url_mut().set_scheme("https").unwrap();
            request.url_mut().set_port(Some(port)).unwrap();
        }
        Ok(())
    });
    let root = Certificate::from_pem(identity.certificate_pem().as_bytes()).unwrap();
    let builder = reqwest_builder().tls_certs_only([root]);
    builder.with_cookies_and_options(Jar::new(), ClientOptions::new().each_hop(upgrade)).unwrap()
}

#[tokio::test]
async fn a_relative_location_is_resolved_against_the_rewritten_url() {
    let identity = Identity::generate();
    let (plain, secure) = (Server::http().await, Server::https(&identity).await);
    let answer = [("status", "302"), ("location", "/end"), ("set-cookie", "sid=1; Secure")];
    let request = upgrading_client(&secure, &identity).get(plain.url("/start", &answer));
    let response = request.bearer_auth("t").send().await.unwrap();
    assert_eq!(response.url().as_str(), secure.url("/end", &[]));
    let sent_to = secure.url("/start", &answer);
    let chain = response.extensions().get::<RedirectChain>().unwrap();
    assert_eq!(Vec::from_iter(chain.iter().map(|(url, _)| url.as_str())), [&sent_to]);
    let last = secure.take().pop().unwrap();
    let headers = ["authorization", "cookie", "referer"].map(|name| last.header(name));
    assert_eq!(headers, ["Bearer t", "sid=1", &sent_to]);
    assert_eq!(plain.take(), []);
}

#[tokio::test]
async fn a_redirect_from_the_rewritten_url_to_the_original_origin_drops_credentials() {
    let identity = Identity::generate();
    let (plain, secure) = (Server::http().await, Server::https(&identity).await);
    let start = plain.url("/start", &[("status", "302"), ("location", &plain.url("/end", &[]))]);
    upgrading_client(&secure, &identity).get(start).bearer_auth("t").send().await.unwrap();
    assert_eq!(secure.take_header("authorization"), ["Bearer t"]);
    let last = plain.take().pop().unwrap();
    assert_eq!([last.header("authorization"), last.header("referer")], ["", ""]);
}

#[tokio::test]
async fn a_location_is_resolved_against_the_url_of_the_response_that_is_returned() {
    /// Sends the request to `/moved/page`. Then it makes a request of its own, or else rebuilds the
    /// response without its extensions.
    struct Rewrite {
        rebuilds: bool,
    }

    #[async_trait::async_trait]
    impl Middleware for Rewrite {
        async fn handle(
            &self,
            mut request: Request,
            extensions: &mut Extensions,
            next: Next<'_>,
        ) -> Result<Response> {
            if request.url().path() != "/start" {
                return next.run(request, extensions).await;
            }
            request.url_mut().set_path("/moved/page");
            let own = Request::new(Method::GET, request.url().join("/other/page").unwrap());
            let mut response = next.clone().run(request, extensions).await?;
            if self.rebuilds {
                response.extensions_mut().clear();
            } else {
                next.run(own, extensions).await?;
            }
            Ok(response)
        }
    }

    let server = Server::http().await;
    let start = server.url("/start", &[("status", "302"), ("location", "end")]);
    for rebuilds in [false, true] {
        let response = client_with(Rewrite { rebuilds }, Jar::new()).get(&start).send().await;
        assert_eq!(response.unwrap().url().path(), "/moved/end");
    }
}
