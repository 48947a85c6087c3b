//! All the sites of a jar, and the count and the agenda that must agree with them.
//!
//! Locks are taken in this order: `sweeping`, shards by index, one site, `agenda`.

use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize};

use ahash::RandomState;
use crossbeam_utils::CachePadded;
use parking_lot::{Mutex, RwLock};

use super::agenda::Agenda;
use super::edition::{Edition, Editions, Stale};
use super::shard::{Lookup, Shard, Sites, Slot};
use super::site::Bounds;
use super::{Operation, Site};
use crate::clock::Time;
use crate::rules::public_suffix::SuffixList;

pub(crate) struct Table {
    shards: Box<[Shard]>,
    /// Keyed at random, because servers choose the names.
    hasher: RandomState,
    pub(crate) editions: Editions,
    totals: CachePadded<Totals>,
}

struct Totals {
    len: AtomicUsize,
    arrivals: AtomicU64,
    /// The agenda's first expiry, to be read without its lock.
    next_expiry: AtomicI64,
    agenda: Mutex<Agenda>,
    /// Held by work that spans sites. Two threads must not both evict for the same excess, and a
    /// new suffix list must not move cookies into shards that a sweep has left behind.
    sweeping: Mutex<()>,
}

impl Table {
    /// `shards` is a power of two.
    pub(crate) fn new(shards: usize, suffixes: SuffixList) -> Table {
        Table {
            shards: (0..shards).map(|_| Shard::default()).collect(),
            hasher: RandomState::new(),
            editions: Editions::new(suffixes),
            totals: CachePadded::new(Totals {
                len: AtomicUsize::new(0),
                arrivals: AtomicU64::new(0),
                next_expiry: AtomicI64::new(Time::NEVER.0),
                agenda: Mutex::default(),
                sweeping: Mutex::default(),
            }),
        }
    }

    /// A copy in one shard.
    pub(crate) fn duplicate(&self) -> Table {
        let copy = Table::new(1, self.editions.current().suffixes.clone());
        copy.arrivals().store(self.arrivals().load(Relaxed), Relaxed);
        self.for_each(|site| copy.adopt(&mut copy.shards[0].write(), site.duplicate()));
        copy
    }

    /// Counts expired cookies that nothing has removed yet.
    pub(crate) fn len(&self) -> usize {
        self.totals.len.load(Relaxed)
    }

    /// [`Table::len`], but not in the middle of an eviction or a change of suffix list.
    pub(crate) fn settled_len(&self) -> usize {
        let _alone = self.totals.sweeping.lock();
        self.len()
    }

    pub(crate) fn arrivals(&self) -> &AtomicU64 {
        &self.totals.arrivals
    }

