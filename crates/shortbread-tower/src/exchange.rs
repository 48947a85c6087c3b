//! The cookie side of one request and its response, whichever kind of jar serves it.

use std::sync::Arc;

use http::{HeaderMap, Request, Response, Uri};
use shortbread_core::bridge::layer::{self as bridge, Backed, Pending};
use shortbread_core::{AnyJar, Explanation, Jar, Report, StoreError};
use url::Url;

use crate::CookieOptions;
use crate::log::Entry;
use crate::outside_redirects::{last_hop, warn_if_last_hop_is_hidden};

/// What a layer does with every request.
#[derive(Clone, Debug, Default)]
pub(crate) struct Duties {
    pub(crate) role: Role,
    /// Only an origin, since a whole URL may hold a password.
    pub(crate) base_url: Option<Arc<Url>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    SendAndStore,
    SendOnly,
    StoreOnly,
}

pub(crate) struct Exchange {
    /// Absolute. It is parsed as a URL only when that is needed, which is seldom.
    uri: Uri,
    options: CookieOptions,
    logged: Option<Entry>,
}

impl Exchange {
    /// `None` if the request has no URL to match cookies against.
    pub(crate) fn start<B>(request: &mut Request<B>, duties: &Duties) -> Option<Exchange> {
        let mut options = request.extensions().get::<CookieOptions>().cloned().unwrap_or_default();
        options.mark_seen();
        let base_url = options.base_url.as_deref().or(duties.base_url.as_deref());
        let Some(uri) = absolute(request.uri(), base_url) else {
            tracing::warn!(
                "the request's URI has no scheme or host, so it gets no cookies; \
                 give them with CookieLayer::base_url or CookieOptions::base_url"
            );
            return None;
        };
        options.context = options.context.with_method(request.method());
        let log = options.log.take();
        let mut exchange = Exchange { uri, options, logged: None };
        if duties.role == Role::StoreOnly {
            exchange.options.send = false;
            // The layer that sent the cookies has begun this hop's entry.
            if let Some(logged) = request.extensions().get::<Entry>() {
                exchange.logged = Some(logged.clone());
                return Some(exchange);
            }
        }
        exchange.logged =
            log.and_then(|log| Some(log.start(request.method().clone(), exchange.url()?)));
        if duties.role == Role::SendOnly {
            exchange.options.store = false;
            if let Some(logged) = &exchange.logged {
                request.extensions_mut().insert(logged.clone());
            }
        }
        if exchange.options.send {
            exchange.note("the store was not read");
        } else {
            exchange.send_none("sending is off", request.headers_mut());
        }
        Some(exchange)
    }

    /// Leaves the request with the caller's own cookies alone.
    pub(crate) fn send_none(&self, why: &'static str, headers: &mut HeaderMap) {
        self.note(why);
        bridge::merge_own(headers);
    }

    fn note(&self, why: &'static str) {
        if let Some(logged) = &self.logged {
            logged.not_sent(why);
        }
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

    pub(crate) fn send(&self, jar: &Jar, headers: &mut HeaderMap) {
        let CookieOptions { send, context, .. } = &self.options;
        if !send
            || (self.logged.is_none() && bridge::attach_cached(jar, &self.uri, context, headers))
        {
            return;
        }
        let Some(url) = self.url() else { return };
        let mut explanation = Explanation::default();
        bridge::attach(
            jar,
            &url,
            context,
            headers,
            self.logged.is_some().then_some(&mut explanation),
        );
        if let Some(logged) = &self.logged {
            logged.sent(explanation);
        }
    }

    pub(crate) fn receive<B>(self, jar: &Jar, response: &mut Response<B>) {
        let (url, context) = (self.url_to_store(response), &self.options.context);
        if self.logged.is_some() {
            let report = url.map(|url| jar.receive_with_report(&url, response.headers(), context));
            self.finish(report, response);
        } else if let Some(url) = url {
            jar.receive_in(&url, response.headers(), context);
        }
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

    /// Puts the error in the response, if the caller would rather have that. Otherwise gives it back.
    pub(crate) fn store_failed<B>(
        &self,
        error: StoreError,
        response: &mut Response<B>,
    ) -> Result<(), StoreError> {
        let may_be_followed = response.status().is_redirection() && !self.options.in_wrapper;
        if !self.options.keep_response || may_be_followed {
            return Err(error);
        }
        tracing::warn!(%error, "the response is returned, but its cookies may not be stored");
        response.extensions_mut().insert(error);
        Ok(())
    }

    pub(crate) fn finish<B>(self, report: Option<Report>, response: &mut Response<B>) {
        let Some(logged) = &self.logged else { return };
        logged.answered(response.status());
        if let Some(report) = report {
            logged.stored(report);
        }
        response.extensions_mut().insert(logged.log.clone());
    }

    fn url_to_store<B>(&self, response: &Response<B>) -> Option<Url> {
        let last_hop = last_hop(response);
        let counts = self.options.store && bridge::status_counts(response.status());
        if !counts || !bridge::touches_cookies(response.headers()) {
            return None;
        }
        match last_hop {
            None => {
                warn_if_last_hop_is_hidden(response);
                self.url()
            }
            Some(uri) => url_of(&absolute(uri, Some(&self.url()?))?),
        }
    }

    fn url(&self) -> Option<Url> {
        url_of(&self.uri)
    }
}

/// Built from the parts that the connector uses, so that cookies go to the host that is dialled.
fn url_of(uri: &Uri) -> Option<Url> {
    let port = uri.port();
    let (colon, port) = port.as_ref().map_or(("", ""), |port| (":", port.as_str()));
    Url::parse(&[uri.scheme_str()?, "://", uri.host()?, colon, port, uri.path()].concat()).ok()
}

fn absolute(uri: &Uri, base: Option<&Url>) -> Option<Uri> {
    if uri.scheme().is_some() && uri.authority().is_some() {
        return Some(uri.clone());
    }
    let path = Some(uri.path()).filter(|path| path.starts_with('/')).unwrap_or("/");
    (base?.origin().ascii_serialization() + path).parse().ok()
}
