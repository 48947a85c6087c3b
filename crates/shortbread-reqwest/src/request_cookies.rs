use reqwest_middleware::RequestBuilder;
use shortbread_core::{AnyJar, Context};
use shortbread_tower::{CookieLog, CookieOptions};

/// Changes how one request's cookies are handled, on every hop. The methods add up. It is sealed.
///
/// End the request with `send`. A request that is taken out with `build` leaves these behind, and
/// would go with the client's own jar.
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
}

impl RequestCookies for RequestBuilder {}

mod sealed {
    use super::{CookieOptions, RequestBuilder};

    pub trait Sealed {
        fn change(self, change: impl FnOnce(CookieOptions) -> CookieOptions) -> Self;
    }

    impl Sealed for RequestBuilder {
        fn change(mut self, change: impl FnOnce(CookieOptions) -> CookieOptions) -> Self {
            let options = self.extensions().remove().unwrap_or_default();
            self.with_extension(change(options))
        }
    }
}