    #[inline(always)]
    pub(crate) fn look_up(&self, edition: &Edition, name: &str) -> Result<Lookup<'_>, Stale> {
        let hash = self.hash(name);
        let sites = self.shard(hash).read();
        self.editions.check(edition)?;
        Ok(Lookup { sites, hash })
    }

    /// Changes a site in one atomic step. A site that is not there is empty.
    pub(crate) fn edit<T>(
        &self,
        edition: &Edition,
        name: &str,
        op: &mut Operation<'_>,
        change: impl FnOnce(&mut Site, &mut Operation<'_>) -> T,
    ) -> Result<T, Stale> {
        self.edit_as_is(edition, name, |site| {
            site.remove_expired(op);
            change(site, op)
        })
    }

    /// [`Table::edit`], with expired cookies left in.
    pub(crate) fn edit_as_is<T>(
        &self,
        edition: &Edition,
        name: &str,
        change: impl FnOnce(&mut Site) -> T,
    ) -> Result<T, Stale> {
        let lookup = self.look_up(edition, name)?;
        let hash = lookup.hash;
        self.edit_present(lookup, |site| site.is(name), change).or_else(|change| {
            let mut sites = self.shard(hash).write();
            self.editions.check(edition)?;
            Ok(self.edit_locked(&mut sites, hash, name, change))
        })
    }

    /// Changes every site, one at a time.
    pub(crate) fn for_each(&self, mut change: impl FnMut(&mut Site)) {
        let _alone = self.totals.sweeping.lock();
        for shard in &self.shards {
            let mut emptied = false;
            for slot in shard.read().iter() {
                let mut site = slot.0.write();
                self.account(self.hash(site.name()), &mut site, &mut change);
                emptied |= site.len == 0;
            }
            if emptied {
                let mut sites = shard.write();
                sites.retain(|slot| slot.0.get_mut().len > 0);
                self.trim(&mut sites);
            }
        }
    }

    /// Remove Expired Cookies (5.2.1), from at most `most_sites` sites.
    pub(crate) fn remove_expired(&self, most_sites: usize, op: &mut Operation<'_>) {
        for _ in 0..most_sites {
            if op.now < self.next_expiry() {
                return;
            }
            let next = self.totals.agenda.lock().next_to_expire();
            let Some((expiry, hash)) = next else { return };
            self.edit_filed(hash, |bounds| bounds.expiry == expiry, |site| site.remove_expired(op));
        }
    }

    /// Remove Global Excess Cookies (5.2.3): the expired, then the least recently used.
    pub(crate) fn remove_excess(&self, op: &mut Operation<'_>) {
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
            let next = self.totals.agenda.lock().next_to_evict();
            let Some((recency, hash, rival)) = next else { return };
            self.edit_filed(
                hash,
                |bounds| bounds.recency == recency,
                |site| site.evict_before(rival, self.len().saturating_sub(total), op),
            );
        }
    }

    /// Files every cookie again under a new suffix list, with the whole table locked.
    pub(crate) fn change_edition(&self, suffixes: SuffixList, op: &mut Operation<'_>) {
        let _alone = self.totals.sweeping.lock();
        let mut shards: Vec<_> = self.shards.iter().map(Shard::write).collect();
        let mut hosts = Vec::new();
        for mut slot in shards.iter_mut().flat_map(|sites| std::mem::take(&mut **sites)) {
            let site = slot.0.get_mut();
            hosts.extend(
                self.account(self.hash(site.name()), site, |site| site.take_hosts(&suffixes, op)),
            );
        }
        for host in hosts {
            let name = suffixes.site_of(&host.name).to_owned();
            let hash = self.hash(&name);
            let sites = &mut shards[self.shard_index(hash)];
            self.edit_locked(sites, hash, &name, |site| site.adopt_host(host, op));
        }
        self.editions.publish(suffixes);
    }

    /// Changes the site that the agenda names, unless another thread has refiled it since.
    fn edit_filed(
        &self,
        hash: u64,
        filed: impl Fn(Bounds) -> bool,
        change: impl FnOnce(&mut Site),
    ) {
        let lookup = Lookup { sites: self.shard(hash).read(), hash };
        let named = |site: &Site| filed(site.bounds) && self.hash(site.name()) == hash;
        let _ = self.edit_present(lookup, named, change);
    }

    /// Gives `change` back if no site is `wanted`.
    fn edit_present<T, F: FnOnce(&mut Site) -> T>(
        &self,
        Lookup { sites, hash }: Lookup<'_>,
        wanted: impl Fn(&Site) -> bool,
        change: F,
    ) -> Result<T, F> {
        let mut candidates = sites.iter_hash(hash).map(|slot| slot.0.write());
        let Some(mut site) = candidates.find(|site| wanted(site)) else { return Err(change) };
        let result = self.account(hash, &mut site, change);
        let emptied = site.len == 0;
        drop(site);
        drop(sites);
        if emptied {
            self.free(&mut self.shard(hash).write(), hash);
        }
        Ok(result)
    }

    fn edit_locked<T>(
        &self,
        sites: &mut Sites,
        hash: u64,
        name: &str,
        change: impl FnOnce(&mut Site) -> T,
    ) -> T {
        if let Some(slot) = sites.find_mut(hash, |slot| slot.0.read().is(name)) {
            let result = self.account(hash, slot.0.get_mut(), change);
            self.free(sites, hash);
            return result;
        }
        let mut site = Site::new(name);
        let result = change(&mut site);
        self.adopt(sites, site);
        result
    }

    /// Takes in a site that is not yet counted.
    fn adopt(&self, sites: &mut Sites, site: Site) {
        if site.len > 0 {
            let hash = self.hash(site.name());
            self.totals.len.fetch_add(site.len, Relaxed);
            self.refile(hash, Bounds::EMPTY, site.bounds);
            sites.insert_unique(hash, Slot(RwLock::new(site)), |slot| self.hash_of(slot));
        }
    }

    /// Drops the site with this hash if it is empty: another thread may have filled it again.
    fn free(&self, sites: &mut Sites, hash: u64) {
        let empty = |slot: &Slot| slot.0.read().len == 0 && self.hash_of(slot) == hash;
        if let Ok(entry) = sites.find_entry(hash, empty) {
            entry.remove();
            self.trim(sites);
        }
    }

    /// Runs `change`, then makes the count and the agenda agree with the site.
    fn account<T>(&self, hash: u64, site: &mut Site, change: impl FnOnce(&mut Site) -> T) -> T {
        let (len, bounds) = (site.len, site.bounds);
        let result = change(site);
        if site.len != len {
            self.totals.len.fetch_add(site.len.wrapping_sub(len), Relaxed);
        }
        if site.len == 0 {
            site.bounds = Bounds::EMPTY;
        }
        if site.bounds != bounds {
            self.refile(hash, bounds, site.bounds);
        }
        result
    }

    fn refile(&self, hash: u64, from: Bounds, to: Bounds) {
        let mut agenda = self.totals.agenda.lock();
        agenda.refile(hash, from, to);
        let next = agenda.next_to_expire().map_or(Time::NEVER, |(expiry, _)| expiry);
        self.totals.next_expiry.store(next.0, Relaxed);
    }

    fn next_expiry(&self) -> Time {
        Time(self.totals.next_expiry.load(Relaxed))
    }

    fn trim(&self, sites: &mut Sites) {
        if sites.len() <= sites.num_buckets() / 8 {
            sites.shrink_to(sites.len() * 2, |slot| self.hash_of(slot));
        }
    }

    fn hash_of(&self, slot: &Slot) -> u64 {
        self.hash(slot.0.read().name())
    }

    #[inline]
    fn hash(&self, site: &str) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(site.as_bytes());
        hasher.finish()
    }

    #[inline]
    fn shard(&self, hash: u64) -> &Shard {
        &self.shards[self.shard_index(hash)]
    }

    /// From the middle bits: the hash table uses both ends.
    #[inline]
    fn shard_index(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.shards.len() - 1)
    }
}
