//! The sites that this process has used lately. An entry is never trusted without asking the
//! store for its version, so dropping one is always safe.

use std::time::SystemTime;

use lru::LruCache;
use shortbread_core::{Cookie, Jar};

use super::backend::{Key, Version};

/// One version of one site.
#[derive(Clone)]
pub(super) struct Snapshot {
    pub(super) version: Version,
    /// Shared by readers. A change is made to a fork of it.
    pub(super) replica: Jar,
    /// From then on, the record holds a cookie that should leave the store.
    pub(super) first_expiry: Option<SystemTime>,
    weight: usize,
}

impl Snapshot {
    pub(super) fn new(
        version: Version,
        replica: Jar,
        cookies: &[Cookie],
        record_len: usize,
    ) -> Snapshot {
        let first_expiry = cookies.iter().filter_map(Cookie::expires).min();
        // An estimate: the replica's tables, its cookies and its cached headers.
        Snapshot { version, replica, first_expiry, weight: 4096 + 3 * record_len }
    }
}

pub(super) struct Cache {
    sites: LruCache<Key, Snapshot>,
    weight: usize,
    budget: usize,
}

impl Cache {
    pub(super) fn new(budget: usize) -> Cache {
        Cache { sites: LruCache::unbounded(), weight: 0, budget }
    }

    pub(super) fn get(&mut self, key: &Key) -> Option<Snapshot> {
        self.sites.get(key).cloned()
    }

    pub(super) fn put(&mut self, key: &Key, snapshot: &Snapshot) {
        self.weight -= self.sites.pop(key).map_or(0, |old| old.weight);
        if snapshot.version == Version::ABSENT || snapshot.weight > self.budget {
            return;
        }
        self.weight += snapshot.weight;
        self.sites.put(key.clone(), snapshot.clone());
        while self.weight > self.budget
            && let Some((_, evicted)) = self.sites.pop_lru()
        {
            self.weight -= evicted.weight;
        }
    }
}
