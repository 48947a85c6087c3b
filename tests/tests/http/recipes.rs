//! Runs the rest of the code in `docs/recipes.md` and `docs/other-clients.md`, which have each
//! module below word for word.

use std::sync::Arc;

use reqwest::redirect::Policy;
use shortbread::{CookieProvider, Jar};
use shortbread_tests::server::Server;
use shortbread_tests::{sent, url};
use tokio::net::TcpListener;
use tokio_tungstenite::tungstenite::handshake::server::{
    Callback, ErrorResponse, Request, Response,
};

use crate::{jar_of, reqwest_builder};

mod websocket {
    use shortbread::{Jar, Url};
    use tokio::net::TcpStream;
    use tokio_tungstenite::tungstenite::{Error, client::IntoClientRequest};
    use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

    pub type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

    pub async fn connect(jar: &Jar, url: &Url) -> Result<Socket, Box<Error>> {
        let mut request = url.as_str().into_client_request()?;
        if let Some(cookies) = jar.cookie_header(url) {
            request.headers_mut().insert("cookie", cookies);
        }
        let answer = connect_async(request).await;
        // A refusal can set cookies too.
        match &answer {
            Ok((_, response)) => jar.receive(url, response.headers()),
            Err(Error::Http(response)) => jar.receive(url, response.headers()),
            Err(_) => {}
        }
        Ok(answer?.0)
    }
}

mod own_loop {
    use reqwest::{Client, Response};
    use shortbread::{Jar, Url};

    type Error = Box<dyn std::error::Error>;

    /// `client` has `Policy::none()` and no cookie store.
    pub async fn get(client: &Client, jar: &Jar, mut url: Url) -> Result<Response, Error> {
        for _ in 0..=10 {
            let mut request = client.get(url.clone());
            if let Some(cookies) = jar.cookie_header(&url) {
                request = request.header("cookie", cookies);
            }
            let response = request.send().await?;
            jar.receive(&url, response.headers());
            match response.headers().get("location") {
                Some(to) if response.status().is_redirection() => url = url.join(to.to_str()?)?,
                _ => return Ok(response),
            }
        }
        Err("too many redirects".into())
    }
}

mod last_hop {
    use reqwest::{RequestBuilder, Response, Result};
    use shortbread::Jar;

    /// The request's client has a `CookieProvider` on `jar`.
    pub async fn send(request: RequestBuilder, jar: &Jar) -> Result<Response> {
        let response = request.send().await?;
        jar.receive(response.url(), response.headers());
        Ok(response)
    }
}

mod other_address {
    use std::net::SocketAddr;

    use shortbread::{Client, ClientError, Jar, WithCookies};

    pub fn staging(jar: &Jar, address: SocketAddr) -> Result<Client, ClientError> {
        // A proxy would look the name up itself.
        reqwest::Client::builder().no_proxy().resolve("www.shop.test", address).with_cookies(jar)
    }
}

pub mod with_cache {
    use shortbread::{CookieLayer, CookieService, Jar};
    use tower::{Layer, ServiceBuilder};

    pub fn cached<S, C>(jar: &Jar, cache: C, client: S) -> CookieService<C::Service>
    where
        C: Layer<CookieService<S>>,
    {
        ServiceBuilder::new()
            .layer(CookieLayer::new(jar).send_only())
            .layer(cache)
            .layer(CookieLayer::new(jar).store_only())
            .service(client)
    }
}

pub mod cache_key {
    use std::hash::{DefaultHasher, Hash, Hasher};
    use std::sync::Arc;

    use http::{Method, request::Parts};
    use http_cache_reqwest::HttpCacheOptions;

    pub fn by_cookies() -> HttpCacheOptions {
        HttpCacheOptions {
            cache_key: Some(Arc::new(|request| key(&request.method, request))),
            // Under a key of your own, http-cache no longer drops the page that a POST changes.
            cache_bust: Some(Arc::new(|request, _, _| {
                if request.method.is_safe() {
                    return Vec::new();
                }
                vec![key(&Method::GET, request), key(&Method::HEAD, request)]
            })),
            ..HttpCacheOptions::default()
        }
    }

    fn key(method: &Method, request: &Parts) -> String {
        let mut cookies = DefaultHasher::new();
        request.headers.get("cookie").hash(&mut cookies);
        format!("{method}:{}:{:x}", request.uri, cookies.finish())
    }
}

mod with_ureq {
    use shortbread::{Jar, Url};
    use ureq::http::{Request, Response};
    use ureq::{Agent, Body};

    type Error = Box<dyn std::error::Error>;

    pub fn agent() -> Agent {
        Agent::config_builder().max_redirects(0).http_status_as_error(false).build().into()
    }

    /// A GET, or with a `form` a POST.
    pub fn fetch(
        agent: &Agent,
        jar: &Jar,
        mut url: Url,
        mut form: Option<&str>,
    ) -> Result<Response<Body>, Error> {
        for _ in 0..=10 {
            let mut request = Request::builder().uri(url.as_str());
            if let Some(cookies) = jar.cookie_header(&url) {
                request = request.header("cookie", cookies);
            }
            let response = match form {
                None => agent.run(request.body(())?)?,
                Some(form) => {
                    let kind = "application/x-www-form-urlencoded";
                    agent.run(request.method("POST").header("content-type", kind).body(form)?)?
                }
            };
            jar.receive(&url, response.headers());
            match response.headers().get("location") {
                Some(to) if response.status().is_redirection() => url = url.join(to.to_str()?)?,
                _ => return Ok(response),
            }
            form = form.filter(|_| matches!(response.status().as_u16(), 307 | 308));
        }
        Err("too many redirects".into())
    }
}

