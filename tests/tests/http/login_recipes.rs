//! Runs the recipes for logging in again, which `docs/recipes.md` has word for word.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::Router;
use axum::response::{Html, IntoResponse, Redirect};
use axum::routing::{get, post};
use futures_util::future::join_all;
use http::{HeaderMap, StatusCode};
use shortbread::{Client, ClientOptions, CookieLog, Jar, LoginFailed, RequestCookies, WithCookies};
use shortbread_tests::server::Server;
use shortbread_tests::url;

use crate::clients::find;
use crate::everyday::{cookies, serve};
use crate::reqwest_builder;

pub mod api {
    use shortbread::{ClientOptions, Url};

    pub fn options(login: Url, password: String) -> ClientOptions {
        let origin = login.origin();
        ClientOptions::new().login(
            move |response| response.status() == 401 && response.url().origin() == origin,
            move |client| {
                let request = client.post(login.clone()).basic_auth("me", Some(&password));
                async move {
                    request.send().await?.error_for_status()?;
                    Ok(())
                }
            },
        )
    }
}

pub mod form {
    use html5gum::{StartTag, Token, Tokenizer};
    use shortbread::{Client, ClientOptions, Url};

    type Error = Box<dyn std::error::Error + Send + Sync>;
    type Fields = Vec<(String, String)>;

    pub fn options(page: Url, credentials: Fields) -> ClientOptions {
        let path = page.path().to_owned();
        ClientOptions::new().login(
            move |response| response.url().path() == path,
            move |client| log_in(client, page.clone(), credentials.clone()),
        )
    }

    pub async fn log_in(client: Client, page: Url, credentials: Fields) -> Result<(), Error> {
        let html = client.get(page.clone()).send().await?.error_for_status()?.text().await?;
        let Some(mut form) = hidden_fields(&html) else {
            return Ok(()); // another process has logged in
        };
        form.extend(credentials);
        let request = client.post(page.clone()).header("referer", page.as_str());
        request.form(&form).send().await?.error_for_status()?;
        Ok(())
    }

    fn hidden_fields(html: &str) -> Option<Fields> {
        let (mut fields, mut has_password) = (Vec::new(), false);
        for Ok(token) in Tokenizer::new(html) {
            match token {
                Token::StartTag(tag) => match &*attribute(&tag, "type") {
                    "hidden" => fields.push((attribute(&tag, "name"), attribute(&tag, "value"))),
                    kind => has_password |= kind == "password",
                },
                Token::EndTag(tag) if tag.name == b"form" && has_password => return Some(fields),
                Token::EndTag(tag) if tag.name == b"form" => fields.clear(),
                _ => {}
            }
        }
        None
    }

    fn attribute(tag: &StartTag<()>, name: &str) -> String {
        let value = tag.attributes.get(name.as_bytes());
        value.map(|value| String::from_utf8_lossy(value).into()).unwrap_or_default()
    }
}

pub mod page_text {
    use reqwest::{Request, Response, ResponseBuilderExt};
    use shortbread::reqwest_middleware::{Error, Middleware, Next, Result};

    #[derive(Clone)]
    pub struct LoggedOut;

    #[async_trait::async_trait]
    impl Middleware for LoggedOut {
        async fn handle(
            &self,
            req: Request,
            ext: &mut http::Extensions,
            next: Next<'_>,
        ) -> Result<Response> {
            let page = next.run(req, ext).await?;
            let kind = page.headers().get("content-type");
            if !kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/html")) {
                return Ok(page);
            }
            let mut copy = http::Response::builder().status(page.status()).url(page.url().clone());
            let (headers, extensions) = (page.headers().clone(), page.extensions().clone());
            let body = page.bytes().await?;
            if String::from_utf8_lossy(&body).contains(r#"id="dw__login""#) {
                copy = copy.extension(LoggedOut);
            }
            let mut copy = Response::from(copy.body(body).map_err(Error::middleware)?);
            *copy.headers_mut() = headers;
            copy.extensions_mut().extend(extensions);
            Ok(copy)
        }
    }
}

/// A search form comes first, as in DokuWiki, and another form last.
const LOGIN_PAGE: &str = r#"<form><input type="hidden" name="do" value="search"></form>
    <form id="dw__login" method="post"><input value='a&amp;b' name=token type=hidden>
    <input name="user"><input type="password" name="password"></form>
    <form><input type="hidden" name="language" value="en"></form>"#;

fn credentials(password: &str) -> Vec<(String, String)> {
    vec![("user".into(), "me".into()), ("password".into(), password.into())]
}

fn client(options: ClientOptions) -> Client {
    reqwest_builder().with_cookies_and_options(Jar::new(), options).unwrap()
}

