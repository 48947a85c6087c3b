use reqwest::{ClientBuilder, redirect};
use reqwest_middleware::{ClientWithMiddleware, Extension};
use shortbread_core::AnyJar;

use super::client_error::ClientError;
use super::client_options::ClientOptions;
use super::client_settings::{ClientSettings, Policy};
use super::middleware::Cookies;
use super::redirect::Redirects;
use super::setup::Setup;

/// A short name for the client that [`WithCookies`] gives.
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
        let policy = self.as_builder().map_or(Policy::Default, |builder| Policy::of(builder));
        wrap(self.into_client()?, policy, jar.into(), options)
    }
}

fn wrap(
    wrapped: Client,
    policy: Policy,
    jar: AnyJar,
    options: ClientOptions,
) -> Result<Client, ClientError> {
    // A client's middleware cannot be listed, but what it adds to a request can be seen.
    if wrapped.get("http://unsent.invalid/").extensions().get::<HasJar>().is_some() {
        return Err(ClientError::HasJar);
    }
    let client = wrapped.as_ref().clone();
    let setup = Setup::new(jar, options, policy, ClientSettings::of(&client)?)?;
    let wrapped = reqwest_middleware::ClientBuilder::from_client(wrapped);
    Ok(wrapped.with(Cookies { setup, client }).with_init(Extension(HasJar)).build())
}

#[derive(Clone)]
struct HasJar;

impl WithCookies for ClientBuilder {}

impl WithCookies for reqwest::Client {}

impl WithCookies for ClientWithMiddleware {}

mod sealed {
    use super::*;

    pub trait Sealed {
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
        fn into_client(self) -> Result<ClientWithMiddleware, ClientError> {
            Ok(self)
        }
    }
}
