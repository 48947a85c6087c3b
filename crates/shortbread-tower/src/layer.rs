use std::sync::Arc;
use std::task::{Context, Poll};

use http::{Request, Response};
use shortbread_core::bridge::layer::{self as bridge, Kind};
use shortbread_core::{AnyJar, CookieJar, Jar};
use tower_layer::Layer;
use tower_service::Service;
use url::Url;

use crate::BoxError;
use crate::exchange::{Duties, Exchange, Role};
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
/// Outside the redirects, the layer would take the last hop's cookies for the first hop's host. With
/// that feature it notices tower-http 0.7's redirects, stores for the right host and warns once.
/// In wreq's `.layer()`, or around any other tower-http, it can only warn, given http 1.6 or later.
///
/// A response cache goes between two layers: see [`send_only`](Self::send_only).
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
    duties: Duties,
}

impl<J: CookieJar> CookieLayer<J> {
    /// A layer that keeps its cookies in `jar`, which may be a reference. Each service that it makes
    /// holds a handle of its own.
    pub fn new(jar: J) -> CookieLayer<J> {
        CookieLayer { jar, duties: Duties::default() }
    }

    /// Gives the scheme, host and port for each request whose URI lacks them, as under tonic or kube.
    /// A request's own [`CookieOptions::base_url`](crate::CookieOptions::base_url) wins.
    #[must_use]
    pub fn base_url(mut self, url: &Url) -> Self {
        self.duties.base_url = url.origin().ascii_serialization().parse().ok().map(Arc::new);
        self
    }

    /// Puts cookies on requests, and ignores responses. It goes outside a response cache, with a
    /// [`store_only`](Self::store_only) layer on the same jar inside. As in a browser, the cache
    /// then sees `Cookie`, and a `Set-Cookie` that it replays changes nothing.
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// # use shortbread_tower::CookieLayer;
    /// # let (jar, cache) = (Jar::new(), tower::layer::util::Identity::new());
    /// let stack = tower::ServiceBuilder::new()
    ///     .layer(CookieLayer::new(&jar).send_only())
    ///     .layer(cache)
    ///     .layer(CookieLayer::new(&jar).store_only());
    /// ```
    #[must_use]
    pub fn send_only(mut self) -> Self {
        self.duties.role = Role::SendOnly;
        self
    }

    /// Takes cookies from responses, and adds none to requests. See [`send_only`](Self::send_only).
    #[must_use]
    pub fn store_only(mut self) -> Self {
        self.duties.role = Role::StoreOnly;
        self
    }
}

impl<S, J: CookieJar> Layer<S> for CookieLayer<J> {
    type Service = CookieService<S, J::Held>;

    fn layer(&self, inner: S) -> Self::Service {
        CookieService { inner, jar: J::Held::from(self.jar.clone()), duties: self.duties.clone() }
    }
}

/// The service that a [`CookieLayer`] makes.
#[derive(Clone, Debug)]
pub struct CookieService<S, J = Jar> {
    inner: S,
    jar: J,
    duties: Duties,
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
        let pending = Exchange::start(&mut request, &self.duties).and_then(|exchange| {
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
        StoredResponseFuture::new(&mut self.inner, &self.jar, &self.duties, request)
    }
}
