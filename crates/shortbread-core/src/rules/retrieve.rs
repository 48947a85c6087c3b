//! Retrieve Cookies (5.4.5): which cookies a request gets, and in what order.

use std::cmp::Reverse;

use http::HeaderMap;
use url::Url;

use super::access::{Access, Api};
use super::scope::Scope;
use super::serialize::Header;
use super::settings::Settings;
use super::{non_http, partition, path, policy};
use crate::cookie::explanation::{Explanation, Verdict, Withheld};
use crate::cookie::flags::Flags;
use crate::cookie::time::Time;
use crate::cookie::view::CookieView;
use crate::host::domain;
use crate::host::public_suffix::SuffixList;

/// One request for cookies.
pub(crate) struct Request<'a> {
    pub(crate) url: &'a Url,
    pub(crate) scope: Scope<'a>,
    pub(crate) settings: &'a Settings,
    /// The request's headers, if they hold cookies of the caller's own.
    pub(crate) own: Option<&'a HeaderMap>,
}

impl<'a> Request<'a> {
    /// Whether the header depends on nothing but the [`Access`] and the site, and so can be cached.
    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.own.is_none() && self.settings.policy.filter.is_none()
    }

    pub(crate) fn start_header<'b>(&self) -> Header<'b>
    where
        'a: 'b,
    {
        let budget = match self.scope.access.channel.api {
            Api::Http => self.settings.limits.header_bytes,
            Api::Script => usize::MAX,
        };
        Header::new(self.own, budget)
    }

    /// The last word on a cookie that passed step 2. Cookies come in header order.
    #[inline]
    pub(crate) fn offer<'b>(
        &self,
        cookie: &'b impl CookieView,
        header: &mut Header<'b>,
    ) -> Result<(), Withheld> {
        let filter = self.settings.policy.check_filter(self.url, || cookie.to_cookie());
        filter.map_err(Withheld::Blocked)?;
        header.push(cookie.pair())
    }

    /// Judges each of a site's cookies, and marks none as used.
    pub(crate) fn explain(&self, mut cookies: Vec<impl CookieView>, now: Time) -> Explanation {
        let access = &self.scope.access;
        sort(&mut cookies);
        let mut header = self.start_header();
        let mut judge = |cookie| {
            self.settings.policy.check_read(access.host).map_err(Withheld::Blocked)?;
            check(cookie, access, now)?;
            self.offer(cookie, &mut header)
        };
        let verdicts = cookies
            .iter()
            .map(|cookie| Verdict { cookie: cookie.to_cookie(), withheld: judge(cookie).err() });
        Explanation { verdicts: verdicts.collect() }
    }
}

/// Step 2.
#[inline]
pub(crate) fn check(
    cookie: &impl CookieView,
    access: &Access<'_>,
    now: Time,
) -> Result<(), Withheld> {
    if cookie.expires() <= now {
        return Err(Withheld::Expired);
    }
    check_host(cookie, access.host)?;
    if !path::matches(access.path.as_bytes(), cookie.path()) {
        return Err(Withheld::OtherPath);
    }
    check_channel(cookie, access)
}

pub(crate) fn check_host(cookie: &impl CookieView, host: &str) -> Result<(), Withheld> {
    if !domain::matches(host, cookie.domain()) {
        Err(Withheld::OtherHost)
    } else if !applies_to(cookie, host) {
        Err(Withheld::HostOnly)
    } else {
        Ok(())
    }
}

/// [`check_host`], for a cookie whose domain is known to be `host` or a parent of it.
#[inline]
pub(crate) fn applies_to(cookie: &impl CookieView, host: &str) -> bool {
    !cookie.flags().contains(Flags::HOST_ONLY) || cookie.domain().len() == host.len()
}

/// Everything but the host and the path.
#[inline(always)]
pub(crate) fn check_channel(cookie: &impl CookieView, access: &Access<'_>) -> Result<(), Withheld> {
    let channel = access.channel;
    if cookie.flags().contains(Flags::SECURE) && !channel.secure {
        return Err(Withheld::Secure);
    }
    non_http::check_read(channel.api, cookie.flags())?;
    if !access.partition.sees(cookie.partition()) {
        return Err(Withheld::OtherPartition);
    }
    if !channel.kind.may_send(cookie.flags().same_site()) {
        return Err(Withheld::SameSite);
    }
    policy::check_party(channel, !cookie.partition().is_empty()).map_err(Withheld::Blocked)
}

/// The part of step 2 that only a change of suffix list can fail: the cookie's `Domain` must not
/// be a suffix, and its partition must still be a site.
pub(crate) fn fits_list(cookie: &impl CookieView, suffixes: &SuffixList) -> bool {
    let key = String::from_utf8_lossy(cookie.partition());
    let within_a_site = cookie.flags().contains(Flags::HOST_ONLY)
        || suffixes.registrable_domain(cookie.domain()).is_some();
    within_a_site && (key.is_empty() || partition::key_of(&key, suffixes).as_deref() == Ok(&key))
}

/// Step 3: longer path first, then earlier creation, then earlier arrival.
#[inline(never)]
pub(crate) fn sort(cookies: &mut [impl CookieView]) {
    cookies
        .sort_unstable_by_key(|each| (Reverse(each.path().len()), each.created(), each.arrival()));
}
