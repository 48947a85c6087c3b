//! Provisional cookies, whose domain and path are assumed. No draft covers them. One must never
//! shadow or outlive the real cookie, so any other cookie with the same name and partition
//! supersedes it.

use std::borrow::Borrow;
use std::collections::HashMap;

use url::Url;

use super::non_http;
use super::request::Request;
use super::scope::{domain_and_path_match, path_matches};
use crate::cookie::flags::Flags;
use crate::cookie::owned::Cookie;
use crate::cookie::packed::{CookieRef, NewCookie};
use crate::cookie::time::Time;
use crate::host::domain;
use crate::host::public_suffix::SuffixList;

/// The most cookies of one name that a file's cookie is compared with. It is far more than a site
/// has, and keeps a forged file from taking quadratic time.
pub(crate) const MAX_SAME_NAME: usize = 256;

/// A cookie's name, and the attributes that decide which URLs it is sent to.
struct Scope<'a> {
    name: &'a [u8],
    partition: &'a [u8],
    domain: &'a str,
    path: &'a [u8],
    flags: Flags,
}

impl<'a> Scope<'a> {
    fn of(cookie: &CookieRef<'a>) -> Scope<'a> {
        let (name, partition, domain) = (cookie.name(), cookie.partition(), cookie.domain());
        Scope { name, partition, domain, path: cookie.path(), flags: cookie.flags() }
    }

    fn of_new(new: &'a NewCookie<'_>) -> Scope<'a> {
        let (partition, path) = (new.partition.as_bytes(), new.path.as_bytes());
        Scope { name: new.name, partition, domain: &new.domain, path, flags: new.flags }
    }

    fn of_cookie(cookie: &'a Cookie) -> Scope<'a> {
        let partition = cookie.partition().unwrap_or_default().as_bytes();
        let (domain, path) = (cookie.domain(), cookie.path().as_bytes());
        Scope { name: cookie.name(), partition, domain, path, flags: cookie.flags }
    }

    /// Whether the two have the same name, and this one is sent to every URL that `other` is.
    fn contains(&self, other: &Scope<'_>) -> bool {
        let is_no_narrower = |flag| !self.flags.contains(flag) || other.flags.contains(flag);
        self.same_name(other)
            && self.matches_host(other.domain)
            && is_no_narrower(Flags::HOST_ONLY)
            && is_no_narrower(Flags::SECURE)
            && path_matches(other.path, self.path)
    }

    /// Whether the two have the same name, and some URL matches both.
    fn overlaps(&self, other: &Scope<'_>) -> bool {
        self.same_name(other)
            && (self.matches_host(other.domain) || other.matches_host(self.domain))
            && (path_matches(self.path, other.path) || path_matches(other.path, self.path))
    }

    fn same_name(&self, other: &Scope<'_>) -> bool {
        (self.name, self.partition, self.flags & Flags::NON_HTTP)
            == (other.name, other.partition, other.flags & Flags::NON_HTTP)
    }

    fn matches_host(&self, host: &str) -> bool {
        domain::cookie_matches(host, self.domain, self.flags.contains(Flags::HOST_ONLY))
    }
}

/// Whether `old` is a provisional cookie that `new` supersedes. A live cookie replaces those whose
/// scope it contains, and an expired one removes those whose scope it overlaps.
pub(crate) fn is_superseded_by(
    old: &CookieRef<'_>,
    new: &NewCookie<'_>,
    set_by: Option<&Request<'_>>,
    now: Time,
) -> bool {
    if !old.is_provisional() {
        return false;
    }
    let is_in_scope = if new.expires <= now {
        Scope::of_new(new).overlaps(&Scope::of(old))
    } else {
        Scope::of_new(new).contains(&Scope::of(old))
    };
    is_in_scope && set_by.is_none_or(|set_by| may_remove(set_by, old))
}

/// A provisional cookie has the same protection from a server or a script as any other.
fn may_remove(set_by: &Request<'_>, cookie: &CookieRef<'_>) -> bool {
    (set_by.criteria.flags.secure || !cookie.flags().contains(Flags::SECURE))
        && non_http::check_write(set_by.criteria.flags.api, cookie.flags()).is_ok()
        && set_by.check_filter(|| cookie.to_cookie()).is_ok()
}

/// Whether pasting `new` replaces `old`. A pasted cookie takes precedence, so it also replaces the
/// cookies with the same name that would be sent to its URL.
pub(crate) fn is_replaced_by_paste(
    old: &CookieRef<'_>,
    new: &NewCookie<'_>,
    is_sent_to_url: impl FnOnce(&CookieRef<'_>) -> bool,
    now: Time,
) -> bool {
    (old.name() == new.name && is_sent_to_url(old)) || is_superseded_by(old, new, None, now)
}

/// Whether `later` would replace `earlier`, if both were pasted from one request to `url`.
pub(crate) fn is_repeated(earlier: &Cookie, later: &Cookie, url: Option<&Url>) -> bool {
    let is_sent =
        |url: &Url| domain_and_path_match(earlier, url.host_str().unwrap_or_default(), url.path());
    (earlier.name() == later.name() && url.is_some_and(is_sent))
        || Scope::of_cookie(later).contains(&Scope::of_cookie(earlier))
}

/// Whether a real cookie that hid `provisional` has expired. The provisional one must not reappear
/// then.
pub(crate) fn has_expired_counterpart<'a>(
    provisional: &CookieRef<'_>,
    mut others: impl Iterator<Item = CookieRef<'a>>,
    now: Time,
) -> bool {
    others.any(|other| {
        other.expires() <= now
            && !other.is_provisional()
            && Scope::of(&other).overlaps(&Scope::of(provisional))
    })
}

/// [`has_expired_counterpart`], for each of the cookies that a jar held when it was saved.
pub(crate) fn with_expired_counterparts(
    cookies: &[impl Borrow<Cookie>],
    suffixes: &SuffixList,
    now: Time,
) -> Vec<bool> {
    let mut expired = HashMap::<_, Vec<_>>::new();
    for cookie in cookies {
        let cookie: &Cookie = cookie.borrow();
        if cookie.provisional() || cookie.expires.is_none_or(|end| now < Time::from(end)) {
            continue;
        }
        if let Ok(real) = NewCookie::identity(cookie, suffixes) {
            expired.entry(name_and_site(&real, suffixes)).or_default().push(real);
        }
    }
    cookies.iter().map(|cookie| has_counterpart_in(&expired, cookie.borrow(), suffixes)).collect()
}

type NameAndSite<'a> = (&'a [u8], String);

