//! The parts of a URL that cookies depend on, borrowed and canonical.

use http::Uri;
use url::{Host, Url};

use crate::host::domain;
use crate::host::public_suffix::SuffixList;

#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) https: bool,
    pub(crate) host: &'a str,
    pub(crate) is_ip_address: bool,
    /// As written, so the scheme's default may be absent.
    pub(crate) port: Option<u16>,
    pub(crate) path: &'a str,
}

impl<'a> Target<'a> {
    /// `None` if the URL cannot have cookies.
    #[inline(always)]
    pub(crate) fn of_url(url: &'a Url) -> Option<Target<'a>> {
        let https = is_https(url.scheme())?;
        let (host, is_ip_address) = match url.host()? {
            Host::Domain(host) => (host, false),
            Host::Ipv4(_) | Host::Ipv6(_) => (url.host_str()?, true),
        };
        Some(Target { https, host, is_ip_address, port: url.port(), path: url.path() })
    }

    /// `None` unless parsing the URI as a URL would change nothing, which is nearly always so and
    /// far cheaper to tell than to do.
    #[inline(always)]
    pub(crate) fn of_plain_uri(uri: &'a Uri) -> Option<Target<'a>> {
        let (https, host, path) = (is_https(uri.scheme_str()?)?, uri.host()?, uri.path());
        let is_ip_address = domain::is_ipv4_address(host);
        let plain = (is_ip_address || domain::is_plain(host)) && is_plain_path(path.as_bytes());
        plain.then(|| Target { https, host, is_ip_address, port: uri.port_u16(), path })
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

/// Nothing that a URL would escape, and no segment that starts as `.` or `..` may be spelled.
fn is_plain_path(path: &[u8]) -> bool {
    let kept = |byte: &u8| matches!(byte, b'!' | b'$'..=b';' | b'=' | b'@'..=b'Z' | b'_' | b'a'..=b'z' | b'~');
    path.iter().all(kept) && !path.windows(2).any(|pair| matches!(pair, [b'/', b'.' | b'%']))
}
