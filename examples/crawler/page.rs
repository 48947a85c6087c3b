//! A page to fetch, and the result of fetching it.

use std::sync::Arc;

use http::{HeaderValue, StatusCode};
use shortbread::{Hop, Refusal};
use url::Url;

use crate::action::Evidence;
use crate::login_form::LoginState;

pub struct Visit {
    pub url: Url,
    /// The page that had the link.
    pub from: Option<Arc<Url>>,
    pub depth: usize,
    pub markup: Markup,
    /// Whether a refresh led here after setting a cookie, so that a page that was seen before may now
    /// have more to show.
    pub may_refetch: bool,
}

pub struct Page {
    pub visit: Visit,
    /// Where its redirects led.
    pub url: Url,
    /// Its first URL, and each one that it was redirected to.
    pub route: Vec<Url>,
    /// Every request that was made for it, those for robots.txt included.
    pub steps: Vec<Step>,
    pub outcome: Outcome,
}

pub enum Outcome {
    Answered { status: StatusCode, links: Vec<Link>, limits: Vec<Limit>, login_state: LoginState },
    Skipped(Skip),
    Failed(String),
}

pub struct Link {
    pub url: Url,
    pub markup: Markup,
    /// Whether it is from a `Refresh` header or a `<meta http-equiv=refresh>`.
    pub is_refresh: bool,
}

/// What a link's text and attributes say about it.
#[derive(Clone, Copy, Default)]
pub struct Markup {
    /// Whether it reads "Log out" or the like.
    pub says_logout: bool,
    pub action: Option<Evidence>,
}

/// Why a URL was not requested.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Skip {
    #[error("it is on another site")]
    OtherSite,
    #[error("it looks like a logout; --follow-logout follows it anyway")]
    Logout,
    #[error("it looks like an action ({0}); --follow-actions follows it anyway")]
    Action(Evidence),
    #[error("it matches --exclude")]
    Excluded,
    #[error("it matches no --include")]
    NotIncluded,
    #[error("robots.txt forbids it")]
    Forbidden,
    #[error("robots.txt has too many wildcard rules to check a URL this long")]
    TooCostlyToCheck,
    #[error("its host asked for a longer pause than the crawler waits")]
    LongPause,
    #[error("it has been fetched already")]
    Fetched,
}

/// A limit that can stop the crawl from fetching a page.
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
    /// The `Set-Cookie` line that caused the event, if any. It contains the cookie's value.
    pub line: Option<&'a HeaderValue>,
}

pub enum Effect<'a> {
    Set,
    Deleted,
    Refused(&'a Refusal),
}

impl Visit {
    pub fn start(url: Url) -> Visit {
        Visit { url, from: None, depth: 0, markup: Markup::default(), may_refetch: false }
    }

    pub fn is_start(&self) -> bool {
        self.from.is_none()
    }
}

impl Page {
    pub fn skipped(visit: Visit, why: Skip) -> Page {
        let (route, steps) = Default::default();
        Page { url: normalized(&visit.url), visit, route, steps, outcome: Outcome::Skipped(why) }
    }

    pub fn status(&self) -> Option<StatusCode> {
        match self.outcome {
            Outcome::Answered { status, .. } => Some(status),
            Outcome::Skipped(_) | Outcome::Failed(_) => None,
        }
    }

    pub fn login_state(&self) -> LoginState {
        match self.outcome {
            Outcome::Answered { login_state, .. } => login_state,
            Outcome::Skipped(_) | Outcome::Failed(_) => LoginState::Unknown,
        }
    }

    /// Whether the request failed, or ended with a status other than 2xx.
    pub fn is_broken(&self) -> bool {
        matches!(self.outcome, Outcome::Failed(_))
            || self.status().is_some_and(|status| !status.is_success())
    }

    /// Whether its redirects ended at another URL.
    pub fn was_redirected(&self) -> bool {
        self.url != normalized(&self.visit.url)
    }

    pub fn set_a_cookie(&self) -> bool {
        let mut events = self.steps.iter().flat_map(Step::cookie_events);
        events.any(|event| matches!(event.effect, Effect::Set))
    }

    /// Whether the page was requested, or failed before it could be.
    pub fn was_attempted(&self) -> bool {
        let first = normalized(&self.visit.url);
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

/// Whether the status denies access. Such a response may contain a login form.
pub fn denies_access(status: StatusCode) -> bool {
    matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
}

/// A URL as it is compared and shown: with no fragment, user or password.
pub fn normalized(url: &Url) -> Url {
    let mut url = url.clone();
    url.set_fragment(None);
    // These fail only for a URL that cannot have either.
    let _ = (url.set_username(""), url.set_password(None));
    url
}
