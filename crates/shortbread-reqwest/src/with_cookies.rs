use http::HeaderName;
use http::header::COOKIE;
use reqwest::redirect::Policy;
use reqwest::{Client, ClientBuilder};
use reqwest_middleware::{ClientWithMiddleware, Extension};
use shortbread_core::AnyJar;
use shortbread_tower::CookieLayer;

use crate::Redirects;
use crate::client_settings::ClientSettings;
use crate::middleware::Cookies;
use crate::redirect::CREDENTIALS;

/// Gives a reqwest client a cookie jar. It is implemented for [`reqwest::ClientBuilder`],
/// [`reqwest::Client`] and [`ClientWithMiddleware`], and is sealed.
///
/// The result is a [`ClientWithMiddleware`], which has reqwest's own request methods. It reads and
/// writes cookies on every hop, and follows redirects as reqwest does. Once a chain leaves its
/// origin, the request's own `Cookie`, `Authorization` and `Proxy-Authorization` are gone for
/// good. A timeout covers the whole chain.
///
/// Middleware that the client has before this call runs once around the whole chain. Put retries
/// and credentials there. Middleware that you add afterwards runs on each hop, to any origin, with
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
        let redirects = self.redirects()?;
        self.with_cookies_and_redirects(jar, redirects)
    }

    /// [`with_cookies`](Self::with_cookies), following redirects as `redirects` says.
    ///
    /// # Errors
    /// As for `with_cookies`.
    fn with_cookies_and_redirects(
        self,
        jar: impl Into<AnyJar>,
        redirects: Redirects,
    ) -> Result<ClientWithMiddleware, ClientError> {
        let client = self.into_client()?;
        let settings = ClientSettings::of(client.as_ref())?;
        check(&settings, redirects)?;
        // A client's middleware cannot be listed, but what it adds to a request can be seen.
        if client.get("http://unsent.invalid/").extensions().get::<HasJar>().is_some() {
            return Err(ClientError::HasJar);
        }
        let ClientSettings { referer, timeout, .. } = settings;
        let cookies = Cookies { layer: CookieLayer::new(jar.into()), redirects, referer, timeout };
        let client = reqwest_middleware::ClientBuilder::from_client(client);
        Ok(client.with(cookies).with_init(Extension(HasJar)).build())
    }
}

#[derive(Clone)]
struct HasJar;

impl WithCookies for ClientBuilder {}

impl WithCookies for Client {}

impl WithCookies for ClientWithMiddleware {}

mod sealed {
    use super::*;

    pub trait Sealed {
        fn redirects(&self) -> Result<Redirects, ClientError> {
            Ok(Redirects::default())
        }

        fn into_client(self) -> Result<ClientWithMiddleware, ClientError>;
    }

    impl Sealed for ClientBuilder {
        fn redirects(&self) -> Result<Redirects, ClientError> {
            ClientSettings::of(self)?.redirects.ok_or(ClientError::CustomRedirectPolicy)
        }

        fn into_client(self) -> Result<ClientWithMiddleware, ClientError> {
            Ok(self.redirect(Policy::none()).build().map_err(ClientError::Build)?.into())
        }
    }

    impl Sealed for Client {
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

fn check(settings: &ClientSettings, redirects: Redirects) -> Result<(), ClientError> {
    if settings.redirects != Some(Redirects::none()) {
        return Err(ClientError::FollowsRedirects);
    }
    if settings.has_cookie_store {
        return Err(ClientError::HasCookieStore);
    }
    if settings.default_headers.contains(&COOKIE) {
        return Err(ClientError::DefaultCookie);
    }
    match CREDENTIALS.into_iter().find(|header| settings.default_headers.contains(header)) {
        Some(header) if redirects != Redirects::none() => {
            Err(ClientError::DefaultCredential { header })
        }
        _ => Ok(()),
    }
}

/// Why a reqwest client could not be wrapped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// reqwest could not build the client.
    #[error("reqwest could not build the client")]
    Build(#[source] reqwest::Error),
    /// The built client follows redirects by itself.
    #[error(
        "this client follows redirects by itself, which would hide hops from the jar and leak \
         cookies; call `with_cookies` on the ClientBuilder, or build the client with \
         `.redirect(reqwest::redirect::Policy::none())`"
    )]
    FollowsRedirects,
    /// The builder has a custom redirect policy, which only reqwest can run.
    #[error(
        "a custom redirect policy cannot run outside reqwest; use `Policy::limited`, or use \
         `Policy::none` and follow redirects yourself"
    )]
    CustomRedirectPolicy,
    /// The client has a cookie store of its own.
    #[error(
        "this client has a cookie store of its own, which would bring deleted cookies back; \
         drop `cookie_store(true)` or `cookie_provider`"
    )]
    HasCookieStore,
    /// The client has been given a jar already.
    #[error(
        "this client has a jar already, and two would mix their cookies; use `cookie_jar` on each \
         request, or wrap `client.as_ref().clone()`, which shares its connections"
    )]
    HasJar,
    /// The client's default headers hold a `Cookie`.
    #[error(
        "a default Cookie header would go to every origin, and the jar's would replace it; put \
         the cookie in the jar with `jar.set_cookie(&url, ..)`, or set the header on each request"
    )]
    DefaultCookie,
    /// The client's default headers hold a credential, which would follow redirects anywhere.
    #[error(
        "a default {header} header would follow redirects to other origins; set it on each \
         request, or once with `shortbread::reqwest_middleware::ClientBuilder::from_client(client)\
         .with_init(move |request: RequestBuilder| request.header(\"{header}\", value.clone())).build()`"
    )]
    #[non_exhaustive]
    DefaultCredential {
        /// The header's name.
        header: HeaderName,
    },
    /// This version of reqwest does not show its settings in a way that the wrapper knows.
    #[error(
        "cannot read this reqwest version's settings, so cannot tell it is safe; update shortbread"
    )]
    UnknownSettings,
}
