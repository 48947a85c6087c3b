//! What the rules know about a request. Each type is made from those above it:
//!
//! | Type | What it holds | Why it is a type of its own |
//! |---|---|---|
//! | [`Context`] | The page that made the request | The caller gives it |
//! | [`UrlParts`] | The scheme, host, port and path | It can be read from a `Uri` without parsing a `Url` |
//! | [`Criteria`] | All that decides which cookies match: the host, path, partition and [`RequestFlags`] | It is the key of the header cache, which packs the flags apart from the strings |
//! | [`Request`] | The criteria, with the `Url` and the jar's settings | Only a cache miss and a write need these |
//!
//! The three `#[inline(always)]` here together save 5% of building a `Cookie` header.

use std::cell::OnceCell;

use http::{HeaderMap, Uri};
use url::{Host, Url};

use super::context::{Context, RequestKind};
use super::non_http::Api;
use super::partition::Partition;
use super::policy::TrustedOrigins;
use super::scope::default_path;
use super::settings::Settings;
use crate::cookie::owned::Cookie;
use crate::cookie::refusal::{Blocked, Refusal};
use crate::host::domain;
use crate::host::public_suffix::SuffixList;

/// The parts of a URL that cookies depend on, borrowed and canonical.
#[derive(Clone, Copy)]
pub(crate) struct UrlParts<'a> {
    pub(crate) https: bool,
    pub(crate) host: &'a str,
    pub(crate) is_ip_address: bool,
    /// As written in the URL, so the scheme's default port may be absent.
    pub(crate) port: Option<u16>,
    pub(crate) path: &'a str,
}

impl<'a> UrlParts<'a> {
    /// `None` if the URL cannot have cookies.
    #[inline(always)]
    pub(crate) fn of_url(url: &'a Url) -> Option<UrlParts<'a>> {
        let https = is_https(url.scheme())?;
        let (host, is_ip_address) = match url.host()? {
            Host::Domain(host) => (host, false),
            Host::Ipv4(_) | Host::Ipv6(_) => (url.host_str()?, true),
        };
        Some(UrlParts { https, host, is_ip_address, port: url.port(), path: url.path() })
    }

    /// `None` unless parsing the URI as a URL would change nothing. That is nearly always so, and
    /// checking it is far cheaper than parsing.
    #[inline]
    pub(crate) fn of_normalized_uri(uri: &'a Uri) -> Option<UrlParts<'a>> {
        let (https, path) = (is_https(uri.scheme_str()?)?, uri.path());
        let (host, port) = match uri.authority()?.as_str().split_once(':') {
            // `u16::from_str` accepts a sign, and a URL does not.
            Some((_, port)) if port.starts_with('+') => return None,
            Some((host, port)) => (host, Some(port.parse().ok()?)),
            None => (uri.authority()?.as_str(), None),
        };
        let is_ip_address = domain::is_ipv4_address(host);
        let normalized =
            (is_ip_address || domain::is_canonical(host)) && is_normalized_path(path.as_bytes());
        normalized.then_some(UrlParts { https, host, is_ip_address, port, path })
    }

    /// `None` for an IP address or a public suffix.
    #[inline]
    pub(crate) fn registrable_domain(&self, suffixes: &SuffixList) -> Option<&'a str> {
        if self.is_ip_address { None } else { suffixes.registrable_domain(self.host) }
    }
}

#[inline(always)]
fn is_https(scheme: &str) -> Option<bool> {
    match scheme {
        "https" | "wss" => Some(true),
        "http" | "ws" => Some(false),
        _ => None,
    }
}

/// Whether parsing would leave this path as it is: it has nothing to escape, and no segment that
/// could be `.` or `..`, however encoded.
fn is_normalized_path(path: &[u8]) -> bool {
    let is_unescaped =
        |byte| matches!(byte, b'!' | b'$'..=b';' | b'=' | b'@'..=b'Z' | b'_' | b'a'..=b'z' | b'~');
    let mut previous = 0;
    path.iter().all(|&byte| {
        let starts_a_segment = std::mem::replace(&mut previous, byte) == b'/';
        is_unescaped(byte) && !(starts_a_segment && matches!(byte, b'.' | b'%'))
    })
}

/// The part of the [`Criteria`] that is not a string.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RequestFlags {
    pub(crate) api: Api,
    pub(crate) secure: bool,
    pub(crate) kind: RequestKind,
    /// The request is to a third party, and the policy blocks third parties.
    pub(crate) partitioned_only: bool,
}

/// Everything that decides which of a site's cookies match a request.
#[derive(Clone, Copy)]
pub(crate) struct Criteria<'a> {
    pub(crate) host: &'a str,
    pub(crate) path: &'a str,
    pub(crate) partition: Partition<'a>,
    pub(crate) flags: RequestFlags,
}

