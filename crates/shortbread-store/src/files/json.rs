//! Finds the rows in a JSON file, whichever tool wrote it.

use std::time::SystemTime;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::read::{Row, Rows};
use super::{FileError, FileErrorKind, MAX_ROWS, Position, Skip, native, other_tools, text};

/// Far above any cookie. A longer row is not parsed, since parsing multiplies its size.
const MAX_ROW_BYTES: usize = 256 << 10;

/// An object around the list of cookies.
#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow)]
    format: Option<&'a RawValue>,
    version: Option<&'a RawValue>,
    cookies: Option<&'a RawValue>,
    /// A whole reply of the DevTools protocol, or of WebDriver.
    #[serde(alias = "value")]
    result: Option<&'a RawValue>,
}

pub(super) fn read(bytes: &[u8], now: SystemTime) -> Result<Rows, FileError> {
    let text = str::from_utf8(bytes).map_err(|error| match error.error_len() {
        None => FileErrorKind::CutOff.into(),
        Some(_) => FileError::caused_by(FileErrorKind::InvalidJson, error),
    })?;
    let other_tool = |row: &str| other_tools::read_row(row, now);
    let rows = match serde_json::from_str::<&RawValue>(text) {
        Ok(document) => match find_list(document.get(), 1)? {
            Some((list, Writer::Shortbread)) => read_list(list, native::read_row)?,
            Some((list, Writer::Other)) => read_list(list, other_tool)?,
            None => {
                let mut rows = Rows::default();
                rows.push(Position::Entry(1), read_row(document.get(), other_tool))?;
                rows
            }
        },
        Err(_) if has_a_row_per_line(bytes) => read_lines(bytes, other_tool)?,
        Err(error) => return Err(syntax_error(error)),
    };
    let reasons = || rows.report.skipped().iter().map(|(_, why)| why);
    if rows.all_bad() && reasons().all(|why| matches!(why, Skip::NoHost | Skip::NotACookie)) {
        let has_pairs = reasons().any(|why| *why == Skip::NoHost);
        return Err(
            if has_pairs { FileErrorKind::NoHost } else { FileErrorKind::NotACookieFile }.into()
        );
    }
    Ok(rows)
}

enum Writer {
    Shortbread,
    Other,
}

fn find_list(json: &str, depth_left: u8) -> Result<Option<(&str, Writer)>, FileError> {
    if json.starts_with('[') {
        return Ok(Some((json, Writer::Other)));
    }
    let Ok(envelope) = serde_json::from_str::<Envelope<'_>>(json) else { return Ok(None) };
    let mut writer = Writer::Other;
    if envelope.format.is_some_and(|format| format.get() == native::FORMAT) {
        match envelope.version.and_then(|version| version.get().parse().ok()) {
            Some(native::VERSION) => writer = Writer::Shortbread,
            Some(version @ native::VERSION..) => return Err(FileErrorKind::Newer(version).into()),
            _ => return Err(FileErrorKind::NotACookieFile.into()),
        }
    }
    match (envelope.cookies, envelope.result) {
        (Some(list), _) => Ok(Some((list.get(), writer))),
        (None, Some(result)) if depth_left > 0 => find_list(result.get(), depth_left - 1),
        (None, _) => Ok(None),
    }
}

fn read_list(list: &str, read: impl Fn(&str) -> Result<Row, Skip>) -> Result<Rows, FileError> {
    // serde's own message would quote the content.
    let not_a_list = |_| FileErrorKind::NotACookieFile;
    // Counting takes no memory, and listing takes up to eight times the text.
    if serde_json::from_str::<Vec<IgnoredAny>>(list).map_err(not_a_list)?.len() > MAX_ROWS {
        return Err(FileErrorKind::TooLarge.into());
    }
    let entries: Vec<&RawValue> = serde_json::from_str(list).map_err(not_a_list)?;
    let mut rows = Rows::default();
    for (number, entry) in (1..).zip(entries) {
        rows.push(Position::Entry(number), read_row(entry.get(), &read))?;
    }
    Ok(rows)
}

/// `cookie_store`'s older layout, which is known by its first field even if that row is bad.
fn has_a_row_per_line(bytes: &[u8]) -> bool {
    text::lines(bytes).next().is_some_and(|line| {
        let row = str::from_utf8(line.text).unwrap_or_default().trim();
        row.starts_with("{\"raw_cookie\"")
            || (serde_json::from_str::<&RawValue>(row).is_ok()
                && matches!(find_list(row, 1), Ok(None)))
    })
}

fn read_lines(bytes: &[u8], read: impl Fn(&str) -> Result<Row, Skip>) -> Result<Rows, FileError> {
    let mut rows = Rows::default();
    for line in text::lines(bytes) {
        let row = match serde_json::from_slice::<&RawValue>(line.text) {
            Ok(row) => read_row(row.get(), &read),
            Err(error) if error.is_eof() && !line.ended => return Err(FileErrorKind::CutOff.into()),
            Err(_) => Err(Skip::NotACookie),
        };
        rows.push(Position::Line(line.number), row)?;
    }
    Ok(rows)
}

fn read_row(json: &str, read: impl Fn(&str) -> Result<Row, Skip>) -> Result<Row, Skip> {
    if json.len() > MAX_ROW_BYTES { Err(Skip::TooLong) } else { read(json) }
}

/// An error from skipping over values gives a line and a column, and no content.
fn syntax_error(error: serde_json::Error) -> FileError {
    let kind = if error.is_eof() { FileErrorKind::CutOff } else { FileErrorKind::InvalidJson };
    FileError::caused_by(kind, error)
}
