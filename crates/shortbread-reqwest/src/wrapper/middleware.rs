//! The middleware of an async client: `FollowRedirects`, and inside it `AttachCookies`. The docs of
//! `ClientOptions` give the order of the whole stack.
//!
//! With no `each_hop` middleware, `FollowRedirects` calls `AttachCookies` directly. With no cache,
//! `AttachCookies` stores the response's cookies too. A client with a login has one more
//! middleware on each side of these: see `login::middleware`.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::anyhow;
use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next, Result};
use shortbread_tower::CookieOptions;
use url::Url;

use super::cache::{self, MisplacedCacheWarning};
use super::chain::Chain;
use super::config::WrapperConfig;
use super::hop::{self, HopParams, NextTransport};
use super::request_cookies::take_options;
use super::timeout::{ReadTimeout, Stopwatch};

/// What [`FollowRedirects`] tells [`AttachCookies`] about the chain that a hop belongs to.
#[derive(Clone)]
struct ChainState {
    options: Option<CookieOptions>,
    stopwatch: Stopwatch,
    has_redirected: bool,
}

/// The URL that a hop had after the `each_hop` middleware. It is an extension of the response, since
/// that middleware may send several requests. For a response that the middleware has rebuilt, the
/// request's extensions have the latest one.
#[derive(Clone)]
struct SentUrl(Url);

/// Sends a request and then its redirects, one hop at a time.
pub(super) struct FollowRedirects {
    pub(super) cookies: Arc<AttachCookies>,
    pub(super) has_each_hop: bool,
    /// Whether the client may have had middleware before it was wrapped, which could be a cache.
    pub(super) may_have_outer_cache: bool,
}

#[async_trait::async_trait]
impl Middleware for FollowRedirects {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let options = take_options(&mut request, extensions);
        let mut chain = Chain::start(&self.cookies.config, &mut request, options.as_ref());
        let mut state =
            ChainState { options, stopwatch: Stopwatch::start(), has_redirected: false };
        let mut must_not_be_cached = false;
        loop {
            chain.before_hop(&mut request);
            let result = if self.has_each_hop {
                let mut result = run_each_hop(&mut state, request, extensions, next.clone()).await;
                if let Some(url) = take_sent_url(&mut result, extensions) {
                    chain.set_sent_url(url);
                }
                result
            } else {
                self.cookies.send(&state, request, extensions, next.clone()).await
            };
            must_not_be_cached |=
                self.may_have_outer_cache && result.as_ref().is_ok_and(cache::varies_by_cookie);
            match chain.after_hop(result)? {
                ControlFlow::Break(mut response) => {
                    if must_not_be_cached {
                        cache::forbid_caching(&mut response);
                    }
                    return Ok(response);
                }
                ControlFlow::Continue(redirected) => request = redirected,
            }
            state.has_redirected = true;
        }
    }
}

/// Runs the `each_hop` middleware with the stopwatch paused. [`AttachCookies`] is next in the stack,
/// and finds the state in the extensions.
async fn run_each_hop(
    state: &mut ChainState,
    request: Request,
    extensions: &mut Extensions,
    next: Next<'_>,
) -> Result<Response> {
    state.stopwatch.pause();
    extensions.insert(state.clone());
    let result = next.run(request, extensions).await;
    if let Some(updated) = extensions.remove() {
        *state = updated;
    }
    state.stopwatch.resume();
    result
}

fn take_sent_url(result: &mut Result<Response>, extensions: &mut Extensions) -> Option<Url> {
    let latest = extensions.remove::<SentUrl>();
    let of_response = result.as_mut().ok().and_then(|response| response.extensions_mut().remove());
    of_response.or(latest).map(|SentUrl(url)| url)
}

/// Sends one hop through the cookie layer, and through the cache if there is one.
pub(super) struct AttachCookies {
    pub(super) config: WrapperConfig,
    pub(super) client: reqwest::Client,
    pub(super) cache: Option<Arc<dyn Middleware>>,
    pub(super) misplaced_cache: MisplacedCacheWarning,
}

impl AttachCookies {
    async fn send(
        &self,
        state: &ChainState,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let AttachCookies { config, client, .. } = self;
        let deadline = state.stopwatch.deadline(request.timeout().copied().or(config.timeout));
        let params = HopParams::new(state.options.clone(), deadline);
        // On the first hop, reqwest enforces a read timeout that was set on its own builder.
        let read_timeout = (state.stopwatch.deadline(config.read_timeout))
            .filter(|_| state.has_redirected || config.read_timeout_is_from_options)
            .map(|deadline| ReadTimeout { deadline, url: request.url().clone() });
        let (layer, transport) = (&config.layer, NextTransport { next, extensions, client });
        // Boxing the rarer cases keeps the future of an ordinary request small.
        let result = match (self.cache.as_deref(), read_timeout) {
            (None, None) => hop::send(layer, params, request, transport).await,
            (None, Some(timeout)) => {
                Box::pin(timeout.run(client, hop::send(layer, params, request, transport))).await
            }
            (Some(cache), timeout) => {
                Box::pin(cache::send(layer, cache, params, timeout, request, transport)).await
            }
        };
        if let (None, Ok(response)) = (&self.cache, &result) {
            self.misplaced_cache.check(response);
        }
        result.map_err(hop::unbox_error)
    }
}

#[async_trait::async_trait]
impl Middleware for AttachCookies {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        // Falling back to the client's own jar could send another account's cookies.
        let mut state = extensions.get::<ChainState>().cloned().ok_or_else(|| {
            anyhow!("`each_hop` middleware must pass the request's extensions to `next.run`")
        })?;
        state.stopwatch.resume();
        let sent_url = SentUrl(request.url().clone());
        let mut result = self.send(&state, request, extensions, next).await;
        state.stopwatch.pause();
        if let Ok(response) = &mut result {
            response.extensions_mut().insert(sent_url.clone());
        }
        extensions.insert(sent_url);
        extensions.insert(state);
        result
    }
}
