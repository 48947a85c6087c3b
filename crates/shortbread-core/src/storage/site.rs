//! All the cookies of one registrable domain.

use http::HeaderValue;
use smallvec::SmallVec;

use super::entry::{Entry, Recency};
use super::eviction::Victims;
use super::header_cache::{HeaderCache, PathClass};
use super::hosts::{Host, Hosts, insert_snugly, trim};
use super::{Operation, Stored};
use crate::clock::Time;
use crate::cookie::Flags;
use crate::rules::retrieve::Request;
use crate::rules::store::{Candidate, Writer};
use crate::rules::{parse, path, retrieve};
use crate::scope::Access;
use crate::short::same;
use crate::{Cause, Outcome, Refusal};

/// No later than the first expiry, and than the least recent use, among a site's cookies.
///
/// Using or renewing a cookie leaves them early, which costs nothing until they come up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Bounds {
    pub(super) expiry: Time,
    pub(super) recency: Recency,
}

impl Bounds {
    pub(super) const EMPTY: Bounds = Bounds { expiry: Time::NEVER, recency: Recency::MAX };
}

pub(crate) struct Site {
    pub(super) hosts: Hosts,
    pub(super) cache: HeaderCache,
    pub(super) bounds: Bounds,
    pub(super) len: usize,
    pub(super) weight: usize,
    /// Only a site that has hit its limit has this.
    pub(super) victims: Option<Box<Victims>>,
}

impl Site {
    pub(super) fn new(name: &str) -> Site {
        Site {
            hosts: Hosts { site: name.into(), list: Vec::new() },
            cache: HeaderCache::default(),
            bounds: Bounds::EMPTY,
            len: 0,
            weight: 0,
            victims: None,
        }
    }

    pub(super) fn duplicate(&mut self) -> Site {
        self.settle();
        Site { hosts: self.hosts.clone(), cache: HeaderCache::default(), victims: None, ..*self }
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
    pub(crate) fn cookies(&mut self) -> impl Iterator<Item = Stored<'_>> {
        self.settle();
        self.hosts.cookies()
    }

    pub(super) fn settle(&mut self) {
        self.cache.settle(&self.hosts);
    }

    /// `None` is a miss.
    #[inline(always)]
    pub(crate) fn cached_header(
        &self,
        access: &Access<'_>,
        now: Time,
    ) -> Option<&Option<HeaderValue>> {
        if self.bounds.expiry <= now { None } else { self.cache.get(access, now) }
    }

