//! The login of a blocking client.
//!
//! The login's closure takes an async client, and reqwest cannot make one from a blocking builder's
//! settings. So the closure gets one that hands every request to the blocking client.

use std::future::{Ready, poll_fn, ready};
use std::io::{self, Read};
use std::pin::Pin;

use futures_util::stream::try_unfold;
use http::Extensions;
use http_body::Body as _;
use reqwest::{Body, blocking};
use reqwest_middleware::{ClientBuilder, Error, Extension, Middleware, Next};
use shortbread_tower::CookieOptions;
use url::Url;

use super::client::Client;
use super::{BACKGROUND, wait};
use crate::wrapper::client_settings::builder_without_certificates;
use crate::wrapper::config::ClientError;
use crate::wrapper::hop::Transport;
use crate::wrapper::login::overlap::Watch;
use crate::wrapper::login::{Login, LoginOptions, SendChain};
use crate::wrapper::message::AnyResponse;
use crate::wrapper::request_cookies::{HasJar, take_options};

/// Makes the login for `client`, which has none yet.
pub(super) fn login_for(client: Client, options: LoginOptions) -> Result<Login, ClientError> {
    // This one only builds requests.
    let unused = builder_without_certificates().build().map_err(ClientError::Build)?;
    Ok(Login::new(options, |watch| {
        let stack = ClientBuilder::new(unused).with(SendBlocking { client, watch });
        stack.with_init(Extension(HasJar)).build()
    }))
}

/// A client, and the cookie options of the request that it is to send.
pub(super) struct Sender<'a> {
    pub(super) client: &'a Client,
    pub(super) options: Option<CookieOptions>,
}

impl SendChain for Sender<'_> {
    type Request = blocking::Request;
    type Response = blocking::Response;

    async fn send(
        &mut self,
        request: blocking::Request,
        watch: Watch,
    ) -> Result<blocking::Response, Error> {
        let transport = Watched { inner: &self.client.inner, watch: &watch };
        self.client.send_chain(request, self.options.clone(), transport).await
    }
}

/// A transport that shows each hop to a watch.
#[derive(Clone, Copy)]
struct Watched<'a> {
    inner: &'a blocking::Client,
    watch: &'a Watch,
}

impl<'a> Transport for Watched<'a> {
    type Request = blocking::Request;
    type Response = blocking::Response;
    type Client = &'a blocking::Client;
    type Future = Ready<Result<blocking::Response, Error>>;

    fn send(self, mut request: blocking::Request, _: Extensions) -> Self::Future {
        let hop = self.watch.before_hop(&mut request);
        let mut result = self.inner.execute(request);
        if let Ok(response) = &mut result {
            self.watch.after_hop(hop, response.headers_mut());
        }
        ready(result.map_err(Into::into))
    }

    fn client(&self) -> Self::Client {
        self.inner
    }

    fn time_out(client: Self::Client, url: Url) -> Self::Future {
        <&blocking::Client>::time_out(client, url)
    }
}

/// The only middleware of the closure's client. It blocks other threads than the closure's, so that
/// timers and `join!` work there.
struct SendBlocking {
    client: Client,
    watch: Watch,
}

#[async_trait::async_trait]
impl Middleware for SendBlocking {
    async fn handle(
        &self,
        mut request: reqwest::Request,
        extensions: &mut Extensions,
        _: Next<'_>,
    ) -> Result<reqwest::Response, Error> {
        let options = take_options(&mut request, extensions);
        let request = blocking_request(request).await?;
        let (client, watch) = (self.client.clone(), self.watch.clone());
        let send = move || wait(Sender { client: &client, options }.send(request, watch));
        let response = BACKGROUND.spawn_blocking(send).await.map_err(Error::middleware)??;
        let head = response.head(response.status(), response.url().clone());
        Ok(head.map(|_| Body::wrap_stream(try_unfold(response, read_chunk))).into())
    }
}

async fn blocking_request(mut request: reqwest::Request) -> Result<blocking::Request, Error> {
    let mut converted = blocking::Request::new(request.method().clone(), request.url().clone());
    *converted.headers_mut() = std::mem::take(request.headers_mut());
    *converted.version_mut() = request.version();
    *converted.timeout_mut() = request.timeout().copied();
    if let Some(mut body) = request.body_mut().take() {
        let mut bytes = Vec::new();
        while let Some(frame) = poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await {
            bytes.extend(frame?.into_data().unwrap_or_default());
        }
        *converted.body_mut() = Some(bytes.into());
    }
    Ok(converted)
}

async fn read_chunk(
    mut response: blocking::Response,
) -> io::Result<Option<(Vec<u8>, blocking::Response)>> {
    let read = move || {
        let mut chunk = vec![0; 16 << 10];
        let length = response.read(&mut chunk)?;
        chunk.truncate(length);
        Ok((length > 0).then_some((chunk, response)))
    };
    BACKGROUND.spawn_blocking(read).await?
}
