//! The attributes by which Firefox isolates cookies: `^userContextId=2&partitionKey=%28https%2Cexample.com%29`.

use shortbread_core::bridge::files as bridge;
use shortbread_core::{Cookie, PublicSuffixes};
use url::form_urlencoded;

use crate::files::report::Skip;
use crate::files::rows;

/// The `userContextId` of a cookie that is in no container.
pub(crate) const NO_CONTAINER: u32 = 0;

/// Gives the cookie its partition, or refuses it if it is not in the `wanted` container, and so is
/// of another account.
pub(crate) fn apply(attributes: &str, mut cookie: Cookie, wanted: u32) -> Result<Cookie, Skip> {
    let mut container = NO_CONTAINER;
    let unreadable = || Skip::Unreadable("originAttributes");
    for (name, value) in form_urlencoded::parse(attributes.trim_start_matches('^').as_bytes()) {
        cookie = match &*name {
            "partitionKey" => {
                let site = site(&value).ok_or_else(unreadable)?;
                rows::in_partition(cookie, &site, value.ends_with(",f)"))
            }
            "firstPartyDomain" => under_first_party(&value, cookie),
            "userContextId" => {
                container = value.parse().map_err(|_| Skip::Container)?;
                cookie
            }
            "privateBrowsingId" if value == "0" => cookie,
            "privateBrowsingId" | "geckoViewUserContextId" => return Err(Skip::Container),
            _ => return Err(unreadable()),
        };
    }
    if container == wanted { Ok(cookie) } else { Err(Skip::Container) }
}

/// With first-party isolation every cookie is keyed by a top-level site. Under its own site it
/// is an ordinary cookie.
pub(crate) fn under_first_party(first_party: &str, cookie: Cookie) -> Cookie {
    let site = site(first_party).unwrap_or_else(|| format!("https://{first_party}"));
    let partitioned = cookie.clone().with_partition(site);
    if bridge::in_own_partition(&partitioned, &PublicSuffixes::default()) {
        cookie
    } else {
        partitioned
    }
}

/// From `(https,example.com)`. A port, or `f` for a cross-site ancestor, may follow the host.
fn site(key: &str) -> Option<String> {
    let mut parts = key.strip_prefix('(')?.strip_suffix(')')?.split(',');
    Some(format!("{}://{}", parts.next()?, parts.next()?))
}
