//! A cookie's scope: its `Domain` ([section 5.4.2], step 15.15, and [section 5.4.3], steps 3 to 7)
//! and its `Path`.
//!
//! [section 5.4.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.2
//! [section 5.4.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.3

use std::str;

use crate::cookie::owned::Cookie;
use crate::cookie::refusal::Refusal;
use crate::host::domain::{canonical, cookie_matches, is_ip_address, matches};

/// The domain of a cookie that `host` sets with this attribute, and whether the cookie is
/// host-only. It never reaches beyond the host's `registrable_domain`.
#[inline]
pub(crate) fn resolve_domain<'a>(
    attribute: Option<&[u8]>,
    host: &'a str,
    registrable_domain: Option<&str>,
) -> Result<(&'a str, bool), Refusal> {
    let Some(attribute) = attribute else { return Ok((host, true)) };
    let attribute = attribute.strip_prefix(b".").unwrap_or(attribute);
    let Some(domain) = parent_named(host, attribute) else {
        let text = str::from_utf8(attribute).ok().filter(|text| text.is_ascii());
        return Err(match text.and_then(canonical) {
            Some(domain) if !matches(host, &domain) => {
                Refusal::DomainMismatch { domain: domain.into() }
            }
            _ => Refusal::InvalidDomain,
        });
    };
    if domain.len() < registrable_domain.unwrap_or(host).len() {
        return Err(Refusal::PublicSuffix { domain: domain.to_owned() });
    }
    Ok((domain, registrable_domain.is_none()))
}

/// The part of `host` that `name` refers to, if it is the host or a parent domain. As in Chromium,
/// only letter case may differ: `127.0.0.1.` does not match 127.0.0.1, and nothing is
/// percent-decoded.
fn parent_named<'a>(host: &'a str, name: &[u8]) -> Option<&'a str> {
    let (rest, tail) = host.split_at_checked(host.len().checked_sub(name.len())?)?;
    let whole_labels = rest.is_empty() || (rest.ends_with('.') && !is_ip_address(host));
    let is_same = tail.as_bytes() == name || tail.as_bytes().eq_ignore_ascii_case(name);
    if whole_labels && !name.is_empty() && is_same { Some(tail) } else { None }
}

/// The path of a cookie that has no `Path` ([section 5.3.3]).
///
/// [section 5.3.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.3.3
pub(crate) fn default_path(request_path: &str) -> &str {
    match request_path.rfind('/') {
        None | Some(0) => "/",
        Some(last_slash) => &request_path[..last_slash],
    }
}

/// Whether `request_path` is `cookie_path` or below it ([section 5.3.4]).
///
/// [section 5.3.4]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.3.4
#[inline]
pub(crate) fn path_matches(request_path: &[u8], cookie_path: &[u8]) -> bool {
    request_path.split_at_checked(cookie_path.len()).is_some_and(|(start, rest)| {
        start == cookie_path && matches!((rest, start), ([] | [b'/', ..], _) | (_, [.., b'/']))
    })
}

/// Whether the cookie's domain and path match this canonical host and this path.
pub fn domain_and_path_match(cookie: &Cookie, host: &str, path: &str) -> bool {
    cookie_matches(host, cookie.domain(), cookie.host_only())
        && path_matches(path.as_bytes(), cookie.path().as_bytes())
}
