//! Runs a response cache where a browser has its own. In Fetch, cookies are attached
//! [before the cache is consulted], and stored only from [a response from the network].
//!
//! So the cookie layer is split in two. The half that sends cookies passes each request to
//! [`CacheTransport`], which calls the cache, and the cache fetches through [`StoreCookies`].
//!
//! [before the cache is consulted]: https://fetch.spec.whatwg.org/#http-network-or-cache-fetch
//! [a response from the network]: https://fetch.spec.whatwg.org/#http-network-fetch

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once, OnceLock};

use anyhow::anyhow;
use http::header::{
    CACHE_CONTROL, COOKIE, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE,
    IF_UNMODIFIED_SINCE, LOCATION, VARY,
};
use http::{Extensions, HeaderName, HeaderValue, StatusCode};
use parking_lot::Mutex;
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next};
use shortbread_core::bridge::layer as bridge;
use shortbread_core::{AnyJar, StoreError};
use shortbread_tower::{CookieLayer, CookieOptions};
use siphasher::sip::SipHasher13;
use tokio::time::Instant;
use url::Url;

use super::chain::ascii_location;
use super::hop::{self, BoxResponseFuture, HopParams, NextTransport, Transport};
use super::redirect::BoxError;
use super::timeout::ReadTimeout;

/// Sends one hop through the cache. If the cache returns a response that may be another account's,
/// a request with a [safe method] is sent again, bypassing the cache.
///
/// [safe method]: https://www.rfc-editor.org/rfc/rfc9110#section-9.2.1
pub(super) async fn send(
    layer: &CookieLayer<AnyJar>,
    cache: &dyn Middleware,
    params: HopParams,
    read_timeout: Option<ReadTimeout>,
    mut request: Request,
    NextTransport { next, extensions, client }: NextTransport<'_>,
) -> Result<Response, BoxError> {
    let keep_response = params.layer_extensions.get().is_some_and(CookieOptions::__keeps_response);
    let is_safe = request.method().is_safe();
    let mut cache = Some(cache).filter(|_| !(is_safe && is_conditional(&request)));
    // Cloned before it has the jar's cookies, since the cache's own fetch may change them.
    let mut retry = is_safe.then(|| request.try_clone()).flatten();
    loop {
        let errors = Arc::<FetchErrors>::default();
        let transport = CacheTransport {
            cache,
            inner: NextTransport { next: next.clone(), extensions, client },
            deadline: params.deadline,
            read_timeout: read_timeout.clone(),
            errors: errors.clone(),
        };
        let result = hop::send(layer, params.clone(), request, transport).await;
        let result = errors.restore(result, keep_response);
        match (&result, retry.take()) {
            (Err(error), Some(retry)) if is_cookie_mismatch(error) => {
                warn_of_bypass();
                (request, cache) = (retry, None);
            }
            _ => return result,
        }
    }
}

/// Whether the request has a [precondition] of the caller's, in which case it bypasses the cache, as
/// in a browser. The cache would ignore the precondition, or take the 304 to validate its own copy.
///
/// [precondition]: https://www.rfc-editor.org/rfc/rfc9110#section-13.1
fn is_conditional(request: &Request) -> bool {
    [IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE]
        .iter()
        .any(|name| request.headers().contains_key(name))
}

#[derive(Debug, thiserror::Error)]
#[error("the cache returned a response that may have been fetched with other cookies")]
struct CookieMismatch;

fn is_cookie_mismatch(error: &BoxError) -> bool {
    matches!(error.downcast_ref(), Some(Error::Middleware(error)) if error.is::<CookieMismatch>())
}

fn warn_of_bypass() {
    static WARNING: Once = Once::new();
    WARNING.call_once(|| {
        tracing::warn!(
            "{CookieMismatch}, so the request bypassed the cache; to keep such responses apart, \
             put a hash of the Cookie header in the cache's key"
        );
    });
}

/// Passes a request that has its cookies to the cache.
struct CacheTransport<'a> {
    /// `None` bypasses the cache.
    cache: Option<&'a dyn Middleware>,
    inner: NextTransport<'a>,
    /// [`StoreCookies`] checks this again, since the cache may wait before it fetches.
    deadline: Option<Instant>,
    /// [`StoreCookies`] enforces this. Out here it would also cover a body that the cache reads.
    read_timeout: Option<ReadTimeout>,
    errors: Arc<FetchErrors>,
}

