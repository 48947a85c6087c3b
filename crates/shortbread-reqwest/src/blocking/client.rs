use std::fmt;
use std::sync::Arc;

use http::Method;
use reqwest::blocking::{ClientBuilder, Response};
use reqwest::{IntoUrl, redirect};
use reqwest_middleware::Error;
use shortbread_core::AnyJar;

use super::request::{Request, RequestBuilder};
use super::sender::Sender;
use crate::wrapper::client_options::ClientOptions;
use crate::wrapper::client_settings::ClientSettings;
use crate::wrapper::redirect::Redirects;
use crate::wrapper::setup::{ClientError, Setup};

/// Gives a [`reqwest::blocking::ClientBuilder`] a cookie jar, as [`crate::WithCookies`] does an
/// async one. It is sealed.
///
/// It takes a builder, because a built blocking client does not show whether it follows redirects.
/// The builder's `timeout` starts afresh on each hop, and as in reqwest on each read of the body.
/// Keep it for downloads. [`ClientOptions::timeout`] and a request's own are a deadline for the chain
/// and the whole body, so they cut off a download that is slow but steady.
pub trait WithCookies: sealed::Sealed + Sized {
    /// Wraps the client. It keeps its redirect policy: the default, `Policy::limited` or
    /// `Policy::none`.
    ///
    /// # Errors
    /// If the client cannot be built, or is set up in a way that would leak or lose cookies. The
    /// error says what to change.
    fn with_cookies(self, jar: impl Into<AnyJar>) -> Result<Client, ClientError> {
        self.with_cookies_and_options(jar, ClientOptions::new())
    }

    /// [`with_cookies`](Self::with_cookies), following redirects as `redirects` says.
    ///
    /// # Errors
    /// As for `with_cookies`.
    fn with_cookies_and_redirects(
        self,
        jar: impl Into<AnyJar>,
        redirects: Redirects,
    ) -> Result<Client, ClientError> {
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
    ) -> Result<Client, ClientError>;
}

impl WithCookies for ClientBuilder {
    fn with_cookies_and_options(
        self,
        jar: impl Into<AnyJar>,
        options: ClientOptions,
    ) -> Result<Client, ClientError> {
        if options.cache.is_some() {
            return Err(ClientError::AsyncOnly { option: "cache" });
        } else if options.read_timeout.is_some() {
            return Err(ClientError::AsyncOnly { option: "read_timeout" });
        }
        let given = ClientSettings::of(&self);
        let builder = self.redirect(redirect::Policy::none());
        let mut settings = ClientSettings::of(&builder);
        settings.is_blocking = true;
        let setup = Setup::new(jar.into(), options, Some(given), settings)?;
        Ok(Client(Arc::new(Sender { setup, client: builder.build().map_err(ClientError::Build)? })))
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for super::ClientBuilder {}
}

/// A blocking reqwest client with a cookie jar. It has the methods of
/// [`reqwest::blocking::Client`], and clones share its jar and its connections.
#[derive(Clone)]
pub struct Client(Arc<Sender>);

impl Client {
    /// Starts a `GET` request.
    pub fn get(&self, url: impl IntoUrl) -> RequestBuilder {
        self.request(Method::GET, url)
    }

    /// Starts a `POST` request.
    pub fn post(&self, url: impl IntoUrl) -> RequestBuilder {
        self.request(Method::POST, url)
    }

    /// Starts a `PUT` request.
    pub fn put(&self, url: impl IntoUrl) -> RequestBuilder {
        self.request(Method::PUT, url)
    }

    /// Starts a `PATCH` request.
    pub fn patch(&self, url: impl IntoUrl) -> RequestBuilder {
        self.request(Method::PATCH, url)
    }

    /// Starts a `DELETE` request.
    pub fn delete(&self, url: impl IntoUrl) -> RequestBuilder {
        self.request(Method::DELETE, url)
    }

    /// Starts a `HEAD` request.
    pub fn head(&self, url: impl IntoUrl) -> RequestBuilder {
        self.request(Method::HEAD, url)
    }

    /// Starts a request with any method.
    pub fn request(&self, method: Method, url: impl IntoUrl) -> RequestBuilder {
        RequestBuilder::new(self.0.clone(), self.0.client.request(method, url))
    }

    /// Sends a [`Request`], or a [`reqwest::blocking::Request`].
    ///
    /// # Errors
    /// As for [`RequestBuilder::send`].
    pub fn execute(&self, request: impl Into<Request>) -> Result<Response, Error> {
        let Request { inner, options } = request.into();
        self.0.send(inner, options)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
