use std::fmt::{self, Display};
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Version};
use reqwest::blocking::{self, Body, Response, multipart};
use reqwest_middleware::Error;
use serde::Serialize;
use shortbread_tower::CookieOptions;

use super::client::Client;
use crate::wrapper::request_cookies::{RequestCookies, sealed};

/// A [`reqwest::blocking::RequestBuilder`] that also has the methods of [`RequestCookies`].
#[must_use = "a request does nothing until you `send` it"]
pub struct RequestBuilder {
    client: Client,
    inner: blocking::RequestBuilder,
    options: Option<CookieOptions>,
}

impl RequestBuilder {
    pub(super) fn new(client: Client, inner: blocking::RequestBuilder) -> RequestBuilder {
        RequestBuilder { client, inner, options: None }
    }

    /// Adds a header.
    pub fn header<K, V>(self, name: K, value: V) -> Self
    where
        HeaderName: TryFrom<K, Error: Into<http::Error>>,
        HeaderValue: TryFrom<V, Error: Into<http::Error>>,
    {
        RequestBuilder { inner: self.inner.header(name, value), ..self }
    }

    /// Adds headers, replacing any with the same names.
    pub fn headers(self, headers: HeaderMap) -> Self {
        RequestBuilder { inner: self.inner.headers(headers), ..self }
    }

    /// Enables HTTP basic authentication.
    pub fn basic_auth<U: Display, P: Display>(self, username: U, password: Option<P>) -> Self {
        RequestBuilder { inner: self.inner.basic_auth(username, password), ..self }
    }

    /// Enables HTTP bearer authentication.
    pub fn bearer_auth<T: Display>(self, token: T) -> Self {
        RequestBuilder { inner: self.inner.bearer_auth(token), ..self }
    }

    /// Sets the body.
    pub fn body<T: Into<Body>>(self, body: T) -> Self {
        RequestBuilder { inner: self.inner.body(body), ..self }
    }

    /// Sets a timeout for the whole chain of redirects and the last body.
    pub fn timeout(self, timeout: Duration) -> Self {
        RequestBuilder { inner: self.inner.timeout(timeout), ..self }
    }

    /// Sets the HTTP version.
    pub fn version(self, version: Version) -> Self {
        RequestBuilder { inner: self.inner.version(version), ..self }
    }

    /// Adds to the URL's query.
    pub fn query<T: Serialize + ?Sized>(self, query: &T) -> Self {
        RequestBuilder { inner: self.inner.query(query), ..self }
    }

    /// Sets a URL-encoded form as the body.
    pub fn form<T: Serialize + ?Sized>(self, form: &T) -> Self {
        RequestBuilder { inner: self.inner.form(form), ..self }
    }

    /// Sets JSON as the body.
    pub fn json<T: Serialize + ?Sized>(self, json: &T) -> Self {
        RequestBuilder { inner: self.inner.json(json), ..self }
    }

    /// Sets a multipart form as the body.
    pub fn multipart(self, form: multipart::Form) -> Self {
        RequestBuilder { inner: self.inner.multipart(form), ..self }
    }

    /// Returns a copy, unless the body is a stream or the request has an error.
    pub fn try_clone(&self) -> Option<RequestBuilder> {
        let (client, options) = (self.client.clone(), self.options.clone());
        Some(RequestBuilder { client, inner: self.inner.try_clone()?, options })
    }

    /// Builds the request, for [`Client::execute`](super::Client::execute).
    ///
    /// # Errors
    /// If the URL, a header or the body was not valid.
    pub fn build(self) -> reqwest::Result<Request> {
        Ok(Request { inner: self.inner.build()?, options: self.options })
    }

    /// Sends the request, and follows its redirects.
    ///
    /// # Errors
    /// If reqwest fails, a redirect is refused, a login fails, or a stored jar cannot use its store.
    pub fn send(self) -> Result<Response, Error> {
        self.client.execute(Request { inner: self.inner.build()?, options: self.options })
    }
}

impl RequestCookies for RequestBuilder {}

impl sealed::Sealed for RequestBuilder {
    fn map_options(self, map: impl FnOnce(CookieOptions) -> CookieOptions) -> Self {
        RequestBuilder { options: Some(map(self.options.unwrap_or_default())), ..self }
    }
}

impl fmt::Debug for RequestBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.inner, f)
    }
}

/// A [`reqwest::blocking::Request`] with its cookie options, which that type cannot hold.
#[derive(Debug)]
pub struct Request {
    pub(super) inner: blocking::Request,
    pub(super) options: Option<CookieOptions>,
}

impl Request {
    /// Returns a copy with the same options, unless the body is a stream.
    pub fn try_clone(&self) -> Option<Request> {
        Some(Request { inner: self.inner.try_clone()?, options: self.options.clone() })
    }
}

impl From<blocking::Request> for Request {
    fn from(inner: blocking::Request) -> Request {
        Request { inner, options: None }
    }
}

impl Deref for Request {
    type Target = blocking::Request;

    fn deref(&self) -> &blocking::Request {
        &self.inner
    }
}

impl DerefMut for Request {
    fn deref_mut(&mut self) -> &mut blocking::Request {
        &mut self.inner
    }
}
