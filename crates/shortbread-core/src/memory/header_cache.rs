//! Caches a site's `Cookie` headers until the site changes.
//!
//! A header is cached for a class of requests, not for one URL, so a crawler that never repeats a
//! path still hits. A hit records the time on the header alone, so that it costs the same however
//! many cookies the header has. [`HeaderCache::flush_last_use`] copies that time to the cookies
//! later.

use std::str;
use std::sync::atomic::{AtomicI64, Ordering};

use http::HeaderValue;

use super::hosts::{Hosts, insert_compactly};
use crate::cookie::owned::MAX_HOST_BYTES;
use crate::cookie::packed::CookieRef;
use crate::cookie::time::Time;
use crate::rules::partition::Partition;
use crate::rules::request::{Criteria, RequestFlags};
use crate::rules::scope::path_matches;
use crate::rules::{retrieve, serialize};

/// The cache may take this many times as much heap as the site's cookies, plus [`EXTRA_BYTES`].
const MAX_SIZE_FACTOR: usize = 4;
const EXTRA_BYTES: usize = 1024;
/// The cache may hold a header for each cookie and this many more, which keeps its list short.
const EXTRA_HEADERS: usize = 64;
/// With more headers than this the cache is cleared instead, since most patched headers would not
/// be used.
const MAX_PATCHED: usize = 2;
const UNUSED: i64 = i64::MIN;

#[derive(Default)]
pub(super) struct HeaderCache {
    /// Sorted by host.
    headers: Vec<CachedHeader>,
}

impl HeaderCache {
    /// The outer `None` is a miss; the inner one means that there is nothing to send.
    #[inline]
    pub(super) fn get(&self, criteria: &Criteria<'_>, now: Time) -> Option<&Option<HeaderValue>> {
        let first = if self.headers.len() <= 1 { 0 } else { self.first_for(criteria.host) };
        for cached in &self.headers[first..] {
            if cached.host() != criteria.host.as_bytes() {
                break;
            }
            if cached.matches(criteria) {
                cached.used.store(now.0, Ordering::Relaxed);
                return Some(&cached.value);
            }
        }
        None
    }

    pub(super) fn insert(
        &mut self,
        criteria: &Criteria<'_>,
        class: PathClass<'_>,
        value: Option<HeaderValue>,
        hosts: &Hosts,
        (site_len, site_heap_size): (usize, usize),
    ) {
        if criteria.host.len().max(criteria.partition.site.len()) > MAX_HOST_BYTES {
            return;
        }
        let cached = CachedHeader::new(criteria, class, value);
        let heap_size: usize = self.headers.iter().map(CachedHeader::heap_size).sum();
        let too_large =
            heap_size + cached.heap_size() > MAX_SIZE_FACTOR * site_heap_size + EXTRA_BYTES;
        if too_large || self.headers.len() >= site_len + EXTRA_HEADERS {
            self.clear(hosts);
        }
        let index = self.first_for(criteria.host);
        insert_compactly(&mut self.headers, index, cached);
    }

    /// Brings the cookies' last-access times up to date.
    pub(super) fn flush_last_use(&self, hosts: &Hosts) {
        for cached in self.headers.iter().filter(|it| it.used.load(Ordering::Relaxed) != UNUSED) {
            let used = cached.used.swap(UNUSED, Ordering::Relaxed);
            let Some(criteria) = cached.criteria() else { continue };
            hosts.for_each_match(&criteria, |cookie| {
                if path_matches(criteria.path.as_bytes(), cookie.path()) {
                    cookie.mark_used(Time(used));
                }
            });
        }
    }

    /// Writes a cookie's new value, of the same length, into the headers that contain it. Rotating
    /// a session does this, and it costs far less than building them again. Returns false if the
    /// cache has to be cleared after all.
    pub(super) fn patch_value(&mut self, cookie: CookieRef<'_>, value: &[u8], now: Time) -> bool {
        if self.headers.len() > MAX_PATCHED || cookie.value().len() != value.len() {
            return false;
        }
        for cached in &mut self.headers {
            let Some(criteria) = cached.criteria() else { return false };
            if retrieve::check(&cookie, &criteria, now).is_err() {
                continue;
            }
            let Some(header) = &cached.value else { return false };
            let Some(patched) = serialize::with_value(header, cookie.pair(), value) else {
                return false;
            };
            cached.value = Some(patched);
        }
        true
    }

