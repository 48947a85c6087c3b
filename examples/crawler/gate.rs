//! What each hop of a page must pass: robots.txt, and not having been fetched already.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::anyhow;
use http::Extensions;
use parking_lot::Mutex;
use reqwest::{Request, Response};
use reqwest_middleware::{Error, Middleware, Next};
use shortbread::{Client, Context, Outcome, RequestCookies};
use tokio::sync::{Mutex as AsyncMutex, OnceCell};
use url::{Origin, Url};

use crate::pace::{Pace, retry_after, send_with_retries};
use crate::page::{Skip, Visit, normalized};
use crate::robots::Rules;
use crate::scope::Scope;
use crate::trail::Trail;

/// A replaced cookie may be a login, or one that the site rotates on every response. So it is a
/// reason to fetch a page only this many times in all.
const MAX_FETCHES: usize = 3;

/// An origin's rules, or why they could not be had.
type Robots = OnceCell<Result<Rules, String>>;

/// How often a URL has given a page. It is locked while a request for that URL is under way.
type FetchCount = AsyncMutex<usize>;

/// Clones share their state.
#[derive(Clone)]
pub struct Gate {
    robots: Arc<Mutex<HashMap<Origin, Arc<Robots>>>>,
    fetched: Arc<Mutex<HashMap<Url, Arc<FetchCount>>>>,
    robots_client: Client,
    scope: Arc<Scope>,
    pace: Pace,
}

impl Gate {
    pub fn new(robots_client: Client, scope: Arc<Scope>, pace: Pace) -> Gate {
        Gate { robots: Arc::default(), fetched: Arc::default(), robots_client, scope, pace }
    }

    /// Checks `url` against its robots.txt, which is fetched if need be.
    async fn check(&self, url: &Url, trail: &Trail) -> anyhow::Result<()> {
        if !self.scope.obeys_robots(url) {
            return Ok(());
        }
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

    /// Whether the page has been fetched, and there is no reason to fetch it again.
    pub fn is_done_with(&self, visit: &Visit) -> bool {
        let count = self.fetched.lock().get(&normalized(&visit.url)).cloned();
        !visit.may_refetch && count.is_some_and(|count| count.try_lock().is_ok_and(|n| *n > 0))
    }

    async fn fetch_rules(&self, page: &Url, trail: &Trail) -> anyhow::Result<Rules> {
        let url = page.join("/robots.txt")?;
        // It may redirect anywhere, so it is trusted no more than a link on that site.
        let get = || self.robots_client.get(url.clone()).cookie_context(Context::navigation(page));
        let rules = Rules::read(send_with_retries(|| trail.attach_to(get())).await?).await?;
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
        let (url, trail) = (normalized(request.url()), extensions.get_or_insert_default::<Trail>());
        trail.route.lock().push(url.clone());
        self.check(request.url(), trail).await?;

        let entry = self.fetched.lock().entry(url).or_default().clone();
        let mut fetched = entry.lock().await;
        // A login often leads back to a page that now has more to show.
        let may_have_logged_in = || {
            let may_have_changed = trail.may_refetch || trail.has_seen(&Outcome::Replaced);
            trail.has_seen(&Outcome::Stored) || (may_have_changed && *fetched < MAX_FETCHES)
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
