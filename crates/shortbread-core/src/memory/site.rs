//! All the cookies of one registrable domain.

use std::hint::black_box;

use http::HeaderValue;
use smallvec::SmallVec;

use super::entry::{Entry, EntryRef};
use super::eviction_queue::EvictionQueue;
use super::header_cache::{HeaderCache, PathClass};
use super::hosts::{Host, Hosts, Place, insert_compactly, trim};
use super::operation::Operation;
use crate::cookie::change::Cause;
use crate::cookie::refusal::Refusal;
use crate::cookie::report::Outcome;
use crate::cookie::time::Time;
use crate::cookie::view::CookieView;
use crate::fast_bytes::same;
use crate::rules::access::Access;
use crate::rules::eviction::{self, Overfull, Rank, Recency};
use crate::rules::retrieve::{self, Request};
use crate::rules::store::{Candidate, Writer};
use crate::rules::{path, secure_overlay};

const MOST_PREFETCHED: usize = 32;

/// Lower bounds on the first expiry, and on the least recent use, among a site's cookies.
///
/// Using or renewing a cookie leaves them early, which costs nothing until they come up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Earliest {
    pub(super) expiry: Time,
    pub(super) recency: Recency,
}

impl Earliest {
    pub(super) const NONE: Earliest = Earliest { expiry: Time::NEVER, recency: Recency::MAX };
}

/// A change to a site, made while it is locked.
pub(crate) type Edit<'a> = &'a mut dyn FnMut(&mut Site);

pub(crate) struct Site {
    pub(super) hosts: Hosts,
    pub(super) cache: HeaderCache,
    pub(super) earliest: Earliest,
    pub(super) len: usize,
    pub(super) weight: usize,
    /// Only a site that has hit its limit has this.
    pub(super) queue: Option<Box<EvictionQueue>>,
}

impl Site {
    pub(super) fn new(name: &str) -> Site {
        Site {
            hosts: Hosts { site: name.into(), list: Vec::new() },
            cache: HeaderCache::default(),
            earliest: Earliest::NONE,
            len: 0,
            weight: 0,
            queue: None,
        }
    }

    pub(super) fn duplicate(&mut self) -> Site {
        self.cache.flush_last_use(&self.hosts);
        Site { hosts: self.hosts.clone(), cache: HeaderCache::default(), queue: None, ..*self }
    }

    #[inline]
    pub(super) fn is(&self, name: &str) -> bool {
        same(self.name().as_bytes(), name.as_bytes())
    }

    #[inline]
    pub(super) fn name(&self) -> &str {
        &self.hosts.site
    }

