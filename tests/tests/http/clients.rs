//! The async and the blocking client behind one face, so that a test of chains runs through both.

use std::error::Error as StdError;
use std::iter::successors;

use reqwest::{ClientBuilder, Method, Request};
use reqwest_middleware::Error;
use shortbread::blocking::WithCookies as _;
use shortbread::{AnyJar, ClientError, ClientOptions, RedirectChain, WithCookies as _, blocking};
use shortbread_tests::url;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flavor {
    Async,
    Blocking,
}

pub const FLAVORS: [Flavor; 2] = [Flavor::Async, Flavor::Blocking];

#[derive(Clone, Debug)]
pub enum Client {
    Async(shortbread::Client),
    Blocking(blocking::Client),
    PlainBlocking(reqwest::blocking::Client),
}

/// The last response of a chain.
#[derive(Debug)]
pub struct End {
    pub status: u16,
    pub url: String,
    pub chain: Vec<(String, u16)>,
}

impl Flavor {
    pub async fn plain(self, builder: ClientBuilder) -> Client {
        match self {
            Flavor::Async => Client::Async(builder.build().unwrap().into()),
            Flavor::Blocking => {
                let builder = reqwest::blocking::ClientBuilder::from(builder);
                Client::PlainBlocking(off_runtime(|| builder.build().unwrap()).await)
            }
        }
    }

    pub async fn wrap(
        self,
        builder: ClientBuilder,
        jar: impl Into<AnyJar>,
        options: ClientOptions,
    ) -> Result<Client, ClientError> {
        let jar = jar.into();
        match self {
            Flavor::Async => builder.with_cookies_and_options(jar, options).map(Client::Async),
            Flavor::Blocking => {
                let builder = reqwest::blocking::ClientBuilder::from(builder);
                off_runtime(|| builder.with_cookies_and_options(jar, options))
                    .await
                    .map(Client::Blocking)
            }
        }
    }
}

impl Client {
    pub async fn get(&self, target: &str) -> Result<End, Error> {
        self.execute(Request::new(Method::GET, url(target))).await
    }

    pub async fn execute(&self, request: Request) -> Result<End, Error> {
        let response = match self.clone() {
            Client::Async(client) => {
                let response = client.execute(request).await?;
                return Ok(end(response.status(), response.url(), response.extensions()));
            }
            Client::Blocking(client) => {
                off_runtime(move || client.execute(to_blocking(request))).await?
            }
            Client::PlainBlocking(client) => {
                off_runtime(move || client.execute(to_blocking(request))).await?
            }
        };
        Ok(end(response.status(), response.url(), response.extensions()))
    }
}

fn end(status: http::StatusCode, url: &url::Url, extensions: &http::Extensions) -> End {
    let chain = extensions.get::<RedirectChain>().into_iter().flat_map(RedirectChain::iter);
    let chain = chain.map(|(url, status)| (url.to_string(), status.as_u16())).collect();
    End { status: status.as_u16(), url: url.to_string(), chain }
}

/// Any stream becomes one that reads `streamed`.
fn to_blocking(request: Request) -> reqwest::blocking::Request {
    let mut copy = reqwest::blocking::Request::new(request.method().clone(), request.url().clone());
    *copy.headers_mut() = request.headers().clone();
    *copy.timeout_mut() = request.timeout().copied();
    *copy.body_mut() = request.body().map(|body| match body.as_bytes() {
        Some(bytes) => bytes.to_vec().into(),
        None => reqwest::blocking::Body::sized(&b"streamed"[..], 8),
    });
    copy
}

/// Runs `work` on a thread that knows nothing of tokio, as a blocking program's does not.
pub async fn off_runtime<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let thread = std::thread::spawn(work);
    tokio::task::spawn_blocking(|| thread.join().unwrap()).await.unwrap()
}

/// Looks among the error's sources, as the docs advise.
pub fn find<T: StdError + 'static>(error: &Error) -> Option<&T> {
    successors(Some(error as &dyn StdError), |&error| error.source()).find_map(|e| e.downcast_ref())
}
