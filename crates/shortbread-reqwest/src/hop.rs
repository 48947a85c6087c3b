//! Takes one reqwest request through the layer, which speaks `http` types.
//!
//! The reqwest request and response ride along whole as the bodies, and only lend their headers.
//! Converting them would lose the URL, the timeout and a body that can be replayed.

use std::mem::take;
use std::pin::Pin;
use std::task::{Context, Poll};

use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Next};
use shortbread_core::AnyJar;
use shortbread_tower::{CookieLayer, CookieOptions};
use tokio::time::Instant;
use tower_layer::Layer;
use tower_service::Service;

pub(crate) async fn send<'a>(
    layer: &CookieLayer<AnyJar>,
    mut request: Request,
    deadline: Option<Instant>,
    extensions: &'a mut Extensions,
    next: Next<'a>,
) -> Result<Response, Box<dyn std::error::Error + Send + Sync>> {
    let Ok(uri) = request.url().as_str().parse() else {
        // reqwest turns it down too, with the error that callers know.
        return Ok(next.run(request, extensions).await?);
    };
    let (mut parts, ()) = http::Request::new(()).into_parts();
    parts.uri = uri;
    parts.method = request.method().clone();
    parts.headers = take(request.headers_mut());
    let mut options = extensions.get::<CookieOptions>().cloned();
    if let Some(deadline) = deadline {
        options = Some(options.unwrap_or_default().__deadline(deadline.into_std()));
    }
    if let Some(options) = options {
        parts.extensions.insert(options);
    }
    let outbound = Outbound { request, deadline, extensions, next };
    let mut service = layer.layer(Reqwest);
    let (parts, mut response) =
        service.call(http::Request::from_parts(parts, outbound)).await?.into_parts();
    *response.headers_mut() = parts.headers;
    response.extensions_mut().extend(parts.extensions);
    Ok(response)
}

struct Outbound<'a> {
    request: Request,
    deadline: Option<Instant>,
    extensions: &'a mut Extensions,
    next: Next<'a>,
}

/// The rest of the middleware, and then reqwest. It is always ready.
#[derive(Clone)]
struct Reqwest;

impl<'a> Service<http::Request<Outbound<'a>>> for Reqwest {
    type Response = http::Response<Response>;
    type Error = Error;
    type Future = Inbound<'a>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Outbound<'a>>) -> Inbound<'a> {
        let (parts, Outbound { mut request, deadline, extensions, next }) = request.into_parts();
        *request.headers_mut() = parts.headers;
        if let Some(deadline) = deadline {
            *request.timeout_mut() = Some(deadline.saturating_duration_since(Instant::now()));
        }
        Inbound(next.run(request, extensions))
    }
}

struct Inbound<'a>(Pin<Box<dyn Future<Output = Result<Response, Error>> + Send + 'a>>);

impl Future for Inbound<'_> {
    type Output = Result<http::Response<Response>, Error>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().poll(cx).map_ok(|mut response| {
            let (mut parts, ()) = http::Response::new(()).into_parts();
            parts.status = response.status();
            parts.headers = take(response.headers_mut());
            http::Response::from_parts(parts, response)
        })
    }
}
