//! `Partitioned` cookies (CHIPS): a cookie that is seen under one top-level site alone.

use url::Url;

use super::target::Target;
use crate::cookie::refusal::Refusal;
use crate::host::domain;
use crate::host::public_suffix::SuffixList;

/// A scheme and a registrable domain. A cookie holds it as text: `https://example.com`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Partition<'a> {
    pub(crate) https: bool,
    /// Empty for a page with no site, such as `about:blank`, which matches nothing.
    pub(crate) site: &'a str,
}

impl<'a> Partition<'a> {
    pub(crate) fn of(page: &'a Url, suffixes: &SuffixList) -> Partition<'a> {
        Target::of_url(page).map_or(Partition { https: false, site: "" }, |page| Partition {
            https: page.https,
            site: page.registrable_domain(suffixes).unwrap_or(page.host),
        })
    }

    pub(crate) fn key(self) -> Result<String, Refusal> {
        if !domain::is_storable(self.site) {
            return Err(Refusal::InvalidPartition);
        }
        Ok([self.scheme(), self.site].concat())
    }

    /// Whether a cookie with this key is seen here. An empty key means not partitioned.
    #[inline]
    pub(crate) fn sees(self, key: &[u8]) -> bool {
        key.is_empty() || key.strip_prefix(self.scheme().as_bytes()) == Some(self.site.as_bytes())
    }

    fn scheme(self) -> &'static str {
        if self.https { "https://" } else { "http://" }
    }
}

/// The key for a top-level page that a caller or a file gave as text.
pub(crate) fn key_of(page: &str, suffixes: &SuffixList) -> Result<String, Refusal> {
    let page = Url::parse(page).map_err(|_| Refusal::InvalidPartition)?;
    Partition::of(&page, suffixes).key()
}
