//! The sites that this process has used lately. An entry is never trusted without asking the
//! store for its version, so dropping one is always safe.

use std::sync::Arc;
use std::time::SystemTime;

use lru::LruCache;
use shortbread_core::{Cookie, Jar};

use super::backend::{Key, Revision, Version};

/// One version of one site.
pub(super) struct Snapshot {
    pub(super) revision: Revision,
    /// Shared by readers. A change is made to a duplicate.
    pub(super) replica: Jar,
    /// From then on, the record holds a cookie that should leave the store.
    pub(super) first_expiry: Option<SystemTime>,
}

impl Snapshot {
    pub(super) fn version(&self) -> Version {
        self.revision.version
    }

    pub(super) fn is_all_refused(&self) -> bool {
        self.revision.record_len > 0 && self.replica.is_empty()
    }

    /// An estimate: the replica's tables, its cookies and its cached headers.
    fn weight(&self) -> usize {
        4096 + 3 * self.revision.record_len
    }
}

pub(super) fn first_expiry(cookies: &[Cookie]) -> Option<SystemTime> {
    cookies.iter().filter_map(Cookie::expires).min()
}

pub(super) struct Cache {
    sites: LruCache<Key, Arc<Snapshot>>,
    weight: usize,
    budget: usize,
}

impl Cache {
    pub(super) fn new(budget: usize) -> Cache {
        Cache { sites: LruCache::unbounded(), weight: 0, budget }
    }

    pub(super) fn get(&mut self, key: &Key) -> Option<Arc<Snapshot>> {
        self.sites.get(key).cloned()
    }

    pub(super) fn put(&mut self, key: &Key, snapshot: Arc<Snapshot>) {
        if snapshot.version() == Version::ABSENT || snapshot.weight() > self.budget {
            return self.remove(key);
        }
        self.weight += snapshot.weight();
        self.weight -= self.sites.put(key.clone(), snapshot).map_or(0, |old| old.weight());
        while self.weight > self.budget {
            let Some((_, evicted)) = self.sites.pop_lru() else { break };
            self.weight -= evicted.weight();
        }
    }

    pub(super) fn remove(&mut self, key: &Key) {
        self.weight -= self.sites.pop(key).map_or(0, |old| old.weight());
    }
}
