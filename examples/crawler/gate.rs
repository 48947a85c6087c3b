//! What each hop of a page must pass: robots.txt, and not having been fetched already.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::anyhow;
use http::Extensions;
use parking_lot::Mutex;
use reqwest::{Request, Response};
use reqwest_middleware::{ClientWithMiddleware, Error, Middleware, Next};
use shortbread::{Context, Outcome, RequestCookies};
use tokio::sync::{Mutex as AsyncMutex, OnceCell};
use url::{Origin, Url};

use crate::pace::{Pace, retry_after};
use crate::page::{Skip, plain};
use crate::robots::Rules;
use crate::trail::Trail;

/// A replaced cookie may be a login, or one that the site rotates on every response. So it is a
/// reason to fetch a page only this many times in all.
const MAX_FETCHES: usize = 3;

/// An origin's rules, or why they could not be had.
type Robots = OnceCell<Result<Rules, String>>;

pub struct Gate {
    robots: Mutex<HashMap<Origin, Arc<Robots>>>,
    /// How often each URL has given a page. It is locked while a request for it is under way.
    fetched: Mutex<HashMap<Url, Arc<AsyncMutex<usize>>>>,
    robots_client: ClientWithMiddleware,
    pace: Arc<Pace>,
}

impl Gate {
    pub fn new(robots_client: ClientWithMiddleware, pace: Arc<Pace>) -> Gate {
        Gate { robots: Mutex::default(), fetched: Mutex::default(), robots_client, pace }
    }

    /// Checks `url` against its robots.txt, which is fetched if need be.
    pub async fn check(&self, url: &Url, trail: &Trail) -> anyhow::Result<()> {
        let robots = self.robots.lock().entry(url.origin()).or_default().clone();
        let fetch = async || self.fetch_rules(url, trail).await.map_err(|why| format!("{why:#}"));
        match robots.get_or_init(fetch).await {
            Ok(rules) => Ok(rules.check(url)?),
            // RFC 9309: rules that cannot be had forbid everything.
            Err(why) => Err(anyhow!("cannot read robots.txt: {why}")),
        }
    }

    /// Checks `url` against its robots.txt, if that is at hand.
    pub fn check_known_rules(&self, url: &Url) -> Result<(), Skip> {
        let robots = self.robots.lock().get(&url.origin()).cloned();
        match robots.as_deref().and_then(OnceCell::get) {
            Some(Ok(rules)) => rules.check(url),
            _ => Ok(()),
        }
    }

    pub fn has_fetched(&self, url: &Url) -> bool {
        let fetched = self.fetched.lock();
        fetched.get(&plain(url)).is_some_and(|entry| entry.try_lock().is_ok_and(|times| *times > 0))
    }

    async fn fetch_rules(&self, page: &Url, trail: &Trail) -> anyhow::Result<Rules> {
        let url = page.join("/robots.txt")?;
        // It may redirect anywhere, so it is trusted no more than a link on that site.
        let get = || self.robots_client.get(url.clone()).cookie_context(Context::navigation(page));
        let rules = Rules::read(self.pace.send(&url, || trail.attach_to(get())).await?).await?;
        self.pace.slow_down(&url, rules.crawl_delay());
        Ok(rules)
    }
}

#[async_trait::async_trait]
impl Middleware for Gate {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response, Error> {
        let (url, trail) = (plain(request.url()), extensions.get_or_insert_default::<Trail>());
        *trail.reached.lock() = Some(url.clone());
        self.check(request.url(), trail).await?;

        let entry = self.fetched.lock().entry(url).or_default().clone();
        let mut fetched = entry.lock().await;
        // A login often leads back to a page that now has more to show.
        let may_have_logged_in = || {
            trail.has_seen(&Outcome::Stored)
                || (*fetched < MAX_FETCHES && trail.has_seen(&Outcome::Replaced))
        };
        if *fetched > 0 && !may_have_logged_in() {
            return Err(Error::middleware(Skip::Fetched));
        }
        let response = next.run(request, extensions).await?;
        // A redirect is no page, and may lead somewhere else the next time.
        let is_page = !response.status().is_redirection() && retry_after(&response).is_none();
        *fetched += usize::from(is_page);
        Ok(response)
    }
}
