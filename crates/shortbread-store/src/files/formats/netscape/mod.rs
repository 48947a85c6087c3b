//! `cookies.txt`: domain, subdomains, path, secure, expiry, name and value, separated by tabs.

mod dialect;
mod marks;

pub(crate) use dialect::Dialect;
use marks::{Mark, Marks};

use crate::files::error::{FileError, FileErrorKind};
use crate::files::report::{Note, Position, Skip};
use crate::files::rows::{Row, Rows, parse_bool};
use crate::files::{expiry, text};

const HTTP_ONLY: &str = "#HttpOnly_";

pub(crate) fn recognises(text: &[u8]) -> bool {
    let mut lines = text::lines(text).filter_map(|line| strip_http_only(line.text));
    lines.any(|(row, http_only)| read_row(&columns(row), http_only).is_ok())
}

/// Whether the first line says what the file is, as it does when a program wrote it.
pub(crate) fn starts_with_title(text: &[u8]) -> bool {
    text::lines(text).next().is_some_and(|line| line.text.starts_with(b"#") && is_title(line.text))
}

fn is_title(line: &[u8]) -> bool {
    line.trim_ascii().to_ascii_lowercase().ends_with(b"http cookie file")
}

pub(crate) fn read(text: &[u8], rows: &mut Rows<'_>) -> Result<(), FileError> {
    let (mut titled, mut cut_off, mut hostless) = (false, false, false);
    let mut marks = Marks::default();
    for line in text::lines(text) {
        let Some((row, http_only)) = strip_http_only(line.text) else {
            titled |= is_title(line.text);
            marks.read_comment(line.text);
            continue;
        };
        let mut columns = columns(row);
        let marks = std::mem::take(&mut marks);
        let name = columns.get(5).copied().unwrap_or_default();
        // Six columns are whole: trimming a file takes the tab before an empty last value.
        let whole = columns.len() > 6 || columns.get(5).is_some_and(|name| !name.is_empty());
        cut_off = !line.ended && !whole && starts_like_a_row(&columns);
        if let Some(host) = columns.first_mut().filter(|_| marks.has(Mark::LocalSuffix, name)) {
            *host = host.strip_suffix(b".local").unwrap_or(host);
        }
        let row = read_row(&columns, http_only || marks.has(Mark::HttpOnly, name));
        hostless |= matches!(row, Err(Skip::NoHost));
        let position = Position::Line(line.number);
        if row.is_ok() && has_unknown_eighth(&columns) {
            rows.report.note(Some(position), Note::EighthColumn);
        }
        let provisional = marks.has(Mark::Provisional, name);
        let row = row.map(|row| {
            rows.apply_host_prefix(position, row).map(|cookie| cookie.with_provisional(provisional))
        });
        rows.push(position, row)?;
    }
    rows.skip_expired_provisional();
    match () {
        () if rows.all_skipped() && hostless => Err(FileErrorKind::NoHost.into()),
        () if rows.all_skipped() && !titled => Err(FileErrorKind::NotACookieFile.into()),
        () if cut_off => Err(FileErrorKind::CutOff.into()),
        () => Ok(()),
    }
}

/// The row on a line, and whether it is marked `HttpOnly`. `None` for a comment.
fn strip_http_only(line: &[u8]) -> Option<(&[u8], bool)> {
    let line = line.trim_ascii_start();
    match text::strip_prefix_ignore_case(line, HTTP_ONLY) {
        Some(row) => Some((row, true)),
        None => (!line.starts_with(b"#")).then_some((line, false)),
    }
}

/// Distinguishes the start of a row from a stray last line, such as a code fence.
fn starts_like_a_row(columns: &[&[u8]]) -> bool {
    let in_domain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(byte);
    let starts = |word: &[u8], part: &[u8]| word.starts_with(&part.to_ascii_uppercase());
    columns.first().is_none_or(|domain| domain.iter().all(in_domain))
        && columns.get(1).is_none_or(|part| starts(b"TRUE", part) || starts(b"FALSE", part))
}

fn columns(line: &[u8]) -> Vec<&[u8]> {
    let mut columns: Vec<_> = line.splitn(9, |&byte| byte == b'\t').collect();
    if columns.len() < 6 {
        columns = split_at_spaces(line);
    }
    let is_flag = |column: &[u8]| column.len() > 1 && parse_bool(column).is_some();
    if columns.get(2).is_some_and(|column| is_flag(column)) {
        // Very old files have no path column.
        columns.insert(2, b"/");
    }
    columns
}

fn read_row(columns: &[&[u8]], http_only: bool) -> Result<Row, Skip> {
    let [domain, subdomains, path, secure, expires, name, ref rest @ ..] = columns[..] else {
        return Err(Skip::TooFewColumns);
    };
    // Such as two rows that lost the line ending between them.
    if rest.get(2).is_some_and(|ninth| !ninth.trim_ascii().is_empty()) {
        return Err(Skip::TooManyColumns);
    }
    let subdomains = parse_bool(subdomains).ok_or(Skip::Unreadable("subdomain flag"))?;
    let secure = parse_bool(secure).ok_or(Skip::Unreadable("secure flag"))?;
    let expires = expiry::from_text(&String::from_utf8_lossy(expires))?;
    let path = String::from_utf8_lossy(path.trim_ascii());
    let value = rest.first().copied().unwrap_or_default();
    let mut row = Row::new(&String::from_utf8_lossy(domain), name, value)?;
    // Exporters get the flag wrong in both directions, and some drop the dot.
    let dotted = !row.cookie.host_only();
    row.conflict = (dotted != subdomains).then_some(Note::EitherMeansSubdomains);
    row.cookie = row.cookie.with_host_only(!dotted && !subdomains);
    Ok(row.map(|cookie| {
        let cookie = if path.is_empty() { cookie } else { cookie.with_path(path) };
        cookie.with_secure(secure).with_http_only(http_only).with_expires(expires)
    }))
}

/// Some exporters add a column, so one more cannot be told from a tab in the value.
fn has_unknown_eighth(columns: &[&[u8]]) -> bool {
    let [_, _, _, _, _, name, value, eighth, ..] = columns else { return false };
    !eighth.trim_ascii().is_empty() && !is_size(eighth.trim_ascii(), name, value)
}

/// The usual eighth column holds the size of the name and the value.
fn is_size(column: &[u8], name: &[u8], value: &[u8]) -> bool {
    column == (name.len() + value.len()).to_string().as_bytes()
}

/// For a row whose tabs became spaces. The value is the rest of the line, spaces and all.
fn split_at_spaces(line: &[u8]) -> Vec<&[u8]> {
    let mut columns = Vec::new();
    let mut rest = line.trim_ascii();
    while !rest.is_empty() && columns.len() < 6 {
        let end = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        let (word, after) = rest.split_at(end);
        if columns.len() == 4 && !matches!(word, [b'0'..=b'9' | b'-', ..]) {
            // An empty expiry left nothing but more spaces behind, so this word is the name.
            columns.push(&word[..0]);
        }
        columns.push(word);
        rest = after.trim_ascii_start();
    }
    let last_word = rest.iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
    let (value, size) = (rest[..last_word].trim_ascii(), &rest[last_word..]);
    let has_size = columns.get(5).is_some_and(|name| is_size(size, name, value));
    let wide_gap = last_word - value.len() > 1;
    columns.extend((!rest.is_empty()).then_some(if wide_gap && has_size { value } else { rest }));
    columns
}
