//! The key layout: `shortbread:1:JAR:{SITE}`. The braces put a site in one cluster slot.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};

use crate::stored::backend::{Key, Version};

/// Leaves no colon, brace or glob character, so a name cannot reach into another jar's keys.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub(super) fn of(key: &Key) -> String {
    [&prefix(&key.jar), &*escape(&key.site), "}"].concat()
}

/// A short-lived key in the site's slot, which says that a write went through.
pub(super) fn receipt(key: &Key, write: Version) -> String {
    let id = format!("{:x}", u128::from_le_bytes(write.0));
    ["shortbread:1-receipt:{", &escape(&key.site), "}:", &id].concat()
}

/// What every key of a jar starts with.
pub(super) fn prefix(jar: &str) -> String {
    ["shortbread:1:", &escape(jar), ":{"].concat()
}

pub(super) fn site_in(key: &[u8], prefix: &str) -> Option<String> {
    let site = key.strip_prefix(prefix.as_bytes())?.strip_suffix(b"}")?;
    Some(percent_decode(site).decode_utf8().ok()?.into_owned())
}

fn escape(name: &str) -> Cow<'_, str> {
    utf8_percent_encode(name, ESCAPED).into()
}
