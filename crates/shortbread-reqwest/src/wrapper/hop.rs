//! Takes one reqwest request through the layer, which speaks `http` types.
//!
//! The reqwest request and response ride along whole as the bodies, and only lend their headers.
//! Converting them would lose the URL, the timeout and a body that can be replayed.

use std::mem::take;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::TryFutureExt;
use reqwest_middleware::Error;
use tokio::time::Instant;
use tower_layer::Layer;
use tower_service::Service;

use super::chain::Chain;
use super::message::{Request, Response};
use super::redirect::BoxError;

/// What sends a request once it has its cookies.
pub(crate) trait Transport {
    type Request: Request;
    type Response: Response;
    type Sending: Future<Output = Result<Self::Response, Error>> + Unpin;

    fn send(self, request: Self::Request) -> Self::Sending;
}

pub(crate) fn send<T: Transport>(
    chain: &Chain<'_, T::Request, T::Response>,
    mut request: T::Request,
    transport: T,
) -> impl Future<Output = Result<T::Response, BoxError>> + use<T> {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    // With no URI the layer adds nothing, and reqwest turns the request down with its own error.
    parts.uri = request.url().as_str().parse().unwrap_or_default();
    parts.method = request.method().clone();
    parts.headers = take(request.headers());
    if let Some(options) = &chain.options {
        parts.extensions.insert(options.clone());
    }
    let outbound = Outbound { request, deadline: chain.deadline, transport };
    let sending =
        chain.setup().layer.layer(Reqwest).call(http::Request::from_parts(parts, outbound));
    sending.map_ok(|inbound| {
        let (parts, mut response) = inbound.into_parts();
        *response.headers() = parts.headers;
        response.extensions().extend(parts.extensions);
        response
    })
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
        Inbound(transport.send(request))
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
