//! The cookie side of one request and its response, whichever kind of jar serves it.

use std::sync::Arc;

use http::{HeaderMap, Method, Request, Response, Uri};
use shortbread_core::internal::{self, Backed, Pending};
use shortbread_core::{AnyJar, Explanation, Jar, Report};
use url::Url;

use crate::{CookieOptions, Hop};

pub(crate) struct Exchange {
    /// Absolute. It is parsed as a URL only when that is needed, which is seldom.
    uri: Uri,
    method: Method,
    options: CookieOptions,
    explanation: Explanation,
}

impl Exchange {
    /// `None` if the request has no URL to match cookies against.
    pub(crate) fn start<B>(request: &mut Request<B>) -> Option<Exchange> {
        let mut options = request.extensions().get::<CookieOptions>().cloned().unwrap_or_default();
        let Some(uri) = absolute(request.uri(), options.base_url.as_deref()) else {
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
        Some(Exchange { uri, method, options, explanation: Explanation::default() })
    }

    /// The jar that the request chose, if any.
    pub(crate) fn jar(&self) -> Option<&AnyJar> {
        self.options.jar.as_ref()
    }

    /// What to wait for before [`Exchange::send`], if anything.
    pub(crate) fn load(&self, jar: &Arc<dyn Backed>) -> Option<Pending<Jar>> {
        let url = self.options.send.then(|| self.url())??;
        Some(jar.clone().replica(url, self.options.deadline))
    }

    pub(crate) fn send(&mut self, jar: &Jar, headers: &mut HeaderMap) {
        let CookieOptions { send, context, log, .. } = &self.options;
        if !send || (log.is_none() && internal::attach_cached(jar, &self.uri, context, headers)) {
            return;
        }
        if let Some(url) = self.url() {
            internal::attach(
                jar,
                &url,
                context,
                headers,
                log.as_ref().map(|_| &mut self.explanation),
            );
        }
    }

    pub(crate) fn receive<B>(self, jar: &Jar, response: &mut Response<B>) {
        let (context, mut report) = (&self.options.context, Report::default());
        match (self.url_to_store(response), &self.options.log) {
            (None, _) => {}
            (Some(url), None) => jar.receive_in(&url, response.headers(), context),
            (Some(url), Some(_)) => {
                report = jar.receive_with_report(&url, response.headers(), context)
            }
        }
        self.finish(report, response);
    }

    /// What to wait for before [`Exchange::finish`], if anything.
    pub(crate) fn store<B>(
        &self,
        jar: &Arc<dyn Backed>,
        response: &Response<B>,
    ) -> Option<Pending<Report>> {
        let CookieOptions { context, deadline, .. } = &self.options;
        let url = self.url_to_store(response)?;
        Some(jar.clone().receive(url, response.headers().clone(), context.clone(), *deadline))
    }

    pub(crate) fn finish<B>(mut self, report: Report, response: &mut Response<B>) {
        if let Some(log) = self.options.log.take()
            && let Some(url) = self.url()
        {
            let Exchange { method, explanation, .. } = self;
            log.push(Hop { method, url, status: response.status(), explanation, report });
            response.extensions_mut().insert(log);
        }
    }

    fn url_to_store<B>(&self, response: &Response<B>) -> Option<Url> {
        let counts = self.options.store && internal::status_counts(response.status());
        (counts && internal::touches_cookies(response.headers())).then(|| self.url())?
    }

    /// Built from the parts that the connector uses, so that cookies go to the host that is dialled.
    fn url(&self) -> Option<Url> {
        let (uri, port) = (&self.uri, self.uri.port());
        let (colon, port) = port.as_ref().map_or(("", ""), |port| (":", port.as_str()));
        Url::parse(&[uri.scheme_str()?, "://", uri.host()?, colon, port, uri.path()].concat()).ok()
    }
}

fn absolute(uri: &Uri, base: Option<&Url>) -> Option<Uri> {
    if uri.scheme().is_some() && uri.authority().is_some() {
        return Some(uri.clone());
    }
    let path = Some(uri.path()).filter(|path| path.starts_with('/')).unwrap_or("/");
    (base?.origin().ascii_serialization() + path).parse().ok()
}
