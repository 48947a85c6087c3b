//! Sends one reqwest request through the cookie layer, which works on `http` types.
//!
//! The reqwest request and response travel as the bodies of the `http` ones, and only their headers
//! are moved over. Converting them would lose the URL, the timeout and a body that can be cloned.

use std::mem::take;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::TryFutureExt;
use futures_util::future::{self, Either};
use http::Extensions;
use reqwest_middleware::{Error, Next};
use shortbread_core::bridge::layer::PendingWrite;
use shortbread_core::{AnyJar, StoreError};
use shortbread_tower::{CookieLayer, CookieOptions};
use tokio::time::{Instant, timeout_at};
use tower_layer::Layer;
use tower_service::Service;
use url::Url;

use super::message::{AnyRequest, AnyResponse};
use super::redirect::BoxError;
use super::timeout::timeout_error;

/// Sends a request once it has its cookies.
pub(crate) trait Transport {
    type Request: AnyRequest;
    type Response: AnyResponse;
    /// A reference to reqwest's client, which alone can make a timeout error.
    type Client;
    type Future: Future<Output = Result<Self::Response, Error>> + Unpin;

    /// `layer_extensions` are the `http` request's extensions, as the cookie layer left them.
    fn send(self, request: Self::Request, layer_extensions: Extensions) -> Self::Future;

    fn client(&self) -> Self::Client;

    /// Sends nothing, and fails with an error for which `is_timeout` is true.
    fn time_out(client: Self::Client, url: Url) -> Self::Future;
}

/// What the cookie layer and the transport need to know about a hop, besides its request.
#[derive(Clone)]
pub(crate) struct HopParams {
    pub(super) layer_extensions: Extensions,
    pub(super) deadline: Option<Instant>,
}

impl HopParams {
    pub(crate) fn new(options: Option<CookieOptions>, deadline: Option<Instant>) -> HopParams {
        let mut layer_extensions = Extensions::new();
        if let Some(options) = options.or_else(|| deadline.map(|_| CookieOptions::new())) {
            layer_extensions.insert(options.__for_wrapper(deadline.map(Instant::into_std)));
        }
        HopParams { layer_extensions, deadline }
    }
}

pub(crate) fn send<T: Transport>(
    layer: &CookieLayer<AnyJar>,
    HopParams { layer_extensions, deadline }: HopParams,
    mut request: T::Request,
    transport: T,
) -> impl Future<Output = Result<T::Response, BoxError>> + use<T> {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    // If the URL is not a valid URI, the layer adds nothing and reqwest returns its own error.
    parts.uri = request.url().as_str().parse().unwrap_or_default();
    parts.method = request.method().clone();
    parts.headers = take(request.headers());
    parts.extensions = layer_extensions;
    let client = transport.client();
    let body = PendingHop { request, deadline, transport };
    let future = layer.layer(TransportService).call(http::Request::from_parts(parts, body));
    future.map_ok(unwrap_response).and_then(move |response| match deadline {
        None => Either::Left(future::ok(response)),
        Some(deadline) => Either::Right(await_write::<T>(response, deadline, client)),
    })
}

fn unwrap_response<R: AnyResponse>(response: http::Response<R>) -> R {
    let (parts, mut response) = response.into_parts();
    *response.headers() = parts.headers;
    response.extensions().extend(parts.extensions);
    response
}

/// Waits until the response's cookies are in the jar's file. The cookie layer has no timer, so it
/// leaves that to the wrapper when there is a deadline.
async fn await_write<T: Transport>(
    mut response: T::Response,
    deadline: Instant,
    client: T::Client,
) -> Result<T::Response, BoxError> {
    let Some(write) = response.extensions().remove::<PendingWrite>() else { return Ok(response) };
    if timeout_at(deadline, write).await.is_ok() {
        return Ok(response);
    }
    Ok(T::time_out(client, response.url().clone()).await?)
}

/// Converts an error that the cookie layer boxed into the client's error type.
pub(crate) fn unbox_error(error: BoxError) -> Error {
    match error.downcast::<Error>() {
        Ok(error) => *error,
        Err(other) => match other.downcast::<StoreError>() {
            Ok(error) => store_error(*error),
            Err(other) => Error::middleware(std::io::Error::other(other)),
        },
    }
}

pub(super) fn store_error(error: StoreError) -> Error {
    with_source(error.to_string(), error)
}

/// Makes an error that displays `message` and has `source` as its source.
///
/// Middleware that wraps an error hides the outermost level from a walk through the sources, so the
/// typed error goes one level down. anyhow's `downcast` finds it there too.
pub(super) fn with_source(
    message: String,
    source: impl std::error::Error + Send + Sync + 'static,
) -> Error {
    Error::Middleware(anyhow::Error::new(source).context(message))
}

/// The body of the `http` request that goes through the cookie layer.
struct PendingHop<T: Transport> {
    request: T::Request,
    deadline: Option<Instant>,
    transport: T,
}

/// The cookie layer's inner service, which passes each request to its transport.
#[derive(Clone)]
struct TransportService;

impl<T: Transport> Service<http::Request<PendingHop<T>>> for TransportService {
    type Response = http::Response<T::Response>;
    type Error = Error;
    type Future = TransportFuture<T::Future>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<PendingHop<T>>) -> Self::Future {
        let (parts, PendingHop { mut request, deadline, transport }) = request.into_parts();
        *request.headers() = parts.headers;
        if let Some(deadline) = deadline {
            let remaining = deadline.saturating_duration_since(Instant::now());
            // Given a timeout of zero, reqwest may still send the request before it fails.
            if remaining.is_zero() {
                return TransportFuture(T::time_out(transport.client(), request.url().clone()));
            }
            request.set_timeout(remaining);
        }
        TransportFuture(transport.send(request, parts.extensions))
    }
}

/// Wraps the transport's response in an `http` one, for the cookie layer to read.
struct TransportFuture<F>(F);

impl<Res, F> Future for TransportFuture<F>
where
    Res: AnyResponse,
    F: Future<Output = Result<Res, Error>> + Unpin,
{
    type Output = Result<http::Response<Res>, Error>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map_ok(|mut response| {
            let (mut parts, ()) = http::Response::new(()).into_parts();
            parts.status = response.status();
            parts.headers = take(response.headers());
            http::Response::from_parts(parts, response)
        })
    }
}

/// An async client's transport: the rest of the middleware stack, and then reqwest.
pub(super) struct NextTransport<'a> {
    pub(super) next: Next<'a>,
    pub(super) extensions: &'a mut Extensions,
    /// Used only to make a timeout error.
    pub(super) client: &'a reqwest::Client,
}

impl<'a> Transport for NextTransport<'a> {
    type Request = reqwest::Request;
    type Response = reqwest::Response;
    type Client = &'a reqwest::Client;
    type Future = BoxResponseFuture<'a>;

    fn send(self, request: reqwest::Request, _: Extensions) -> Self::Future {
        BoxResponseFuture(self.next.run(request, self.extensions))
    }

    fn client(&self) -> Self::Client {
        self.client
    }

    fn time_out(client: Self::Client, url: Url) -> Self::Future {
        BoxResponseFuture(Box::pin(async { Err(timeout_error(client, url).await) }))
    }
}

/// A newtype, because the compiler cannot prove that the bare trait object is `Send` across an await.
pub(super) struct BoxResponseFuture<'a>(
    pub(super) Pin<Box<dyn Future<Output = Result<reqwest::Response, Error>> + Send + 'a>>,
);

impl Future for BoxResponseFuture<'_> {
    type Output = Result<reqwest::Response, Error>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(cx)
    }
}
