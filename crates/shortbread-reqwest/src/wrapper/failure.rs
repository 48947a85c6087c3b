//! The errors that a request through the wrapper fails with.

use std::time::Duration;

use http::{Method, Version};
use reqwest_middleware::Error;
use shortbread_core::StoreError;
use url::Url;

use super::redirect::{BoxError, RedirectRefused, TooManyRedirects};

pub(super) fn too_many_redirects(limit: usize, url: Url) -> Error {
    as_source("too many redirects".into(), TooManyRedirects { limit, url })
}

pub(super) fn redirect_refused(url: Url, reason: BoxError) -> Error {
    as_source("a redirect was refused".into(), RedirectRefused { url, reason })
}

pub(super) fn store_failed(error: StoreError) -> Error {
    as_source(error.to_string(), error)
}

/// Middleware that wraps an error hides its outermost layer from a walk through the sources. So
/// that layer is only a headline. A direct downcast sees through it.
fn as_source(headline: String, error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::Middleware(anyhow::Error::new(error).context(headline))
}

/// Only reqwest can make its own timeout error. It does so for a request whose time is up before it
/// is first polled, and it would not send one of this HTTP version in any case.
pub(super) async fn timed_out(client: &reqwest::Client, url: Url) -> Error {
    let mut request = reqwest::Request::new(Method::HEAD, url);
    *request.timeout_mut() = Some(Duration::ZERO);
    *request.version_mut() = Version::HTTP_09;
    let too_late = client.execute(request);
    tokio::time::sleep(Duration::from_millis(1)).await;
    let fallback = || Error::middleware(std::io::Error::from(std::io::ErrorKind::TimedOut));
    too_late.await.err().map_or_else(fallback, Error::Reqwest)
}
