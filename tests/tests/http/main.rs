//! The layer and the wrapper, over real sockets.

mod advice;
mod caches;
mod client_options;
mod clients;
mod each_hop;
mod everyday;
mod large_headers;
mod layer;
mod log;
mod login;
mod login_recipes;
mod login_site;
mod misuse;
mod recipes;
mod redirects;
mod request_options;
mod stacks;
mod stored;
mod warnings;
mod wrapper;

use bytes::Bytes;
use http::Request;
use http_body_util::Empty;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use shortbread::{Cookie, CookieOptions, Jar};

fn hyper_client() -> Client<HttpConnector, Empty<Bytes>> {
    Client::builder(TokioExecutor::new()).build_http()
}

fn get(url: &str) -> Request<Empty<Bytes>> {
    Request::get(url).body(Empty::new()).unwrap()
}

fn get_with(url: &str, options: CookieOptions) -> Request<Empty<Bytes>> {
    Request::get(url).extension(options).body(Empty::new()).unwrap()
}

/// A jar that sends `who=NAME` to loopback.
fn jar_of(name: &str) -> Jar {
    let jar = Jar::new();
    jar.insert(&Cookie::new("127.0.0.1", "who", name)).unwrap();
    jar
}

/// Finds `a.test` and `b.test` on loopback, and uses no proxy.
fn reqwest_builder() -> reqwest::ClientBuilder {
    let loopback = ([127, 0, 0, 1], 0).into();
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    builder.resolve("a.test", loopback).resolve("b.test", loopback)
}
