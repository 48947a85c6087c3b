//! Cookie Store Eviction (5.2), within one site. `table` picks the site when the whole jar is full.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::entry::{Entry, Recency};
use super::{Operation, Site, Stored};
use crate::Cause;
use crate::clock::Time;
use crate::cookie::Flags;

/// Within a host or a site the lowest goes first: not `Secure`, then least recently used.
type Rank = (bool, Recency);

fn rank(entry: &Entry) -> Rank {
    (entry.flags.contains(Flags::SECURE), entry.recency())
}

/// A full site's cookies by rank, so that each eviction need not look at all of them. A rank here
/// may have risen since, or its cookie may be gone; that is found out when it comes to the top.
pub(super) struct Victims(BinaryHeap<Reverse<(Rank, Box<str>)>>);

impl Victims {
    /// False once the queue is mostly outdated, and better dropped.
    pub(super) fn push(&mut self, cookie: Stored<'_>, site_len: usize) -> bool {
        self.0.push(Victims::ticket(cookie));
        self.0.len() <= 2 * site_len
    }

    fn ticket(cookie: Stored<'_>) -> Reverse<(Rank, Box<str>)> {
        Reverse((rank(&cookie), cookie.domain.into()))
    }
}

impl Site {
    /// Remove Expired Cookies (5.2.1).
    #[inline]
    pub(crate) fn remove_expired(&mut self, op: &mut Operation<'_>) {
        let now = op.now;
        if self.bounds.expiry <= now {
            self.remove_where(Cause::Expired, op, |cookie| cookie.expires <= now);
        }
    }

    /// Remove Excess Cookies for a Host (5.2.2), or else for the site, after one was added.
    pub(super) fn enforce_limits(&mut self, host: usize, op: &mut Operation<'_>) {
        let entries = &self.hosts.list[host].entries;
        if entries.len() > op.limits.per_host {
            if let Some(index) = (0..entries.len()).min_by_key(|&index| rank(&entries[index])) {
                self.remove_at(host, index, Cause::Evicted, op);
            }
        } else if self.len > op.limits.per_site {
            self.evict_one(op);
        }
    }

    pub(super) fn evict_one(&mut self, op: &mut Operation<'_>) {
        if let Some((host, index)) = self.next_victim() {
            self.remove_at(host, index, Cause::Evicted, op);
        }
    }

    fn next_victim(&mut self) -> Option<(usize, usize)> {
        let hosts = &self.hosts;
        let all = || Box::new(Victims(hosts.cookies().map(Victims::ticket).collect()));
        let Victims(queue) = &mut **self.victims.get_or_insert_with(all);
        loop {
            let Reverse((queued, domain)) = queue.pop()?;
            let Ok(host) = hosts.search(&domain) else { continue };
            let entries = &hosts.list[host].entries;
            let Some(index) = entries.iter().position(|entry| entry.arrival == queued.1.arrival)
            else {
                continue;
            };
            match rank(&entries[index]) {
                current if current == queued => return Some((host, index)),
                current => queue.push(Reverse((current, domain))),
            }
        }
    }

    /// This site's part of Remove Global Excess Cookies (5.2.3): the only cookies that go are
    /// those used before `rival`, the least recent use in any other site.
    pub(super) fn evict_before(&mut self, rival: Recency, excess: usize, op: &mut Operation<'_>) {
        // This looks at the whole site, so a large one gives up a batch, within 1% of the limit.
        let batch =
            if excess == 0 { 0 } else { excess.max((self.len / 16).min(op.limits.total / 100)) };
        let mut uses: smallvec::SmallVec<[Recency; 16]> =
            self.cookies().map(|cookie| cookie.recency()).collect();
        let count = uses.iter().filter(|&&used| used < rival).count().min(batch);
        let first_spared =
            if count < uses.len() { *uses.select_nth_unstable(count).1 } else { Recency::MAX };
        if count > 0 {
            self.remove_where(Cause::Evicted, op, |cookie| cookie.recency() < first_spared);
        }
        self.bounds.recency = first_spared;
    }

    /// After the clock jumps back, a last use in the future would outrank every new cookie. All
    /// move back alike, which keeps their order.
    pub(crate) fn rewind(&mut self, micros: i64, now: Time) {
        let rewound = self.cookies().map(|cookie| {
            cookie.rewind(micros, now);
            cookie.recency()
        });
        self.bounds.recency = rewound.min().unwrap_or(Recency::MAX);
        self.victims = None;
    }
}
