//! The checks for storing a cookie ([section 5.4.3]).
//!
//! [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3

use std::borrow::Cow;
use std::str;

use super::clock_skew::ServerClock;
use super::non_http;
use super::parse::{self, ParsedCookie};
use super::policy::{self, Policy};
use super::request::{self, Request};
use super::scope::{path_matches, resolve_domain};
use super::settings::Settings;
use crate::cookie::flags::Flags;
use crate::cookie::identity::Identity;
use crate::cookie::owned::{Cookie, MAX_PATH_BYTES};
use crate::cookie::packed::{CookieRef, NewCookie, split_partition};
use crate::cookie::prefix::Prefix;
use crate::cookie::refusal::Refusal;
use crate::cookie::report::Outcome;
use crate::cookie::time::Time;
use crate::host::domain;
use crate::host::public_suffix::SuffixList;

impl<'a> NewCookie<'a> {
    /// Parses and checks a line from a server or a script ([section 5.4.1]).
    ///
    /// [section 5.4.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.1
    #[inline]
    pub(crate) fn from_line(
        line: &'a [u8],
        request: &Request<'a>,
        server_clock: &ServerClock<'_>,
        now: Time,
    ) -> Result<NewCookie<'a>, Refusal> {
        let Request { settings, criteria, .. } = request;
        let parsed = ParsedCookie::new(line)?;
        parse::check_size(parsed.name, parsed.value, settings.limits.cookie_bytes)?;
        let (domain, host_only) =
            resolve_domain(parsed.domain, criteria.host, request.registrable_domain)?;
        let mut flags = parsed.flags;
        flags.set(Flags::HOST_ONLY, host_only);
        let expires = parsed.expiry(now, |expires| server_clock.to_local(expires, now));
        let expiry_is_estimated = expires != parsed.expiry(now, |expires| expires);
        let new = NewCookie {
            name: parsed.name,
            value: parsed.value,
            domain: Cow::Borrowed(domain),
            path: match parsed.path {
                None => request.default_path().into(),
                Some(b"/") => "/".into(),
                // URL paths are ASCII, so a path that is not UTF-8 could never have matched one
                // anyway.
                Some(path) => {
                    str::from_utf8(path).map_or_else(|_| String::from_utf8_lossy(path), Cow::from)
                }
            },
            partition: if parsed.partitioned { criteria.partition.key()? } else { String::new() },
            flags,
            expires: limit_expiry(expires, settings, now),
            expiry_is_estimated,
            created: None,
            accessed: now,
        };
        let host_only_root = parsed.domain.is_none() && parsed.path == Some(b"/");
        new.check_attributes(host_only_root, &settings.policy)?;
        non_http::check_write(criteria.flags.api, flags)?;
        if flags.contains(Flags::SECURE) && !criteria.flags.secure {
            return Err(Refusal::InsecureChannel);
        }
        if !criteria.flags.kind.may_set(flags.same_site()) {
            return Err(Refusal::CrossSite);
        }
        policy::check_third_party(criteria.flags.partitioned_only, parsed.partitioned)?;
        request.check_filter(|| new.to_cookie())?;
        Ok(new)
    }

    /// Checks a cookie from the caller, a file or a store, by the rules that need no URL.
    pub(crate) fn from_cookie(
        cookie: &'a Cookie,
        suffixes: &SuffixList,
        settings: &Settings,
        now: Time,
    ) -> Result<NewCookie<'a>, Refusal> {
        check_one_pair(&cookie.name, &cookie.value)?;
        parse::check_size(&cookie.name, &cookie.value, settings.limits.cookie_bytes)?;
        parse::check_text(cookie.path.as_bytes())?;
        let mut new = NewCookie::identity(cookie, suffixes)?;
        let host_only = new.flags.contains(Flags::HOST_ONLY);
        if !host_only && suffixes.registrable_domain(&new.domain).is_none() {
            return Err(Refusal::PublicSuffix { domain: new.domain.into_owned() });
        }
        new.check_attributes(host_only && cookie.path() == "/", &settings.policy)?;
        new.expires = limit_expiry(cookie.expires.map(Time::from), settings, now);
        if new.expires <= now {
            return Err(Refusal::Expired);
        }
        // A last-access time in the future would protect the cookie from eviction.
        new.accessed = cookie.last_accessed.map_or(now, Time::from).min(now);
        Ok(new)
    }

    /// Normalizes a cookie without checking it, which is enough to find the stored one.
    pub(crate) fn identity(
        cookie: &'a Cookie,
        suffixes: &SuffixList,
    ) -> Result<NewCookie<'a>, Refusal> {
        let domain = domain::canonical(&cookie.domain).ok_or(Refusal::InvalidDomain)?;
        let partition = match cookie.partition() {
            Some(page) => {
                request::partition_key(&domain, page, cookie.cross_site_ancestor, suffixes)?
            }
            None => String::new(),
        };
        let mut flags = cookie.flags;
        flags.set(Flags::HOST_ONLY, cookie.host_only() || domain::is_ip_address(&domain));
        Ok(NewCookie {
            name: &cookie.name,
            value: &cookie.value,
            domain,
            path: Cow::Borrowed(&cookie.path),
            partition,
            flags,
            expires: Time::NEVER,
            expiry_is_estimated: false,
            created: cookie.created.map(Time::from),
            accessed: Time::EARLIEST,
        })
    }

    /// Whether this cookie replaces `old`, which has the same domain ([section 5.4.3], step 18).
    ///
    /// [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3
    #[inline]
    pub(crate) fn replaces(&self, old: &CookieRef<'_>) -> bool {
        Identity::of_stored(old).eq_within_domain(Identity::of_new(self))
    }

    /// Decides what happens to this cookie and to the `old` one that it replaces ([section 5.4.3],
    /// steps 18 and 19). `set_by` is `None` if the jar's owner is inserting it.
    ///
    /// [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3
    #[inline]
    pub(crate) fn outcome(
        &self,
        old: Option<&CookieRef<'_>>,
        set_by: Option<&Request<'_>>,
        now: Time,
    ) -> Result<Outcome, Refusal> {
        if let (Some(old), Some(set_by)) = (old, set_by) {
            non_http::check_write(set_by.criteria.flags.api, old.flags())?;
            set_by.check_filter(|| old.to_cookie())?;
        }
        Ok(match (old, self.expires <= now) {
            (None, false) => Outcome::Stored,
            (None, true) => Outcome::NothingToExpire,
            (Some(_), false) => Outcome::Replaced,
            (Some(_), true) => Outcome::Expired,
        })
    }

    /// Refuses a cookie from an insecure channel that would shadow a `Secure` one ([section 5.4.3],
    /// step 10). `related` gives the cookies of its domain, of the parent domains and of the
    /// subdomains.
    ///
    /// [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3
    #[inline]
    pub(crate) fn check_secure_overlay<'b, I: Iterator<Item = CookieRef<'b>>>(
        &self,
        set_by: Option<&Request<'_>>,
        related: impl FnOnce() -> I,
    ) -> Result<(), Refusal> {
        let insecure = set_by.is_some_and(|set_by| !set_by.criteria.flags.secure);
        if insecure && self.shadows_any(related()) { Err(Refusal::ShadowsSecure) } else { Ok(()) }
    }

    /// An insecure channel never sees a partitioned cookie, so it shadows none.
    fn shadows_any<'b>(&self, mut related: impl Iterator<Item = CookieRef<'b>>) -> bool {
        // A server reads the nameless cookie `a=b` as one named `a`.
        let name_sent = if self.name.is_empty() { parse::name_of(self.value) } else { self.name };
        related.any(|old| {
            old.flags().contains(Flags::SECURE)
                && (old.name() == self.name || old.name() == name_sent)
                && old.partition().is_empty()
                && path_matches(self.path.as_bytes(), old.path())
        })
    }

    /// Checks that the attributes agree with each other and with the name ([section 5.4.3], steps
    /// 12 to 17).
    ///
    /// [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3
    #[inline]
    fn check_attributes(&self, host_only_root: bool, policy: &Policy) -> Result<(), Refusal> {
        let secure = self.flags.contains(Flags::SECURE);
        if !domain::is_storable(&self.domain) {
            Err(Refusal::InvalidDomain)
        } else if !self.path.starts_with('/') || self.path.len() > MAX_PATH_BYTES {
            Err(Refusal::InvalidPath)
        } else if self.flags.contains(Flags::HTTP_ONLY | Flags::NON_HTTP) {
            Err(Refusal::HttpOnlyAndNonHttp)
        } else if !secure
            && self.flags.contains(Flags::SAME_SITE_NONE)
            && !policy.insecure_same_site_none
        {
            Err(Refusal::SameSiteNoneNeedsSecure)
        } else if !secure && !self.partition.is_empty() {
            Err(Refusal::PartitionedNeedsSecure)
        } else if Prefix::is_spoofed_by(self.name, self.value) {
            Err(Refusal::NamelessPrefix)
        } else if let Some(prefix) = Prefix::violated_by(self.name, self.flags, host_only_root) {
            Err(Refusal::Prefix(prefix))
        } else {
            Ok(())
        }
    }

    pub(crate) fn to_cookie(&self) -> Cookie {
        let (top_level, cross_site_ancestor) = split_partition(self.partition.as_bytes());
        Cookie {
            path: self.path.as_ref().into(),
            partition: (!top_level.is_empty()).then(|| top_level.into()),
            cross_site_ancestor,
            flags: self.flags,
            expires: (self.expires != Time::NEVER).then(|| self.expires.into()),
            ..Cookie::new(&self.domain, self.name, self.value)
        }
    }
}

/// Checks that `name=value` would parse back as the same name and value, and as nothing more.
pub(crate) fn check_one_pair(name: &[u8], value: &[u8]) -> Result<(), Refusal> {
    parse::check_text(name)?;
    parse::check_text(value)?;
    if !parses_unchanged(name) || !parses_unchanged(value) || name.contains(&b'=') {
        return Err(Refusal::NotOnePair);
    }
    Ok(())
}

fn parses_unchanged(text: &[u8]) -> bool {
    !text.contains(&b';') && text.trim_ascii().len() == text.len()
}

/// Applies `session_only`, and caps the expiry at the age limit ([section 5.4.2], steps 15.13 and
/// 15.14).
///
/// [section 5.4.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.2
fn limit_expiry(expires: Option<Time>, settings: &Settings, now: Time) -> Time {
    match expires {
        Some(past) if past <= now => past,
        Some(future) if !settings.policy.session_only => future.min(now.plus(settings.limits.age)),
        _ => Time::NEVER,
    }
}
