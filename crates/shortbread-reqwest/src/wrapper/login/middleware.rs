//! The login's place in an async client's stack: around the wrapper's own middleware.

use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{ClientBuilder, Middleware, Next, Result};

use super::overlap::Watch;
use super::{Login, LoginOptions, SendChain};
use crate::wrapper::request_cookies::take_options;
use crate::wrapper::with_cookies::Client;

/// Adds the wrapper's middleware to `inner`, with a login around it.
pub(crate) fn with_login(
    inner: Client,
    options: LoginOptions,
    add_wrapper: impl Fn(ClientBuilder) -> ClientBuilder,
) -> Client {
    let login = Login::new(options, |watch| {
        let stack = add_wrapper(ClientBuilder::from_client(inner.clone()));
        stack.with(WatchHops { login: Some(watch) }).build()
    });
    let outer = ClientBuilder::from_client(inner).with(login);
    add_wrapper(outer).with(WatchHops { login: None }).build()
}

#[async_trait::async_trait]
impl Middleware for Login {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let options = take_options(&mut request, extensions);
        if let Some(options) = &options {
            // This copy goes no further, and would log a warning when dropped.
            options.__mark_used();
        }
        if !Login::applies_to(options.as_ref()) {
            return next.run(request, extensions).await;
        }
        self.send(request, RestOfStack { next, extensions }).await
    }
}

struct RestOfStack<'a> {
    next: Next<'a>,
    extensions: &'a mut Extensions,
}

impl SendChain for RestOfStack<'_> {
    type Request = Request;
    type Response = Response;

    async fn send(&mut self, request: Request, watch: Watch) -> Result<Response> {
        self.extensions.insert(watch);
        let result = self.next.clone().run(request, self.extensions).await;
        self.extensions.remove::<Watch>();
        result
    }
}

/// Shows each hop to a watch: the login's own, or else the one in the request's extensions.
struct WatchHops {
    /// Set in the client that the login's closure gets.
    login: Option<Watch>,
}

#[async_trait::async_trait]
impl Middleware for WatchHops {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let Some(watch) = self.login.as_ref().or(extensions.get()).cloned() else {
            return next.run(request, extensions).await;
        };
        let hop = watch.before_hop(&mut request);
        let mut response = next.run(request, extensions).await?;
        watch.after_hop(hop, response.headers_mut());
        Ok(response)
    }
}
