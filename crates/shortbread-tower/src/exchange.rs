//! The cookie handling for one request and its response, with an in-memory or a stored jar.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Once};

use http::{HeaderMap, Request, Response, Uri};
use shortbread_core::bridge::layer::{
    self as bridge, AsyncJar, FileVersion, PendingWrite, SentRequest, StoreFuture,
};
use shortbread_core::bridge::stores::site_of_url;
use shortbread_core::{AnyJar, Explanation, Jar, Report, StoreError};
use url::Url;

use crate::CookieOptions;
use crate::log::HopRecorder;

const RELATIVE_URI: &str = "the request's URI has no scheme or host, so no cookies are sent or \
    stored; supply them with CookieLayer::base_url or CookieOptions::base_url";

/// A layer's settings, which apply to every request.
#[derive(Clone, Debug, Default)]
pub(crate) struct LayerConfig {
    pub(crate) mode: Mode,
    /// Only the origin is kept, since a whole URL may hold a password.
    pub(crate) base_url: Option<Arc<Url>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Mode {
    #[default]
    SendAndStore,
    SendOnly,
    StoreOnly,
}

/// The state that is kept from a request until its response arrives.
pub(crate) struct Exchange {
    /// Parsed as a `Url` only when one is needed, which is seldom.
    uri: Uri,
    options: CookieOptions,
    /// `None` if the request has no log.
    recorder: Option<HopRecorder>,
    mode: Mode,
    /// `None` if the jar has no file.
    sent: Option<Box<SentRequest>>,
}

impl Exchange {
    /// Returns `None` if there is nothing to do for this request.
    pub(crate) fn start<B>(request: &mut Request<B>, config: &LayerConfig) -> Option<Exchange> {
        let mut options = request.extensions().get::<CookieOptions>().cloned().unwrap_or_default();
        options.__mark_used();
        let base_url = options.base_url.as_deref().or(config.base_url.as_deref());
        let Some(uri) = absolute_uri(request.uri(), base_url) else {
            return Exchange::start_without_url(request, options, config.mode);
        };
        options.context = options.context.with_method(request.method());
        let log = options.log.take();
        let mut exchange = Exchange { uri, options, recorder: None, mode: config.mode, sent: None };
        if config.mode == Mode::StoreOnly {
            exchange.options.send = false;
            // The `send_only` layer has already added this hop to the log.
            if let Some(recorder) = request.extensions().get::<HopRecorder>() {
                exchange.recorder = Some(recorder.clone());
                return Some(exchange);
            }
        }
        exchange.recorder =
            log.and_then(|log| Some(log.add_hop(request.method().clone(), exchange.url()?)));
        if config.mode == Mode::SendOnly {
            exchange.options.store = false;
            if let Some(recorder) = &exchange.recorder {
                request.extensions_mut().insert(recorder.clone());
            }
        }
        if exchange.options.send {
            // `attach_cookies` replaces this, unless loading from a store fails first.
            exchange.log_skip_reason("the store was not read");
        } else {
            exchange.skip_jar("sending is off", request.headers_mut());
        }
        Some(exchange)
    }

    /// For a relative URI with no base URL. Leaves the request's cookies alone, and logs why.
    #[cold]
    fn start_without_url<B>(
        request: &mut Request<B>,
        mut options: CookieOptions,
        mode: Mode,
    ) -> Option<Exchange> {
        tracing::warn!("{RELATIVE_URI}");
        // In the wrapper this means an invalid URL, for which reqwest returns an error.
        let log = options.log.take().filter(|_| !options.in_wrapper)?;
        if mode == Mode::StoreOnly && request.extensions().get::<HopRecorder>().is_some() {
            return None;
        }
        let recorder = log.add_relative_hop(request.method().clone(), request.uri().path());
        recorder.set_skip_reason(RELATIVE_URI);
        if mode == Mode::SendOnly {
            request.extensions_mut().insert(recorder.clone());
        }
        (options.jar, options.send, options.store) = (None, false, false);
        let uri = request.uri().clone();
        Some(Exchange { uri, options, recorder: Some(recorder), mode, sent: None })
    }

