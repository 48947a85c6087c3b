//! Runs the everyday recipes of `docs/recipes.md`, which has each module below word for word.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use axum::response::Redirect;
use axum::routing::{get, post};
use futures_util::future::join_all;
use http::{HeaderMap, Request, StatusCode};
use reqwest_middleware::ClientBuilder;
use shortbread::{Error, Jar, StoreError, WithCookies};
use shortbread_tests::server::Server;
use shortbread_tests::{child_process, role};
use tokio::net::TcpListener;
use tokio::time::Instant;
use tower::ServiceExt;

use crate::stored::{refuse_writes, stored_jar};
use crate::{jar_of, reqwest_builder};

mod stay_logged_in {
    use shortbread::{Client, CookieFiles, Jar, Store, WithCookies};

    type Error = Box<dyn std::error::Error>;

    /// Needs the `files` feature.
    pub fn with_a_file(path: &str) -> Result<Client, Error> {
        let jar = Jar::new();
        jar.persist(path)?;
        Ok(reqwest::Client::builder().with_cookies(jar)?)
    }

    /// Needs the `sqlite` feature.
    pub async fn with_sqlite(path: &str) -> Result<Client, Error> {
        let jar = Store::open(&format!("sqlite:{path}")).await?.jar("default");
        Ok(reqwest::Client::builder().with_cookies(jar)?)
    }
}

mod retries {
    use std::time::Duration;

    use reqwest::{Request, Response, redirect::Policy};
    use shortbread::reqwest_middleware::{ClientBuilder, Middleware, Next, Result};
    use shortbread::{AnyJar, Client, WithCookies};

    pub fn client(builder: reqwest::ClientBuilder, jar: AnyJar) -> anyhow::Result<Client> {
        let built = builder.redirect(Policy::none()).build()?;
        Ok(ClientBuilder::new(built).with(Retry).build().with_cookies(jar)?)
    }

    struct Retry;

    #[async_trait::async_trait]
    impl Middleware for Retry {
        async fn handle(
            &self,
            req: Request,
            ext: &mut http::Extensions,
            next: Next<'_>,
        ) -> Result<Response> {
            for seconds in [1, 2, 4] {
                let (true, Some(copy)) = (req.method().is_idempotent(), req.try_clone()) else {
                    break;
                };
                match next.clone().run(copy, ext).await {
                    Ok(response) if response.status().is_server_error() => {}
                    Err(error) if error.is_connect() || error.is_timeout() => {}
                    result => return result,
                }
                tokio::time::sleep(Duration::from_secs(seconds)).await;
            }
            next.run(req, ext).await
        }
    }
}

mod rate_limit {
    use reqwest::{Request, Response};
    use shortbread::ClientOptions;
    use shortbread::reqwest_middleware::{Middleware, Next, Result};
    use tokio::{sync::Mutex, time};

    pub fn options() -> ClientOptions {
        let mut turns = time::interval(time::Duration::from_millis(200));
        turns.set_missed_tick_behavior(time::MissedTickBehavior::Delay);
        ClientOptions::new().each_hop(RateLimit(Mutex::new(turns)))
    }

    struct RateLimit(Mutex<time::Interval>);

    #[async_trait::async_trait]
    impl Middleware for RateLimit {
        async fn handle(
            &self,
            req: Request,
            ext: &mut http::Extensions,
            next: Next<'_>,
        ) -> Result<Response> {
            self.0.lock().await.tick().await;
            next.run(req, ext).await
        }
    }
}

mod accounts {
    use reqwest::{ClientBuilder, redirect::Policy};
    use shortbread::{Client, Jar, WithCookies};

    pub fn clients(builder: ClientBuilder, jars: &[Jar]) -> anyhow::Result<Vec<Client>> {
        let pool = builder.redirect(Policy::none()).build()?;
        jars.iter().map(|jar| Ok(pool.clone().with_cookies(jar)?)).collect()
    }
}

mod in_process {
    use std::sync::{Arc, Mutex};
    use std::time::{Duration, SystemTime};

    use axum::{Router, body::Body, http::Request};
    use shortbread::{CookieLayer, Jar, Url};
    use tower::{Layer, ServiceExt};

