//! One cookie in another tool's JSON. The tools differ mostly in what they call each field, so one
//! reader serves browser extensions, Playwright, Puppeteer, Selenium and tough-cookie.
//! `cookie_store` has a shape of its own.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::{Map, Value};
use shortbread_core::bridge::files as bridge;
use shortbread_core::{Cookie, SameSite};

use super::read::{Row, flag};
use super::{Skip, expiry};

pub(super) fn read_row(json: &str, now: SystemTime) -> Result<Row, Skip> {
    let fields = Fields(serde_json::from_str(json).map_err(|_| Skip::NotACookie)?);
    match fields.get(&["raw_cookie"]) {
        Some(line) => {
            cookie_store_row(line.as_str().ok_or(Skip::Unreadable("raw_cookie"))?, &fields)
        }
        None => browser_row(&fields, now),
    }
}

struct Fields(Map<String, Value>);

impl Fields {
    /// The first of `names` that is there and not null, in any letter case.
    fn get(&self, names: &[&str]) -> Option<&Value> {
        let named = |name: &&str| self.0.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        names.iter().filter_map(named).map(|(_, value)| value).find(|value| !value.is_null())
    }

    fn text(&self, names: &[&'static str]) -> Result<Option<String>, Skip> {
        match self.get(names) {
            None => Ok(None),
            Some(Value::String(text)) => Ok(Some(text.clone())),
            // A float would not come back as it was written.
            Some(Value::Number(number)) if !number.is_f64() => Ok(Some(number.to_string())),
            Some(Value::Bool(word)) => Ok(Some(word.to_string())),
            Some(_) => Err(Skip::Unreadable(names[0])),
        }
    }

    /// A flag that cannot be read is an error, since guessing could widen the cookie.
    fn flag(&self, names: &[&'static str]) -> Result<Option<bool>, Skip> {
        let text = self.text(names)?.filter(|text| !text.is_empty());
        text.map(|text| flag(text.trim().as_bytes()).ok_or(Skip::Unreadable(names[0]))).transpose()
    }

    fn date(&self, name: &str) -> Option<SystemTime> {
        expiry::date(self.get(&[name])?.as_str()?)
    }
}

fn browser_row(fields: &Fields, now: SystemTime) -> Result<Row, Skip> {
    // Any one of these is common in other JSON, and any one can be left out of a cookie.
    let marks: [&[&str]; 3] = [&["name", "key"], &["value"], &["domain"]];
    if marks.into_iter().filter_map(|names| fields.get(names)).count() < 2 {
        return Err(Skip::NotACookie);
    }
    // Playwright and Puppeteer take a URL in place of a domain and a path.
    let page = fields.text(&["url"])?.and_then(|url| bridge::cookie_at(&url));
    let domain = fields.text(&["domain", "host"])?.filter(|domain| !domain.is_empty());
    let (domain, page) = match (domain, page) {
        (Some(domain), _) => (domain, None),
        (None, Some(page)) => (page.domain().to_owned(), Some(page)),
        (None, None) => return Err(Skip::NoHost),
    };
    let (name, value) = (fields.text(&["name", "key"])?, fields.text(&["value"])?);
    // tough-cookie leaves out an empty name, and never writes a domain's leading dot.
    let is_tough_cookie = fields.get(&["creation", "key"]).is_some();
    if name.is_none() && !is_tough_cookie {
        return Err(Skip::Unreadable("name"));
    }
    let (name, value) = (name.unwrap_or_default(), value.unwrap_or_default());
    let subdomains = fields.flag(&["hostOnly", "host_only"])?.map(|host_only| !host_only);
    let mut row = Row::new(&domain, subdomains, name.as_bytes(), value.as_bytes())?;
    row.flag_conflict &= !is_tough_cookie;

    let path = fields.text(&["path"])?.filter(|path| !path.is_empty());
    let path = path.unwrap_or_else(|| page.as_ref().map_or("/", Cookie::path).to_owned());
    let secure = fields.flag(&["secure", "isSecure"])?;
    let http_only = fields.flag(&["httpOnly", "http_only", "isHttpOnly"])?;
    row.cookie = (row.cookie.with_path(path))
        .with_secure(secure.unwrap_or(page.as_ref().is_some_and(Cookie::secure)))
        .with_http_only(http_only.unwrap_or_default())
        // Our own rows end up here when they are taken out of their file, and must not widen.
        .with_non_http(fields.flag(&["non_http"])?.unwrap_or_default())
        .with_same_site(same_site(fields))
        .with_expires(expires(fields, now)?)
        .with_created(fields.date("creation"))
        .with_last_accessed(fields.date("lastAccessed"));
    Ok(match partition(fields)? {
        Some(top_level) => row.map(|cookie| cookie.with_partition(top_level)),
        None => row,
    })
}

fn same_site(fields: &Fields) -> Option<SameSite> {
    match fields.get(&["sameSite", "same_site"])?.as_str()?.trim() {
        name if name.eq_ignore_ascii_case("no_restriction") => Some(SameSite::None),
        name => SameSite::from_name(name),
    }
}

fn expires(fields: &Fields, now: SystemTime) -> Result<Option<SystemTime>, Skip> {
    if fields.flag(&["session"])? == Some(true) {
        return Ok(None);
    }
    // tough-cookie keeps Max-Age as it came.
    if let Some(age) = fields.get(&["maxAge"]) {
        let seconds = age.as_f64().or_else(|| age.as_str()?.parse().ok());
        return Ok(match seconds.ok_or(Skip::Unreadable("maxAge"))? {
            ..=0.0 => Some(UNIX_EPOCH),
            seconds => Duration::try_from_secs_f64(seconds)
                .ok()
                .and_then(|age| fields.date("creation").unwrap_or(now).checked_add(age)),
        });
    }
    match fields.get(&["expirationDate", "expires", "expiry", "expires_utc"]) {
        None => Ok(None),
        Some(Value::String(text)) => expiry::from_text(text),
        Some(other) => other.as_f64().map(expiry::from_number).ok_or(Skip::Unreadable("expiry")),
    }
}

/// A key that cannot be read is an error: dropping it would make the cookie an ordinary one.
fn partition(fields: &Fields) -> Result<Option<String>, Skip> {
    let unreadable = Skip::Unreadable("partitionKey");
    if fields.flag(&["partitionKeyOpaque"])? == Some(true) {
        return Err(unreadable);
    }
    let site = match fields.get(&["partitionKey", "partition"]) {
        Some(Value::Object(key)) if key.is_empty() => None,
        // Puppeteer calls it `sourceOrigin`.
        Some(Value::Object(key)) => {
            Some(key.get("topLevelSite").or(key.get("sourceOrigin")).ok_or(unreadable.clone())?)
        }
        key => key,
    };
    match site {
        Some(Value::String(site)) if !site.is_empty() => Ok(Some(site.clone())),
        None | Some(Value::Null | Value::String(_))
            if fields.flag(&["partitioned"])? != Some(true) =>
        {
            Ok(None)
        }
        _ => Err(unreadable),
    }
}

/// The line gives the name, the value and the flags. The fields beside it hold the rest, resolved.
fn cookie_store_row(line: &str, fields: &Fields) -> Result<Row, Skip> {
    let domain = fields.get(&["domain"]).ok_or(Skip::NoHost)?;
    let (domain, host_only) = match (domain["HostOnly"].as_str(), domain["Suffix"].as_str()) {
        (Some(host), _) => (host, true),
        (None, Some(domain)) => (domain, false),
        (None, None) => return Err(Skip::NoHost),
    };
    let path = fields.get(&["path"]).and_then(|path| path[0].as_str());
    let expires = match fields.get(&["expires"]) {
        Some(expires) if expires != "SessionEnd" => Some(
            expires["AtUtc"].as_str().and_then(expiry::date).ok_or(Skip::Unreadable("expiry"))?,
        ),
        _ => None,
    };
    let cookie = bridge::cookie_from_line(domain, line.as_bytes()).map_err(Skip::Refused)?;
    let cookie = cookie.with_host_only(host_only).with_expires(expires);
    Ok(cookie.with_path(path.ok_or(Skip::Unreadable("path"))?).into())
}
