//! A response cache in a browser's place: under the sending of cookies, and over their storing.
//!
//! ```text
//! the layer (sends only), ThroughCache, the cache, TakeIn (stores only), later middleware, reqwest
//! ```

use std::sync::{Arc, Once, OnceLock};

use anyhow::anyhow;
use http::header::{
    IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE, LOCATION, VARY,
};
use http::{Extensions, HeaderValue};
use parking_lot::Mutex;
use percent_encoding::{CONTROLS, percent_encode};
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next};
use shortbread_core::{AnyJar, StoreError};
use shortbread_tower::CookieLayer;
use tokio::time::Instant;

use super::chain::Chain;
use super::hop::{self, Later, Sending, Transport};
use super::read_limit::ReadLimit;
use super::redirect::BoxError;
use super::stamp::Stamp;

/// Takes one hop through the cache, and again past it if it gives a page that may be another account's.
pub(super) async fn send(
    chain: &Chain<'_, Request, Response>,
    cache: &dyn Middleware,
    mut request: Request,
    Later { next, extensions }: Later<'_>,
    read_limit: Option<ReadLimit>,
) -> Result<Response, BoxError> {
    let is_safe = request.method().is_safe();
    let mut cache = Some(cache).filter(|_| !(is_safe && is_conditional(&request)));
    // Copied before it has the jar's cookies, since the cache's own fetch may change them.
    let mut spare = is_safe.then(|| request.try_clone()).flatten();
    loop {
        let failures = Arc::<Failures>::default();
        let through = ThroughCache {
            cache,
            later: Later { next: next.clone(), extensions },
            deadline: chain.deadline,
            read_limit: read_limit.clone(),
            failures: failures.clone(),
        };
        let sent = failures.settle(chain.send(request, through).await, chain.keeps_response());
        match (&sent, spare.take()) {
            (Err(error), Some(spare)) if is_anothers_page(error) => {
                warn_of_going_past_the_cache();
                (request, cache) = (spare, None);
            }
            _ => return sent,
        }
    }
}

/// The condition is about the caller's copy of the page. The cache would ignore it, or take its 304 to
/// vouch for the cache's own copy. A browser goes past its cache here too.
fn is_conditional(request: &Request) -> bool {
    [IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE]
        .iter()
        .any(|name| request.headers().contains_key(name))
}

#[derive(Debug, thiserror::Error)]
#[error("the cache gave a page that may have been fetched with other cookies")]
struct AnothersPage;

fn is_anothers_page(error: &BoxError) -> bool {
    matches!(error.downcast_ref(), Some(Error::Middleware(error)) if error.is::<AnothersPage>())
}

fn warn_of_going_past_the_cache() {
    static WARNING: Once = Once::new();
    WARNING.call_once(|| {
        tracing::warn!(
            "{AnothersPage}, so the request went to the network; to keep such pages apart, put a \
             hash of the Cookie header in the cache's key, as in docs/recipes.md"
        );
    });
}

/// Sends a request that has its cookies.
struct ThroughCache<'a> {
    /// `None` goes past it.
    cache: Option<&'a dyn Middleware>,
    later: Later<'a>,
    /// `TakeIn` looks at it again, since the cache may wait before it fetches.
    deadline: Option<Instant>,
    /// `TakeIn` keeps it, since up here it would also cover a body that the cache reads.
    read_limit: Option<ReadLimit>,
    failures: Arc<Failures>,
}

/// What `TakeIn` needs to know of a hop. It goes through the cache among the extensions.
#[derive(Clone)]
struct Handover {
    for_layer: Extensions,
    stamp: Stamp,
    deadline: Option<Instant>,
    read_limit: Option<ReadLimit>,
    failures: Arc<Failures>,
}

impl<'a> Transport for ThroughCache<'a> {
    type Request = Request;
    type Response = Response;
    type Sending = Sending<'a>;

