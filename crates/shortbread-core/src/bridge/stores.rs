//! For the jars that live in SQLite or Redis.

use std::sync::Arc;

use url::Url;

use super::files::expired_provisional;
pub use super::files::now;
pub use super::layer::has_cookie_headers;
pub use super::persist::notify;
use crate::cookie::owned::Cookie;
use crate::cookie::packed::NewCookie;
use crate::cookie::refusal::Refusal;
use crate::host::domain;
use crate::jar::any_jar::{AnyJar, JarKind};
pub use crate::jar::any_jar::{AsyncJar, Sealed, StoreFuture};
use crate::jar::handle::Jar;
pub use crate::jar::store_error::{Detail, after_response, store_error};
use crate::memory::table::Table;
use crate::rules::settings::Settings;

/// Wraps a stored jar.
pub fn any_jar(stored: Arc<dyn AsyncJar>) -> AnyJar {
    AnyJar(JarKind::Stored(stored))
}

/// The site that `url`'s cookies are stored under.
pub fn site_of_url(jar: &Jar, url: &Url) -> Option<Arc<str>> {
    jar.site_of(url).map(Arc::from)
}

/// The site that `cookie` would be stored under.
pub fn site_of_cookie(jar: &Jar, cookie: &Cookie) -> Result<String, Refusal> {
    let suffixes = &jar.0.table.suffixes.get();
    Ok(suffixes.site_of(&NewCookie::identity(cookie, suffixes)?.domain).to_owned())
}

/// The site of a domain, in any form that [`Jar::clear_domain`] accepts.
pub fn site_of_domain(jar: &Jar, domain: &str) -> Option<String> {
    Some(jar.0.table.suffixes.get().site_of(&domain::parse_user_input(domain)?).to_owned())
}

/// Matches the sites that [`Jar::clear_domain`] could remove cookies from.
pub fn sites_overlapping(domain: &str) -> impl Fn(&str) -> bool + Send + Sync + use<> {
    let domain = domain::parse_user_input(domain);
    move |site| {
        domain.as_ref().is_some_and(|d| domain::matches(site, d) || domain::matches(d, site))
    }
}

/// Matches the sites that [`Jar::clear_domain`] removes every cookie from.
pub fn sites_within(domain: &str) -> impl Fn(&str) -> bool + Send + Sync + use<> {
    let domain = domain::parse_user_input(domain);
    move |site| domain.as_ref().is_some_and(|domain| domain::matches(site, domain))
}

/// An empty jar with the settings of `like`, to hold one site.
pub fn empty_replica(like: &Jar) -> Jar {
    let table = Table::new(like.0.table.suffixes.get().clone());
    Jar::from_parts(like.0.settings.clone(), table)
}

/// A jar with the settings of `like` that holds one site's stored cookies, and those that it
/// refused.
///
/// `max_cookie_bytes` and `allow_insecure_same_site_none` apply only to new cookies. One that
/// another process stored under more lenient settings is kept, or this process's next write would
/// erase it.
pub fn replica_of<'a>(like: &Jar, cookies: &'a [Cookie]) -> (Jar, Vec<(&'a Cookie, Refusal)>) {
    let superseded = expired_provisional(like, cookies);
    let fill = |jar: &Jar| -> Vec<_> {
        let refusal = |cookie| Some((cookie, jar.insert(cookie).err()?));
        let kept = cookies
            .iter()
            .zip(&superseded)
            .filter_map(|(it, is_superseded)| (!is_superseded).then_some(it));
        kept.filter_map(refusal).filter(|(_, why)| *why != Refusal::Expired).collect()
    };
    let replica = empty_replica(like);
    if fill(&replica).is_empty() {
        return (replica, Vec::new());
    }
    let mut settings = Settings::clone(&like.0.settings);
    (settings.limits.cookie_bytes, settings.policy.insecure_same_site_none) = (usize::MAX, true);
    let lenient =
        Jar::from_parts(Arc::new(settings), Table::new(like.0.table.suffixes.get().clone()));
    let refused = fill(&lenient);
    (Jar::from_parts(like.0.settings.clone(), lenient.0.table.duplicate()), refused)
}
