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
    /// A cache may answer an error with a stale page, and it drops a response's extensions.
    store_error: Arc<OnceLock<StoreError>>,
}

impl Handover {
    pub(super) fn put(for_layer: Extensions, extensions: &mut Extensions) {
        extensions.insert(Handover { for_layer, store_error: Arc::default() });
    }

    /// What the cache gave, unless the store failed under it.
    pub(super) fn settle(
        extensions: &mut Extensions,
        sent: Result<Response, BoxError>,
        keeps_response: bool,
    ) -> Result<Response, BoxError> {
        let error = extensions.remove().and_then(|it: Handover| it.store_error.get().cloned());
        match (error, sent) {
            (None, sent) => sent,
            (Some(error), Ok(mut response)) if keeps_response => {
                response.extensions_mut().insert(error);
                Ok(response)
            }
            (Some(error), _) => Err(error.into()),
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
        let Handover { for_layer, store_error } = extensions.get().cloned().ok_or_else(|| {
            anyhow::anyhow!("the cache must pass the request's extensions on, to name its jar")
        })?;
        let later = Later { next, extensions, hand_over: None };
        let sent = hop::send(&self.0, for_layer, None, request, later).await;
        let failure = match &sent {
            Ok(response) => response.extensions().get::<StoreError>(),
            Err(error) => error.downcast_ref(),
        };
        if let Some(error) = failure {
            store_error.get_or_init(|| error.clone());
        }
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
        let names_cookie = |line: &HeaderValue| {
            let mut names = line.as_bytes().split(|&byte| byte == b',');
            names.any(|name| name.trim_ascii().eq_ignore_ascii_case(b"cookie"))
        };
        self.may_be_before_the_jar && response.headers().get_all(VARY).iter().any(names_cookie)
    }
}

/// `Vary: *` says that a response depends on something that the request does not show.
pub(super) fn forbid_reuse(response: &mut Response) {
    response.headers_mut().append(VARY, HeaderValue::from_static("*"));
}
