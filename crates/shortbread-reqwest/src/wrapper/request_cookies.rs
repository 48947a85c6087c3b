//! Cookie options for one request, and how they get from its builder to the wrapper.

use std::error::Error;
use std::mem::{replace, swap, take};

use http::{Extensions, Version};
use reqwest::{Request, Response};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Middleware, Next, RequestBuilder};
use serde::{Serialize, Serializer};
use shortbread_core::{AnyJar, Context};
use shortbread_tower::{CookieLog, CookieOptions};

use super::timeout::UNSUPPORTED_VERSION;

/// The URL of requests that are built but never sent.
const PLACEHOLDER_URL: &str = "http://unsent.invalid/";

/// Changes how one request's cookies are handled, on every hop. The methods can be combined. The
/// trait is sealed.
///
/// The options stay with the request through `build`, `try_clone` and `execute`. Use them in place of
/// `with_extension(CookieOptions)`, since reqwest-middleware's `build` discards any such extension.
///
/// On a client that was never given a jar, such as `Client::default()`, the request fails without being
/// sent. If you `build` it there, only a client that has a jar can `execute` it. A request that is built
/// on a client with a jar can be sent by any client; one with no jar logs the warning that
/// [`CookieOptions`] describes.
///
/// # Examples
///
/// ```no_run
/// # use shortbread_core::Jar;
/// # use shortbread_reqwest::{RequestCookies, WithCookies};
/// # use shortbread_tower::CookieLog;
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let (alice, bob, log) = (Jar::new(), Jar::new(), CookieLog::new());
/// let client = reqwest::Client::builder().with_cookies(&alice)?;
/// client.get("https://example.com/").cookie_jar(&bob).cookie_log(&log).send().await?;
/// # Ok(()) }
/// ```
pub trait RequestCookies: sealed::Sealed + Sized {
    /// Uses another jar, in memory or stored, so that many accounts can share one client.
    fn cookie_jar(self, jar: impl Into<AnyJar>) -> Self {
        self.map_options(|options| options.jar(jar))
    }

    /// See [`CookieOptions::context`].
    fn cookie_context(self, context: Context) -> Self {
        self.map_options(|options| options.context(context))
    }

    /// See [`CookieOptions::log`].
    fn cookie_log(self, log: &CookieLog) -> Self {
        self.map_options(|options| options.log(log))
    }

    /// See [`CookieOptions::send`].
    fn send_cookies(self, send: bool) -> Self {
        self.map_options(|options| options.send(send))
    }

    /// See [`CookieOptions::store`].
    fn store_cookies(self, store: bool) -> Self {
        self.map_options(|options| options.store(store))
    }

    /// See [`CookieOptions::keep_response`]. If the store fails in the middle of a chain, the
    /// response is the last redirect that arrived.
    fn keep_response(self, keep: bool) -> Self {
        self.map_options(|options| options.keep_response(keep))
    }

    /// With `false`, the request starts no [login](crate::ClientOptions::login), and you get its
    /// response even if that means "logged out". A logout needs this, and so does a request for the
    /// login page itself.
    fn auto_login(self, auto_login: bool) -> Self {
        self.map_options(|options| options.__auto_login(auto_login))
    }
}

impl RequestCookies for RequestBuilder {}

impl sealed::Sealed for RequestBuilder {
    /// Middleware sees the builder's extensions, but only the request's survive `build`, so the
    /// options go in both.
    fn map_options(mut self, map: impl FnOnce(CookieOptions) -> CookieOptions) -> Self {
        let mut middleware_extensions = take(self.extensions());
        let (mut client, request) = self.build_split();
        let changed = request.and_then(|mut request| {
            let mut extensions = extensions_of(&mut request);
            // A wrapped client's request also lacks `HasJar` in an earlier initialiser, and after
            // `from_parts`.
            if middleware_extensions.get::<HasJar>().is_none() {
                client = ClientBuilder::from_client(client.clone()).with(RequireJar).build();
                let version = replace(request.version_mut(), UNSUPPORTED_VERSION);
                extensions.get_or_insert(OriginalVersion(version));
            }
            let current = merge_options(middleware_extensions.remove(), extensions.remove());
            let options = map(current.unwrap_or_default());
            middleware_extensions.insert(options.clone());
            extensions.insert(options);
            with_extensions(request, extensions)
        });
        let mut builder = match changed {
            Ok(request) => RequestBuilder::from_parts(client, request),
            Err(error) => failed_builder(&error, &client),
        };
        *builder.extensions() = middleware_extensions;
        builder
    }
}

