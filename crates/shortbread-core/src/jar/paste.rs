//! From a pasted `Cookie` header to the jar.

use std::collections::HashSet;

use url::Url;

use super::handle::Jar;
use crate::cookie::change::Cause;
use crate::cookie::owned::Cookie;
use crate::cookie::pasted::Pasted;
use crate::cookie::refusal::{Blocked, Refusal};
use crate::memory::operation::Operation;
use crate::rules::pasted::{self, Destination};
use crate::rules::target::Target;

impl Jar {
    /// Adds every pair of a `Cookie` header that was copied from a request to `url`, with or
    /// without its `Cookie:` label.
    ///
    /// Each becomes a session cookie for every path of that host. It is `Secure` if the URL is
    /// https or its name needs that. As with [`insert`](Self::insert), the policy plays no part.
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/account".parse()?);
    /// let pasted = jar.paste(&url, "Cookie: sid=42; lang=en");
    /// assert_eq!((pasted.stored(), pasted.refused().len()), (2, 0));
    /// assert_eq!(jar.cookie_header(&"https://example.com/".parse()?).unwrap(), "sid=42; lang=en");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn paste(&self, url: &Url, header: impl AsRef<[u8]>) -> Pasted {
        self.paste_to(Target::of_url(url), None, header.as_ref())
    }

    /// [`paste`](Self::paste), for every host of `url`'s site: `example.com` and its subdomains,
    /// given `www.example.com`. A `__Host-` cookie stays with the URL's own host, and so does every
    /// cookie of an IP address or of `localhost`.
    pub fn paste_for_site(&self, url: &Url, header: impl AsRef<[u8]>) -> Pasted {
        let target = Target::of_url(url);
        let site =
            target.and_then(|target| target.registrable_domain(&self.0.table.suffixes.get()));
        self.paste_to(target, site, header.as_ref())
    }

    fn paste_to(&self, target: Option<Target<'_>>, site: Option<&str>, header: &[u8]) -> Pasted {
        let pairs = pasted::pairs(header);
        let Some(Target { https, host, .. }) = target else {
            let refused = pairs.map(|(name, _)| (name.to_vec(), Blocked::UnsupportedUrl.into()));
            return Pasted { stored: 0, refused: refused.collect() };
        };
        self.operate(true, |op| {
            let inserted: Vec<_> = pasted::cookies(pairs, Destination { https, host, site })
                .map(|(name, cookie)| {
                    (name, cookie.and_then(|cookie| self.insert_in(&cookie, op).map(|()| cookie)))
                })
                .collect();
            let (evicted, mut report) = (left_evicted(op), Pasted::default());
            for (name, result) in inserted {
                match result {
                    Ok(cookie) if !evicted.contains(&identity(&cookie)) => report.stored += 1,
                    Ok(_) => report.refused.push((name.to_vec(), Refusal::NoRoom)),
                    Err(why) => report.refused.push((name.to_vec(), why)),
                }
            }
            let others = pasted::other_lines(header);
            report.refused.extend(others.map(|label| (label.to_vec(), Refusal::OtherHeader)));
            report
        })
    }
}

type Identity<'a> = (&'a [u8], &'a str, bool, &'a str, Option<&'a str>);

fn identity(cookie: &Cookie) -> Identity<'_> {
    (cookie.name(), cookie.domain(), cookie.host_only(), cookie.path(), cookie.partition())
}

/// The cookies that were evicted and not set again. A later pair can push out an earlier one.
fn left_evicted<'a>(op: &'a Operation<'_>) -> HashSet<Identity<'a>> {
    let mut evicted = HashSet::new();
    for change in op.changes() {
        match change.cause {
            Cause::Evicted => evicted.insert(identity(&change.cookie)),
            _ => evicted.remove(&identity(&change.cookie)),
        };
    }
    evicted
}
