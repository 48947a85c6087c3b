//! All the sites of a jar, in shards, and the limits that span them.
//!
//! Locks are taken in this order: `evicting`, shards by index, `agenda`.

use std::hash::{BuildHasher, Hasher};
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize};

use ahash::RandomState;
use arc_swap::{ArcSwap, Guard};
use hashbrown::HashTable;
use hashbrown::hash_table::OccupiedEntry;
use parking_lot::{MappedRwLockReadGuard, Mutex, RwLock, RwLockReadGuard};

use super::agenda::Agenda;
use super::site::Bounds;
use super::{Operation, Site};
use crate::clock::Time;
use crate::rules::public_suffix::SuffixList;

/// A suffix list and its number. The list decides which site a host is filed under, so a site's
/// name is good for one edition only.
#[derive(Clone)]
pub(crate) struct Edition {
    pub(crate) suffixes: SuffixList,
    number: u64,
}

/// Edition 0 is the list that is compiled in, and is used without loading anything shared.
static COMPILED: Edition = Edition { suffixes: SuffixList::Compiled, number: 0 };

struct Current(Option<Guard<Arc<Edition>>>);

impl Deref for Current {
    type Target = Edition;

    #[inline]
    fn deref(&self) -> &Edition {
        self.0.as_ref().map_or(&COMPILED, |edition| edition)
    }
}

/// The suffix list changed between naming a site and locking it.
pub(crate) struct Stale;

/// On its own cache line, so that a write to it does not slow a neighbour's readers.
#[repr(align(64))]
struct Padded<T>(T);

pub(crate) struct Table {
    shards: Box<[Padded<RwLock<HashTable<Site>>>]>,
    /// Keyed at random, because servers choose the names.
    hasher: RandomState,
    edition: ArcSwap<Edition>,
    /// Changes only while every shard is locked.
    edition_number: AtomicU64,
    totals: Padded<Totals>,
}

struct Totals {
    len: AtomicUsize,
    arrivals: AtomicU64,
    /// The agenda's first expiry, to be read without its lock.
    next_expiry: AtomicI64,
    agenda: Mutex<Agenda>,
    /// Two threads must not both evict for the same excess.
    evicting: Mutex<()>,
}

impl Table {
    /// `shards` is a power of two.
    pub(crate) fn new(shards: usize, suffixes: SuffixList) -> Table {
        let number = u64::from(!matches!(suffixes, SuffixList::Compiled));
        Table {
            shards: (0..shards).map(|_| Padded(RwLock::default())).collect(),
            hasher: RandomState::new(),
            edition: ArcSwap::from_pointee(Edition { suffixes, number }),
            edition_number: AtomicU64::new(number),
            totals: Padded(Totals {
                len: AtomicUsize::new(0),
                arrivals: AtomicU64::new(0),
                next_expiry: AtomicI64::new(Time::NEVER.0),
                agenda: Mutex::default(),
                evicting: Mutex::default(),
            }),
        }
    }

    /// A copy in one shard.
    pub(crate) fn duplicate(&self) -> Table {
        let copy = Table::new(1, self.edition.load().suffixes.clone());
        copy.arrivals().store(self.arrivals().load(Relaxed), Relaxed);
        self.for_each(|site| copy.adopt(&mut copy.shards[0].0.write(), site.duplicate()));
        copy
    }

    /// Counts expired cookies that nothing has removed yet.
    pub(crate) fn len(&self) -> usize {
        self.totals.0.len.load(Relaxed)
    }

    pub(crate) fn arrivals(&self) -> &AtomicU64 {
        &self.totals.0.arrivals
    }

    pub(crate) fn next_expiry(&self) -> Time {
        Time(self.totals.0.next_expiry.load(Relaxed))
    }

    /// Runs `attempt` until it gets through with one suffix list.
    pub(crate) fn with_edition<T>(
        &self,
        mut attempt: impl FnMut(&Edition) -> Result<T, Stale>,
    ) -> T {
        loop {
            if let Ok(done) = attempt(&self.edition()) {
                return done;
            }
        }
    }

    #[inline(always)]
    pub(crate) fn edition(&self) -> impl Deref<Target = Edition> + use<> {
        Current((self.edition_number.load(Acquire) != 0).then(|| self.edition.load()))
    }

