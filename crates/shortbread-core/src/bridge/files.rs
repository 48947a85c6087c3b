//! For the readers and writers of cookie files.

use std::time::SystemTime;

use url::Url;

use crate::cookie::change::Cause;
use crate::cookie::owned::Cookie;
use crate::cookie::refusal::{Blocked, Refusal};
use crate::jar::handle::Jar;
use crate::rules::parse::Parsed;
use crate::rules::pasted::{self, Destination};
use crate::rules::path;
use crate::rules::target::Target;

/// The jar's clock.
pub fn now(jar: &Jar) -> SystemTime {
    jar.now().into()
}

/// [`Jar::insert`], which returns the cookies that were evicted to make room.
pub fn insert(jar: &Jar, cookie: &Cookie) -> Result<Vec<Cookie>, Refusal> {
    jar.operate(true, |op| jar.insert_in(cookie, op).map(|()| op.recorded(Cause::Evicted)))
}

/// A blank cookie with the host, default path and security that a page at `url` would give it.
pub fn cookie_at(url: &str) -> Option<Cookie> {
    let url = Url::parse(url).ok()?;
    let Target { https, host, path, .. } = Target::of_url(&url)?;
    Some(Cookie::new(host, "", "").with_path(path::default_for(path)).with_secure(https))
}

/// A cookie for `host` with the name, value and flags of a `Set-Cookie` line. A partitioned one is
/// taken to have been set at the top level.
pub fn cookie_from_line(host: &str, line: &[u8]) -> Result<Cookie, Refusal> {
    let parsed = Parsed::new(line)?;
    let partition = parsed.partitioned.then(|| format!("https://{host}").into());
    Ok(Cookie { flags: parsed.flags, partition, ..Cookie::new(host, parsed.name, parsed.value) })
}

/// The names and values in a pasted `Cookie` header.
pub fn pasted_pairs(text: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    pasted::pairs(text)
}

/// For each pasted name and value, in order, the cookie to insert for the host of `url`.
pub fn pasted_cookies<'a>(
    url: &Url,
    pairs: impl IntoIterator<Item = (&'a [u8], &'a [u8])>,
) -> Result<Vec<Result<Cookie, Refusal>>, Blocked> {
    let Target { https, host, .. } = Target::of_url(url).ok_or(Blocked::UnsupportedUrl)?;
    let cookies = pasted::cookies(pairs, Destination { https, host, site: None });
    Ok(cookies.map(|(_, cookie)| cookie).collect())
}
