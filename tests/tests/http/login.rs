//! `ClientOptions::login`, on the async wrapper and the blocking one.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use reqwest::multipart::Form;
use reqwest::redirect::Policy;
use reqwest::{Body, Method, Request};
use reqwest_middleware::{ClientBuilder, RequestBuilder};
use shortbread::blocking::WithCookies as _;
use shortbread::{
    AnyJar, ClientOptions, CookieFiles, Error, Jar, LoginFailed, Redirects, RequestCookies,
    StoreError, WithCookies,
};
use shortbread_tests::server::Server;
use shortbread_tests::{child_process, headers, sent, skip_seconds, sorted, url};
use tokio::task::JoinHandle;

use crate::clients::{Client, FLAVORS, Flavor, find, off_runtime};
use crate::login_site::{Gate, Site, is_logged_out};
use crate::stored::{refuse_writes, stored_jar};
use crate::{jar_of, reqwest_builder};

const STILL_LOGGED_OUT: &str = "the login failed: the request was still logged out";

async fn wrap(flavor: Flavor, options: ClientOptions) -> Client {
    flavor.wrap(reqwest_builder(), Jar::new(), options).await.unwrap()
}

fn async_client(options: ClientOptions) -> shortbread::Client {
    reqwest_builder().with_cookies_and_options(Jar::new(), options).unwrap()
}

fn post(target: &str, body: impl Into<Body>) -> Request {
    let mut request = Request::new(Method::POST, url(target));
    *request.body_mut() = Some(body.into());
    request
}

fn spawn_get(client: &Client, target: String) -> JoinHandle<Result<u16, Error>> {
    let client = client.clone();
    tokio::spawn(async move { Ok(client.get(&target).await?.status) })
}

#[track_caller]
fn assert_failed<T: std::fmt::Debug>(result: Result<T, Error>, message: &str) {
    let error = result.unwrap_err();
    assert!(find::<LoginFailed>(&error).is_some(), "{error:?}");
    assert!(error.to_string().starts_with(message), "{error}");
}

/// A login that waits at the gate after it has sent the password.
fn gated_login(site: &Site, password: &'static str) -> (ClientOptions, Arc<Gate>) {
    let (login, gate) = (site.url("/login"), Arc::<Gate>::default());
    let shared = gate.clone();
    let options = ClientOptions::new().login(is_logged_out, move |client| {
        let (request, gate) = (client.post(&login).body(password), shared.clone());
        async move {
            request.send().await?;
            gate.pass().await;
            Ok(())
        }
    });
    (options, gate)
}

#[tokio::test]
async fn it_logs_in_only_when_the_session_has_ended() {
    for flavor in FLAVORS {
        let site = Site::start().await;
        let client = wrap(flavor, site.options("right")).await;
        for _ in 0..2 {
            assert_eq!(client.get(&site.url("/page")).await.unwrap().url, site.url("/page"));
            assert_eq!(site.take(), ["GET /page", "GET /login", "POST /login right", "GET /page"]);
            client.get(&site.url("/page")).await.unwrap();
            assert_eq!(site.take(), ["GET /page"]);
            site.end_session();
        }
    }
}

#[test]
fn a_blocking_login_needs_none_of_the_systems_certificates() {
    let empty = tempfile::tempdir().unwrap();
    let mut run = child_process("no certificates");
    run.env_remove("SSL_CERT_FILE").env("SSL_CERT_DIR", empty.path());
    let ran = run.arg("it_logs_in_only_when_the_session_has_ended").output().unwrap();
    assert!(String::from_utf8_lossy(&ran.stdout).contains("ok. 1 passed"), "{ran:?}");
}

