//! Fetches one page, through its redirects.

use std::sync::Arc;

use http::StatusCode;
use http::header::CONTENT_TYPE;
use reqwest::Response;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Error};
use shortbread::{AnyJar, Context, CookieLog, Hop, RequestCookies, WithCookies};
use url::Url;

use crate::gate::{Gate, TurnedAway};
use crate::links;
use crate::options::Options;

const USER_AGENT: &str = "shortbread-crawler/0.1";

pub struct Visit {
    pub url: Url,
    /// The page that had the link.
    pub from: Option<Url>,
    pub depth: usize,
}

pub struct Page {
    pub visit: Visit,
    pub hops: Vec<Hop>,
    pub outcome: Outcome,
}

impl Page {
    /// Whether it was asked for, or would have been but for a failure.
    pub fn was_tried(&self) -> bool {
        let turned_away = matches!(self.outcome, Outcome::Skipped(_));
        !turned_away || self.hops.iter().any(|hop| hop.url().path() == self.visit.url.path())
    }
}

pub enum Outcome {
    Answered { status: StatusCode, url: Url, links: Vec<Url> },
    Skipped(TurnedAway),
    Failed(String),
}

pub struct Fetcher {
    pub gate: Arc<Gate>,
    client: ClientWithMiddleware,
    max_body: usize,
}

impl Fetcher {
    pub fn new(options: &Options, jar: AnyJar) -> anyhow::Result<Fetcher> {
        let builder = || {
            let builder = reqwest::Client::builder().user_agent(USER_AGENT);
            // The shop must work on a machine with a proxy, or with no certificates.
            if options.demo { builder.no_proxy().tls_certs_only([]) } else { builder }
        };
        // Some sites answer nothing, robots.txt included, until a cookie comes back.
        let robots_client = builder().timeout(options.timeout).with_cookies(&jar)?;
        let gate = Arc::new(Gate::new(options, robots_client));
        // Middleware that is added after the jar runs on every hop.
        let client =
            ClientBuilder::from_client(builder().with_cookies(jar)?).with_arc(gate.clone());
        Ok(Fetcher { gate, client: client.build(), max_body: options.max_body })
    }

    pub async fn fetch(self: Arc<Self>, visit: Visit) -> Page {
        let log = CookieLog::new();
        let outcome = self.get(&visit, &log).await.unwrap_or_else(|error| {
            match without_url(error).downcast() {
                Ok(why) => Outcome::Skipped(why),
                Err(error) => Outcome::Failed(format!("{error:#}")),
            }
        });
        Page { visit, hops: log.hops(), outcome }
    }

    async fn get(&self, visit: &Visit, log: &CookieLog) -> Result<Outcome, Error> {
        // Waiting out here, and not in the gate, lets the request carry the latest cookies.
        let turn = self.gate.admit(&visit.url, visit.from.is_none(), log).await?;
        let context = visit.from.as_ref().map(Context::navigation).unwrap_or_default();
        let request = self.client.get(visit.url.clone()).cookie_context(context).cookie_log(log);
        let response = request.with_extension(turn).send().await?;

        let (status, url) = (response.status(), response.url().clone());
        let is_html = response.headers().get(CONTENT_TYPE).is_none_or(|kind| {
            String::from_utf8_lossy(kind.as_bytes()).to_ascii_lowercase().contains("html")
        });
        let mut links = Vec::new();
        if status.is_success() && is_html {
            links = links::in_page(&read_up_to(response, self.max_body).await?, &url);
        }
        Ok(Outcome::Answered { status, url, links })
    }
}

/// A URL may hold a password.
pub fn without_url(error: Error) -> anyhow::Error {
    match error {
        Error::Reqwest(error) => error.without_url().into(),
        Error::Middleware(error) => error,
    }
}

pub async fn read_up_to(mut response: Response, limit: usize) -> reqwest::Result<Vec<u8>> {
    let mut body = Vec::new();
    while body.len() < limit
        && let Some(chunk) = response.chunk().await?
    {
        body.extend(&chunk[..chunk.len().min(limit - body.len())]);
    }
    Ok(body)
}
