//! The sites in order of their [`Earliest`] times, so that nothing has to sweep the jar to find what
//! expires or is evicted next.

use std::collections::BTreeSet;

use super::site::Earliest;
use crate::cookie::time::Time;
use crate::rules::eviction::Recency;

/// Each site is there by the keyed hash of its name, unless its time is never.
#[derive(Default)]
pub(super) struct CleanupIndex {
    by_expiry: BTreeSet<(Time, u64)>,
    by_recency: BTreeSet<(Recency, u64)>,
}

impl CleanupIndex {
    pub(super) fn update(&mut self, site: u64, from: Earliest, to: Earliest) {
        replace(&mut self.by_expiry, site, [from.expiry, to.expiry], Time::NEVER);
        replace(&mut self.by_recency, site, [from.recency, to.recency], Recency::MAX);
    }

    pub(super) fn next_to_expire(&self) -> Option<(Time, u64)> {
        self.by_expiry.first().copied()
    }

    /// The least recently used site with its bound, and the runner-up's bound.
    pub(super) fn next_to_evict(&self) -> Option<(Recency, u64, Recency)> {
        let mut sites = self.by_recency.iter().copied();
        let (recency, site) = sites.next()?;
        Some((recency, site, sites.next().map_or(Recency::MAX, |(rival, _)| rival)))
    }
}

fn replace<T: Copy + Ord>(set: &mut BTreeSet<(T, u64)>, site: u64, [from, to]: [T; 2], never: T) {
    if from == to {
        return;
    }
    if from != never {
        set.remove(&(from, site));
    }
    if to != never {
        set.insert((to, site));
    }
}
