//! State that tasks share. Each tokio runtime has its own, since any other may be idle or gone, and
//! would then never finish what it has begun.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::runtime::{self, Handle};
use tokio::task::AbortHandle;
use tracing::instrument::WithSubscriber;

type Entries<K, V> = Mutex<HashMap<(runtime::Id, K), Weak<Entry<K, V>>>>;

/// A map whose values last for as long as some task of the current runtime holds them.
pub(super) struct InUse<K: Hash + Eq, V>(Arc<Entries<K, V>>);

pub(super) struct Entry<K: Hash + Eq, V> {
    value: V,
    key: (runtime::Id, K),
    entries: Arc<Entries<K, V>>,
}

impl<K: Hash + Eq + Clone, V> InUse<K, V> {
    /// `make` runs under the map's lock.
    pub(super) fn get_or_insert(&self, key: K, make: impl FnOnce() -> V) -> Arc<Entry<K, V>> {
        let key = (Handle::current().id(), key);
        let mut entries = self.0.lock();
        let slot = entries.entry(key.clone()).or_default();
        slot.upgrade().unwrap_or_else(|| {
            let entry = Arc::new(Entry { value: make(), key, entries: self.0.clone() });
            *slot = Arc::downgrade(&entry);
            entry
        })
    }
}

impl<K: Hash + Eq, V> Default for InUse<K, V> {
    fn default() -> Self {
        InUse(Arc::default())
    }
}

impl<K: Hash + Eq, V> Clone for InUse<K, V> {
    fn clone(&self) -> Self {
        InUse(self.0.clone())
    }
}

impl<K: Hash + Eq, V> Deref for Entry<K, V> {
    type Target = V;

    fn deref(&self) -> &V {
        &self.value
    }
}

impl<K: Hash + Eq, V> Drop for Entry<K, V> {
    fn drop(&mut self) {
        let mut entries = self.entries.lock();
        // A new value may have taken the place already.
        if entries.get(&self.key).is_some_and(|slot| slot.strong_count() == 0) {
            entries.remove(&self.key);
        }
    }
}

/// Work that no request waits for.
pub(super) struct Chores<K: Hash + Eq>(InUse<K, ()>);

impl<K: Hash + Eq + Clone + Send + Sync + 'static> Chores<K> {
    pub(super) fn new() -> Self {
        Chores(InUse::default())
    }

    /// Starts `task` unless one of its kind is still running, so that tasks cannot pile up.
    pub(super) fn spawn_alone(&self, kind: K, task: impl Future + Send + 'static) {
        let mut alone = false;
        let running = self.0.get_or_insert(kind, || alone = true);
        if alone {
            tokio::spawn(async move {
                task.await;
                drop(running);
            });
        }
    }
}

/// A task that ends when this is dropped.
pub(super) struct OwnedTask(AbortHandle);

impl OwnedTask {
    pub(super) fn spawn(task: impl Future<Output = ()> + Send + 'static) -> OwnedTask {
        OwnedTask(tokio::spawn(task.with_current_subscriber()).abort_handle())
    }

    /// It is also true once its runtime is gone.
    #[cfg(feature = "redis")]
    pub(super) fn has_ended(&self) -> bool {
        self.0.is_finished()
    }
}

impl Drop for OwnedTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}
