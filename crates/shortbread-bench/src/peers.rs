//! The jars under test, each through its public API.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::RwLock;
use std::time::SystemTime;

use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue};
use reqwest::cookie::CookieStore;
use shortbread::Jar;
use url::Url;

use crate::workload::{Crawl, HEADER_BYTES};

/// A jar that threads can share, whatever its type.
pub trait Exchange: Send + Sync {
    fn header(&self, url: &Url) -> Option<HeaderValue>;
    fn store(&self, response: &(Url, HeaderMap));
}

pub trait Subject: Exchange + Sized {
    fn empty() -> Self;

    fn filled(crawl: &Crawl) -> Self {
        let subject = Self::empty();
        crawl.first_visits().for_each(|response| subject.store(&response));
        subject
    }

    /// Makes sure that the work being timed is the work that is meant.
    fn checked(self, crawl: &Crawl) -> Self {
        let bytes = crawl.cookies_per_host() / 10 * (HEADER_BYTES + 2) - 2;
        assert_eq!(self.header(&crawl.clone().page()).unwrap().len(), bytes);
        self
    }
}

impl Subject for Jar {
    fn empty() -> Jar {
        Jar::builder().max_cookies(usize::MAX).build()
    }
}

impl Exchange for Jar {
    fn header(&self, url: &Url) -> Option<HeaderValue> {
        self.cookie_header(url)
    }

    fn store(&self, (url, headers): &(Url, HeaderMap)) {
        self.receive(url, headers);
    }
}

pub type Reqwest = reqwest::cookie::Jar;

impl Subject for Reqwest {
    fn empty() -> Reqwest {
        Reqwest::default()
    }
}

impl Exchange for Reqwest {
    fn header(&self, url: &Url) -> Option<HeaderValue> {
        self.cookies(url)
    }

    fn store(&self, (url, headers): &(Url, HeaderMap)) {
        self.set_cookies(&mut headers.get_all(SET_COOKIE).iter(), url);
    }
}

/// The least that any jar must do: read the clock, look up the host under a lock, clone a header.
pub struct Baseline(RwLock<HashMap<String, HeaderValue>>);

impl Subject for Baseline {
    fn empty() -> Baseline {
        Baseline(RwLock::default())
    }
}

impl Exchange for Baseline {
    fn header(&self, url: &Url) -> Option<HeaderValue> {
        black_box(SystemTime::now());
        self.0.read().unwrap().get(url.host_str()?).cloned()
    }

    fn store(&self, (url, _): &(Url, HeaderMap)) {
        let header = HeaderValue::from_bytes(&[b'x'; HEADER_BYTES]).unwrap();
        // Keeping a clone leaves the allocation that a first clone makes out of the timing.
        self.0.write().unwrap().insert(url.host_str().unwrap().into(), header.clone());
    }
}
