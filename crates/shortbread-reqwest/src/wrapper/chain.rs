//! Every decision about one request and its redirects. It is given what sends them, so the
//! async and the blocking wrapper share it:
//!
//! ```text
//! start, then over and over: before_hop, send, after_hop
//! ```

use std::mem::take;
use std::ops::ControlFlow;

use http::{Extensions, StatusCode};
use reqwest_middleware::Error;
use shortbread_core::StoreError;
use shortbread_core::bridge::layer as bridge;
use shortbread_tower::CookieOptions;
use tokio::time::Instant;
use url::Url;

use super::hop::{self, Transport};
use super::message::{Request, Response};
use super::redirect::{
    BoxError, RedirectAttempt, RedirectChain, RedirectRefused, TooManyRedirects,
};
use super::replay::{Replay, add_missing, set_referer};
use super::setup::Setup;

pub(crate) struct Chain<'a, Req, Res> {
    setup: &'a Setup,
    options: Option<CookieOptions>,
    pub(super) deadline: Option<Instant>,
    /// The URLs that redirected, and the status of each.
    urls: Vec<Url>,
    statuses: Vec<StatusCode>,
    replay: Option<Replay<Req>>,
    /// The last redirect, for a caller who wants a response even if the store fails.
    last_redirect: Option<Res>,
}

impl<'a, Req: Request, Res: Response> Chain<'a, Req, Res> {
    pub(crate) fn start(
        setup: &'a Setup,
        request: &mut Req,
        options: Option<CookieOptions>,
    ) -> Self {
        add_missing(request.headers(), &setup.credentials);
        let timeout = request.timeout().or(setup.timeout);
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        Chain {
            setup,
            options: options
                .or_else(|| deadline.map(|_| CookieOptions::new()))
                .map(|options| options.__for_wrapper(deadline.map(Instant::into_std))),
            deadline,
            urls: Vec::new(),
            statuses: Vec::new(),
            replay: None,
            last_redirect: None,
        }
    }

    pub(crate) fn send<T: Transport<Request = Req, Response = Res>>(
        &self,
        request: Req,
        transport: T,
    ) -> impl Future<Output = Result<Res, BoxError>> + use<T, Req, Res> {
        let mut for_layer = Extensions::new();
        if let Some(options) = &self.options {
            for_layer.insert(options.clone());
        }
        hop::send(&self.setup.layer, for_layer, self.deadline, request, transport)
    }

    pub(super) fn keeps_response(&self) -> bool {
        self.options.as_ref().is_some_and(CookieOptions::__keeps_response)
    }

    pub(super) fn has_redirected(&self) -> bool {
        !self.urls.is_empty()
    }

    pub(crate) fn before_hop(&mut self, request: &mut Req) {
        // Copied first, so that no hop inherits the last one's Referer or jar cookies.
        self.replay = self.setup.limit.and_then(|_| Replay::of(request));
        if let Some(previous) = self.urls.last().filter(|_| self.setup.referer) {
            set_referer(request, previous.clone());
        }
    }

    /// The final response, or the next request.
    pub(crate) fn after_hop(
        &mut self,
        sent: Result<Res, BoxError>,
    ) -> Result<ControlFlow<Res, Req>, Error> {
        let mut response = match sent {
            Ok(response) => response,
            Err(error) => return self.recover(error).map(ControlFlow::Break),
        };
        let keeps_response = self.keeps_response();
        let store_failed = keeps_response && response.extensions().get::<StoreError>().is_some();
        let replay = self.replay.take().filter(|_| !store_failed);
        let redirect =
            replay.and_then(|replay| replay.follow(&mut response, &self.setup.credentials));
        let Some((fetched, mut next)) = redirect else {
            return Ok(ControlFlow::Break(self.finish(response)));
        };
        self.urls.push(fetched);
        if !self.may_follow(response.status(), next.url())? {
            return Ok(ControlFlow::Break(self.finish(response)));
        }
        self.statuses.push(response.status());
        self.last_redirect = keeps_response.then_some(response);
        Ok(ControlFlow::Continue(next))
    }

    fn may_follow(&mut self, status: StatusCode, url: &Url) -> Result<bool, Error> {
        let attempt = RedirectAttempt { status, url, previous: &self.urls };
        let verdict = self.setup.rule.as_ref().map_or(Ok(true), |rule| rule(attempt).0);
        let follow = verdict.map_err(|why| redirect_refused(url.clone(), why))?;
        match self.urls.last().zip(self.setup.limit) {
            Some((last, limit)) if follow && self.urls.len() > limit => {
                Err(too_many_redirects(limit, last.clone()))
            }
            _ => Ok(follow),
        }
    }

    fn finish(&mut self, mut response: Res) -> Res {
        if !self.statuses.is_empty() {
            let (mut urls, statuses) = (take(&mut self.urls), take(&mut self.statuses));
            urls.truncate(statuses.len());
            response.extensions().insert(RedirectChain { urls, statuses });
        }
        response
    }

    /// Makes an error from one hop tell of the whole chain.
    fn recover(&mut self, error: BoxError) -> Result<Res, Error> {
        let error = match error.downcast::<StoreError>() {
            Ok(error) => return self.recover_from_store(*error),
            Err(error) => hop::unboxed(error),
        };
        let (Some(first), Some(url)) = (self.urls.first(), self.replay.as_mut().map(Replay::url))
        else {
            return Err(error);
        };
        match error.is_builder() {
            // This is how `https_only` shows, and as it stands it would say that nothing was sent.
            true if url.scheme() == "http" => {
                Err(redirect_refused(url.clone(), "`https_only` forbids that".into()))
            }
            // As in reqwest this names the target, which programs use to catch a `myapp://` callback.
            true => Err(error),
            // A later URL may hold a secret that the caller never saw.
            false => Err(error.with_url(first.clone())),
        }
    }

    fn recover_from_store(&mut self, mut error: StoreError) -> Result<Res, Error> {
        if self.has_redirected() {
            // The first hop, perhaps a POST, went through even if this one was never sent.
            error = bridge::after_response(error);
        }
        let Some(mut response) = self.last_redirect.take() else {
            return Err(store_failed(error));
        };
        self.statuses.pop();
        response.extensions().insert(error);
        Ok(self.finish(response))
    }
}

fn too_many_redirects(limit: usize, url: Url) -> Error {
    as_source("too many redirects".into(), TooManyRedirects { limit, url })
}

fn redirect_refused(url: Url, reason: BoxError) -> Error {
    as_source("a redirect was refused".into(), RedirectRefused { url, reason })
}

fn store_failed(error: StoreError) -> Error {
    as_source(error.to_string(), error)
}

/// Middleware that wraps an error hides its outermost layer from a walk through the sources. So
/// that layer is only a headline. A direct downcast sees through it.
fn as_source(headline: String, error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::Middleware(anyhow::Error::new(error).context(headline))
}
