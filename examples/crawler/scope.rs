//! Where a crawl may go, by its start URLs and its flags.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use regex_lite::Regex;
use shortbread::{Jar, RedirectAction, RedirectAttempt};
use url::{Position, Url};

use crate::action::{self, decoded};
use crate::login::Logins;
use crate::logout;
use crate::options::Options;
use crate::page::{Markup, Skip, Visit, normalized};

pub struct Scope {
    starts: HashSet<Url>,
    start_sites: HashSet<String>,
    /// `None` lets every site in.
    sites: Option<Mutex<HashSet<String>>>,
    include: Vec<Regex>,
    exclude: Vec<Regex>,
    logins: Arc<Logins>,
    ignore_robots: bool,
    follow_logout: bool,
    follow_actions: bool,
}

impl Scope {
    pub fn new(options: &Options, logins: Arc<Logins>) -> Scope {
        let sites: HashSet<_> = options.urls.iter().map(|url| site_of(url).to_owned()).collect();
        Scope {
            starts: options.urls.iter().map(normalized).collect(),
            start_sites: sites.clone(),
            sites: (!options.all_sites).then(|| Mutex::new(sites)),
            include: options.include.clone(),
            exclude: options.exclude.clone(),
            logins,
            ignore_robots: options.ignore_robots,
            follow_logout: options.follow_logout,
            follow_actions: options.follow_actions,
        }
    }

    /// A start URL always passes.
    pub fn check_link(&self, visit: &Visit) -> Result<(), Skip> {
        if visit.is_start() {
            return Ok(());
        }
        self.check(&normalized(&visit.url), visit.markup)
    }

    /// Whether robots.txt and `nofollow` apply to `url`.
    pub fn obeys_robots(&self, url: &Url) -> bool {
        !(self.ignore_robots && self.is_on_start_site(url))
    }

    pub fn is_on_start_site(&self, url: &Url) -> bool {
        self.start_sites.contains(site_of(url))
    }

    pub fn has_site(&self, url: &Url) -> bool {
        self.sites.as_ref().is_none_or(|sites| sites.lock().contains(site_of(url)))
    }

    /// The client's redirect rule.
    pub fn redirect_rule(&self, attempt: RedirectAttempt<'_>) -> RedirectAction {
        let url = normalized(attempt.url());
        let verdict = match attempt.previous().first() {
            _ if self.starts.contains(&url) => Ok(()),
            // A start page may have moved, even to another site.
            Some(first) if self.starts.contains(&normalized(first)) => {
                self.check_allowed(&url, Markup::default())
            }
            _ => self.check(&url, Markup::default()),
        };
        match verdict {
            Ok(()) => attempt.follow(),
            Err(why) => attempt.error(why),
        }
    }

    /// Follows a redirect of robots.txt unless it is excluded or looks like a logout or an action.
    /// A robots.txt that is not reached counts as missing.
    pub fn robots_redirect_rule(&self, attempt: RedirectAttempt<'_>) -> RedirectAction {
        let url = normalized(attempt.url());
        let is_safe =
            url.path() == "/robots.txt" || self.check_allowed(&url, Markup::default()).is_ok();
        if is_safe { attempt.follow() } else { attempt.stop() }
    }

    fn check(&self, url: &Url, markup: Markup) -> Result<(), Skip> {
        if !self.has_site(url) {
            return Err(Skip::OtherSite);
        }
        self.check_allowed(url, markup)?;
        let included = self.include.is_empty() || any_matches(&self.include, url);
        if included { Ok(()) } else { Err(Skip::NotIncluded) }
    }

    /// The checks that apply on any site: `--exclude`, logouts and actions.
    fn check_allowed(&self, url: &Url, markup: Markup) -> Result<(), Skip> {
        if any_matches(&self.exclude, url) {
            return Err(Skip::Excluded);
        }
        // A logout often has a token too, but only `--follow-logout` decides about it.
        let is_logout =
            markup.says_logout || logout::is_in_path(&decoded(&url[Position::BeforePath..]));
        if is_logout && !self.follow_logout && self.logins.may_have_login() {
            return Err(Skip::Logout);
        }
        if is_logout || self.follow_actions || !self.logins.has_login(url) {
            return Ok(());
        }
        match action::in_url(url).or(markup.action) {
            Some(evidence) => Err(Skip::Action(evidence)),
            None => Ok(()),
        }
    }

    pub fn add_site(&self, url: &Url) {
        if let Some(sites) = &self.sites {
            sites.lock().insert(site_of(url).to_owned());
        }
    }
}

/// Tries the whole URL and the part from the path on, each as it is written and with its escapes
/// decoded. So `^/docs` and `café` both match what one expects.
fn any_matches(patterns: &[Regex], url: &Url) -> bool {
    let matches =
        |pattern: &Regex, text| pattern.is_match(text) || pattern.is_match(&decoded(text));
    let texts = [url.as_str(), &url[Position::BeforePath..]];
    patterns.iter().any(|pattern| texts.into_iter().any(|text| matches(pattern, text)))
}

/// The registrable domain, or else the host.
pub fn site_of(url: &Url) -> &str {
    // The crawl's own jar may be in a store, but it has the same public suffix list as this one.
    static JAR: LazyLock<Jar> = LazyLock::new(Jar::new);
    JAR.site_of(url).unwrap_or_default()
}
