//! reqwest's redirect rules, applied from outside it.

use http::header::{
    AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, COOKIE, LOCATION,
    PROXY_AUTHORIZATION, REFERER, TRANSFER_ENCODING, WWW_AUTHENTICATE,
};
use http::{HeaderName, HeaderValue, Method, StatusCode, Uri};
use reqwest::{Request, Response};
use url::Url;

/// What reqwest keeps from another origin.
pub(crate) const CREDENTIALS: [HeaderName; 5] = [
    AUTHORIZATION,
    COOKIE,
    HeaderName::from_static("cookie2"),
    PROXY_AUTHORIZATION,
    WWW_AUTHENTICATE,
];
const BODY_HEADERS: [HeaderName; 4] =
    [CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING];

/// How many redirects the wrapper follows. The default is 10.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Redirects {
    pub(crate) limit: Option<usize>,
}

impl Redirects {
    /// Follows up to `max` redirects, then fails with [`TooManyRedirects`].
    pub fn limited(max: usize) -> Redirects {
        Redirects { limit: Some(max) }
    }

    /// Follows none: a redirect is the response.
    pub fn none() -> Redirects {
        Redirects { limit: None }
    }
}

impl Default for Redirects {
    fn default() -> Redirects {
        Redirects::limited(10)
    }
}

/// A chain of redirects went past the limit.
///
/// Only reqwest can make an error for which `is_redirect()` holds. This one comes as
/// `reqwest_middleware::Error::Middleware`, from which it can be downcast.
#[derive(Clone, Debug, thiserror::Error)]
#[error("too many redirects (more than {limit}); look for a loop, or raise the limit")]
pub struct TooManyRedirects {
    pub(crate) limit: usize,
    pub(crate) url: Url,
}

impl TooManyRedirects {
    /// The last URL that was fetched.
    pub fn url(&self) -> &Url {
        &self.url
    }
}

/// What it takes to send a request again.
pub(crate) struct Spare {
    request: Request,
    /// The body was a stream, which can be sent only once.
    body_lost: bool,
}

impl Spare {
    pub(crate) fn of(request: &mut Request) -> Option<Spare> {
        if let Some(request) = request.try_clone() {
            return Some(Spare { request, body_lost: false });
        }
        let stream = request.body_mut().take();
        let spare = request.try_clone();
        *request.body_mut() = stream;
        Some(Spare { request: spare?, body_lost: true })
    }

    /// The next request, or `None` if `response` is not a redirect that can be followed.
    pub(crate) fn follow(self, response: &Response) -> Option<Request> {
        let Spare { mut request, body_lost } = self;
        let drops_body = match response.status() {
            StatusCode::MOVED_PERMANENTLY | StatusCode::FOUND => request.method() == Method::POST,
            StatusCode::SEE_OTHER => true,
            StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT => false,
            _ => return None,
        };
        if drops_body {
            if request.method() != Method::HEAD {
                *request.method_mut() = Method::GET;
            }
            *request.body_mut() = None;
            remove(&mut request, &BODY_HEADERS);
        } else if body_lost {
            return None;
        }
        let location = str::from_utf8(response.headers().get(LOCATION)?.as_bytes()).ok()?;
        let next = request.url().join(location).ok()?;
        Uri::try_from(next.as_str()).ok()?;
        if next.origin() != request.url().origin() {
            remove(&mut request, &CREDENTIALS);
        }
        *request.url_mut() = next;
        Some(request)
    }
}

fn remove(request: &mut Request, headers: &[HeaderName]) {
    for name in headers {
        request.headers_mut().remove(name);
    }
}

/// Names `previous` as the referrer, unless that would take it from https to http.
pub(crate) fn set_referer(request: &mut Request, mut previous: Url) {
    if previous.scheme() == "https" && request.url().scheme() == "http" {
        return;
    }
    // These fail only for a URL with no host, which has no credentials either.
    let _ = previous.set_username("");
    let _ = previous.set_password(None);
    previous.set_fragment(None);
    if let Ok(referer) = HeaderValue::try_from(previous.as_str()) {
        request.headers_mut().insert(REFERER, referer);
    }
}
