use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::SystemTime;

use futures_util::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, HeaderValue};
use shortbread_core::internal::{self, Backed, Pending, Sealed};
use shortbread_core::{
    AnyJar, Change, Context, Cookie, CookieJar, Explanation, Jar, Refusal, Report, StoreError,
    Subscription,
};
use url::Url;

use super::Store;
use super::backend::{Fault, Key};
use super::sync::{Changed, Engine};

/// How many sites a call that covers the whole jar works on at once.
pub(super) const SITES_AT_ONCE: usize = 16;

/// A jar that lives in a [`Store`], shared with every process that opens the same name.
///
/// **Once a caller holds a response, its cookie changes are in the store, whole, and every later
/// request from any process sees them.**
///
/// It goes wherever a [`Jar`] goes, and has the same methods, which here are `async` and can fail
/// with a [`StoreError`]. Those that cover the whole jar are atomic for each site, and take time in
/// proportion to the number of sites. Clones are the same jar.
#[derive(Clone)]
pub struct StoredJar {
    store: Store,
    name: Arc<str>,
    /// An empty jar that holds this handle's listeners.
    listeners: Jar,
}

impl StoredJar {
    /// See [`Jar::cookie_header`].
    pub async fn cookie_header(&self, url: &Url) -> Result<Option<HeaderValue>, StoreError> {
        self.cookie_header_in(url, &Context::default()).await
    }

    /// See [`Jar::cookie_header_in`].
    pub async fn cookie_header_in(
        &self,
        url: &Url,
        context: &Context,
    ) -> Result<Option<HeaderValue>, StoreError> {
        Ok(self.replica(url).await?.cookie_header_in(url, context))
    }

    /// See [`Jar::receive`].
    pub async fn receive(&self, url: &Url, headers: &HeaderMap) -> Result<(), StoreError> {
        self.receive_in(url, headers, &Context::default()).await
    }

    /// See [`Jar::receive_in`].
    pub async fn receive_in(
        &self,
        url: &Url,
        headers: &HeaderMap,
        context: &Context,
    ) -> Result<(), StoreError> {
        self.receive_with_report(url, headers, context).await.map(drop)
    }

    /// See [`Jar::receive_with_report`].
    pub async fn receive_with_report(
        &self,
        url: &Url,
        headers: &HeaderMap,
        context: &Context,
    ) -> Result<Report, StoreError> {
        if !internal::touches_cookies(headers) {
            return Ok(Report::default());
        }
        let received = self.update_at(url, |jar| jar.receive_with_report(url, headers, context));
        received.await.map_err(internal::after_response)
    }

    /// See [`Jar::set_cookie`]. The outer result is the store's, and the inner the jar's.
    pub async fn set_cookie(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
    ) -> Result<Result<(), Refusal>, StoreError> {
        let line = line.as_ref();
        self.update_at(url, |jar| jar.set_cookie(url, line)).await
    }

    /// See [`Jar::script_read`].
    pub async fn script_read(&self, url: &Url, context: &Context) -> Result<Vec<u8>, StoreError> {
        Ok(self.replica(url).await?.script_read(url, context))
    }

    /// See [`Jar::script_write`]. The outer result is the store's, and the inner the jar's.
    pub async fn script_write(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
        context: &Context,
    ) -> Result<Result<(), Refusal>, StoreError> {
        let line = line.as_ref();
        self.update_at(url, |jar| jar.script_write(url, line, context)).await
    }

    /// See [`Jar::explain`].
    pub async fn explain(&self, url: &Url, context: &Context) -> Result<Explanation, StoreError> {
        Ok(self.replica(url).await?.explain(url, context))
    }

    /// See [`Jar::cookies_for`].
    pub async fn cookies_for(&self, url: &Url) -> Result<Vec<Cookie>, StoreError> {
        Ok(self.replica(url).await?.cookies_for(url))
    }

