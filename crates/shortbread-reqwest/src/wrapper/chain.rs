//! Every decision about a request and its redirects. There is no I/O here, so the async and the
//! blocking wrapper share it. Each calls [`Chain::start`], and then for every hop calls
//! [`Chain::before_hop`], sends the request, and calls [`Chain::after_hop`].
//!
//! The rules are those of [RFC 9110, section 15.4] and Fetch's [HTTP-redirect fetch], as reqwest
//! applies them.
//!
//! [RFC 9110, section 15.4]: https://www.rfc-editor.org/rfc/rfc9110#section-15.4
//! [HTTP-redirect fetch]: https://fetch.spec.whatwg.org/#http-redirect-fetch

use std::borrow::Cow;
use std::mem::{replace, take};
use std::ops::ControlFlow;

use http::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, HOST, LOCATION, REFERER, TRANSFER_ENCODING,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use reqwest_middleware::Error;
use shortbread_core::StoreError;
use shortbread_core::bridge::layer as bridge;
use shortbread_tower::CookieOptions;
use url::{Position, Url};

use super::config::{CREDENTIAL_HEADERS, WrapperConfig};
use super::hop::{store_error, with_source};
use super::message::{AnyBody, AnyRequest, AnyResponse};
use super::redirect::{
    BoxError, RedirectAttempt, RedirectChain, RedirectRefused, TooManyRedirects,
};

/// The headers that reqwest removes when a redirect drops the body.
const BODY_HEADERS: [HeaderName; 4] =
    [CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING];

pub(crate) struct Chain<'a, Req, Res> {
    config: &'a WrapperConfig,
    keep_response: bool,
    /// The URLs that answered with a redirect, and the status of each.
    urls: Vec<Url>,
    statuses: Vec<StatusCode>,
    /// The current hop's request. `None` if redirects are off.
    saved: Option<SavedRequest<Req>>,
    /// With `keep_response`, the response to return if the store fails before the next one arrives.
    last_redirect: Option<Res>,
}

impl<'a, Req: AnyRequest, Res: AnyResponse> Chain<'a, Req, Res> {
    pub(crate) fn start(
        config: &'a WrapperConfig,
        request: &mut Req,
        options: Option<&CookieOptions>,
    ) -> Self {
        add_missing_headers(request.headers(), &config.credentials);
        Chain {
            config,
            keep_response: options.is_some_and(CookieOptions::__keeps_response),
            urls: Vec::new(),
            statuses: Vec::new(),
            saved: None,
            last_redirect: None,
        }
    }

    pub(crate) fn before_hop(&mut self, request: &mut Req) {
        // Saved first, so that the next hop does not inherit this one's `Referer`, `Host` or cookies.
        self.saved = self.config.redirect_limit.and_then(|_| SavedRequest::new(request));
        let (Some(first), Some(previous)) = (self.urls.first(), self.urls.last()) else { return };
        if self.config.referer {
            set_referer(request, previous.clone());
        }
        if first.host() != request.url().host() {
            reset_host(request, self.config.has_default_host);
        }
    }

    /// Notes where the current hop was really sent, since `each_hop` middleware may change that.
    pub(super) fn set_sent_url(&mut self, url: Url) {
        if let Some(saved) = &mut self.saved {
            *saved.request.url() = url;
        }
    }

    /// Returns the final response, or the next request.
    pub(crate) fn after_hop(
        &mut self,
        result: Result<Res, Error>,
    ) -> Result<ControlFlow<Res, Req>, Error> {
        let mut response = match result {
            Ok(response) => response,
            Err(error) => return self.handle_error(error).map(ControlFlow::Break),
        };
        let store_failed =
            self.keep_response && response.extensions().get::<StoreError>().is_some();
        let saved = self.saved.take().filter(|_| !store_failed);
        let redirect =
            saved.and_then(|saved| saved.redirect(&mut response, &self.config.credentials));
        let Some((previous, mut next)) = redirect else {
            return Ok(ControlFlow::Break(self.finish(response)));
        };
        self.urls.push(previous);
        if !self.should_follow(response.status(), next.url())? {
            return Ok(ControlFlow::Break(self.finish(response)));
        }
        self.statuses.push(response.status());
        self.last_redirect = self.keep_response.then_some(response);
        Ok(ControlFlow::Continue(next))
    }

    /// Applies the redirect rule, and then the limit.
    fn should_follow(&mut self, status: StatusCode, url: &Url) -> Result<bool, Error> {
        let attempt = RedirectAttempt { status, url, previous: &self.urls };
        let decision = self.config.redirect_rule.as_ref().map_or(Ok(true), |rule| rule(attempt).0);
        let follow = decision.map_err(|reason| redirect_refused(url.clone(), reason))?;
        match self.urls.last().zip(self.config.redirect_limit) {
            Some((last, limit)) if follow && self.urls.len() > limit => {
                let source = TooManyRedirects { limit, url: last.clone() };
                Err(with_source("too many redirects".into(), source))
            }
            _ => Ok(follow),
        }
    }

    /// Adds the [`RedirectChain`] to the final response.
    fn finish(&mut self, mut response: Res) -> Res {
        if !self.statuses.is_empty() {
            let (mut urls, statuses) = (take(&mut self.urls), take(&mut self.statuses));
            urls.truncate(statuses.len());
            response.extensions().insert(RedirectChain { urls, statuses });
        }
        response
    }

