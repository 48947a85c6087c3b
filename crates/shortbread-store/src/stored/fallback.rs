//! Decides when to go on from the cache, for a store that was asked to.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::fault::Fault;

/// A store can answer reads while no write gets through.
#[derive(Clone, Copy)]
pub(super) enum Access {
    Read,
    Write,
}

/// During an outage one call at a time waits for the server, and the rest go straight to the cache.
pub(super) struct Fallback {
    timeout: Duration,
    servers: Mutex<HashMap<u64, Health>>,
}

#[derive(Default)]
struct Health {
    /// For each [`Access`].
    last_answers: [Option<Instant>; 2],
    /// Set during an outage: the time by which the call that is trying the server will have ended.
    probe_ends: Option<Instant>,
}

impl Fallback {
    pub(super) fn new(timeout: Duration) -> Fallback {
        Fallback { timeout, servers: Mutex::default() }
    }

    pub(super) fn note_answer(&self, server: u64, access: Access) {
        self.servers.lock().entry(server).or_default().last_answers[access as usize] =
            Some(Instant::now());
    }

    /// The store's answer, or `None` to use the cache.
    ///
    /// A call also runs out of time by waiting its turn, by needing another server, or on a runtime
    /// that stood idle. So it is an outage only if the server has been silent, and fails `probe` too.
    pub(super) async fn attempt<T>(
        &self,
        server: u64,
        access: Access,
        call: impl Future<Output = Result<T, Fault>>,
        probe: impl Future<Output = bool>,
    ) -> Option<Result<T, Fault>> {
        if !self.may_try(server) {
            return None;
        }
        let result = call.await;
        let failed = result.as_ref().is_err_and(Fault::is_transient);
        let outage = failed && self.has_been_silent(server, access) && !probe.await;
        self.note_outage(server, outage);
        (!outage).then_some(result)
    }

    fn may_try(&self, server: u64) -> bool {
        let now = Instant::now();
        match &mut self.servers.lock().entry(server).or_default().probe_ends {
            Some(probe_ends) if now < *probe_ends => return false,
            Some(probe_ends) => *probe_ends = now + self.timeout,
            None => {}
        }
        true
    }

    fn has_been_silent(&self, server: u64, access: Access) -> bool {
        let last_answer =
            self.servers.lock().entry(server).or_default().last_answers[access as usize];
        last_answer.is_none_or(|at| at.elapsed() >= self.timeout / 2)
    }

    fn note_outage(&self, server: u64, outage: bool) {
        let mut servers = self.servers.lock();
        let health = servers.entry(server).or_default();
        let begins = outage && health.probe_ends.is_none();
        // A rest after a failure lets a caller that is alone make progress too.
        health.probe_ends = outage.then(|| Instant::now() + self.timeout);
        drop(servers);
        if begins {
            tracing::warn!("the cookie store cannot be reached; going on from the cache");
        }
    }
}
