//! Sites on loopback for the crawler to visit.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::response::{Html, IntoResponse, Redirect};
use parking_lot::Mutex;

use crate::run;

/// A site with awkward pages. It is reached as both 127.0.0.1 and localhost, which are two sites.
pub struct Site {
    port: u16,
    pub requests: Arc<Mutex<Vec<String>>>,
    _runtime: tokio::runtime::Runtime,
}

impl Site {
    pub fn start() -> Site {
        Site::wanting("")
    }

    /// It sends each request round again until that carries `pair`.
    pub fn wanting(pair: &'static str) -> Site {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let (port, requests) =
            (listener.local_addr().unwrap().port(), Arc::new(Mutex::new(Vec::new())));
        let record = requests.clone();
        let pair_of_requests = Arc::new(tokio::sync::Barrier::new(2));
        let answer = async move |request: Request| {
            let cookie =
                request.headers().get("cookie").map_or("", |header| header.to_str().unwrap_or("?"));
            record.lock().push(format!("{} {cookie}", request.uri()).trim().to_owned());
            if !cookie.contains(pair) {
                return ([("set-cookie", pair)], Redirect::to(request.uri().path()))
                    .into_response();
            }
            let abroad = format!("http://localhost:{port}/abroad");
            match request.uri().path() {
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
        };
        runtime.spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
        Site { port, requests, _runtime: runtime }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    /// The requests that a crawl made, sorted, but for robots.txt.
    pub fn crawl(&self, start: &str, flags: &[&str]) -> Vec<String> {
        let (code, _, errors) =
            run("crawler", &[&[&self.url(start), "--delay", "0"], flags].concat());
        assert_eq!(code, 0, "{errors}");
        let mut requests = std::mem::take(&mut *self.requests.lock());
        requests.retain(|request| !request.starts_with("/robots.txt"));
        requests.sort();
        requests
    }
}
