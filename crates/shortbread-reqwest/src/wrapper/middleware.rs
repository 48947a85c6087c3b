//! Sends an async client's chain of redirects, one hop at a time.

use std::ops::ControlFlow;
use std::time::Duration;

use http::{Extensions, Method, Version};
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next, Result};
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::cache::{self, Handover, MisplacedCache};
use super::chain::Chain;
use super::hop::Later;
use super::request_cookies::take_options;
use super::setup::Setup;

pub(super) struct Cookies {
    pub(super) setup: Setup,
    pub(super) client: reqwest::Client,
    pub(super) has_cache: bool,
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
        // In reqwest this runs until the last hop's headers arrive.
        let read_deadline =
            self.setup.read_timeout.and_then(|span| Instant::now().checked_add(span));
        // For the first hop reqwest's own timer is right, if it has one.
        let untimed_url = self.setup.read_timeout_is_stated.then(|| request.url().clone());
        let mut chain = Chain::start(&self.setup, &mut request, options);
        let mut varies_by_cookie = false;
        loop {
            chain.before_hop(&mut request);
            let hand_over = self.has_cache.then_some(Handover::put as _);
            let later = Later { next: next.clone(), extensions, hand_over };
            let sending = chain.send(request, later);
            let mut sent = match read_deadline.zip(chain.first_url().or(untimed_url.as_ref())) {
                None => sending.await,
                Some((deadline, url)) => match timeout_at(deadline, Box::pin(sending)).await {
                    Ok(sent) => sent,
                    Err(_) => return Err(Box::pin(timed_out(&self.client, url.clone())).await),
                },
            };
            if self.has_cache {
                sent = Handover::settle(extensions, sent, chain.keeps_response());
            } else if let Ok(response) = &sent {
                self.misplaced_cache.warn_if_after_the_jar(response);
            }
            varies_by_cookie |= sent.as_ref().is_ok_and(|it| self.misplaced_cache.would_mix(it));
            match chain.after_hop(sent)? {
                ControlFlow::Break(mut response) => {
                    if varies_by_cookie {
                        cache::forbid_reuse(&mut response);
                    }
                    return Ok(response);
                }
                ControlFlow::Continue(redirected) => request = redirected,
            }
        }
    }
}

/// Only reqwest can make its own timeout error. It does so for a request whose time is up before it
/// is first polled, and it would not send one of this HTTP version in any case.
async fn timed_out(client: &reqwest::Client, url: Url) -> Error {
    let mut request = reqwest::Request::new(Method::HEAD, url);
    *request.timeout_mut() = Some(Duration::ZERO);
    *request.version_mut() = Version::HTTP_09;
    let too_late = client.execute(request);
    tokio::time::sleep(Duration::from_millis(1)).await;
    let fallback = || Error::middleware(std::io::Error::from(std::io::ErrorKind::TimedOut));
    too_late.await.err().map_or_else(fallback, Error::Reqwest)
}
