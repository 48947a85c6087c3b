use std::sync::atomic::{AtomicU64, Ordering};

use super::Stored;
use crate::clock::Time;
use crate::rules::limits::Limits;
use crate::{Cause, Change, Cookie};

/// What one call on a jar carries through the store: one reading of the clock, and the changes
/// to announce once every lock is released.
pub(crate) struct Operation<'a> {
    pub(crate) now: Time,
    pub(crate) limits: &'a Limits,
    pub(crate) arrivals: &'a AtomicU64,
    /// Whether so few cookies change that mending cached headers beats dropping them.
    pub(crate) mend_headers: bool,
    /// `None` if nobody would look at them.
    pub(crate) changes: Option<Vec<Change>>,
}

impl Operation<'_> {
    pub(super) fn next_arrival(&self) -> u64 {
        self.arrivals.fetch_add(1, Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn record(&mut self, cause: Cause, cookie: Stored<'_>) {
        if cause == Cause::Evicted {
            tracing::debug!(cookie = %cookie.to_cookie(), "evicted");
        }
        if let Some(changes) = &mut self.changes {
            changes.push(Change { cause, cookie: cookie.to_cookie() });
        }
    }

    pub(crate) fn recorded(&self, cause: Cause) -> Vec<Cookie> {
        let changes = self.changes.iter().flatten();
        changes.filter(|change| change.cause == cause).map(|change| change.cookie.clone()).collect()
    }
}