    /// Turns one hop's error into the result of the whole chain.
    fn handle_error(&mut self, error: Error) -> Result<Res, Error> {
        let error = match error {
            Error::Middleware(error) => match error.downcast::<StoreError>() {
                Ok(error) => return self.handle_store_error(error),
                Err(error) => return Err(Error::Middleware(error)),
            },
            Error::Reqwest(error) => error,
        };
        let (Some(first), Some(saved)) = (self.urls.first(), &mut self.saved) else {
            return Err(error.into());
        };
        let url = saved.request.url();
        Err(match error.is_builder() {
            // `https_only` refused the hop. A builder error would imply that nothing was sent.
            true if url.scheme() == "http" => {
                redirect_refused(url.clone(), "`https_only` forbids that".into())
            }
            // As in reqwest, this names the target, which programs use to catch a `myapp://` callback.
            true => error.into(),
            // A later URL may hold a secret that the caller never saw.
            false => error.with_url(first.clone()).into(),
        })
    }

    fn handle_store_error(&mut self, mut error: StoreError) -> Result<Res, Error> {
        if !self.urls.is_empty() {
            // The server has answered the first hop, perhaps a POST, even if this one was not sent.
            error = bridge::after_response(error);
        }
        let Some(mut response) = self.last_redirect.take() else {
            return Err(store_error(error));
        };
        self.statuses.pop();
        response.extensions().insert(error);
        Ok(self.finish(response))
    }
}

fn redirect_refused(url: Url, reason: BoxError) -> Error {
    with_source("cannot follow a redirect".into(), RedirectRefused { url, reason })
}

/// A copy of a request, from which to build the next one if it is redirected.
struct SavedRequest<R> {
    request: R,
    /// The body was a stream, which can be sent only once, so the copy lacks it.
    lacks_body: bool,
}

impl<R: AnyRequest> SavedRequest<R> {
    fn new(request: &mut R) -> Option<SavedRequest<R>> {
        if let Some(request) = request.try_clone() {
            return Some(SavedRequest { request, lacks_body: false });
        }
        let stream = request.body().take();
        let copy = request.try_clone();
        let lacks_body = !stream.as_ref().is_some_and(AnyBody::is_known_empty);
        *request.body() = stream;
        Some(SavedRequest { request: copy?, lacks_body })
    }

    /// Returns this request's URL and the next request, if `response` is a redirect that can be
    /// followed. A redirect to another origin removes [`CREDENTIAL_HEADERS`], and the headers named
    /// in `credentials`.
    fn redirect(
        self,
        response: &mut impl AnyResponse,
        credentials: &HeaderMap,
    ) -> Option<(Url, R)> {
        let SavedRequest { mut request, lacks_body } = self;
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
            remove_headers(request.headers(), &BODY_HEADERS);
        } else if lacks_body {
            return None;
        }
        let next = request.url().join(&ascii_location(response.headers().get(LOCATION)?)).ok()?;
        Uri::try_from(next.as_str()).ok()?;
        if next.origin() != request.url().origin() {
            remove_headers(request.headers(), &CREDENTIAL_HEADERS);
            remove_headers(request.headers(), credentials.keys());
        }
        let mut previous = replace(request.url(), next);
        previous.set_fragment(None);
        Some((previous, request))
    }
}

/// Percent-encodes the bytes of a [`Location`] that are not ASCII, as Chromium does. They need not
/// be UTF-8.
///
/// [`Location`]: https://www.rfc-editor.org/rfc/rfc9110#section-10.2.2
pub(super) fn ascii_location(location: &HeaderValue) -> Cow<'_, str> {
    // A tab is the one control character that a header can hold, and the URL parser removes it.
    const ENCODED: &AsciiSet = &CONTROLS.remove(b'\t');
    percent_encode(location.as_bytes(), ENCODED).into()
}

/// Sets [`Referer`] to `previous` without its user and password, unless the redirect goes from https
/// to http.
///
/// [`Referer`]: https://www.rfc-editor.org/rfc/rfc9110#section-10.1.3
fn set_referer(request: &mut impl AnyRequest, mut previous: Url) {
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

/// Makes [`Host`] match the URL. As in curl, the caller's `Host` is for the first hop's host only:
/// another host's cookies must not be sent under that name.
///
/// [`Host`]: https://www.rfc-editor.org/rfc/rfc9110#section-7.2
fn reset_host(request: &mut impl AnyRequest, has_default_host: bool) {
    request.headers().remove(HOST);
    // reqwest adds a default header to any request that lacks it, so it can only be overridden.
    if has_default_host {
        let authority = &request.url()[Position::BeforeHost..Position::AfterPort];
        if let Ok(authority) = HeaderValue::try_from(authority) {
            request.headers().insert(HOST, authority);
        }
    }
}

fn remove_headers<'a>(headers: &mut HeaderMap, names: impl IntoIterator<Item = &'a HeaderName>) {
    for name in names {
        headers.remove(name);
    }
}

/// Adds each of the `defaults` whose name is not among `headers`.
fn add_missing_headers(headers: &mut HeaderMap, defaults: &HeaderMap) {
    for name in defaults.keys() {
        if !headers.contains_key(name) {
            for value in defaults.get_all(name) {
                headers.append(name, value.clone());
            }
        }
    }
}
