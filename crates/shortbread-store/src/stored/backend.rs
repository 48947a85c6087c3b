//! What the mechanism needs of a store: versioned bytes under a key.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use shortbread_core::bridge::stores as bridge;
use shortbread_core::{StoreError, StoreErrorKind};
use tokio::time::{Instant, sleep, timeout_at};

const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub(super) jar: Arc<str>,
    pub(super) site: Arc<str>,
}

/// Random, not counted, so that a store which lost its data never reuses one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Version(pub(super) [u8; 16]);

impl Version {
    /// The version of a site that the store does not have.
    pub(super) const ABSENT: Version = Version([0; 16]);

    pub(super) fn random() -> Result<Version, Fault> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)
            .map_err(|error| Fault::new(StoreErrorKind::Unavailable, error))?;
        Ok(Version(bytes))
    }
}

pub(super) enum Loaded {
    Unchanged,
    Absent,
    Record(Version, Vec<u8>),
}

#[derive(Clone)]
pub(super) struct Write {
    pub(super) expected: Version,
    /// Names this write, and becomes the site's version.
    pub(super) version: Version,
    /// `None` deletes the site.
    pub(super) record: Option<Arc<[u8]>>,
    /// When the site's last cookie expires. `None` if it has a session cookie.
    pub(super) expires: Option<SystemTime>,
    pub(super) now: SystemTime,
}

#[async_trait::async_trait]
pub(super) trait Backend: Send + Sync {
    /// One round trip if the site is still at `known`.
    async fn load(&self, key: &Key, known: Version) -> Result<Loaded, Fault>;

    /// Compare-and-set. False if the site is not at the expected version. If a call fails though
    /// its write went through, repeating it must say true and write nothing.
    async fn swap(&self, key: &Key, write: &Write) -> Result<bool, Fault>;

    /// Some of a jar's sites, and the cursor for more. The first cursor is empty. A site may come
    /// up more than once.
    async fn sites(&self, jar: &str, cursor: &str) -> Result<(Vec<String>, Option<String>), Fault>;

    /// A call went unanswered, so the connection may be dead without saying so.
    fn timed_out(&self) {}
}

/// A [`StoreError`] that lacks the store's name.
pub(super) struct Fault {
    pub(super) kind: StoreErrorKind,
    source: Option<Box<dyn Error + Send + Sync>>,
}

impl Fault {
    pub(super) fn new(
        kind: StoreErrorKind,
        source: impl Into<Box<dyn Error + Send + Sync>>,
    ) -> Fault {
        Fault { kind, source: Some(source.into()) }
    }

    pub(super) fn is_outage(&self) -> bool {
        matches!(self.kind, StoreErrorKind::Unavailable | StoreErrorKind::TimedOut)
    }

    pub(super) fn named(self, store: &Arc<str>) -> StoreError {
        bridge::store_error(store.clone(), self.kind, self.source)
    }
}

impl From<StoreErrorKind> for Fault {
    fn from(kind: StoreErrorKind) -> Fault {
        Fault { kind, source: None }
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
            Err(fault) if fault.is_outage() && Instant::now() + 2 * pause < deadline => {
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
            }
            result => return result,
        }
    }
}
