use std::sync::Arc;
use std::task::{Context, Poll};

use http::{Request, Response};
use shortbread_core::bridge::layer::{self as bridge, JarKind};
use shortbread_core::{AnyJar, CookieJar, Jar};
use tower_layer::Layer;
use tower_service::Service;
use url::Url;

use crate::BoxError;
use crate::exchange::{Exchange, LayerConfig, Mode};
use crate::future::{ResponseFuture, StoredResponseFuture};

const NEEDS_ANY_JAR: &str = "a layer that was built on a Jar cannot use a stored jar, so this request \
    has no jar; use CookieLayer::new(AnyJar::from(jar))";

/// Adds one `Cookie` header to each request, and stores the cookies of each response.
///
/// The request's own `Cookie` headers are merged into that header. They take precedence over a jar
/// cookie of the same name, and are never stored. [`CookieOptions`](crate::CookieOptions) changes what
/// happens for one request.
///
/// # Order
///
/// Put this layer **inside** redirects and retries, so that it sees every hop and every attempt,
/// and inside a concurrency limit, so that a request that waited gets fresh cookies. From the
/// outside in: timeout, retry, redirects, concurrency limit, `CookieLayer`, client. Give tower-http's
/// `FollowRedirect` the `FollowRedirectPolicy` that comes with the `tower-http` feature.
///
/// Outside the redirects, the layer would store the last hop's cookies for the first hop's host. With
/// that feature it detects tower-http 0.7's redirects, stores the cookies for the right host and warns
/// once. In wreq's `.layer()`, or around another version of tower-http, it can only warn. That needs
/// http 1.6 or later, and only the first few responses in a process are checked.
///
/// A response cache goes between two layers: see [`send_only`](Self::send_only).
///
/// # Many accounts
///
/// Stack a layer for each account on clones of one client, which share its connections. Or pick a jar for
/// each request with `CookieOptions`.
///
/// # Errors
///
/// With a [`Jar`], the inner service's error type is unchanged. With a stored jar or an
/// [`AnyJar`], the inner service must be `Clone`, and errors are boxed as tower's own layers box
/// them: downcast to [`StoreError`](shortbread_core::StoreError). For anyhow, map them with
/// `anyhow::Error::from_boxed`.
///
/// # Examples
///
/// ```
/// # use shortbread_core::Jar;
/// # use shortbread_tower::CookieLayer;
/// # use tower::{ServiceBuilder, ServiceExt};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let jar = Jar::new();
/// let client = ServiceBuilder::new().layer(CookieLayer::new(&jar)).service_fn(|_| async {
///     http::Response::builder().header("set-cookie", "sid=42").body(())
/// });
/// client.oneshot(http::Request::get("https://example.com/").body(())?).await?;
/// assert_eq!(jar.len(), 1);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct CookieLayer<J = Jar> {
    jar: J,
    config: LayerConfig,
}

impl<J: CookieJar> CookieLayer<J> {
    /// Creates a layer that keeps its cookies in `jar`, which may be a reference. Each of its services
    /// holds a handle of its own.
    pub fn new(jar: J) -> CookieLayer<J> {
        CookieLayer { jar, config: LayerConfig::default() }
    }

    /// Sets the scheme, host and port for each request whose URI lacks them, as with tonic, kube or an
    /// axum `Router` in a test. A request's own
    /// [`CookieOptions::base_url`](crate::CookieOptions::base_url) takes precedence.
    #[must_use]
    pub fn base_url(mut self, url: &Url) -> Self {
        self.config.base_url = url.origin().ascii_serialization().parse().ok().map(Arc::new);
        self
    }

    /// Adds cookies to requests, and ignores responses. It goes outside a response cache, with a
    /// [`store_only`](Self::store_only) layer on the same jar inside. As in a browser, the cache
    /// then sees `Cookie`, and a cached `Set-Cookie` changes nothing.
    ///
    /// # Examples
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
        self.config.mode = Mode::SendOnly;
        self
    }

    /// Stores the cookies of responses, and adds none to requests. See [`send_only`](Self::send_only).
    #[must_use]
    pub fn store_only(mut self) -> Self {
        self.config.mode = Mode::StoreOnly;
        self
    }
}

impl<S, J: CookieJar> Layer<S> for CookieLayer<J> {
    type Service = CookieService<S, J::Held>;

    fn layer(&self, inner: S) -> Self::Service {
        CookieService { inner, jar: J::Held::from(self.jar.clone()), config: self.config.clone() }
    }
}

/// The service that a [`CookieLayer`] makes.
#[derive(Clone, Debug)]
pub struct CookieService<S, J = Jar> {
    inner: S,
    jar: J,
    config: LayerConfig,
}

impl<S, J> CookieService<S, J> {
    /// Returns a reference to the inner service.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    /// Returns a mutable reference to the inner service.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.inner
    }

    /// Consumes `self`, and returns the inner service.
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
        let exchange = Exchange::start(&mut request, &self.config).and_then(|mut exchange| {
            let jar = match exchange.jar().map(bridge::kind) {
                None => self.jar.clone(),
                Some(JarKind::Memory(jar)) => jar.clone(),
                // Falling back to the layer's jar would send another account's cookies.
                Some(JarKind::Stored(_)) => {
                    tracing::error!("{NEEDS_ANY_JAR}");
                    exchange.skip_jar(NEEDS_ANY_JAR, request.headers_mut());
                    return None;
                }
            };
            exchange.attach_cookies(&jar, &mut request);
            Some((exchange, jar))
        });
        ResponseFuture::new(self.inner.call(request), exchange)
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
        StoredResponseFuture::new(&mut self.inner, &self.jar, &self.config, request)
    }
}
