//! One cookie of Playwright's storage state, for writing. `other_tools` reads it.

use std::time::UNIX_EPOCH;

use serde::Serialize;
use shortbread_core::{Cookie, SameSite};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Entry<'a> {
    name: &'a str,
    value: &'a str,
    domain: String,
    path: &'a str,
    expires: serde_json::Number,
    http_only: bool,
    secure: bool,
    same_site: &'static str,
}

impl<'a> Entry<'a> {
    /// `None` if the name or the value is not UTF-8.
    pub(super) fn new(cookie: &'a Cookie) -> Option<Entry<'a>> {
        let dot = if cookie.host_only() { "" } else { "." };
        let since_1970 =
            cookie.expires().map(|time| time.duration_since(UNIX_EPOCH).unwrap_or_default());
        let expires =
            since_1970.and_then(|since| serde_json::Number::from_f64(since.as_secs_f64()));
        Some(Entry {
            name: cookie.name_str()?,
            value: cookie.value_str()?,
            domain: [dot, cookie.domain()].concat(),
            path: cookie.path(),
            expires: expires.unwrap_or((-1).into()),
            http_only: cookie.http_only(),
            secure: cookie.secure(),
            same_site: cookie.same_site().unwrap_or(SameSite::Lax).name(),
        })
    }
}