#[test]
fn the_manual_has_these_very_recipes() {
    let source =
        [include_str!("recipes.rs"), include_str!("everyday.rs"), include_str!("login_recipes.rs")]
            .concat();
    let source = source.replace("\n    ", "\n");
    let pages =
        [include_str!("../../../docs/recipes.md"), include_str!("../../../docs/other-clients.md")];
    let blocks = pages.iter().flat_map(|page| page.split("```rust\n").skip(1));
    let recipes: Vec<_> = blocks.filter_map(|rest| rest.split("```").next()).collect();
    assert_eq!(recipes.len(), 22);
    let in_other_packages = [
        include_str!("../../services/src/own_table.rs"),
        include_str!("../../services/src/system_keyring.rs"),
        include_str!("../../wreq/src/lib.rs"),
    ];
    for recipe in recipes {
        assert!(
            in_other_packages.contains(&recipe) || source.contains(&format!("{{\n{recipe}}}\n")),
            "{recipe}"
        );
    }
}

/// Takes `who=me` and turns anyone else away, with a cookie either way.
struct Doorman;

impl Callback for Doorman {
    fn on_request(
        self,
        request: &Request,
        mut response: Response,
    ) -> Result<Response, ErrorResponse> {
        if request.headers().get("cookie").is_none_or(|cookies| cookies != "who=me") {
            let refusal = http::Response::builder().status(403).header("set-cookie", "who=me");
            return Err(refusal.body(None).unwrap());
        }
        response.headers_mut().insert("set-cookie", "socket=1".parse().unwrap());
        Ok(response)
    }
}

#[tokio::test]
async fn a_websocket_handshake() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (jar, address) = (Jar::new(), url(&format!("ws://{}/", listener.local_addr().unwrap())));
    for let_in in [false, true] {
        let accept = async {
            tokio_tungstenite::accept_hdr_async(listener.accept().await.unwrap().0, Doorman)
                .await
                .is_ok()
        };
        let (accepted, socket) = tokio::join!(accept, websocket::connect(&jar, &address));
        assert_eq!((accepted, socket.is_ok()), (let_in, let_in));
    }
    assert_eq!(sent(&jar, "http://127.0.0.1/"), "who=me; socket=1");
}

#[tokio::test]
async fn a_redirect_loop_of_ones_own() {
    let (server, jar) = (Server::http().await, jar_of("me"));
    let client = reqwest_builder().redirect(Policy::none()).build().unwrap();
    let answer =
        [("status", "302"), ("delete-cookie", "\"who\""), ("set-cookie", "a=1"), ("location", "/")];
    let response = own_loop::get(&client, &jar, url(&server.url("/", &answer))).await.unwrap();
    assert_eq!(
        (response.status().as_u16(), server.take_header("cookie")),
        (200, vec!["who=me".into(), "a=1".into()])
    );
    assert!(own_loop::get(&client, &jar, url(&server.redirect("302", ""))).await.is_err());
}

#[tokio::test]
async fn delete_cookie_on_a_plain_clients_last_hop() {
    let (server, jar) = (Server::http().await, jar_of("me"));
    let provider = Arc::new(CookieProvider::new(jar.clone()));
    let client = reqwest_builder().cookie_provider(provider).build().unwrap();
    let rotate = server.url("/", &[("delete-cookie", "\"who\", \"sid\""), ("set-cookie", "sid=2")]);
    last_hop::send(client.get(server.redirect("302", &rotate)), &jar).await.unwrap();
    assert_eq!(sent(&jar, "http://127.0.0.1/"), "sid=2");
}

#[tokio::test]
async fn a_host_served_from_another_address() {
    let (server, jar) = (Server::http().await, jar_of("me"));
    let client = other_address::staging(&jar, server.address).unwrap();
    let answer = [("status", "302"), ("set-cookie", "a=1; Domain=shop.test"), ("location", "/")];
    client.get(server.url_at("www.shop.test", "/", &answer)).send().await.unwrap();
    assert_eq!(server.take_header("cookie"), ["", "a=1"]);
}

#[tokio::test]
async fn ureq_through_a_redirect_to_another_host() {
    let (server, jar) = (Server::http().await, jar_of("me"));
    let refusal = server.url_at("localhost", "/", &[("status", "403"), ("set-cookie", "there=1")]);
    let answer = [("status", "303"), ("set-cookie", "here=1"), ("location", &refusal)];
    let (login, shared) = (url(&server.url("/", &answer)), jar.clone());
    let statuses = crate::clients::off_runtime(move || {
        let agent = with_ureq::agent();
        let post = || with_ureq::fetch(&agent, &shared, login.clone(), Some("user=me"));
        [post(), post()].map(|response| response.unwrap().status())
    });
    assert_eq!(statuses.await, [403; 2]);
    let seen = server.take();
    let seen: Vec<_> =
        seen.iter().map(|it| format!("{} {}", it.method, it.header("cookie"))).collect();
    assert_eq!(seen, ["POST who=me", "GET ", "POST who=me; here=1", "GET there=1"]);
}
