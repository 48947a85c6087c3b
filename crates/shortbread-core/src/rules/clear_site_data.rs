//! `Clear-Site-Data: "cookies"` (W3C Clear Site Data).

use http::{HeaderMap, HeaderName};

use super::policy;
use super::scope::Access;
use crate::cookie::view::CookieView;

pub(crate) const CLEAR_SITE_DATA: &str = "clear-site-data";

pub(crate) fn asks_for_cookies(headers: &HeaderMap) -> bool {
    let lines = headers.get_all(const { HeaderName::from_static(CLEAR_SITE_DATA) }).into_iter();
    let mut types = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    types.any(|kind| matches!(kind.trim_ascii(), b"\"cookies\"" | b"\"*\""))
}

/// Every cookie of the registrable domain goes, but for those of other partitions.
pub(crate) fn clears(cookie: &impl CookieView, access: &Access<'_>) -> bool {
    access.partition.sees(cookie.partition())
        && policy::check_party(access.channel.partitioned_only, !cookie.partition().is_empty())
            .is_ok()
}
