//! Canonical hosts, and domain matching ([section 5.3.2]).
//!
//! [section 5.3.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.3.2

use std::borrow::Cow;
use std::net::{Ipv4Addr, Ipv6Addr};

use url::{Host, Url};

use crate::cookie::owned::MAX_HOST_BYTES;

/// Whether `host` is `domain` or a subdomain of it. Both are canonical, so an IP address can only
/// match itself: no other host ends in a number.
#[inline]
pub(crate) fn matches(host: &str, domain: &str) -> bool {
    host.len().checked_sub(domain.len()).is_some_and(|start| {
        let (rest, tail) = host.as_bytes().split_at(start);
        matches!(rest, [] | [.., b'.']) && tail == domain.as_bytes()
    })
}

/// Whether a cookie with this domain and host-only flag is sent to `host`.
pub(crate) fn cookie_matches(host: &str, domain: &str, host_only: bool) -> bool {
    if host_only { host == domain } else { matches(host, domain) }
}

/// `host` and each of its parent domains that is no shorter than `shortest` bytes, shortest first.
/// Names too long to have cookies are skipped, which keeps this linear.
pub(crate) fn ancestors(host: &str, shortest: usize) -> impl DoubleEndedIterator<Item = &str> {
    let starts = host.len().saturating_sub(MAX_HOST_BYTES)..=host.len() - shortest;
    let starts_a_label = move |&start: &usize| start == 0 || host.as_bytes()[start - 1] == b'.';
    starts.rev().filter(starts_a_label).map(move |start| &host[start..])
}

/// A host as a URL would hold it: in lower case and Punycode, or an IP address in its canonical
/// form.
pub(crate) fn canonical(text: &str) -> Option<Cow<'_, str>> {
    if !is_storable(text) {
        return None;
    }
    if is_canonical(text) {
        return Some(Cow::Borrowed(text));
    }
    let host = text.parse::<Ipv6Addr>().map(Host::Ipv6).or_else(|_| Host::parse(text)).ok()?;
    Some(Cow::Owned(host.to_string()))
}

/// Whether this is a domain name that is already canonical. The test is quick, and may return false
/// for a canonical name.
#[inline]
pub(crate) fn is_canonical(text: &str) -> bool {
    let last_label = text.as_bytes().rsplit(|&byte| byte == b'.').next();
    matches!(last_label, Some([b'a'..=b'z', ..]))
        && text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'.' | b'-'))
}

/// Parses a domain as people write one: `example.com`, `.example.com`, `*.example.com`, with a
/// port, or as a whole URL.
pub(crate) fn parse_user_input(text: &str) -> Option<String> {
    let text = text.trim();
    let text = text.strip_prefix("*.").unwrap_or(text).trim_start_matches('.');
    canonical(text).map(Cow::into_owned).or_else(|| {
        let scheme = if text.contains("://") { "" } else { "http://" };
        let url = Url::parse(&[scheme, text].concat()).ok()?;
        Some(canonical(url.host_str()?)?.into_owned())
    })
}

/// Whether a jar can hold cookies for this domain. A leading dot is refused, because cookie files
/// would read it as "and the subdomains".
pub(crate) fn is_storable(domain: &str) -> bool {
    !domain.is_empty() && domain.len() <= MAX_HOST_BYTES && !domain.starts_with('.')
}

pub(crate) fn is_ip_address(host: &str) -> bool {
    host.starts_with('[') || is_ipv4_address(host)
}

/// Whether `host` is an IPv4 address in its canonical form.
#[inline]
pub(crate) fn is_ipv4_address(host: &str) -> bool {
    host.ends_with(|last: char| last.is_ascii_digit()) && host.parse::<Ipv4Addr>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matching_stops_at_label_boundaries() {
        assert!(matches("example.com", "example.com"));
        assert!(matches("www.example.com", "example.com"));
        assert!(!matches("notexample.com", "example.com"));
        assert!(!matches("example.com", "www.example.com"));
    }

    #[test]
    fn ancestors_run_from_the_site_to_the_host() {
        let names: Vec<_> = ancestors("a.b.shop.test", "shop.test".len()).collect();
        assert_eq!(names, ["shop.test", "b.shop.test", "a.b.shop.test"]);
        let deep = "a.".repeat(100_000) + "test";
        assert!(ancestors(&deep, 4).all(|name| name.len() <= MAX_HOST_BYTES));
    }

    #[test]
    fn hosts_get_one_spelling() {
        let cases = [
            ("EXAMPLE.com", Some("example.com")),
            ("bücher.test", Some("xn--bcher-kva.test")),
            ("0x7f.1", Some("127.0.0.1")),
            ("::1", Some("[::1]")),
            ("[0:0::1]", Some("[::1]")),
            ("example.com:80", None),
            ("a b", None),
            ("", None),
        ];
        for (text, expected) in cases {
            assert_eq!(canonical(text).as_deref(), expected, "{text}");
        }
    }
}
