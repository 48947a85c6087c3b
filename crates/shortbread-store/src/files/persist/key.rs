//! What tells a cookie from every other in a file. A format may tell fewer apart than a jar does.

use indexmap::IndexMap;
use shortbread_core::bridge::files::{in_own_partition, public_suffixes};
use shortbread_core::bridge::persist as bridge;
use shortbread_core::{Cookie, Jar};

use crate::files::format::Format;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Key(Cookie);

/// A file's cookies, in its order.
pub(super) type Rows = IndexMap<Key, Cookie>;

impl Key {
    /// `None` if the cookie's domain or partition is invalid.
    pub(super) fn of(cookie: &Cookie, format: Format, jar: &Jar) -> Option<Key> {
        let mut key = bridge::identity(jar, cookie)?;
        if format.drops_partition(&key) && in_own_partition(&key, &public_suffixes(jar)) {
            let unpartitioned = Cookie::new(key.domain(), key.name(), "").with_path(key.path());
            key = unpartitioned.with_host_only(key.host_only());
        }
        Some(Key(if format == Format::CookieStore { key.with_host_only(false) } else { key }))
    }

    /// The key that `cookie`, or else this key's own cookie, has in another format.
    pub(super) fn converted(&self, cookie: Option<&Cookie>, to: Format, jar: &Jar) -> Option<Key> {
        Key::of(cookie.unwrap_or(&self.0), to, jar)
    }

    /// The cookies in `jar` that have this key.
    pub(super) fn cookies_in(&self, jar: &Jar, format: Format) -> Vec<Cookie> {
        let mut cookies = bridge::similar_cookies(jar, &self.0);
        cookies.retain(|cookie| Key::of(cookie, format, jar).as_ref() == Some(self));
        cookies
    }
}

pub(super) fn keyed<'a>(
    cookies: impl IntoIterator<Item = &'a Cookie>,
    format: Format,
    jar: &Jar,
) -> Rows {
    let mut rows = Rows::new();
    for cookie in cookies {
        if let Some(key) = Key::of(cookie, format, jar) {
            rows.insert(key, cookie.clone());
        }
    }
    rows
}
