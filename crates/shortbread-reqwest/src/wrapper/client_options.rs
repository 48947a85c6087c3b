use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use reqwest_middleware::Middleware;

use super::login::LoginOptions;
use super::redirect::{RedirectAction, RedirectAttempt, Redirects};
use super::with_cookies::Client;

pub(super) type RedirectRule = Arc<dyn Fn(RedirectAttempt<'_>) -> RedirectAction + Send + Sync>;

/// Options for a wrapped client. Pass them to `with_cookies_and_options`.
///
/// The wrapper follows redirects itself, so these are the settings that reqwest could not apply
/// correctly, and the middleware that has to run between the wrapper's steps.
///
/// # Order of middleware
///
/// A request passes through these from top to bottom. A *hop* is the first request or any one of its
/// redirects.
///
/// | Step | Runs | Use it for |
/// |---|---|---|
/// | Middleware added before `with_cookies` | Once, around all the hops | Retries |
/// | [`login`](Self::login) | Once, on the final response | Logging in again |
/// | The wrapper follows redirects | | |
/// | [`each_hop`](Self::each_hop) | On each hop, with the timeouts paused | A rate limiter, or a filter on URLs |
/// | The wrapper attaches cookies | | |
/// | [`cache`](Self::cache) | On each hop | A response cache |
/// | The wrapper stores the response's cookies | | |
/// | Middleware added after `with_cookies` | On each hop that goes to the network, whatever its origin | Tracing, or signing the final request |
///
/// Middleware that is added after `with_cookies` gets a request that already has its cookies. If it
/// waits, retries or logs in again, it sends the old ones.
///
/// # Examples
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
    pub(super) redirect_rule: Option<RedirectRule>,
    pub(super) credentials: HeaderMap,
    pub(super) timeout: Option<Duration>,
    pub(crate) read_timeout: Option<Duration>,
    pub(super) referer: Option<bool>,
    pub(crate) each_hop: Vec<Arc<dyn Middleware>>,
    pub(crate) cache: Option<Arc<dyn Middleware>>,
    pub(crate) login: Option<LoginOptions>,
}

impl ClientOptions {
    /// Creates the default options.
    pub fn new() -> ClientOptions {
        ClientOptions::default()
    }

