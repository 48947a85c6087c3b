use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use reqwest_middleware::Middleware;

use super::redirect::{RedirectAction, RedirectAttempt, Redirects};

pub(super) type Rule = Arc<dyn Fn(RedirectAttempt<'_>) -> RedirectAction + Send + Sync>;

/// Settings that the wrapper has to hold itself, because reqwest would apply them wrongly or not at
/// all once the wrapper follows the redirects. Give them to `with_cookies_and_options`.
///
/// ```
/// # use shortbread_core::Jar;
/// # use shortbread_reqwest::{ClientOptions, WithCookies};
/// let mut token = http::HeaderMap::new();
/// token.insert("authorization", "Bearer 42".parse()?);
/// let options = ClientOptions::new().default_credentials(token).redirect_rule(|attempt| {
///     match attempt.url().domain() {
///         Some("example.com") => attempt.follow(),
///         _ => attempt.error("it leaves example.com"),
///     }
/// });
/// let client = reqwest::Client::builder().with_cookies_and_options(Jar::new(), options)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct ClientOptions {
    pub(super) redirects: Option<Redirects>,
    pub(super) rule: Option<Rule>,
    pub(super) credentials: HeaderMap,
    pub(super) timeout: Option<Duration>,
    pub(crate) read_timeout: Option<Duration>,
    pub(super) referer: Option<bool>,
    pub(crate) cache: Option<Arc<dyn Middleware>>,
}

impl ClientOptions {
    /// Options that change nothing.
    pub fn new() -> ClientOptions {
        ClientOptions::default()
    }

    /// How many redirects to follow. It replaces a builder's default of 10, or its `Policy::none`.
    /// If the builder has any other `Policy::limited`, the lower of the two holds.
    pub fn redirects(self, redirects: Redirects) -> Self {
        ClientOptions { redirects: Some(redirects), ..self }
    }

    /// Asks `rule` about each redirect before anything is sent to its target. It takes the closure
    /// that you would give to reqwest's `Policy::custom`.
    ///
    /// The redirect's cookies are stored whatever it decides. Unlike with `Policy::custom`, the limit
    /// still holds, which is 10 unless you set [`redirects`](Self::redirects).
    pub fn redirect_rule(
        self,
        rule: impl Fn(RedirectAttempt<'_>) -> RedirectAction + Send + Sync + 'static,
    ) -> Self {
        ClientOptions { rule: Some(Arc::new(rule)), ..self }
    }

    /// Adds these headers to every request that does not have its own of that name, as reqwest's
    /// `default_headers` does. They are gone for good once a chain of redirects leaves its origin.
    ///
    /// Any name will do, so this takes all that your user gave as `--header`. A `Cookie` is merged
    /// with the jar's cookies, as a request's own is. The values are marked sensitive.
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// # use shortbread_reqwest::{ClientOptions, WithCookies};
    /// # let users_headers = http::HeaderMap::new();
    /// let options = ClientOptions::new().default_credentials(users_headers);
    /// let client = reqwest::Client::builder().with_cookies_and_options(Jar::new(), options)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn default_credentials(mut self, mut headers: HeaderMap) -> Self {
        headers.values_mut().for_each(|value| value.set_sensitive(true));
        self.credentials.extend(headers);
        self
    }

    /// The time for a whole chain of redirects and the last body, for each request that has no
    /// timeout of its own. An async builder's `timeout` does the same.
    ///
    /// A blocking builder's `timeout` is for each hop and each read, so a long, steady download
    /// finishes under it. This one would cut that off.
    pub fn timeout(self, timeout: Duration) -> Self {
        ClientOptions { timeout: Some(timeout), ..self }
    }

    /// The time until the headers of a chain's last hop arrive, for an async client. The wrapper
    /// reads the builder's `read_timeout` by itself, so you need this only if
    /// [an error](crate::ClientError::UnknownSettings) asks for it.
    pub fn read_timeout(self, timeout: Duration) -> Self {
        ClientOptions { read_timeout: Some(timeout), ..self }
    }

    /// Whether a redirected request gets a `Referer`. The wrapper reads the builder's `referer` by
    /// itself, so you need this only if [an error](crate::ClientError::UnknownSettings) asks for it.
    pub fn referer(self, referer: bool) -> Self {
        ClientOptions { referer: Some(referer), ..self }
    }

    /// Puts a response cache, such as http-cache-reqwest's, where a browser has its own. It is for an
    /// async client, and runs on each hop.
    ///
    /// The cache sees the `Cookie` header, so `Vary: Cookie` keeps accounts apart. Only responses from
    /// the network reach the jar, a 304 among them: a replayed `Set-Cookie` or `Delete-Cookie` changes
    /// nothing. A cache that is kept on disk may write cookies there. As in a browser, a GET with a
    /// condition of its own, such as `If-None-Match`, goes past the cache.
    ///
    /// If the cache still gives a page that varies by `Cookie` and was fetched with other cookies, the
    /// request goes past it to the network, **whatever the cache's mode**, and `tracing` gets one warning.
    /// So a cache that ignores `Vary`, as in http-cache's `ForceCache` and `OnlyIfCached`, needs a hash
    /// of the `Cookie` header in its key: `docs/recipes.md` has one.
    ///
    /// Unless the cache answers it with a stale page, a failed fetch gives the error that it would without
    /// a cache. An error in a body that the cache reads is the cache's own.
    pub fn cache(self, cache: impl Middleware) -> Self {
        ClientOptions { cache: Some(Arc::new(cache)), ..self }
    }
}

impl fmt::Debug for ClientOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientOptions")
            .field("redirects", &self.redirects)
            .field("redirect_rule", &self.rule.is_some())
            .field("default_credentials", &self.credentials)
            .field("timeout", &self.timeout)
            .field("read_timeout", &self.read_timeout)
            .field("referer", &self.referer)
            .field("cache", &self.cache.is_some())
            .finish()
    }
}
