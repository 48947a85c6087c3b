//! The sites of a large or busy jar, each behind a lock of its own, and the count and the index
//! that must agree with them.
//!
//! Locks are taken in this order: `whole_jar`, shards by index, one site, `cleanup`.

use std::mem;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicUsize};

use crossbeam_utils::CachePadded;
use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};
use hashbrown::HashTable;
use parking_lot::{Mutex, RwLock};

use super::cleanup_index::CleanupIndex;
use super::current_list::{CurrentSuffixList, ListChanged, ListSnapshot};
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
    /// A copy of the index's earliest expiry, which can be read without locking the index.
    next_expiry: AtomicI64,
    cleanup: Mutex<CleanupIndex>,
    /// Held during an operation that spans sites. Two threads must not both evict for the same
    /// excess, and a new suffix list must not move cookies into shards that an iteration has
    /// already passed.
    whole_jar: Mutex<()>,
}

/// A site and its lock, on cache lines of their own to avoid false sharing.
#[repr(align(64))]
struct PaddedSite(RwLock<Site>);

type Sites = HashTable<PaddedSite>;

/// Some of the sites. Threads that use different sites write to no common cache line: this lock has
/// a slot for each reading thread, and is taken for writing only to add or remove a site.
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
                whole_jar: Mutex::default(),
            }),
        };
        sites.for_each(|site| {
            many.insert_site(&mut many.shard(keyed_hash::hash(site.name())).write(), site)
        });
        many
    }

    pub(super) fn len(&self) -> usize {
        self.totals.len.load(Relaxed)
    }

    /// Like [`ManySites::len`], but waits for an eviction or a change of suffix list to finish.
    pub(super) fn exact_len(&self) -> usize {
        let _guard = self.totals.whole_jar.lock();
        self.len()
    }

    #[inline]
    pub(super) fn read<T>(
        &self,
        list: &ListSnapshot<'_>,
        name: &str,
        read: impl FnOnce(Option<&Site>) -> T,
    ) -> Result<T, ListChanged> {
        let hash = keyed_hash::hash(name);
        let sites = self.shard(hash).read();
        list.check()?;
        let site = sites.iter_hash(hash).map(|slot| slot.0.read()).find(|site| site.is(name));
        Ok(read(site.as_deref()))
    }

    pub(super) fn edit(
        &self,
        list: &ListSnapshot<'_>,
        name: &str,
        change: Edit<'_>,
    ) -> Result<(), ListChanged> {
        let hash = keyed_hash::hash(name);
        let sites = self.shard(hash).read();
        list.check()?;
        if !self.edit_existing(sites, hash, |site| site.is(name), change) {
            let mut sites = self.shard(hash).write();
            list.check()?;
            self.edit_locked(&mut sites, hash, name, change);
        }
        Ok(())
    }

    /// Changes every site, one at a time.
    pub(super) fn for_each(&self, change: Edit<'_>) {
        let _guard = self.totals.whole_jar.lock();
        for shard in &self.shards {
            let mut emptied = false;
            for slot in shard.read().iter() {
                let mut site = slot.0.write();
                self.edit_and_recount(keyed_hash::hash(site.name()), &mut site, change);
                emptied |= site.len == 0;
            }
            if emptied {
                let mut sites = shard.write();
                sites.retain(|slot| slot.0.get_mut().len > 0);
                shrink_if_sparse(&mut sites);
            }
        }
    }

    /// Removes the expired cookies ([section 5.2.1]) from at most `max_sites` sites.
    ///
    /// [section 5.2.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.1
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

    /// Evicts cookies until the jar is within its limit ([section 5.2.3]): the expired, then the
    /// least recently used.
    ///
    /// [section 5.2.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.3
    pub(super) fn remove_excess(&self, op: &mut Operation<'_>) {
        let total = op.limits.total;
        if self.len() <= total {
            return;
        }
        let _guard = self.totals.whole_jar.lock();
        while self.len() > total {
            if self.next_expiry() <= op.now {
                self.remove_expired(1, op);
                continue;
            }
            let next = self.totals.cleanup.lock().next_to_evict();
            let Some((last_use, hash, next_oldest)) = next else { return };
            self.edit_indexed(hash, &|earliest| earliest.last_use == last_use, &mut |site| {
                site.evict_before(next_oldest, self.len().saturating_sub(total), op)
            });
        }
    }

    /// Regroups every cookie into sites by a new suffix list, with the whole table locked.
    pub(super) fn change_list(
        &self,
        current: &CurrentSuffixList,
        suffixes: SuffixList,
        op: &mut Operation<'_>,
    ) {
        let _guard = self.totals.whole_jar.lock();
        let mut shards: Vec<_> = self.shards.iter().map(Shard::write).collect();
        let mut hosts = Vec::new();
        for mut slot in shards.iter_mut().flat_map(|sites| mem::take(&mut **sites)) {
            let site = slot.0.get_mut();
            let hash = keyed_hash::hash(site.name());
            self.edit_and_recount(hash, site, &mut |site| {
                hosts.extend(site.take_hosts(&suffixes, op))
            });
        }
        for mut host in hosts {
            let name = suffixes.site_of(&host.name).to_owned();
            let hash = keyed_hash::hash(&name);
            let sites = &mut shards[shard_index(hash)];
            self.edit_locked(sites, hash, &name, &mut |site| {
                site.insert_host(mem::take(&mut host), op)
            });
        }
        current.set(suffixes);
    }

    /// Changes the site that the index names, unless another thread has changed it since.
    fn edit_indexed(&self, hash: u64, indexed: &dyn Fn(Earliest) -> bool, change: Edit<'_>) {
        let named = |site: &Site| indexed(site.earliest) && keyed_hash::hash(site.name()) == hash;
        self.edit_existing(self.shard(hash).read(), hash, named, change);
    }

    /// Changes the site that has this hash and matches `wanted`. Returns false if there is none.
    fn edit_existing(
        &self,
        sites: ShardedLockReadGuard<'_, Sites>,
        hash: u64,
        wanted: impl Fn(&Site) -> bool,
        change: Edit<'_>,
    ) -> bool {
        let mut candidates = sites.iter_hash(hash).map(|slot| slot.0.write());
        let Some(mut site) = candidates.find(|site| wanted(site)) else { return false };
        self.edit_and_recount(hash, &mut site, change);
        let emptied = site.len == 0;
        drop(site);
        drop(sites);
        if emptied {
            self.remove_if_empty(&mut self.shard(hash).write(), hash);
        }
        true
    }

    fn edit_locked(&self, sites: &mut Sites, hash: u64, name: &str, change: Edit<'_>) {
        if let Some(slot) = sites.find_mut(hash, |slot| slot.0.read().is(name)) {
            self.edit_and_recount(hash, slot.0.get_mut(), change);
            self.remove_if_empty(sites, hash);
        } else {
            let mut site = Site::new(name);
            change(&mut site);
            self.insert_site(sites, site);
        }
    }

    /// Adds a new site, and counts its cookies.
    fn insert_site(&self, sites: &mut Sites, site: Site) {
        if site.len > 0 {
            let hash = keyed_hash::hash(site.name());
            self.totals.len.fetch_add(site.len, Relaxed);
            self.reindex(hash, Earliest::NONE, site.earliest);
            sites.insert_unique(hash, PaddedSite(RwLock::new(site)), hash_of);
        }
    }

    /// Drops the site with this hash if it is empty: another thread may have filled it again.
    fn remove_if_empty(&self, sites: &mut Sites, hash: u64) {
        let empty = |slot: &PaddedSite| slot.0.read().len == 0 && hash_of(slot) == hash;
        if let Ok(entry) = sites.find_entry(hash, empty) {
            entry.remove();
            shrink_if_sparse(sites);
        }
    }

    /// Runs `change`, then makes the count and the index agree with the site.
    fn edit_and_recount(&self, hash: u64, site: &mut Site, change: Edit<'_>) {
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

/// Uses the middle bits of the hash, since the hash table uses both ends.
#[inline]
fn shard_index(hash: u64) -> usize {
    (hash >> 32) as usize % SHARDS
}

fn shrink_if_sparse(sites: &mut Sites) {
    if sites.len() <= sites.num_buckets() / 8 {
        sites.shrink_to(sites.len() * 2, hash_of);
    }
}

fn hash_of(slot: &PaddedSite) -> u64 {
    keyed_hash::hash(slot.0.read().name())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_site_and_its_lock_fit_two_cache_lines() {
        assert!(size_of::<super::PaddedSite>() <= 128);
    }
}
