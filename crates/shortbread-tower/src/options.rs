use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use shortbread_core::{AnyJar, Context};
use url::Url;

use crate::log::CookieLog;
use crate::unseen::WarnIfUnseen;

/// A request extension that changes how that request's cookies are handled, on every hop.
///
/// Give it to the layer with `http::request::Builder::extension`. A request holds one, so a second
/// replaces the first. With the reqwest wrapper, use the methods of `RequestCookies`.
///
/// Under tower-http's `FollowRedirect`, use `FollowRedirectPolicy` (feature `tower-http`), which
/// keeps the options when a chain leaves its origin.
///
/// A client with no jar ignores the extension. If the last copy of some options is dropped and no jar
/// has seen any, a warning goes to `tracing`, ever more seldom as that is repeated.
///
/// ```
/// # use shortbread_core::Jar;
/// # use shortbread_tower::CookieOptions;
/// let as_alice = CookieOptions::new().jar(Jar::new());
/// let request = http::Request::get("https://example.com/").extension(as_alice).body(())?;
/// # Ok::<(), http::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct CookieOptions {
    pub(crate) jar: Option<AnyJar>,
    pub(crate) send: bool,
    pub(crate) store: bool,
    pub(crate) keep_response: bool,
    pub(crate) in_wrapper: bool,
    pub(crate) context: Context,
    pub(crate) base_url: Option<Box<Url>>,
    pub(crate) deadline: Option<Instant>,
    pub(crate) log: Option<CookieLog>,
    /// `None` while the options change nothing.
    watch: Option<Arc<WarnIfUnseen>>,
}

impl CookieOptions {
    /// Options that change nothing.
    pub fn new() -> CookieOptions {
        let context = Context::default();
        CookieOptions {
            jar: None,
            send: true,
            store: true,
            keep_response: false,
            in_wrapper: false,
            context,
            base_url: None,
            deadline: None,
            log: None,
            watch: None,
        }
    }

    /// Uses another jar, so that many accounts can share one connection pool.
    ///
    /// A layer built on a plain `Jar` cannot wait or fail, so it cannot use a stored jar: it logs
    /// an error and sends the request with no jar. Build it on `AnyJar::from(jar)` to mix the two.
    /// The reqwest wrapper always takes both.
    pub fn jar(self, jar: impl Into<AnyJar>) -> Self {
        CookieOptions { jar: Some(jar.into()), ..self.watched() }
    }

    /// With `false`, sends none of the jar's cookies.
    pub fn send(self, send: bool) -> Self {
        CookieOptions { send, ..self.watched() }
    }

    /// With `false`, lets the response neither set nor delete cookies.
    pub fn store(self, store: bool) -> Self {
        CookieOptions { store, ..self.watched() }
    }

    /// Says why the request is made. Each hop is judged with its own URL and method.
    pub fn context(self, context: Context) -> Self {
        CookieOptions { context, ..self.watched() }
    }

    /// Gives the scheme, host and port for a request whose URI lacks them, as on hyper's
    /// connection-level API. The path is the request's. Without this or
    /// [`CookieLayer::base_url`](crate::CookieLayer::base_url), such a request passes through untouched.
    pub fn base_url(self, url: &Url) -> Self {
        CookieOptions { base_url: Some(Box::new(url.clone())), ..self.watched() }
    }

    /// Writes to `log` what was sent and stored on each hop, and why. The response carries the
    /// same log as an extension.
    pub fn log(self, log: &CookieLog) -> Self {
        CookieOptions { log: Some(log.clone()), ..self.watched() }
    }

    /// With `true`, a response is returned even if a stored jar fails to store its cookies, so that
    /// the status and body of a request that must not be repeated are not lost. Check for the
    /// [`StoreError`](shortbread_core::StoreError), which is then an extension of the response.
    ///
    /// With the layer, a redirect still fails, because following it would discard the error.
    pub fn keep_response(self, keep_response: bool) -> Self {
        CookieOptions { keep_response, ..self.watched() }
    }

    fn watched(mut self) -> Self {
        self.watch.get_or_insert_default();
        self
    }

    pub(crate) fn mark_seen(&self) {
        if let Some(watch) = &self.watch {
            watch.mark_seen();
        }
    }

    /// For the reqwest wrapper, whose timeout covers waiting for a store, and which looks at each
    /// redirect itself. Not public API.
    #[doc(hidden)]
    pub fn __for_wrapper(self, deadline: Option<Instant>) -> Self {
        CookieOptions { deadline, in_wrapper: true, ..self }
    }

    /// For the reqwest wrapper, where a request can have options in two places. Whatever these
    /// leave as it was comes from `others`. Not public API.
    #[doc(hidden)]
    pub fn __or(self, others: CookieOptions) -> Self {
        // The result answers for both from here on.
        self.mark_seen();
        others.mark_seen();
        CookieOptions {
            watch: Some(Arc::default()),
            jar: self.jar.or(others.jar),
            send: self.send && others.send,
            store: self.store && others.store,
            keep_response: self.keep_response || others.keep_response,
            context: if self.context == Context::default() { others.context } else { self.context },
            log: self.log.or(others.log),
            ..self
        }
    }

    /// For the reqwest wrapper. Not public API.
    #[doc(hidden)]
    pub fn __keeps_response(&self) -> bool {
        self.keep_response
    }
}

impl Default for CookieOptions {
    fn default() -> CookieOptions {
        CookieOptions::new()
    }
}

impl fmt::Debug for CookieOptions {
    // A URL may hold a password, so only its host is shown.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CookieOptions")
            .field("jar", &self.jar)
            .field("send", &self.send)
            .field("store", &self.store)
            .field("keep_response", &self.keep_response)
            .field("context", &self.context)
            .field("base_url", &self.base_url.as_deref().and_then(Url::host_str))
            .finish_non_exhaustive()
    }
}
