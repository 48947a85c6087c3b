//! For the jars that live in SQLite or Redis.

use std::sync::Arc;

use url::Url;

use super::any_jar::{AnyJar, Kind};
pub use super::any_jar::{Backed, Pending, Sealed};
pub use super::files::{insert, now};
pub use super::layer::touches_cookies;
pub use super::store_error::{after_response, store_error};
use crate::cookie::change::Change;
use crate::cookie::owned::Cookie;
use crate::cookie::refusal::Refusal;
use crate::host::domain;
use crate::jar::handle::Jar;
use crate::memory::table::Table;
use crate::rules::store::Candidate;
use crate::rules::target::Target;

/// Wraps a stored jar.
pub fn any_jar(stored: Arc<dyn Backed>) -> AnyJar {
    AnyJar(Kind::Stored(stored))
}

/// The site that `url`'s cookies are filed under.
pub fn site_of_url(jar: &Jar, url: &Url) -> Option<Arc<str>> {
    Some(jar.0.table.suffixes.get().site_of(Target::of_url(url)?.host).into())
}

/// The site that `cookie` would be filed under.
pub fn site_of_cookie(jar: &Jar, cookie: &Cookie) -> Result<String, Refusal> {
    let suffixes = &jar.0.table.suffixes.get();
    Ok(suffixes.site_of(&Candidate::identity(cookie, suffixes)?.domain).to_owned())
}

/// Picks the sites that [`Jar::clear_domain`] could take cookies from.
pub fn sites_touching(domain: &str) -> impl Fn(&str) -> bool + Send + Sync + use<> {
    let domain = domain::from_user(domain);
    move |site| {
        domain.as_ref().is_some_and(|d| domain::matches(site, d) || domain::matches(d, site))
    }
}

/// An empty jar with the settings of `like`, to hold one site.
pub fn empty_replica(like: &Jar) -> Jar {
    let table = Table::new(like.0.table.suffixes.get().clone());
    Jar::from_parts(like.0.settings.clone(), table)
}

/// A replica that can change without affecting `replica`.
pub fn fork(replica: &Jar) -> Jar {
    Jar::from_parts(replica.0.settings.clone(), replica.0.table.duplicate())
}

/// Tells `jar`'s listeners of changes that were made elsewhere.
pub fn notify(jar: &Jar, changes: &[Change]) {
    jar.0.listeners.notify(changes);
}
