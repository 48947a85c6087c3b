//! A response cache in a browser's place: under the sending of cookies, and over their storing.
//!
//! ```text
//! Cookies (sends only), the cache, TakeIn (stores only), any later middleware, reqwest
//! ```

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use http::header::VARY;
use http::{Extensions, HeaderValue};
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next};
use shortbread_core::bridge::layer as bridge;
use shortbread_core::{AnyJar, StoreError};
use shortbread_tower::CookieLayer;

use super::hop::{self, Later};
use super::redirect::BoxError;

/// What one hop passes through the cache, among the middleware's extensions.
#[derive(Clone)]
pub(super) struct Handover {
    for_layer: Extensions,
    failures: Arc<Failures>,
}

/// What went wrong under the cache, which may answer with a stale page and say nothing.
#[derive(Default)]
struct Failures {
    store: OnceLock<StoreError>,
    /// The last fetch gave an error or a 5xx.
    network: AtomicBool,
}

impl Handover {
    pub(super) fn put(for_layer: Extensions, extensions: &mut Extensions) {
        extensions.insert(Handover { for_layer, failures: Arc::default() });
    }

    /// What the cache gave, unless that covers up a failure which the caller must know of.
    pub(super) fn settle(
        extensions: &mut Extensions,
        sent: Result<Response, BoxError>,
        keeps_response: bool,
    ) -> Result<Response, BoxError> {
        let Some(Handover { failures, .. }) = extensions.remove() else { return sent };
        // http-cache falls back on whatever it has for the URL, whoever that was fetched for.
        let may_be_anothers = |response: &Response| {
            failures.network.load(Ordering::Relaxed)
                && !response.status().is_server_error()
                && varies_by_cookie(response)
        };
        match (failures.store.get().cloned(), sent) {
            (Some(error), Ok(mut response)) if keeps_response && !may_be_anothers(&response) => {
                response.extensions_mut().insert(error);
                Ok(response)
            }
            (Some(error), _) => Err(error.into()),
            (None, Ok(response)) if may_be_anothers(&response) => {
                Err(Error::from(anyhow::anyhow!(
                    "the server failed or was out of reach, and the cache's stale page varies by \
                 Cookie, so it may be another account's"
                ))
                .into())
            }
            (None, sent) => sent,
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
        let Handover { for_layer, failures } = extensions.get().cloned().ok_or_else(|| {
            anyhow::anyhow!("the cache must pass the request's extensions on, to name its jar")
        })?;
        let later = Later { next, extensions, hand_over: None };
        let sent = hop::send(&self.0, for_layer, None, request, later).await;
        let failure = match &sent {
            Ok(response) => response.extensions().get::<StoreError>(),
            Err(error) => error.downcast_ref(),
        };
        if let Some(error) = failure {
            failures.store.get_or_init(|| error.clone());
        }
        let is_answer = sent.as_ref().is_ok_and(|response| !response.status().is_server_error());
        failures.network.store(!is_answer, Ordering::Relaxed);
        sent.map_err(hop::unboxed)
    }
}

/// What can be done about a cache that was added as ordinary middleware.
pub(super) struct MisplacedCache {
    may_be_before_the_jar: bool,
    has_warned: AtomicBool,
}

impl MisplacedCache {
    pub(super) fn new(may_be_before_the_jar: bool) -> MisplacedCache {
        MisplacedCache { may_be_before_the_jar, has_warned: AtomicBool::new(false) }
    }

    /// A response that a cache rebuilt has no peer's address, which no server can forge. That holds
    /// for a fresh one as for a replay, so its cookies cannot be ignored.
    pub(super) fn warn_if_after_the_jar(&self, response: &Response) {
        if response.remote_addr().is_none()
            && bridge::touches_cookies(response.headers())
            && !self.has_warned.swap(true, Ordering::Relaxed)
        {
            tracing::warn!(
                "a response with cookies did not come straight from a TCP connection; if a cache \
                 gave it, old cookies will overwrite new ones until that is in ClientOptions::cache"
            );
        }
    }

    /// Whether a cache before the jar, which sees no `Cookie`, could give this to another account.
    pub(super) fn would_mix(&self, response: &Response) -> bool {
        self.may_be_before_the_jar && varies_by_cookie(response)
    }
}

fn varies_by_cookie(response: &Response) -> bool {
    let lines = response.headers().get_all(VARY).iter();
    let mut names = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    names.any(|name| name.trim_ascii().eq_ignore_ascii_case(b"cookie"))
}

/// `Vary: *` says that a response depends on something that the request does not show.
pub(super) fn forbid_reuse(response: &mut Response) {
    response.headers_mut().append(VARY, HeaderValue::from_static("*"));
}
