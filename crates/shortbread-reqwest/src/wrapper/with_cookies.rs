use reqwest::{ClientBuilder, redirect};
use reqwest_middleware::{ClientWithMiddleware, Extension};
use shortbread_core::AnyJar;

use super::cache::TakeIn;
use super::client_options::ClientOptions;
use super::client_settings::ClientSettings;
use super::middleware::Cookies;
use super::misplaced_cache::MisplacedCache;
use super::redirect::Redirects;
use super::request_cookies::HasJar;
use super::setup::{ClientError, Setup};

/// A short name for the client that [`WithCookies`] gives.
///
/// `Client::default()` has **no jar**, and nor has a field of this type under `#[derive(Default)]`.
/// A request with cookie options fails on such a client. To turn cookies off, wrap a client with a jar
/// that is built with `enabled(false)`.
pub type Client = ClientWithMiddleware;

/// Gives a reqwest client a cookie jar. It is implemented for [`reqwest::ClientBuilder`],
/// [`reqwest::Client`] and [`ClientWithMiddleware`], and is sealed.
///
/// The result is a [`ClientWithMiddleware`], which has reqwest's own request methods. It reads and
/// writes cookies on every hop, and follows redirects as reqwest does. Once a chain leaves its
/// origin, the request's own `Cookie`, `Authorization` and `Proxy-Authorization` are gone for
/// good. A timeout covers the whole chain.
///
/// Middleware that the client has before this call runs once around the whole chain. Put retries
/// there. Middleware that you add afterwards runs on each hop, to any origin, with
/// the cookies already attached.
///
/// **A response cache goes in [`ClientOptions::cache`]**, and in neither of those places. After the
/// jar, its replayed `Set-Cookie` overwrites a newer login; the wrapper cannot tell a replay from a
/// fresh response there, and only warns through `tracing`. Before the jar, it never sees `Cookie`. So
/// where a client has earlier middleware, the wrapper adds `Vary: *` and `Cache-Control: no-store` to a
/// response that varies by `Cookie`, so that a cache that obeys them gives it to no other account.
///
/// ```no_run
/// # use shortbread_core::Jar;
/// # use shortbread_reqwest::WithCookies;
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let client = reqwest::Client::builder().with_cookies(Jar::new())?;
/// let page = client.get("https://example.com/").send().await?.text().await?;
/// # Ok(()) }
/// ```
pub trait WithCookies: sealed::Sealed + Sized {
    /// Wraps the client.
    ///
    /// A builder keeps its redirect policy: the default, `Policy::limited` or `Policy::none`.
    /// A built client must have `Policy::none`, and the wrapper then follows up to 10 redirects.
    ///
    /// # Errors
    /// If the client cannot be built, or is set up in a way that would leak or lose cookies. The
    /// error says what to change.
    fn with_cookies(self, jar: impl Into<AnyJar>) -> Result<ClientWithMiddleware, ClientError> {
        self.with_cookies_and_options(jar, ClientOptions::new())
    }

    /// [`with_cookies`](Self::with_cookies), following redirects as `redirects` says. See
    /// [`ClientOptions::redirects`].
    ///
    /// # Errors
    /// As for `with_cookies`.
    fn with_cookies_and_redirects(
        self,
        jar: impl Into<AnyJar>,
        redirects: Redirects,
    ) -> Result<ClientWithMiddleware, ClientError> {
        self.with_cookies_and_options(jar, ClientOptions::new().redirects(redirects))
    }

    /// [`with_cookies`](Self::with_cookies), with a redirect rule, default credentials or any other
    /// of the [`ClientOptions`].
    ///
    /// # Errors
    /// As for `with_cookies`.
    fn with_cookies_and_options(
        self,
        jar: impl Into<AnyJar>,
        options: ClientOptions,
    ) -> Result<ClientWithMiddleware, ClientError> {
        let builder = self.as_builder().map(|builder| ClientSettings::of(builder));
        let misplaced_cache = MisplacedCache::new(Self::MAY_HAVE_MIDDLEWARE);
        wrap(self.into_client()?, builder, misplaced_cache, jar.into(), options)
    }
}

fn wrap(
    wrapped: Client,
    builder: Option<ClientSettings>,
    misplaced_cache: MisplacedCache,
    jar: AnyJar,
    mut options: ClientOptions,
) -> Result<Client, ClientError> {
    // A client's middleware cannot be listed, but what it adds to a request can be seen.
    if wrapped.get("http://unsent.invalid/").extensions().get::<HasJar>().is_some() {
        return Err(ClientError::HasJar);
    }
    let (client, cache) = (wrapped.as_ref().clone(), options.cache.take());
    let setup = Setup::new(jar, options, builder, ClientSettings::of(&client))?;
    let mut cookies = Cookies { setup, client, cache, misplaced_cache };
    let stack = reqwest_middleware::ClientBuilder::from_client(wrapped);
    let stack = if cookies.cache.is_some() {
        let take_in = TakeIn(cookies.setup.layer.clone().store_only());
        cookies.setup.layer = cookies.setup.layer.send_only();
        stack.with(cookies).with(take_in)
    } else {
        stack.with(cookies)
    };
    Ok(stack.with_init(Extension(HasJar)).build())
}

impl WithCookies for ClientBuilder {}

impl WithCookies for reqwest::Client {}

impl WithCookies for ClientWithMiddleware {}

mod sealed {
    use super::*;

    pub trait Sealed {
        const MAY_HAVE_MIDDLEWARE: bool = false;

        fn as_builder(&self) -> Option<&ClientBuilder> {
            None
        }

        fn into_client(self) -> Result<ClientWithMiddleware, ClientError>;
    }

    impl Sealed for ClientBuilder {
        fn as_builder(&self) -> Option<&ClientBuilder> {
            Some(self)
        }

        fn into_client(self) -> Result<ClientWithMiddleware, ClientError> {
            Ok(self.redirect(redirect::Policy::none()).build().map_err(ClientError::Build)?.into())
        }
    }

    impl Sealed for reqwest::Client {
        fn into_client(self) -> Result<ClientWithMiddleware, ClientError> {
            Ok(self.into())
        }
    }

    impl Sealed for ClientWithMiddleware {
        const MAY_HAVE_MIDDLEWARE: bool = true;

        fn into_client(self) -> Result<ClientWithMiddleware, ClientError> {
            Ok(self)
        }
    }
}
