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
    pub(super) async fn attempt<T>(
        &self,
        server: u64,
        access: Access,
        call: impl Future<Output = Result<T, Fault>>,
    ) -> Option<Result<T, Fault>> {
        if !self.may_try(server) {
            return None;
        }
        let result = call.await;
        let failed = result.as_ref().is_err_and(Fault::is_transient);
        (!self.is_outage(server, access, failed)).then_some(result)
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

    /// A call that runs out of time while the server answers others has only waited its turn.
    fn is_outage(&self, server: u64, access: Access, failed: bool) -> bool {
        let mut servers = self.servers.lock();
        let health = servers.entry(server).or_default();
        let last_answer = health.last_answers[access as usize];
        let outage = failed && last_answer.is_none_or(|at| at.elapsed() >= self.timeout / 2);
        let begins = outage && health.probe_ends.is_none();
        // A rest after a failure lets a caller that is alone make progress too.
        health.probe_ends = outage.then(|| Instant::now() + self.timeout);
        drop(servers);
        if begins {
            tracing::warn!("the cookie store cannot be reached; going on from the cache");
        }
        outage
    }
}
