//! Reads a whole file into rows. The jar is not touched until that has succeeded.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::SystemTime;

use shortbread_core::{Cookie, SameSite};

use super::{FileError, FileErrorKind, LoadReport, MAX_FILE_BYTES, MAX_ROWS, Position, Skip};
use super::{json, netscape, text};

#[derive(Default)]
pub(crate) struct Rows {
    pub(crate) cookies: Vec<(Position, Cookie)>,
    pub(crate) report: LoadReport,
}

pub(super) struct Row {
    pub(super) cookie: Cookie,
    pub(super) flag_conflict: bool,
}

impl Row {
    /// `subdomains` is the file's flag for that, if it has one; otherwise a leading dot decides.
    pub(super) fn new(
        domain: &str,
        subdomains: Option<bool>,
        name: &[u8],
        value: &[u8],
    ) -> Result<Row, Skip> {
        let host = without_port(domain.trim());
        if host.is_empty() {
            return Err(Skip::NoHost);
        }
        let blank = |byte: &u8| matches!(byte, b' ' | b'\t');
        let [name, value] = [name, value].map(|text| {
            let text = &text[text.iter().take_while(|byte| blank(byte)).count()..];
            &text[..text.len() - text.iter().rev().take_while(|byte| blank(byte)).count()]
        });
        let dotted = host.starts_with('.');
        let subdomains = subdomains.unwrap_or(dotted);
        let cookie = Cookie::new(host, name, value).with_host_only(!subdomains);
        Ok(Row { cookie, flag_conflict: subdomains != dotted })
    }

    pub(super) fn map(self, change: impl FnOnce(Cookie) -> Cookie) -> Row {
        Row { cookie: change(self.cookie), ..self }
    }
}

impl From<Cookie> for Row {
    fn from(cookie: Cookie) -> Row {
        Row { cookie, flag_conflict: false }
    }
}

impl Rows {
    pub(super) fn push(
        &mut self,
        position: Position,
        row: Result<Row, Skip>,
    ) -> Result<(), FileErrorKind> {
        if self.cookies.len() + self.report.skipped_count() == MAX_ROWS {
            return Err(FileErrorKind::TooLarge);
        }
        let Row { mut cookie, flag_conflict } = match row {
            Ok(row) => row,
            Err(why) => {
                self.report.skip(position, why);
                return Ok(());
            }
        };
        // Tools write "no restriction" for a cookie that never had the attribute.
        if cookie.same_site() == Some(SameSite::None) && !cookie.secure() {
            cookie = cookie.with_same_site(None);
        }
        if flag_conflict {
            self.report.flag_conflicts.push(position);
        }
        self.cookies.push((position, cookie));
        Ok(())
    }

    /// Whether there were rows, and not one of them could be read.
    pub(super) fn all_bad(&self) -> bool {
        self.cookies.is_empty() && self.report.skipped_count() > 0
    }
}

pub(crate) fn from_path(path: &Path, now: SystemTime) -> Result<Rows, FileError> {
    let read = || {
        let file = File::open(path)?;
        if file.metadata()?.len() > MAX_FILE_BYTES {
            return Err(FileErrorKind::TooLarge.into());
        }
        from_reader(file, now)
    };
    read().map_err(|error| error.at(path))
}

pub(crate) fn from_reader(reader: impl Read, now: SystemTime) -> Result<Rows, FileError> {
    let mut bytes = Vec::new();
    if reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(FileErrorKind::TooLarge.into());
    }
    let text = text::decode(bytes)?;
    match text.trim_ascii_start() {
        // A row of a cookies.txt may start with an IPv6 address in brackets.
        [b'[', rest @ ..] if rest.iter().find(|byte| !byte.is_ascii_hexdigit()) == Some(&b':') => {
            netscape::read(&text)
        }
        [b'[' | b'{', ..] => json::read(&text, now),
        _ => netscape::read(&text),
    }
}

/// Cookies are not tied to a port, but wget writes one. A bare IPv6 address keeps its colons.
fn without_port(domain: &str) -> &str {
    match domain.rsplit_once(':') {
        Some((host, port))
            if port.parse::<u16>().is_ok() && (host.ends_with(']') || !host.contains(':')) =>
        {
            host
        }
        _ => domain,
    }
}

/// A boolean as people spell it.
pub(super) fn flag(text: &[u8]) -> Option<bool> {
    let among = |words: [&str; 3]| words.iter().any(|w| text.eq_ignore_ascii_case(w.as_bytes()));
    among(["true", "1", "yes"])
        .then_some(true)
        .or_else(|| among(["false", "0", "no"]).then_some(false))
}
