//! A share of a jar's sites, each behind a lock of its own.
//!
//! Threads that use different sites write to no common cache line: the outer lock has a slot for
//! each reading thread, and is taken whole only to add or remove a site.

use std::sync::PoisonError;

use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};
use hashbrown::HashTable;
use parking_lot::RwLock;

use super::site::Site;

/// On cache lines of its own, so that using it does not slow its neighbours.
#[repr(align(64))]
pub(super) struct Slot(pub(super) RwLock<Site>);

pub(super) type Sites = HashTable<Slot>;

#[derive(Default)]
pub(super) struct Shard(ShardedLock<Sites>);

// Poisoning is ignored, as it is for the jar's other locks.
impl Shard {
    #[inline]
    pub(super) fn read(&self) -> ShardedLockReadGuard<'_, Sites> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn write(&self) -> ShardedLockWriteGuard<'_, Sites> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
// Other platforms' locks have other sizes.
#[cfg(target_os = "linux")]
mod tests {
    #[test]
    fn a_site_and_its_lock_fit_two_cache_lines() {
        assert!(size_of::<super::Slot>() <= 128);
    }
}
