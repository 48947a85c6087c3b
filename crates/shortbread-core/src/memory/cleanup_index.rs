//! The sites in order of their [`Earliest`] times, so that the next cookie to expire or be evicted
//! is found without scanning the jar.

use std::collections::BTreeSet;

use super::site::Earliest;
use crate::cookie::time::Time;
use crate::rules::eviction::LastUse;

/// A site is identified by the keyed hash of its name. It is absent from an index in which its time
/// would be the maximum.
#[derive(Default)]
pub(super) struct CleanupIndex {
    by_expiry: BTreeSet<(Time, u64)>,
    by_last_use: BTreeSet<(LastUse, u64)>,
}

impl CleanupIndex {
    pub(super) fn update(&mut self, site: u64, from: Earliest, to: Earliest) {
        replace(&mut self.by_expiry, site, [from.expiry, to.expiry], Time::NEVER);
        replace(&mut self.by_last_use, site, [from.last_use, to.last_use], LastUse::MAX);
    }

    pub(super) fn next_to_expire(&self) -> Option<(Time, u64)> {
        self.by_expiry.first().copied()
    }

    /// Returns the earliest last use of the least recently used site, that site's hash, and the
    /// earliest last use of the next site. The times are lower bounds.
    pub(super) fn next_to_evict(&self) -> Option<(LastUse, u64, LastUse)> {
        let mut sites = self.by_last_use.iter().copied();
        let (last_use, site) = sites.next()?;
        Some((last_use, site, sites.next().map_or(LastUse::MAX, |(next_oldest, _)| next_oldest)))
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
