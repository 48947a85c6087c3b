//! Keeps this process's copies of sites in step with the store.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use shortbread_core::bridge::stores as bridge;
use shortbread_core::{Change, Cookie, Jar, Refusal, StoreErrorKind};
use tokio::time::{Instant, sleep, timeout_at};

use super::backend::{self, Backend, Fault, Key, Loaded, Version, Write};
use super::cache::{Cache, Snapshot};
use super::record;

const TURNS: usize = 256;
/// After this many lost races a writer pauses at random, so that it cannot starve.
const EAGER_ATTEMPTS: u32 = 3;

pub(super) struct Engine {
    /// With no password.
    pub(super) name: Arc<str>,
    timeout: Duration,
    backend: Box<dyn Backend>,
    /// Stands for every absent site, and carries the jar's settings.
    empty: Snapshot,
    cache: Mutex<Cache>,
    /// This process's writers to one site take turns, in place of racing each other.
    turns: Box<[tokio::sync::Mutex<()>]>,
    hasher: RandomState,
    /// Held by the one task that is taking expired cookies out of a site.
    pub(super) tidying: Arc<tokio::sync::Mutex<()>>,
    /// Held by the one task that is finding out whether the store still answers.
    pub(super) probing: Arc<tokio::sync::Mutex<()>>,
}

/// What a change returned, and the events to announce.
pub(super) type Changed<T> = (T, Vec<Change>);

impl Engine {
    pub(super) fn new(
        name: Arc<str>,
        backend: Box<dyn Backend>,
        like: &Jar,
        timeout: Duration,
        cache_bytes: usize,
    ) -> Engine {
        Engine {
            name,
            timeout,
            backend,
            empty: Snapshot::new(Version::ABSENT, bridge::empty_replica(like), &[], 0),
            cache: Mutex::new(Cache::new(cache_bytes)),
            turns: (0..TURNS).map(|_| tokio::sync::Mutex::new(())).collect(),
            hasher: RandomState::new(),
            tidying: Arc::default(),
            probing: Arc::default(),
        }
    }

    /// An empty jar with the store's settings, for reading only.
    pub(super) fn rules(&self) -> &Jar {
        &self.empty.replica
    }

    fn deadline(&self) -> Instant {
        Instant::now() + self.timeout
    }

    /// The site as this process last saw it.
    pub(super) fn cached(&self, key: &Key) -> Snapshot {
        self.cache.lock().get(key).unwrap_or_else(|| self.empty.clone())
    }

    /// The site as it is now.
    pub(super) async fn read(&self, key: &Key) -> Result<Snapshot, Fault> {
        self.refresh(key, self.cached(key), self.deadline()).await
    }

    pub(super) fn holds_expired(&self, snapshot: &Snapshot) -> bool {
        snapshot.first_expiry.is_some_and(|expiry| expiry <= bridge::now(self.rules()))
    }

    /// Runs `change` on the current site and stores the result, as one atomic step. `change` may
    /// run more than once; only its last run counts.
    pub(super) async fn update<T>(
        &self,
        key: &Key,
        change: impl Fn(&Jar) -> T,
    ) -> Result<Changed<T>, Fault> {
        let deadline = self.deadline();
        let turn = &self.turns[self.hasher.hash_one(key) as usize % TURNS];
        let _turn =
            timeout_at(deadline, turn.lock()).await.map_err(|_| StoreErrorKind::TimedOut)?;
        // Assumed current: the compare-and-set checks it, which saves a round trip.
        let mut base = self.cached(key);
        for attempt in 0.. {
            let (draft, changed) = try_on_fork(&base, &change);
            let stays_absent = base.version == Version::ABSENT && draft.is_empty();
            if !stays_absent && (!changed.1.is_empty() || self.holds_expired(&base)) {
                let (snapshot, write) = self.prepare(draft, base.version)?;
                if self.call(deadline, || self.backend.swap(key, &write)).await? {
                    self.cache.lock().put(key, &snapshot);
                    return Ok(changed);
                }
                if attempt >= EAGER_ATTEMPTS {
                    sleep(Duration::from_millis(u64::from(write.version.0[0] % 4))).await;
                }
                base = self.refresh(key, base, deadline).await?;
            } else {
                // There is nothing to write, unless the copy was stale.
                let assumed = base.version;
                base = self.refresh(key, base, deadline).await?;
                if base.version == assumed {
                    return Ok(changed);
                }
            }
            if Instant::now() >= deadline {
                break;
            }
        }
        Err(StoreErrorKind::TimedOut.into())
    }