    /// Takes a shared lock on a site, if there is one.
    #[inline(always)]
    pub(crate) fn read(
        &self,
        edition: &Edition,
        name: &str,
    ) -> Result<Option<MappedRwLockReadGuard<'_, Site>>, Stale> {
        let hash = self.hash(name);
        let sites = self.shard(hash).read();
        self.check(edition)?;
        Ok(RwLockReadGuard::try_map(sites, |sites| sites.find(hash, |site| site.is(name))).ok())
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
        let hash = self.hash(name);
        let mut sites = self.shard(hash).write();
        self.check(edition)?;
        Ok(self.edit_locked(&mut sites, hash, name, change))
    }

    /// Changes every site, a shard at a time.
    pub(crate) fn for_each(&self, mut change: impl FnMut(&mut Site)) {
        // Keeps a new suffix list from moving cookies into shards that are already done.
        let _steady = self.totals.0.evicting.lock();
        for Padded(shard) in &self.shards {
            let mut sites = shard.write();
            sites.retain(|site| {
                self.account(self.hash(site.name()), site, &mut change);
                site.len > 0
            });
            self.trim(&mut sites);
        }
    }

    /// Remove Expired Cookies (5.2.1), from at most `most_sites` sites.
    pub(crate) fn remove_expired(&self, most_sites: usize, op: &mut Operation<'_>) {
        for _ in 0..most_sites {
            if op.now < self.next_expiry() {
                return;
            }
            let next = self.totals.0.agenda.lock().next_to_expire();
            let Some((expiry, hash)) = next else { return };
            self.edit_filed(hash, |bounds| bounds.expiry == expiry, |site| site.remove_expired(op));
        }
    }

    /// Remove Global Excess Cookies (5.2.3): the expired, then the least recently used.
    pub(crate) fn remove_excess(&self, op: &mut Operation<'_>) {
        if self.len() <= op.limits.total {
            return;
        }
        let _alone = self.totals.0.evicting.lock();
        let total = op.limits.total;
        while self.len() > total {
            if self.next_expiry() <= op.now {
                self.remove_expired(1, op);
                continue;
            }
            let next = self.totals.0.agenda.lock().next_to_evict();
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
        let _alone = self.totals.0.evicting.lock();
        let mut shards: Vec<_> = self.shards.iter().map(|shard| shard.0.write()).collect();
        let old: Vec<_> = shards.iter_mut().map(|sites| std::mem::take(&mut **sites)).collect();
        for mut site in old.into_iter().flatten() {
            let hosts = self
                .account(self.hash(site.name()), &mut site, |site| site.take_hosts(&suffixes, op));
            for host in hosts {
                let name = suffixes.site_of(&host.name).to_owned();
                let hash = self.hash(&name);
                let sites = &mut shards[self.shard_index(hash)];
                self.edit_locked(sites, hash, &name, |site| site.adopt_host(host, op));
            }
        }
        let number = self.edition_number.load(Relaxed) + 1;
        self.edition.store(Arc::new(Edition { suffixes, number }));
        self.edition_number.store(number, Release);
    }

    fn edit_locked<T>(
        &self,
        sites: &mut HashTable<Site>,
        hash: u64,
        name: &str,
        change: impl FnOnce(&mut Site) -> T,
    ) -> T {
        match sites.find_entry(hash, |site| site.is(name)) {
            Ok(entry) => self.edit_entry(hash, entry, change),
            Err(absent) => {
                let mut site = Site::new(name);
                let result = change(&mut site);
                self.adopt(absent.into_table(), site);
                result
            }
        }
    }

    /// Changes the site that the agenda names, unless another thread has refiled it since.
    fn edit_filed(
        &self,
        hash: u64,
        filed: impl Fn(Bounds) -> bool,
        change: impl FnOnce(&mut Site),
    ) {
        let mut sites = self.shard(hash).write();
        let named = |site: &Site| filed(site.bounds) && self.hash(site.name()) == hash;
        if let Ok(entry) = sites.find_entry(hash, named) {
            self.edit_entry(hash, entry, change);
        }
    }

    fn edit_entry<T>(
        &self,
        hash: u64,
        mut entry: OccupiedEntry<'_, Site>,
        change: impl FnOnce(&mut Site) -> T,
    ) -> T {
        let result = self.account(hash, entry.get_mut(), change);
        if entry.get().len == 0 {
            self.trim(entry.remove().1.into_table());
        }
        result
    }

    /// Takes in a site that is not yet counted.
    fn adopt(&self, sites: &mut HashTable<Site>, site: Site) {
        if site.len > 0 {
            let hash = self.hash(site.name());
            self.totals.0.len.fetch_add(site.len, Relaxed);
            self.refile(hash, Bounds::EMPTY, site.bounds);
            sites.insert_unique(hash, site, |site| self.hash(site.name()));
        }
    }

    /// Runs `change`, then makes the count and the agenda agree with the site.
    fn account<T>(&self, hash: u64, site: &mut Site, change: impl FnOnce(&mut Site) -> T) -> T {
        let (len, bounds) = (site.len, site.bounds);
        let result = change(site);
        if site.len != len {
            self.totals.0.len.fetch_add(site.len.wrapping_sub(len), Relaxed);
        }
        let new_bounds = if site.len == 0 { Bounds::EMPTY } else { site.bounds };
        if new_bounds != bounds {
            self.refile(hash, bounds, new_bounds);
        }
        result
    }

    fn refile(&self, hash: u64, from: Bounds, to: Bounds) {
        let mut agenda = self.totals.0.agenda.lock();
        agenda.refile(hash, from, to);
        let next = agenda.next_to_expire().map_or(Time::NEVER, |(expiry, _)| expiry);
        self.totals.0.next_expiry.store(next.0, Relaxed);
    }

    fn trim(&self, sites: &mut HashTable<Site>) {
        if sites.len() <= sites.num_buckets() / 8 {
            sites.shrink_to(sites.len() * 2, |site| self.hash(site.name()));
        }
    }

    #[inline]
    fn check(&self, edition: &Edition) -> Result<(), Stale> {
        if edition.number == self.edition_number.load(Relaxed) { Ok(()) } else { Err(Stale) }
    }

    #[inline]
    fn hash(&self, site: &str) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(site.as_bytes());
        hasher.finish()
    }

    #[inline]
    fn shard(&self, hash: u64) -> &RwLock<HashTable<Site>> {
        &self.shards[self.shard_index(hash)].0
    }

    /// From the middle bits: the hash table uses both ends.
    #[inline]
    fn shard_index(&self, hash: u64) -> usize {
        (hash >> 32) as usize & (self.shards.len() - 1)
    }
}
