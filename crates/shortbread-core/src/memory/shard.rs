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

// The only foreign code that runs under the lock is the filter, whose panics are caught.
impl Shard {
    #[inline]
    pub(super) fn read(&self) -> ShardedLockReadGuard<'_, Sites> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn write(&self) -> ShardedLockWriteGuard<'_, Sites> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}
