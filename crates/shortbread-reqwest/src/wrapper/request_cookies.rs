use std::error::Error;
use std::mem::take;

use reqwest_middleware::{ClientWithMiddleware, RequestBuilder};
use serde::{Serialize, Serializer};
use shortbread_core::{AnyJar, Context};
use shortbread_tower::{CookieLog, CookieOptions};

use super::request_extensions;

/// Changes how one request's cookies are handled, on every hop. The methods add up. It is sealed.
///
/// They stay with the request through `build`, `try_clone` and `execute`. Use them in place of
/// `with_extension(CookieOptions)`, since reqwest-middleware's `build` discards any such extension.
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
        let (client, request) = self.build_split();
        let changed = request.and_then(|mut request| {
            let mut extensions = request_extensions::of(&mut request);
            let so_far = request_extensions::joined(for_middleware.remove(), extensions.remove());
            let options = change(so_far.unwrap_or_default());
            for_middleware.insert(options.clone());
            extensions.insert(options);
            request_extensions::replaced(request, extensions)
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

pub(crate) mod sealed {
    use super::CookieOptions;

    pub trait Sealed {
        fn change(self, change: impl FnOnce(CookieOptions) -> CookieOptions) -> Self;
    }
}