    /// [`Engine::update`] in the cache alone. The store never has the version that this makes, so
    /// the change lasts until the store is next reached.
    pub(super) fn update_cache<T>(
        &self,
        key: &Key,
        change: impl Fn(&Jar) -> T,
    ) -> Result<Changed<T>, Fault> {
        let mut cache = self.cache.lock();
        let (draft, changed) = try_on_fork(cache.get(key).as_ref().unwrap_or(&self.empty), &change);
        if !changed.1.is_empty() {
            cache.put(key, &self.prepare(draft, Version::ABSENT)?.0);
        }
        Ok(changed)
    }

    /// The names of a jar's sites, a page at a time. A site may come up more than once.
    pub(super) fn sites<'a>(&'a self, jar: &'a str) -> BoxStream<'a, Result<String, Fault>> {
        let page = move |cursor: Option<String>| async move {
            let Some(cursor) = cursor else { return Ok(None) };
            let (sites, next) =
                self.call(self.deadline(), || self.backend.sites(jar, &cursor)).await?;
            Ok::<_, Fault>(Some((stream::iter(sites).map(Ok), next)))
        };
        stream::try_unfold(Some(String::new()), page).try_flatten().boxed()
    }

    async fn refresh(
        &self,
        key: &Key,
        known: Snapshot,
        deadline: Instant,
    ) -> Result<Snapshot, Fault> {
        let snapshot = match self.call(deadline, || self.backend.load(key, known.version)).await? {
            Loaded::Unchanged => return Ok(known),
            Loaded::Absent => self.empty.clone(),
            Loaded::Record(version, record) => {
                let cookies = record::decode(&record)?;
                Snapshot::new(version, self.replicate(&cookies), &cookies, record.len())
            }
        };
        self.cache.lock().put(key, &snapshot);
        Ok(snapshot)
    }

    /// A store is trusted no more than a file: its cookies go through the jar's checks.
    fn replicate(&self, cookies: &[Cookie]) -> Jar {
        let replica = bridge::empty_replica(self.rules());
        for cookie in cookies {
            match replica.insert(cookie) {
                Ok(()) | Err(Refusal::Expired) => {}
                Err(why) => {
                    tracing::warn!(store = &*self.name, %cookie, %why, "stored cookie dropped")
                }
            }
        }
        replica
    }

    fn prepare(&self, draft: Jar, expected: Version) -> Result<(Snapshot, Write), Fault> {
        let cookies = draft.cookies();
        let version = Version::random()?;
        let record: Option<Arc<[u8]>> =
            (!cookies.is_empty()).then(|| record::encode(&cookies).into());
        // One session cookie keeps the site for good.
        let expires = cookies.iter().map(Cookie::expires).reduce(|a, b| Some(a?.max(b?))).flatten();
        let now = bridge::now(&draft);
        let snapshot = match &record {
            Some(record) => Snapshot::new(version, draft, &cookies, record.len()),
            None => self.empty.clone(),
        };
        Ok((snapshot, Write { expected, version, record, expires, now }))
    }

    async fn call<T, F>(&self, deadline: Instant, call: impl Fn() -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let result = backend::retry(deadline, call).await;
        if result.as_ref().is_err_and(|fault| fault.kind == StoreErrorKind::TimedOut) {
            self.backend.timed_out();
        }
        result
    }
}

fn try_on_fork<T>(base: &Snapshot, change: impl Fn(&Jar) -> T) -> (Jar, Changed<T>) {
    let draft = bridge::fork(&base.replica);
    let changes = Arc::new(Mutex::new(Vec::new()));
    let heard = changes.clone();
    let _subscription = draft.subscribe(move |change| heard.lock().push(change.clone()));
    let result = change(&draft);
    let changes = std::mem::take(&mut *changes.lock());
    (draft, (result, changes))
}
