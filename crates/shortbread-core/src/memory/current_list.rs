//! The jar's current public suffix list. The list decides which site a host is filed under, so a
//! site's name is good only until the list changes.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use arc_swap::{ArcSwap, Guard};

use crate::host::public_suffix::SuffixList;

/// The list changed between naming a site and locking it.
pub(crate) struct ListChanged;

#[derive(Default)]
pub(crate) struct CurrentList {
    /// Empty until a list is set, so that using the one that is compiled in costs nothing.
    latest: OnceLock<ArcSwap<Versioned>>,
    version: AtomicU64,
}

struct Versioned {
    suffixes: SuffixList,
    version: u64,
}

impl CurrentList {
    pub(super) fn new(suffixes: SuffixList) -> CurrentList {
        let current = CurrentList::default();
        if !matches!(suffixes, SuffixList::Compiled) {
            current.set(suffixes);
        }
        current
    }

    #[inline]
    pub(crate) fn get(&self) -> ListInUse<'_> {
        ListInUse { loaded: self.latest.get().map(|latest| latest.load()), current: &self.version }
    }

    /// Runs `attempt` until it gets through with one list.
    #[inline]
    pub(crate) fn with<T>(
        &self,
        mut attempt: impl FnMut(&ListInUse<'_>) -> Result<T, ListChanged>,
    ) -> T {
        loop {
            if let Ok(done) = attempt(&self.get()) {
                return done;
            }
        }
    }

    /// The caller has every site locked.
    pub(super) fn set(&self, suffixes: SuffixList) {
        let version = self.version.load(Ordering::Relaxed) + 1;
        let next = Arc::new(Versioned { suffixes, version });
        self.latest.get_or_init(|| ArcSwap::new(next.clone())).store(next);
        self.version.store(version, Ordering::Release);
    }
}

/// The list as one call found it.
pub(crate) struct ListInUse<'a> {
    loaded: Option<Guard<Arc<Versioned>>>,
    current: &'a AtomicU64,
}

impl ListInUse<'_> {
    /// The answer holds for as long as the caller keeps the lock under which it asked.
    #[inline]
    pub(super) fn check(&self) -> Result<(), ListChanged> {
        let version = self.loaded.as_ref().map_or(0, |loaded| loaded.version);
        if version == self.current.load(Ordering::Relaxed) { Ok(()) } else { Err(ListChanged) }
    }
}

impl Deref for ListInUse<'_> {
    type Target = SuffixList;

    #[inline]
    fn deref(&self) -> &SuffixList {
        static COMPILED: SuffixList = SuffixList::Compiled;
        self.loaded.as_ref().map_or(&COMPILED, |loaded| &loaded.suffixes)
    }
}
