//! The cookie side of one request and its response, whichever kind of jar serves it.

use http::{HeaderMap, Method, Request, Response, Uri};
use shortbread_core::{AnyJar, Context, Explanation, Jar, Report, internal};
use url::Url;

use crate::{CookieOptions, Hop};

pub(crate) struct Exchange {
    pub(crate) url: Url,
    method: Method,
    options: CookieOptions,
    explanation: Explanation,
}

impl Exchange {
    /// `None` if the request has no URL to match cookies against.
    pub(crate) fn start<B>(request: &mut Request<B>) -> Option<Exchange> {
        let mut options = request.extensions().get::<CookieOptions>().cloned().unwrap_or_default();
        let Some(url) = url_of(request.uri(), options.base_url.take()) else {
            tracing::warn!(
                "the request's URI has no scheme or host, so it gets no cookies; \
                 give them with CookieOptions::base_url"
            );
            return None;
        };
        if !options.send {
            internal::merge_own(request.headers_mut());
        }
        let method = request.method().clone();
        options.context = options.context.with_method(&method);
        Some(Exchange { url, method, options, explanation: Explanation::default() })
    }

    /// The jar that the request chose, if any.
    pub(crate) fn jar(&self) -> Option<&AnyJar> {
        self.options.jar.as_ref()
    }

    pub(crate) fn context(&self) -> &Context {
        &self.options.context
    }

    pub(crate) fn sends(&self) -> bool {
        self.options.send
    }

    pub(crate) fn send(&mut self, jar: &Jar, headers: &mut HeaderMap) {
        if self.sends() {
            let explanation = self.options.log.as_ref().map(|_| &mut self.explanation);
            internal::attach(jar, &self.url, &self.options.context, headers, explanation);
        }
    }

    pub(crate) fn stores<B>(&self, response: &Response<B>) -> bool {
        self.options.store && internal::status_counts(response.status())
    }

    pub(crate) fn receive<B>(self, jar: &Jar, response: &mut Response<B>) {
        let mut report = Report::default();
        match self.options.log {
            _ if !self.stores(response) => {}
            None => jar.receive_in(&self.url, response.headers(), self.context()),
            Some(_) => {
                report = jar.receive_with_report(&self.url, response.headers(), self.context())
            }
        }
        self.finish(report, response);
    }

    pub(crate) fn finish<B>(self, report: Report, response: &mut Response<B>) {
        let Exchange { url, method, options, explanation } = self;
        if let Some(log) = options.log {
            log.push(Hop { method, url, status: response.status(), explanation, report });
            response.extensions_mut().insert(log);
        }
    }
}

/// Built from the parts that the connector uses, so that cookies go to the host that is dialled.
fn url_of(uri: &Uri, base: Option<Url>) -> Option<Url> {
    let (Some(scheme), Some(host)) = (uri.scheme_str(), uri.host()) else {
        let mut url = Url::parse(&base?.origin().ascii_serialization()).ok()?;
        url.set_path(uri.path());
        return Some(url);
    };
    let port = uri.port();
    let (colon, port) = port.as_ref().map_or(("", ""), |port| (":", port.as_str()));
    Url::parse(&[scheme, "://", host, colon, port, uri.path()].concat()).ok()
}
