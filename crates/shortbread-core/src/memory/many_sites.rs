//! The sites of a large or busy jar, each behind a lock of its own, and the count and the index
//! that must agree with them.
//!
//! Locks are taken in this order: `sweeping`, shards by index, one site, `cleanup`.

use std::mem;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicUsize};

use crossbeam_utils::CachePadded;
use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};
use hashbrown::HashTable;
use parking_lot::{Mutex, RwLock};

use super::cleanup_index::CleanupIndex;
use super::current_list::{CurrentList, ListChanged, ListInUse};
use super::operation::Operation;
use super::site::{Earliest, Edit, Site};
use crate::cookie::time::Time;
use crate::host::public_suffix::SuffixList;
use crate::keyed_hash;

const SHARDS: usize = 16;

pub(super) struct ManySites {
    shards: [Shard; SHARDS],
    totals: CachePadded<Totals>,
}

struct Totals {
    len: AtomicUsize,
    /// The index's first expiry, to be read without its lock.
    next_expiry: AtomicI64,
    cleanup: Mutex<CleanupIndex>,
    /// Held by work that spans sites. Two threads must not both evict for the same excess, and a
    /// new suffix list must not move cookies into shards that a sweep has left behind.
    sweeping: Mutex<()>,
}

/// On cache lines of its own, so that using it does not slow its neighbours.
#[repr(align(64))]
struct Slot(RwLock<Site>);

type Sites = HashTable<Slot>;

/// A share of the sites. Threads that use different sites write to no common cache line: this lock has
/// a slot for each reading thread, and is taken whole only to add or remove a site.
#[derive(Default)]
struct Shard(ShardedLock<Sites>);

