//! A full site's cookies in the order of eviction, so that an eviction need not scan them all.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::hosts::{CookieLocation, Hosts};
use crate::cookie::packed::CookieRef;
use crate::rules::eviction::EvictionOrder;

/// A min-heap with lazy deletion. A cookie may have been used or removed since it was queued, which
/// is checked when it comes to the top.
pub(super) struct EvictionQueue(BinaryHeap<Queued>);

/// A cookie's place in the order, and its domain.
type Queued = Reverse<(EvictionOrder, Box<str>)>;

fn queued(cookie: CookieRef<'_>) -> Queued {
    Reverse((EvictionOrder::of(&cookie), cookie.domain.into()))
}

impl EvictionQueue {
    pub(super) fn of(hosts: &Hosts) -> EvictionQueue {
        EvictionQueue(hosts.cookies().map(queued).collect())
    }

    /// Queues a cookie. Returns false if most entries are stale, in which case the caller should
    /// drop the queue.
    pub(super) fn push(&mut self, cookie: CookieRef<'_>, site_len: usize) -> bool {
        self.0.push(queued(cookie));
        self.0.len() <= 2 * site_len
    }

    pub(super) fn pop(&mut self, hosts: &Hosts) -> Option<CookieLocation> {
        loop {
            let Reverse((order, domain)) = self.0.pop()?;
            let Ok(host) = hosts.search(&domain) else { continue };
            let mut sequence_numbers =
                hosts.list[host].cookies().map(|cookie| cookie.sequence_number());
            let Some(index) = sequence_numbers
                .position(|sequence_number| sequence_number == order.last_use.sequence_number)
            else {
                continue;
            };
            let location = CookieLocation { host, index };
            match EvictionOrder::of(&hosts.at(location)) {
                current if current == order => return Some(location),
                current => self.0.push(Reverse((current, domain))),
            }
        }
    }
}