    /// Logs in whenever a response says that the session has ended, and then sends the request once
    /// more, with the new cookies.
    ///
    /// `is_logged_out` sees a request's final response, without its body. If the client also talks
    /// to other sites, check the host there. `log_in` gets a client with the same jar and settings,
    /// whose requests start no login. Requests that fail together share one login, and one that was
    /// sent before that login ended just tries again.
    ///
    /// A request starts no login if it has [a jar of its own](crate::RequestCookies::cookie_jar),
    /// sends no cookies, or has [`auto_login(false)`](crate::RequestCookies::auto_login), **which a
    /// logout needs**.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// # use shortbread_reqwest::{ClientOptions, WithCookies};
    /// let options = ClientOptions::new().login(
    ///     |response| response.url().path() == "/login",
    ///     |client| async move {
    ///         let form = [("user", "me"), ("password", "secret")];
    ///         client.post("https://example.com/login").form(&form).send().await?;
    ///         Ok(())
    ///     },
    /// );
    /// let client = reqwest::Client::builder().with_cookies_and_options(Jar::new(), options)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// If the form has a CSRF token, have `log_in` fetch the form and send its hidden fields too.
    ///
    /// # When a login fails
    ///
    /// A login has failed if `log_in` returns an error, or if the second try is still logged out.
    /// The request then returns a [`LoginFailed`](crate::LoginFailed). For 30 seconds, so does any
    /// other that is logged out, and no login is attempted, so that a wrong password does not lock
    /// the account. The count is kept by one client and its clones, and not across processes.
    ///
    /// If the request that runs the login is dropped, the next one starts it again. Three such
    /// interruptions in a row are a failure.
    ///
    /// # What is sent again
    ///
    /// An unsafe method, such as POST, is sent again only if the server's first response refused it:
    /// that response was the final one, or a redirect to a URL that alone means "logged out". To
    /// find that out, `is_logged_out` is also called with status 200 and each of the first two URLs.
    ///
    /// Otherwise, and for a multipart or streamed body, you get the logged-out response as it is.
    /// The login still runs, so you can build the request again. A request is repeated unchanged,
    /// so the server may reject a CSRF token in it that belonged to the old session.
    ///
    /// # Details
    ///
    /// - The response to a request that overlaps a login cannot change that login's cookies, as a
    ///   late redirect to the login page often would. Those headers are removed from it.
    /// - The client's timeout applies to each try and to each of the login's requests. A request's
    ///   own applies to each try and to its wait for the login.
    /// - `log_in`'s client lacks any middleware that is added after `with_cookies`. It has what was
    ///   added before, so a limit on concurrent requests there can deadlock: put that in
    ///   [`each_hop`](Self::each_hop).
    /// - A blocking client takes the same closures, and needs no runtime for them.
    pub fn login<F>(
        self,
        is_logged_out: impl Fn(&reqwest::Response) -> bool + Send + Sync + 'static,
        log_in: impl Fn(Client) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<(), Box<dyn Error + Send + Sync>>> + Send + 'static,
    {
        let login = LoginOptions {
            is_logged_out: Arc::new(is_logged_out),
            log_in: Arc::new(move |client| Box::pin(log_in(client))),
        };
        ClientOptions { login: Some(login), ..self }
    }

    /// Sets how many redirects to follow. It replaces a builder's default of 10, or its `Policy::none`.
    /// If the builder has any other `Policy::limited`, the lower of the two applies.
    pub fn redirects(self, redirects: Redirects) -> Self {
        ClientOptions { redirects: Some(redirects), ..self }
    }

    /// Calls `rule` for each redirect before anything is sent to its target. It takes the closure
    /// that you would pass to reqwest's `Policy::custom`.
    ///
    /// The redirect's cookies are stored whatever it decides. Unlike with `Policy::custom`, the limit
    /// still applies, which is 10 unless you set [`redirects`](Self::redirects).
    pub fn redirect_rule(
        self,
        rule: impl Fn(RedirectAttempt<'_>) -> RedirectAction + Send + Sync + 'static,
    ) -> Self {
        ClientOptions { redirect_rule: Some(Arc::new(rule)), ..self }
    }

    /// Adds these headers to every request that does not have its own of that name, as reqwest's
    /// `default_headers` does. Once a redirect leads to another origin, no later hop gets them.
    ///
    /// Any header name is accepted, so you can pass everything that your user gave as `--header`. A
    /// `Cookie` is merged with the jar's cookies, as a request's own is. The values are marked sensitive.
    ///
    /// # Examples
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

    /// Sets a timeout for a whole chain of redirects and the last body, for each request that has no
    /// timeout of its own. An async builder's `timeout` does the same.
    ///
    /// A blocking builder's `timeout` is for each hop and each read, so a long, steady download
    /// finishes under it. This one would cut that off.
    pub fn timeout(self, timeout: Duration) -> Self {
        ClientOptions { timeout: Some(timeout), ..self }
    }

    /// Sets an async client's timeout for the headers of a chain's last hop to arrive. The wrapper
    /// reads the builder's `read_timeout` by itself, so you need this only if
    /// [an error](crate::ClientError::UnknownSettings) asks for it.
    pub fn read_timeout(self, timeout: Duration) -> Self {
        ClientOptions { read_timeout: Some(timeout), ..self }
    }

    /// Sets whether a redirected request gets a `Referer`. The wrapper reads the builder's `referer` by
    /// itself, so you need this only if [an error](crate::ClientError::UnknownSettings) asks for it.
    pub fn referer(self, referer: bool) -> Self {
        ClientOptions { referer: Some(referer), ..self }
    }

    /// Adds middleware, such as a rate limiter, that runs on every hop of an async client before the
    /// hop's cookies are attached. Call it again to add more, which run in the order given. See the
    /// [order of middleware](Self#order-of-middleware).
    ///
    /// A request that waits here gets the cookies that the jar holds after the wait. The wait does not
    /// count against `timeout` or `read_timeout`, which still cover the time that all the hops spend on
    /// the network. Wait before you call `next.run`: afterwards, the timeout runs for the response's body.
    ///
    /// If the middleware changes the URL, the hop's cookies and its redirect go by the new one.
    ///
    /// # Examples
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use shortbread_core::Jar;
    /// # use shortbread_reqwest::{ClientOptions, WithCookies};
    /// use reqwest_middleware::{Middleware, Next};
    ///
    /// struct Delay(Duration);
    ///
    /// #[async_trait::async_trait]
    /// impl Middleware for Delay {
    ///     async fn handle(
    ///         &self,
    ///         request: reqwest::Request,
    ///         extensions: &mut http::Extensions,
    ///         next: Next<'_>,
    ///     ) -> reqwest_middleware::Result<reqwest::Response> {
    ///         tokio::time::sleep(self.0).await;
    ///         next.run(request, extensions).await
    ///     }
    /// }
    ///
    /// let options = ClientOptions::new().each_hop(Delay(Duration::from_millis(200)));
    /// let client = reqwest::Client::builder().with_cookies_and_options(Jar::new(), options)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn each_hop(mut self, middleware: impl Middleware) -> Self {
        self.each_hop.push(Arc::new(middleware));
        self
    }

    /// Adds a response cache, such as http-cache-reqwest's, to an async client. It runs on each hop,
    /// where a browser has its own. See the [order of middleware](Self#order-of-middleware).
    ///
    /// The cache sees the `Cookie` header, so `Vary: Cookie` keeps accounts apart. A response without
    /// that header is shared, so accounts that share a cache need a hash of the `Cookie` header in its
    /// key. With http-cache, compute that in `HttpCacheOptions::cache_key`.
    ///
    /// Only responses from the network, including a 304, reach the jar: a cached `Set-Cookie` or
    /// `Delete-Cookie` changes nothing. A cache that is kept on disk may write cookies there. As in a
    /// browser, a GET with a precondition of its own, such as `If-None-Match`, bypasses the cache.
    ///
    /// If the cache returns a response that varies by `Cookie` and was fetched with other cookies, the
    /// request bypasses it and goes to the network, **whatever the cache's mode**, and one warning is
    /// logged. The server may then see a request twice, so one that is not safe to repeat fails.
    /// That happens if the cache's key lacks the hash and it ignores `Vary`. http-cache does so when
    /// it falls back on a stale response, and in the modes `ForceCache`, `OnlyIfCached` and
    /// `IgnoreRules`.
    ///
    /// Unless the cache falls back to a stale response, a failed fetch returns the same error as it
    /// would without a cache. An error in a body that the cache reads is the cache's own.
    ///
    /// # A cache anywhere else
    ///
    /// After the jar, a cached `Set-Cookie` overwrites a newer login. The wrapper cannot tell a cached
    /// response from a new one there, and only logs a warning. Before the jar, a cache never sees
    /// `Cookie`. So if a client has earlier middleware, the wrapper adds `Vary: *` and
    /// `Cache-Control: no-store` to each response that varies by `Cookie`.
    pub fn cache(self, cache: impl Middleware) -> Self {
        ClientOptions { cache: Some(Arc::new(cache)), ..self }
    }
}

impl fmt::Debug for ClientOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientOptions")
            .field("redirects", &self.redirects)
            .field("redirect_rule", &self.redirect_rule.is_some())
            .field("default_credentials", &self.credentials)
            .field("timeout", &self.timeout)
            .field("read_timeout", &self.read_timeout)
            .field("referer", &self.referer)
            .field("each_hop", &self.each_hop.len())
            .field("cache", &self.cache.is_some())
            .field("login", &self.login.is_some())
            .finish()
    }
}
