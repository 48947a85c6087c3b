//! All the sites of a jar. They start as a short list under one lock, which costs almost nothing.
//! They move to shards, permanently, once there are many of them or that lock is contended.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use parking_lot::{RwLock, RwLockWriteGuard};

use super::current_list::{CurrentSuffixList, ListChanged, ListSnapshot};
use super::few_sites::FewSites;
use super::many_sites::ManySites;
use super::operation::Operation;
use super::site::{Edit, Site};
use crate::host::public_suffix::SuffixList;

/// With this many sites, the shards' own 18 KB are a small share of the jar.
const MAX_SITES_IN_A_LIST: usize = 64;
/// A lock that threads have waited for this often is likely to stay contended.
const MAX_LOCK_WAITS: u32 = 256;
/// Each write also removes the expired cookies of this many sites, so that sites which are never
/// visited again are freed without a scan.
const SITES_CLEANED_PER_WRITE: usize = 2;

// The fields are in this order so that `few` separates those that a sharded jar writes from those
// that it only reads, which avoids false sharing.
#[repr(C)]
pub(crate) struct Table {
    pub(crate) sequence_numbers: AtomicU64,
    lock_waits: AtomicU32,
    few: RwLock<FewSites>,
    /// Set with `few` locked. After that, `few` stays empty.
    many: OnceLock<Box<ManySites>>,
    pub(crate) suffixes: CurrentSuffixList,
}

/// The sites, in the list or in the shards. `G` is a guard of the list's lock.
enum Layout<'a, G> {
    Few(G),
    Many(&'a ManySites),
}

impl Table {
    pub(crate) fn new(suffixes: SuffixList) -> Table {
        Table {
            sequence_numbers: AtomicU64::new(0),
            lock_waits: AtomicU32::new(0),
            few: RwLock::new(FewSites::EMPTY),
            many: OnceLock::new(),
            suffixes: CurrentSuffixList::new(suffixes),
        }
    }

    pub(crate) fn duplicate(&self) -> Table {
        let (mut sites, mut suffixes) = (Vec::new(), None);
        let current = || self.suffixes.get().clone();
        self.for_each(&mut |site| {
            // The list cannot change during `for_each`, so the sites' names were computed with this
            // one.
            suffixes.get_or_insert_with(current);
            sites.push(site.duplicate());
        });
        let mut copy = Table::new(suffixes.unwrap_or_else(current));
        *copy.sequence_numbers.get_mut() = self.sequence_numbers.load(Relaxed);
        if sites.len() > MAX_SITES_IN_A_LIST {
            copy.many = Box::new(ManySites::new(sites.into_iter())).into();
        } else {
            sites.into_iter().for_each(|site| copy.few.get_mut().insert_site(site));
        }
        copy
    }

    /// The number of cookies, including expired ones that have not been removed yet.
    pub(crate) fn len(&self) -> usize {
        match self.layout(RwLock::read) {
            Layout::Few(few) => few.len(),
            Layout::Many(many) => many.len(),
        }
    }

    /// Removes every expired cookie, and counts the rest.
    pub(crate) fn live_len(&self, op: &mut Operation<'_>) -> usize {
        match self.layout(RwLock::write) {
            Layout::Few(mut few) => {
                few.remove_expired(op);
                few.len()
            }
            Layout::Many(many) => {
                many.remove_expired(usize::MAX, op);
                many.exact_len()
            }
        }
    }

    /// Reads a site under shared locks. `list` is the suffix list that `name` was computed with.
    #[inline]
    pub(crate) fn read<T>(
        &self,
        list: &ListSnapshot<'_>,
        name: &str,
        read: impl FnOnce(Option<&Site>) -> T,
    ) -> Result<T, ListChanged> {
        match self.layout(RwLock::read) {
            Layout::Few(few) => list.check().map(|()| read(few.get(name))),
            Layout::Many(many) => many.read(list, name, read),
        }
    }

