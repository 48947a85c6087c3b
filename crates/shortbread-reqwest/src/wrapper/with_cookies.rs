use std::sync::Arc;

use reqwest::{ClientBuilder, redirect};
use reqwest_middleware::{ClientWithMiddleware, Extension, Middleware};
use shortbread_core::AnyJar;

use super::cache::StoreCookies;
use super::client_options::ClientOptions;
use super::client_settings::ClientSettings;
use super::config::{ClientError, WrapperConfig};
use super::login::middleware::with_login;
use super::middleware::{AttachCookies, FollowRedirects};
use super::redirect::Redirects;
use super::request_cookies::{HasJar, has_jar};

/// The client that [`WithCookies`] returns.
///
/// `client.as_ref()` is the inner `reqwest::Client`. A request that is sent through it has **neither
/// cookies nor redirects**, so do not pass it to code that needs them.
///
/// `Client::default()` has **no jar**, and neither has a field of this type under `#[derive(Default)]`.
/// A request with cookie options fails on such a client. To turn cookies off, wrap a client with a jar
/// that is built with `enabled(false)`.
pub type Client = ClientWithMiddleware;

/// The request builder of a [`Client`]. It has reqwest's methods, and those of
/// [`RequestCookies`](crate::RequestCookies).
pub type RequestBuilder = reqwest_middleware::RequestBuilder;

/// The error of a request that a [`Client`] sent.
///
/// `Error::Reqwest` holds reqwest's own error. `Error::Middleware` holds any other, such as a
/// [`TooManyRedirects`](crate::TooManyRedirects) or a [`StoreError`](shortbread_core::StoreError).
/// Wrapping a client fails with a [`ClientError`] instead.
pub type Error = reqwest_middleware::Error;

/// Adds a cookie jar to a reqwest client. It is implemented for [`reqwest::ClientBuilder`],
/// [`reqwest::Client`] and [`ClientWithMiddleware`], and is sealed.
///
/// The result is a [`Client`], which has reqwest's own request methods. It sends and stores cookies
/// on every hop, and follows redirects as reqwest does. Once a redirect leads to another origin, no
/// later hop gets the request's own `Cookie`, `Authorization` or `Proxy-Authorization`. Its own `Host`
/// goes only to the first hop's host. A timeout covers the whole chain of redirects.
///
/// For where to put retries, a rate limiter or a response cache, see the
/// [order of middleware](ClientOptions#order-of-middleware).
///
/// # Examples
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
    /// **`Policy::none()` means opposite things on a builder and on a built client:**
    ///
    /// | You wrap | The wrapper follows |
    /// |---|---|
    /// | A builder | As many redirects as its policy allows, so with `Policy::none()`, none |
    /// | A built client, which must have `Policy::none()` | Up to 10 redirects |
    ///
    /// To set the number yourself in either case, use
    /// [`with_cookies_and_redirects`](Self::with_cookies_and_redirects).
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
        wrap(self.into_client()?, builder, Self::MAY_HAVE_MIDDLEWARE, jar.into(), options)
    }
}

/// Adds the wrapper's middleware to `inner`.
fn wrap(
    inner: Client,
    builder: Option<ClientSettings>,
    may_have_outer_cache: bool,
    jar: AnyJar,
    mut options: ClientOptions,
) -> Result<Client, ClientError> {
    if has_jar(&inner) {
        return Err(ClientError::HasJar);
    }
    let client = inner.as_ref().clone();
    let (each_hop, cache) = (std::mem::take(&mut options.each_hop), options.cache.take());
    let login = options.login.take();
    let mut config = WrapperConfig::new(jar, options, builder, ClientSettings::of(&client))?;
    let mut store_cookies = None;
    if cache.is_some() {
        let layer = config.layer.clone().store_only();
        store_cookies = Some(StoreCookies { layer, client: client.clone() });
        config.layer = config.layer.send_only();
    }
    let cookies =
        Arc::new(AttachCookies { config, client, cache, misplaced_cache: Default::default() });

    let has_each_hop = !each_hop.is_empty();
    let redirects =
        FollowRedirects { cookies: cookies.clone(), has_each_hop, may_have_outer_cache };
    let mut wrapper: Vec<Arc<dyn Middleware>> = vec![Arc::new(redirects)];
    wrapper.extend(each_hop);
    if has_each_hop {
        wrapper.push(cookies);
    }
    if let Some(store_cookies) = store_cookies {
        wrapper.push(Arc::new(store_cookies));
    }
    let add_wrapper = |mut stack: reqwest_middleware::ClientBuilder| {
        for middleware in &wrapper {
            stack = stack.with_arc(middleware.clone());
        }
        stack.with_init(Extension(HasJar))
    };
    Ok(match login {
        Some(login) => with_login(inner, login, add_wrapper),
        None => add_wrapper(reqwest_middleware::ClientBuilder::from_client(inner)).build(),
    })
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
