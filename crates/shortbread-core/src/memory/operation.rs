use std::sync::atomic::{AtomicU64, Ordering};

use crate::cookie::change::{Cause, Change};
use crate::cookie::explanation::Withheld;
use crate::cookie::owned::Cookie;
use crate::cookie::packed::{CookieRef, StringInterner};
use crate::cookie::refusal::Refusal;
use crate::cookie::time::Time;
use crate::rules::settings::Limits;

/// The state of one call on a jar.
pub(crate) struct Operation<'a> {
    pub(crate) now: Time,
    pub(crate) limits: &'a Limits,
    pub(crate) sequence_numbers: &'a AtomicU64,
    /// Whether so few cookies change that patching the cached headers is cheaper than dropping
    /// them.
    pub(crate) patch_headers: bool,
    pub(crate) last_added: Option<LastAdded>,
    /// `None` if no listener, file, log or report needs the changes.
    pub(crate) journal: Option<Box<Journal>>,
}

/// When an operation keeps a [`Journal`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Journaling {
    /// Only for a listener, a file or the debug log.
    IfNeeded,
    /// The operation itself reads the journal.
    Always,
}

/// The cookie that an operation added last.
#[derive(Clone, Copy)]
pub(crate) struct LastAdded {
    sequence_number: u64,
    /// If it has been evicted since, the index of that change in the journal.
    evicted_at: Option<usize>,
}

/// The events to deliver once every lock is released. Under a lock, a listener or a `tracing`
/// subscriber could deadlock, or panic with a change half made.
#[derive(Default)]
pub(crate) struct Journal {
    pub(crate) changes: Vec<Change>,
    /// The provisional cookies that another cookie replaced or removed.
    pub(crate) superseded: Vec<Cookie>,
    pub(crate) withheld: Vec<(Cookie, Withheld)>,
    interner: StringInterner,
}

impl Journal {
    pub(crate) fn log(&self) {
        for Change { cookie, .. } in
            self.changes.iter().filter(|change| change.cause == Cause::Evicted)
        {
            tracing::debug!(%cookie, "evicted");
        }
        for cookie in &self.superseded {
            tracing::debug!(%cookie, "a provisional cookie was superseded");
        }
        for (cookie, why) in &self.withheld {
            tracing::debug!(%cookie, %why, "left out of the header");
        }
    }
}

impl Operation<'_> {
    pub(super) fn next_sequence_number(&mut self) -> u64 {
        let sequence_number = self.sequence_numbers.fetch_add(1, Ordering::Relaxed);
        self.last_added = Some(LastAdded { sequence_number, evicted_at: None });
        sequence_number
    }

    pub(super) fn is_last_added(&self, cookie: &CookieRef<'_>) -> bool {
        self.last_added.is_some_and(|added| added.sequence_number == cookie.sequence_number())
    }

    /// Fails if the cookie that was just added has been evicted. The jar is then unchanged, so
    /// listeners are notified of neither the addition nor the eviction.
    #[inline]
    pub(crate) fn check_room(&mut self) -> Result<(), Refusal> {
        let Some(LastAdded { evicted_at: Some(index), .. }) = self.last_added else {
            return Ok(());
        };
        self.last_added = None;
        if let Some(Journal { changes, .. }) = self.journal.as_deref_mut() {
            changes.remove(index);
            if let Some(set) = changes.iter().rposition(|change| change.cause == Cause::Set) {
                changes.remove(set);
            }
        }
        Err(Refusal::NoRoom)
    }

    #[inline]
    pub(super) fn record(&mut self, cause: Cause, cookie: CookieRef<'_>) {
        if cause == Cause::Evicted && self.is_last_added(&cookie) {
            let index = self.journal.as_ref().map_or(0, |journal| journal.changes.len());
            self.last_added = Some(LastAdded {
                sequence_number: cookie.sequence_number(),
                evicted_at: Some(index),
            });
        }
        if let Some(journal) = &mut self.journal {
            let cookie = journal.interner.copy(&cookie);
            journal.changes.push(Change { cause, cookie, renewed_from: None });
        }
    }

    /// Records that a cookie was replaced by one with the same value.
    #[inline]
    pub(super) fn record_renewal(&mut self, cookie: CookieRef<'_>, old_expiry: Time) {
        if let Some(journal) = &mut self.journal {
            let cookie = journal.interner.copy(&cookie);
            journal.changes.push(Change {
                cause: Cause::Replaced,
                cookie,
                renewed_from: Some(old_expiry),
            });
        }
    }

    pub(super) fn record_superseded(&mut self, provisional: CookieRef<'_>) {
        if let Some(journal) = &mut self.journal {
            journal.superseded.push(journal.interner.copy(&provisional));
        }
    }

    pub(super) fn record_withheld(&mut self, cookie: CookieRef<'_>, why: Withheld) {
        if let Some(journal) = &mut self.journal {
            journal.withheld.push((cookie.to_cookie(), why));
        }
    }

    pub(crate) fn changes(&self) -> impl Iterator<Item = &Change> {
        self.journal.iter().flat_map(|journal| &journal.changes)
    }

    pub(crate) fn recorded(&self, cause: Cause) -> Vec<Cookie> {
        self.changes()
            .filter(|change| change.cause == cause)
            .map(|change| change.cookie.clone())
            .collect()
    }
}
