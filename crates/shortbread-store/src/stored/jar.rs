use std::collections::HashSet;
use std::fmt;
use std::future::ready;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::SystemTime;

use futures_util::future::try_join_all;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use http::{HeaderMap, HeaderValue};
use shortbread_core::bridge::stores as bridge;
use shortbread_core::{
    Change, Context, Cookie, Explanation, Jar, Report, StoreError, Subscription,
};
use url::Url;

use super::backend::{Fault, Key};
use super::background::spawn_alone;
use super::sync::{Changed, Engine};
use super::{Store, StoredJarError};

/// How many sites a call that covers the whole jar works on at once.
pub(super) const SITES_AT_ONCE: usize = 16;

/// A jar that lives in a [`Store`], shared with every process that opens the same name.
///
/// **Once a caller holds a response, its cookie changes are in the store, whole, and every later
/// request from any process sees them.**
///
/// It goes wherever a [`Jar`] goes, and has the same methods, which here are `async` and can fail
/// with a [`StoreError`], or a [`StoredJarError`] where there is a second way to fail. Those that
/// cover the whole jar are atomic for each site, and take time in proportion to the number of
/// sites. Its suffix list is fixed when the store is opened. Clones are the same jar.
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
        if !bridge::touches_cookies(headers) {
            return Ok(Report::default());
        }
        let receive = |jar: &Jar| jar.receive_with_report(url, headers, context);
        self.update_at(url, receive).await.map_err(bridge::after_response)
    }

    /// See [`Jar::set_cookie`].
    pub async fn set_cookie(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
    ) -> Result<(), StoredJarError> {
        let line = line.as_ref();
        Ok(self.update_at(url, |jar| jar.set_cookie(url, line)).await??)
    }

    /// See [`Jar::script_read`].
    pub async fn script_read(&self, url: &Url, context: &Context) -> Result<Vec<u8>, StoreError> {
        Ok(self.replica(url).await?.script_read(url, context))
    }

    /// See [`Jar::script_write`].
    pub async fn script_write(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
        context: &Context,
    ) -> Result<(), StoredJarError> {
        let line = line.as_ref();
        Ok(self.update_at(url, |jar| jar.script_write(url, line, context)).await??)
    }

    /// See [`Jar::explain`].
    pub async fn explain(&self, url: &Url) -> Result<Explanation, StoreError> {
        self.explain_in(url, &Context::default()).await
    }

    /// See [`Jar::explain_in`].
    pub async fn explain_in(
        &self,
        url: &Url,
        context: &Context,
    ) -> Result<Explanation, StoreError> {
        Ok(self.replica(url).await?.explain_in(url, context))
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

    /// See [`Jar::insert`].
    pub async fn insert(&self, cookie: &Cookie) -> Result<(), StoredJarError> {
        let site = bridge::site_of_cookie(self.rules(), cookie)?;
        Ok(self.update(site, |jar| jar.insert(cookie)).await??)
    }

    /// See [`Jar::remove`].
    pub async fn remove(&self, cookie: &Cookie) -> Result<bool, StoreError> {
        let Ok(site) = bridge::site_of_cookie(self.rules(), cookie) else { return Ok(false) };
        self.update(site, |jar| jar.remove(cookie)).await
    }

    /// See [`Jar::cookies`].
    pub async fn cookies(&self) -> Result<Vec<Cookie>, StoreError> {
        let mut all = self.read_all(Jar::cookies).try_concat().await?;
        all.sort_by_key(Cookie::created);
        Ok(all)
    }

    /// See [`Jar::len`].
    pub async fn len(&self) -> Result<usize, StoreError> {
        self.read_all(Jar::len).try_fold(0, |sum, len| ready(Ok(sum + len))).await
    }

    /// See [`Jar::is_empty`].
    pub async fn is_empty(&self) -> Result<bool, StoreError> {
        self.read_all(Jar::is_empty).try_all(ready).await
    }

    /// See [`Jar::clear_domain`].
    pub async fn clear_domain(&self, domain: &str) -> Result<usize, StoreError> {
        self.update_all(bridge::sites_touching(domain), |jar| jar.clear_domain(domain)).await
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
    /// they are in the store. It may not hear of a cookie whose time ran out.
    pub fn subscribe(&self, listener: impl Fn(&Change) + Send + Sync + 'static) -> Subscription {
        self.listeners.subscribe(listener)
    }
}

impl StoredJar {
    pub(super) fn new(store: Store, name: &str) -> StoredJar {
        let listeners = bridge::empty_replica(store.engine.rules());
        StoredJar { store, name: name.into(), listeners }
    }

    pub(super) fn rules(&self) -> &Jar {
        self.engine().rules()
    }

    pub(super) async fn update<T>(
        &self,
        site: impl Into<Arc<str>>,
        change: impl Fn(&Jar) -> T,
    ) -> Result<T, StoreError> {
        self.announce(self.engine().update(&self.key(site), change).await)
    }

    /// The current cookies of `url`'s site.
    pub(super) async fn replica(&self, url: &Url) -> Result<Jar, StoreError> {
        let engine = self.engine();
        let Some(key) = self.key_at(url) else { return Ok(self.rules().clone()) };
        let read = engine.read(&key);
        let snapshot = self
            .or_cache(read, || Ok(engine.cached(&key)))
            .await
            .map_err(|fault| self.named(fault))?;
        if engine.holds_expired(&snapshot) {
            // The request need neither wait for this nor hear of its failure.
            let jar = self.clone();
            spawn_alone(&engine.tidying, async move { jar.update(key.site, Jar::len).await });
        }
        Ok(snapshot.replica)
    }

    async fn update_at<T>(&self, url: &Url, change: impl Fn(&Jar) -> T) -> Result<T, StoreError> {
        let engine = self.engine();
        // With no site the change can only be refused, so the empty jar stays empty.
        let Some(key) = self.key_at(url) else { return Ok(change(self.rules())) };
        let update = engine.update(&key, &change);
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

    /// Looks at each site once, which takes remembering their names.
    fn read_all<T: Send + 'static>(
        &self,
        look: fn(&Jar) -> T,
    ) -> BoxStream<'_, Result<T, StoreError>> {
        let (engine, mut seen) = (self.engine(), HashSet::new());
        let sites =
            engine.sites(&self.name).try_filter(move |site| ready(seen.insert(site.clone())));
        let read =
            move |site| async move { Ok(look(&engine.read(&self.key(site)).await?.replica)) };
        sites.map_ok(read).try_buffered(SITES_AT_ONCE).map_err(|fault| self.named(fault)).boxed()
    }

    async fn update_all(
        &self,
        wanted: impl Fn(&str) -> bool,
        change: impl Fn(&Jar) -> usize,
    ) -> Result<usize, StoreError> {
        let mut pages = self.engine().sites(&self.name).try_chunks(SITES_AT_ONCE);
        let mut total = 0;
        while let Some(mut sites) = pages.try_next().await.map_err(|error| self.named(error.1))? {
            sites.retain(|site| wanted(site));
            total += try_join_all(sites.into_iter().map(|site| self.update(site, &change)))
                .await?
                .iter()
                .sum::<usize>();
        }
        Ok(total)
    }

    pub(super) fn named(&self, fault: Fault) -> StoreError {
        fault.named(&self.engine().name)
    }

    fn announce<T>(&self, changed: Result<Changed<T>, Fault>) -> Result<T, StoreError> {
        let (result, changes) = changed.map_err(|fault| self.named(fault))?;
        bridge::notify(&self.listeners, &changes);
        Ok(result)
    }

    fn key_at(&self, url: &Url) -> Option<Key> {
        Some(self.key(bridge::site_of_url(self.rules(), url)?))
    }

    fn key(&self, site: impl Into<Arc<str>>) -> Key {
        Key { jar: self.name.clone(), site: site.into() }
    }

    pub(super) fn engine(&self) -> &Engine {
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