    pub async fn a_session_lasts_an_hour(app: Router) {
        let now = Arc::new(Mutex::new(SystemTime::now()));
        let clock = now.clone();
        let jar = Jar::builder().clock(move || *clock.lock().unwrap()).build();
        let base = Url::parse("https://app.test").unwrap();
        let app = CookieLayer::new(&jar).base_url(&base).layer(app);
        let status = async |method, path| {
            let request = Request::builder().method(method).uri(path).body(Body::empty());
            app.clone().oneshot(request.unwrap()).await.unwrap().status()
        };

        status("POST", "/login").await;
        let before = jar.get(&base, "sid").unwrap();
        status("POST", "/login").await;
        // Whole cookies would differ anyway, in their time of last use.
        assert_ne!(before.value_str(), jar.get(&base, "sid").unwrap().value_str());
        assert_eq!(status("GET", "/account").await, 200);
        *now.lock().unwrap() += Duration::from_secs(3600);
        assert_eq!(status("GET", "/account").await, 401);
    }
}

mod split_cookies {
    use reqwest::{Request, Response, header::HeaderValue};
    use shortbread::reqwest_middleware::{Error, Middleware, Next, Result};

    pub struct SplitCookies;

    #[async_trait::async_trait]
    impl Middleware for SplitCookies {
        async fn handle(
            &self,
            mut req: Request,
            ext: &mut http::Extensions,
            next: Next<'_>,
        ) -> Result<Response> {
            if let Some(header) = req.headers_mut().remove("cookie") {
                for pair in header.as_bytes().split(|&byte| byte == b';').map(<[u8]>::trim_ascii) {
                    let mut field = HeaderValue::from_bytes(pair).map_err(Error::middleware)?;
                    field.set_sensitive(true);
                    req.headers_mut().append("cookie", field);
                }
            }
            next.run(req, ext).await
        }
    }
}

mod library {
    use shortbread::{ClientError, Jar, WithCookies};

    pub struct Api(shortbread::Client);

    impl Api {
        pub fn new(builder: reqwest::ClientBuilder) -> Result<Api, ClientError> {
            Ok(Api(builder.with_cookies(Jar::new())?))
        }

        pub async fn page(&self, url: &str) -> Result<String, shortbread::Error> {
            Ok(self.0.get(url).send().await?.error_for_status()?.text().await?)
        }
    }
}

mod debugging {
    use shortbread::{Client, CookieLog, Error, RequestCookies};

    pub async fn explain(client: &Client, site: &str) -> Result<String, Error> {
        let log = CookieLog::new();
        client.post(format!("{site}/login")).cookie_log(&log).send().await?;
        client.get(format!("{site}/account")).cookie_log(&log).send().await?;
        Ok(log.to_string())
    }
}

mod with_hyper {
    use std::future::{Ready, ready};
    use std::time::Duration;

    use hyper::{Request, Response, body::Incoming};
    use hyper_util::{client::legacy::Client, rt::TokioExecutor};
    use shortbread::{CookieLayer, FollowRedirectPolicy, Jar};
    use tower::{BoxError, ServiceBuilder, retry, util::BoxCloneService};
    use tower_http::follow_redirect::FollowRedirectLayer;
    use tower_http::follow_redirect::policy::{PolicyExt, clone_body_fn};

    pub fn client(jar: Jar) -> BoxCloneService<Request<String>, Response<Incoming>, BoxError> {
        let resend = clone_body_fn(|body: &String| Some(body.clone()));
        let redirects = FollowRedirectPolicy::new().and::<_, String, ()>(resend);
        ServiceBuilder::new()
            .boxed_clone()
            .timeout(Duration::from_secs(30))
            .retry(Retries(2))
            .layer(FollowRedirectLayer::with_policy(redirects))
            .layer(CookieLayer::new(jar))
            .service(Client::builder(TokioExecutor::new()).build_http())
    }

    #[derive(Clone)]
    struct Retries(u8);

    impl<B, E> retry::Policy<Request<String>, Response<B>, E> for Retries {
        type Future = Ready<()>;

        fn retry(
            &mut self,
            _: &mut Request<String>,
            result: &mut Result<Response<B>, E>,
        ) -> Option<Ready<()>> {
            let is_final = result.as_ref().is_ok_and(|response| response.status() != 503);
            self.0 = self.0.checked_sub(1).filter(|_| !is_final)?;
            Some(ready(()))
        }

        fn clone_request(&mut self, request: &Request<String>) -> Option<Request<String>> {
            request.method().is_idempotent().then(|| request.clone())
        }
    }
}

/// Serves `app` on loopback until the test ends, and returns its origin.
pub async fn serve(app: Router) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("http://{}", listener.local_addr().unwrap());
    let app = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, app).into_future());
    origin
}

