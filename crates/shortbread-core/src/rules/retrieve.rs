//! Retrieves cookies ([section 5.4.5]): which ones are sent with a request, and in what order.
//!
//! [section 5.4.5]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.5

use std::cmp::Reverse;

use super::non_http::{self, Api};
use super::partition::Partition;
use super::policy;
use super::provisional::HighestPrecedence;
use super::request::{Criteria, Request, partition_key};
use super::scope::path_matches;
use super::serialize::HeaderBuilder;
use crate::cookie::explanation::{Explanation, Verdict, Withheld};
use crate::cookie::flags::Flags;
use crate::cookie::packed::{CookieRef, split_partition};
use crate::cookie::refusal::InsecureOrigin;
use crate::cookie::time::Time;
use crate::host::domain;
use crate::host::public_suffix::SuffixList;

impl<'a> Request<'a> {
    /// Whether the header depends only on the [`Criteria`] and the site's cookies, and so can be
    /// cached.
    #[inline]
    pub(crate) fn is_cacheable(&self) -> bool {
        self.caller_headers.is_none() && self.settings.policy.filter.is_none()
    }

    /// The most bytes that the header may have.
    pub(crate) fn max_len(&self) -> usize {
        match self.criteria.flags.api {
            Api::Http => self.settings.limits.header_bytes,
            Api::Script => usize::MAX,
        }
    }

    /// Builds the header from the cookies that passed [`check`], which come in header order.
    /// `on_result` is called with the result for each cookie.
    pub(crate) fn select<'b, 'c>(
        &self,
        matching: &'b [CookieRef<'c>],
        mut on_result: impl FnMut(&'b CookieRef<'c>, Result<(), Withheld>),
    ) -> HeaderBuilder<'b>
    where
        'a: 'b,
    {
        let highest = matching
            .iter()
            .any(CookieRef::is_provisional)
            .then(|| HighestPrecedence::among(matching));
        let mut header = HeaderBuilder::new(self.caller_headers, self.max_len());
        let mut push = |cookie: &'b CookieRef<'c>| {
            if highest.as_ref().is_some_and(|highest| highest.hides(cookie)) {
                return Err(Withheld::Provisional);
            }
            self.check_filter(|| cookie.to_cookie()).map_err(Withheld::Blocked)?;
            header.push(cookie.pair())
        };
        matching.iter().for_each(|cookie| on_result(cookie, push(cookie)));
        header
    }

    /// Says for each of a site's cookies whether it is sent. No last-access time changes.
    pub(crate) fn explain(
        &self,
        mut cookies: Vec<CookieRef<'_>>,
        has_expired_counterpart: impl Fn(&CookieRef<'_>) -> bool,
        now: Time,
    ) -> Explanation {
        let criteria = &self.criteria;
        sort(&mut cookies);
        let check_one = |cookie: &CookieRef<'_>| {
            self.settings.policy.check_read(criteria.host).map_err(Withheld::Blocked)?;
            check(cookie, criteria, now)
                .map_err(|why| refine_reason_for_frames(why, cookie, criteria, now))?;
            if has_expired_counterpart(cookie) { Err(Withheld::Provisional) } else { Ok(()) }
        };
        let verdict = |cookie: &CookieRef<'_>| Verdict {
            cookie: cookie.to_cookie(),
            withheld: check_one(cookie).err(),
        };
        let mut verdicts: Vec<_> = cookies.iter().map(verdict).collect();
        let (matching, undecided): (Vec<CookieRef<'_>>, Vec<_>) = cookies
            .iter()
            .zip(&mut verdicts)
            .filter(|(_, verdict)| verdict.withheld.is_none())
            .unzip();
        let mut undecided = undecided.into_iter();
        self.select(&matching, |_, result| {
            if let Some(verdict) = undecided.next() {
                verdict.withheld = result.err();
            }
        });
        let insecure = verdicts.iter().any(|verdict| verdict.withheld == Some(Withheld::Secure));
        let insecure_origin =
            if insecure { InsecureOrigin::of(self.url) } else { InsecureOrigin::default() };
        Explanation { verdicts, insecure_origin }
    }
}

