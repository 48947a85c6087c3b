//! All the cookies of one registrable domain, and how they are stored and removed.

use std::collections::HashSet;
use std::hint::black_box;
use std::sync::atomic::AtomicBool;

use super::eviction_queue::EvictionQueue;
use super::header_cache::HeaderCache;
use super::hosts::{CookieLocation, HostCookies, Hosts, insert_compactly, shrink_if_sparse};
use super::operation::Operation;
use crate::cookie::change::Cause;
use crate::cookie::flags::Flags;
use crate::cookie::packed::{CookieRef, NameFilter, NewCookie, PackedCookie};
use crate::cookie::refusal::Refusal;
use crate::cookie::report::Outcome;
use crate::cookie::time::Time;
use crate::rules::eviction::{self, EvictionOrder, ExceededLimit, LastUse};
use crate::rules::request::{Criteria, Request};
use crate::rules::{clock_skew, provisional, retrieve};

const MAX_PREFETCHED: usize = 32;

/// Lower bounds on the earliest expiry and the earliest last use of a site's cookies.
///
/// Using or renewing a cookie does not update them. So a bound may be too early. It is computed
/// again when cleanup reaches the site.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Earliest {
    pub(super) expiry: Time,
    pub(super) last_use: LastUse,
}

impl Earliest {
    pub(super) const NONE: Earliest = Earliest { expiry: Time::NEVER, last_use: LastUse::MAX };
}

/// A change to a site, made while it is locked.
pub(crate) type Edit<'a> = &'a mut dyn FnMut(&mut Site);

/// Where an accepted cookie will be written, and with what outcome.
struct WritePlan {
    /// The index of its domain, or else the index to insert that at.
    host: Result<usize, usize>,
    /// The cookie with the same identity.
    old: Option<CookieLocation>,
    outcome: Outcome,
}

pub(crate) struct Site {
    pub(super) hosts: Hosts,
    pub(super) cache: HeaderCache,
    pub(super) earliest: Earliest,
    pub(super) len: usize,
    pub(super) heap_size: usize,
    /// Present only once the site has reached its limit.
    pub(super) queue: Option<Box<EvictionQueue>>,
    /// The names of the provisional cookies. A cookie with any other name skips the rules for
    /// provisional cookies, which have to search other hosts too.
    provisional_names: NameFilter,
    /// Whether a cached header may have been sent since the headers' last-access times were copied
    /// to the cookies.
    pub(super) unflushed: AtomicBool,
}

impl Site {
    pub(super) fn new(name: &str) -> Site {
        Site {
            hosts: Hosts { site: name.into(), list: Vec::new() },
            cache: HeaderCache::default(),
            earliest: Earliest::NONE,
            len: 0,
            heap_size: 0,
            queue: None,
            provisional_names: NameFilter::EMPTY,
            unflushed: AtomicBool::new(false),
        }
    }

    pub(super) fn duplicate(&self) -> Site {
        self.cache.flush_last_use(&self.hosts);
        let (cache, unflushed) = Default::default();
        Site { hosts: self.hosts.clone(), cache, queue: None, unflushed, ..*self }
    }

    #[inline]
    pub(super) fn is(&self, name: &str) -> bool {
        self.name() == name
    }

    #[inline]
    pub(super) fn name(&self) -> &str {
        &self.hosts.site
    }

