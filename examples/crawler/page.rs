//! A page to fetch, and what came of it.

use std::sync::Arc;

use http::{HeaderValue, StatusCode};
use shortbread::{Hop, Refusal};
use url::Url;

pub struct Visit {
    pub url: Url,
    /// The page that had the link.
    pub from: Option<Arc<Url>>,
    pub depth: usize,
    /// The text of the link did.
    pub says_logout: bool,
}

pub struct Page {
    pub visit: Visit,
    /// Where its redirects led.
    pub url: Url,
    /// Every request that was made for it, those for robots.txt included.
    pub steps: Vec<Step>,
    pub outcome: Outcome,
}

pub enum Outcome {
    Answered { status: StatusCode, links: Vec<Link>, limits: Vec<Limit> },
    Skipped(Skip),
    Failed(String),
}

pub struct Link {
    pub url: Url,
    /// Whether its text reads "Log out" or the like.
    pub says_logout: bool,
}

/// Why a URL was not asked for.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Skip {
    #[error("it is on another site")]
    OtherSite,
    #[error("it looks like a logout; --follow-logout follows it anyway")]
    Logout,
    #[error("it matches --exclude")]
    Excluded,
    #[error("it matches no --include")]
    NotIncluded,
    #[error("robots.txt forbids it")]
    Forbidden,
    #[error("robots.txt has too many wildcard rules to check so long a URL")]
    TooCostlyToCheck,
    #[error("its host asked for a longer pause than the crawler waits")]
    LongPause,
    #[error("it has been fetched already")]
    Fetched,
}

/// What can keep a crawl from pages that it would have fetched.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    Signal,
    MaxPages,
    Depth,
    Frontier,
    LongPause,
    MaxBody,
    Links,
    Nofollow,
}

/// One request and its response.
pub struct Step {
    /// With the query, which a `Hop` leaves out.
    pub url: Url,
    pub hop: Hop,
    pub set_cookie: Vec<HeaderValue>,
}

pub struct CookieEvent<'a> {
    pub name: &'a [u8],
    pub effect: Effect<'a>,
    /// The `Set-Cookie` line, if it was one that did this. It holds the value.
    pub line: Option<&'a HeaderValue>,
}

pub enum Effect<'a> {
    Set,
    Deleted,
    Refused(&'a Refusal),
}

impl Page {
    pub fn skipped(visit: Visit, why: Skip) -> Page {
        Page { url: plain(&visit.url), visit, steps: Vec::new(), outcome: Outcome::Skipped(why) }
    }

    /// Whether it was asked for, or would have been but for a failure.
    pub fn was_tried(&self) -> bool {
        let first = plain(&self.visit.url);
        !matches!(self.outcome, Outcome::Skipped(_)) || self.steps.iter().any(|s| s.url == first)
    }
}

impl Step {
    pub fn cookie_events(&self) -> impl Iterator<Item = CookieEvent<'_>> {
        use shortbread::Outcome::{Expired, Refused, Replaced, Stored};

        let report = self.hop.report();
        let by_line =
            report.set_cookie().iter().zip(&self.set_cookie).filter_map(|(done, line)| {
                let effect = match done.outcome() {
                    Stored | Replaced => Effect::Set,
                    Expired => Effect::Deleted,
                    Refused(why) => Effect::Refused(why),
                    _ => return None,
                };
                Some(CookieEvent { name: done.name(), effect, line: Some(line) })
            });
        let removals = [report.delete_cookie(), report.clear_site_data()];
        let removed = removals.into_iter().flatten().flatten().flatten();
        by_line.chain(removed.map(|cookie| CookieEvent {
            name: cookie.name(),
            effect: Effect::Deleted,
            line: None,
        }))
    }
}

/// A URL as it is compared and shown: with no fragment, user or password.
pub fn plain(url: &Url) -> Url {
    let mut url = url.clone();
    url.set_fragment(None);
    // These fail only for a URL that cannot have either.
    let _ = (url.set_username(""), url.set_password(None));
    url
}
