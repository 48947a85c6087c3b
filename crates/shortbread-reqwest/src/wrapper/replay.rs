//! How a request changes when it is redirected, by reqwest's own rules.

use std::{mem, str};

use http::header::{
    AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, COOKIE, LOCATION,
    PROXY_AUTHORIZATION, REFERER, TRANSFER_ENCODING, WWW_AUTHENTICATE,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri};
use url::Url;

use super::message::{Body, Request, Response};

/// What reqwest keeps from another origin.
pub(super) const CREDENTIALS: [HeaderName; 5] = [
    AUTHORIZATION,
    COOKIE,
    HeaderName::from_static("cookie2"),
    PROXY_AUTHORIZATION,
    WWW_AUTHENTICATE,
];
const BODY_HEADERS: [HeaderName; 4] =
    [CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING];

/// A copy of a request, kept in case it has to be sent again somewhere else.
pub(super) struct Replay<R> {
    request: R,
    /// The body was a stream, which can be sent only once.
    body_lost: bool,
}

impl<R: Request> Replay<R> {
    pub(super) fn of(request: &mut R) -> Option<Replay<R>> {
        if let Some(request) = request.try_clone() {
            return Some(Replay { request, body_lost: false });
        }
        let stream = request.body().take();
        let copy = request.try_clone();
        let body_lost = !stream.as_ref().is_some_and(Body::is_known_empty);
        *request.body() = stream;
        Some(Replay { request: copy?, body_lost })
    }

    pub(super) fn url(&mut self) -> &Url {
        self.request.url()
    }

    /// The URL that was fetched and the next request, if `response` is a redirect that can be
    /// followed. Leaving the origin drops [`CREDENTIALS`], and the headers named in `credentials`.
    pub(super) fn follow(
        self,
        response: &mut impl Response,
        credentials: &HeaderMap,
    ) -> Option<(Url, R)> {
        let Replay { mut request, body_lost } = self;
        let drops_body = match response.status() {
            StatusCode::MOVED_PERMANENTLY | StatusCode::FOUND => *request.method() == Method::POST,
            StatusCode::SEE_OTHER => true,
            StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT => false,
            _ => return None,
        };
        if drops_body {
            if *request.method() != Method::HEAD {
                *request.method() = Method::GET;
            }
            *request.body() = None;
            remove(request.headers(), &BODY_HEADERS);
        } else if body_lost {
            return None;
        }
        let location = str::from_utf8(response.headers().get(LOCATION)?.as_bytes()).ok()?;
        let next = request.url().join(location).ok()?;
        Uri::try_from(next.as_str()).ok()?;
        if next.origin() != request.url().origin() {
            remove(request.headers(), &CREDENTIALS);
            remove(request.headers(), credentials.keys());
        }
        let mut fetched = mem::replace(request.url(), next);
        fetched.set_fragment(None);
        Some((fetched, request))
    }
}

fn remove<'a>(headers: &mut HeaderMap, names: impl IntoIterator<Item = &'a HeaderName>) {
    for name in names {
        headers.remove(name);
    }
}

/// Adds each of the `defaults` whose name is not among `headers`.
pub(super) fn add_missing(headers: &mut HeaderMap, defaults: &HeaderMap) {
    for name in defaults.keys() {
        if !headers.contains_key(name) {
            for value in defaults.get_all(name) {
                headers.append(name, value.clone());
            }
        }
    }
}

/// Names `previous` as the referrer, unless that would take it from https to http.
pub(super) fn set_referer(request: &mut impl Request, mut previous: Url) {
    if previous.scheme() == "https" && request.url().scheme() == "http" {
        return;
    }
    // These fail only for a URL with no host, which has no credentials either.
    let _ = previous.set_username("");
    let _ = previous.set_password(None);
    if let Ok(referer) = HeaderValue::try_from(previous.as_str()) {
        request.headers().insert(REFERER, referer);
    }
}
