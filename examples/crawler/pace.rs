//! Limits the rate of requests to each host, by `--delay`, `Crawl-delay` and `Retry-After`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::header::{DATE, RETRY_AFTER};
use http::{Extensions, HeaderName, StatusCode};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next, RequestBuilder, Result};
use tokio::time::{Instant, sleep_until};
use url::Url;

use crate::options::Options;
use crate::page::{Skip, normalized};
use crate::printer::Printer;

const MAX_PAUSE: Duration = Duration::from_secs(300);
const RETRIES: usize = 2;

/// Middleware that delays each hop until its host may get another request. Clones share their
/// state.
#[derive(Clone)]
pub struct Pace {
    hosts: Arc<Mutex<HashMap<String, Host>>>,
    delay: Duration,
    printer: Printer,
}

struct Host {
    delay: Duration,
    next_slot: Instant,
    paused_until: Instant,
}

impl Pace {
    pub fn new(options: &Options, printer: Printer) -> Pace {
        Pace { hosts: Arc::default(), delay: options.delay, printer }
    }

    pub fn set_min_delay(&self, url: &Url, delay: Duration) {
        let mut host = self.host(url);
        host.delay = host.delay.max(delay);
    }

    async fn wait_for_slot(&self, url: &Url) -> std::result::Result<(), Skip> {
        loop {
            let slot = self.host(url).reserve_slot()?;
            sleep_until(slot).await;
            // A pause may have begun in the meantime.
            if self.host(url).paused_until <= Instant::now() {
                return Ok(());
            }
        }
    }

    fn pause(&self, url: &Url, wait: Duration) {
        self.printer.warn(format_args!(
            "{} asks for a pause of {} s",
            normalized(url),
            wait.as_secs()
        ));
        let mut host = self.host(url);
        host.paused_until = host.paused_until.max(Instant::now() + wait);
    }

    fn host(&self, url: &Url) -> MappedMutexGuard<'_, Host> {
        let now = Instant::now();
        let new = Host { delay: self.delay, next_slot: now, paused_until: now };
        let name = url.host_str().unwrap_or_default().to_owned();
        MutexGuard::map(self.hosts.lock(), |hosts| hosts.entry(name).or_insert(new))
    }
}

impl Host {
    fn reserve_slot(&mut self) -> std::result::Result<Instant, Skip> {
        let now = Instant::now();
        if self.paused_until > now + MAX_PAUSE {
            return Err(Skip::LongPause);
        }
        let slot = now.max(self.next_slot).max(self.paused_until);
        self.next_slot = slot + self.delay;
        Ok(slot)
    }
}

#[async_trait::async_trait]
impl Middleware for Pace {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        self.wait_for_slot(request.url()).await.map_err(Error::middleware)?;
        let response = next.run(request, extensions).await?;
        if let Some(wait) = retry_after(&response) {
            self.pause(response.url(), wait);
        }
        Ok(response)
    }
}

/// Sends a request, and retries it if the response has a `Retry-After`. [`Pace`] does the waiting.
pub async fn send_with_retries(request: impl Fn() -> RequestBuilder) -> anyhow::Result<Response> {
    let mut retries = 0..RETRIES;
    loop {
        let response = match request().send().await {
            Ok(response) => response,
            // A URL may hold a password.
            Err(Error::Reqwest(error)) => return Err(error.without_url().into()),
            Err(Error::Middleware(error)) => return Err(error),
        };
        let should_retry = retry_after(&response).is_some_and(|wait| wait <= MAX_PAUSE);
        if !should_retry || retries.next().is_none() {
            return Ok(response);
        }
    }
}

/// The `Retry-After` of a 429 or 503 response.
pub fn retry_after(response: &Response) -> Option<Duration> {
    if !matches!(response.status(), StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE)
    {
        return None;
    }
    let text = header_text(response, RETRY_AFTER)?;
    let seconds = if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
        text.parse().unwrap_or(u64::MAX)
    } else {
        // The date is compared with the server's `Date`, since the local clock may differ.
        let now = header_text(response, DATE).and_then(|date| httpdate::parse_http_date(date).ok());
        let then = httpdate::parse_http_date(text).ok()?;
        let wait = then.duration_since(now.unwrap_or_else(SystemTime::now)).unwrap_or_default();
        wait.as_secs_f64().ceil() as u64
    };
    // More than this could overflow an `Instant`.
    Some(Duration::from_secs(seconds.min(u32::MAX.into())))
}

fn header_text(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}