/// Returns a builder that fails as `error` did. A builder cannot be given an error, so this one
/// reproduces it, with the same bad URL or with a query that fails with the same message.
fn failed_builder(error: &reqwest::Error, client: &ClientWithMiddleware) -> RequestBuilder {
    struct FailingQuery(String);

    impl Serialize for FailingQuery {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            Err(serde::ser::Error::custom(&self.0))
        }
    }

    let url = error.url().map_or(PLACEHOLDER_URL, url::Url::as_str);
    // The client's initialisers must not run again: one that sets cookie options would recurse.
    let without_initialisers = ClientWithMiddleware::from(client.as_ref().clone());
    without_initialisers.get(url).query(&FailingQuery(error.source().unwrap_or(error).to_string()))
}

/// Returns the options of a request that has reached the wrapper, and makes it sendable again.
pub(crate) fn take_options(
    request: &mut Request,
    middleware_extensions: &mut Extensions,
) -> Option<CookieOptions> {
    let mut extensions = extensions_of(request);
    if let Some(&OriginalVersion(version)) = extensions.get() {
        middleware_extensions.insert(HasJar);
        if request.version() == UNSUPPORTED_VERSION {
            *request.version_mut() = version;
        }
    }
    merge_options(middleware_extensions.get().cloned(), extensions.remove())
}

/// The extension that a wrapped client adds to each request that it starts.
#[derive(Clone)]
pub(crate) struct HasJar;

/// Whether `client` is wrapped already. Its middleware cannot be listed, so this starts a request
/// and looks for [`HasJar`].
pub(super) fn has_jar(client: &ClientWithMiddleware) -> bool {
    let mut probe = client.get(PLACEHOLDER_URL);
    let mut extensions = take(probe.extensions());
    let has_jar = extensions.get::<HasJar>().is_some();
    // An initialiser may have set cookie options, which would log a warning when dropped.
    let options = probe.build().map(|mut request| take_options(&mut request, &mut extensions));
    if let Ok(Some(options)) = options {
        options.__mark_used();
    }
    has_jar
}

/// Runs last, and fails a request with cookie options that no wrapper has seen.
struct RequireJar;

#[async_trait::async_trait]
impl Middleware for RequireJar {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        if extensions.get::<HasJar>().is_some() {
            return next.run(request, extensions).await;
        }
        Err(anyhow::anyhow!(
            "this request has cookie options, but its client has no jar; make the client with \
             `with_cookies`, not with `default` or `from`"
        )
        .into())
    }
}

/// The HTTP version of a request that got cookie options on a client with no jar.
///
/// `build` discards [`RequireJar`], and the request may still go to a client that has a jar. So its
/// version is replaced with one that reqwest refuses to send, and [`take_options`] restores it.
#[derive(Clone)]
struct OriginalVersion(Version);

/// Returns a copy of the request's extensions, which reqwest exposes only by converting it to an
/// `http::Request`. The copy is empty if the URL is one that reqwest will refuse to send.
fn extensions_of(request: &mut Request) -> Extensions {
    let (body, headers) = (request.body_mut().take(), take(request.headers_mut()));
    let copy = request.try_clone();
    (*request.body_mut(), *request.headers_mut()) = (body, headers);
    let converted = copy.and_then(|copy| http::Request::try_from(copy).ok());
    converted.map(|converted| converted.into_parts().0.extensions).unwrap_or_default()
}

/// Replaces the request's extensions. Its other parts are moved over, since converting would alter them.
fn with_extensions(mut request: Request, extensions: Extensions) -> reqwest::Result<Request> {
    let mut rebuilt = http::Request::new("");
    *rebuilt.uri_mut() = http::Uri::from_static(PLACEHOLDER_URL);
    *rebuilt.extensions_mut() = extensions;
    let mut rebuilt = Request::try_from(rebuilt)?;
    swap(rebuilt.method_mut(), request.method_mut());
    swap(rebuilt.url_mut(), request.url_mut());
    swap(rebuilt.version_mut(), request.version_mut());
    swap(rebuilt.headers_mut(), request.headers_mut());
    swap(rebuilt.body_mut(), request.body_mut());
    swap(rebuilt.timeout_mut(), request.timeout_mut());
    Ok(rebuilt)
}

/// Merges the options from both places. Those in the middleware's extensions take precedence.
fn merge_options(
    in_middleware: Option<CookieOptions>,
    in_request: Option<CookieOptions>,
) -> Option<CookieOptions> {
    in_middleware.into_iter().chain(in_request).reduce(CookieOptions::__or)
}

pub(crate) mod sealed {
    use super::CookieOptions;

    pub trait Sealed {
        fn map_options(self, map: impl FnOnce(CookieOptions) -> CookieOptions) -> Self;
    }
}
