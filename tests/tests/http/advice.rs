//! Each piece of advice in an error or a doc, followed.

use reqwest::redirect::Policy;
use reqwest::{Method, Request};
use reqwest_retry::RetryTransientMiddleware;
use reqwest_retry::policies::ExponentialBackoff;
use shortbread::{
    ClientError, ClientOptions, Jar, RedirectRefused, Redirects, RequestCookies, TooManyRedirects,
    WithCookies,
};
use shortbread_tests::server::Server;
use shortbread_tests::{headers, url};

use crate::clients::find;
use crate::{jar_of, reqwest_builder};

fn advises(result: Result<shortbread::Client, ClientError>, advice: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(advice), "{message}");
}

#[tokio::test]
async fn for_a_second_jar() {
    let server = Server::http().await;
    let built = reqwest_builder().redirect(Policy::none()).build().unwrap();
    let options = ClientOptions::new().redirects(Redirects::none());
    let [alice, bob] = ["alice", "bob"]
        .map(|name| built.clone().with_cookies_and_options(jar_of(name), options.clone()).unwrap());
    advises(alice.clone().with_cookies(Jar::new()), "use `cookie_jar` on each request");
    advises(
        alice.clone().with_cookies(Jar::new()),
        "`Redirects::none()` there keeps redirects off",
    );

    let start = server.redirect("302", "/");
    for request in [alice.get(&start).cookie_jar(jar_of("bob")), bob.get(&start)] {
        assert_eq!(request.send().await.unwrap().status(), 302);
        assert_eq!(server.take_header("cookie"), ["who=bob"]);
    }
}

#[tokio::test]
async fn for_a_default_cookie() {
    let (server, jar, header) = (Server::http().await, Jar::new(), "a=1; b=2");
    let builder = reqwest_builder().default_headers(headers(&[("cookie", header)]));
    advises(builder.with_cookies(&jar), "`jar.paste(&url, header)`");

    assert_eq!(jar.paste(&url(&server.url("/deep/page", &[])), header).stored(), 2);
    reqwest_builder().with_cookies(jar).unwrap().get(server.url("/", &[])).send().await.unwrap();
    assert_eq!(server.take_header("cookie"), [header]);
}

#[tokio::test]
async fn for_a_default_credential() {
    let (server, token) = (Server::http().await, headers(&[("authorization", "Bearer t")]));
    let builder = reqwest_builder().default_headers(token.clone());
    advises(builder.with_cookies(Jar::new()), "`ClientOptions::default_credentials`");

    let options = ClientOptions::new().default_credentials(token);
    let client = reqwest_builder().with_cookies_and_options(Jar::new(), options).unwrap();
    client.get(server.url("/", &[])).send().await.unwrap();
    client.execute(Request::new(Method::GET, url(&server.url("/", &[])))).await.unwrap();
    assert_eq!(server.take_header("authorization"), ["Bearer t"; 2]);
}

#[tokio::test]
async fn for_a_custom_policy() {
    let server = Server::http().await;
    let builder = reqwest_builder().redirect(Policy::custom(|attempt| attempt.stop()));
    advises(builder.with_cookies(Jar::new()), "`ClientOptions::redirect_rule`");

    let options = ClientOptions::new().redirect_rule(|attempt| attempt.stop());
    let client = reqwest_builder().with_cookies_and_options(Jar::new(), options).unwrap();
    assert_eq!(client.get(server.redirect("302", "/")).send().await.unwrap().status(), 302);
}

#[tokio::test]
async fn for_finding_an_error_under_reqwest_retry() {
    let server = Server::http().await;
    let retries = ExponentialBackoff::builder().build_with_max_retries(2);
    let built = reqwest_builder().redirect(Policy::none()).build().unwrap();
    let options = ClientOptions::new().redirect_rule(|attempt| match attempt.url().path() {
        "/fail" => attempt.error("no"),
        _ => attempt.follow(),
    });
    let client = reqwest_middleware::ClientBuilder::new(built)
        .with(RetryTransientMiddleware::new_with_policy(retries))
        .build()
        .with_cookies_and_options(Jar::new(), options)
        .unwrap();
    let error = client.get(server.redirect("302", "")).send().await.unwrap_err();
    assert_eq!(find::<TooManyRedirects>(&error).unwrap().url().path(), "/hop");
    let error = client.get(server.redirect("302", "/fail")).send().await.unwrap_err();
    assert_eq!(find::<RedirectRefused>(&error).unwrap().url().path(), "/fail");
}
