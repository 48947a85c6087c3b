//! Finds the cookies of a site that are sent with a request, and builds their header.

use std::sync::atomic::Ordering::Relaxed;

use http::HeaderValue;
use smallvec::SmallVec;

use super::header_cache::PathClass;
use super::hosts::HostCookies;
use super::operation::Operation;
use super::site::Site;
use crate::cookie::explanation::Explanation;
use crate::cookie::owned::Cookie;
use crate::cookie::packed::{CookieRef, NameTag};
use crate::cookie::time::Time;
use crate::rules::request::{Criteria, Request};
use crate::rules::retrieve;
use crate::rules::scope::path_matches;

impl Site {
    pub(crate) fn explain(&self, request: &Request<'_>, now: Time) -> Explanation {
        request.explain(
            self.cookies().collect(),
            |cookie| self.has_expired_counterpart(cookie, now),
            now,
        )
    }

    /// Copies the cookies that would be sent with a request, or only those called `name`. It scans
    /// only the request's own hosts, and changes no last-access time.
    pub(crate) fn copy_matching(
        &self,
        request: &Request<'_>,
        name: Option<&[u8]>,
        now: Time,
    ) -> Vec<Cookie> {
        if self.unflushed.swap(false, Relaxed) {
            self.cache.flush_last_use(&self.hosts);
        }
        let criteria = &request.criteria;
        let tag = match name {
            // With a limit on the header's size, the other cookies decide whether this one fits.
            Some(name) if request.max_len() == usize::MAX => Some(NameTag::of(name)),
            _ => None,
        };
        let (mut matching, mut sent) = (Vec::new(), Vec::new());
        for cookie in self.hosts.ancestors(criteria.host).flat_map(HostCookies::cookies) {
            if tag.is_none_or(|tag| cookie.packed.may_be_named(tag))
                && retrieve::check(&cookie, criteria, now).is_ok()
                && !self.has_expired_counterpart(&cookie, now)
            {
                matching.push(cookie);
            }
        }
        retrieve::sort(&mut matching);
        request.select(&matching, |cookie, result| {
            if result.is_ok() && name.is_none_or(|name| name == cookie.name()) {
                sent.push(cookie.to_cookie());
            }
        });
        sent
    }

    /// The cached header for a request, or `None` on a cache miss.
    #[inline]
    pub(crate) fn cached_header(
        &self,
        criteria: &Criteria<'_>,
        now: Time,
    ) -> Option<&Option<HeaderValue>> {
        self.unflushed.store(true, Relaxed);
        if self.earliest.expiry <= now { None } else { self.cache.get(criteria, now) }
    }

    /// Builds a request's header, and updates the last-access times of its cookies.
    pub(crate) fn build_header(
        &mut self,
        request: &Request<'_>,
        op: &mut Operation<'_>,
    ) -> Option<HeaderValue> {
        let now = op.now;
        let criteria = &request.criteria;
        let cached = if request.is_cacheable() { self.cached_header(criteria, now) } else { None };
        if let Some(value) = cached {
            return value.clone();
        }
        let mut matching = SmallVec::<[CookieRef<'_>; 16]>::new();
        let mut unmatched = Vec::new();
        self.hosts.for_each_match(criteria, |cookie| {
            if path_matches(criteria.path.as_bytes(), cookie.path()) {
                matching.push(cookie);
            } else if unmatched.last().is_none_or(|last: &&[u8]| *last != cookie.path()) {
                unmatched.push(cookie.path());
            }
        });
        retrieve::sort(&mut matching);
        let mut is_complete = true;
        let header = request.select(&matching, |cookie, result| match result {
            Ok(()) => cookie.mark_used(now),
            Err(why) => {
                op.record_withheld(*cookie, why);
                is_complete = false;
            }
        });
        let value = header.finish();
        if request.is_cacheable() && is_complete && self.len > 0 {
            let longest = matching.first().map_or(&[][..], |cookie| cookie.path());
            let class = PathClass { longest, unmatched };
            self.cache.insert(
                criteria,
                class,
                value.clone(),
                &self.hosts,
                (self.len, self.heap_size),
            );
        }
        value
    }
}
