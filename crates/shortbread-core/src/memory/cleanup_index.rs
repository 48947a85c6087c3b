//! The sites in order of their [`Earliest`] times, so that nothing has to sweep the jar to find what
//! expires or is evicted next.

use std::collections::BTreeSet;

use super::site::Earliest;
use crate::cookie::time::Time;
use crate::rules::eviction::Recency;

/// A time, what breaks a tie, and the keyed hash of a site's name. Both orders use the one type,
/// because each kind of tree adds 15 KB to a program.
type Key = (Time, u64, u64);

#[derive(Default)]
pub(super) struct CleanupIndex {
    by_expiry: BTreeSet<Key>,
    by_recency: BTreeSet<Key>,
}

impl CleanupIndex {
    pub(super) fn update(&mut self, site: u64, from: Earliest, to: Earliest) {
        let by_recency = |Recency { accessed, arrival }| (accessed, arrival, site);
        replace(&mut self.by_expiry, (from.expiry, 0, site), (to.expiry, 0, site));
        replace(&mut self.by_recency, by_recency(from.recency), by_recency(to.recency));
    }

    pub(super) fn next_to_expire(&self) -> Option<(Time, u64)> {
        self.by_expiry.first().map(|&(expiry, _, site)| (expiry, site))
    }

    /// The least recently used site with its bound, and the runner-up's bound.
    pub(super) fn next_to_evict(&self) -> Option<(Recency, u64, Recency)> {
        let entry = |&(accessed, arrival, site): &Key| (Recency { accessed, arrival }, site);
        let mut sites = self.by_recency.iter().map(entry);
        let (recency, site) = sites.next()?;
        Some((recency, site, sites.next().map_or(Recency::MAX, |(rival, _)| rival)))
    }
}

/// A site whose time is never is left out.
fn replace(set: &mut BTreeSet<Key>, from: Key, to: Key) {
    if from == to {
        return;
    }
    if from.0 != Time::NEVER {
        set.remove(&from);
    }
    if to.0 != Time::NEVER {
        set.insert(to);
    }
}
