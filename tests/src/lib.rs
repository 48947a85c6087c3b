//! What the tests and the benchmark share.

pub mod heap;
pub mod redis_server;
pub mod relay;
pub mod scenario;
pub mod server;
pub mod tls;

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use shortbread::{Cookie, Jar, JarBuilder, SameSite};
use tracing::subscriber::{DefaultGuard, NoSubscriber};
use tracing::{Dispatch, Subscriber};
use url::Url;

const ROLE: &str = "SHORTBREAD_TEST_ROLE";

/// 2026-12-21, the day for which the fixtures were made.
pub const TODAY: u64 = 1_797_811_200;

/// Each format that a jar can be saved in, as a user types it.
pub const FORMAT_NAMES: [&str; 8] =
    ["json", "netscape", "wget", "python", "playwright", "devtools", "webdriver", "cookie_store"];

/// A clock that moves only when told to.
#[derive(Clone)]
pub struct TestClock(Arc<Mutex<SystemTime>>);

impl TestClock {
    pub fn at(unix_seconds: u64) -> TestClock {
        TestClock(Arc::new(Mutex::new(UNIX_EPOCH + Duration::from_secs(unix_seconds))))
    }

    pub fn today() -> TestClock {
        TestClock::at(TODAY)
    }

    pub fn now(&self) -> SystemTime {
        *self.0.lock()
    }

    pub fn set(&self, now: SystemTime) {
        *self.0.lock() = now;
    }

    pub fn wait(&self, seconds: u64) {
        *self.0.lock() += Duration::from_secs(seconds);
    }

    /// Starts a jar on this clock.
    pub fn jar(&self) -> JarBuilder {
        let clock = self.clone();
        Jar::builder().clock(move || clock.now())
    }
}

pub fn url(text: &str) -> Url {
    text.parse().unwrap()
}

pub fn headers(lines: &[(&str, &str)]) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, value) in lines {
        headers.append(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
    }
    headers
}

pub fn set_cookies(lines: impl IntoIterator<Item = impl AsRef<[u8]>>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for line in lines {
        headers.append("set-cookie", HeaderValue::from_bytes(line.as_ref()).unwrap());
    }
    headers
}

/// A `Cookie` header as text. Empty means no header.
pub fn text(header: Option<HeaderValue>) -> String {
    header.map_or_else(String::new, |value| String::from_utf8_lossy(value.as_bytes()).into())
}

/// What `jar` sends to `target`.
pub fn sent(jar: &Jar, target: &str) -> String {
    text(jar.cookie_header(&url(target)))
}

/// A header's pairs, for comparing in any order.
pub fn sorted(header: &str) -> String {
    let mut pairs: Vec<_> = header.split("; ").collect();
    pairs.sort_unstable();
    pairs.join("; ")
}

/// A jar's worth of everything that a cookie can be, as the version-1 fixtures hold it.
pub fn every_kind_of_cookie() -> Vec<Cookie> {
    let today = UNIX_EPOCH + Duration::from_secs(TODAY);
    let cookies = [
        Cookie::new("www.shop.test", "sid", "abc123").with_http_only(true),
        Cookie::new(".shop.test", "lang", "en")
            .with_expires(today + Duration::from_micros(86_400_000_007)),
        Cookie::new("www.shop.test", b"n\xff", b"\xfe\t\"x\"").with_path("/caf\u{e9};x"),
        Cookie::new("www.shop.test", "", "nameless=1").with_same_site(SameSite::Lax),
        Cookie::new("www.shop.test", "script", "")
            .with_non_http(true)
            .with_same_site(SameSite::Strict),
        Cookie::new("[::1]", "__Host-p", "1")
            .with_secure(true)
            .with_same_site(SameSite::None)
            .with_partition("https://news.test"),
    ];
    let stamped = (0..).zip(cookies).map(|(n, cookie)| {
        let created = today - Duration::from_secs(3600) + Duration::from_micros(n);
        cookie.with_created(created).with_last_accessed(created + Duration::from_secs(n))
    });
    stamped.collect()
}

/// What version 2 of the JSON added, as its fixture and the marked SQLite file hold it.
pub fn version_2_cookies() -> Vec<Cookie> {
    let hour_ago = UNIX_EPOCH + Duration::from_secs(TODAY - 3600);
    let framed = Cookie::new("shop.test", "framed", "1")
        .with_secure(true)
        .with_same_site(SameSite::None)
        .with_partition("https://shop.test")
        .with_cross_site_ancestor(true);
    let cookies = [Cookie::new("www.shop.test", "pasted", "1").with_provisional(true), framed];
    let stamped = (0..).zip(cookies).map(|(n, cookie)| {
        let created = hour_ago + Duration::from_secs(n);
        cookie.with_created(created).with_last_accessed(created)
    });
    stamped.collect()
}

/// What is logged through `tracing` on this thread until the guard is dropped.
pub fn capture_log() -> (DefaultGuard, impl Fn() -> String) {
    struct Log(Arc<Mutex<Vec<u8>>>);

    impl std::io::Write for Log {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0.lock().write(bytes)
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }

    let written = Arc::<Mutex<Vec<u8>>>::default();
    let log = written.clone();
    let subscriber = tracing_subscriber::fmt().with_writer(move || Log(log.clone())).finish();
    (set_subscriber(subscriber), move || String::from_utf8_lossy(&written.lock()).into())
}

/// Sets this thread's subscriber.
pub fn set_subscriber(subscriber: impl Subscriber + Send + Sync + 'static) -> DefaultGuard {
    // While a process has just one, tracing disables a callsite that another thread reaches first.
    static SECOND: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(NoSubscriber::new()));
    LazyLock::force(&SECOND);
    tracing::subscriber::set_default(subscriber)
}

/// Moves tokio's clock on in one jump, and lets it run again.
pub async fn skip_seconds(seconds: u64) {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(seconds)).await;
    tokio::time::resume();
}

/// This test binary again, in the part that `role` names.
pub fn child_process(role: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.env(ROLE, role).stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

/// The part that this process plays, if it is a [`child_process`].
pub fn role() -> Option<String> {
    std::env::var(ROLE).ok()
}

pub fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "fixtures", name].iter().collect()
}

/// Compiles every snippet of the manual, but for the recipes, which other tests hold word for word.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/browsers.md")]
    struct Browsers;
    #[doc = include_str!("../../docs/clients.md")]
    struct Clients;
    #[doc = include_str!("../../docs/comparison.md")]
    struct Comparison;
    #[doc = include_str!("../../docs/conformance.md")]
    struct Conformance;
    #[doc = include_str!("../../docs/contributing.md")]
    struct Contributing;
    #[doc = include_str!("../../docs/design.md")]
    struct Design;
    #[doc = include_str!("../../docs/files.md")]
    struct Files;
    #[doc = include_str!("../../docs/performance.md")]
    struct Performance;
    #[doc = include_str!("../../docs/security.md")]
    struct Security;
    #[doc = include_str!("../../docs/stores.md")]
    struct Stores;
}
