//! The sites of a small jar: one short list, with no lock or index of its own.

use super::hosts::{insert_compactly, shrink_if_sparse};
use super::operation::Operation;
use super::site::{Edit, Site};
use crate::cookie::time::Time;
use crate::keyed_hash::hash;
use crate::rules::eviction::LastUse;

pub(super) struct FewSites {
    /// Sorted by the hash of each site's name. None is empty.
    sites: Vec<(u64, Site)>,
    /// The number of cookies.
    len: usize,
    /// No cookie expires before this.
    next_expiry: Time,
}

impl FewSites {
    pub(super) const EMPTY: FewSites =
        FewSites { sites: Vec::new(), len: 0, next_expiry: Time::NEVER };

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn site_count(&self) -> usize {
        self.sites.len()
    }

    #[inline]
    pub(super) fn get(&self, name: &str) -> Option<&Site> {
        match &self.sites[..] {
            [(_, only)] => only.is(name).then_some(only),
            sites => Some(&sites[self.search(name).ok()?].1),
        }
    }

    pub(super) fn edit(&mut self, name: &str, change: Edit<'_>) {
        let mut new = None;
        let found = self.search(name);
        let site = match found {
            Ok(index) => &mut self.sites[index].1,
            Err(_) => new.insert(Site::new(name)),
        };
        let before = site.len;
        change(site);
        self.len = self.len - before + site.len;
        self.next_expiry = self.next_expiry.min(site.earliest.expiry);
        match (found, site.len, new) {
            (Ok(index), 0, _) => {
                self.sites.remove(index);
                shrink_if_sparse(&mut self.sites);
            }
            (Err(gap), 1.., Some(new)) => insert_compactly(&mut self.sites, gap, (hash(name), new)),
            _ => {}
        }
    }

    /// Adds a site that is not in the list yet.
    pub(super) fn insert_site(&mut self, site: Site) {
        if let (Err(gap), 1..) = (self.search(site.name()), site.len) {
            self.len += site.len;
            self.next_expiry = self.next_expiry.min(site.earliest.expiry);
            insert_compactly(&mut self.sites, gap, (hash(site.name()), site));
        }
    }

    pub(super) fn for_each(&mut self, change: Edit<'_>) {
        self.len = 0;
        self.next_expiry = Time::NEVER;
        self.sites.retain_mut(|(_, site)| {
            change(site);
            self.len += site.len;
            self.next_expiry = self.next_expiry.min(site.earliest.expiry);
            site.len > 0
        });
        shrink_if_sparse(&mut self.sites);
    }

    #[inline]
    pub(super) fn has_garbage(&self, op: &Operation<'_>) -> bool {
        self.next_expiry <= op.now || self.len > op.limits.total
    }

    /// Removes the expired cookies ([section 5.2.1]).
    ///
    /// [section 5.2.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.1
    pub(super) fn remove_expired(&mut self, op: &mut Operation<'_>) {
        if self.next_expiry <= op.now {
            self.for_each(&mut |site| site.remove_expired(op));
        }
    }

    /// Evicts cookies until the jar is within its limit ([section 5.2.3]). The expired ones must
    /// have been removed first.
    ///
    /// [section 5.2.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.3
    pub(super) fn remove_excess(&mut self, op: &mut Operation<'_>) {
        while self.len > op.limits.total {
            let excess = self.len - op.limits.total;
            let uses = self.sites.iter().map(|(_, site)| site.earliest.last_use).enumerate();
            let Some((oldest, _)) = uses.clone().min_by_key(|&(_, used)| used) else { return };
            let next_oldest =
                uses.filter(|&(index, _)| index != oldest).map(|(_, used)| used).min();
            self.sites[oldest].1.evict_before(next_oldest.unwrap_or(LastUse::MAX), excess, op);
            self.for_each(&mut |_| {});
        }
    }

    pub(super) fn take_sites(&mut self) -> impl Iterator<Item = Site> + use<> {
        std::mem::replace(self, FewSites::EMPTY).sites.into_iter().map(|(_, site)| site)
    }

    /// The index of `name`, or else the index to insert it at.
    #[inline]
    fn search(&self, name: &str) -> Result<usize, usize> {
        let hash = hash(name);
        let first = self.sites.partition_point(|&(other, _)| other < hash);
        let mut same_hash = self.sites[first..].iter().take_while(|&&(other, _)| other == hash);
        same_hash.position(|(_, site)| site.is(name)).map(|offset| first + offset).ok_or(first)
    }
}
