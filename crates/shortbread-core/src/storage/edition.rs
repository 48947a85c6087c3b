//! The jar's current public suffix list. The list decides which site a host is filed under, so a
//! site's name is good for one edition of it only.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::{ArcSwap, Guard};

use crate::rules::public_suffix::SuffixList;

pub(crate) struct Edition {
    pub(crate) suffixes: SuffixList,
    number: u64,
}

/// Edition 0 is the list that is compiled in, and is used without loading anything shared.
static COMPILED: Edition = Edition { suffixes: SuffixList::Compiled, number: 0 };

/// The list changed between naming a site and locking it.
pub(crate) struct Stale;

pub(crate) struct Editions {
    latest: ArcSwap<Edition>,
    number: AtomicU64,
}

impl Editions {
    pub(super) fn new(suffixes: SuffixList) -> Editions {
        let number = u64::from(!matches!(suffixes, SuffixList::Compiled));
        Editions {
            latest: ArcSwap::from_pointee(Edition { suffixes, number }),
            number: number.into(),
        }
    }

    #[inline(always)]
    pub(crate) fn current(&self) -> impl Deref<Target = Edition> + use<> {
        Current((self.number.load(Ordering::Acquire) != 0).then(|| self.latest.load()))
    }

    /// Runs `attempt` until it gets through with one list.
    pub(crate) fn with_one<T>(&self, mut attempt: impl FnMut(&Edition) -> Result<T, Stale>) -> T {
        loop {
            if let Ok(done) = attempt(&self.current()) {
                return done;
            }
        }
    }

    /// The answer holds for as long as the caller has a shard locked.
    #[inline]
    pub(super) fn check(&self, edition: &Edition) -> Result<(), Stale> {
        if edition.number == self.number.load(Ordering::Relaxed) { Ok(()) } else { Err(Stale) }
    }

    /// The caller has every shard locked.
    pub(super) fn publish(&self, suffixes: SuffixList) {
        let number = self.number.load(Ordering::Relaxed) + 1;
        self.latest.store(Arc::new(Edition { suffixes, number }));
        self.number.store(number, Ordering::Release);
    }
}

struct Current(Option<Guard<Arc<Edition>>>);

impl Deref for Current {
    type Target = Edition;

    #[inline]
    fn deref(&self) -> &Edition {
        self.0.as_ref().map_or(&COMPILED, |edition| edition)
    }
}
