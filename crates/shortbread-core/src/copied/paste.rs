//! Inserts a pasted `Cookie` header into a jar.

use std::collections::HashSet;

use url::Url;

use super::header_text::{self, HeaderKind};
use super::pairs::{self, PasteScope};
use super::repair::{self, Quoting, RepairedPair};
use super::report::{Assumption, Pasted};
use crate::cookie::change::Cause;
use crate::cookie::identity::Identity;
use crate::cookie::refusal::{Blocked, Refusal};
use crate::jar::handle::Jar;
use crate::memory::operation::{Journaling, Operation};
use crate::rules::parse;
use crate::rules::request::UrlParts;

/// # Starting from a login that was copied out of a browser
impl Jar {
    /// Adds every pair of a `Cookie` header that was copied from a request to `url`, with or
    /// without its `Cookie:` label, in quotes or not. A pair that was damaged in copying is
    /// repaired if the fix is certain, and otherwise refused.
    ///
    /// Each becomes a [provisional](crate::Cookie::provisional) session cookie for every path of that
    /// host, and replaces the cookies with the same name that would be sent to `url`. It is
    /// `Secure` if the URL is https or its name's prefix requires that. As with
    /// [`insert`](Self::insert), the jar's policy does not apply.
    ///
    /// # Examples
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
        self.paste_to(url, None, header.as_ref())
    }

    /// [`paste`](Self::paste), for every host of `url`'s site: `example.com` and its subdomains,
    /// given `www.example.com`. A `__Host-` cookie stays with the URL's own host, and so does every
    /// cookie of an IP address or of `localhost`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// assert_eq!(jar.paste_for_site(&url, "sid=42").stored(), 1);
    /// assert_eq!(jar.cookie_header(&"https://api.example.com/".parse()?).unwrap(), "sid=42");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn paste_for_site(&self, url: &Url, header: impl AsRef<[u8]>) -> Pasted {
        let suffixes = self.0.table.suffixes.get();
        let site = UrlParts::of_url(url).and_then(|target| target.registrable_domain(&suffixes));
        self.paste_to(url, site, header.as_ref())
    }

    fn paste_to(&self, url: &Url, site: Option<&str>, text: &[u8]) -> Pasted {
        let (lines, mut report) = (Vec::from_iter(header_text::lines(text)), Pasted::default());
        let pairs = read_pairs(&lines, &mut report);
        self.insert_pairs(&pairs, url, site, report)
    }

    /// Inserts the pairs of one request to `url`, for its host or else for all of `site`, and adds
    /// each result to `report`.
    fn insert_pairs(
        &self,
        pairs: &[RepairedPair<'_>],
        url: &Url,
        site: Option<&str>,
        mut report: Pasted,
    ) -> Pasted {
        let Some(UrlParts { https, host, .. }) = UrlParts::of_url(url) else {
            for pair in pairs {
                report.refused.push((pair.name.to_vec(), Blocked::UnsupportedUrl.into()));
            }
            return report;
        };
        let cookies =
            pairs::cookies(pairs.iter().map(RepairedPair::pair), PasteScope { https, host, site });
        self.operate(Journaling::Always, |op| {
            let mut inserted = Vec::new();
            for cookie in cookies {
                inserted.push(match cookie {
                    Ok(cookie) => self.insert_with_op(&cookie, Some(url), op).map(|()| cookie),
                    Err(why) => Err(why),
                });
            }
            let evicted = still_evicted(op);
            for (RepairedPair { name, .. }, result) in pairs.iter().zip(inserted) {
                match result {
                    Ok(cookie) if !evicted.contains(&Identity::of(&cookie)) => report.stored += 1,
                    Ok(_) => report.refused.push((name.to_vec(), Refusal::NoRoom)),
                    Err(why) => report.refused.push((name.to_vec(), why)),
                }
            }
        });
        report
    }
}

/// Returns the pairs that are intact or could be repaired, and adds the rest to `report`.
fn read_pairs<'a>(
    lines: &'a [header_text::CopiedHeader<'_>],
    report: &mut Pasted,
) -> Vec<RepairedPair<'a>> {
    let mut pairs = Vec::new();
    for line in lines {
        let (count, assumption) = match line.kind {
            HeaderKind::Cookie => (usize::MAX, line.assumption),
            HeaderKind::SetCookie if line.label.is_empty() => (1, Some(Assumption::SetCookie)),
            _ => {
                report.refused.push((line.label.clone(), Refusal::OtherHeader));
                continue;
            }
        };
        report.assumptions.extend(assumption.map(|assumption| (line.number, assumption)));
        for pair in parse::pairs(&line.value).take(count) {
            match repair::repair(pair, Quoting::Unknown) {
                Ok(pair) => {
                    report
                        .assumptions
                        .extend(pair.assumption.map(|assumption| (line.number, assumption)));
                    pairs.push(pair);
                }
                Err(why) => report.refused.push((repair::name_to_show(pair).to_vec(), why)),
            }
        }
    }
    report.assumptions.dedup();
    pairs
}

/// The cookies that were evicted and not set again. A later pair can evict an earlier one.
fn still_evicted<'a>(op: &'a Operation<'_>) -> HashSet<Identity<'a>> {
    let mut evicted = HashSet::new();
    for change in op.changes() {
        match change.cause {
            Cause::Evicted => evicted.insert(Identity::of(&change.cookie)),
            _ => evicted.remove(&Identity::of(&change.cookie)),
        };
    }
    evicted
}
