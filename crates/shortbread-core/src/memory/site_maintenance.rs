//! What a site does for the operations that span the jar: enforcing the total limit, handling a
//! clock jump, and changing the suffix list.

use super::hosts::{CookieLocation, HostCookies, insert_compactly};
use super::operation::Operation;
use super::site::Site;
use crate::cookie::change::Cause;
use crate::cookie::packed::CookieRef;
use crate::cookie::time::Time;
use crate::host::public_suffix::SuffixList;
use crate::rules::eviction::{self, LastUse};
use crate::rules::retrieve;

impl Site {
    /// Evicts from this site to bring the jar within its limit ([section 5.2.3]). It takes only
    /// cookies that were last used before `next_oldest`, the least recent use in any other site.
    ///
    /// [section 5.2.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.3
    pub(super) fn evict_before(
        &mut self,
        next_oldest: LastUse,
        excess: usize,
        op: &mut Operation<'_>,
    ) {
        let batch = eviction::batch_size(excess, self.len, op.limits);
        let (mut count, mut oldest_kept) = (0, LastUse::MAX);
        for used in self.cookies().map(|cookie| LastUse::of(&cookie)) {
            if used < next_oldest {
                count += 1;
            } else {
                oldest_kept = oldest_kept.min(used);
            }
        }
        if count > batch {
            (count, oldest_kept) = (batch, self.nth_oldest_use(batch));
        }
        // A batch must not evict the cookie that was just added. If it would, evict only the
        // excess: the new cookie is then either kept or the only one evicted.
        let is_new = |it: CookieRef<'_>| op.is_last_added(&it) && LastUse::of(&it) < oldest_kept;
        if count > excess && self.hosts.cookies().any(is_new) {
            (count, oldest_kept) = (excess, self.nth_oldest_use(excess));
        }
        if count > 0 {
            self.remove_where(Cause::Evicted, op, &|cookie| LastUse::of(cookie) < oldest_kept);
        }
        self.earliest.last_use = oldest_kept;
    }

    /// The last use of the `n`th least recently used cookie, counting from 0. The site must have
    /// more than `n` cookies.
    fn nth_oldest_use(&self, n: usize) -> LastUse {
        let mut uses: Vec<_> = self.hosts.cookies().map(|cookie| LastUse::of(&cookie)).collect();
        *uses.select_nth_unstable(n).1
    }

    /// Moves every last-access time back by the same amount, which keeps their order. After the
    /// clock jumps back, times in the future would get each new cookie evicted first.
    pub(crate) fn move_last_access_back(&mut self, micros: i64, now: Time) {
        let moved = self.cookies().map(|cookie| {
            let earlier = Time(cookie.last_accessed().0 - micros);
            cookie.set_last_accessed(earlier.clamp(Time::EARLIEST, now));
            LastUse::of(&cookie)
        });
        self.earliest.last_use = moved.min().unwrap_or(LastUse::MAX);
        self.queue = None;
    }

    /// Takes out the site's hosts, to be regrouped by a new suffix list. A cookie that is invalid
    /// under that list is evicted.
    pub(super) fn take_hosts(
        &mut self,
        suffixes: &SuffixList,
        op: &mut Operation<'_>,
    ) -> Vec<HostCookies> {
        self.remove_expired(op);
        self.remove_where(Cause::Evicted, op, &|cookie| {
            !retrieve::is_valid_under(cookie, suffixes)
        });
        std::mem::replace(self, Site::new("")).hosts.list
    }

    pub(super) fn insert_host(&mut self, new: HostCookies, op: &mut Operation<'_>) {
        let (Ok(host) | Err(host)) = self.hosts.search(&new.name);
        let count = new.cookies.len();
        self.len += count;
        self.heap_size += new.cookies.iter().map(|packed| packed.heap_size()).sum::<usize>();
        insert_compactly(&mut self.hosts.list, host, new);
        (0..count).for_each(|index| self.update_indexes(CookieLocation { host, index }));
        // Sites may have merged.
        while eviction::exceeded_limit(0, self.len, op.limits).is_some() {
            self.evict_one(op);
        }
    }
}
