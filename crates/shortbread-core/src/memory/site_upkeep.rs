//! A site's part in work that spans the jar: its total limit, its clock and its suffix list.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::iter;

use super::hosts::{Host, Place, insert_compactly};
use super::operation::Operation;
use super::site::Site;
use crate::cookie::change::Cause;
use crate::cookie::time::Time;
use crate::cookie::view::CookieView;
use crate::host::public_suffix::SuffixList;
use crate::rules::eviction::{self, Recency};
use crate::rules::retrieve;

impl Site {
    /// This site's part of Remove Global Excess Cookies (5.2.3): the only cookies that go are
    /// those used before `rival`, the least recent use in any other site.
    pub(super) fn evict_before(&mut self, rival: Recency, excess: usize, op: &mut Operation<'_>) {
        let batch = eviction::batch(excess, self.len, op.limits);
        let (mut count, mut first_spared) = (0, Recency::MAX);
        for used in self.cookies().map(|cookie| Recency::of(&cookie)) {
            if used < rival {
                count += 1;
            } else {
                first_spared = first_spared.min(used);
            }
        }
        if count > batch {
            (count, first_spared) = (batch, self.nth_oldest_use(batch));
        }
        if count > 0 {
            self.prefetch();
            self.remove_where(Cause::Evicted, op, &|cookie| Recency::of(cookie) < first_spared);
        }
        self.earliest.recency = first_spared;
    }

    fn nth_oldest_use(&self, n: usize) -> Recency {
        let uses = self.hosts.cookies().map(|cookie| Reverse(Recency::of(&cookie)));
        let mut uses: BinaryHeap<_> = uses.collect();
        iter::from_fn(|| uses.pop()).nth(n).map_or(Recency::MAX, |Reverse(used)| used)
    }

    /// After the clock jumps back, a last use in the future would outrank every new cookie. All
    /// move back alike, which keeps their order.
    pub(crate) fn rewind(&mut self, micros: i64, now: Time) {
        let rewound = self.cookies().map(|cookie| {
            let earlier = Time(cookie.last_accessed().0 - micros);
            cookie.set_last_accessed(earlier.clamp(Time::EARLIEST, now));
            Recency::of(&cookie)
        });
        self.earliest.recency = rewound.min().unwrap_or(Recency::MAX);
        self.queue = None;
    }

    /// Empties the site, for its hosts to be filed under a new list. A cookie that does not fit
    /// that list is evicted.
    pub(super) fn take_hosts(
        &mut self,
        suffixes: &SuffixList,
        op: &mut Operation<'_>,
    ) -> Vec<Host> {
        self.remove_expired(op);
        self.remove_where(Cause::Evicted, op, &|cookie| !retrieve::fits_list(cookie, suffixes));
        std::mem::replace(self, Site::new("")).hosts.list
    }

    pub(super) fn adopt_host(&mut self, new: Host, op: &mut Operation<'_>) {
        let (Ok(host) | Err(host)) = self.hosts.search(&new.name);
        let count = new.entries.len();
        self.len += count;
        self.weight += new.entries.iter().map(|entry| entry.weight()).sum::<usize>();
        insert_compactly(&mut self.hosts.list, host, new);
        (0..count).for_each(|index| self.track(Place { host, index }));
        // Sites may have merged.
        while eviction::overfull(0, self.len, op.limits).is_some() {
            self.evict_one(op);
        }
    }
}
