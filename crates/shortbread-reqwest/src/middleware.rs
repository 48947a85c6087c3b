//! Follows a chain of redirects, one hop at a time.

use std::time::Duration;

use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next, Result};
use shortbread_core::bridge::layer as bridge;
use shortbread_core::{AnyJar, StoreError};
use shortbread_tower::CookieLayer;
use tokio::time::Instant;

use crate::redirect::{Spare, set_referer};
use crate::{Redirects, TooManyRedirects, hop};

pub(crate) struct Cookies {
    pub(crate) layer: CookieLayer<AnyJar>,
    pub(crate) redirects: Redirects,
    pub(crate) referer: bool,
    /// The client's timeout, which reqwest would start afresh on each hop.
    pub(crate) timeout: Option<Duration>,
}

#[async_trait::async_trait]
impl Middleware for Cookies {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let timeout = request.timeout().copied().or(self.timeout);
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let mut followed = 0;
        let mut previous = None;
        loop {
            // Taken first, so that no hop inherits the last one's Referer or jar cookies.
            let spare = self.redirects.limit.and_then(|_| Spare::of(&mut request));
            if let Some(previous) = previous.take().filter(|_| self.referer) {
                set_referer(&mut request, previous);
            }
            let sent = hop::send(&self.layer, request, deadline, extensions, next.clone()).await;
            let response = sent.map_err(|error| classify(error, followed > 0))?;
            let (Some(limit), Some(redirected)) =
                (self.redirects.limit, spare.and_then(|spare| spare.follow(&response)))
            else {
                return Ok(response);
            };
            let url = response.url().clone();
            if followed == limit {
                return Err(Error::middleware(TooManyRedirects { limit, url }));
            }
            (request, previous, followed) = (redirected, Some(url), followed + 1);
        }
    }
}

/// Gives a boxed error from the layer its type back.
fn classify(error: Box<dyn std::error::Error + Send + Sync>, mid_chain: bool) -> Error {
    match error.downcast::<StoreError>() {
        // The first hop, perhaps a POST, went through even if this one was never sent.
        Ok(error) if mid_chain => Error::middleware(bridge::after_response(*error)),
        Ok(error) => Error::middleware(*error),
        Err(error) => match error.downcast::<Error>() {
            Ok(error) => *error,
            Err(error) => Error::middleware(std::io::Error::other(error)),
        },
    }
}
