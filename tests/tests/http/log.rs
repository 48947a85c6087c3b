//! What a `CookieLog`, or the provider's tracing, says when a request gets no cookies.

use std::sync::Arc;

use http::{Request, Response};
use shortbread::{CookieLayer, CookieLog, CookieOptions, CookieProvider, Jar};
use shortbread_tests::server::Server;
use shortbread_tests::{child_process, role, url};
use tower::{Layer, ServiceBuilder, ServiceExt, service_fn};

use crate::reqwest_builder;

const ADVICE: &str = "log the request that should have set one, such as the login";

/// Sends each method and URL, whose response has the given `Set-Cookie` and status. Returns the log's
/// last line.
async fn last_line(requests: &[(&str, &str, &str, u16)]) -> String {
    log_of(requests).await.lines().last().unwrap().trim_start_matches("  > ").into()
}

async fn log_of(requests: &[(&str, &str, &str, u16)]) -> String {
    let (jar, log) = (Jar::new(), CookieLog::new());
    for &(method, url, set_cookie, status) in requests {
        let server = service_fn(|_| async {
            let mut response = Response::builder().status(status);
            if !set_cookie.is_empty() {
                response = response.header("set-cookie", set_cookie);
            }
            response.body(())
        });
        let request = Request::builder().method(method).uri(url);
        let request = request.extension(CookieOptions::new().log(&log)).body(()).unwrap();
        CookieLayer::new(&jar).layer(server).oneshot(request).await.unwrap();
    }
    log.to_string()
}

#[tokio::test]
async fn with_no_login_in_the_log_it_says_to_log_that_too() {
    let elsewhere = ("POST", "http://b.test/login", "sid=1", 200);
    for (method, status) in [("GET", 200), ("GET", 401), ("POST", 403)] {
        let line = last_line(&[elsewhere, (method, "http://a.test/account", "", status)]).await;
        assert_eq!(line, format!("to see why, {ADVICE}"));
    }
    let login = last_line(&[("POST", "http://a.test/login", "", 303)]).await;
    assert_eq!(login, "the jar has no cookie for this site");
}

#[tokio::test]
async fn it_names_the_response_that_should_have_set_a_cookie() {
    let stored_none = format!("it stored no cookie; if that is expected, {ADVICE}");
    for (set_cookie, cause) in [
        ("sid=1; Secure", "its cookie was refused"),
        ("sid=1; Max-Age=0", "its response only expired or deleted cookies"),
        ("", &stored_none),
    ] {
        let line = last_line(&[
            ("GET", "http://a.test/form", "", 200),
            ("POST", "http://login.a.test/", set_cookie, 303),
            ("GET", "http://a.test/home", "", 200),
            ("GET", "http://a.test/account", "", 401),
        ])
        .await;
        assert_eq!(line, format!("see POST http://login.a.test/ above: {cause}"));
    }
    let login = ("POST", "http://a.test/login", "sid=1", 303);
    let (logout, page) =
        (("GET", "http://a.test/bye", "sid=; Max-Age=0", 200), ("GET", "http://a.test/", "", 200));
    assert_eq!(last_line(&[login, page]).await, "sent \"sid\" for a.test/");
    assert_eq!(
        last_line(&[login, logout, page]).await,
        "see GET http://a.test/bye above: its response only expired or deleted cookies"
    );
}

#[tokio::test]
async fn it_says_that_the_logins_cookie_belongs_to_another_host() {
    let hint = "see POST http://localhost/login above: its cookie belongs to another host, not to \
        127.0.0.1";
    let login = ("POST", "http://localhost/login", "sid=1", 303);
    let home = ("GET", "http://localhost/", "theme=dark", 200);
    let page = ("GET", "http://127.0.0.1/account", "", 401);
    assert_eq!(last_line(&[login, page]).await, hint);
    assert_eq!(last_line(&[login, home, page, page]).await, hint);

    let refused = ("POST", "http://127.0.0.1/login", "sid=1; Domain=a.test", 303);
    assert_eq!(
        last_line(&[login, refused, page]).await,
        "see POST http://127.0.0.1/login above: its cookie was refused"
    );

    let domains = [("POST", "http://b.test/", "sid=1", 200), ("GET", "http://a.test/", "", 401)];
    let both = format!("another host, not to a.test\n  > to see why, {ADVICE}\n");
    assert!(log_of(&domains).await.ends_with(&both));
}

#[tokio::test]
async fn a_relative_uri_is_logged_once_with_its_cause() {
    let jar = Jar::new();
    let server = service_fn(|_| async { Response::builder().header("set-cookie", "a=1").body(()) });
    let request = |log| {
        let request = Request::get("/login?token=s3cret").extension(CookieOptions::new().log(log));
        request.body(()).unwrap()
    };
    let logs = [CookieLog::new(), CookieLog::new()];
    CookieLayer::new(&jar).layer(server).oneshot(request(&logs[0])).await.unwrap();
    let halves = ServiceBuilder::new()
        .layer(CookieLayer::new(&jar).send_only())
        .layer(CookieLayer::new(&jar).store_only());
    halves.service(server).oneshot(request(&logs[1])).await.unwrap();
    for log in &logs {
        assert_eq!(
            log.to_string(),
            "GET /login -> 200\n  > the request's URI has no scheme or host, so no cookies are sent \
             or stored; supply them with CookieLayer::base_url or CookieOptions::base_url\n"
        );
        assert_eq!(log.hops()[0].url().as_str(), "relative:/login");
    }
    assert_eq!(jar.len(), 0);
}

/// In a process of its own, since tracing caches whether anyone listens across threads.
#[tokio::test]
async fn the_provider_traces_why_a_cookie_is_withheld() {
    if role().is_some() {
        tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).with_ansi(false).init();
        let (server, jar) = (Server::http().await, Jar::new());
        for line in ["sid=s3cret; Secure", "admin=s3cret; Path=/admin", "lang=s3cret"] {
            jar.set_cookie(&url("https://a.test/"), line).unwrap();
        }
        let provider = Arc::new(CookieProvider::new(jar));
        let client = reqwest_builder().cookie_provider(provider).build().unwrap();
        for host in ["a.test", "b.test"] {
            client.get(server.url_at(host, "/", &[("token", "s3cret")])).send().await.unwrap();
        }
        return;
    }
    let ran = child_process("provider").args(["the_provider_traces", "--nocapture"]).output();
    let printed = String::from_utf8(ran.unwrap().stdout).unwrap();
    let lines: Vec<_> = printed.lines().filter(|it| it.contains("shortbread_provider")).collect();
    let expected = [
        "\"admin\" for a.test/admin why=the URL is outside its path",
        "\"sid\" for a.test/ why=it is Secure and the channel is not",
        "the jar has no cookie for this site origin=\"http://b.test:",
    ];
    assert_eq!(lines.len(), expected.len(), "{printed}");
    assert!(lines.iter().zip(expected).all(|(line, text)| line.contains(text)), "{printed}");
    assert!(!printed.contains("s3cret"), "{printed}");
}