fn name_and_site<'a>(cookie: &NewCookie<'a>, suffixes: &SuffixList) -> NameAndSite<'a> {
    (cookie.name, suffixes.site_of(&cookie.domain).to_owned())
}

/// Whether `cookie` is provisional, and one of the `real` cookies overlaps it.
fn has_counterpart_in<'a>(
    real: &HashMap<NameAndSite<'a>, Vec<NewCookie<'a>>>,
    cookie: &'a Cookie,
    suffixes: &SuffixList,
) -> bool {
    if !cookie.provisional() {
        return false;
    }
    let Ok(provisional) = NewCookie::identity(cookie, suffixes) else { return false };
    let Some(same_name) = real.get(&name_and_site(&provisional, suffixes)) else { return false };
    let scope = Scope::of_new(&provisional);
    same_name.iter().take(MAX_SAME_NAME).any(|real| Scope::of_new(real).overlaps(&scope))
}

/// The highest precedence for each name and partition in one request. A provisional cookie is sent
/// only if it has that precedence.
#[derive(Default)]
pub(crate) struct HighestPrecedence<'a>(HashMap<(&'a [u8], &'a [u8]), Precedence>);

/// Whether a cookie is real, its creation time and its sequence number. So a real cookie takes
/// precedence over a provisional one, and otherwise the newest does.
type Precedence = (bool, Time, u64);

impl<'a> HighestPrecedence<'a> {
    pub(crate) fn among(cookies: &[CookieRef<'a>]) -> HighestPrecedence<'a> {
        let mut highest = HighestPrecedence::default();
        for cookie in cookies {
            let best =
                highest.0.entry((cookie.name(), cookie.partition())).or_insert(precedence(cookie));
            *best = precedence(cookie).max(*best);
        }
        highest
    }

    pub(crate) fn hides(&self, cookie: &CookieRef<'_>) -> bool {
        cookie.is_provisional()
            && self.0.get(&(cookie.name(), cookie.partition())) != Some(&precedence(cookie))
    }
}

fn precedence(cookie: &CookieRef<'_>) -> Precedence {
    (!cookie.is_provisional(), cookie.created(), cookie.sequence_number())
}