pub fn cookies(request: &HeaderMap) -> &str {
    request.get("cookie").map_or("", |header| header.to_str().unwrap())
}

#[tokio::test]
async fn a_login_outlives_its_process() {
    if let Some(role) = role() {
        let (page, path) = role.split_once(' ').unwrap();
        let client = match path.ends_with(".db") {
            true => stay_logged_in::with_sqlite(path).await,
            false => stay_logged_in::with_a_file(path),
        };
        client.unwrap().get(page).send().await.unwrap();
        // No destructor runs.
        std::process::exit(0);
    }
    let (server, folder) = (Server::http().await, tempfile::tempdir().unwrap());
    for name in ["cookies.json", "cookies.db"] {
        for page in [server.url("/login", &[("set-cookie", "sid=1")]), server.url("/", &[])] {
            let mut run = child_process(&format!("{page} {}", folder.path().join(name).display()));
            run.arg("a_login_outlives_its_process").env("NO_PROXY", "*");
            let ran = crate::clients::off_runtime(move || run.output().unwrap()).await;
            assert!(ran.status.success(), "{ran:?}");
        }
        assert_eq!(server.take_header("cookie"), ["", "sid=1"], "{name}");
    }
}

#[tokio::test]
async fn a_retry_sends_the_newest_cookies_and_repeats_no_post_or_upload() {
    let server = Server::http().await;
    let busy = server.url("/", &[("status", "503"), ("set-cookie", "sid=2")]);
    // Time jumps ahead whenever every task is waiting.
    tokio::time::pause();
    let client = retries::client(reqwest_builder().pool_idle_timeout(None), Jar::new().into());
    let client = client.unwrap();
    assert_eq!(client.get(&busy).send().await.unwrap().status(), 503);
    assert_eq!(server.take_header("cookie"), ["", "sid=2", "sid=2", "sid=2"]);

    let upload = reqwest::multipart::Form::new().text("file", "contents");
    for request in [client.post(&busy).body("order"), client.put(&busy).multipart(upload)] {
        assert_eq!(request.send().await.unwrap().status(), 503);
        assert_eq!(server.take().len(), 1);
    }
    assert_eq!(client.get(server.url("/", &[])).send().await.unwrap().status(), 200);
    assert_eq!(server.take().len(), 1);
}

#[tokio::test]
async fn a_retry_hides_no_error() {
    let (server, folder) = (Server::http().await, tempfile::tempdir().unwrap());
    let (jar, database) = stored_jar(&folder).await;
    refuse_writes(&database);
    let client = retries::client(reqwest_builder(), jar.into()).unwrap();
    let error = client.get(server.url("/", &[("set-cookie", "a=1")])).send().await.unwrap_err();
    assert!(matches!(&error, Error::Middleware(error) if error.is::<StoreError>()), "{error}");
    assert_eq!(server.take().len(), 1);

    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = retries::client(reqwest_builder(), Jar::new().into()).unwrap();
    let request = client.get(format!("http://{}/", silent.local_addr().unwrap()));
    tokio::time::pause();
    let start = Instant::now();
    assert!(request.timeout(Duration::from_secs(10)).send().await.unwrap_err().is_timeout());
    assert_eq!(start.elapsed().as_secs(), 4 * 10 + 1 + 2 + 4);
}

#[tokio::test]
async fn the_rate_limit_covers_each_hop() {
    let server = Server::http().await;
    tokio::time::pause();
    let start = Instant::now();
    let builder = reqwest_builder().pool_idle_timeout(None);
    let client = builder.with_cookies_and_options(Jar::new(), rate_limit::options()).unwrap();
    for response in join_all((0..3).map(|_| client.get(server.redirect("302", "/")).send())).await {
        assert_eq!(response.unwrap().status(), 200);
    }
    assert!(start.elapsed().as_millis() >= 1000, "six hops have five waits between them");
}

#[tokio::test]
async fn accounts_share_a_connection_and_no_cookies() {
    let echo = async |ConnectInfo(peer): ConnectInfo<SocketAddr>, request: HeaderMap| {
        format!("{} {peer}", cookies(&request))
    };
    let app = Router::new().route("/", get(async || Redirect::to("/echo")));
    let site = serve(app.route("/echo", get(echo))).await;
    let clients = accounts::clients(reqwest_builder(), &[jar_of("alice"), jar_of("bob")]).unwrap();
    let mut connections = HashSet::new();
    for (client, expected) in clients.iter().zip(["who=alice", "who=bob"]) {
        let text = client.get(&site).send().await.unwrap().text().await.unwrap();
        let (cookies, peer) = text.split_once(' ').unwrap();
        assert_eq!(cookies, expected);
        connections.insert(peer.to_owned());
    }
    assert_eq!(connections.len(), 1);
}

