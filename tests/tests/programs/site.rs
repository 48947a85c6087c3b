//! Sites on loopback for the crawler to visit.

use std::future::ready;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::response::{Html, IntoResponse, Redirect, Response};
use parking_lot::Mutex;

use crate::run;

/// It is reached as both 127.0.0.1 and localhost, which are two sites.
pub struct Site {
    port: u16,
    /// Each request's target, and then its cookies.
    pub requests: Arc<Mutex<Vec<String>>>,
    /// When each of them came.
    pub arrivals: Arc<Mutex<Vec<Instant>>>,
    _runtime: tokio::runtime::Runtime,
}

pub struct Asked {
    /// The path and the query.
    pub target: String,
    pub cookie: String,
    /// How many requests for this target came before.
    pub times_before: usize,
    pub port: u16,
    pub headers: http::HeaderMap,
}

/// What a crawl did.
pub struct Crawl {
    /// Sorted, and without robots.txt.
    pub requests: Vec<String>,
    /// What it printed, with the site's origin taken out.
    pub out: String,
    /// Standard error, without the note about a login.
    pub errors: String,
    pub notes: Vec<String>,
}

impl Site {
    /// A site with awkward pages.
    pub fn start() -> Site {
        Site::wanting("")
    }

    /// [`Site::start`], but it sends each request round again until that carries `pair`.
    pub fn wanting(pair: &'static str) -> Site {
        let pair_of_requests = Arc::new(tokio::sync::Barrier::new(2));
        Site::serving_slowly(move |asked| awkward_page(asked, pair, pair_of_requests.clone()))
    }

    pub fn serving(answer: impl Fn(&Asked) -> Response + Send + Sync + 'static) -> Site {
        Site::serving_slowly(move |asked| ready(answer(&asked)))
    }

    pub fn serving_slowly<F: Future<Output = Response> + Send + 'static>(
        answer: impl Fn(Asked) -> F + Send + Sync + 'static,
    ) -> Site {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let (port, answer) = (listener.local_addr().unwrap().port(), Arc::new(answer));
        let (requests, arrivals) =
            (Arc::<Mutex<Vec<String>>>::default(), Arc::new(Mutex::new(Vec::new())));
        let (record, clock) = (requests.clone(), arrivals.clone());
        let handler = move |request: Request| {
            let cookie =
                request.headers().get("cookie").map_or("", |line| line.to_str().unwrap_or("?"));
            let (target, mut record) = (request.uri().to_string(), record.lock());
            let times_before =
                record.iter().filter(|line| line.split(' ').next() == Some(&target)).count();
            record.push(format!("{target} {cookie}").trim().to_owned());
            clock.lock().push(Instant::now());
            answer(Asked {
                target,
                cookie: cookie.into(),
                times_before,
                port,
                headers: request.headers().clone(),
            })
        };
        runtime.spawn(axum::serve(listener, Router::new().fallback(handler)).into_future());
        Site { port, requests, arrivals, _runtime: runtime }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    /// The requests that a crawl made, sorted, but for robots.txt.
    pub fn crawl(&self, start: &str, flags: &[&str]) -> Vec<String> {
        self.watch(start, flags).requests
    }

    pub fn watch(&self, start: &str, flags: &[&str]) -> Crawl {
        self.watch_until_exit(start, flags, 0)
    }

    pub fn watch_until_exit(&self, start: &str, flags: &[&str], expected_code: i32) -> Crawl {
        let (code, out, errors) =
            run("crawler", &[&[&self.url(start), "--delay", "0"], flags].concat());
        assert_eq!(code, expected_code, "{out}{errors}");
        let mut requests = std::mem::take(&mut *self.requests.lock());
        requests.retain(|request| !request.starts_with("/robots.txt"));
        requests.sort();
        let [out, errors] = [out, errors].map(|text| text.replace(&self.url(""), ""));
        let (notes, errors): (Vec<_>, Vec<_>) =
            errors.split_inclusive('\n').map(String::from).partition(|it| it.starts_with("note: "));
        Crawl { requests, out, errors: errors.concat(), notes }
    }
}

impl Crawl {
    #[track_caller]
    pub fn printed(&self, line: &str) -> &Crawl {
        assert!(self.out.lines().any(|each| each == line), "no {line:?} in\n{}", self.out);
        self
    }

    /// The lines that start with `start`.
    pub fn lines(&self, start: &str) -> Vec<&str> {
        self.out.lines().filter(|line| line.starts_with(start)).collect()
    }
}

pub fn links(targets: impl IntoIterator<Item = impl AsRef<str>>) -> Response {
    let anchor = |target: &str| format!("<a href=\"{target}\"></a>");
    html(targets.into_iter().map(|target| anchor(target.as_ref())).collect::<String>())
}

pub fn html(text: impl Into<String>) -> Response {
    Html(text.into()).into_response()
}

pub fn redirect(to: &str) -> Response {
    Redirect::to(to).into_response()
}

pub fn with_header(name: &'static str, value: &str, mut response: Response) -> Response {
    response.headers_mut().append(name, value.as_bytes().try_into().unwrap());
    response
}

async fn awkward_page(
    Asked { target, cookie, port, .. }: Asked,
    pair: &'static str,
    pair_of_requests: Arc<tokio::sync::Barrier>,
) -> Response {
    let path = target.split('?').next().unwrap();
    if !cookie.contains(pair) {
        return with_header("set-cookie", pair, redirect(path));
    }
    let abroad = format!("http://localhost:{port}/abroad");
    match path {
        "/robots.txt" => "User-agent: *\nDisallow: /private".into_response(),
        "/" => Html(format!(
            "<base href=/a/><A HREF='1?x=1&amp;y=2#top'></a><a href=/private></a><a href=/sneaky></a><a href={abroad}></a>\
             <a href=/leave></a><a rel=nofollow href=/no></a><script>'<a href=/no>'</script><!-- <a href=/no> --><a href=mailto:x></a>"
        ))
        .into_response(),
        "/sneaky" => Redirect::to("/private/x").into_response(),
        "/leave" => Redirect::to(&abroad).into_response(),
        "/big" => Html(format!("<a href=/early></a>{}<a href=/late></a>", " ".repeat(100_000))).into_response(),
        "/evil" => ([("set-cookie", "\u{9b}2J=\u{9b}31m; Domain=x.test".as_bytes())], "").into_response(),
        "/evil-stored" => ([("set-cookie", "\u{9b}2J=\u{202e}\u{9b}31m".as_bytes())], "").into_response(),
        "/login" => ([("set-cookie", "sid=1")], Html("<a href=/hang></a>")).into_response(),
        "/hang" => std::future::pending().await,
        "/meet" => pair_of_requests.wait().await.is_leader().to_string().into_response(),
        "/missing" => http::StatusCode::NOT_FOUND.into_response(),
        path => Html(path.strip_prefix("/chain").map_or(String::new(), |_| format!("<a href={path}x></a>"))).into_response(),
    }
}
