use std::task::{Context, Poll};

use http::{Request, Response};
use shortbread_core::bridge::layer::{self as bridge, Kind};
use shortbread_core::{AnyJar, CookieJar, Jar};
use tower_layer::Layer;
use tower_service::Service;

use crate::BoxError;
use crate::exchange::Exchange;
use crate::future::{ResponseFuture, StoredResponseFuture};

const CANNOT_WAIT: &str = "a stored jar needs a layer that can wait and fail, so this request has \
    no jar; use CookieLayer::new(AnyJar::from(jar))";

/// Puts one `Cookie` header on each request, and hands each response to the jar.
///
/// The request's own `Cookie` headers are merged into that header. They win over a jar cookie of
/// the same name, and are never stored. [`CookieOptions`](crate::CookieOptions) changes what
/// happens for one request.
///
/// # Order
///
/// Put this layer **inside** redirects and retries, so that it sees every hop and every attempt,
/// and inside a concurrency limit, so that a request that waited gets fresh cookies. From the
/// outside in: timeout, retry, redirects, concurrency limit, `CookieLayer`, client. Give tower-http's
/// `FollowRedirect` the `FollowRedirectPolicy` that comes with the `tower-http` feature.
///
/// # Many accounts
///
/// Stack a layer for each on clones of one client, which share its connections. Or pick a jar for
/// each request with `CookieOptions`.
///
/// # Errors
///
/// With a [`Jar`], the inner service's error type is unchanged. With a stored jar or an
/// [`AnyJar`], the inner service must be `Clone`, and errors are boxed as tower's own layers box
/// them: downcast to [`StoreError`](shortbread_core::StoreError). For anyhow, map them with
/// `anyhow::Error::from_boxed`.
#[derive(Clone, Debug)]
pub struct CookieLayer<J = Jar> {
    jar: J,
}

impl<J: CookieJar> CookieLayer<J> {
    /// A layer that keeps its cookies in `jar`.
    pub fn new(jar: J) -> CookieLayer<J> {
        CookieLayer { jar }
    }
}

impl<S, J: CookieJar> Layer<S> for CookieLayer<J> {
    type Service = CookieService<S, J::Held>;

    fn layer(&self, inner: S) -> Self::Service {
        CookieService { inner, jar: J::Held::from(self.jar.clone()) }
    }
}

/// The service that a [`CookieLayer`] makes.
#[derive(Clone, Debug)]
pub struct CookieService<S, J = Jar> {
    inner: S,
    jar: J,
}

impl<S, J> CookieService<S, J> {
    /// The inner service.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    /// The inner service.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.inner
    }

    /// Gives back the inner service.
    pub fn into_inner(self) -> S {
        self.inner
    }
}

impl<S, B, ResBody> Service<Request<B>> for CookieService<S, Jar>
where
    S: Service<Request<B>, Response = Response<ResBody>>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        let pending = Exchange::start(&mut request).and_then(|exchange| {
            let jar = match exchange.jar().map(bridge::kind) {
                None => self.jar.clone(),
                Some(Kind::Memory(jar)) => jar.clone(),
                // Falling back to the layer's jar would send another account's cookies.
                Some(Kind::Stored(_)) => {
                    tracing::error!("{CANNOT_WAIT}");
                    exchange.send_none(CANNOT_WAIT, request.headers_mut());
                    return None;
                }
            };
            exchange.send(&jar, request.headers_mut());
            Some((exchange, jar))
        });
        ResponseFuture::new(self.inner.call(request), pending)
    }
}

impl<S, B, ResBody> Service<Request<B>> for CookieService<S, AnyJar>
where
    S: Service<Request<B>, Response = Response<ResBody>> + Clone,
    S::Error: Into<BoxError>,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = StoredResponseFuture<S, B>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        StoredResponseFuture::new(&mut self.inner, &self.jar, request)
    }
}
