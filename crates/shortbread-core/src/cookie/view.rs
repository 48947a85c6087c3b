//! A cookie that a jar holds, as the rules read it: borrowed, wherever and however it is kept.

use std::collections::HashSet;
use std::str;
use std::sync::Arc;

use super::flags::Flags;
use super::owned::Cookie;
use super::time::Time;
use crate::keyed_hash::Keyed;

/// Ends the key of a partition with a cross-site ancestor. No host has this character.
pub(crate) const ANCESTOR_MARK: char = '^';

/// The top-level site in a partition's key, and whether it has a cross-site ancestor.
pub(crate) fn split_partition(key: &[u8]) -> (&str, bool) {
    let key = str::from_utf8(key).unwrap_or_default();
    key.strip_suffix(ANCESTOR_MARK).map_or((key, false), |site| (site, true))
}

pub(crate) trait CookieView {
    fn name(&self) -> &[u8];
    fn value(&self) -> &[u8];
    /// The name and the value as they are sent.
    fn pair(&self) -> &[u8];
    fn domain(&self) -> &str;
    fn path(&self) -> &[u8];
    /// The key of its partition, or empty if it has none.
    fn partition(&self) -> &[u8];
    fn flags(&self) -> Flags;
    /// [`Time::NEVER`] for a session cookie.
    fn expires(&self) -> Time;
    fn created(&self) -> Time;
    fn last_accessed(&self) -> Time;
    /// Counts up through the jar, to order cookies whose times are equal.
    fn arrival(&self) -> u64;

    fn is_provisional(&self) -> bool {
        self.flags().contains(Flags::PROVISIONAL)
    }

    fn to_cookie(&self) -> Cookie {
        copy(self, &mut |text| text.into())
    }
}

/// Lets copies of cookies share their domains and paths, which can be far longer than the line
/// that set them.
#[derive(Default)]
pub(crate) struct SharedTexts(HashSet<Arc<str>, Keyed>);

impl SharedTexts {
    pub(crate) fn copy(&mut self, cookie: &impl CookieView) -> Cookie {
        copy(cookie, &mut |text| {
            self.0.get(text).cloned().unwrap_or_else(|| {
                let text = Arc::<str>::from(text);
                self.0.insert(text.clone());
                text
            })
        })
    }
}

/// `share` makes the domain, the path and the partition.
fn copy(cookie: &(impl CookieView + ?Sized), share: &mut dyn FnMut(&str) -> Arc<str>) -> Cookie {
    let (top_level, cross_site_ancestor) = split_partition(cookie.partition());
    Cookie {
        name: cookie.name().to_vec(),
        value: cookie.value().to_vec(),
        domain: share(cookie.domain()),
        path: share(str::from_utf8(cookie.path()).unwrap_or_default()),
        partition: (!top_level.is_empty()).then(|| share(top_level)),
        cross_site_ancestor,
        flags: cookie.flags(),
        expires: (cookie.expires() != Time::NEVER).then(|| cookie.expires().into()),
        created: Some(cookie.created().into()),
        last_accessed: Some(cookie.last_accessed().into()),
    }
}
