//! Firefox's `cookies.sqlite`. It is read from a copy in memory, so no lock is needed and no file
//! is written.

pub(crate) mod origin_attributes;

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use shortbread_core::SameSite;

use self::origin_attributes::NO_CONTAINER;
use crate::files::error::{FileError, FileErrorKind};
use crate::files::expiry::LAST_SECOND;
use crate::files::report::{Note, Position, Skip};
use crate::files::rows::{self, Row, Rows};
use crate::files::sqlite_file::{Database, Table, Value, uses_a_log, wal};
use crate::files::text::contains;

/// From Firefox 142 on.
const FIRST_SCHEMA_IN_MILLISECONDS: usize = 16;
/// Every schema has the first seven. The others read as null where they are missing.
const COLUMNS: [&str; 12] = [
    "host",
    "name",
    "value",
    "path",
    "expiry",
    "isSecure",
    "isHttpOnly",
    "lastAccessed",
    "creationTime",
    "sameSite",
    "rawSameSite",
    "originAttributes",
];

/// A database holds its tables' definitions as text, unless they are still in its log.
pub(crate) fn recognises(database: &[u8]) -> bool {
    uses_a_log(database) || contains(database, "moz_cookies")
}

pub(crate) fn read(
    bytes: Vec<u8>,
    path: Option<&Path>,
    rows: &mut Rows<'_>,
) -> Result<(), FileError> {
    let logged = uses_a_log(&bytes);
    let snapshot = path.filter(|_| logged).map(wal::snapshot).transpose()?.flatten();
    let log_is_missing = logged && snapshot.is_none();
    read_image(&snapshot.unwrap_or(bytes), NO_CONTAINER, rows)?;
    // A Firefox that has quit leaves no log, so a missing log is usually normal.
    if log_is_missing && (path.is_none() || rows.is_empty()) {
        rows.report.note(None, Note::NoWal);
    }
    Ok(())
}

/// Reads the cookies of one container from a database that has its log applied.
pub(crate) fn read_image(
    image: &[u8],
    container: u32,
    rows: &mut Rows<'_>,
) -> Result<(), FileError> {
    let database = Database::open(image)?;
    let Some(table) = database.table("moz_cookies")?.filter(has_required_columns) else {
        let why = "is a SQLite database without Firefox's cookies; keep cookies.sqlite-wal \
                   beside a copy of cookies.sqlite, and open a store with `Store::open`";
        return Err(FileError::with_message(FileErrorKind::NotACookieFile, why));
    };
    let mut number = 0;
    database.for_each_row(&table, COLUMNS, |values| {
        number += 1;
        let row = read_row(values, database.user_version, container);
        rows.push_for_host(&values[0].text(), Position::Entry(number), row)
    })
}

fn has_required_columns(table: &Table) -> bool {
    COLUMNS[..7].iter().all(|column| table.position_of(column).is_some())
}

fn read_row(values: [Value<'_>; 12], schema: usize, container: u32) -> Result<Row, Skip> {
    let [host, name, value, path, expiry, secure, http_only, rest @ ..] = values;
    let [accessed, created, same_site_code, stated_same_site, attributes] = rest;

    let expiry = expiry.integer().ok_or(Skip::Unreadable("expiry"))?;
    let in_milliseconds = schema >= FIRST_SCHEMA_IN_MILLISECONDS && expiry > LAST_SECOND as i64;
    let expires = if in_milliseconds { expiry } else { expiry.saturating_mul(1000) };
    let expires = expires.clamp(0, LAST_SECOND as i64 * 1000);
    let same_site = match (same_site_code.integer(), stated_same_site.integer()) {
        // Lax with none stated was Firefox's default, and not the server's choice.
        (Some(1), Some(0)) => None,
        (code, _) => same_site(code)?,
    };
    let cookie = (Row::new(&host.text(), name.bytes(), value.bytes())?.cookie)
        .with_path(path.text())
        .with_secure(secure.integer().ok_or(Skip::Unreadable("isSecure"))? != 0)
        .with_http_only(http_only.integer().ok_or(Skip::Unreadable("isHttpOnly"))? != 0)
        .with_same_site(same_site)
        .with_expires(since_1970(Some(expires), Duration::from_millis))
        .with_created(since_1970(created.integer(), Duration::from_micros))
        .with_last_accessed(since_1970(accessed.integer(), Duration::from_micros));
    origin_attributes::apply(&attributes.text(), cookie, container).map(Row::from)
}

/// `SameSite`, by Firefox's number for it.
pub(crate) fn same_site(code: Option<i64>) -> Result<Option<SameSite>, Skip> {
    match code {
        None => Ok(None),
        Some(0) => Ok(Some(SameSite::None)),
        Some(code) => rows::parse_same_site(&code.to_string()),
    }
}

fn since_1970(count: Option<i64>, unit: fn(u64) -> Duration) -> Option<SystemTime> {
    UNIX_EPOCH.checked_add(unit(count?.try_into().ok()?))
}
