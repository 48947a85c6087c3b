//! What can be done for a layer that was put outside the redirects, and sees only the last response.

use std::sync::Once;

use http::{Response, Uri};

/// Where `response` came from, if tower-http followed redirects inside this layer.
#[cfg(feature = "tower-http")]
pub(crate) fn last_hop<B>(response: &Response<B>) -> Option<&Uri> {
    static WARNING: Once = Once::new();
    let last_hop = response.extensions().get::<tower_http::follow_redirect::RequestUri>()?;
    WARNING.call_once(|| {
        tracing::warn!(
            "CookieLayer is outside FollowRedirect, so it picks cookies for the first hop alone and \
             takes them from the last alone; put it inside"
        );
    });
    Some(&last_hop.0)
}

#[cfg(not(feature = "tower-http"))]
pub(crate) fn last_hop<B>(_: &Response<B>) -> Option<&Uri> {
    None
}

/// wreq and each version of tower-http note the last hop in a `RequestUri` type of their own. Without
/// the type its value is out of reach, but `Debug` shows its name.
pub(crate) fn warn_if_last_hop_is_hidden<B>(response: &Response<B>) {
    static WARNING: Once = Once::new();
    let extensions = response.extensions();
    if extensions.is_empty() || WARNING.is_completed() {
        return;
    }
    if format!("{extensions:?}").contains("::RequestUri") {
        WARNING.call_once(|| {
            tracing::warn!(
                "CookieLayer is outside something that can follow redirects, so one host's cookies \
                 may be stored for another; put it inside, or with wreq use a cookie store; if that \
                 is a reqwest client whose redirects are off, all is well"
            );
        });
    }
}
