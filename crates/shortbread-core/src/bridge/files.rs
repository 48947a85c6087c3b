//! For the readers and writers of cookie files.

use std::borrow::Borrow;
use std::sync::Arc;
use std::time::SystemTime;

use url::Url;

#[cfg(feature = "serde")]
pub use crate::convert::serde_cookie::{FORMAT, SavedCookie, VERSION, version_for};
use crate::cookie::change::Cause;
use crate::cookie::owned::Cookie;
use crate::cookie::prefix::Prefix;
use crate::cookie::refusal::{Blocked, Refusal};
use crate::cookie::time::Clock;
pub use crate::copied::pairs::FirstValues;
use crate::copied::pairs::{PasteScope, cookies};
pub use crate::copied::quotes::{QUOTES, unescape};
pub use crate::copied::repair::{
    Quoting, RepairedPair, from_latin1, is_base64, is_base64_blob, repair,
};
pub use crate::copied::report::Assumption;
pub use crate::copied::{header_text, text_lines};
use crate::host::domain;
use crate::host::public_suffix::PublicSuffixes;
use crate::jar::file::Save;
use crate::jar::handle::Jar;
use crate::memory::operation::Journaling;
use crate::memory::table::Table;
pub use crate::rules::date::MONTHS;
use crate::rules::parse::ParsedCookie;
pub use crate::rules::parse::{Pair, pairs};
use crate::rules::policy::Policy;
use crate::rules::request::{self, UrlParts};
use crate::rules::scope::default_path;
pub use crate::rules::scope::domain_and_path_match;
use crate::rules::settings::Settings;
use crate::rules::{date, provisional};

/// The current time on the jar's clock.
pub fn now(jar: &Jar) -> SystemTime {
    jar.now().into()
}

/// [`Jar::insert`], or [`Jar::paste`] for a cookie that was `copied_from` a request. It returns the
/// cookies that were evicted to make room. For a jar that has a file, call
/// [`refresh`](super::persist::refresh) before the first, and [`flush`](super::persist::flush) after
/// the last.
pub fn insert(
    jar: &Jar,
    cookie: &Cookie,
    copied_from: Option<&Url>,
) -> Result<Vec<Cookie>, Refusal> {
    let (evicted, _) = jar.operate_at(jar.now(), Journaling::Always, Save::Later, |op| {
        jar.insert_with_op(cookie, copied_from, op).map(|()| op.recorded(Cause::Evicted))
    });
    evicted
}

/// For each cookie of a saved jar, whether it is provisional and the real one has since expired.
pub fn expired_provisional(jar: &Jar, cookies: &[impl Borrow<Cookie>]) -> Vec<bool> {
    provisional::with_expired_counterparts(cookies, &jar.0.table.suffixes.get(), jar.now())
}

/// A cookie with no name or value, and with the host, default path and `Secure` flag that suit a
/// page at `url`.
pub fn blank_cookie_for(url: &str) -> Option<Cookie> {
    let url = Url::parse(url).ok()?;
    let UrlParts { https, host, path, .. } = UrlParts::of_url(&url)?;
    Some(Cookie::new(host, "", "").with_path(default_path(path)).with_secure(https))
}

/// A cookie for `host` with the name, value and flags of a `Set-Cookie` line. A partitioned one is
/// taken to have been set at the top level.
pub fn cookie_from_line(host: &str, line: &[u8]) -> Result<Cookie, Refusal> {
    let parsed = ParsedCookie::new(line)?;
    let partition = parsed.partitioned.then(|| format!("https://{host}").into());
    Ok(Cookie { flags: parsed.flags, partition, ..Cookie::new(host, parsed.name, parsed.value) })
}

/// For each pasted name and value, in order, the cookie to insert for the host of `url`.
pub fn pasted_cookies<'a>(
    url: &Url,
    pairs: impl IntoIterator<Item = Pair<'a>>,
) -> Result<Vec<Result<Cookie, Refusal>>, Blocked> {
    let UrlParts { https, host, .. } = UrlParts::of_url(url).ok_or(Blocked::UnsupportedUrl)?;
    Ok(cookies(pairs, PasteScope { https, host, site: None }).collect())
}

