use std::future::{Ready, ready};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::{fmt, io};

use http::{Extensions, Method};
use reqwest::blocking::{self, Body, ClientBuilder, Response};
use reqwest::{IntoUrl, redirect};
use reqwest_middleware::Error;
use shortbread_core::AnyJar;
use shortbread_tower::CookieOptions;
use tokio::time::Instant;
use url::Url;

use super::login::{Sender, login_for};
use super::request::{Request, RequestBuilder};
use super::wait;
use crate::wrapper::chain::Chain;
use crate::wrapper::client_options::ClientOptions;
use crate::wrapper::client_settings::ClientSettings;
use crate::wrapper::config::{ClientError, WrapperConfig};
use crate::wrapper::hop::{self, HopParams, Transport};
use crate::wrapper::login::Login;
use crate::wrapper::redirect::Redirects;
use crate::wrapper::timeout::UNSUPPORTED_VERSION;

/// Adds a cookie jar to a [`reqwest::blocking::ClientBuilder`], as [`crate::WithCookies`] does to an
/// async one. It is sealed.
///
/// It takes a builder, because a built blocking client does not show whether it follows redirects.
///
/// The builder's `timeout` restarts on each hop and, as in reqwest, on each read of the body, so use
/// it for downloads. [`ClientOptions::timeout`] and a request's own timeout are a deadline for the chain
/// of redirects and the whole body, so they cut off a download that is slow but steady.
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
        mut options: ClientOptions,
    ) -> Result<Client, ClientError> {
        let async_only = [
            ("cache", options.cache.is_some()),
            ("each_hop", !options.each_hop.is_empty()),
            ("read_timeout", options.read_timeout.is_some()),
        ];
        if let Some((option, _)) = async_only.into_iter().find(|(_, is_set)| *is_set) {
            return Err(ClientError::AsyncOnly { option });
        }
        let original = ClientSettings::of(&self);
        let builder = self.redirect(redirect::Policy::none());
        let mut settings = ClientSettings::of(&builder);
        settings.is_blocking = true;
        let login = options.login.take();
        let config = Arc::new(WrapperConfig::new(jar.into(), options, Some(original), settings)?);
        let inner = builder.build().map_err(ClientError::Build)?;
        let mut client = Client { config, inner, login: None };
        if let Some(login) = login {
            client.login = Some(Arc::new(login_for(client.clone(), login)?));
        }
        Ok(client)
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for super::ClientBuilder {}
}

/// A blocking reqwest client with a cookie jar. It has the methods of
/// [`reqwest::blocking::Client`], and clones share its jar and its connections.
#[derive(Clone)]
pub struct Client {
    config: Arc<WrapperConfig>,
    pub(super) inner: blocking::Client,
    login: Option<Arc<Login>>,
}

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
        RequestBuilder::new(self.clone(), self.inner.request(method, url))
    }

    /// Sends a [`Request`], or a [`reqwest::blocking::Request`].
    ///
    /// # Errors
    /// As for [`RequestBuilder::send`].
    pub fn execute(&self, request: impl Into<Request>) -> Result<Response, Error> {
        let Request { inner: request, options } = request.into();
        match &self.login {
            Some(login) if Login::applies_to(options.as_ref()) => {
                wait(login.send(request, Sender { client: self, options }))
            }
            _ => wait(self.send_chain(request, options, &self.inner)),
        }
    }

    /// Sends a request and then its redirects.
    pub(super) async fn send_chain(
        &self,
        mut request: blocking::Request,
        options: Option<CookieOptions>,
        transport: impl Transport<Request = blocking::Request, Response = Response> + Copy,
    ) -> Result<Response, Error> {
        let (config, first_url) = (&*self.config, request.url().clone());
        let mut chain = Chain::start(config, &mut request, options.as_ref());
        let timeout = request.timeout().copied().or(config.timeout);
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let params = HopParams::new(options, deadline);
        loop {
            chain.before_hop(&mut request);
            let result = hop::send(&config.layer, params.clone(), request, transport).await;
            match chain.after_hop(result.map_err(hop::unbox_error)) {
                Ok(ControlFlow::Break(response)) => return Ok(response),
                Ok(ControlFlow::Continue(redirected)) => request = redirected,
                // reqwest's blocking client names the first URL in every error.
                Err(error) => return Err(error.with_url(first_url)),
            }
        }
    }
}

impl Transport for &blocking::Client {
    type Request = blocking::Request;
    type Response = Response;
    type Client = Self;
    type Future = Ready<Result<Response, Error>>;

    fn send(self, request: blocking::Request, _: Extensions) -> Self::Future {
        ready(self.execute(request).map_err(Into::into))
    }

    fn client(&self) -> Self {
        self
    }

    /// `reqwest::Error` has no public constructor, and a timeout of zero would race with reqwest's own
    /// thread. But reqwest reads a body on this thread, and returns the reader's error as its own.
    fn time_out(client: Self, url: Url) -> Self::Future {
        struct TimedOut;

        impl io::Read for TimedOut {
            fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
                Err(io::Error::new(
                    io::ErrorKind::TimedOut,
                    "timed out between hops, or while waiting for the jar",
                ))
            }
        }

        let request = client.post(url).version(UNSUPPORTED_VERSION).body(Body::new(TimedOut));
        ready(request.send().map_err(Into::into))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