    /// Every cookie, with its last-access time up to date.
    pub(crate) fn cookies(&self) -> impl Iterator<Item = CookieRef<'_>> {
        self.cache.flush_last_use(&self.hosts);
        self.hosts.cookies()
    }

    /// False for a cookie that [`Site::remove_expired`] would remove.
    pub(crate) fn is_live(&self, cookie: &CookieRef<'_>, now: Time) -> bool {
        now < cookie.expires() && !self.has_expired_counterpart(cookie, now)
    }

    pub(super) fn has_expired_counterpart(&self, cookie: &CookieRef<'_>, now: Time) -> bool {
        cookie.is_provisional()
            && self.earliest.expiry <= now
            && provisional::has_expired_counterpart(
                cookie,
                self.hosts.related_by_name(cookie.domain, cookie.name()),
                now,
            )
    }

    /// Loads a small site's cookies into the CPU's cache, before most of them are changed. In a
    /// large jar they are not cached, and this loop lets the CPU fetch them in parallel. That saves
    /// a fifth of the time to store ten cookies among 1,000 sites, though no instructions.
    #[inline]
    pub(crate) fn prefetch(&self) {
        if self.len <= MAX_PREFETCHED {
            for host in &self.hosts.list {
                let ends = host.cookies.iter().fold(0, |mixed, packed| mixed ^ packed.text_ends());
                black_box((host.name.bytes().next(), ends));
            }
        }
    }

    /// Stores a cookie ([section 5.4.3], from step 10 on). `set_by` is `None` if the jar's owner is
    /// inserting it.
    ///
    /// [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3
    #[inline]
    pub(crate) fn put(
        &mut self,
        cookie: &NewCookie<'_>,
        set_by: Option<&Request<'_>>,
        op: &mut Operation<'_>,
    ) -> Result<Outcome, Refusal> {
        if self.provisional_names.may_contain(cookie.name) {
            let now = op.now;
            let is_superseded =
                |old: &CookieRef<'_>| provisional::is_superseded_by(old, cookie, set_by, now);
            return self.put_replacing(cookie, set_by, &is_superseded, op);
        }
        let plan = self.plan_write(cookie, set_by, op.now)?;
        self.write(plan, cookie, op)
    }

    /// [`Site::put`], for a pair that was copied from a request like `copied_from`.
    pub(crate) fn paste(
        &mut self,
        cookie: &NewCookie<'_>,
        copied_from: &Criteria<'_>,
        op: &mut Operation<'_>,
    ) -> Result<Outcome, Refusal> {
        let now = op.now;
        let is_sent = |old: &CookieRef<'_>| retrieve::check(old, copied_from, now).is_ok();
        self.put_replacing(
            cookie,
            None,
            &|old| provisional::is_replaced_by_paste(old, cookie, is_sent, now),
            op,
        )
    }

    /// Stores a cookie, and removes those that `displaced` matches. Nothing is removed if the
    /// cookie is refused.
    fn put_replacing(
        &mut self,
        cookie: &NewCookie<'_>,
        set_by: Option<&Request<'_>>,
        displaced: &dyn Fn(&CookieRef<'_>) -> bool,
        op: &mut Operation<'_>,
    ) -> Result<Outcome, Refusal> {
        let mut plan = self.plan_write(cookie, set_by, op.now)?;
        let same = plan.old.map(|old| self.hosts.at(old));
        let same_number = same.map(|same| same.sequence_number());
        let others: Vec<_> = self
            .hosts
            .related_by_name(&cookie.domain, cookie.name)
            .filter(|old| displaced(old) && Some(old.sequence_number()) != same_number)
            .collect();
        let frees_a_slot = others.iter().any(|old| old.domain == cookie.domain);
        if plan.outcome == Outcome::Stored && !frees_a_slot && self.has_no_room_for(cookie, op) {
            return Err(Refusal::NoRoom);
        }
        let mut removes_provisional = false;
        if !cookie.flags.contains(Flags::PROVISIONAL) {
            let provisional = others.iter().copied().chain(same).filter(CookieRef::is_provisional);
            for old in provisional {
                op.record_superseded(old);
                removes_provisional = true;
            }
        }
        let others: HashSet<_> = others.iter().map(CookieRef::sequence_number).collect();
        if !others.is_empty() {
            let cause = if cookie.expires <= op.now { Cause::Expired } else { Cause::Superseded };
            self.remove_where(cause, op, &|old| others.contains(&old.sequence_number()));
            plan = self.plan_write(cookie, set_by, op.now)?;
        }
        let outcome = self.write(plan, cookie, op)?;
        if removes_provisional {
            let left = self.hosts.cookies().filter(CookieRef::is_provisional);
            self.provisional_names =
                left.fold(NameFilter::EMPTY, |names, it| names.with(it.name()));
        }
        Ok(match outcome {
            Outcome::Stored if !others.is_empty() => Outcome::Replaced,
            Outcome::NothingToExpire if !others.is_empty() => Outcome::Expired,
            outcome => outcome,
        })
    }

    /// Whether a new cookie's host is full, and it would be the first to be evicted.
    fn has_no_room_for(&self, cookie: &NewCookie<'_>, op: &Operation<'_>) -> bool {
        let Ok(index) = self.hosts.search(&cookie.domain) else {
            return eviction::exceeded_limit(1, 0, op.limits).is_some();
        };
        let host = &self.hosts.list[index];
        let order = EvictionOrder::of_new(cookie.flags, cookie.accessed);
        eviction::exceeded_limit(host.cookies.len() + 1, 0, op.limits).is_some()
            && host.cookies().all(|old| order < EvictionOrder::of(&old))
    }

    #[inline]
    fn plan_write(
        &self,
        cookie: &NewCookie<'_>,
        set_by: Option<&Request<'_>>,
        now: Time,
    ) -> Result<WritePlan, Refusal> {
        cookie.check_secure_overlay(set_by, || self.hosts.related(&cookie.domain))?;
        let host = self.hosts.search(&cookie.domain);
        let old = host.ok().and_then(|host| self.find_in_host(host, cookie));
        let outcome = cookie.outcome(old.map(|old| self.hosts.at(old)).as_ref(), set_by, now)?;
        Ok(WritePlan { host, old, outcome })
    }

    #[inline]
    fn write(
        &mut self,
        WritePlan { host, old, outcome }: WritePlan,
        cookie: &NewCookie<'_>,
        op: &mut Operation<'_>,
    ) -> Result<Outcome, Refusal> {
        match (&outcome, old) {
            (Outcome::Stored, _) => self.add(host, cookie, op)?,
            (Outcome::Replaced, Some(old)) => self.replace(old, cookie, op),
            (Outcome::Expired, Some(old)) => self.remove_at(old, Cause::Expired, op),
            _ => {}
        }
        Ok(outcome)
    }

    /// The cookie that `cookie` would replace.
    pub(crate) fn get(&self, cookie: &NewCookie<'_>) -> Option<CookieRef<'_>> {
        Some(self.hosts.at(self.find(cookie)?))
    }

    /// The cookies with the name of `cookie`, for its domain, a parent domain or a subdomain.
    pub(crate) fn related_by_name(
        &self,
        cookie: &NewCookie<'_>,
    ) -> impl Iterator<Item = CookieRef<'_>> {
        let related = self.hosts.related_by_name(&cookie.domain, cookie.name);
        related.filter(|other| other.name() == cookie.name)
    }

    /// Removes the cookie that `cookie` would replace. Returns whether there was one.
    pub(crate) fn remove(
        &mut self,
        cookie: &NewCookie<'_>,
        cause: Cause,
        op: &mut Operation<'_>,
    ) -> bool {
        let Some(location) = self.find(cookie) else { return false };
        self.remove_at(location, cause, op);
        true
    }

    /// Removes the expired cookies ([section 5.2.1]), and the provisional ones that they hid.
    ///
    /// [section 5.2.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.1
    #[inline]
    pub(crate) fn remove_expired(&mut self, op: &mut Operation<'_>) {
        let now = op.now;
        if self.earliest.expiry <= now {
            let mut superseded = HashSet::new();
            if self.provisional_names != NameFilter::EMPTY {
                for cookie in self.hosts.cookies() {
                    if self.has_expired_counterpart(&cookie, now) {
                        superseded.insert(cookie.sequence_number());
                    }
                }
            }
            self.remove_where(Cause::Expired, op, &|cookie| {
                cookie.expires() <= now || superseded.contains(&cookie.sequence_number())
            });
        }
    }

    /// Removes the cookies that match `predicate`, and counts them.
    pub(crate) fn remove_where(
        &mut self,
        cause: Cause,
        op: &mut Operation<'_>,
        predicate: &dyn Fn(&CookieRef<'_>) -> bool,
    ) -> usize {
        self.cache.flush_last_use(&self.hosts);
        let before = self.len;
        let mut expiry = Time::NEVER;
        self.hosts.list.retain_mut(|HostCookies { name, cookies }| {
            cookies.retain(|packed| {
                let cookie = CookieRef { domain: name, packed };
                if !predicate(&cookie) {
                    expiry = expiry.min(cookie.expires());
                    return true;
                }
                op.record(cause, cookie);
                self.len -= 1;
                self.heap_size -= packed.heap_size();
                false
            });
            shrink_if_sparse(cookies);
            !cookies.is_empty()
        });
        self.earliest.expiry = expiry;
        if self.len < before {
            shrink_if_sparse(&mut self.hosts.list);
            self.cache.clear(&self.hosts);
            self.queue = None;
        }
        before - self.len
    }

    /// Evicts the cookie that is first in the site's order of eviction.
    pub(super) fn evict_one(&mut self, op: &mut Operation<'_>) {
        let queue = self.queue.get_or_insert_with(|| Box::new(EvictionQueue::of(&self.hosts)));
        if let Some(location) = queue.pop(&self.hosts) {
            self.remove_at(location, Cause::Evicted, op);
        }
    }

    fn evict_from_host(&mut self, host: usize, op: &mut Operation<'_>) {
        let cookies = self.hosts.list[host].cookies().enumerate();
        if let Some((index, _)) = cookies.min_by_key(|(_, cookie)| EvictionOrder::of(cookie)) {
            self.remove_at(CookieLocation { host, index }, Cause::Evicted, op);
        }
    }

    fn remove_at(
        &mut self,
        CookieLocation { host, index }: CookieLocation,
        cause: Cause,
        op: &mut Operation<'_>,
    ) {
        self.cache.clear(&self.hosts);
        let HostCookies { name, cookies } = &mut self.hosts.list[host];
        let packed = cookies.swap_remove(index);
        op.record(cause, CookieRef { domain: name, packed: &packed });
        self.len -= 1;
        self.heap_size -= packed.heap_size();
        shrink_if_sparse(cookies);
        if cookies.is_empty() {
            self.hosts.list.remove(host);
            shrink_if_sparse(&mut self.hosts.list);
        }
    }

    fn find(&self, cookie: &NewCookie<'_>) -> Option<CookieLocation> {
        self.find_in_host(self.hosts.search(&cookie.domain).ok()?, cookie)
    }

    #[inline]
    fn find_in_host(&self, host: usize, cookie: &NewCookie<'_>) -> Option<CookieLocation> {
        Some(CookieLocation { host, index: self.hosts.list[host].find(cookie)? })
    }

    /// Adds a new cookie, and evicts one if that exceeds a limit. `host` is the index of its
    /// domain, or else the index to insert that at.
    fn add(
        &mut self,
        host: Result<usize, usize>,
        cookie: &NewCookie<'_>,
        op: &mut Operation<'_>,
    ) -> Result<(), Refusal> {
        self.cache.clear(&self.hosts);
        let host = host.unwrap_or_else(|gap| {
            let host = HostCookies { name: cookie.domain.as_ref().into(), cookies: Vec::new() };
            insert_compactly(&mut self.hosts.list, gap, host);
            gap
        });
        let packed =
            PackedCookie::new(cookie, cookie.created.unwrap_or(op.now), op.next_sequence_number());
        self.len += 1;
        self.heap_size += packed.heap_size();
        let cookies = &mut self.hosts.list[host].cookies;
        let location = CookieLocation { host, index: cookies.len() };
        insert_compactly(cookies, location.index, packed);
        op.record(Cause::Set, self.hosts.at(location));
        self.update_indexes(location);
        match eviction::exceeded_limit(location.index + 1, self.len, op.limits) {
            Some(ExceededLimit::Host) => self.evict_from_host(host, op),
            Some(ExceededLimit::Site) => self.evict_one(op),
            None => return Ok(()),
        }
        op.check_room()
    }

    #[inline]
    fn replace(
        &mut self,
        location: CookieLocation,
        cookie: &NewCookie<'_>,
        op: &mut Operation<'_>,
    ) {
        let old = self.hosts.at(location);
        let same_value = old.value() == cookie.value;
        let same_requests = old.flags() == cookie.flags
            && cookie.created.is_none_or(|created| created == old.created());
        let old_expiry = old.expires();
        let keeps_expiry = same_value && clock_skew::repeats_expiry(cookie, old_expiry);
        let expires = if keeps_expiry { old_expiry } else { cookie.expires };
        let is_renewed = !same_requests || old_expiry != expires;
        let cache_is_valid = same_requests
            && (same_value
                || (op.patch_headers && self.cache.patch_value(old, cookie.value, op.now)));
        if !cache_is_valid {
            self.cache.clear(&self.hosts);
        } else if cookie.accessed < op.now {
            // Otherwise a later flush would overwrite the last-access time that the caller gave.
            self.cache.flush_last_use(&self.hosts);
        }
        let packed = &mut self.hosts.list[location.host].cookies[location.index];
        self.heap_size -= packed.heap_size();
        packed.overwrite(cookie);
        packed.set_expires(expires);
        self.heap_size += packed.heap_size();
        if !same_value {
            op.record(Cause::Replaced, self.hosts.at(location));
        } else if is_renewed {
            op.record_renewal(self.hosts.at(location), old_expiry);
        }
        self.update_indexes(location);
    }

    /// Updates the name filter, `earliest` and the eviction queue for a cookie that was just
    /// written.
    #[inline]
    pub(super) fn update_indexes(&mut self, location: CookieLocation) {
        let cookie = self.hosts.at(location);
        if cookie.is_provisional() {
            self.provisional_names = self.provisional_names.with(cookie.name());
        }
        self.earliest.expiry = self.earliest.expiry.min(cookie.expires());
        self.earliest.last_use = self.earliest.last_use.min(LastUse::of(&cookie));
        if self.queue.as_mut().is_some_and(|queue| !queue.push(cookie, self.len)) {
            self.queue = None;
        }
    }
}
