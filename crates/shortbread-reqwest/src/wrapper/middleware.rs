//! Sends an async client's chain of redirects, one hop at a time.

use std::ops::ControlFlow;
use std::sync::Arc;

use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next, Result};
use tokio::time::Instant;

use super::cache;
use super::chain::Chain;
use super::hop::Later;
use super::misplaced_cache::{MisplacedCache, forbid_reuse};
use super::read_limit::ReadLimit;
use super::request_cookies::take_options;
use super::setup::Setup;

pub(super) struct Cookies {
    pub(super) setup: Setup,
    pub(super) client: reqwest::Client,
    pub(super) cache: Option<Arc<dyn Middleware>>,
    pub(super) misplaced_cache: MisplacedCache,
}

#[async_trait::async_trait]
impl Middleware for Cookies {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let options = take_options(&mut request, extensions);
        let read_deadline =
            self.setup.read_timeout.and_then(|span| Instant::now().checked_add(span));
        let mut chain = Chain::start(&self.setup, &mut request, options);
        let mut varies_by_cookie = false;
        loop {
            chain.before_hop(&mut request);
            // For the first hop reqwest's own timer is right, if it has one.
            let read_limit = read_deadline
                .filter(|_| chain.has_redirected() || self.setup.read_timeout_is_stated)
                .map(|deadline| ReadLimit {
                    deadline,
                    url: request.url().clone(),
                    client: self.client.clone(),
                });
            let later = Later { next: next.clone(), extensions };
            // Boxing keeps the future of the usual request small.
            let sent = match (self.cache.as_deref(), read_limit) {
                (None, None) => chain.send(request, later).await,
                (None, Some(limit)) => Box::pin(limit.run(chain.send(request, later))).await,
                (Some(cache), read_limit) => {
                    Box::pin(cache::send(&chain, cache, request, later, read_limit)).await
                }
            };
            if let (None, Ok(response)) = (&self.cache, &sent) {
                self.misplaced_cache.warn_if_after_the_jar(response);
            }
            varies_by_cookie |= sent.as_ref().is_ok_and(|it| self.misplaced_cache.would_mix(it));
            match chain.after_hop(sent)? {
                ControlFlow::Break(mut response) => {
                    if varies_by_cookie {
                        forbid_reuse(&mut response);
                    }
                    return Ok(response);
                }
                ControlFlow::Continue(redirected) => request = redirected,
            }
        }
    }
}
