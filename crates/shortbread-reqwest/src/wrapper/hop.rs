//! Takes one reqwest request through the layer, which speaks `http` types.
//!
//! The reqwest request and response ride along whole as the bodies, and only lend their headers.
//! Converting them would lose the URL, the timeout and a body that can be replayed.

use std::mem::take;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::TryFutureExt;
use http::Extensions;
use reqwest_middleware::{Error, Next};
use shortbread_core::AnyJar;
use shortbread_tower::CookieLayer;
use tokio::time::Instant;
use tower_layer::Layer;
use tower_service::Service;

use super::message::{Request, Response};
use super::redirect::BoxError;

/// What sends a request once it has its cookies.
pub(crate) trait Transport {
    type Request: Request;
    type Response: Response;
    type Sending: Future<Output = Result<Self::Response, Error>> + Unpin;

    /// `from_layer` is the request's extensions as the layer left them.
    fn send(self, request: Self::Request, from_layer: Extensions) -> Self::Sending;
}

pub(super) fn send<T: Transport>(
    layer: &CookieLayer<AnyJar>,
    for_layer: Extensions,
    deadline: Option<Instant>,
    mut request: T::Request,
    transport: T,
) -> impl Future<Output = Result<T::Response, BoxError>> + use<T> {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    // With no URI the layer adds nothing, and reqwest turns the request down with its own error.
    parts.uri = request.url().as_str().parse().unwrap_or_default();
    parts.method = request.method().clone();
    parts.headers = take(request.headers());
    parts.extensions = for_layer;
    let outbound = Outbound { request, deadline, transport };
    let sending = layer.layer(Reqwest).call(http::Request::from_parts(parts, outbound));
    sending.map_ok(|inbound| {
        let (parts, mut response) = inbound.into_parts();
        *response.headers() = parts.headers;
        response.extensions().extend(parts.extensions);
        response
    })
}

/// Gives a boxed error from the layer its type back.
pub(super) fn unboxed(error: BoxError) -> Error {
    error.downcast().map_or_else(|other| Error::middleware(std::io::Error::other(other)), |it| *it)
}

struct Outbound<T: Transport> {
    request: T::Request,
    deadline: Option<Instant>,
    transport: T,
}

/// The service under the layer, which hands each request to its transport. It is always ready.
#[derive(Clone)]
struct Reqwest;

impl<T: Transport> Service<http::Request<Outbound<T>>> for Reqwest {
    type Response = http::Response<T::Response>;
    type Error = Error;
    type Future = Inbound<T::Sending>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Outbound<T>>) -> Inbound<T::Sending> {
        let (parts, Outbound { mut request, deadline, transport }) = request.into_parts();
        *request.headers() = parts.headers;
        if let Some(deadline) = deadline {
            request.set_timeout(deadline.saturating_duration_since(Instant::now()));
        }
        Inbound(transport.send(request, parts.extensions))
    }
}

struct Inbound<F>(F);

impl<Res: Response, F: Future<Output = Result<Res, Error>> + Unpin> Future for Inbound<F> {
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

/// Any later middleware, and then reqwest.
pub(super) struct Later<'a> {
    pub(super) next: Next<'a>,
    pub(super) extensions: &'a mut Extensions,
}

impl<'a> Transport for Later<'a> {
    type Request = reqwest::Request;
    type Response = reqwest::Response;
    type Sending = Sending<'a>;

    fn send(self, request: reqwest::Request, _: Extensions) -> Sending<'a> {
        Sending(self.next.run(request, self.extensions))
    }
}

/// Named, because the compiler cannot tell that the bare trait object is `Send` across an await.
pub(super) struct Sending<'a>(pub(super) Pin<Box<dyn Future<Output = Sent> + Send + 'a>>);

type Sent = Result<reqwest::Response, Error>;

impl Future for Sending<'_> {
    type Output = Sent;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Sent> {
        self.0.as_mut().poll(cx)
    }
}
