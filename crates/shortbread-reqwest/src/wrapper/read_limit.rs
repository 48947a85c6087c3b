//! reqwest's read timeout, which runs until the headers of a chain's last hop arrive.

use std::time::Duration;

use http::{Method, Version};
use reqwest::{Client, Request, Response};
use reqwest_middleware::Error;
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::redirect::BoxError;

#[derive(Clone)]
pub(super) struct ReadLimit {
    pub(super) deadline: Instant,
    /// For the error.
    pub(super) url: Url,
    pub(super) client: Client,
}

impl ReadLimit {
    pub(super) async fn run(
        self,
        sending: impl Future<Output = Result<Response, BoxError>>,
    ) -> Result<Response, BoxError> {
        match timeout_at(self.deadline, sending).await {
            Ok(sent) => sent,
            Err(_) => Err(self.timed_out().await.into()),
        }
    }

    /// Only reqwest can make its own timeout error. It does so for a request whose time is up before
    /// it is first polled, and it would not send one of this HTTP version in any case.
    async fn timed_out(self) -> Error {
        let mut request = Request::new(Method::HEAD, self.url);
        *request.timeout_mut() = Some(Duration::ZERO);
        *request.version_mut() = Version::HTTP_09;
        let too_late = self.client.execute(request);
        tokio::time::sleep(Duration::from_millis(1)).await;
        let fallback = || Error::middleware(std::io::Error::from(std::io::ErrorKind::TimedOut));
        too_late.await.err().map_or_else(fallback, Error::Reqwest)
    }
}
