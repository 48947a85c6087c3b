//! One cookie as a JSON object. Tools differ mostly in what they call each field, so one reader
//! serves browser extensions, Playwright, Selenium, tough-cookie, aiohttp, Go and the rest.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use shortbread_core::bridge::files as bridge;
use shortbread_core::{Cookie, SameSite};
use url::Url;

use super::fields::{Field, Fields};
use crate::files::formats::firefox::origin_attributes;
use crate::files::report::{Note, Skip};
use crate::files::rows::{self, Row};
use crate::files::{expiry, json_document as json};

const fn field(label: &'static str, names: &'static [&'static str]) -> Field {
    Field { label, names }
}

pub(crate) const NAME: Field = field("name", &["name", "key", "cookiename"]);
/// aiohttp's `coded_value` is the value as it is sent.
pub(crate) const VALUE: Field = field("value", &["codedvalue", "value", "content", "cookievalue"]);
pub(crate) const DOMAIN: Field =
    field("domain", &["domain", "host", "hostkey", "hostname", "cookiedomain"]);
/// The `Set-Cookie` line that Go read the cookie from.
const RAW: Field = field("Raw", &["raw"]);
const URL: Field = field("url", &["url"]);
pub(crate) const PATH: Field = field("path", &["path", "cookiepath"]);
const HOST_ONLY: Field = field("hostOnly", &["hostonly", "thisdomainonly"]);
const SUBDOMAINS: Field =
    field("subdomain flag", &["includesubdomains", "subdomains", "tailmatch"]);
pub(crate) const SECURE: Field =
    field("secure", &["secure", "sendfor", "secureonly", "secureflag", "httpsonly", "ssl"]);
const HTTP_ONLY: Field = field("httpOnly", &["httponly", "httponlyflag"]);
const NON_HTTP: Field = field("non_http", &["nonhttp"]);
const QUOTED: Field = field("Quoted", &["quoted"]);
const SAME_SITE: Field = field("sameSite", &["samesite", "samesitepolicy"]);
const SESSION: Field = field("session", &["session", "sessiononly"]);
const PERSISTENT: Field = field("persistent", &["persistent", "hasexpires"]);
const MAX_AGE: Field = field("maxAge", &["maxage"]);
const EXPIRY: Field = field(
    "expiry",
    &[
        "expirestimestamp",
        "expirationdate",
        "expires",
        "expiry",
        "expiresutc",
        "expiresat",
        "expiresdate",
        "expiration",
        "expirationtime",
        "expirydate",
        "expirytime",
        "expire",
        "expiretime",
        "exp",
    ],
);
const EXPIRY_HINTS: [&str; 8] =
    ["expir", "maxage", "validuntil", "validto", "notafter", "lifetime", "timetolive", "ttl"];
const CREATED: &[&str] = &["creation", "created", "creationutc", "creationtime"];
const LAST_ACCESSED: &[&str] = &["lastaccessed", "lastaccessutc"];
const PARTITION: Field = field("partitionKey", &["partitionkey", "partition", "topframesitekey"]);
/// Puppeteer calls it `sourceOrigin`.
const TOP_LEVEL_SITE: Field = field("partitionKey", &["toplevelsite", "sourceorigin"]);
/// Playwright puts `_cr` before it.
const CROSS_SITE_ANCESTOR: Field = field(
    "hasCrossSiteAncestor",
    &["hascrosssiteancestor", "crhascrosssiteancestor", "crosssiteancestor"],
);
const PROVISIONAL: Field = field("provisional", &["provisional"]);
const PARTITIONED: Field = field("partitioned", &["partitioned"]);
const OPAQUE_PARTITION: Field = field("partitionKeyOpaque", &["partitionkeyopaque"]);
const FIRST_PARTY: Field = field("firstPartyDomain", &["firstpartydomain"]);
const ORIGIN_ATTRIBUTES: Field = field("originAttributes", &["originattributes"]);
const STORE: Field = field("storeId", &["storeid", "store"]);

/// The tools that give a common field a meaning of their own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tool {
    Aiohttp,
    Go,
    ToughCookie,
    Other,
}

impl Tool {
    pub(crate) fn of(fields: &Fields<'_>) -> Tool {
        match () {
            () if fields.has(&["codedvalue"]) => Tool::Aiohttp,
            () if fields.has(&["rawexpires", "unparsed"]) || is_go_cookie(fields) => Tool::Go,
            () if fields.has(&["creation", "key"]) => Tool::ToughCookie,
            () => Tool::Other,
        }
    }
}

/// `http.Cookie` without its raw fields. .NET has the same names, but its `MaxAge` is no number.
fn is_go_cookie(fields: &Fields<'_>) -> bool {
    let is_integer = |names| fields.json(names).is_some_and(|json| json.parse::<i64>().is_ok());
    fields.in_pascal_case && is_integer(MAX_AGE.names) && is_integer(SAME_SITE.names)
}

