//! A small shop on loopback, for the examples to visit. Each page links to the next, so a crawl
//! takes them in order.

use axum::Router;
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{AppendHeaders, Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use tokio::net::TcpListener;
use url::Url;

/// Serves until the runtime ends, and gives the address of the front page.
pub async fn open() -> anyhow::Result<Url> {
    crate::tls::use_ring();
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let front_page = format!("http://{}/", listener.local_addr()?).parse()?;
    let routes = Router::new()
        .route("/robots.txt", get(async || "User-agent: *\nDisallow: /admin\n"))
        .route("/", get(front))
        .route("/login", get(login))
        .route("/account", get(account))
        .route("/cart/tidy", get(tidy))
        .route("/cart/checkout", get(checkout))
        .route("/receipt", get(async |headers| members_only(&headers, page(&[]))));
    tokio::spawn(axum::serve(listener, routes).into_future());
    Ok(front_page)
}

/// Leaves one cookie on three paths, as years of redesigns do.
async fn front() -> impl IntoResponse {
    let stale = ["promo=spring; Path=/", "promo=summer; Path=/cart", "promo=winter; Path=/offers"];
    (AppendHeaders(stale.map(|line| (SET_COOKIE, line))), page(&["/login", "/admin"]))
}

async fn login() -> impl IntoResponse {
    ([(SET_COOKIE, "session=tea-4821; Path=/; HttpOnly; SameSite=Lax")], Redirect::to("/account"))
}

/// Its cookie lacks the `Path=/` that the prefix promises.
async fn account(headers: HeaderMap) -> Response {
    members_only(
        &headers,
        ([(SET_COOKIE, "__Host-token=oat-77; Secure; Path=/account")], page(&["/cart/tidy"])),
    )
}

async fn tidy() -> impl IntoResponse {
    ([("delete-cookie", "\"promo\"")], page(&["/cart/checkout"]))
}

/// Swaps the session for a new one, wherever the old one was set.
async fn checkout(headers: HeaderMap) -> Response {
    let rotate = [
        ("delete-cookie", "\"session\""),
        ("set-cookie", "session=tea-9035; Path=/; HttpOnly; SameSite=Strict"),
    ];
    members_only(&headers, (rotate, page(&["/receipt"])))
}

fn members_only(headers: &HeaderMap, answer: impl IntoResponse) -> Response {
    let cookies = headers.get(COOKIE).and_then(|header| header.to_str().ok()).unwrap_or_default();
    if cookies.split("; ").any(|pair| pair.starts_with("session=tea-")) {
        answer.into_response()
    } else {
        StatusCode::UNAUTHORIZED.into_response()
    }
}

fn page(links: &[&str]) -> Html<String> {
    let links: String = links.iter().map(|link| format!("<a href=\"{link}\">{link}</a>")).collect();
    Html(format!("<!doctype html><title>The shortbread shop</title>{links}"))
}
