use std::fmt;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue};
use shortbread_core::bridge::stores as bridge;
use shortbread_core::{
    Change, Context, Cookie, Explanation, Jar, Pasted, Report, StoreError, Subscription,
};
use url::Url;

use super::backend::SiteKey;
use super::batch::WriteQueues;
use super::commit::{self, Applied};
use super::engine::{BackgroundTask, Engine, WipeOnDrop};
use super::error::{BackendError, StoredJarError};
use super::fallback::AccessMode;

/// A jar kept in a [`Store`](crate::Store), and shared with every process that uses the same name.
///
/// **Once a caller has a response, all its cookie changes are in the store, and every later request
/// from any process sees them.**
///
/// The reqwest wrapper, async or blocking, and the tower layer accept it as they do a [`Jar`].
/// `CookieProvider` does not, because reqwest calls a provider synchronously.
///
/// Its methods for sending, receiving and managing cookies are those of a [`Jar`], except for
/// `apply`, `duplicate`, `set_public_suffixes` and `site_of`. They are `async`. They return a
/// [`StoreError`], or a [`StoredJarError`] if they can also fail in another way.
///
/// Methods that cover the whole jar are atomic for each site, and take time in proportion to the
/// number of sites. The public suffix list is fixed when the store is opened. Clones are the same
/// jar.
#[derive(Clone)]
pub struct StoredJar {
    pub(super) engine: Arc<Engine>,
    queues: WriteQueues,
    pub(super) name: Arc<str>,
    /// An empty jar that holds this handle's listeners.
    listeners: Jar,
    /// `None` in a background task.
    _wipe_on_drop: Option<Arc<WipeOnDrop>>,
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
        Ok(self.site_jar(url).await?.cookie_header_in(url, context))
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
        if !bridge::has_cookie_headers(headers) {
            return Ok(Report::default());
        }
        let (headers, context) = (headers.clone(), context.clone());
        let receive = move |jar: &Jar, url: &Url| jar.receive_with_report(url, &headers, &context);
        self.update_for_request(url, receive).await.map_err(bridge::after_response)
    }

    /// See [`Jar::set_cookie`].
    pub async fn set_cookie(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
    ) -> Result<(), StoredJarError> {
        let line = line.as_ref().to_vec();
        Ok(self.update_for_request(url, move |jar, url| jar.set_cookie(url, &line)).await??)
    }

    /// See [`Jar::paste`].
    pub async fn paste(&self, url: &Url, header: impl AsRef<[u8]>) -> Result<Pasted, StoreError> {
        self.paste_with(url, |jar| jar.paste(url, header.as_ref())).await
    }

    /// See [`Jar::paste_for_site`].
    pub async fn paste_for_site(
        &self,
        url: &Url,
        header: impl AsRef<[u8]>,
    ) -> Result<Pasted, StoreError> {
        self.paste_with(url, |jar| jar.paste_for_site(url, header.as_ref())).await
    }

    /// See [`Jar::script_read`].
    pub async fn script_read(&self, url: &Url, context: &Context) -> Result<Vec<u8>, StoreError> {
        Ok(self.site_jar(url).await?.script_read(url, context))
    }

    /// See [`Jar::script_write`].
    pub async fn script_write(
        &self,
        url: &Url,
        line: impl AsRef<[u8]>,
        context: &Context,
    ) -> Result<(), StoredJarError> {
        let (line, context) = (line.as_ref().to_vec(), context.clone());
        Ok(self
            .update_for_request(url, move |jar, url| jar.script_write(url, &line, &context))
            .await??)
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
        Ok(self.site_jar(url).await?.explain_in(url, context))
    }

    /// See [`Jar::cookies_for`].
    pub async fn cookies_for(&self, url: &Url) -> Result<Vec<Cookie>, StoreError> {
        Ok(self.site_jar(url).await?.cookies_for(url))
    }

    /// See [`Jar::get`].
    pub async fn get(
        &self,
        url: &Url,
        name: impl AsRef<[u8]>,
    ) -> Result<Option<Cookie>, StoreError> {
        Ok(self.site_jar(url).await?.get(url, name))
    }

    /// See [`Jar::insert`].
    pub async fn insert(&self, cookie: &Cookie) -> Result<(), StoredJarError> {
        let site = bridge::site_of_cookie(self.empty_jar(), cookie)?;
        let cookie = cookie.clone();
        Ok(self.update_in_batch(site, move |jar| jar.insert(&cookie)).await??)
    }

    /// See [`Jar::remove`].
    pub async fn remove(&self, cookie: &Cookie) -> Result<bool, StoreError> {
        let Ok(site) = bridge::site_of_cookie(self.empty_jar(), cookie) else { return Ok(false) };
        let cookie = cookie.clone();
        self.update_in_batch(site, move |jar| jar.remove(&cookie)).await
    }

    /// See [`Jar::subscribe`]. The listener is called for the changes made through this handle and
    /// its clones, once they are stored. It may not be called for a cookie that expires.
    pub fn subscribe(&self, listener: impl Fn(&Change) + Send + Sync + 'static) -> Subscription {
        self.listeners.subscribe(listener)
    }
}