/// How many of a cookie's usual fields are there.
pub(crate) fn known_field_count(fields: &Fields<'_>) -> usize {
    let identifying = [NAME, VALUE, DOMAIN, URL, PATH, HOST_ONLY];
    let others = [SECURE, HTTP_ONLY, SAME_SITE, MAX_AGE, EXPIRY];
    identifying.iter().chain(&others).filter(|field| fields.has_field(field)).count()
}

/// Any one of a name, a value and a domain is common in other JSON, and any one can be left out of
/// a cookie.
pub(crate) fn is_cookie(fields: &Fields<'_>) -> bool {
    let has =
        |field: &Field| fields.json(field.names).is_some_and(|json| !json::is_container(json));
    let (name, domain) = (has(&NAME), has(&DOMAIN));
    // A name and a `host`, with no value, is more likely a server than a cookie.
    (name && domain && fields.has(&["domain"]))
        || ((name || domain) && fields.json(VALUE.names).is_some())
}

/// `url` is for a cookie that names no host.
pub(crate) fn read(fields: &Fields<'_>, url: Option<&Url>, now: SystemTime) -> Result<Row, Skip> {
    if !is_cookie(fields) {
        return Err(Skip::NotACookie);
    }
    let tool = Tool::of(fields);
    let mut row = read_name_value_and_host(fields, tool, url)?;
    reject_unknown_spellings(fields)?;
    if let Some(path) = fields.non_empty(&PATH)? {
        row.cookie = row.cookie.with_path(path);
    }
    // Go cannot say that a flag is unknown, and its jar hands out cookies with none set.
    let secure = fields.flag(&SECURE)?.filter(|&secure| secure || tool != Tool::Go);
    let secure = secure.unwrap_or(row.cookie.secure());
    let http_only = fields.flag(&HTTP_ONLY)?.unwrap_or(row.cookie.http_only());
    row.cookie = (row.cookie.with_secure(secure).with_http_only(http_only))
        // Our own rows end up here when they are taken out of their file, and must not widen.
        .with_non_http(fields.flag(&NON_HTTP)?.unwrap_or_default())
        .with_same_site(same_site(fields, tool)?)
        .with_expires(expires(fields, tool, now)?)
        .with_created(fields.date(CREATED))
        .with_last_accessed(fields.date(LAST_ACCESSED));
    if fields.flag(&PROVISIONAL)? == Some(true) {
        row.cookie = row.cookie.with_provisional(true);
    }
    row.container = fields.non_empty(&STORE)?.filter(|store| is_container(store));
    apply_isolation(fields, row)
}

/// The name and the value, at the host that they belong to.
fn read_name_value_and_host(
    fields: &Fields<'_>,
    tool: Tool,
    url: Option<&Url>,
) -> Result<Row, Skip> {
    let pair = || Ok((name(fields, tool)?, value(fields)?));
    let mut row = if let Some(domain) = fields.non_empty(&DOMAIN)? {
        let (name, value) = pair()?;
        Row::new(&domain, name.as_bytes(), value.as_bytes())?
    } else if let Some(page) = fields.text(&URL)?.and_then(|url| bridge::blank_cookie_for(&url)) {
        // Playwright and Puppeteer take a URL in place of a domain and a path.
        let (name, value) = pair()?;
        Row::new(page.domain(), name.as_bytes(), value.as_bytes())?
            .map(|cookie| cookie.with_path(page.path()).with_secure(page.secure()))
    } else {
        let (url, (name, value)) = (url.ok_or(Skip::NoHost)?, pair()?);
        let cookie = rows::pasted_cookie(url, (name.as_bytes(), value.as_bytes()))?;
        return Ok(Row { is_pasted: true, ..cookie.into() });
    };
    let stated = fields.flag(&HOST_ONLY)?.or(fields.flag(&SUBDOMAINS)?.map(|wide| !wide));
    let implies_subdomains = match tool {
        // It leaves out a flag that is false.
        Tool::Aiohttp => true,
        Tool::Go => {
            fields.text(&RAW)?.is_some_and(|l| bridge::domain_in_line(l.as_bytes()).is_some())
        }
        Tool::ToughCookie | Tool::Other => false,
    };
    if let Some(host_only) = stated.or(implies_subdomains.then_some(false)) {
        // Only the others mean anything by leaving out the leading dot.
        let disagree = tool == Tool::Other && host_only != row.cookie.host_only();
        row.conflict = disagree.then_some(Note::FlagTakesPrecedence);
        row.cookie = row.cookie.with_host_only(host_only);
    }
    Ok(row)
}

fn name(fields: &Fields<'_>, tool: Tool) -> Result<String, Skip> {
    // tough-cookie leaves out an empty name.
    let empty = || (tool == Tool::ToughCookie).then(String::new);
    fields.text(&NAME)?.or_else(empty).ok_or(Skip::Unreadable("name"))
}

fn value(fields: &Fields<'_>) -> Result<String, Skip> {
    let value = fields.text(&VALUE)?.unwrap_or_default();
    let encrypted = fields.json(&["encryptedvalue"]).is_some_and(|json| json.len() > 2);
    if value.is_empty() && encrypted {
        return Err(Skip::Unreadable("encrypted value"));
    }
    Ok(if fields.flag(&QUOTED)? == Some(true) { format!("\"{value}\"") } else { value })
}

