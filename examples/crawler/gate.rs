//! What every request must pass, redirects included: the crawl's sites, robots.txt, and the delay.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use http::{Extensions, StatusCode};
use parking_lot::Mutex;
use reqwest::{Request, Response};
use reqwest_middleware::{ClientWithMiddleware, Error, Middleware, Next, Result};
use shortbread::{Context, CookieLog, RequestCookies};
use texting_robots::Robot;
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep_until};
use url::{Origin, Url};

use crate::fetch::{read_up_to, without_url};
use crate::options::Options;

const AGENT: &str = "shortbread-crawler";
/// RFC 9309 asks that this much be read.
const ROBOTS_BYTES: usize = 500 << 10;
const LONGEST_CRAWL_DELAY: f32 = 60.0;

/// An origin's rules, or why they could not be had.
type Robots = std::result::Result<Robot, String>;

pub struct Gate {
    /// `None` lets every site in.
    sites: Option<Mutex<HashSet<String>>>,
    robots: Mutex<HashMap<Origin, Arc<OnceCell<Robots>>>>,
    /// When each host may next be asked.
    turns: Mutex<HashMap<String, Instant>>,
    robots_client: ClientWithMiddleware,
    delay: Duration,
    timeout: Duration,
}

/// Travels with a request from one hop to the next.
#[derive(Clone, Default)]
pub struct Pass {
    /// A start page may redirect to another site, which then joins the crawl.
    start_page: bool,
    admitted: bool,
    /// The page's log, which also gets any robots.txt that is fetched for it.
    log: CookieLog,
}

#[derive(Debug)]
pub enum TurnedAway {
    OtherSite,
    Robots,
}

impl Gate {
    pub fn new(options: &Options, robots_client: ClientWithMiddleware) -> Gate {
        Gate {
            sites: (!options.all_sites).then(Mutex::default),
            robots: Mutex::default(),
            turns: Mutex::default(),
            robots_client,
            delay: options.delay,
            timeout: options.timeout,
        }
    }

    pub fn is_in_scope(&self, url: &Url) -> bool {
        self.sites.as_ref().is_none_or(|sites| sites.lock().contains(site_of(url)))
    }

    /// Waits until `url` may be asked for.
    pub async fn admit(&self, url: &Url, start_page: bool, log: &CookieLog) -> Result<Pass> {
        if start_page && let Some(sites) = &self.sites {
            sites.lock().insert(site_of(url).to_owned());
        }
        if !self.is_in_scope(url) {
            return Err(Error::middleware(TurnedAway::OtherSite));
        }
        let cell = self.robots.lock().entry(url.origin()).or_default().clone();
        let fetch =
            async || self.fetch_robots(url, log).await.map_err(|error| format!("{error:#}"));
        let robots = cell.get_or_init(fetch).await;
        // RFC 9309: rules that cannot be had forbid everything.
        let robots = robots.as_ref().map_err(|why| anyhow!("cannot read robots.txt: {why}"))?;
        if !robots.allowed(url.as_str()) {
            return Err(Error::middleware(TurnedAway::Robots));
        }
        let asked =
            robots.delay.and_then(|s| Duration::try_from_secs_f32(s.min(LONGEST_CRAWL_DELAY)).ok());
        self.wait_for_turn(url, self.delay.max(asked.unwrap_or_default())).await;
        Ok(Pass { start_page, admitted: true, log: log.clone() })
    }

    async fn fetch_robots(&self, url: &Url, log: &CookieLog) -> anyhow::Result<Robot> {
        self.wait_for_turn(url, self.delay).await;
        let request = self.robots_client.get(url.join("/robots.txt")?).cookie_log(log);
        // It may redirect anywhere, so it is trusted no more than a link on that site.
        let request = request.cookie_context(Context::navigation(url));
        let response = request.send().await.map_err(without_url)?;
        let status = response.status();
        ensure!(!status.is_server_error() && status != StatusCode::TOO_MANY_REQUESTS, "{status}");
        let rules = if status.is_success() {
            read_up_to(response, ROBOTS_BYTES).await?
        } else {
            Vec::new()
        };
        Robot::new(AGENT, &rules)
    }

    async fn wait_for_turn(&self, url: &Url, delay: Duration) {
        let (host, now) = (url.host_str().unwrap_or_default().to_owned(), Instant::now());
        let turn = {
            let mut turns = self.turns.lock();
            let next = turns.entry(host).or_insert(now);
            let turn = now.max(*next);
            *next = turn + delay;
            turn
        };
        sleep_until(turn).await;
    }
}

#[async_trait::async_trait]
impl Middleware for Gate {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let pass = extensions.get_or_insert_default::<Pass>();
        if !std::mem::take(&mut pass.admitted) {
            self.admit(request.url(), pass.start_page, &pass.log).await?;
        }
        // Set here, so that the wait for a turn does not count against it.
        *request.timeout_mut() = Some(self.timeout);
        next.run(request, extensions).await
    }
}

/// The registrable domain, or else the host.
pub fn site_of(url: &Url) -> &str {
    url.domain().and_then(psl::domain_str).or(url.host_str()).unwrap_or_default()
}

impl fmt::Display for TurnedAway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            TurnedAway::OtherSite => "it redirects to another site",
            TurnedAway::Robots => "robots.txt forbids it",
        })
    }
}

impl std::error::Error for TurnedAway {}
