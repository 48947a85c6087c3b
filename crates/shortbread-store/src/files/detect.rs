//! Tells the format from the content, and hands the file to its reader. In each list the first
//! format that recognises the file gets it.

use std::path::Path;

use super::error::{FileError, FileErrorKind};
use super::formats::{
    chromium, cookie_store, curl, devtools, firefox, har, headers, json_headers, json_list,
    json_map, lwp, native, netscape,
};
use super::shared::json::{self, Document};
use super::shared::row::Rows;
use super::shared::text;

/// `path` is where the bytes came from, if they came from a file.
pub(super) fn read(
    bytes: Vec<u8>,
    path: Option<&Path>,
    rows: &mut Rows<'_>,
) -> Result<(), FileError> {
    if bytes.starts_with(b"SQLite format 3\0") {
        return read_database(bytes, path, rows);
    }
    let mut text = text::decode(bytes)?;
    // Its rows hold what servers chose, which could pass for a fence or a command.
    if netscape::starts_with_title(&text) && netscape::recognises(&text) {
        return netscape::read(&text, rows);
    }
    if !json::starts(&text) {
        text = text::without_fences(text);
    }
    if json::starts(&text) { read_json(json::parse(&text)?, rows) } else { read_text(&text, rows) }
}

fn read_database(
    bytes: Vec<u8>,
    path: Option<&Path>,
    rows: &mut Rows<'_>,
) -> Result<(), FileError> {
    match bytes {
        bytes if chromium::recognises(&bytes) => Err(chromium::refusal()),
        bytes if firefox::recognises(&bytes) => firefox::read(bytes, path, rows),
        _ => Err(FileErrorKind::NotACookieFile.into()),
    }
}

fn read_json(document: Document<'_>, rows: &mut Rows<'_>) -> Result<(), FileError> {
    match document {
        document if native::recognises(&document) => native::read(&document, rows),
        document if har::recognises(&document) => har::read(&document, rows),
        document => read_other_json(&document.without_envelope()?, rows),
    }
}

fn read_other_json(document: &Document<'_>, rows: &mut Rows<'_>) -> Result<(), FileError> {
    if cookie_store::recognises(document) {
        cookie_store::read(document, rows)
    } else if let Some(headers) = json_headers::find(document) {
        json_headers::read(&headers, rows)
    } else if json_map::recognises(document) {
        json_map::read(document, rows)
    } else {
        json_list::read(document, rows)
    }
}

fn read_text(text: &[u8], rows: &mut Rows<'_>) -> Result<(), FileError> {
    match text {
        text if curl::recognises(text) => curl::read(text, rows),
        text if netscape::recognises(text) => netscape::read(text, rows),
        text if lwp::recognises(text) => lwp::read(text, rows),
        text if devtools::recognises(text) => devtools::read(text, rows),
        text if headers::recognises(text) => headers::read(text, rows),
        // It may yet be a cookies.txt that is empty, cut off, or has only bad rows.
        text => netscape::read(text, rows),
    }
}