// Poisoning is ignored, since the jar's other locks have none.
impl Shard {
    #[inline]
    fn read(&self) -> ShardedLockReadGuard<'_, Sites> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> ShardedLockWriteGuard<'_, Sites> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ManySites {
    pub(super) fn new(sites: impl Iterator<Item = Site>) -> ManySites {
        let many = ManySites {
            shards: Default::default(),
            totals: CachePadded::new(Totals {
                len: AtomicUsize::new(0),
                next_expiry: AtomicI64::new(Time::NEVER.0),
                cleanup: Mutex::default(),
                sweeping: Mutex::default(),
            }),
        };
        sites.for_each(|site| {
            many.adopt(&mut many.shard(keyed_hash::hash(site.name())).write(), site)
        });
        many
    }

    pub(super) fn len(&self) -> usize {
        self.totals.len.load(Relaxed)
    }

    /// [`ManySites::len`], but not in the middle of an eviction or a change of suffix list.
    pub(super) fn exact_len(&self) -> usize {
        let _alone = self.totals.sweeping.lock();
        self.len()
    }

    #[inline]
    pub(super) fn read<T>(
        &self,
        list: &ListInUse<'_>,
        name: &str,
        look: impl FnOnce(Option<&Site>) -> T,
    ) -> Result<T, ListChanged> {
        let hash = keyed_hash::hash(name);
        let sites = self.shard(hash).read();
        list.check()?;
        let site = sites.iter_hash(hash).map(|slot| slot.0.read()).find(|site| site.is(name));
        Ok(look(site.as_deref()))
    }

    pub(super) fn edit(
        &self,
        list: &ListInUse<'_>,
        name: &str,
        change: Edit<'_>,
    ) -> Result<(), ListChanged> {
        let hash = keyed_hash::hash(name);
        let sites = self.shard(hash).read();
        list.check()?;
        if !self.edit_present(sites, hash, |site| site.is(name), change) {
            let mut sites = self.shard(hash).write();
            list.check()?;
            self.edit_locked(&mut sites, hash, name, change);
        }
        Ok(())
    }

    /// Changes every site, one at a time.
    pub(super) fn for_each(&self, change: Edit<'_>) {
        let _alone = self.totals.sweeping.lock();
        for shard in &self.shards {
            let mut emptied = false;
            for slot in shard.read().iter() {
                let mut site = slot.0.write();
                self.account(keyed_hash::hash(site.name()), &mut site, change);
                emptied |= site.len == 0;
            }
            if emptied {
                let mut sites = shard.write();
                sites.retain(|slot| slot.0.get_mut().len > 0);
                trim(&mut sites);
            }
        }
    }

    /// Remove Expired Cookies (5.2.1), from at most `max_sites` sites.
    pub(super) fn remove_expired(&self, max_sites: usize, op: &mut Operation<'_>) {
        for _ in 0..max_sites {
            if op.now < self.next_expiry() {
                return;
            }
            let next = self.totals.cleanup.lock().next_to_expire();
            let Some((expiry, hash)) = next else { return };
            self.edit_indexed(hash, &|earliest| earliest.expiry == expiry, &mut |site| {
                site.remove_expired(op)
            });
        }
    }

    /// Remove Global Excess Cookies (5.2.3): the expired, then the least recently used.
    pub(super) fn remove_excess(&self, op: &mut Operation<'_>) {
        let total = op.limits.total;
        if self.len() <= total {
            return;
        }
        let _alone = self.totals.sweeping.lock();
        while self.len() > total {
            if self.next_expiry() <= op.now {
                self.remove_expired(1, op);
                continue;
            }
            let next = self.totals.cleanup.lock().next_to_evict();
            let Some((recency, hash, rival)) = next else { return };
            self.edit_indexed(hash, &|earliest| earliest.recency == recency, &mut |site| {
                site.evict_before(rival, self.len().saturating_sub(total), op)
            });
        }
    }

    /// Files every cookie again under a new suffix list, with the whole table locked.
    pub(super) fn change_list(
        &self,
        current: &CurrentList,
        suffixes: SuffixList,
        op: &mut Operation<'_>,
    ) {
        let _alone = self.totals.sweeping.lock();
        let mut shards: Vec<_> = self.shards.iter().map(Shard::write).collect();
        let mut hosts = Vec::new();
        for mut slot in shards.iter_mut().flat_map(|sites| mem::take(&mut **sites)) {
            let site = slot.0.get_mut();
            let hash = keyed_hash::hash(site.name());
            self.account(hash, site, &mut |site| hosts.extend(site.take_hosts(&suffixes, op)));
        }
        for mut host in hosts {
            let name = suffixes.site_of(&host.name).to_owned();
            let hash = keyed_hash::hash(&name);
            let sites = &mut shards[shard_index(hash)];
            self.edit_locked(sites, hash, &name, &mut |site| {
                site.adopt_host(mem::take(&mut host), op)
            });
        }
        current.set(suffixes);
    }

    /// Changes the site that the index names, unless another thread has changed it since.
    fn edit_indexed(&self, hash: u64, indexed: &dyn Fn(Earliest) -> bool, change: Edit<'_>) {
        let named = |site: &Site| indexed(site.earliest) && keyed_hash::hash(site.name()) == hash;
        self.edit_present(self.shard(hash).read(), hash, named, change);
    }

    /// False if no site is `wanted`.
    fn edit_present(
        &self,
        sites: ShardedLockReadGuard<'_, Sites>,
        hash: u64,
        wanted: impl Fn(&Site) -> bool,
        change: Edit<'_>,
    ) -> bool {
        let mut candidates = sites.iter_hash(hash).map(|slot| slot.0.write());
        let Some(mut site) = candidates.find(|site| wanted(site)) else { return false };
        self.account(hash, &mut site, change);
        let emptied = site.len == 0;
        drop(site);
        drop(sites);
        if emptied {
            self.free(&mut self.shard(hash).write(), hash);
        }
        true
    }

    fn edit_locked(&self, sites: &mut Sites, hash: u64, name: &str, change: Edit<'_>) {
        if let Some(slot) = sites.find_mut(hash, |slot| slot.0.read().is(name)) {
            self.account(hash, slot.0.get_mut(), change);
            self.free(sites, hash);
        } else {
            let mut site = Site::new(name);
            change(&mut site);
            self.adopt(sites, site);
        }
    }

    /// Takes in a site that is not yet counted.
    fn adopt(&self, sites: &mut Sites, site: Site) {
        if site.len > 0 {
            let hash = keyed_hash::hash(site.name());
            self.totals.len.fetch_add(site.len, Relaxed);
            self.reindex(hash, Earliest::NONE, site.earliest);
            sites.insert_unique(hash, Slot(RwLock::new(site)), hash_of);
        }
    }

    /// Drops the site with this hash if it is empty: another thread may have filled it again.
    fn free(&self, sites: &mut Sites, hash: u64) {
        let empty = |slot: &Slot| slot.0.read().len == 0 && hash_of(slot) == hash;
        if let Ok(entry) = sites.find_entry(hash, empty) {
            entry.remove();
            trim(sites);
        }
    }

    /// Runs `change`, then makes the count and the index agree with the site.
    fn account(&self, hash: u64, site: &mut Site, change: Edit<'_>) {
        let (len, earliest) = (site.len, site.earliest);
        change(site);
        if site.len != len {
            self.totals.len.fetch_add(site.len.wrapping_sub(len), Relaxed);
        }
        if site.len == 0 {
            site.earliest = Earliest::NONE;
        }
        if site.earliest != earliest {
            self.reindex(hash, earliest, site.earliest);
        }
    }

    fn reindex(&self, hash: u64, from: Earliest, to: Earliest) {
        let mut cleanup = self.totals.cleanup.lock();
        cleanup.update(hash, from, to);
        let next = cleanup.next_to_expire().map_or(Time::NEVER, |(expiry, _)| expiry);
        self.totals.next_expiry.store(next.0, Relaxed);
    }

    fn next_expiry(&self) -> Time {
        Time(self.totals.next_expiry.load(Relaxed))
    }

    #[inline]
    fn shard(&self, hash: u64) -> &Shard {
        &self.shards[shard_index(hash)]
    }
}

/// From the middle bits: the hash table uses both ends.
#[inline]
fn shard_index(hash: u64) -> usize {
    (hash >> 32) as usize % SHARDS
}

fn trim(sites: &mut Sites) {
    if sites.len() <= sites.num_buckets() / 8 {
        sites.shrink_to(sites.len() * 2, hash_of);
    }
}

fn hash_of(slot: &Slot) -> u64 {
    keyed_hash::hash(slot.0.read().name())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_site_and_its_lock_fit_two_cache_lines() {
        assert!(size_of::<super::Slot>() <= 128);
    }
}
