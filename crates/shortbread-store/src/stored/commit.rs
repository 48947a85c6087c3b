//! Works out changes on a copy of a site, and gets the result into the store.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use shortbread_core::bridge::stores as bridge;
use shortbread_core::{Cause, Change, Cookie, Jar, StoreErrorKind, Subscription};
use tokio::time::{Instant, sleep};

use super::backend::{Key, Loaded, Revision, Swapped, Turn, Version, Write, Writer};
use super::cache::{Snapshot, first_expiry};
use super::engine::Engine;
use super::fallback::Access;
use super::fault::Fault;
use super::record;

/// The longest that a writer goes without asking whether its turn has come.
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// What a change returned, and the events to announce.
pub(super) type Changed<T> = (T, Vec<Change>);

/// What goes into one write.
pub(super) trait Changes {
    /// It may run more than once. Only its last run counts.
    fn apply(&mut self, draft: &mut Draft);

    fn deadline(&self) -> Instant;

    /// A race was lost, so changes that have come since can go with the next attempt.
    fn gather(&mut self) {}
}

/// A copy of a site that is being changed.
pub(super) struct Draft {
    jar: Jar,
    events: Arc<Mutex<Vec<Change>>>,
    _subscription: Subscription,
    changed: bool,
    deletes_cookie: bool,
}

impl Draft {
    fn of(base: &Snapshot) -> Draft {
        let (jar, events) = (base.replica.duplicate(), Arc::<Mutex<Vec<Change>>>::default());
        let heard = events.clone();
        let _subscription = jar.subscribe(move |change| heard.lock().push(change.clone()));
        Draft { jar, events, _subscription, changed: false, deletes_cookie: false }
    }

    pub(super) fn run<T>(&mut self, change: impl FnOnce(&Jar) -> T) -> Changed<T> {
        let result = change(&self.jar);
        let events = std::mem::take(&mut *self.events.lock());
        self.changed |= !events.is_empty();
        self.deletes_cookie |= events.iter().any(is_deletion);
        (result, events)
    }

    fn differs_from(&self, base: &Snapshot) -> bool {
        self.changed && (base.revision.record_len > 0 || !self.jar.is_empty())
    }
}

pub(super) fn is_deletion(change: &Change) -> bool {
    !matches!(change.cause(), Cause::Set | Cause::Replaced | Cause::Evicted)
}

/// Applies `changes` to the current site and stores the result, as one atomic step. It says
/// whether that deleted the site.
pub(super) async fn commit(
    engine: &Arc<Engine>,
    key: &Key,
    writer_id: u64,
    changes: &mut impl Changes,
) -> Result<bool, Fault> {
    let writer = Writer { id: writer_id, since: std::time::Instant::now() };
    // Assumed current: the compare-and-set checks it, which saves a round trip.
    let (mut base, mut just_read) = (engine.cached(key), false);
    loop {
        let mut draft = Draft::of(&base);
        changes.apply(&mut draft);
        let deadline = changes.deadline();
        if draft.differs_from(&base) || engine.holds_expired(&base) {
            let cookies = draft.jar.cookies();
            let write = Arc::new(prepare(&draft, &cookies, &base, writer)?);
            match swap_in_turn(engine, key, &write, deadline).await? {
                Ok(revision) => {
                    engine.backend.check_in_place()?;
                    let first_expiry = first_expiry(&cookies);
                    let snapshot = Snapshot { revision, replica: draft.jar, first_expiry };
                    engine.cache.lock().put(key, Arc::new(snapshot));
                    return Ok(cookies.is_empty());
                }
                Err(current) => (base, just_read) = (engine.adopt(key, current)?, false),
            }
            changes.gather();
        } else if just_read {
            break;
        } else {
            // There is nothing to write, unless the copy is stale.
            let assumed = base.version();
            (base, just_read) = (engine.refresh(key, base, deadline).await?, true);
            if base.version() == assumed {
                break;
            }
        }
        if Instant::now() >= changes.deadline() {
            return Err(StoreErrorKind::TimedOut.into());
        }
    }
    engine.backend.check_in_place()?;
    Ok(false)
}