/// What [`CacheTransport`] tells [`StoreCookies`] about a hop, through the request's extensions.
#[derive(Clone)]
struct FetchState {
    params: HopParams,
    cookie_hash: CookieHash,
    read_timeout: Option<ReadTimeout>,
    errors: Arc<FetchErrors>,
}

impl<'a> Transport for CacheTransport<'a> {
    type Request = Request;
    type Response = Response;
    type Client = &'a reqwest::Client;
    type Future = BoxResponseFuture<'a>;

    fn send(self, request: Request, layer_extensions: Extensions) -> Self::Future {
        let CacheTransport { cache, inner, deadline, read_timeout, errors } = self;
        let NextTransport { next, extensions, .. } = inner;
        BoxResponseFuture(Box::pin(async move {
            let cookie_hash = CookieHash::of(&request);
            let params = HopParams { layer_extensions, deadline };
            extensions.insert(FetchState { params, cookie_hash, read_timeout, errors });
            let result = match cache {
                Some(cache) => cache.handle(request, extensions, next).await,
                None => next.run(request, extensions).await,
            };
            extensions.remove::<FetchState>();
            let mut response = result?;
            if !cookie_hash.matches(&response) {
                return Err(Error::middleware(CookieMismatch));
            }
            response.headers_mut().remove(CookieHash::HEADER);
            Ok(response)
        }))
    }

    fn client(&self) -> Self::Client {
        self.inner.client
    }

    fn time_out(client: Self::Client, url: Url) -> Self::Future {
        NextTransport::time_out(client, url)
    }
}

/// The errors of the cache's own fetches. The cache may reduce an error to text, or answer it with
/// a [stale response].
///
/// [stale response]: https://www.rfc-editor.org/rfc/rfc9111#section-4.2.4
#[derive(Default)]
struct FetchErrors {
    store: OnceLock<StoreError>,
    last_fetch: Mutex<Option<BoxError>>,
}

impl FetchErrors {
    /// Returns the cache's result, with any error as it would have been without a cache.
    fn restore(
        &self,
        result: Result<Response, BoxError>,
        keep_response: bool,
    ) -> Result<Response, BoxError> {
        match (self.store.get().cloned(), result) {
            (Some(error), Ok(mut response)) if keep_response => {
                response.extensions_mut().insert(error);
                Ok(response)
            }
            (Some(error), _) => Err(error.into()),
            (None, result) => {
                result.map_err(|error| self.last_fetch.lock().take().unwrap_or(error))
            }
        }
    }
}

/// The middleware after the cache, which stores the cookies of each response that the cache fetches.
pub(super) struct StoreCookies {
    pub(super) layer: CookieLayer<AnyJar>,
    pub(super) client: reqwest::Client,
}

#[async_trait::async_trait]
impl Middleware for StoreCookies {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response, Error> {
        // Falling back to the client's own jar could store another account's cookies in it.
        let FetchState { params, cookie_hash, read_timeout, errors } = extensions
            .get()
            .cloned()
            .ok_or_else(|| anyhow!("the cache must pass the request's extensions to `next.run`"))?;
        let transport = NextTransport { next, extensions, client: &self.client };
        let future = hop::send(&self.layer, params, request, transport);
        let result = match read_timeout {
            None => future.await,
            Some(timeout) => timeout.run(&self.client, future).await,
        };
        let store_error = match &result {
            Ok(response) => response.extensions().get::<StoreError>(),
            Err(error) => error.downcast_ref(),
        };
        if let Some(error) = store_error {
            errors.store.get_or_init(|| error.clone());
        }
        match result {
            Ok(mut response) => {
                *errors.last_fetch.lock() = None;
                cookie_hash.add_to(&mut response);
                make_location_ascii(&mut response);
                join_vary_lines(&mut response);
                Ok(response)
            }
            // The error cannot be cloned, so the cache gets a placeholder.
            Err(error) => {
                *errors.last_fetch.lock() = Some(error);
                Err(anyhow!("the page could not be fetched").into())
            }
        }
    }
}

/// http-cache drops a header that is not ASCII, which would lose the redirect.
fn make_location_ascii(response: &mut Response) {
    let Some(location) = response.headers_mut().get_mut(LOCATION) else { return };
    if !location.as_bytes().is_ascii() {
        if let Ok(encoded) = HeaderValue::from_str(&ascii_location(location)) {
            *location = encoded;
        }
    }
}