impl StoredJar {
    pub(super) fn new(
        engine: Arc<Engine>,
        queues: WriteQueues,
        wipe_on_drop: Arc<WipeOnDrop>,
        name: &str,
    ) -> StoredJar {
        let listeners = bridge::empty_replica(engine.empty_jar());
        StoredJar {
            engine,
            queues,
            name: name.into(),
            listeners,
            _wipe_on_drop: Some(wipe_on_drop),
        }
    }

    /// A clone that does not count as one of the user's handles.
    pub(super) fn for_background_task(&self) -> StoredJar {
        StoredJar { _wipe_on_drop: None, ..self.clone() }
    }

    pub(super) fn empty_jar(&self) -> &Jar {
        self.engine.empty_jar()
    }

    /// Returns an in-memory jar with the current cookies of `url`'s site.
    pub(super) async fn site_jar(&self, url: &Url) -> Result<Jar, StoreError> {
        let engine = &self.engine;
        let Some(key) = self.key_for_url(url) else { return Ok(self.empty_jar().clone()) };
        let read = engine.with_fallback(&key, AccessMode::Read, || engine.read(&key)).await;
        let snapshot = read.unwrap_or_else(|| Ok(engine.cached(&key)));
        let snapshot = snapshot.map_err(|error| self.store_error_at(&key, error))?;
        if engine.has_expired_cookies(&snapshot) {
            // The request does not wait for this, and does not fail with it.
            let jar = self.for_background_task();
            let cleanup = async move { jar.update_in_batch(key.site, Jar::len).await };
            engine.tasks.spawn_if_idle(BackgroundTask::RemoveExpired, cleanup);
        }
        Ok(snapshot.jar.clone())
    }

    /// Changes a site in a separate write. This is for bulk changes, which would delay a batch.
    pub(super) async fn update<T>(
        &self,
        site: impl Into<Arc<str>>,
        change: impl Fn(&Jar) -> T,
    ) -> Result<T, StoreError> {
        let key = self.key(site);
        self.notify_listeners(&key, commit::commit_one(&self.engine, &key, change).await)
    }

    /// Like `insert`, a paste is not part of a request, so it never falls back to the cache.
    async fn paste_with(
        &self,
        url: &Url,
        paste: impl Fn(&Jar) -> Pasted,
    ) -> Result<Pasted, StoreError> {
        match self.key_for_url(url) {
            Some(key) => self.update(key.site, paste).await,
            None => Ok(paste(self.empty_jar())),
        }
    }

    /// Changes a site in one write with the other changes that are queued for it.
    async fn update_in_batch<T: Send + 'static>(
        &self,
        site: impl Into<Arc<str>>,
        change: impl Fn(&Jar) -> T + Send + Sync + 'static,
    ) -> Result<T, StoreError> {
        let key = self.key(site);
        self.notify_listeners(&key, self.queues.submit(&self.engine, &key, Arc::new(change)).await)
    }

    /// Like [`Self::update_in_batch`], but for a request, which may fall back to the cache.
    async fn update_for_request<T: Send + 'static>(
        &self,
        url: &Url,
        change: impl Fn(&Jar, &Url) -> T + Send + Sync + 'static,
    ) -> Result<T, StoreError> {
        let engine = &self.engine;
        // With no site the change can only be refused, so the empty jar stays empty.
        let Some(key) = self.key_for_url(url) else { return Ok(change(self.empty_jar(), url)) };
        let url = url.clone();
        let change = Arc::new(move |jar: &Jar| change(jar, &url));
        let submit = || self.queues.submit(engine, &key, change.clone());
        let changed = engine.with_fallback(&key, AccessMode::Write, submit).await;
        self.notify_listeners(
            &key,
            changed.unwrap_or_else(|| commit::apply_to_cache(engine, &key, &*change)),
        )
    }

    pub(super) fn store_error(&self, error: BackendError) -> StoreError {
        error.into_store_error(&self.engine.name)
    }

    /// Like [`Self::store_error`], but a timeout names the site's cluster node.
    pub(super) fn store_error_at(&self, key: &SiteKey, error: BackendError) -> StoreError {
        self.store_error(error.with_node_if_timed_out(self.engine.backend.node_name(key)))
    }

    fn notify_listeners<T>(
        &self,
        key: &SiteKey,
        changed: Result<Applied<T>, BackendError>,
    ) -> Result<T, StoreError> {
        let (result, changes) = changed.map_err(|error| self.store_error_at(key, error))?;
        bridge::notify(&self.listeners, &changes);
        Ok(result)
    }

    fn key_for_url(&self, url: &Url) -> Option<SiteKey> {
        Some(self.key(bridge::site_of_url(self.empty_jar(), url)?))
    }

    pub(super) fn key(&self, site: impl Into<Arc<str>>) -> SiteKey {
        SiteKey { jar: self.name.clone(), site: site.into() }
    }
}

impl fmt::Debug for StoredJar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoredJar")
            .field("store", &self.engine.name)
            .field("name", &self.name)
            .finish()
    }
}
