//! How a call to a store fails, and when it is tried again.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use shortbread_core::bridge::stores::{self as bridge, Detail};
use shortbread_core::{StoreError, StoreErrorKind};
use tokio::time::{Instant, sleep, timeout_at};

const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// A [`StoreError`] that lacks the store's name.
#[derive(Clone)]
pub(super) struct Fault {
    pub(super) kind: StoreErrorKind,
    detail: Option<Detail>,
    source: Option<Arc<dyn Error + Send + Sync>>,
}

impl Fault {
    pub(super) fn new(
        kind: StoreErrorKind,
        source: impl Into<Box<dyn Error + Send + Sync>>,
    ) -> Fault {
        Fault { kind, detail: None, source: Some(source.into().into()) }
    }

    /// `problem` ends a sentence that begins with the store's name.
    #[cfg(feature = "redis")]
    pub(super) fn explained(kind: StoreErrorKind, problem: &'static str) -> Fault {
        Fault { kind, detail: Some(Detail::Problem(problem)), source: None }
    }

    /// Whether trying again may help.
    pub(super) fn is_transient(&self) -> bool {
        matches!(self.kind, StoreErrorKind::Unavailable | StoreErrorKind::TimedOut)
    }

    /// Lays the blame on one site, if the fault is in the data.
    pub(super) fn at_site(self, site: &Arc<str>) -> Fault {
        match self.kind {
            StoreErrorKind::Damaged | StoreErrorKind::Foreign | StoreErrorKind::Newer => {
                Fault { detail: Some(Detail::UnreadableSite(site.clone())), ..self }
            }
            _ => self,
        }
    }

    pub(super) fn named(self, store: &Arc<str>) -> StoreError {
        bridge::store_error(store.clone(), self.kind, self.detail, self.source)
    }
}

impl From<StoreErrorKind> for Fault {
    fn from(kind: StoreErrorKind) -> Fault {
        Fault { kind, detail: None, source: None }
    }
}

/// Calls until the store is available or the deadline comes.
pub(super) async fn retry<T, F>(deadline: Instant, call: impl Fn() -> F) -> Result<T, Fault>
where
    F: Future<Output = Result<T, Fault>>,
{
    let mut pause = FIRST_PAUSE;
    loop {
        match timeout_at(deadline, call()).await.map_err(|_| StoreErrorKind::TimedOut)? {
            Err(fault) if fault.is_transient() && Instant::now() + 2 * pause < deadline => {
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
            }
            result => return result,
        }
    }
}