/// The `Domain` of a `Set-Cookie` line.
pub fn domain_in_line(line: &[u8]) -> Option<&[u8]> {
    ParsedCookie::new(line).ok()?.domain
}

/// Parses a date as an `Expires` attribute is parsed.
pub fn cookie_date(text: &[u8]) -> Option<SystemTime> {
    date::parse(text).map(SystemTime::from)
}

/// Whether the jar keeps `SameSite=None` without `Secure`.
pub fn allows_insecure_same_site_none(jar: &Jar) -> bool {
    jar.0.settings.policy.insecure_same_site_none
}

/// Whether the name's prefix forbids a `Domain`.
pub fn needs_host_only(name: &[u8]) -> bool {
    Prefix::of(name).is_some_and(Prefix::needs_host_only_root)
}

/// What kind of public suffix a host is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SuffixKind {
    /// One that names are registered under, such as `com`, `co.uk` or `test`.
    Registry,
    /// One that is also a server's host, such as `localhost` or `httpbin.org`.
    Server,
}

/// What kind of public suffix `host` is, or `None` if this jar's list says that it is not one.
pub fn suffix_kind(jar: &Jar, host: &str) -> Option<SuffixKind> {
    let host = domain::canonical(host).filter(|host| !domain::is_ip_address(host))?;
    let suffixes = jar.0.table.suffixes.get();
    if suffixes.registrable_domain(&host).is_some() {
        None
    } else if suffixes.is_registry(&host) {
        Some(SuffixKind::Registry)
    } else {
        Some(SuffixKind::Server)
    }
}

/// The site of a canonical host.
pub fn site_of(jar: &Jar, host: &str) -> String {
    jar.0.table.suffixes.get().site_of(host).to_owned()
}

/// The list by which `jar` tells one site from another.
pub fn public_suffixes(jar: &Jar) -> PublicSuffixes {
    PublicSuffixes(jar.0.table.suffixes.get().clone())
}

/// Whether the cookie is partitioned under its own site, so that a top-level request gets it.
pub fn in_own_partition(cookie: &Cookie, suffixes: &PublicSuffixes) -> bool {
    request::in_own_partition(cookie, &suffixes.0)
}

/// A canonical host, and then each of its parent domains.
pub fn ancestors(host: &str) -> impl Iterator<Item = &str> {
    domain::ancestors(host, 0).rev()
}

/// An empty jar to replay a recording into. It has the limits of `like` but not its policy, which
/// applies to servers and not to what the owner loads.
pub fn scratch_jar(like: &Jar, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Jar {
    let insecure_same_site_none = allows_insecure_same_site_none(like);
    let settings = Settings {
        clock: Clock::new(clock),
        correct_clock_skew: Some(like.0.settings.corrects_clock_skew()),
        policy: Policy { insecure_same_site_none, ..Policy::default() },
        ..Settings::clone(&like.0.settings)
    };
    Jar::from_parts(Arc::new(settings), Table::new(like.0.table.suffixes.get().clone()))
}

/// Works out which cookie each `Set-Cookie` line from one URL refers to, whether it sets or
/// deletes.
#[derive(Debug)]
pub struct SetCookieScopes {
    host: Arc<str>,
    default_path: Arc<str>,
}

impl SetCookieScopes {
    /// For the lines from `url`.
    pub fn at(url: &Url) -> SetCookieScopes {
        let host = url.host_str().unwrap_or_default().into();
        SetCookieScopes { host, default_path: default_path(url.path()).into() }
    }

    /// A cookie with no value, and with the name, domain and path of a line that the jar accepted.
    pub fn of(&self, line: &[u8]) -> Option<Cookie> {
        let ParsedCookie { name, domain, path, .. } = ParsedCookie::new(line).ok()?;
        let domain = domain.map(|domain| String::from_utf8_lossy(domain).to_ascii_lowercase());
        let cookie = Cookie::new(domain.as_deref().unwrap_or(&self.host), name, "");
        let path = path.map_or(self.default_path.clone(), |p| String::from_utf8_lossy(p).into());
        Some(Cookie { path, ..cookie.with_host_only(domain.is_none()) })
    }
}
