//! Guesses which sites the crawl is logged in to.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;
use shortbread::{Cause, Change, Cookie, Subscription};
use shortbread_examples::jar_options::OpenJar;
use url::Url;

use crate::headers::StartHeaders;
use crate::scope::site_of;
use crate::words::{contains_any, is_listed, words};

/// How the names of common analytics, advertising and load balancer cookies start.
const TRACKING_PREFIXES: &str = "__cf __gads __gpi __hs __utm _cfuvid _clck _clsk _fbc _fbp _ga_ \
    _gat_ _gcl_ _hj _pk_ _uet ajs_ amp_ awsalb hubspotutk mp_ optanon ph_";
const TRACKING_NAMES: &str = "_ga _gat _gid";
const TRACKING_WORDS: &str = "analytics consent tracking visitor";
/// Parts of the usual names of a session's cookie.
const SESSION_NAMES: &str = "auth identity jwt logged login remember sess sid token user";

pub struct Logins {
    /// The sites that the crawl started with a login for.
    at_start: HashSet<String>,
    state: Arc<Mutex<State>>,
    _subscription: Subscription,
}

struct State {
    /// The sites that have had a login at any time.
    sites: HashSet<String>,
    has_had_cookie: bool,
}

impl Logins {
    pub async fn watch(jar: &OpenJar, headers: &StartHeaders) -> anyhow::Result<Logins> {
        let cookies = jar.cookies().await?;
        let mut at_start: HashSet<_> = headers.sites_with_credentials().clone();
        // Someone kept these for a reason, so an unknown name is taken for a login.
        at_start.extend(cookies.iter().filter(|it| !is_tracking(it)).filter_map(site_of_cookie));

        let state = State { sites: at_start.clone(), has_had_cookie: !cookies.is_empty() };
        let state = Arc::new(Mutex::new(state));
        let listener_state = state.clone();
        let _subscription = jar.subscribe(move |change| listener_state.lock().record(change));
        Ok(Logins { at_start, state, _subscription })
    }

    pub fn started_with_login(&self, url: &Url) -> bool {
        self.at_start.contains(site_of(url))
    }

    /// Whether the crawl started with a login for the URL's site, or has been given a session since.
    pub fn has_login(&self, url: &Url) -> bool {
        self.state.lock().sites.contains(site_of(url))
    }

    /// Whether there has been any cookie or credential at all.
    pub fn may_have_login(&self) -> bool {
        !self.at_start.is_empty() || self.state.lock().has_had_cookie
    }
}

impl State {
    fn record(&mut self, change: &Change) {
        if !matches!(change.cause(), Cause::Set | Cause::Replaced) {
            return;
        }
        self.has_had_cookie = true;
        if is_session(change.cookie()) {
            self.sites.extend(site_of_cookie(change.cookie()));
        }
    }
}

fn is_session(cookie: &Cookie) -> bool {
    let name = lowercase_name(cookie);
    // A site gives these to every visitor.
    if is_tracking(cookie) || contains_any(&name, "csrf xsrf") {
        return false;
    }
    cookie.http_only() || contains_any(&name, SESSION_NAMES)
}

fn is_tracking(cookie: &Cookie) -> bool {
    let name = lowercase_name(cookie);
    let has_tracking_word = words(&name).iter().any(|word| is_listed(TRACKING_WORDS, word));
    is_listed(TRACKING_NAMES, &name)
        || TRACKING_PREFIXES.split(' ').any(|prefix| name.starts_with(prefix))
        // An analytics product has a login too.
        || (has_tracking_word && !cookie.http_only())
}

fn lowercase_name(cookie: &Cookie) -> String {
    String::from_utf8_lossy(cookie.name()).to_ascii_lowercase()
}

fn site_of_cookie(cookie: &Cookie) -> Option<String> {
    let url = Url::parse(&format!("http://{}/", cookie.domain())).ok()?;
    Some(site_of(&url).to_owned())
}