    /// Leaves the request with only the caller's own cookies.
    pub(crate) fn skip_jar(&self, reason: &'static str, headers: &mut HeaderMap) {
        self.log_skip_reason(reason);
        bridge::merge_cookie_headers(headers);
    }

    fn log_skip_reason(&self, reason: &'static str) {
        if let Some(recorder) = &self.recorder {
            recorder.set_skip_reason(reason);
        }
    }

    /// The jar that the request's options chose, if any.
    pub(crate) fn jar(&self) -> Option<&AnyJar> {
        self.options.jar.as_ref()
    }

    /// Starts loading the site's cookies from a stored jar, for [`Exchange::attach_cookies`]. Returns
    /// `None` if no cookies are to be sent.
    pub(crate) fn load(&self, jar: &Arc<dyn AsyncJar>) -> Option<StoreFuture<Jar>> {
        let url = self.options.send.then(|| self.url())??;
        Some(jar.clone().replica(url, self.options.deadline))
    }

    pub(crate) fn attach_cookies<B>(&mut self, jar: &Jar, request: &mut Request<B>) {
        let file_version = bridge::start_request(jar);
        self.set_cookie_header(jar, request.headers_mut());
        if let Some(version) = file_version {
            self.sent = Some(Box::new(self.sent_request(version, request)));
        }
    }

    fn set_cookie_header(&self, jar: &Jar, headers: &mut HeaderMap) {
        let CookieOptions { send, context, .. } = &self.options;
        if !send
            || (self.recorder.is_none()
                && bridge::set_cached_cookie_header(jar, &self.uri, context, headers))
        {
            return;
        }
        let Some(url) = self.url() else { return };
        let mut explanation = Explanation::default();
        let wanted = self.recorder.is_some().then_some(&mut explanation);
        bridge::set_cookie_header(jar, &url, context, headers, wanted);
        if let Some(recorder) = &self.recorder {
            recorder.set_explanation(explanation, site_of_url(jar, &url));
        }
    }

    /// A `store_only` layer gets this from the `send_only` one, which picked the cookies.
    fn sent_request<B>(&self, version: FileVersion, request: &mut Request<B>) -> SentRequest {
        let sent = SentRequest::new(version, request.headers());
        match self.mode {
            Mode::SendAndStore => sent,
            Mode::StoreOnly => request.extensions().get().cloned().unwrap_or(sent),
            Mode::SendOnly => {
                request.extensions_mut().insert(sent.clone());
                sent
            }
        }
    }

    /// Applies the response to an in-memory jar. Returns the write to await, if that changed the
    /// jar's file.
    pub(crate) fn receive<B>(self, jar: &Jar, response: &mut Response<B>) -> Option<PendingWrite> {
        let Some(url) = self.url_to_store(response) else {
            self.log_response(None, response);
            return None;
        };
        let mut report = self.recorder.is_some().then(Report::default);
        let CookieOptions { context, deadline, .. } = &self.options;
        let mut write = bridge::receive(
            jar,
            &url,
            response.headers(),
            context,
            self.sent.as_deref(),
            report.as_mut(),
        );
        // A deadline comes from the wrapper, which has a timer, and so does the waiting itself.
        if let Some(write) = write.take_if(|_| deadline.is_some()) {
            response.extensions_mut().insert(write);
        }
        self.log_response(report, response);
        write
    }

    /// Starts applying the response to a stored jar. Returns `None` if there is nothing to store.
    pub(crate) fn store<B>(
        &self,
        jar: &Arc<dyn AsyncJar>,
        response: &Response<B>,
    ) -> Option<StoreFuture<Report>> {
        let CookieOptions { context, deadline, .. } = &self.options;
        let url = self.url_to_store(response)?;
        Some(jar.clone().receive(url, response.headers().clone(), context.clone(), *deadline))
    }