fn reject_unknown_spellings(fields: &Fields<'_>) -> Result<(), Skip> {
    fields.reject_unknown_spelling(&SECURE, &["secure"])?;
    fields.reject_unknown_spelling(&HTTP_ONLY, &["httponly"])?;
    fields.reject_unknown_spelling(&HOST_ONLY, &["hostonly"])?;
    fields.reject_unknown_spelling(&SAME_SITE, &["samesite"])?;
    if fields.has(MAX_AGE.names) {
        return Ok(());
    }
    fields.reject_unknown_spelling(&EXPIRY, &EXPIRY_HINTS)
}

fn same_site(fields: &Fields<'_>, tool: Tool) -> Result<Option<SameSite>, Skip> {
    match (tool, fields.code(&SAME_SITE)?.as_str()) {
        // The constants of Go's `http.SameSite`.
        (Tool::Go, "1") => Ok(None),
        (Tool::Go, "2") => Ok(Some(SameSite::Lax)),
        (Tool::Go, "3") => Ok(Some(SameSite::Strict)),
        (Tool::Go, "4") => Ok(Some(SameSite::None)),
        (_, text) => rows::parse_same_site(text),
    }
}

fn expires(fields: &Fields<'_>, tool: Tool, now: SystemTime) -> Result<Option<SystemTime>, Skip> {
    if fields.flag(&SESSION)? == Some(true) || fields.flag(&PERSISTENT)? == Some(false) {
        return Ok(None);
    }
    // aiohttp's timestamp is its Max-Age, counted from when the cookie was set.
    let age = fields.non_empty(&MAX_AGE)?.filter(|_| fields.json(&["expirestimestamp"]).is_none());
    let number = |age: String| age.trim().parse::<f64>().ok().filter(|age| !age.is_nan());
    let age = age.map(|age| number(age).ok_or(Skip::Unreadable("maxAge")));
    // tough-cookie keeps Max-Age as it came. For none, Go writes 0 and Java writes -1.
    let means_none = |age: f64| match tool {
        Tool::Aiohttp | Tool::ToughCookie => false,
        Tool::Go => age == 0.0,
        Tool::Other => age == 0.0 || age == -1.0,
    };
    let date = || expiry::from_text(&fields.text(&EXPIRY)?.unwrap_or_default());
    let after = |start: SystemTime, age| start.checked_add(Duration::try_from_secs_f64(age).ok()?);
    match (age.transpose()?.filter(|&age| !means_none(age)), fields.date(CREATED)) {
        (None, _) => date(),
        (Some(..=0.0), _) => Ok(Some(UNIX_EPOCH)),
        (Some(age), Some(created)) => Ok(after(created, age)),
        // The age began at some time before now, so it cannot postpone a date.
        (Some(age), None) => Ok(date()?.into_iter().chain(after(now, age)).min()),
    }
}

/// Firefox's names for its cookie stores, other than the ordinary one.
fn is_container(store: &str) -> bool {
    store.starts_with("firefox-") && store != "firefox-default"
}

/// Gives the cookie its partition, by any of the fields that can hold one.
fn apply_isolation(fields: &Fields<'_>, row: Row) -> Result<Row, Skip> {
    let mut cookie = row.cookie;
    if let Some(attributes) = fields.non_empty(&ORIGIN_ATTRIBUTES)? {
        cookie = origin_attributes::apply(&attributes, cookie, origin_attributes::NO_CONTAINER)?;
    }
    if let Some(site) = fields.non_empty(&FIRST_PARTY)? {
        cookie = origin_attributes::under_first_party(&site, cookie);
    }
    Ok(Row { cookie: apply_partition_key(fields, cookie)?, ..row })
}

/// A key that cannot be read is an error: dropping it would make the cookie an ordinary one.
fn apply_partition_key(fields: &Fields<'_>, cookie: Cookie) -> Result<Cookie, Skip> {
    let unreadable = Err(Skip::Unreadable(PARTITION.label));
    let mut ancestor = fields.flag(&CROSS_SITE_ANCESTOR)?;
    let site = match fields.json(PARTITION.names) {
        _ if fields.flag(&OPAQUE_PARTITION)? == Some(true) => return unreadable,
        None => None,
        Some(json) if json.starts_with('"') => fields.non_empty(&PARTITION)?,
        Some(json) => match Fields::parse(json) {
            Ok(key) if key.is_empty() || key.has(TOP_LEVEL_SITE.names) => {
                ancestor = key.flag(&CROSS_SITE_ANCESTOR)?.or(ancestor);
                key.non_empty(&TOP_LEVEL_SITE)?
            }
            _ => return unreadable,
        },
    };
    match site {
        Some(site) => Ok(rows::in_partition(cookie, &site, ancestor == Some(true))),
        None if fields.flag(&PARTITIONED)? == Some(true) => unreadable,
        None => Ok(cookie),
    }
}
