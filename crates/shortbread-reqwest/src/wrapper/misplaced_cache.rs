//! What can be done about a response cache that was added as ordinary middleware.

use std::sync::atomic::{AtomicBool, Ordering};

use http::HeaderValue;
use http::header::{CACHE_CONTROL, VARY};
use reqwest::Response;
use shortbread_core::bridge::layer as bridge;

use super::stamp::varies_by_cookie;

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

/// `Vary: *` says that a response depends on something that the request does not show. A cache may
/// still keep such a page to fall back on, hence `no-store`.
pub(super) fn forbid_reuse(response: &mut Response) {
    response.headers_mut().append(VARY, HeaderValue::from_static("*"));
    response.headers_mut().append(CACHE_CONTROL, HeaderValue::from_static("no-store"));
}