    /// With `keep_response`, moves the error into the response's extensions. Otherwise returns it.
    pub(crate) fn handle_store_error<B>(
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

    pub(crate) fn log_response<B>(self, report: Option<Report>, response: &mut Response<B>) {
        let Some(recorder) = &self.recorder else { return };
        recorder.set_response(response.status(), report);
        response.extensions_mut().insert(recorder.log.clone());
    }

    /// Returns the URL to store the response's cookies for, or `None` if there are none to store.
    fn url_to_store<B>(&self, response: &Response<B>) -> Option<Url> {
        let redirected_uri = redirected_uri(response);
        let should_store = self.options.store && bridge::status_allows_cookies(response.status());
        if !should_store || !bridge::has_cookie_headers(response.headers()) {
            return None;
        }
        match redirected_uri {
            None => {
                warn_if_outside_unknown_redirects(response);
                self.url()
            }
            Some(uri) => url_of(&absolute_uri(uri, Some(&self.url()?))?),
        }
    }

    fn url(&self) -> Option<Url> {
        url_of(&self.uri)
    }
}

/// Builds the URL from the parts that the connector uses, so that cookies are matched against the
/// host that it connects to.
fn url_of(uri: &Uri) -> Option<Url> {
    let port = uri.port();
    let (colon, port) = port.as_ref().map_or(("", ""), |port| (":", port.as_str()));
    Url::parse(&[uri.scheme_str()?, "://", uri.host()?, colon, port, uri.path()].concat()).ok()
}

fn absolute_uri(uri: &Uri, base: Option<&Url>) -> Option<Uri> {
    if uri.scheme().is_some() && uri.authority().is_some() {
        return Some(uri.clone());
    }
    let path = Some(uri.path()).filter(|path| path.starts_with('/')).unwrap_or("/");
    (base?.origin().ascii_serialization() + path).parse().ok()
}

/// Returns the URI that `response` came from, if this layer was wrongly put outside tower-http's
/// `FollowRedirect`.
#[cfg(feature = "tower-http")]
fn redirected_uri<B>(response: &Response<B>) -> Option<&Uri> {
    static WARNING: Once = Once::new();
    let last_hop = response.extensions().get::<tower_http::follow_redirect::RequestUri>()?;
    WARNING.call_once(|| {
        tracing::warn!(
            "CookieLayer is outside FollowRedirect, so it picks cookies only for the first hop and \
             stores them only from the last; put it inside"
        );
    });
    Some(&last_hop.0)
}

#[cfg(not(feature = "tower-http"))]
fn redirected_uri<B>(_: &Response<B>) -> Option<&Uri> {
    None
}

/// wreq and each version of tower-http record the last hop in a `RequestUri` extension of their own.
/// Its value cannot be read without its type, but the extensions' `Debug` output shows its name.
///
/// Formatting is slow, and a misplaced layer shows at once, so only the first few responses in a
/// process are checked.
fn warn_if_outside_unknown_redirects<B>(response: &Response<B>) {
    const RESPONSES_TO_CHECK: usize = 16;
    static CHECKED: AtomicUsize = AtomicUsize::new(0);
    static WARNING: Once = Once::new();
    let extensions = response.extensions();
    if extensions.is_empty() || CHECKED.load(Ordering::Relaxed) >= RESPONSES_TO_CHECK {
        return;
    }
    CHECKED.fetch_add(1, Ordering::Relaxed);
    if format!("{extensions:?}").contains("::RequestUri") {
        WARNING.call_once(|| {
            tracing::warn!(
                "CookieLayer is outside a service that can follow redirects, so one host's cookies \
                 may be stored for another; put it inside, or with wreq use a cookie store; ignore \
                 this if the service is a reqwest client whose redirects are off"
            );
        });
    }
}
