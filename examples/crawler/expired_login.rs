//! Detects that the login has expired, or that a site requires one.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use url::{Position, Url};

use crate::login::Logins;
use crate::login_form::{LoginState, is_login_url};
use crate::options::Options;
use crate::page::{Outcome, Page, Skip, denies_access, normalized};

pub struct ExpiredLoginDetector {
    logins: Arc<Logins>,
    /// Whether cookies were to be loaded. They may all have expired before the crawl.
    has_loaded: bool,
    /// The pages that ask for a password. Each is fetched once, so a later redirect to it shows no form.
    forms: HashSet<Url>,
    /// The URLs, without their queries, that look like a login and that a page has redirected to.
    redirect_targets: HashSet<String>,
    /// Pages that were not fetched again, with the URL that redirected to each.
    not_refetched: HashMap<Url, Url>,
    /// How many linked pages had a login form in place of their content.
    inline_login_forms: usize,
    has_warned: bool,
    is_locked_out: bool,
}

impl ExpiredLoginDetector {
    pub fn new(options: &Options, logins: Arc<Logins>) -> ExpiredLoginDetector {
        ExpiredLoginDetector {
            logins,
            has_loaded: options.loads_cookies(),
            forms: HashSet::new(),
            redirect_targets: HashSet::new(),
            not_refetched: HashMap::new(),
            inline_login_forms: 0,
            has_warned: false,
            is_locked_out: false,
        }
    }

    /// Whether the login has ended, or a start URL needs one that the crawl does not have.
    pub fn is_locked_out(&self) -> bool {
        self.is_locked_out
    }

    /// Whether this is a start page that asks for a login although one was given.
    pub fn rejects_given_login(&self, page: &Page) -> bool {
        page.visit.is_start() && self.was_given_login(page) && requires_login(page)
    }

    /// Returns a warning for the first page that shows the crawl to be logged out.
    pub fn check(&mut self, page: &Page) -> Option<String> {
        let warning = match page.visit.is_start() {
            true => self.check_start(page),
            false => self.check_link(page),
        };
        if page.login_state().asks_for_password() {
            self.forms.insert(page.url.clone());
        }
        if self.has_warned {
            return None;
        }
        self.has_warned = warning.is_some();
        warning
    }

    fn check_start(&mut self, page: &Page) -> Option<String> {
        let is_locked_out = requires_login(page) || self.redirects_to_known_form(page);
        self.is_locked_out |= is_locked_out;
        if self.was_given_login(page) {
            return is_locked_out.then(|| expired(&page.url));
        }
        if !is_locked_out && !page.login_state().asks_for_password() {
            return None;
        }
        Some(format!(
            "warning: {} asks for a login; log in with a browser, and give its cookies to --load",
            page.url
        ))
    }

    fn check_link(&mut self, page: &Page) -> Option<String> {
        let first = normalized(&page.visit.url);
        if !self.logins.started_with_login(&first) {
            return None;
        }
        let state = page.login_state();
        let mut source = None;
        if state.asks_for_password() {
            source = self.not_refetched.remove(&page.url);
        }
        if source.is_none() && self.leads_to_login(page) {
            source = Some(first);
        }
        let source = source?;
        self.is_locked_out = true;
        if source == page.url {
            return Some(expired(&page.url));
        }
        Some(format!("{} (redirected from {source})", expired(&page.url)))
    }

    fn leads_to_login(&mut self, page: &Page) -> bool {
        if is_login_url(&page.visit.url) {
            return false;
        }
        if page.login_state().asks_for_password() {
            // A single form may be the login page at an unusual URL, so only the second counts.
            self.inline_login_forms += usize::from(page.login_state() == LoginState::LoginForm);
            return page.was_redirected() || is_denied(page) || self.inline_login_forms > 1;
        }
        if self.redirects_to_known_form(page) {
            return true;
        }
        if page.was_redirected() && matches!(page.outcome, Outcome::Skipped(Skip::Fetched)) {
            // Its own request may not have been reported yet.
            self.not_refetched.insert(page.url.clone(), normalized(&page.visit.url));
        }
        // A single redirect may come from a link such as "Connect to GitHub", so only the second to
        // the same URL counts.
        redirects_to_login_url(page)
            && !self.redirect_targets.insert(page.url[..Position::AfterPath].to_owned())
    }

    fn redirects_to_known_form(&self, page: &Page) -> bool {
        page.was_redirected() && self.forms.contains(&page.url)
    }

    fn was_given_login(&self, page: &Page) -> bool {
        self.has_loaded || self.logins.started_with_login(&page.visit.url)
    }
}

/// Whether a start URL gave a login page in place of its own content.
fn requires_login(page: &Page) -> bool {
    if is_login_url(&page.visit.url) {
        return false;
    }
    match page.login_state() {
        LoginState::LoginForm => true,
        LoginState::PasswordForm => page.was_redirected() || is_denied(page),
        LoginState::Unknown | LoginState::LoggedIn => redirects_to_login_url(page),
    }
}

/// Judges by the URL, since the crawler may never see the form: it may be on another site,
/// disallowed by robots.txt, or made by a script.
fn redirects_to_login_url(page: &Page) -> bool {
    page.was_redirected() && page.login_state() != LoginState::LoggedIn && is_login_url(&page.url)
}

fn is_denied(page: &Page) -> bool {
    page.status().is_some_and(denies_access)
}

fn expired(form: &Url) -> String {
    format!("warning: the login seems to have expired: {form} asks for a password")
}
