//! Decides when to go on from the cache, for a store that was asked to.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::backend::Fault;

/// During an outage one call at a time waits for the store, and the rest go straight to the cache.
pub(super) struct Fallback {
    timeout: Duration,
    /// Set during an outage: the time by which the call that is trying the store will have ended.
    probe_ends: Mutex<Option<Instant>>,
}

impl Fallback {
    pub(super) fn new(timeout: Duration) -> Fallback {
        Fallback { timeout, probe_ends: Mutex::new(None) }
    }

    /// The store's answer, or `None` to use the cache.
    pub(super) async fn attempt<T>(
        &self,
        call: impl Future<Output = Result<T, Fault>>,
    ) -> Option<Result<T, Fault>> {
        if let Some(probe_ends) = &mut *self.probe_ends.lock() {
            let now = Instant::now();
            if now < *probe_ends {
                return None;
            }
            *probe_ends = now + self.timeout;
        }
        let result = call.await;
        let outage = result.as_ref().is_err_and(Fault::is_outage);
        // A rest after a failure lets a caller that is alone make progress too.
        let was_out = std::mem::replace(
            &mut *self.probe_ends.lock(),
            outage.then(|| Instant::now() + self.timeout),
        );
        if outage && was_out.is_none() {
            tracing::warn!("the cookie store cannot be reached; going on from the cache");
        }
        (!outage).then_some(result)
    }
}
