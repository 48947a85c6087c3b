//! Cookie options for one request, and their way from its builder to the wrapper.

use std::error::Error;
use std::mem::{replace, swap, take};

use http::{Extensions, Version};
use reqwest::{Request, Response};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Middleware, Next, RequestBuilder};
use serde::{Serialize, Serializer};
use shortbread_core::{AnyJar, Context};
use shortbread_tower::{CookieLog, CookieOptions};

/// Changes how one request's cookies are handled, on every hop. The methods add up. It is sealed.
///
/// They stay with the request through `build`, `try_clone` and `execute`. Use them in place of
/// `with_extension(CookieOptions)`, since reqwest-middleware's `build` discards any such extension.
///
/// On a client that was never given a jar, such as `Client::default()`, the request fails unsent.
/// If you `build` it there, it can only be run by the `execute` of a client that has a jar. One that
/// is built on a client with a jar is an ordinary request, which any client will send: there you get
/// the warning that [`CookieOptions`] describes.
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
    /// Uses another jar, of either kind, so that many accounts can share one client.
    fn cookie_jar(self, jar: impl Into<AnyJar>) -> Self {
        self.change(|options| options.jar(jar))
    }

    /// See [`CookieOptions::context`].
    fn cookie_context(self, context: Context) -> Self {
        self.change(|options| options.context(context))
    }

    /// See [`CookieOptions::log`].
    fn cookie_log(self, log: &CookieLog) -> Self {
        self.change(|options| options.log(log))
    }

    /// See [`CookieOptions::send`].
    fn send_cookies(self, send: bool) -> Self {
        self.change(|options| options.send(send))
    }

    /// See [`CookieOptions::store`].
    fn store_cookies(self, store: bool) -> Self {
        self.change(|options| options.store(store))
    }

    /// See [`CookieOptions::keep_response`]. If the store fails in the middle of a chain, the
    /// response is the last redirect that arrived.
    fn keep_response(self, keep: bool) -> Self {
        self.change(|options| options.keep_response(keep))
    }
}

impl RequestCookies for RequestBuilder {}

impl sealed::Sealed for RequestBuilder {
    /// The builder's extensions are what middleware sees, but only the request's survive `build`.
    /// So the options go in both.
    fn change(mut self, change: impl FnOnce(CookieOptions) -> CookieOptions) -> Self {
        let mut for_middleware = take(self.extensions());
        let (mut client, request) = self.build_split();
        let changed = request.and_then(|mut request| {
            let mut extensions = extensions_of(&mut request);
            // A wrapped client's request lacks it too, in an early initialiser or after `from_parts`.
            if for_middleware.get::<HasJar>().is_none() {
                client = ClientBuilder::from_client(client.clone()).with(NeedsJar).build();
                let version = replace(request.version_mut(), UNSENDABLE);
                extensions.get_or_insert(AwaitsJar(version));
            }
            let so_far = joined(for_middleware.remove(), extensions.remove());
            let options = change(so_far.unwrap_or_default());
            for_middleware.insert(options.clone());
            extensions.insert(options);
            with_extensions(request, extensions)
        });
        let mut builder = match changed {
            Ok(request) => RequestBuilder::from_parts(client, request),
            Err(error) => failing_with(&error, &client),
        };
        *builder.extensions() = for_middleware;
        builder
    }
}

/// A builder cannot be given an error back, so this one meets it again: by the same URL, or by a
/// query that fails with the same cause.
fn failing_with(error: &reqwest::Error, client: &ClientWithMiddleware) -> RequestBuilder {
    struct Failing(String);

    impl Serialize for Failing {
        fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            Err(serde::ser::Error::custom(&self.0))
        }
    }

    let url = error.url().map_or("http://unsent.invalid/", url::Url::as_str);
    client.get(url).query(&Failing(error.source().unwrap_or(error).to_string()))
}

/// The options of a request that has reached the wrapper.
pub(super) fn take_options(
    request: &mut Request,
    for_middleware: &mut Extensions,
) -> Option<CookieOptions> {
    let mut extensions = extensions_of(request);
    if let Some(&AwaitsJar(version)) = extensions.get() {
        for_middleware.insert(HasJar);
        if request.version() == UNSENDABLE {
            *request.version_mut() = version;
        }
    }
    joined(for_middleware.get().cloned(), extensions.remove())
}

/// A wrapped client adds this to each request that it starts.
#[derive(Clone)]
pub(super) struct HasJar;

/// Runs last, and fails a request with cookie options that no wrapper has seen.
struct NeedsJar;

#[async_trait::async_trait]
impl Middleware for NeedsJar {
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

/// `build` leaves [`NeedsJar`] behind, and the request may yet go to a client that has a jar. So it gets
/// a version that reqwest refuses to send, until a wrapper gives it its own back.
const UNSENDABLE: Version = Version::HTTP_09;

#[derive(Clone)]
struct AwaitsJar(Version);

/// A `reqwest::Request` shows its extensions only by becoming an `http::Request`. This copy of them
/// is empty if the URL is one that reqwest will refuse to send.
fn extensions_of(request: &mut Request) -> Extensions {
    let (body, headers) = (request.body_mut().take(), take(request.headers_mut()));
    let copy = request.try_clone();
    (*request.body_mut(), *request.headers_mut()) = (body, headers);
    let converted = copy.and_then(|copy| http::Request::try_from(copy).ok());
    converted.map(|converted| converted.into_parts().0.extensions).unwrap_or_default()
}

/// The same request with other extensions. All else is moved over, since converting would alter it.
fn with_extensions(mut request: Request, extensions: Extensions) -> reqwest::Result<Request> {
    let mut carrier = http::Request::new("");
    *carrier.uri_mut() = http::Uri::from_static("http://unsent.invalid/");
    *carrier.extensions_mut() = extensions;
    let mut carrier = Request::try_from(carrier)?;
    swap(carrier.method_mut(), request.method_mut());
    swap(carrier.url_mut(), request.url_mut());
    swap(carrier.version_mut(), request.version_mut());
    swap(carrier.headers_mut(), request.headers_mut());
    swap(carrier.body_mut(), request.body_mut());
    swap(carrier.timeout_mut(), request.timeout_mut());
    Ok(carrier)
}

/// Options that were given to middleware add to those in the request, and win where both speak.
fn joined(
    for_middleware: Option<CookieOptions>,
    in_request: Option<CookieOptions>,
) -> Option<CookieOptions> {
    for_middleware.into_iter().chain(in_request).reduce(CookieOptions::__or)
}

pub(crate) mod sealed {
    use super::CookieOptions;

    pub trait Sealed {
        fn change(self, change: impl FnOnce(CookieOptions) -> CookieOptions) -> Self;
    }
}
