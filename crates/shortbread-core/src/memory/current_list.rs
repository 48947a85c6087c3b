//! The jar's current public suffix list. The list decides which site a host belongs to, so a site's
//! name is valid only until the list changes.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use arc_swap::{ArcSwap, Guard};

use crate::host::public_suffix::SuffixList;

/// The list changed between computing a site's name and locking the site.
pub(crate) struct ListChanged;

#[derive(Default)]
pub(crate) struct CurrentSuffixList {
    /// Empty until a list is set, so that using the one that is compiled in costs nothing.
    latest: OnceLock<ArcSwap<Versioned>>,
    version: AtomicU64,
}

struct Versioned {
    suffixes: SuffixList,
    version: u64,
}

impl CurrentSuffixList {
    pub(super) fn new(suffixes: SuffixList) -> CurrentSuffixList {
        let current = CurrentSuffixList::default();
        if !matches!(suffixes, SuffixList::Compiled) {
            current.set(suffixes);
        }
        current
    }

    #[inline]
    pub(crate) fn get(&self) -> ListSnapshot<'_> {
        ListSnapshot {
            loaded: self.latest.get().map(|latest| latest.load()),
            current: &self.version,
        }
    }

    /// Runs `attempt`, and retries it if the list changed while it ran.
    #[inline]
    pub(crate) fn with_retry<T>(
        &self,
        mut attempt: impl FnMut(&ListSnapshot<'_>) -> Result<T, ListChanged>,
    ) -> T {
        loop {
            if let Ok(done) = attempt(&self.get()) {
                return done;
            }
        }
    }

    /// Replaces the list. The caller must have every site locked.
    pub(super) fn set(&self, suffixes: SuffixList) {
        let version = self.version.load(Ordering::Relaxed) + 1;
        let next = Arc::new(Versioned { suffixes, version });
        self.latest.get_or_init(|| ArcSwap::new(next.clone())).store(next);
        self.version.store(version, Ordering::Release);
    }
}

/// The list as it was when one call began.
pub(crate) struct ListSnapshot<'a> {
    loaded: Option<Guard<Arc<Versioned>>>,
    current: &'a AtomicU64,
}

impl ListSnapshot<'_> {
    /// Checks that this is still the current list. That stays true for as long as the caller holds
    /// the site's lock.
    #[inline]
    pub(super) fn check(&self) -> Result<(), ListChanged> {
        let version = self.loaded.as_ref().map_or(0, |loaded| loaded.version);
        if version == self.current.load(Ordering::Relaxed) { Ok(()) } else { Err(ListChanged) }
    }
}

impl Deref for ListSnapshot<'_> {
    type Target = SuffixList;

    #[inline]
    fn deref(&self) -> &SuffixList {
        static COMPILED: SuffixList = SuffixList::Compiled;
        self.loaded.as_ref().map_or(&COMPILED, |loaded| &loaded.suffixes)
    }
}