    /// Every cookie, with its last-access time up to date.
    pub(crate) fn cookies(&mut self) -> impl Iterator<Item = EntryRef<'_>> {
        self.cache.flush_last_use(&self.hosts);
        self.hosts.cookies()
    }

    /// Reads a little of each cookie of a small site, ahead of work on most of them. In a large jar
    /// they are not in the processor's cache, and this loop fetches them together, not one by one.
    #[inline]
    pub(crate) fn prefetch(&self) {
        if self.len <= MOST_PREFETCHED {
            for host in &self.hosts.list {
                let ends = host.entries.iter().fold(0, |mixed, entry| mixed ^ entry.text_ends());
                black_box((host.name.bytes().next(), ends));
            }
        }
    }

    /// `None` is a miss.
    #[inline(always)]
    pub(crate) fn cached_header(
        &self,
        access: &Access<'_>,
        now: Time,
    ) -> Option<&Option<HeaderValue>> {
        if self.earliest.expiry <= now { None } else { self.cache.get(access, now) }
    }

    /// Builds a request's header, and marks its cookies as used.
    pub(crate) fn build_header(
        &mut self,
        request: &Request<'_>,
        op: &mut Operation<'_>,
    ) -> Option<HeaderValue> {
        let now = op.now;
        let access = &request.scope.access;
        if let Some(value) = request.is_plain().then(|| self.cache.get(access, now)).flatten() {
            return value.clone();
        }
        let mut matching = SmallVec::<[EntryRef<'_>; 16]>::new();
        let mut unmatched = Vec::new();
        self.hosts.visible(access, |cookie| {
            if path::matches(access.path.as_bytes(), cookie.path()) {
                matching.push(cookie);
            } else if unmatched.last().is_none_or(|last: &&[u8]| !same(last, cookie.path())) {
                unmatched.push(cookie.into_path());
            }
        });
        retrieve::sort(&mut matching);
        let mut header = request.start_header();
        let mut whole = true;
        for cookie in &matching {
            match request.offer(cookie, &mut header) {
                Ok(()) => cookie.mark_used(now),
                Err(why) => {
                    op.record_left_out(*cookie, why);
                    whole = false;
                }
            }
        }
        let value = header.finish();
        if request.is_plain() && whole && self.len > 0 {
            let longest = matching.first().map_or(&[][..], |cookie| cookie.path());
            let class = PathClass { longest, unmatched };
            self.cache.insert(access, class, value.clone(), &self.hosts, (self.len, self.weight));
        }
        value
    }

    /// Store a Cookie (5.4.3), from step 10 on. With no writer, the jar's owner is asking.
    #[inline(always)]
    pub(crate) fn put(
        &mut self,
        cookie: &Candidate<'_>,
        writer: Option<Writer<'_>>,
        op: &mut Operation<'_>,
    ) -> Result<Outcome, Refusal> {
        secure_overlay::check(cookie, writer, || self.hosts.related(&cookie.domain))?;
        let host = self.hosts.search(&cookie.domain);
        let old = host.ok().and_then(|host| self.find_in(host, cookie));
        let outcome = cookie.outcome(old.map(|old| self.hosts.at(old)).as_ref(), writer, op.now)?;
        match (&outcome, old) {
            (Outcome::Stored, _) => self.add(host, cookie, op),
            (Outcome::Replaced, Some(old)) => self.replace(old, cookie, op),
            (Outcome::Expired, Some(old)) => self.remove_at(old, Cause::Expired, op),
            _ => {}
        }
        Ok(outcome)
    }

    /// Removes the cookie with this identity, and says whether there was one.
    pub(crate) fn remove(&mut self, cookie: &Candidate<'_>, op: &mut Operation<'_>) -> bool {
        let found = self.hosts.search(&cookie.domain).ok().and_then(|h| self.find_in(h, cookie));
        found.map(|place| self.remove_at(place, Cause::Cleared, op)).is_some()
    }

    /// Remove Expired Cookies (5.2.1).
    #[inline]
    pub(crate) fn remove_expired(&mut self, op: &mut Operation<'_>) {
        let now = op.now;
        if self.earliest.expiry <= now {
            self.remove_where(Cause::Expired, op, &|cookie| cookie.expires() <= now);
        }
    }

    /// Removes the cookies that `doomed` picks, and counts them.
    pub(crate) fn remove_where(
        &mut self,
        cause: Cause,
        op: &mut Operation<'_>,
        doomed: &dyn Fn(&EntryRef<'_>) -> bool,
    ) -> usize {
        self.cache.flush_last_use(&self.hosts);
        let before = self.len;
        let mut expiry = Time::NEVER;
        self.hosts.list.retain_mut(|Host { name, entries }| {
            entries.retain(|entry| {
                let cookie = EntryRef { domain: name, entry };
                if !doomed(&cookie) {
                    expiry = expiry.min(cookie.expires());
                    return true;
                }
                op.record(cause, cookie);
                self.len -= 1;
                self.weight -= entry.weight();
                false
            });
            trim(entries);
            !entries.is_empty()
        });
        self.earliest.expiry = expiry;
        if self.len < before {
            trim(&mut self.hosts.list);
            self.cache.clear(&self.hosts);
            self.queue = None;
        }
        before - self.len
    }

    /// Removes the site's lowest ranked cookie.
    pub(super) fn evict_one(&mut self, op: &mut Operation<'_>) {
        let queue = self.queue.get_or_insert_with(|| Box::new(EvictionQueue::of(&self.hosts)));
        if let Some(place) = queue.pop(&self.hosts) {
            self.remove_at(place, Cause::Evicted, op);
        }
    }

    fn evict_from_host(&mut self, host: usize, op: &mut Operation<'_>) {
        let cookies = self.hosts.list[host].cookies().enumerate();
        if let Some((index, _)) = cookies.min_by_key(|(_, cookie)| Rank::of(cookie)) {
            self.remove_at(Place { host, index }, Cause::Evicted, op);
        }
    }

    fn remove_at(&mut self, Place { host, index }: Place, cause: Cause, op: &mut Operation<'_>) {
        self.cache.clear(&self.hosts);
        let Host { name, entries } = &mut self.hosts.list[host];
        let entry = entries.swap_remove(index);
        op.record(cause, EntryRef { domain: name, entry: &entry });
        self.len -= 1;
        self.weight -= entry.weight();
        trim(entries);
        if entries.is_empty() {
            self.hosts.list.remove(host);
            trim(&mut self.hosts.list);
        }
    }

    #[inline(always)]
    fn find_in(&self, host: usize, cookie: &Candidate<'_>) -> Option<Place> {
        Some(Place { host, index: self.hosts.list[host].find(cookie)? })
    }

    /// `host` is where the cookie's domain is, or else where it belongs.
    fn add(&mut self, host: Result<usize, usize>, cookie: &Candidate<'_>, op: &mut Operation<'_>) {
        self.cache.clear(&self.hosts);
        let host = host.unwrap_or_else(|gap| {
            let host = Host { name: cookie.domain.as_ref().into(), entries: Vec::new() };
            insert_compactly(&mut self.hosts.list, gap, host);
            gap
        });
        let entry = Entry::new(cookie, cookie.created.unwrap_or(op.now), op.next_arrival());
        self.len += 1;
        self.weight += entry.weight();
        let entries = &mut self.hosts.list[host].entries;
        let place = Place { host, index: entries.len() };
        insert_compactly(entries, place.index, entry);
        op.record(Cause::Set, self.hosts.at(place));
        self.track(place);
        match eviction::overfull(place.index + 1, self.len, op.limits) {
            Some(Overfull::Host) => self.evict_from_host(host, op),
            Some(Overfull::Site) => self.evict_one(op),
            None => {}
        }
    }

    #[inline]
    fn replace(&mut self, place: Place, cookie: &Candidate<'_>, op: &mut Operation<'_>) {
        let old = self.hosts.at(place);
        let same_value = same(old.value(), cookie.value);
        let same_requests = old.flags() == cookie.flags
            && cookie.created.is_none_or(|created| created == old.created());
        let changed = !same_value || !same_requests || old.expires() != cookie.expires;
        let cache_holds = same_requests
            && (same_value
                || (op.patch_headers && self.cache.patch_value(old, cookie.value, op.now)));
        if !cache_holds {
            self.cache.clear(&self.hosts);
        } else if cookie.accessed < op.now {
            // Or an earlier hit would later undo the time that the caller gave.
            self.cache.flush_last_use(&self.hosts);
        }
        let entry = &mut self.hosts.list[place.host].entries[place.index];
        self.weight -= entry.weight();
        entry.overwrite(cookie);
        self.weight += entry.weight();
        if changed {
            op.record(Cause::Replaced, self.hosts.at(place));
        }
        self.track(place);
    }

    /// Keeps `earliest` and the eviction queue true of an entry that was just written.
    #[inline(always)]
    pub(super) fn track(&mut self, place: Place) {
        let cookie = self.hosts.at(place);
        self.earliest.expiry = self.earliest.expiry.min(cookie.expires());
        self.earliest.recency = self.earliest.recency.min(Recency::of(&cookie));
        if self.queue.as_mut().is_some_and(|queue| !queue.push(cookie, self.len)) {
            self.queue = None;
        }
    }
}