impl<'a> Criteria<'a> {
    /// `site` is the URL's registrable domain, or its host if it has none.
    #[inline(always)]
    pub(crate) fn new(
        url: &UrlParts<'a>,
        site: &'a str,
        context: &'a Context,
        api: Api,
        settings: &Settings,
        suffixes: &SuffixList,
    ) -> Criteria<'a> {
        let own = Partition::new(url.https, site);
        let (top_level, cross_site) = match context.pages() {
            // A script runs in the page that the navigation ended on.
            Some((page, frames)) if api == Api::Http || context.subresource => {
                let frames = frames.iter().map(|frame| site_of(frame, suffixes));
                let top_level = Partition::with_frames(own, site_of(page, suffixes), frames);
                (top_level, top_level != own)
            }
            _ => (own, false),
        };
        let third_party = cross_site && context.subresource;
        let flags = RequestFlags {
            api,
            secure: settings.trust.is_secure(url.https, url.host, url.port),
            kind: RequestKind::of(cross_site, context),
            partitioned_only: third_party && settings.policy.block_third_party,
        };
        let partition = if third_party { top_level } else { own };
        Criteria { host: url.host, path: url.path, partition, flags }
    }

    /// The same request made by the top-level page itself, if only a frame makes it cross-site.
    pub(crate) fn without_frames(self) -> Option<Self> {
        let partition = Partition { cross_site_ancestor: false, ..self.partition };
        let flags =
            RequestFlags { kind: RequestKind::SameSite, partitioned_only: false, ..self.flags };
        self.partition.cross_site_ancestor.then_some(Criteria { partition, flags, ..self })
    }
}

/// A request that cookies are sent with or set by, or a script's access to them.
pub(crate) struct Request<'a> {
    pub(crate) url: &'a Url,
    pub(crate) settings: &'a Settings,
    /// `None` for an IP address or a public suffix, whose cookies are all host-only.
    pub(crate) registrable_domain: Option<&'a str>,
    pub(crate) criteria: Criteria<'a>,
    /// The request's headers, if the caller has put a `Cookie` header among them.
    pub(crate) caller_headers: Option<&'a HeaderMap>,
    default_path: OnceCell<&'a str>,
}

impl<'a> Request<'a> {
    /// `None` if the URL cannot have cookies.
    #[inline]
    pub(crate) fn new(
        url: &'a Url,
        context: &'a Context,
        api: Api,
        settings: &'a Settings,
        suffixes: &SuffixList,
    ) -> Option<Request<'a>> {
        let parts = UrlParts::of_url(url)?;
        let registrable_domain = parts.registrable_domain(suffixes);
        let site = registrable_domain.unwrap_or(parts.host);
        let criteria = Criteria::new(&parts, site, context, api, settings, suffixes);
        Some(Request {
            url,
            settings,
            registrable_domain,
            criteria,
            caller_headers: None,
            default_path: OnceCell::new(),
        })
    }

    /// The registrable domain, or the host if it has none.
    #[inline]
    pub(crate) fn site(&self) -> &'a str {
        self.registrable_domain.unwrap_or(self.criteria.host)
    }

    /// Computed once, since a server picks both the length of the URL and the number of lines.
    pub(crate) fn default_path(&self) -> &'a str {
        self.default_path.get_or_init(|| default_path(self.criteria.path))
    }

    /// Calls the jar's filter, if it has one. `cookie` is not called otherwise.
    #[inline]
    pub(crate) fn check_filter(&self, cookie: impl FnOnce() -> Cookie) -> Result<(), Blocked> {
        self.settings.policy.check_filter(self.url, cookie)
    }
}

/// The partition key for a cookie of `domain`, under a top-level page that a caller or a file gave
/// as text.
pub(crate) fn partition_key(
    domain: &str,
    page: &str,
    cross_site_ancestor: bool,
    suffixes: &SuffixList,
) -> Result<String, Refusal> {
    let page = Url::parse(page).map_err(|_| Refusal::InvalidPartition)?;
    let top_level = site_of(&page, suffixes);
    let cross_site_ancestor = cross_site_ancestor && top_level.site == suffixes.site_of(domain);
    Partition { cross_site_ancestor, ..top_level }.key()
}

/// Whether a cookie is partitioned under its own site, so that a top-level request gets it.
pub(crate) fn in_own_partition(cookie: &Cookie, suffixes: &SuffixList) -> bool {
    let Some(page) = cookie.partition().and_then(|page| Url::parse(page).ok()) else {
        return false;
    };
    let top_level = site_of(&page, suffixes);
    let domain = domain::canonical(cookie.domain());
    // A partitioned cookie is `Secure`, so its own site is a secure one.
    !cookie.cross_site_ancestor()
        && domain.is_some_and(|domain| top_level.site == suffixes.site_of(&domain))
        && TrustedOrigins::default().is_secure(top_level.https, top_level.site, None)
}

fn site_of<'a>(page: &'a Url, suffixes: &SuffixList) -> Partition<'a> {
    UrlParts::of_url(page).map_or(Partition::new(false, ""), |page| {
        Partition::new(page.https, page.registrable_domain(suffixes).unwrap_or(page.host))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_normalized_uri_reads_as_its_url_does() {
        let normalized = ["a.test", "a.test:8080/x/y.z?q", "127.0.0.1:65535/~a%20b", "a.test:00/"];
        let hosts = ["A.test", "127.1", "[::1]:1", "a.test@b.test", "a.test:1@b.test"];
        let ports = ["a.test:", "a.test:+1", "a.test:65536"];
        let paths = ["a.test/x/../y", "a.test/%2e/", "a.test/x\\y", "a.test/{x}"];
        for rest in normalized.iter().chain(&hosts).chain(&ports).chain(&paths) {
            let uri: Uri = format!("http://{rest}").parse().unwrap();
            let quick = UrlParts::of_normalized_uri(&uri);
            assert_eq!(quick.is_some(), normalized.contains(rest), "{uri}");
            let Some(UrlParts { https, host, is_ip_address, port, path }) = quick else { continue };
            let url = Url::parse(&uri.to_string()).unwrap();
            let slow = UrlParts::of_url(&url).unwrap();
            assert_eq!(
                (https, host, is_ip_address, port, path),
                (slow.https, slow.host, slow.is_ip_address, slow.port, slow.path)
            );
        }
    }
}
