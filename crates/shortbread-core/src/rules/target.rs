//! The parts of a URL that cookies depend on, borrowed and canonical.

use http::Uri;
use url::{Host, Url};

use crate::fast_bytes;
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
        let (https, path) = (is_https(uri.scheme_str()?)?, uri.path());
        let (host, port) = host_and_port(uri.authority()?.as_str())?;
        let is_ip_address = domain::is_ipv4_address(host);
        let plain = (is_ip_address || domain::is_plain(host)) && is_plain_path(path.as_bytes());
        plain.then_some(Target { https, host, is_ip_address, port, path })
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

/// Quicker than asking the `Uri`, which searches the text four times. Any user's name is left in
/// the host or the port, where its `@` is then turned down.
#[inline(always)]
fn host_and_port(authority: &str) -> Option<(&str, Option<u16>)> {
    let Some((host, port)) = fast_bytes::split_once(authority.as_bytes(), b':') else {
        return Some((authority, None));
    };
    let push = |port: u16, &digit: &u8| {
        port.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)? as u16)
    };
    port.first()?;
    Some((authority.get(..host.len())?, Some(port.iter().try_fold(0, push)?)))
}

/// Nothing that a URL would escape, and no segment that starts as `.` or `..` may be spelled.
fn is_plain_path(path: &[u8]) -> bool {
    const KEPT: [bool; 256] = {
        let (mut kept, mut byte) = ([false; 256], 0);
        while byte < 128 {
            kept[byte as usize] =
                matches!(byte, b'!' | b'$'..=b';' | b'=' | b'@'..=b'Z' | b'_' | b'a'..=b'z' | b'~');
            byte += 1;
        }
        kept
    };
    let mut previous = 0;
    path.iter().all(|&byte| {
        let starts_a_segment = std::mem::replace(&mut previous, byte) == b'/';
        KEPT[usize::from(byte)] && !(starts_a_segment && matches!(byte, b'.' | b'%'))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_uri_reads_as_its_url_does() {
        let plain = ["a.test", "a.test:8080/x/y.z?q", "127.0.0.1:65535/~a%20b", "a.test:00/"];
        let hosts = ["A.test", "127.1", "[::1]:1", "a.test@b.test", "a.test:1@b.test"];
        let ports = ["a.test:", "a.test:+1", "a.test:65536"];
        let paths = ["a.test/x/../y", "a.test/%2e/", "a.test/x\\y", "a.test/{x}"];
        for rest in plain.iter().chain(&hosts).chain(&ports).chain(&paths) {
            let uri: Uri = format!("http://{rest}").parse().unwrap();
            let quick = Target::of_plain_uri(&uri);
            assert_eq!(quick.is_some(), plain.contains(rest), "{uri}");
            let Some(Target { https, host, is_ip_address, port, path }) = quick else { continue };
            let url = Url::parse(&uri.to_string()).unwrap();
            let slow = Target::of_url(&url).unwrap();
            assert_eq!(
                (https, host, is_ip_address, port, path),
                (slow.https, slow.host, slow.is_ip_address, slow.port, slow.path)
            );
        }
    }
}