    /// Removes a site's expired cookies and changes it, in one atomic step. A missing site is
    /// passed as an empty one.
    pub(crate) fn edit<T>(
        &self,
        list: &ListSnapshot<'_>,
        name: &str,
        op: &mut Operation<'_>,
        change: impl FnOnce(&mut Site, &mut Operation<'_>) -> T,
    ) -> Result<T, ListChanged> {
        self.edit_keeping_expired(list, name, |site| {
            site.remove_expired(op);
            change(site, op)
        })
    }

    pub(crate) fn edit_keeping_expired<T>(
        &self,
        list: &ListSnapshot<'_>,
        name: &str,
        change: impl FnOnce(&mut Site) -> T,
    ) -> Result<T, ListChanged> {
        // The layouts take an `Edit`, which may be called again and returns nothing.
        let (mut change, mut result) = (Some(change), None);
        self.edit_site(list, name, &mut |site| result = change.take().map(|change| change(site)))?;
        result.ok_or(ListChanged)
    }

    fn edit_site(
        &self,
        list: &ListSnapshot<'_>,
        name: &str,
        change: Edit<'_>,
    ) -> Result<(), ListChanged> {
        match self.layout(|few| few.try_write().unwrap_or_else(|| self.wait_to_write())) {
            Layout::Few(mut few) => {
                list.check()?;
                few.edit(name, change);
                let contended =
                    self.lock_waits.load(Relaxed) > MAX_LOCK_WAITS && few.site_count() > 1;
                if contended || few.site_count() > MAX_SITES_IN_A_LIST {
                    self.shard(&mut few);
                }
                Ok(())
            }
            Layout::Many(many) => many.edit(list, name, change),
        }
    }

    /// Changes every site, one at a time.
    pub(crate) fn for_each(&self, change: Edit<'_>) {
        match self.layout(RwLock::write) {
            Layout::Few(mut few) => few.for_each(change),
            Layout::Many(many) => many.for_each(change),
        }
    }

    /// Does the part of garbage collection ([section 5.4.4]) that goes beyond the site that was
    /// just written.
    ///
    /// [section 5.4.4]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.4
    pub(crate) fn collect_garbage(&self, op: &mut Operation<'_>) {
        if matches!(self.layout(RwLock::read), Layout::Few(few) if !few.has_garbage(op)) {
            return;
        }
        match self.layout(RwLock::write) {
            Layout::Few(mut few) => {
                few.remove_expired(op);
                few.remove_excess(op);
            }
            Layout::Many(many) => {
                many.remove_expired(SITES_CLEANED_PER_WRITE, op);
                many.remove_excess(op);
            }
        }
    }

    /// Regroups every cookie into sites by a new suffix list. That can turn a few sites into any
    /// number, so the table is sharded first unless it is empty.
    pub(crate) fn change_list(&self, suffixes: SuffixList, op: &mut Operation<'_>) {
        let many = match self.layout(RwLock::write) {
            Layout::Few(few) if few.len() == 0 => return self.suffixes.set(suffixes),
            Layout::Few(mut few) => self.shard(&mut few),
            Layout::Many(many) => many,
        };
        many.change_list(&self.suffixes, suffixes, op);
    }

    #[inline]
    fn layout<'a, G>(&'a self, lock: impl FnOnce(&'a RwLock<FewSites>) -> G) -> Layout<'a, G> {
        if let Some(many) = self.many.get() {
            return Layout::Many(many);
        }
        let few = lock(&self.few);
        // The sites may have moved while this thread waited.
        self.many.get().map_or(Layout::Few(few), |many| Layout::Many(many))
    }

    #[cold]
    fn wait_to_write(&self) -> RwLockWriteGuard<'_, FewSites> {
        self.lock_waits.fetch_add(1, Relaxed);
        self.few.write()
    }

    #[cold]
    fn shard(&self, few: &mut FewSites) -> &ManySites {
        self.many.get_or_init(|| Box::new(ManySites::new(few.take_sites())))
    }
}
