//! Eviction ([section 5.2]): when cookies must be removed, and in what order. Expired cookies
//! always go first.
//!
//! [section 5.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2

use super::settings::Limits;
use crate::cookie::flags::Flags;
use crate::cookie::packed::CookieRef;
use crate::cookie::time::Time;

/// The order of eviction from the whole jar ([section 5.2.3]): least recently used first. No two
/// cookies tie.
///
/// [section 5.2.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.3
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LastUse {
    pub(crate) accessed: Time,
    pub(crate) sequence_number: u64,
}

impl LastUse {
    pub(crate) const MAX: LastUse = LastUse { accessed: Time::NEVER, sequence_number: u64::MAX };

    #[inline]
    pub(crate) fn of(cookie: &CookieRef<'_>) -> LastUse {
        LastUse { accessed: cookie.last_accessed(), sequence_number: cookie.sequence_number() }
    }
}

/// The order of eviction from a host ([section 5.2.2]) or a site: cookies without `Secure` first,
/// then the least recently used.
///
/// [section 5.2.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.2.2
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct EvictionOrder {
    secure: bool,
    pub(crate) last_use: LastUse,
}

impl EvictionOrder {
    pub(crate) fn of(cookie: &CookieRef<'_>) -> EvictionOrder {
        EvictionOrder {
            secure: cookie.flags().contains(Flags::SECURE),
            last_use: LastUse::of(cookie),
        }
    }

    /// The place in that order that a cookie will have once it is added.
    pub(crate) fn of_new(flags: Flags, accessed: Time) -> EvictionOrder {
        let last_use = LastUse { accessed, sequence_number: u64::MAX };
        EvictionOrder { secure: flags.contains(Flags::SECURE), last_use }
    }
}

/// The limit that adding a cookie has exceeded.
pub(crate) enum ExceededLimit {
    Host,
    Site,
}

#[inline]
pub(crate) fn exceeded_limit(
    host_len: usize,
    site_len: usize,
    limits: &Limits,
) -> Option<ExceededLimit> {
    if host_len > limits.per_host {
        Some(ExceededLimit::Host)
    } else if site_len > limits.per_site {
        Some(ExceededLimit::Site)
    } else {
        None
    }
}

/// How many cookies to evict from one site at once, when the jar has `excess` too many. Choosing
/// them takes a scan of the whole site, so a large site loses a batch, of at most 1% of the jar's
/// limit.
pub(crate) fn batch_size(excess: usize, site_len: usize, limits: &Limits) -> usize {
    if excess == 0 { 0 } else { excess.max((site_len / 16).min(limits.total / 100)) }
}