    fn send(self, request: Request, for_layer: Extensions) -> Sending<'a> {
        let ThroughCache { cache, later, deadline, read_limit, failures } = self;
        let Later { next, extensions } = later;
        Sending(Box::pin(async move {
            let stamp = Stamp::of(&request);
            extensions.insert(Handover { for_layer, stamp, deadline, read_limit, failures });
            let sent = match cache {
                Some(cache) => cache.handle(request, extensions, next).await,
                None => next.run(request, extensions).await,
            };
            extensions.remove::<Handover>();
            let mut response = sent?;
            if !stamp.may_see(&response) {
                return Err(Error::middleware(AnothersPage));
            }
            Stamp::take_off(&mut response);
            Ok(response)
        }))
    }
}

/// What went wrong under the cache, which may turn an error into text, or answer it with a stale page.
#[derive(Default)]
struct Failures {
    store: OnceLock<StoreError>,
    last_fetch: Mutex<Option<BoxError>>,
}

impl Failures {
    /// What the cache gave, with any error as it would be without a cache.
    fn settle(
        &self,
        sent: Result<Response, BoxError>,
        keeps_response: bool,
    ) -> Result<Response, BoxError> {
        match (self.store.get().cloned(), sent) {
            (Some(error), Ok(mut response)) if keeps_response => {
                response.extensions_mut().insert(error);
                Ok(response)
            }
            (Some(error), _) => Err(error.into()),
            (None, sent) => sent.map_err(|caches| self.last_fetch.lock().take().unwrap_or(caches)),
        }
    }
}

/// Gives the jar each response that the cache fetches.
pub(super) struct TakeIn(pub(super) CookieLayer<AnyJar>);

#[async_trait::async_trait]
impl Middleware for TakeIn {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response, Error> {
        // Going on with the client's own jar could give it another account's cookies.
        let Handover { for_layer, stamp, deadline, read_limit, failures } =
            extensions.get().cloned().ok_or_else(|| {
                anyhow!("the cache must pass the request's extensions on, to name its jar")
            })?;
        let sending = hop::send(&self.0, for_layer, deadline, request, Later { next, extensions });
        let sent = match read_limit {
            None => sending.await,
            Some(limit) => limit.run(sending).await,
        };
        let store_error = match &sent {
            Ok(response) => response.extensions().get::<StoreError>(),
            Err(error) => error.downcast_ref(),
        };
        if let Some(error) = store_error {
            failures.store.get_or_init(|| error.clone());
        }
        match sent {
            Ok(mut response) => {
                *failures.last_fetch.lock() = None;
                stamp.put_on(&mut response);
                make_location_ascii(&mut response);
                join_vary_lines(&mut response);
                Ok(response)
            }
            // It cannot be cloned, so the cache gets a stand-in.
            Err(error) => {
                *failures.last_fetch.lock() = Some(error);
                Err(anyhow!("the page could not be fetched").into())
            }
        }
    }
}

/// http-cache drops a header that is not ASCII, and the redirect would be lost with it.
fn make_location_ascii(response: &mut Response) {
    let Some(location) = response.headers_mut().get_mut(LOCATION) else { return };
    if !location.as_bytes().is_ascii() {
        let escaped = percent_encode(location.as_bytes(), CONTROLS).to_string();
        if let Ok(escaped) = HeaderValue::try_from(escaped) {
            *location = escaped;
        }
    }
}

/// http-cache keeps one line of a header when it revalidates. Without `Cookie` there, it would offer
/// the page to other cookies for good, and each of their requests would be sent twice.
fn join_vary_lines(response: &mut Response) {
    let lines: Vec<_> =
        response.headers().get_all(VARY).iter().map(HeaderValue::as_bytes).collect();
    if lines.len() > 1 {
        if let Ok(joined) = HeaderValue::try_from(lines.join(&b", "[..])) {
            response.headers_mut().insert(VARY, joined);
        }
    }
}