#[tokio::test]
async fn a_login_is_kept_in_a_file_or_a_store() {
    for flavor in FLAVORS {
        let (site, folder) = (Site::start().await, tempfile::tempdir().unwrap());
        for expected_attempts in [1, 0] {
            let in_file = Jar::new();
            in_file.persist(folder.path().join("cookies.json")).unwrap();
            for jar in [AnyJar::from(in_file), stored_jar(&folder).await.0.into()] {
                let client = flavor.wrap(reqwest_builder(), jar, site.options("right")).await;
                assert_eq!(client.unwrap().get(&site.url("/api")).await.unwrap().status, 200);
                assert_eq!(site.take_attempts(), expected_attempts);
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_that_fail_together_share_one_login_and_its_failure() {
    for flavor in FLAVORS {
        for password in ["right", "wrong"] {
            let site = Site::start().await;
            let client = wrap(flavor, site.options(password)).await;
            for result in join_all((0..20).map(|_| spawn_get(&client, site.url("/api")))).await {
                match password {
                    "right" => assert_eq!(result.unwrap().unwrap(), 200),
                    _ => assert_failed(result.unwrap(), STILL_LOGGED_OUT),
                }
            }
            assert_eq!(site.take_attempts(), 1, "{flavor:?} {password}");
        }
    }
}

#[tokio::test]
async fn the_closures_error_is_the_source_for_every_request() {
    for flavor in FLAVORS {
        let site = Site::start().await;
        let forbidden = site.url("/forbidden");
        let options = ClientOptions::new().login(is_logged_out, move |client| {
            let request = client.post(&forbidden);
            async move {
                let _: u8 = "1".parse()?;
                anyhow::Ok(())?;
                Some(()).ok_or("text")?;
                request.send().await?.error_for_status()?;
                Ok(())
            }
        });
        let client = wrap(flavor, options).await;
        for result in join_all((0..5).map(|_| spawn_get(&client, site.url("/api")))).await {
            let error = result.unwrap().unwrap_err();
            assert_eq!(find::<reqwest::Error>(&error).unwrap().status().unwrap(), 401);
            assert_failed(Err::<(), _>(error), "the login failed: HTTP status client error (401");
        }
        assert_eq!(site.take().iter().filter(|seen| *seen == "POST /forbidden").count(), 1);
    }
}

#[tokio::test]
async fn after_a_failure_no_login_is_attempted_for_30_seconds() {
    let site = Site::start().await;
    let client = wrap(Flavor::Async, site.options("wrong")).await;
    for (seconds, attempts) in [(0, 1), (0, 0), (20, 0), (10, 1), (20, 0)] {
        skip_seconds(seconds).await;
        assert_failed(client.get(&site.url("/page")).await, STILL_LOGGED_OUT);
        assert_eq!(client.get(&site.url("/public")).await.unwrap().status, 200);
        assert_eq!(site.take_attempts(), attempts);
    }
}

#[tokio::test]
async fn a_wrong_password_is_sent_once_even_if_no_second_try_shows_it() {
    let site = Site::start().await;
    let client = async_client(site.options("wrong"));
    assert_eq!(client.get(site.url("/busy")).send().await.unwrap().status(), 503);
    for _ in 0..5 {
        let upload = client.post(site.url("/api")).multipart(Form::new().text("a", "b"));
        assert_eq!(upload.send().await.unwrap().status(), 401);
        client.get(site.url("/public")).send().await.unwrap();
    }
    assert_failed(client.get(site.url("/api")).send().await, STILL_LOGGED_OUT);
    assert_eq!(site.take_attempts(), 1);
}

#[tokio::test]
async fn a_page_that_is_always_refused_fails_no_other_request() {
    let site = Site::start().await;
    let client = wrap(Flavor::Async, site.options("right")).await;
    let slow = spawn_get(&client, site.url("/api?held"));
    site.gate().reached.notified().await;
    for _ in 0..3 {
        assert_failed(client.get(&site.url("/forbidden")).await, STILL_LOGGED_OUT);
        assert_eq!(client.get(&site.url("/api")).await.unwrap().status, 200);
    }
    site.gate().open.notify_one();
    site.gate().reached.notified().await;
    site.gate().open.notify_one();
    assert_eq!(slow.await.unwrap().unwrap(), 200);
    assert_eq!(site.take_attempts(), 1);
}

#[tokio::test]
async fn a_late_refusal_just_tries_again_and_does_not_undo_the_login() {
    for flavor in FLAVORS {
        for arrives_during_login in [true, false] {
            let (site, jar) = (Site::start().await, Jar::new());
            let origin = url(&site.url("/"));
            jar.set_cookie(&origin, "cart=1").unwrap();
            let (options, login_gate) = gated_login(&site, "right");
            let client = flavor.wrap(reqwest_builder(), &jar, options).await.unwrap();
            let late = spawn_get(&client, site.url("/page?held"));
            site.gate().reached.notified().await;

            jar.set_cookie(&origin, "token=newer").unwrap();
            let first = spawn_get(&client, site.url("/api"));
            login_gate.reached.notified().await;
            if arrives_during_login {
                site.take();
                site.gate().open.notify_one();
                site.until_seen("GET /login").await;
            }
            login_gate.open.notify_one();
            assert_eq!(first.await.unwrap().unwrap(), 200);
            if !arrives_during_login {
                site.take();
                site.gate().open.notify_one();
            }

            site.gate().reached.notified().await;
            assert_eq!(sorted(&sent(&jar, origin.as_str())), "cart=2; new=1; sid=0; token=newer");
            // The second try overlaps no login, so its response may change anything.
            site.gate().open.notify_one();
            assert_eq!(late.await.unwrap().unwrap(), 200);
            assert_eq!((jar.len(), site.take_attempts()), (0, 0));
        }
    }
}

#[tokio::test]
async fn dropping_the_request_that_logs_in_leaves_no_other_stuck() {
    let site = Site::start().await;
    let (options, gate) = gated_login(&site, "right");
    let client = wrap(Flavor::Async, options).await;
    let first = spawn_get(&client, site.url("/api"));
    gate.reached.notified().await;
    site.end_session();
    let second = spawn_get(&client, site.url("/page"));
    site.until_seen("GET /login").await;
    first.abort();
    gate.reached.notified().await;
    gate.open.notify_one();
    assert_eq!(second.await.unwrap().unwrap(), 200);
}

#[tokio::test]
async fn a_requests_timeout_ends_its_login_but_cannot_lock_the_account() {
    let site = Site::start().await;
    let (options, gate) = gated_login(&site, "wrong");
    let client = async_client(options);
    for _ in 0..3 {
        let request = client.get(site.url("/api")).timeout(Duration::from_secs(10));
        let response = tokio::spawn(request.send());
        gate.reached.notified().await;
        skip_seconds(10).await;
        assert!(response.await.unwrap().unwrap_err().is_timeout());
    }
    let result = client.get(site.url("/api")).send().await;
    assert_failed(result, "the login failed: it was interrupted 3 times");
    assert_eq!(site.take_attempts(), 3);
}

#[tokio::test]
async fn an_unsafe_method_is_sent_again_only_if_its_first_response_refused_it() {
    for flavor in FLAVORS {
        for (path, times_sent, last_path, status) in [
            ("/api", 2, "/api", 200),
            ("/page", 2, "/page", 200),
            ("/then/page", 1, "/login", 200),
            ("/then/api", 1, "/api", 401),
        ] {
            let site = Site::start().await;
            let client = wrap(flavor, site.options("right")).await;
            let end = client.execute(post(&site.url(path), "order")).await.unwrap();
            assert_eq!((end.url, end.status), (site.url(last_path), status));
            let order = format!("POST {path} order");
            assert_eq!(site.take().iter().filter(|seen| **seen == order).count(), times_sent);
        }
    }
}

#[tokio::test]
async fn a_result_page_is_not_taken_for_the_login_page() {
    let predicates: [fn(&reqwest::Response) -> bool; 2] = [
        |response| response.url().path() == "/api" && response.status() == 401,
        |response| !response.headers().contains_key("x-user"),
    ];
    for is_logged_out in predicates {
        let site = Site::start().await;
        let client = async_client(ClientOptions::new().login(is_logged_out, async |_| Ok(())));
        assert_eq!(client.post(site.url("/then/api")).send().await.unwrap().status(), 401);
        assert_eq!(site.take(), ["POST /then/api", "GET /api"]);
    }
}

#[tokio::test]
async fn with_redirects_off_the_redirect_is_the_final_response() {
    let site = Site::start().await;
    let login = site.url("/login");
    let options = ClientOptions::new().redirects(Redirects::none()).login(
        |response| response.headers().get("location").is_some_and(|to| to == "/login"),
        move |client| {
            let request = client.post(&login).body("right");
            async move { Ok(request.send().await.map(drop)?) }
        },
    );
    let response = async_client(options).post(site.url("/page")).send().await.unwrap();
    assert_eq!((response.status().as_u16(), site.take_attempts()), (200, 1));
}

#[tokio::test]
async fn a_stream_gets_the_refusal_and_works_when_it_is_built_again() {
    for flavor in FLAVORS {
        let site = Site::start().await;
        let client = wrap(flavor, site.options("right")).await;
        for status in [401, 200] {
            let request = post(&site.url("/api"), Body::wrap("streamed".to_owned()));
            assert_eq!(client.execute(request).await.unwrap().status, status);
        }
        assert_eq!(site.take(), ["POST /api streamed", "POST /login right", "POST /api streamed"]);
    }
}

#[tokio::test]
async fn a_request_with_its_own_jar_or_that_opts_out_starts_no_login() {
    let site = Site::start().await;
    let client = async_client(site.options("right"));
    let choices: [fn(RequestBuilder) -> RequestBuilder; 3] = [
        |request| request.cookie_jar(jar_of("bob")),
        |request| request.auto_login(false).keep_response(true),
        |request| request.send_cookies(false),
    ];
    for choose in choices {
        let request = || choose(client.get(site.url("/api")));
        assert_eq!(request().send().await.unwrap().status(), 401);
        assert_eq!(client.execute(request().build().unwrap()).await.unwrap().status(), 401);
    }
    let (options, api) = (site.options("right"), site.url("/api"));
    let statuses = off_runtime(move || {
        let builder = reqwest::blocking::ClientBuilder::from(reqwest_builder());
        let client = builder.with_cookies_and_options(Jar::new(), options).unwrap();
        [client.get(&api).cookie_jar(jar_of("bob")), client.get(&api).auto_login(false)]
            .map(|request| request.send().unwrap().status())
    });
    assert_eq!(statuses.await, [401; 2]);
    assert_eq!(site.take_attempts(), 0);

    let response = client.get(site.url("/api")).auto_login(true).send().await.unwrap();
    assert_eq!((response.status().as_u16(), site.take_attempts()), (200, 1));
}

#[tokio::test]
async fn the_logins_client_has_the_same_jar_and_settings() {
    for flavor in FLAVORS {
        let server = Server::http().await;
        let form = server.url_at("a.test", "/form", &[("status", "401"), ("set-cookie", "t=1")]);
        let login = server.url_at("a.test", "/", &[("status", "303"), ("location", "/home")]);
        let token = headers(&[("authorization", "Bearer t")]);
        let options = ClientOptions::new().default_credentials(token).login(
            |response| response.status() == 401 && response.content_length() == Some(5),
            move |client| {
                let show = client.get(&form);
                let submit = client.post(&login).store_cookies(false);
                async move {
                    let text = show.send().await?.text().await?;
                    let home = submit.multipart(Form::new().text("text", text)).send().await?;
                    Err(format!("ended at {}", home.url().path()).into())
                }
            },
        );
        let client = flavor.wrap(reqwest_builder().user_agent("ours"), Jar::new(), options).await;
        let result = client.unwrap().get(&server.url("/", &[("status", "401")])).await;
        assert_failed(result, "the login failed: ended at /home");
        let submitted = &server.take()[2];
        let sent = ["user-agent", "authorization", "cookie"].map(|name| submitted.header(name));
        assert_eq!(sent, ["ours", "Bearer t", "t=1"]);
        assert!(String::from_utf8_lossy(&submitted.body).contains("\r\nhello\r\n"));
    }
}

#[tokio::test]
async fn the_logins_client_has_the_earlier_middleware() {
    let server = Server::http().await;
    let login = server.url("/login", &[]);
    let options = ClientOptions::new().login(is_logged_out, move |client| {
        let request = client.post(&login);
        async move { Ok(request.send().await.map(drop)?) }
    });
    let client = ClientBuilder::new(reqwest_builder().redirect(Policy::none()).build().unwrap())
        .with_init(|request: RequestBuilder| request.header("x-key", "1"))
        .build()
        .with_cookies_and_options(Jar::new(), options)
        .unwrap();
    assert_failed(client.get(server.url("/", &[("status", "401")])).send().await, STILL_LOGGED_OUT);
    assert_eq!(server.take_header("x-key"), ["1"; 3]);
}

#[tokio::test]
async fn a_stores_failure_is_the_cause_and_loses_no_kept_response() {
    let (site, folder) = (Site::start().await, tempfile::tempdir().unwrap());
    let (jar, database) = stored_jar(&folder).await;
    refuse_writes(&database);
    let client = reqwest_builder().with_cookies_and_options(jar, site.options("right")).unwrap();

    let server = Server::http().await;
    let refusal = client.get(server.url("/", &[("status", "401"), ("set-cookie", "a=1")]));
    let response = refusal.keep_response(true).send().await.unwrap();
    assert!(response.extensions().get::<StoreError>().is_some());
    assert_eq!(site.take_attempts(), 0);

    let error = client.get(site.url("/api")).send().await.unwrap_err();
    assert!(find::<LoginFailed>(&error).is_some() && find::<StoreError>(&error).is_some());
}