    /// Empties the cache. Call it before `hosts` changes, while each header still corresponds to
    /// the right cookies.
    #[inline]
    pub(super) fn clear(&mut self, hosts: &Hosts) {
        if self.headers.is_empty() {
            return;
        }
        self.flush_last_use(hosts);
        self.headers.clear();
        self.headers.shrink_to(2);
    }

    fn first_for(&self, host: &str) -> usize {
        self.headers.partition_point(|cached| cached.host() < host.as_bytes())
    }
}

/// The request paths that get the same cookies as one given path.
///
/// The cookie paths that match a request are prefixes of one another, so the longest decides them
/// all. The class is every path that matches `longest` and none of the cookie paths below it.
pub(super) struct PathClass<'a> {
    /// Empty if no cookie path matches.
    pub(super) longest: &'a [u8],
    pub(super) unmatched: Vec<&'a [u8]>,
}

struct CachedHeader {
    /// The host, the partition's site and the longest path; then the paths below that, each after
    /// a line feed, which no path holds.
    key: Box<[u8]>,
    host_end: u16,
    partition_end: u16,
    path_end: u16,
    partition_https: bool,
    cross_site_ancestor: bool,
    flags: RequestFlags,
    value: Option<HeaderValue>,
    used: AtomicI64,
}

impl CachedHeader {
    fn new(
        criteria: &Criteria<'_>,
        class: PathClass<'_>,
        value: Option<HeaderValue>,
    ) -> CachedHeader {
        let PathClass { longest, unmatched: mut below } = class;
        below.retain(|path| path.starts_with(longest));
        below.sort_unstable();
        below.dedup();
        let (host, partition) = (criteria.host.as_bytes(), criteria.partition.site.as_bytes());
        let path_end = host.len() + partition.len() + longest.len();
        let below_len: usize = below.iter().map(|path| path.len() + 1).sum();
        let mut key = Vec::with_capacity(path_end + below_len);
        for part in [host, partition, longest] {
            key.extend_from_slice(part);
        }
        for path in below {
            key.push(b'\n');
            key.extend_from_slice(path);
        }
        CachedHeader {
            key: key.into(),
            host_end: host.len() as u16,
            partition_end: (host.len() + partition.len()) as u16,
            path_end: path_end as u16,
            partition_https: criteria.partition.https,
            cross_site_ancestor: criteria.partition.cross_site_ancestor,
            flags: criteria.flags,
            value,
            used: AtomicI64::new(UNUSED),
        }
    }

    /// Whether this is the header for a request to the same host.
    #[inline]
    fn matches(&self, criteria: &Criteria<'_>) -> bool {
        let (path, below) = (criteria.path.as_bytes(), &self.key[self.path_end.into()..]);
        let is_below =
            || below.split(|&byte| byte == b'\n').skip(1).any(|other| path_matches(path, other));
        self.flags == criteria.flags
            && self.partition_https == criteria.partition.https
            && self.cross_site_ancestor == criteria.partition.cross_site_ancestor
            && self.partition() == criteria.partition.site.as_bytes()
            && path_matches(path, self.path())
            && (below.is_empty() || !is_below())
    }

    /// The criteria of one of the requests that this header is for.
    fn criteria(&self) -> Option<Criteria<'_>> {
        let text = str::from_utf8(&self.key[..self.path_end.into()]).ok()?;
        let (names, path) = text.split_at(self.partition_end.into());
        let (host, site) = names.split_at(self.host_end.into());
        let (https, cross_site_ancestor) = (self.partition_https, self.cross_site_ancestor);
        let partition = Partition { https, site, cross_site_ancestor };
        Some(Criteria { host, path, partition, flags: self.flags })
    }

    #[inline]
    fn host(&self) -> &[u8] {
        &self.key[..self.host_end.into()]
    }

    #[inline]
    fn partition(&self) -> &[u8] {
        &self.key[self.host_end.into()..self.partition_end.into()]
    }

    #[inline]
    fn path(&self) -> &[u8] {
        &self.key[self.partition_end.into()..self.path_end.into()]
    }

    fn heap_size(&self) -> usize {
        size_of::<CachedHeader>() + self.key.len() + self.value.as_ref().map_or(0, HeaderValue::len)
    }
}
