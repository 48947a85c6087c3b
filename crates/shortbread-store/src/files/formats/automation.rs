//! The lists that a browser's remote control takes, for writing: that of the DevTools protocol's
//! [`Storage.setCookies`], and that of WebDriver's [Add Cookie]. `json::list` reads them.
//!
//! [`Storage.setCookies`]: https://chromedevtools.github.io/devtools-protocol/tot/Storage/#method-setCookies
//! [Add Cookie]: https://www.w3.org/TR/webdriver2/#add-cookie

use std::io::{self, Write};

use serde::Serialize;
use shortbread_core::bridge::files as bridge;
use shortbread_core::{Cookie, PublicSuffixes, SameSite};
use url::Url;

use crate::files::expiry;
use crate::files::json_document::{self as json, Document};
use crate::files::report::Loss;

const COMMON_KEYS: [&str; 7] =
    ["name", "value", "domain", "path", "secure", "httpOnly", "sameSite"];
/// Chromium's limits.
const MAX_PAIR_BYTES: usize = 4096;
const MAX_PATH_BYTES: usize = 1024;

pub(crate) fn recognises_devtools(document: &Document<'_>) -> bool {
    has_only_keys(document, "priority", &["expires", "partitionKey"])
}

pub(crate) fn recognises_webdriver(document: &Document<'_>) -> bool {
    has_only_keys(document, "httpOnly", &["expiry"])
}

/// Whether each entry has the `required` key, and none that would be lost by writing it again.
fn has_only_keys(document: &Document<'_>, required: &str, optional: &[&str]) -> bool {
    let Document::List(entries) = document else { return false };
    let is_known =
        |key: &str| key == required || COMMON_KEYS.contains(&key) || optional.contains(&key);
    entries.iter().all(|entry| {
        let Ok(entry) = Document::of(entry) else { return false };
        entry.member(required).is_some() && entry.members().iter().all(|(key, _)| is_known(key))
    })
}

/// Chromium refuses a whole list for one cookie that it would not store, so those are left out.
pub(crate) fn reason_to_omit(cookie: &Cookie) -> Option<Loss> {
    let (Some(name), Some(value)) = (cookie.name_str(), cookie.value_str()) else {
        return Some(Loss::NotUtf8);
    };
    let lacks_name = name.is_empty() && (value.is_empty() || value.contains('='));
    if name.contains('\t') || value.contains('\t') {
        Some(Loss::WhiteSpace)
    } else if lacks_name || !is_url_path(cookie.path()) {
        Some(Loss::NameOrPath)
    } else if name.len() + value.len() > MAX_PAIR_BYTES {
        Some(Loss::TooLarge)
    } else {
        None
    }
}

/// Chromium refuses any other path, or rewrites it into one that requests do match.
fn is_url_path(path: &str) -> bool {
    let is_unchanged =
        Url::parse(&format!("http://host{path}")).is_ok_and(|url| url.path() == path);
    is_unchanged && path.len() <= MAX_PATH_BYTES && !path.contains(';')
}

/// A lenient jar keeps `SameSite=None` without `Secure`, and a browser drops such a cookie.
pub(crate) fn drops_same_site(cookie: &Cookie) -> bool {
    cookie.same_site() == Some(SameSite::None) && !cookie.secure()
}

pub(crate) fn write_devtools(
    out: &mut impl Write,
    cookies: &[&Cookie],
    suffixes: &PublicSuffixes,
) -> io::Result<()> {
    json::write_list(out, cookies.iter().filter_map(|it| DevToolsCookie::new(it, suffixes)))?;
    out.write_all(b"\n")
}

pub(crate) fn write_webdriver(out: &mut impl Write, cookies: &[&Cookie]) -> io::Result<()> {
    json::write_list(out, cookies.iter().filter_map(|it| WebDriverCookie::new(it)))?;
    out.write_all(b"\n")
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct CommonFields<'a> {
    name: &'a str,
    value: &'a str,
    domain: String,
    path: &'a str,
    secure: bool,
    http_only: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    same_site: Option<&'static str>,
}

impl<'a> CommonFields<'a> {
    /// `None` if the name or the value is not UTF-8.
    fn new(cookie: &'a Cookie) -> Option<CommonFields<'a>> {
        let dot = if cookie.host_only() { "" } else { "." };
        let same_site = if drops_same_site(cookie) { None } else { cookie.same_site() };
        Some(CommonFields {
            name: cookie.name_str()?,
            value: cookie.value_str()?,
            domain: [dot, cookie.domain()].concat(),
            path: cookie.path(),
            secure: cookie.secure(),
            http_only: cookie.http_only(),
            same_site: same_site.map(SameSite::name),
        })
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct DevToolsCookie<'a> {
    #[serde(flatten)]
    common: CommonFields<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    partition_key: Option<PartitionKey<'a>>,
    /// The default. It is written to tell this list from WebDriver's and Playwright's.
    priority: &'static str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct PartitionKey<'a> {
    top_level_site: &'a str,
    has_cross_site_ancestor: bool,
}

impl<'a> DevToolsCookie<'a> {
    fn new(cookie: &'a Cookie, suffixes: &PublicSuffixes) -> Option<DevToolsCookie<'a>> {
        Some(DevToolsCookie {
            common: CommonFields::new(cookie)?,
            expires: expiry::since_1970(cookie).map(|since| since.as_secs_f64()),
            partition_key: cookie.partition().map(|top_level_site| PartitionKey {
                top_level_site,
                has_cross_site_ancestor: !bridge::in_own_partition(cookie, suffixes),
            }),
            priority: "Medium",
        })
    }
}

#[derive(Serialize)]
struct WebDriverCookie<'a> {
    #[serde(flatten)]
    common: CommonFields<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expiry: Option<u64>,
}

impl<'a> WebDriverCookie<'a> {
    fn new(cookie: &'a Cookie) -> Option<WebDriverCookie<'a>> {
        let expiry = expiry::since_1970(cookie).map(|since| since.as_secs());
        Some(WebDriverCookie { common: CommonFields::new(cookie)?, expiry })
    }
}