    /// See [`Jar::get`].
    pub async fn get(
        &self,
        url: &Url,
        name: impl AsRef<[u8]>,
    ) -> Result<Option<Cookie>, StoreError> {
        Ok(self.replica(url).await?.get(url, name))
    }

    /// See [`Jar::insert`]. The outer result is the store's, and the inner the jar's.
    pub async fn insert(&self, cookie: &Cookie) -> Result<Result<(), Refusal>, StoreError> {
        match internal::site_of_cookie(self.rules(), cookie) {
            Ok(site) => self.update(site, |jar| jar.insert(cookie)).await,
            Err(refusal) => Ok(Err(refusal)),
        }
    }

    /// See [`Jar::remove`].
    pub async fn remove(&self, cookie: &Cookie) -> Result<bool, StoreError> {
        let Ok(site) = internal::site_of_cookie(self.rules(), cookie) else { return Ok(false) };
        self.update(site, |jar| jar.remove(cookie)).await
    }

    /// See [`Jar::cookies`].
    pub async fn cookies(&self) -> Result<Vec<Cookie>, StoreError> {
        let mut all: Vec<_> = self.read_all(Jar::cookies).await?.into_iter().flatten().collect();
        all.sort_by_key(Cookie::created);
        Ok(all)
    }

    /// See [`Jar::len`].
    pub async fn len(&self) -> Result<usize, StoreError> {
        Ok(self.read_all(Jar::len).await?.into_iter().sum())
    }

    /// See [`Jar::is_empty`].
    pub async fn is_empty(&self) -> Result<bool, StoreError> {
        Ok(self.len().await? == 0)
    }

    /// See [`Jar::clear_domain`].
    pub async fn clear_domain(&self, domain: &str) -> Result<usize, StoreError> {
        self.update_all(internal::sites_touching(domain), |jar| jar.clear_domain(domain)).await
    }

    /// See [`Jar::clear_created`].
    pub async fn clear_created(
        &self,
        times: impl RangeBounds<SystemTime>,
    ) -> Result<usize, StoreError> {
        let times = (times.start_bound().cloned(), times.end_bound().cloned());
        self.update_all(|_| true, |jar| jar.clear_created(times)).await
    }

    /// See [`Jar::clear`].
    pub async fn clear(&self) -> Result<usize, StoreError> {
        self.update_all(|_| true, Jar::clear).await
    }

    /// See [`Jar::end_session`]. Nothing else ends a stored jar's session.
    pub async fn end_session(&self) -> Result<usize, StoreError> {
        self.update_all(|_| true, Jar::end_session).await
    }

    /// Takes every expired cookie out of the store now. They also leave by themselves: when their
    /// site is next used, or when its last cookie has expired.
    pub async fn remove_expired(&self) -> Result<(), StoreError> {
        self.update_all(|_| true, Jar::len).await.map(drop)
    }

    /// See [`Jar::subscribe`]. It hears the changes made through this handle and its clones, once
    /// they are in the store.
    pub fn subscribe(&self, listener: impl Fn(&Change) + Send + Sync + 'static) -> Subscription {
        self.listeners.subscribe(listener)
    }
}

impl StoredJar {
    pub(super) fn new(store: Store, name: &str) -> StoredJar {
        let listeners = internal::empty_replica(store.engine.rules());
        StoredJar { store, name: name.into(), listeners }
    }

    pub(super) fn rules(&self) -> &Jar {
        self.engine().rules()
    }

    pub(super) async fn update<T>(
        &self,
        site: String,
        change: impl Fn(&Jar) -> T,
    ) -> Result<T, StoreError> {
        let engine = self.engine();
        self.announce(engine.update(&self.key(site), engine.deadline(), change).await)
    }

