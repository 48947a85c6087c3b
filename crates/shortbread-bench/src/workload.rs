//! What a crawler meets: 10 cookies a host, with 8-byte names and 32-byte values, which make a
//! header of 428 bytes.

use std::ops::Range;

use http::HeaderMap;
use shortbread_tests::{set_cookies, url};
use url::Url;

pub const HEADER_BYTES: usize = 428;

/// How cookies are spread.
#[derive(Clone, Copy)]
pub enum Shape {
    /// Each host is a site of its own.
    Sites,
    /// One host with this many cookies.
    OneHost(usize),
    /// Each host is a subdomain of one site.
    Subdomains,
}

/// Visits hosts in scattered order, with a new path and new values each time.
#[derive(Clone)]
pub struct Crawl {
    shape: Shape,
    pub hosts: Range<usize>,
    visits: usize,
}

impl Crawl {
    pub fn new(shape: Shape, hosts: Range<usize>) -> Crawl {
        Crawl { shape, hosts, visits: 0 }
    }

    pub fn sites(count: usize) -> Crawl {
        Crawl::new(Shape::Sites, 0..count)
    }

    /// The responses that give every host all its cookies.
    pub fn first_visits(&self) -> impl Iterator<Item = (Url, HeaderMap)> {
        self.hosts.clone().map(|host| self.visit(host, 0..self.cookies_per_host()))
    }

    pub fn cookies_per_host(&self) -> usize {
        if let Shape::OneHost(cookies) = self.shape { cookies } else { 10 }
    }

    pub fn page(&mut self) -> Url {
        let host = self.next_host();
        self.url(host)
    }

    /// A page whose response gives `count` of its cookies new values.
    pub fn response(&mut self, count: usize) -> (Url, HeaderMap) {
        let host = self.next_host();
        let first = self.visits * count % self.cookies_per_host();
        self.visit(host, first..first + count)
    }

    pub fn visit(&self, host: usize, cookies: Range<usize>) -> (Url, HeaderMap) {
        let domain = match self.shape {
            Shape::Sites => format!("site{host}.com"),
            _ => self.host(host),
        };
        let line = |n: usize| {
            let path = ["/", "/app"][n % 2];
            let scope =
                if n.is_multiple_of(3) { format!("; Domain={domain}") } else { String::new() };
            let life = [
                "; HttpOnly",
                "; Max-Age=86400",
                "",
                "; Expires=Fri, 01 Jan 2100 00:00:00 GMT",
                "; SameSite=Lax",
            ][n % 5];
            format!("name{n:04}={:032x}; Path={path}{scope}{life}", self.visits)
        };
        (self.url(host), set_cookies(cookies.map(line)))
    }

    pub fn host(&self, number: usize) -> String {
        match self.shape {
            Shape::Sites => format!("www.site{number}.com"),
            _ => format!("host{number}.site.com"),
        }
    }

    fn url(&self, host: usize) -> Url {
        url(&format!("https://{}/app/page{}", self.host(host), self.visits))
    }

    /// A prime stride reaches every host once before any comes again.
    fn next_host(&mut self) -> usize {
        self.visits += 1;
        self.hosts.start + self.visits.wrapping_mul(2_654_435_761) % self.hosts.len()
    }
}
