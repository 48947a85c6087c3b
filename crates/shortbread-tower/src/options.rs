use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use shortbread_core::{AnyJar, Context};
use url::Url;

use crate::log::CookieLog;

/// A request extension that changes how that request's cookies are handled, on every hop.
///
/// Add it to a request with `http::request::Builder::extension`. A request holds one, so a second
/// replaces the first. With the reqwest wrapper, use the methods of `RequestCookies`.
///
/// Under tower-http's `FollowRedirect`, use `FollowRedirectPolicy` (feature `tower-http`), which
/// keeps the options when a redirect leads to another origin.
///
/// A client with no jar ignores the extension. If options are dropped without having reached a jar,
/// a warning is logged through `tracing`: the first time, and then each time the count doubles.
///
/// # Examples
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
    auto_login: bool,
    pub(crate) in_wrapper: bool,
    pub(crate) context: Context,
    pub(crate) base_url: Option<Box<Url>>,
    pub(crate) deadline: Option<Instant>,
    pub(crate) log: Option<CookieLog>,
    /// `None` until an option is set.
    guard: Option<Arc<WarnIfUnused>>,
}

impl CookieOptions {
    /// Creates the default options.
    pub fn new() -> CookieOptions {
        let context = Context::default();
        CookieOptions {
            jar: None,
            send: true,
            store: true,
            keep_response: false,
            auto_login: true,
            in_wrapper: false,
            context,
            base_url: None,
            deadline: None,
            log: None,
            guard: None,
        }
    }

    /// Uses another jar, so that many accounts can share one connection pool.
    ///
    /// A layer that is built on a plain `Jar` cannot await a store or return its errors. Given a
    /// stored jar, it logs an error and sends the request with no jar. Build it on `AnyJar::from(jar)` to mix the two.
    /// The reqwest wrapper always takes both.
    pub fn jar(self, jar: impl Into<AnyJar>) -> Self {
        CookieOptions { jar: Some(jar.into()), ..self.with_guard() }
    }

    /// With `false`, sends none of the jar's cookies.
    pub fn send(self, send: bool) -> Self {
        CookieOptions { send, ..self.with_guard() }
    }

    /// With `false`, lets the response neither set nor delete cookies.
    pub fn store(self, store: bool) -> Self {
        CookieOptions { store, ..self.with_guard() }
    }

    /// Sets the [`Context`] that the request is made in. Each hop uses its own URL and method.
    pub fn context(self, context: Context) -> Self {
        CookieOptions { context, ..self.with_guard() }
    }

    /// Sets the scheme, host and port for a request whose URI lacks them, as on hyper's
    /// connection-level API. The path is the request's. Without this or
    /// [`CookieLayer::base_url`](crate::CookieLayer::base_url), such a request neither sends nor stores
    /// cookies, and its log says so.
    pub fn base_url(self, url: &Url) -> Self {
        CookieOptions { base_url: Some(Box::new(url.clone())), ..self.with_guard() }
    }

    /// Records in `log` what was sent and stored on each hop, and why. The response has the
    /// same log as an extension.
    pub fn log(self, log: &CookieLog) -> Self {
        CookieOptions { log: Some(log.clone()), ..self.with_guard() }
    }

    /// With `true`, a response is returned even if a stored jar fails to store its cookies, so that
    /// the status and body of a request that must not be repeated are not lost. Check for the
    /// [`StoreError`](shortbread_core::StoreError), which is then an extension of the response.
    ///
    /// With the layer, a redirect still fails, because following it would discard the error.
    pub fn keep_response(self, keep_response: bool) -> Self {
        CookieOptions { keep_response, ..self.with_guard() }
    }

    fn with_guard(mut self) -> Self {
        self.guard.get_or_insert_default();
        self
    }

    /// Turns off the warning for options that never reach a jar. Not public API.
    #[doc(hidden)]
    #[inline]
    pub fn __mark_used(&self) {
        if let Some(guard) = &self.guard {
            guard.is_used.store(true, Ordering::Relaxed);
        }
    }

    /// For the reqwest wrapper, whose timeout covers waiting for a store, and which checks each
    /// redirect for a store's error itself. Not public API.
    #[doc(hidden)]
    pub fn __for_wrapper(self, deadline: Option<Instant>) -> Self {
        CookieOptions { deadline, in_wrapper: true, ..self }
    }

    /// For the reqwest wrapper, where a request can have options in two places. Any option that
    /// is not set here is taken from `others`. Not public API.
    #[doc(hidden)]
    pub fn __or(self, others: CookieOptions) -> Self {
        // The merged options warn in place of both.
        self.__mark_used();
        others.__mark_used();
        CookieOptions {
            guard: Some(Arc::default()),
            jar: self.jar.or(others.jar),
            send: self.send && others.send,
            store: self.store && others.store,
            keep_response: self.keep_response || others.keep_response,
            auto_login: self.auto_login && others.auto_login,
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

    /// For the reqwest wrapper. Not public API.
    #[doc(hidden)]
    pub fn __auto_login(self, auto_login: bool) -> Self {
        CookieOptions { auto_login, ..self.with_guard() }
    }

    /// For the reqwest wrapper, whose login helps only a request that sends the client's own
    /// cookies. Not public API.
    #[doc(hidden)]
    pub fn __allows_login(&self) -> bool {
        self.auto_login && self.send && self.jar.is_none()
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

/// Logs a warning if cookie options never reach a jar. Their request then passes through none of this
/// crate's code, so it cannot be failed.
///
/// The clones of one set of options share this, since retries and redirects keep spare clones.
#[derive(Default)]
struct WarnIfUnused {
    is_used: AtomicBool,
}

impl Drop for WarnIfUnused {
    fn drop(&mut self) {
        static TIMES: AtomicUsize = AtomicUsize::new(0);
        if *self.is_used.get_mut() {
            return;
        }
        // A request that is cancelled or fails early also ends up here. That must neither flood the
        // log nor use up the only warning.
        let times = TIMES.fetch_add(1, Ordering::Relaxed) + 1;
        if times.is_power_of_two() {
            tracing::warn!(
                times,
                "cookie options were dropped before any jar saw them, so their request, if it was \
                 sent, went without them; send it on a client that has a jar, and with reqwest set \
                 them with the methods of RequestCookies"
            );
        }
    }
}
