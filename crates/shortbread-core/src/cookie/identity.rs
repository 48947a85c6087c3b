//! What tells one cookie from another ([section 5.4.3], step 18).
//!
//! [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3

use super::flags::Flags;
use super::owned::Cookie;
use super::packed::{ANCESTOR_SUFFIX, CookieRef, NewCookie};

/// A jar holds one cookie for each identity, so a new cookie replaces the one that has the same.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Identity<'a> {
    name: &'a [u8],
    domain: &'a str,
    host_only: bool,
    path: &'a [u8],
    /// The top-level site, or empty if the cookie is not partitioned.
    partition: &'a [u8],
    cross_site_ancestor: bool,
}

impl<'a> Identity<'a> {
    /// The cookie's domain and partition must be canonical, as in a copy from a jar.
    pub(crate) fn of(cookie: &'a Cookie) -> Identity<'a> {
        Identity {
            name: cookie.name(),
            domain: cookie.domain(),
            host_only: cookie.host_only(),
            path: cookie.path().as_bytes(),
            partition: cookie.partition().unwrap_or_default().as_bytes(),
            cross_site_ancestor: cookie.cross_site_ancestor(),
        }
    }

    #[inline]
    pub(crate) fn of_new(cookie: &'a NewCookie<'_>) -> Identity<'a> {
        let (path, partition_key) = (cookie.path.as_bytes(), cookie.partition.as_bytes());
        Identity::new(cookie.name, &cookie.domain, cookie.flags, path, partition_key)
    }

    #[inline]
    pub(crate) fn of_stored(cookie: &CookieRef<'a>) -> Identity<'a> {
        Identity::new(
            cookie.name(),
            cookie.domain,
            cookie.flags(),
            cookie.path(),
            cookie.partition(),
        )
    }

    #[inline]
    fn new(
        name: &'a [u8],
        domain: &'a str,
        flags: Flags,
        path: &'a [u8],
        partition_key: &'a [u8],
    ) -> Identity<'a> {
        let (partition, cross_site_ancestor) = match partition_key {
            [site @ .., last] if char::from(*last) == ANCESTOR_SUFFIX => (site, true),
            site => (site, false),
        };
        let host_only = flags.contains(Flags::HOST_ONLY);
        Identity { name, domain, host_only, path, partition, cross_site_ancestor }
    }

    /// A faster `==`, for two cookies that are known to have the same domain.
    #[inline]
    pub(crate) fn eq_within_domain(self, other: Identity<'_>) -> bool {
        self.name == other.name
            && self.host_only == other.host_only
            && self.path == other.path
            // Both are mostly empty, and `memcmp` on an empty string stalls some processors: with
            // `==`, storing ten cookies takes twice as long.
            && self.partition.iter().eq(other.partition)
            && self.cross_site_ancestor == other.cross_site_ancestor
    }
}