    /// Builds a request's header, and marks its cookies as used.
    pub(crate) fn build_header(
        &mut self,
        request: &Request<'_>,
        op: &mut Operation<'_>,
    ) -> Option<HeaderValue> {
        let now = op.now;
        let access = &request.scope.access;
        if request.is_plain()
            && let Some(value) = self.cache.get(access, now)
        {
            return value.clone();
        }
        let mut header = request.start_header();
        let mut matching = SmallVec::<[Stored<'_>; 16]>::new();
        let mut unmatched = Vec::new();
        self.hosts.visible(access, |cookie| {
            if path::matches(access.path.as_bytes(), cookie.path()) {
                matching.push(cookie);
            } else if unmatched.last().is_none_or(|last: &&[u8]| !same(last, cookie.path())) {
                unmatched.push(cookie.path());
            }
        });
        matching.sort_unstable_by_key(retrieve::order);
        let mut whole = true;
        for &cookie in &matching {
            match request.offer(cookie, &mut header) {
                Ok(()) => cookie.touch(now),
                Err(why) => {
                    op.record_left_out(cookie, why);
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
    pub(crate) fn put(
        &mut self,
        cookie: &Candidate<'_>,
        writer: Option<Writer<'_>>,
        op: &mut Operation<'_>,
    ) -> Result<Outcome, Refusal> {
        if writer.is_some_and(|writer| !writer.channel.secure) && self.would_shadow_secure(cookie) {
            return Err(Refusal::ShadowsSecure);
        }
        let host = self.hosts.search(&cookie.domain);
        let old = host.ok().and_then(|host| self.find_in(host, cookie));
        if let (Some((host, index)), Some(writer)) = (old, writer) {
            writer.check_replace(self.hosts.list[host].cookie(index))?;
        }
        Ok(match (old, cookie.expires <= op.now) {
            (None, true) => Outcome::NothingToExpire,
            (Some((host, index)), true) => {
                self.remove_at(host, index, Cause::Expired, op);
                Outcome::Expired
            }
            (Some((host, index)), false) => {
                self.replace(host, index, cookie, op);
                Outcome::Replaced
            }
            (None, false) => {
                let host = self.add(host, cookie, op);
                self.enforce_limits(host, op);
                Outcome::Stored
            }
        })
    }

    /// Removes the cookie with this identity, and says whether there was one.
    pub(crate) fn remove(&mut self, cookie: &Candidate<'_>, op: &mut Operation<'_>) -> bool {
        let found = self.hosts.search(&cookie.domain).ok().and_then(|h| self.find_in(h, cookie));
        found.map(|(host, index)| self.remove_at(host, index, Cause::Cleared, op)).is_some()
    }

    /// Removes the cookies that `doomed` picks, and counts them.
    pub(crate) fn remove_where(
        &mut self,
        cause: Cause,
        op: &mut Operation<'_>,
        mut doomed: impl FnMut(Stored<'_>) -> bool,
    ) -> usize {
        self.settle();
        let before = self.len;
        let mut expiry = Time::NEVER;
        self.hosts.list.retain_mut(|Host { name, entries }| {
            entries.retain(|entry| {
                let cookie = Stored { domain: name, entry };
                if !doomed(cookie) {
                    expiry = expiry.min(entry.expires);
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
        self.bounds.expiry = expiry;
        if self.len < before {
            trim(&mut self.hosts.list);
            self.cache.clear(&self.hosts);
            self.victims = None;
        }
        before - self.len
    }

    pub(super) fn remove_at(
        &mut self,
        host: usize,
        index: usize,
        cause: Cause,
        op: &mut Operation<'_>,
    ) {
        self.cache.clear(&self.hosts);
        let Host { name, entries } = &mut self.hosts.list[host];
        let entry = entries.swap_remove(index);
        op.record(cause, Stored { domain: name, entry: &entry });
        self.len -= 1;
        self.weight -= entry.weight();
        trim(entries);
        if entries.is_empty() {
            self.hosts.list.remove(host);
            trim(&mut self.hosts.list);
        }
    }

    #[inline]
    fn find_in(&self, host: usize, cookie: &Candidate<'_>) -> Option<(usize, usize)> {
        Some((host, Entry::find(&self.hosts.list[host].entries, cookie)?))
    }

    /// Step 10.2. An insecure channel never sees a partitioned cookie, so it shadows none.
    fn would_shadow_secure(&self, new: &Candidate<'_>) -> bool {
        // A server reads the nameless cookie `a=b` as one named `a`.
        let name_sent = if new.name.is_empty() { parse::name_of(new.value) } else { new.name };
        let related = self.hosts.at_or_above(&new.domain).chain(self.hosts.below(&new.domain));
        related.flat_map(Host::cookies).any(|old| {
            old.flags.contains(Flags::SECURE)
                && (old.name() == new.name || old.name() == name_sent)
                && old.partition().is_empty()
                && path::matches(new.path.as_bytes(), old.path())
        })
    }

    fn add(
        &mut self,
        host: Result<usize, usize>,
        cookie: &Candidate<'_>,
        op: &mut Operation<'_>,
    ) -> usize {
        self.cache.clear(&self.hosts);
        let host = host.unwrap_or_else(|gap| {
            let host = Host { name: cookie.domain.as_ref().into(), entries: Vec::new() };
            insert_snugly(&mut self.hosts.list, gap, host);
            gap
        });
        let entry = Entry::new(cookie, cookie.created.unwrap_or(op.now), op.next_arrival());
        self.len += 1;
        self.weight += entry.weight();
        let entries = &mut self.hosts.list[host].entries;
        let index = entries.len();
        insert_snugly(entries, index, entry);
        op.record(Cause::Set, self.hosts.list[host].cookie(index));
        self.note(host, index);
        host
    }

    fn replace(
        &mut self,
        host: usize,
        index: usize,
        cookie: &Candidate<'_>,
        op: &mut Operation<'_>,
    ) {
        let old = self.hosts.list[host].cookie(index);
        let same_value = same(old.value(), cookie.value);
        let same_place = old.flags == cookie.flags
            && cookie.created.is_none_or(|created| created == old.created);
        let changed = !same_value || !same_place || old.expires != cookie.expires;
        let cache_holds = same_place
            && (same_value || (op.mend_headers && self.cache.mend(old, cookie.value, op.now)));
        if !cache_holds {
            self.cache.clear(&self.hosts);
        } else if cookie.accessed < op.now {
            // Or an earlier hit would later undo the time that the caller gave.
            self.settle();
        }
        let entry = &mut self.hosts.list[host].entries[index];
        self.weight -= entry.weight();
        entry.overwrite(cookie);
        self.weight += entry.weight();
        if changed {
            op.record(Cause::Replaced, self.hosts.list[host].cookie(index));
        }
        self.note(host, index);
    }

    /// Keeps the bounds and the victim queue true of an entry that was just written.
    #[inline]
    pub(super) fn note(&mut self, host: usize, index: usize) {
        let cookie = self.hosts.list[host].cookie(index);
        self.bounds.expiry = self.bounds.expiry.min(cookie.expires);
        self.bounds.recency = self.bounds.recency.min(cookie.recency());
        if self.victims.as_mut().is_some_and(|victims| !victims.push(cookie, self.len)) {
            self.victims = None;
        }
    }
}