/// Serves `app` with a `/login` that, like Django's, checks a token and the `Referer`, and answers a
/// wrong password with 200. Also returns the count of attempts.
async fn serve_with_form(app: Router) -> (String, Arc<AtomicUsize>) {
    let attempts = Arc::new(AtomicUsize::new(0));
    let counter = attempts.clone();
    let show = async || ([("set-cookie", "csrftoken=a&b")], Html(LOGIN_PAGE));
    let submit = async move |request: HeaderMap, body: String| {
        counter.fetch_add(1, SeqCst);
        let form: HashMap<_, _> = url::form_urlencoded::parse(body.as_bytes()).collect();
        let token = format!("csrftoken={}", form["token"]);
        if form.len() != 3 || cookies(&request) != token || !request.contains_key("referer") {
            return StatusCode::FORBIDDEN.into_response();
        }
        match &*form["password"] {
            "right" => [("set-cookie", "sid=1")].into_response(),
            _ => Html(LOGIN_PAGE).into_response(),
        }
    };
    (serve(app.route("/login", get(show).post(submit))).await, attempts)
}

/// Ten requests at once make one attempt, whether the password is right or wrong.
async fn check_both_passwords(
    site: &str,
    attempts: &AtomicUsize,
    options: impl Fn(&str) -> ClientOptions,
) {
    for password in ["right", "wrong"] {
        let client = client(options(password));
        for result in join_all((0..10).map(|_| client.get(site).send())).await {
            match password {
                "right" => assert_eq!(result.unwrap().text().await.unwrap(), "welcome"),
                _ => assert!(find::<LoginFailed>(&result.unwrap_err()).is_some()),
            }
        }
        assert_eq!(attempts.swap(0, SeqCst), 1, "{password}");
    }
}

#[tokio::test]
async fn an_api_that_answers_401() {
    let attempts = Arc::new(AtomicUsize::new(0));
    let counter = attempts.clone();
    let login = async move |request: HeaderMap| {
        counter.fetch_add(1, SeqCst);
        match request["authorization"] == "Basic bWU6cmlnaHQ=" {
            true => [("set-cookie", "sid=1")].into_response(),
            false => StatusCode::UNAUTHORIZED.into_response(),
        }
    };
    let account = async |request: HeaderMap| match cookies(&request) {
        "sid=1" => "welcome".into_response(),
        _ => StatusCode::UNAUTHORIZED.into_response(),
    };
    let site = serve(Router::new().route("/", get(account)).route("/login", post(login))).await;
    let options = |password: &str| api::options(url(&format!("{site}/login")), password.into());
    check_both_passwords(&site, &attempts, options).await;

    let elsewhere = Server::http().await;
    let request = client(options("right")).get(elsewhere.url("/", &[("status", "401")]));
    assert_eq!(request.send().await.unwrap().status(), 401);
    assert_eq!(attempts.load(SeqCst), 0);
}

#[tokio::test]
async fn a_form_with_hidden_fields() {
    let account = async |request: HeaderMap| match cookies(&request).contains("sid=1") {
        true => "welcome".into_response(),
        false => Redirect::to("/login?next=/").into_response(),
    };
    let (site, attempts) = serve_with_form(Router::new().route("/", get(account))).await;
    let page = url(&format!("{site}/login"));
    let options = |password: &str| form::options(page.clone(), credentials(password));
    check_both_passwords(&site, &attempts, options).await;
}

#[tokio::test]
async fn a_page_with_no_form_is_not_sent_the_password() {
    let server = Server::http().await;
    let client = client(form::options(url(&server.url("/login", &[])), credentials("right")));
    let error = client.get(server.redirect("302", "/login")).send().await.unwrap_err();
    assert!(find::<LoginFailed>(&error).is_some());
    assert!(server.take().iter().all(|seen| seen.method == "GET"));
}

#[tokio::test]
async fn a_site_where_only_the_text_tells() {
    let account = async |request: HeaderMap| match cookies(&request).contains("sid=1") {
        true => ([("set-cookie", "seen=1")], Html("welcome")).into_response(),
        false => Html(LOGIN_PAGE).into_response(),
    };
    let app = Router::new().route("/", get(account)).route("/source", get(async || LOGIN_PAGE));
    let (site, attempts) = serve_with_form(app).await;
    let options = |password: &str| {
        let (page, credentials) = (url(&format!("{site}/login")), credentials(password));
        ClientOptions::new().each_hop(page_text::LoggedOut).login(
            |response| response.extensions().get::<page_text::LoggedOut>().is_some(),
            move |client| form::log_in(client, page.clone(), credentials.clone()),
        )
    };
    check_both_passwords(&site, &attempts, options).await;

    let client = client(options("right"));
    let not_html = client.get(format!("{site}/source")).send().await.unwrap();
    assert_eq!((not_html.status(), attempts.load(SeqCst)), (StatusCode::OK, 0));
    let page = client.get(&site).cookie_log(&CookieLog::new()).send().await.unwrap();
    assert_eq!(*page.url(), url(&site));
    assert_eq!(page.headers()["set-cookie"], "seen=1");
    assert!(page.extensions().get::<CookieLog>().is_some());
}