/// Replaces the reason `why` with one about frames, if the cookie would be sent but for the
/// request's frames.
fn refine_reason_for_frames(
    why: Withheld,
    cookie: &CookieRef<'_>,
    criteria: &Criteria<'_>,
    now: Time,
) -> Withheld {
    let partition = Partition { cross_site_ancestor: true, ..criteria.partition };
    if criteria.without_frames().is_some_and(|unframed| check(cookie, &unframed, now).is_ok()) {
        Withheld::InsideFrame
    } else if why == Withheld::OtherPartition && partition.includes(cookie.partition()) {
        Withheld::OutsideFrame
    } else {
        why
    }
}

/// Checks whether a cookie matches a request ([section 5.4.5], step 2).
///
/// [section 5.4.5]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.5
#[inline]
pub(crate) fn check(
    cookie: &CookieRef<'_>,
    criteria: &Criteria<'_>,
    now: Time,
) -> Result<(), Withheld> {
    if cookie.expires() <= now {
        return Err(Withheld::Expired);
    }
    check_host(cookie, criteria.host)?;
    if !path_matches(criteria.path.as_bytes(), cookie.path()) {
        return Err(Withheld::OtherPath);
    }
    check_attributes(cookie, criteria)
}

pub(crate) fn check_host(cookie: &CookieRef<'_>, host: &str) -> Result<(), Withheld> {
    if !domain::matches(host, cookie.domain()) {
        Err(Withheld::OtherHost)
    } else if !host_only_allows(cookie, host) {
        Err(Withheld::HostOnly)
    } else {
        Ok(())
    }
}

/// [`check_host`], for a cookie whose domain is known to be `host` or a parent of it.
#[inline]
pub(crate) fn host_only_allows(cookie: &CookieRef<'_>, host: &str) -> bool {
    !cookie.flags().contains(Flags::HOST_ONLY) || cookie.domain().len() == host.len()
}

/// [`check`], without the expiry, the host and the path.
#[inline]
pub(crate) fn check_attributes(
    cookie: &CookieRef<'_>,
    criteria: &Criteria<'_>,
) -> Result<(), Withheld> {
    let request = criteria.flags;
    if cookie.flags().contains(Flags::SECURE) && !request.secure {
        return Err(Withheld::Secure);
    }
    non_http::check_read(request.api, cookie.flags())?;
    if !criteria.partition.includes(cookie.partition()) {
        return Err(Withheld::OtherPartition);
    }
    if !request.kind.may_send(cookie.flags().same_site()) {
        return Err(Withheld::SameSite);
    }
    policy::check_third_party(request.partitioned_only, !cookie.partition().is_empty())
        .map_err(Withheld::Blocked)
}

/// Whether a stored cookie is still valid under a new suffix list ([section 5.4.5], step 2). Its
/// `Domain` must not be a suffix, and its partition must still be a site.
///
/// [section 5.4.5]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.5
pub(crate) fn is_valid_under(cookie: &CookieRef<'_>, suffixes: &SuffixList) -> bool {
    let (page, ancestor) = split_partition(cookie.partition());
    let is_within_a_site = cookie.flags().contains(Flags::HOST_ONLY)
        || suffixes.registrable_domain(cookie.domain()).is_some();
    if !is_within_a_site {
        return false;
    }
    page.is_empty()
        || partition_key(cookie.domain(), page, ancestor, suffixes)
            .is_ok_and(|key| key.as_bytes() == cookie.partition())
}

/// Sorts cookies into header order ([section 5.4.5], step 3): longer path first, then earlier
/// creation, then lower sequence number.
///
/// [section 5.4.5]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.5
pub(crate) fn sort(cookies: &mut [CookieRef<'_>]) {
    cookies.sort_unstable_by_key(|each| {
        (Reverse(each.path().len()), each.created(), each.sequence_number())
    });
}
