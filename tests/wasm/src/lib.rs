//! A panic here is an exception in JavaScript.

use std::pin::pin;
use std::task::{Context, Waker};
use std::time::UNIX_EPOCH;

use shortbread::{CookieLayer, Jar};
use tower::{Layer, ServiceExt, service_fn};
use wasm_bindgen::prelude::wasm_bindgen;

/// `now` is the host's `Date.now()`.
#[wasm_bindgen]
pub fn check(now: f64) -> String {
    let jar = Jar::new();
    let server = service_fn(|_| async {
        let old = "old=1; Expires=Mon, 01 Jan 1900 00:00:00 GMT";
        let lines = http::Response::builder().header("set-cookie", "sid=1; Max-Age=60");
        lines.header("set-cookie", old).body(())
    });
    // Enough sites to move the jar to shards.
    for site in 0..100 {
        let request = http::Request::get(format!("https://{site}.test/")).body(()).unwrap();
        let call = pin!(CookieLayer::new(&jar).layer(server).oneshot(request));
        assert!(call.poll(&mut Context::from_waker(Waker::noop())).is_ready());
    }
    let jar: Jar = serde_json::from_str(&serde_json::to_string(&jar).unwrap()).unwrap();
    let url = "https://7.test/".parse().unwrap();
    assert_eq!((jar.len(), jar.cookie_header(&url).unwrap()), (100, "sid=1".parse().unwrap()));
    let expires = jar.get(&url, "sid").unwrap().expires().unwrap().duration_since(UNIX_EPOCH);
    let life = expires.unwrap().as_secs_f64() - now / 1000.0;
    assert!((59.0..70.0).contains(&life));
    format!("{} cookies, which live for {life:.0} s", jar.len())
}
