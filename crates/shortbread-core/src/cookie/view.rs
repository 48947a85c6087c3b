//! A cookie that a jar holds, as the rules read it: borrowed, wherever and however it is kept.

use std::collections::HashSet;
use std::str;
use std::sync::Arc;

use super::flags::Flags;
use super::owned::Cookie;
use super::time::Time;
use crate::keyed_hash::Keyed;

pub(crate) trait CookieView {
    fn name(&self) -> &[u8];
    fn value(&self) -> &[u8];
    /// The name and the value as they are sent.
    fn pair(&self) -> &[u8];
    fn domain(&self) -> &str;
    fn path(&self) -> &[u8];
    /// Empty if the cookie is not partitioned.
    fn partition(&self) -> &[u8];
    fn flags(&self) -> Flags;
    /// [`Time::NEVER`] for a session cookie.
    fn expires(&self) -> Time;
    fn created(&self) -> Time;
    fn last_accessed(&self) -> Time;
    /// Counts up through the jar, to order cookies whose times are equal.
    fn arrival(&self) -> u64;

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
    let domain = share(cookie.domain());
    let mut text = |bytes| share(str::from_utf8(bytes).unwrap_or_default());
    Cookie {
        name: cookie.name().to_vec(),
        value: cookie.value().to_vec(),
        domain,
        path: text(cookie.path()),
        partition: (!cookie.partition().is_empty()).then(|| text(cookie.partition())),
        flags: cookie.flags(),
        expires: (cookie.expires() != Time::NEVER).then(|| cookie.expires().into()),
        created: Some(cookie.created().into()),
        last_accessed: Some(cookie.last_accessed().into()),
    }
}
