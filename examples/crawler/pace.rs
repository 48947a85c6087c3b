//! When a host may be asked: after the delay, and after any pause that it asked for.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::header::{DATE, RETRY_AFTER};
use http::{Extensions, StatusCode};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next, RequestBuilder, Result};
use tokio::time::{Instant, sleep_until};
use url::Url;

use crate::options::Options;
use crate::page::{Skip, normalized};
use crate::printer::Printer;

const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const RETRIES: usize = 2;

/// The middleware that makes each hop wait for its turn. Clones share their state.
#[derive(Clone)]
pub struct Pace {
    hosts: Arc<Mutex<HashMap<String, Host>>>,
    delay: Duration,
    printer: Printer,
}

struct Host {
    delay: Duration,
    next_turn: Instant,
    paused_until: Instant,
}

impl Pace {
    pub fn new(options: &Options, printer: Printer) -> Pace {
        Pace { hosts: Arc::default(), delay: options.delay, printer }
    }

    pub fn slow_down(&self, url: &Url, delay: Duration) {
        let mut host = self.host(url);
        host.delay = host.delay.max(delay);
    }

    async fn wait_for_turn(&self, url: &Url) -> std::result::Result<(), Skip> {
        loop {
            let turn = self.host(url).book_turn()?;
            sleep_until(turn).await;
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
        let new = Host { delay: self.delay, next_turn: now, paused_until: now };
        let name = url.host_str().unwrap_or_default().to_owned();
        MutexGuard::map(self.hosts.lock(), |hosts| hosts.entry(name).or_insert(new))
    }
}

impl Host {
    fn book_turn(&mut self) -> std::result::Result<Instant, Skip> {
        let now = Instant::now();
        if self.paused_until > now + LONGEST_PAUSE {
            return Err(Skip::LongPause);
        }
        let turn = now.max(self.next_turn).max(self.paused_until);
        self.next_turn = turn + self.delay;
        Ok(turn)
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
        self.wait_for_turn(request.url()).await.map_err(Error::middleware)?;
        let response = next.run(request, extensions).await?;
        if let Some(wait) = retry_after(&response) {
            self.pause(response.url(), wait);
        }
        Ok(response)
    }
}

/// Sends a request, and sends it again if the server says when to come back. [`Pace`] does the waiting.
pub async fn send_with_retries(request: impl Fn() -> RequestBuilder) -> anyhow::Result<Response> {
    let mut retries = 0..RETRIES;
    loop {
        let response = match request().send().await {
            Ok(response) => response,
            // A URL may hold a password.
            Err(Error::Reqwest(error)) => return Err(error.without_url().into()),
            Err(Error::Middleware(error)) => return Err(error),
        };
        let worth_the_wait = retry_after(&response).is_some_and(|wait| wait <= LONGEST_PAUSE);
        if !worth_the_wait || retries.next().is_none() {
            return Ok(response);
        }
    }
}

/// How long a busy server wants to be left alone.
pub fn retry_after(response: &Response) -> Option<Duration> {
    let busy = [StatusCode::TOO_MANY_REQUESTS, StatusCode::SERVICE_UNAVAILABLE];
    let header = |name| response.headers().get(name)?.to_str().ok();
    let text = header(RETRY_AFTER).filter(|_| busy.contains(&response.status()))?;
    let seconds = if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
        text.parse().unwrap_or(u64::MAX)
    } else {
        // By the server's own clock, since ours may differ.
        let now = header(DATE).and_then(|date| httpdate::parse_http_date(date).ok());
        let then = httpdate::parse_http_date(text).ok()?;
        let wait = then.duration_since(now.unwrap_or_else(SystemTime::now)).unwrap_or_default();
        wait.as_secs_f64().ceil() as u64
    };
    // More than this could overflow an `Instant`.
    Some(Duration::from_secs(seconds.min(u32::MAX.into())))
}