    /// The current cookies of `url`'s site.
    async fn replica(&self, url: &Url) -> Result<Jar, StoreError> {
        let engine = self.engine();
        let Some(key) = self.key_at(url) else { return Ok(self.rules().clone()) };
        let read = async {
            let deadline = engine.deadline();
            let snapshot = engine.read(&key, deadline).await?;
            if engine.holds_expired(&snapshot) {
                // Only tidying, so its failure is not the request's.
                let _ = self.announce(engine.update(&key, deadline, Jar::len).await);
            }
            Ok(snapshot)
        };
        let snapshot = self.or_cache(read, || Ok(engine.cached(&key))).await;
        Ok(snapshot.map_err(|fault| fault.named(&engine.name))?.replica)
    }

    async fn update_at<T>(&self, url: &Url, change: impl Fn(&Jar) -> T) -> Result<T, StoreError> {
        let engine = self.engine();
        // With no site the change can only be refused, so the empty jar stays empty.
        let Some(key) = self.key_at(url) else { return Ok(change(self.rules())) };
        let update = engine.update(&key, engine.deadline(), &change);
        self.announce(self.or_cache(update, || engine.update_cache(&key, &change)).await)
    }

    async fn or_cache<T>(
        &self,
        store: impl Future<Output = Result<T, Fault>>,
        cache: impl FnOnce() -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        match &self.store.fallback {
            None => store.await,
            Some(fallback) => fallback.attempt(store).await.unwrap_or_else(cache),
        }
    }

    async fn read_all<T>(&self, look: fn(&Jar) -> T) -> Result<Vec<T>, StoreError> {
        let engine = self.engine();
        let read = |site| async move {
            Ok(look(&engine.read(&self.key(site), engine.deadline()).await?.replica))
        };
        let all = stream::iter(self.sites().await?).map(read).buffered(SITES_AT_ONCE).try_collect();
        all.await.map_err(|fault: Fault| fault.named(&engine.name))
    }

    async fn update_all(
        &self,
        wanted: impl Fn(&str) -> bool,
        change: impl Fn(&Jar) -> usize,
    ) -> Result<usize, StoreError> {
        let mut sites = self.sites().await?;
        sites.retain(|site| wanted(site));
        let counts = stream::iter(sites).map(|site| self.update(site, &change));
        counts.buffer_unordered(SITES_AT_ONCE).try_fold(0, async |sum, count| Ok(sum + count)).await
    }

    async fn sites(&self) -> Result<Vec<String>, StoreError> {
        let sites = self.engine().sites(&self.name).await;
        Ok(sites.map_err(|fault| fault.named(&self.engine().name))?.into_iter().collect())
    }

    fn announce<T>(&self, changed: Result<Changed<T>, Fault>) -> Result<T, StoreError> {
        let (result, changes) = changed.map_err(|fault| fault.named(&self.engine().name))?;
        internal::notify(&self.listeners, &changes);
        Ok(result)
    }

    fn key_at(&self, url: &Url) -> Option<Key> {
        Some(self.key(internal::site_of_url(self.rules(), url)?))
    }

    fn key(&self, site: String) -> Key {
        Key { jar: self.name.clone(), site: site.into() }
    }

    fn engine(&self) -> &Engine {
        &self.store.engine
    }
}

impl fmt::Debug for StoredJar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoredJar")
            .field("store", &self.engine().name)
            .field("name", &self.name)
            .finish()
    }
}

impl Sealed for StoredJar {}

impl CookieJar for StoredJar {
    type Held = AnyJar;
}

impl From<StoredJar> for AnyJar {
    fn from(jar: StoredJar) -> AnyJar {
        internal::any_jar(Arc::new(ForLayer(jar)))
    }
}

#[derive(Debug)]
struct ForLayer(StoredJar);

impl Backed for ForLayer {
    fn replica(self: Arc<Self>, url: Url) -> Pending<Jar> {
        Box::pin(async move { self.0.replica(&url).await })
    }

    fn receive(self: Arc<Self>, url: Url, headers: HeaderMap, context: Context) -> Pending<Report> {
        Box::pin(async move { self.0.receive_with_report(&url, &headers, &context).await })
    }
}
