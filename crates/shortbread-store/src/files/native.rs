//! Our own JSON, which loses nothing. Files of every released version must keep loading.

use std::borrow::Cow;
use std::time::SystemTime;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use shortbread_core::{Cookie, SameSite};

use super::Skip;
use super::read::Row;

/// The `format` field, as JSON.
pub(super) const FORMAT: &str = "\"shortbread\"";
pub(super) const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Entry<'a> {
    name: Text<'a>,
    value: Text<'a>,
    domain: Cow<'a, str>,
    host_only: bool,
    path: Cow<'a, str>,
    #[serde(default, skip_serializing_if = "is_default")]
    secure: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    http_only: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    non_http: bool,
    #[serde(skip_serializing_if = "is_default")]
    same_site: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "is_default")]
    partition: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "is_default")]
    expires: Option<Timestamp>,
    created: Option<Timestamp>,
    last_accessed: Option<Timestamp>,
}

fn is_default<T: Default + PartialEq>(field: &T) -> bool {
    *field == T::default()
}

/// A string, or a list of bytes where that is not UTF-8.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Text<'a> {
    Utf8(Cow<'a, str>),
    Bytes(Cow<'a, [u8]>),
}

impl<'a> Text<'a> {
    fn new(bytes: &'a [u8]) -> Text<'a> {
        str::from_utf8(bytes).map_or(Text::Bytes(bytes.into()), |text| Text::Utf8(text.into()))
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Text::Utf8(text) => text.as_bytes(),
            Text::Bytes(bytes) => bytes,
        }
    }
}

impl<'a> Entry<'a> {
    pub(super) fn new(cookie: &'a Cookie) -> Entry<'a> {
        // A jar's times are all within jiff's range.
        let stamp = |time: Option<SystemTime>| time?.try_into().ok();
        Entry {
            name: Text::new(cookie.name()),
            value: Text::new(cookie.value()),
            domain: cookie.domain().into(),
            host_only: cookie.host_only(),
            path: cookie.path().into(),
            secure: cookie.secure(),
            http_only: cookie.http_only(),
            non_http: cookie.non_http(),
            same_site: cookie.same_site().map(|same_site| same_site.name().into()),
            partition: cookie.partition().map(Cow::from),
            expires: stamp(cookie.expires()),
            created: stamp(cookie.created()),
            last_accessed: stamp(cookie.last_accessed()),
        }
    }
}

pub(super) fn read_row(json: &str) -> Result<Row, Skip> {
    let entry: Entry<'_> = serde_json::from_str(json).map_err(|_| Skip::NotACookie)?;
    let same_site = entry
        .same_site
        .map(|name| SameSite::from_name(&*name).ok_or(Skip::Unreadable("same_site")));
    let time = |stamp: Option<Timestamp>| {
        stamp.map(SystemTime::try_from).transpose().map_err(|_| Skip::Unreadable("time"))
    };
    let cookie = Cookie::new(&entry.domain, entry.name.bytes(), entry.value.bytes())
        .with_host_only(entry.host_only)
        .with_path(entry.path)
        .with_secure(entry.secure)
        .with_http_only(entry.http_only)
        .with_non_http(entry.non_http)
        .with_same_site(same_site.transpose()?)
        .with_expires(time(entry.expires)?)
        .with_created(time(entry.created)?)
        .with_last_accessed(time(entry.last_accessed)?);
    Ok(Row::from(match entry.partition {
        Some(top_level) => cookie.with_partition(top_level),
        None => cookie,
    }))
}
