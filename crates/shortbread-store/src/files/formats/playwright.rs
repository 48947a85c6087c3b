//! Playwright's storage state, for writing. `json::list` reads it.

use std::io::{self, Write};

use serde::Serialize;
use shortbread_core::bridge::files as bridge;
use shortbread_core::{Cookie, PublicSuffixes, SameSite};

use crate::files::json_document::{self as json, Document};
use crate::files::report::Loss;
use crate::files::{expiry, text};

pub(crate) fn recognises(document: &Document<'_>) -> bool {
    document.member("origins").is_some_and(|origins| origins.starts_with('['))
}

pub(crate) fn reason_to_omit(cookie: &Cookie) -> Option<Loss> {
    cookie.name_str().and(cookie.value_str()).is_none().then_some(Loss::NotUtf8)
}

/// If `old` is a storage state, all of it but the cookies is kept: `origins` holds localStorage.
pub(crate) fn write(
    out: &mut impl Write,
    cookies: &[&Cookie],
    suffixes: &PublicSuffixes,
    old: &[u8],
) -> io::Result<()> {
    let old = text::decode(old.to_vec()).unwrap_or_default();
    let old = json::parse(&old).ok().filter(recognises);
    let state = old.unwrap_or_else(|| Document::Object(vec![("origins".into(), "[]")]));
    out.write_all(b"{")?;
    for (key, json) in state.members() {
        if !key.eq_ignore_ascii_case("cookies") {
            serde_json::to_writer(&mut *out, key)?;
            write!(out, ":{json},")?;
        }
    }
    out.write_all(b"\"cookies\":")?;
    json::write_list(out, cookies.iter().filter_map(|it| PlaywrightCookie::new(it, suffixes)))?;
    out.write_all(b"}\n")
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct PlaywrightCookie<'a> {
    name: &'a str,
    value: &'a str,
    domain: String,
    path: &'a str,
    expires: serde_json::Number,
    http_only: bool,
    secure: bool,
    same_site: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    partition_key: Option<&'a str>,
    /// Playwright takes this to be true if it is absent, and Chromium would then keep the cookie
    /// from its own site's pages.
    #[serde(rename = "_crHasCrossSiteAncestor", skip_serializing_if = "Option::is_none")]
    has_cross_site_ancestor: Option<bool>,
}

impl<'a> PlaywrightCookie<'a> {
    /// `None` if the name or the value is not UTF-8.
    fn new(cookie: &'a Cookie, suffixes: &PublicSuffixes) -> Option<PlaywrightCookie<'a>> {
        let dot = if cookie.host_only() { "" } else { "." };
        let expires = expiry::since_1970(cookie)
            .and_then(|since| serde_json::Number::from_f64(since.as_secs_f64()));
        Some(PlaywrightCookie {
            name: cookie.name_str()?,
            value: cookie.value_str()?,
            domain: [dot, cookie.domain()].concat(),
            path: cookie.path(),
            expires: expires.unwrap_or((-1).into()),
            http_only: cookie.http_only(),
            secure: cookie.secure(),
            same_site: cookie.same_site().unwrap_or(SameSite::Lax).name(),
            partition_key: cookie.partition(),
            has_cross_site_ancestor: cookie
                .partition()
                .map(|_| !bridge::in_own_partition(cookie, suffixes)),
        })
    }
}
