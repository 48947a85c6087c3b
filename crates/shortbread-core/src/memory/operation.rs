use std::sync::atomic::{AtomicU64, Ordering};

use super::entry::EntryRef;
use crate::cookie::change::{Cause, Change};
use crate::cookie::explanation::Withheld;
use crate::cookie::owned::Cookie;
use crate::cookie::refusal::Refusal;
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
    /// The arrival of the cookie that was added last, and whether it has been evicted since.
    pub(crate) newest: Option<(u64, bool)>,
    /// `None` if nobody would look at it.
    pub(crate) journal: Option<Box<Journal>>,
}

/// What to announce once every lock is released. Under a lock, a listener or a `tracing`
/// subscriber could deadlock, or panic with a change half made.
#[derive(Default)]
pub(crate) struct Journal {
    pub(crate) changes: Vec<Change>,
    /// The provisional cookies that another replaced or removed.
    pub(crate) gave_way: Vec<Cookie>,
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
        for cookie in &self.gave_way {
            tracing::debug!(%cookie, "a provisional cookie gave way");
        }
        for (cookie, why) in &self.left_out {
            tracing::debug!(%cookie, %why, "left out of the header");
        }
    }
}

impl Operation<'_> {
    pub(super) fn next_arrival(&mut self) -> u64 {
        self.newest.insert((self.arrivals.fetch_add(1, Ordering::Relaxed), false)).0
    }

    /// Fails if the limits have pushed out the cookie that this call added.
    pub(crate) fn check_room(&self) -> Result<(), Refusal> {
        if matches!(self.newest, Some((_, true))) { Err(Refusal::NoRoom) } else { Ok(()) }
    }

    #[inline]
    pub(super) fn record(&mut self, cause: Cause, cookie: EntryRef<'_>) {
        if let (Cause::Evicted, Some((arrival, evicted))) = (cause, &mut self.newest) {
            *evicted |= *arrival == cookie.arrival();
        }
        if let Some(journal) = &mut self.journal {
            let cookie = journal.texts.copy(&cookie);
            journal.changes.push(Change { cause, cookie });
        }
    }

    pub(super) fn record_gave_way(&mut self, guess: EntryRef<'_>) {
        if let Some(journal) = &mut self.journal {
            journal.gave_way.push(journal.texts.copy(&guess));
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
