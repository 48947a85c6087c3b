//! The `Domain` attribute (5.4.2 step 15.15, 5.4.3 steps 3 to 7).

use std::str;

use super::scope::Scope;
use crate::cookie::refusal::Refusal;
use crate::host::domain::{canonical, is_ip_address, matches};

/// Where a cookie with this `Domain` belongs, and whether it is host-only.
#[inline]
pub(crate) fn resolve<'a>(
    attribute: Option<&[u8]>,
    scope: &Scope<'a>,
) -> Result<(&'a str, bool), Refusal> {
    let host = scope.access.host;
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
    if domain.len() < scope.site.len() {
        return Err(Refusal::PublicSuffix { domain: domain.to_owned() });
    }
    Ok((domain, !scope.registrable))
}

/// The tail of `host` that `name` spells. As in Chromium only letter case may differ, so
/// `127.0.0.1.` does not name 127.0.0.1, and nothing is percent-decoded.
fn parent_named<'a>(host: &'a str, name: &[u8]) -> Option<&'a str> {
    let (rest, tail) = host.split_at_checked(host.len().checked_sub(name.len())?)?;
    let whole_labels = rest.is_empty() || (rest.ends_with('.') && !is_ip_address(host));
    (whole_labels
        && !name.is_empty()
        && (tail.as_bytes() == name || tail.as_bytes().eq_ignore_ascii_case(name)))
    .then_some(tail)
}
