//! Sends an async client's chain of redirects, one hop at a time.

use std::ops::ControlFlow;
use std::pin::Pin;
use std::task::{Context, Poll};

use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next, Result};
use tokio::time::{Instant, timeout_at};

use super::chain::Chain;
use super::hop::{self, Transport};
use super::setup::Setup;
use super::{failure, request_extensions};

pub(super) struct Cookies {
    pub(super) setup: Setup,
    pub(super) client: reqwest::Client,
}

#[async_trait::async_trait]
impl Middleware for Cookies {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let in_request = request_extensions::of(&mut request).remove();
        let options = request_extensions::joined(extensions.get().cloned(), in_request);
        // In reqwest this runs until the last hop's headers arrive.
        let read_deadline =
            self.setup.read_timeout.and_then(|span| Instant::now().checked_add(span));
        let mut chain = Chain::start(&self.setup, &mut request, options);
        loop {
            chain.before_hop(&mut request);
            let sending = hop::send(&chain, request, Later { next: next.clone(), extensions });
            let sent = match read_deadline.zip(chain.first_url()) {
                // reqwest's own timer is right for the first hop.
                None => sending.await,
                Some((deadline, url)) => match timeout_at(deadline, Box::pin(sending)).await {
                    Ok(sent) => sent,
                    Err(_) => {
                        return Err(Box::pin(failure::timed_out(&self.client, url.clone())).await);
                    }
                },
            };
            match chain.after_hop(sent)? {
                ControlFlow::Break(response) => return Ok(response),
                ControlFlow::Continue(redirected) => request = redirected,
            }
        }
    }
}

/// Any later middleware, and then reqwest.
struct Later<'a> {
    next: Next<'a>,
    extensions: &'a mut Extensions,
}

impl<'a> Transport for Later<'a> {
    type Request = Request;
    type Response = Response;
    type Sending = Sending<'a>;

    fn send(self, request: Request) -> Sending<'a> {
        Sending(self.next.run(request, self.extensions))
    }
}

/// Named, because the compiler cannot tell that the bare trait object is `Send` across an await.
struct Sending<'a>(Pin<Box<dyn Future<Output = Result<Response>> + Send + 'a>>);

impl Future for Sending<'_> {
    type Output = Result<Response>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<Response>> {
        self.0.as_mut().poll(cx)
    }
}
