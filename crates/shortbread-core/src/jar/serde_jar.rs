//! `Serialize` and `Deserialize` for a jar.

use std::collections::HashMap;
use std::time::SystemTime;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::handle::Jar;
use crate::convert::serde_cookie::{FORMAT, SavedCookie, VERSION, redact, version_for};
use crate::cookie::flags::SameSite;
use crate::cookie::identity::Identity;
use crate::cookie::owned::Cookie;
use crate::cookie::packed::NewCookie;
use crate::cookie::refusal::Refusal;
use crate::cookie::time::Clock;
use crate::host::public_suffix::SuffixList;
use crate::rules::provisional;
use crate::rules::settings::Limits;

/// An insertion takes time in proportion to these limits, so the input must not raise them without
/// bound.
const MAX_PER_HOST: usize = 10_000;
const MAX_PER_SITE: usize = 100_000;

#[derive(Serialize, Deserialize)]
struct SavedJar<C> {
    format: String,
    version: u64,
    cookies: Vec<C>,
}

/// Writes the jar's cookies as shortbread's JSON file has them. Its settings are not written.
///
/// It needs the `serde` feature.
#[cfg_attr(docsrs, doc(cfg(feature = "serde")))]
impl Serialize for Jar {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let cookies = self.cookies();
        SavedJar { format: FORMAT.into(), version: version_for(&cookies), cookies }
            .serialize(serializer)
    }
}

/// Makes a jar with the default settings, except that the limits are raised as far as its cookies
/// need, up to 10,000 for one host and 100,000 for one site, and `allow_insecure_same_site_none` is
/// on if one needs it. Expired cookies are dropped. So is one whose `Domain` has since become a
/// public suffix, with a warning through `tracing`. Any other cookie that breaks a rule is an
/// error, which never shows a value.
///
/// It needs the `serde` feature.
#[cfg_attr(docsrs, doc(cfg(feature = "serde")))]
impl<'de> Deserialize<'de> for Jar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Jar, D::Error> {
        let document = SavedJar::deserialize(deserializer).map_err(redact)?;
        restore(document).map_err(de::Error::custom)
    }
}

fn restore(
    SavedJar { format, version, cookies }: SavedJar<SavedCookie<'_>>,
) -> Result<Jar, String> {
    if format != FORMAT {
        return Err(format!("a jar's format must be \"{FORMAT}\""));
    } else if !(1..=VERSION).contains(&version) {
        return Err(format!(
            "the jar has format version {version}, and this shortbread reads 1 to {VERSION}"
        ));
    }
    let cookies = (1..).zip(cookies).map(|(number, saved)| {
        saved.into_cookie().map_err(|field| format!("cookie {number}: its {field} cannot be read"))
    });
    let (mut cookies, now) = (cookies.collect::<Result<Vec<_>, _>>()?, Clock::default().now());
    let mut superseded =
        provisional::with_expired_counterparts(&cookies, &SuffixList::default(), now).into_iter();
    let now = SystemTime::from(now);
    cookies
        .retain(|it| superseded.next() == Some(false) && it.expires().is_none_or(|end| now < end));
    let jar = jar_with_room_for(&cookies, now)?;
    for cookie in &cookies {
        match jar.insert(cookie) {
            Ok(()) | Err(Refusal::Expired) => {}
            // It was valid when it was saved, under an earlier list.
            Err(why @ Refusal::PublicSuffix { .. }) => {
                tracing::warn!(%cookie, %why, "saved cookie dropped");
            }
            Err(why) => return Err(format!("the cookie {cookie} is refused: {why}")),
        }
    }
    Ok(jar)
}

/// An empty jar whose settings will not refuse, shorten or evict any of `cookies`.
fn jar_with_room_for(cookies: &[Cookie], now: SystemTime) -> Result<Jar, String> {
    let (mut limits, suffixes) = (Limits::default(), SuffixList::default());
    let (mut hosts, mut sites, mut seen) = (HashMap::new(), HashMap::new(), HashMap::new());
    let mut normalized = Vec::with_capacity(cookies.len());
    for cookie in cookies {
        // An invalid cookie is reported when it is inserted.
        if let Ok(stored) = NewCookie::identity(cookie, &suffixes) {
            normalized.push((cookie, stored));
        }
    }
    for &(cookie, ref stored) in &normalized {
        limits.per_host = limits.per_host.max(increment(&mut hosts, &stored.domain));
        limits.per_site =
            limits.per_site.max(increment(&mut sites, suffixes.site_of(&stored.domain)));
        limits.cookie_bytes = limits.cookie_bytes.max(cookie.name().len() + cookie.value().len());
        let life = cookie.expires().and_then(|expires| expires.duration_since(now).ok());
        limits.age = limits.age.max(life.unwrap_or_default());
        match seen.insert(Identity::of_new(stored), cookie) {
            Some(earlier) if earlier.partition() == cookie.partition() => {
                return Err(format!("the cookie {cookie} is listed twice; remove one"));
            }
            Some(cookie) => {
                tracing::warn!(%cookie, "saved cookie dropped: two partitions are now one site")
            }
            None => {}
        }
        if limits.per_host > MAX_PER_HOST || limits.per_site > MAX_PER_SITE {
            return Err(format!(
                "{cookie} is past the limit of {MAX_PER_HOST} cookies for a host and \
                 {MAX_PER_SITE} for a site; read a list of cookies, and insert them into your own jar"
            ));
        }
    }
    let has_insecure_none =
        cookies.iter().any(|it| it.same_site() == Some(SameSite::None) && !it.secure());
    Ok(Jar::builder()
        .max_cookies(limits.total.max(cookies.len()))
        .max_cookies_per_site(limits.per_site)
        .max_cookies_per_host(limits.per_host)
        .max_cookie_bytes(limits.cookie_bytes)
        .max_age(limits.age)
        .allow_insecure_same_site_none(has_insecure_none)
        .build())
}

/// Adds one to the count for `key`, and returns the new count.
fn increment<'a>(counts: &mut HashMap<&'a str, usize>, key: &'a str) -> usize {
    let count = counts.entry(key).or_default();
    *count += 1;
    *count
}
