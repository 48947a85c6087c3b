//! `Partitioned` cookies (CHIPS): a cookie that is seen under one top-level site alone.

use url::Url;

use super::target::Target;
use crate::cookie::refusal::Refusal;
use crate::cookie::view::ANCESTOR_MARK;
use crate::host::domain;
use crate::host::public_suffix::SuffixList;

/// A scheme and a registrable domain. A cookie holds it as a key: `https://example.com`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Partition<'a> {
    pub(crate) https: bool,
    /// Empty for a page with no site, such as `about:blank`, which matches nothing.
    pub(crate) site: &'a str,
    /// Set only for requests to the top-level site itself. Every other site's have such an
    /// ancestor, so there it would tell nothing apart.
    pub(crate) cross_site_ancestor: bool,
}

impl<'a> Partition<'a> {
    pub(crate) fn new(https: bool, site: &'a str) -> Partition<'a> {
        Partition { https, site, cross_site_ancestor: false }
    }

    /// The partition of a request to the site `own`, from inside these frames of a top-level page.
    pub(crate) fn around(
        own: Partition<'_>,
        page: &'a Url,
        frames: &[Url],
        suffixes: &SuffixList,
    ) -> Partition<'a> {
        let top_level = Partition::of(page, suffixes);
        let cross_site_ancestor =
            top_level == own && frames.iter().any(|frame| Partition::of(frame, suffixes) != own);
        Partition { cross_site_ancestor, ..top_level }
    }

    fn of(page: &'a Url, suffixes: &SuffixList) -> Partition<'a> {
        Target::of_url(page).map_or(Partition::new(false, ""), |page| {
            Partition::new(page.https, page.registrable_domain(suffixes).unwrap_or(page.host))
        })
    }

    pub(crate) fn key(self) -> Result<String, Refusal> {
        if !domain::is_storable(self.site) {
            return Err(Refusal::InvalidPartition);
        }
        let mut key = [self.scheme(), self.site].concat();
        key.extend(self.cross_site_ancestor.then_some(ANCESTOR_MARK));
        Ok(key)
    }

    /// Whether a cookie with this key is seen here. An empty key means not partitioned.
    #[inline]
    pub(crate) fn sees(self, key: &[u8]) -> bool {
        key.is_empty() || self.has_key(key)
    }

    fn has_key(self, key: &[u8]) -> bool {
        let mark: &[u8] = if self.cross_site_ancestor { &[ANCESTOR_MARK as u8] } else { &[] };
        let rest = key.strip_prefix(self.scheme().as_bytes());
        rest.and_then(|rest| rest.strip_prefix(self.site.as_bytes())) == Some(mark)
    }

    fn scheme(self) -> &'static str {
        if self.https { "https://" } else { "http://" }
    }
}

/// The key for a cookie of `domain`, under a top-level page that a caller or a file gave as text.
pub(crate) fn key_of(
    domain: &str,
    page: &str,
    cross_site_ancestor: bool,
    suffixes: &SuffixList,
) -> Result<String, Refusal> {
    let page = Url::parse(page).map_err(|_| Refusal::InvalidPartition)?;
    let top_level = Partition::of(&page, suffixes);
    let cross_site_ancestor = cross_site_ancestor && top_level.site == suffixes.site_of(domain);
    Partition { cross_site_ancestor, ..top_level }.key()
}