/// [`commit`] for one change.
pub(super) async fn alone<T>(
    engine: &Arc<Engine>,
    key: &Key,
    change: impl Fn(&Jar) -> T,
) -> Result<Changed<T>, Fault> {
    let id = getrandom::u64().map_err(|error| Fault::new(StoreErrorKind::Unavailable, error))?;
    let mut single = Single { change, changed: None, deadline: engine.deadline() };
    commit(engine, key, id, &mut single).await?;
    Ok(single.changed.expect("a commit applies its changes at least once"))
}

struct Single<F, T> {
    change: F,
    changed: Option<Changed<T>>,
    deadline: Instant,
}

impl<F: Fn(&Jar) -> T, T> Changes for Single<F, T> {
    fn apply(&mut self, draft: &mut Draft) {
        self.changed = Some(draft.run(&self.change));
    }

    fn deadline(&self) -> Instant {
        self.deadline
    }
}

/// Changes the cache alone. The store never has the version that this makes, so the change lasts
/// until the store is next reached.
pub(super) fn to_cache<T>(
    engine: &Engine,
    key: &Key,
    change: impl Fn(&Jar) -> T,
) -> Result<Changed<T>, Fault> {
    let mut cache = engine.cache.lock();
    let mut draft = Draft::of(cache.get(key).as_ref().unwrap_or(&engine.absent));
    let changed = draft.run(change);
    if draft.changed {
        let cookies = draft.jar.cookies();
        let revision = Revision::new(Version::random()?, Some(&record::encode(&cookies)));
        let first_expiry = first_expiry(&cookies);
        cache.put(key, Arc::new(Snapshot { revision, replica: draft.jar, first_expiry }));
    }
    Ok(changed)
}

fn prepare(
    draft: &Draft,
    cookies: &[Cookie],
    base: &Snapshot,
    writer: Writer,
) -> Result<Write, Fault> {
    Ok(Write {
        replaces: base.revision.clone(),
        version: Version::random()?,
        record: (!cookies.is_empty()).then(|| record::encode(cookies)),
        // One session cookie keeps the site for good.
        expires: cookies.iter().map(Cookie::expires).reduce(|a, b| Some(a?.max(b?))).flatten(),
        now: bridge::now(&draft.jar),
        deletes_cookie: draft.deletes_cookie,
        writer,
    })
}

/// The new revision, or else the current site once it is this writer's turn to try again.
async fn swap_in_turn(
    engine: &Engine,
    key: &Key,
    write: &Arc<Write>,
    deadline: Instant,
) -> Result<Result<Revision, Loaded>, Fault> {
    let backend = &engine.backend;
    let mut swapped =
        engine.call(key, Access::Write, deadline, || backend.swap(key, write)).await?;
    let mut unchanged_since = None;
    loop {
        let (version, longest_wait) = match swapped {
            Swapped::Stored(revision) => return Ok(Ok(revision)),
            Swapped::Lost(current) => return Ok(Err(current)),
            Swapped::Behind { version, longest_wait } => (version, longest_wait),
        };
        let now = Instant::now();
        if now >= deadline {
            return Err(StoreErrorKind::TimedOut.into());
        }
        unchanged_since.take_if(|(seen, _)| *seen != version);
        let stalled = now - unchanged_since.get_or_insert((version, now)).1;
        let turn = if stalled >= engine.timeout / 4 { Turn::Take } else { Turn::Ask };
        let lead = longest_wait.saturating_sub(write.writer.since.elapsed());
        if turn == Turn::Ask && !lead.is_zero() {
            sleep(LONGEST_PAUSE.min(lead / 4)).await;
        }
        let wait = || backend.wait(key, write, turn);
        swapped = engine.call(key, Access::Write, deadline, wait).await?;
    }
}
