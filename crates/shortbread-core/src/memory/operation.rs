use std::sync::atomic::{AtomicU64, Ordering};

use super::entry::EntryRef;
use crate::cookie::change::{Cause, Change};
use crate::cookie::explanation::Withheld;
use crate::cookie::owned::Cookie;
use crate::cookie::time::Time;
use crate::cookie::view::{CookieView, SharedTexts};
use crate::rules::settings::Limits;

/// What one call on a jar carries through the table.
pub(crate) struct Operation<'a> {
    pub(crate) now: Time,
    pub(crate) limits: &'a Limits,
    pub(crate) arrivals: &'a AtomicU64,
    /// Whether so few cookies change that patching cached headers beats dropping them.
    pub(crate) patch_headers: bool,
    /// `None` if nobody would look at it.
    pub(crate) journal: Option<Box<Journal>>,
}

/// What to announce once every lock is released. Under a lock, a listener or a `tracing`
/// subscriber could deadlock, or panic with a change half made.
#[derive(Default)]
pub(crate) struct Journal {
    pub(crate) changes: Vec<Change>,
    pub(crate) left_out: Vec<(Cookie, Withheld)>,
    texts: SharedTexts,
}

impl Journal {
    pub(crate) fn log(&self) {
        for Change { cookie, .. } in
            self.changes.iter().filter(|change| change.cause == Cause::Evicted)
        {
            tracing::debug!(%cookie, "evicted");
        }
        for (cookie, why) in &self.left_out {
            tracing::debug!(%cookie, %why, "left out of the header");
        }
    }
}

impl Operation<'_> {
    pub(super) fn next_arrival(&self) -> u64 {
        self.arrivals.fetch_add(1, Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn record(&mut self, cause: Cause, cookie: EntryRef<'_>) {
        if let Some(journal) = &mut self.journal {
            let cookie = journal.texts.copy(&cookie);
            journal.changes.push(Change { cause, cookie });
        }
    }

    pub(super) fn record_left_out(&mut self, cookie: EntryRef<'_>, why: Withheld) {
        if let Some(journal) = &mut self.journal {
            journal.left_out.push((cookie.to_cookie(), why));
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