#[tokio::test]
async fn an_axum_app_in_process() {
    let login = async |request: HeaderMap| {
        let id = if cookies(&request).is_empty() { 1 } else { 2 };
        [("set-cookie", format!("sid={id}; Secure; Max-Age=3600"))]
    };
    let account = async |request: HeaderMap| match cookies(&request) {
        "sid=2" => StatusCode::OK,
        _ => StatusCode::UNAUTHORIZED,
    };
    let app = Router::new().route("/login", post(login)).route("/account", get(account));
    in_process::a_session_lasts_an_hour(app).await;
}

#[tokio::test]
async fn a_library_takes_its_users_builder() {
    let server = Server::http().await;
    let api = library::Api::new(reqwest_builder().user_agent("theirs")).unwrap();
    let login = server.url("/", &[("status", "302"), ("set-cookie", "a=1"), ("location", "/")]);
    assert_eq!(api.page(&login).await.unwrap(), "hello");
    let last = server.take().pop().unwrap();
    assert_eq!([last.header("user-agent"), last.header("cookie")], ["theirs", "a=1"]);
    let error = api.page(&server.url("/", &[("status", "404")])).await.unwrap_err();
    assert_eq!(error.status(), Some(StatusCode::NOT_FOUND));
}

#[tokio::test]
async fn the_log_of_a_failed_login_is_the_one_in_the_manual() {
    let login = async || [("set-cookie", "sid=1; Secure")];
    let refuse = async || StatusCode::UNAUTHORIZED;
    let app = Router::new().route("/login", post(login)).route("/account", get(refuse));
    let site = serve(app).await.replace("127.0.0.1", "a.test");
    let client = reqwest_builder().with_cookies(Jar::new()).unwrap();
    let log = debugging::explain(&client, &site).await.unwrap();
    let log = log.replace(&site, "http://shop.test");
    assert!(
        include_str!("../../../docs/recipes.md").contains(&format!("```text\n{log}```")),
        "{log}"
    );
}

#[tokio::test]
async fn each_cookie_gets_a_field_of_its_own_on_every_hop() {
    let server = Server::http().await;
    let client = reqwest_builder().http2_prior_knowledge().with_cookies(Jar::new()).unwrap();
    let client = ClientBuilder::from_client(client).with(split_cookies::SplitCookies).build();
    let answer =
        [("status", "302"), ("set-cookie", "a=1"), ("set-cookie", "b=2"), ("location", "/")];
    client.get(server.url("/", &answer)).send().await.unwrap();
    assert_eq!(server.take_header("cookie"), ["", "a=1|b=2"]);
}

#[tokio::test]
async fn hyper_resends_a_body_retries_and_times_out() {
    let attempts = Arc::new(AtomicUsize::new(0));
    let counter = attempts.clone();
    let busy = async move |request: HeaderMap| {
        let attempt = counter.fetch_add(1, SeqCst);
        let status = if cookies(&request) == "n=1" { 200 } else { 503 };
        (StatusCode::from_u16(status).unwrap(), [("set-cookie", format!("n={attempt}"))])
    };
    let (site, server) = (serve(Router::new().route("/", get(busy))).await, Server::http().await);
    let send = async |method, url: &str, body: &str| {
        let request = Request::builder().method(method).uri(url).body(body.to_owned());
        with_hyper::client(Jar::new()).oneshot(request.unwrap()).await
    };

    assert_eq!(send("GET", &site, "").await.unwrap().status(), 200);
    assert_eq!(attempts.load(SeqCst), 3);

    let moved = server.url("/", &[("status", "307"), ("set-cookie", "a=1"), ("location", "/new")]);
    assert_eq!(send("POST", &moved, "form").await.unwrap().status(), 200);
    let last = server.take().pop().unwrap();
    assert_eq!((last.header("cookie"), last.body), ("a=1".into(), "form".into()));

    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let never_answers = format!("http://{}/", silent.local_addr().unwrap());
    tokio::time::pause();
    let error = send("GET", &never_answers, "").await.unwrap_err();
    assert!(error.is::<tower::timeout::error::Elapsed>(), "{error}");
}