/// [Combines] the lines of `Vary` into one, because http-cache keeps only one line of a header when
/// it revalidates. If that line lacked `Cookie`, the cache would keep offering the response to other
/// accounts, and each of their requests would be sent twice.
///
/// [Combines]: https://www.rfc-editor.org/rfc/rfc9110#section-5.3
fn join_vary_lines(response: &mut Response) {
    let lines: Vec<_> =
        response.headers().get_all(VARY).iter().map(HeaderValue::as_bytes).collect();
    if lines.len() > 1 {
        if let Ok(joined) = HeaderValue::try_from(lines.join(&b", "[..])) {
            response.headers_mut().insert(VARY, joined);
        }
    }
}

/// A hash of a request's `Cookie` header, which is cached with the response as a header.
///
/// [RFC 9111, section 4.1] forbids reusing a response with `Vary: Cookie` for other cookies. A cache
/// may still do so, as http-cache does when it falls back to a stale response. The hash detects that.
///
/// [RFC 9111, section 4.1]: https://www.rfc-editor.org/rfc/rfc9111#section-4.1
#[derive(Clone, Copy)]
struct CookieHash(u64);

impl CookieHash {
    /// Only the cache sees this header.
    const HEADER: HeaderName = HeaderName::from_static("x-shortbread-fetched-with");

    fn of(request: &Request) -> CookieHash {
        let cookies = request.headers().get(COOKIE).map(HeaderValue::as_bytes);
        // A cache on disk outlives the program, and std's hasher may change with the compiler.
        CookieHash(SipHasher13::new().hash(cookies.unwrap_or_default()))
    }

    /// Adds the hash to a response from the network, and removes any that the server sent.
    fn add_to(self, response: &mut Response) {
        response.headers_mut().remove(Self::HEADER);
        if Self::is_needed(response) {
            response.headers_mut().insert(Self::HEADER, self.0.into());
        }
    }

    /// Whether a request with these cookies may be given `response`.
    ///
    /// A hash takes precedence over `Vary`, which a 304 can change. A response that needs a hash and
    /// has none was cached by some other client.
    fn matches(self, response: &Response) -> bool {
        match response.headers().get(Self::HEADER) {
            Some(fetched_with) => *fetched_with == self.0.to_string(),
            None => !Self::is_needed(response),
        }
    }

    /// A 304 gets no hash, because the cache [copies its headers] to whichever response it holds.
    ///
    /// [copies its headers]: https://www.rfc-editor.org/rfc/rfc9111#section-4.3.4
    fn is_needed(response: &Response) -> bool {
        response.status() != StatusCode::NOT_MODIFIED && varies_by_cookie(response)
    }
}

/// Whether the response's [`Vary`] has `Cookie` or `*`.
///
/// [`Vary`]: https://www.rfc-editor.org/rfc/rfc9110#section-12.5.5
pub(super) fn varies_by_cookie(response: &Response) -> bool {
    let lines = response.headers().get_all(VARY).iter();
    let names = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    names.map(<[u8]>::trim_ascii).any(|name| name == b"*" || name.eq_ignore_ascii_case(b"cookie"))
}

/// Keeps a response out of a cache that was added before the jar. Such a cache never sees `Cookie`,
/// so it could return the response to another account.
///
/// `Vary: *` never matches a later request, but a cache may still keep the response to fall back
/// to. [`no-store`] forbids that.
///
/// [`no-store`]: https://www.rfc-editor.org/rfc/rfc9111#section-5.2.2.5
pub(super) fn forbid_caching(response: &mut Response) {
    response.headers_mut().append(VARY, HeaderValue::from_static("*"));
    response.headers_mut().append(CACHE_CONTROL, HeaderValue::from_static("no-store"));
}

/// Warns once if a cache seems to have been added after the jar, as ordinary middleware.
#[derive(Default)]
pub(super) struct MisplacedCacheWarning {
    has_warned: AtomicBool,
}

impl MisplacedCacheWarning {
    /// A response that a cache rebuilt has no remote address, which a server cannot fake. That is
    /// also true of one that the cache has just fetched, so its cookies cannot be ignored.
    pub(super) fn check(&self, response: &Response) {
        if response.remote_addr().is_none()
            && bridge::has_cookie_headers(response.headers())
            && !self.has_warned.swap(true, Ordering::Relaxed)
        {
            tracing::warn!(
                "a response with cookies did not come straight from a TCP connection; if it came \
                 from a cache, old cookies will overwrite new ones until you move that cache to \
                 ClientOptions::cache"
            );
        }
    }
}
