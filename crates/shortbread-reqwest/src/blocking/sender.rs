//! Sends a blocking client's chain of redirects, one hop at a time.

use std::future::{Ready, ready};
use std::ops::ControlFlow;

use reqwest::blocking::{Client, Request, Response};
use reqwest_middleware::Result;
use shortbread_tower::CookieOptions;

use super::wait::wait;
use crate::wrapper::chain::Chain;
use crate::wrapper::hop::Transport;
use crate::wrapper::setup::Setup;

pub(super) struct Sender {
    pub(super) setup: Setup,
    pub(super) client: Client,
}

impl Sender {
    pub(super) fn send(
        &self,
        mut request: Request,
        options: Option<CookieOptions>,
    ) -> Result<Response> {
        let first_url = request.url().clone();
        let result: Result<Response> = wait(async {
            let mut chain = Chain::start(&self.setup, &mut request, options);
            loop {
                chain.before_hop(&mut request);
                let sent = chain.send(request, &self.client).await;
                match chain.after_hop(sent)? {
                    ControlFlow::Break(response) => return Ok(response),
                    ControlFlow::Continue(redirected) => request = redirected,
                }
            }
        });
        // reqwest's blocking client names the first URL in every error.
        result.map_err(|error| error.with_url(first_url))
    }
}

impl Transport for &Client {
    type Request = Request;
    type Response = Response;
    type Sending = Ready<Result<Response>>;

    fn send(self, request: Request, _: http::Extensions) -> Self::Sending {
        ready(self.execute(request).map_err(Into::into))
    }
}
