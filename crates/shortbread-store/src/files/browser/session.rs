//! Firefox's session file, which has the session cookies that its database lacks.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;
use std::time::SystemTime;

use serde::Deserialize;
use shortbread_core::Refusal;
use url::form_urlencoded;

use crate::files::error::{FileError, FileErrorKind, MAX_FILE_BYTES};
use crate::files::formats::firefox::{self, origin_attributes};
use crate::files::formats::json::fields::MAX_ROW_BYTES;
use crate::files::json_document::{self as json, Document};
use crate::files::report::{Note, Position, Skip};
use crate::files::rows::{Row, Rows};
use crate::files::{expiry, read};

/// The first is written when Firefox quits, and moved away once it runs again. The older backups
/// beside the second could bring back a session that has ended.
const FILES: [&str; 2] = ["sessionstore.jsonlz4", "sessionstore-backups/recovery.jsonlz4"];
const SIGNATURE: &[u8] = b"mozLz40\0";
/// No byte of an LZ4 block stands for more than this many.
const MAX_EXPANSION: usize = 255;

/// Firefox leaves out a field that is empty or false.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SessionCookie {
    host: String,
    #[serde(default)]
    name: String,
    #[serde(default)]
    value: String,
    path: Option<String>,
    #[serde(default)]
    secure: bool,
    #[serde(default)]
    httponly: bool,
    same_site: Option<i64>,
    /// Only a cookie that Firefox's settings cut down to the session has one.
    expiry: Option<f64>,
    #[serde(default)]
    origin_attributes: BTreeMap<String, serde_json::Value>,
}

/// A file that is missing or damaged is noted in the report, and is no error.
pub(super) fn read(profile: &Path, container: u32, rows: &mut Rows<'_>) -> Result<(), FileError> {
    let text = match unpacked_file(profile) {
        Ok(text) => text,
        Err(note) => {
            rows.report.note(None, note);
            return Ok(());
        }
    };
    let Some(entries) = cookie_entries(&text) else {
        rows.report.note(None, Note::DamagedSessionFile);
        return Ok(());
    };
    for (position, entry) in (1..).map(Position::SessionCookie).zip(entries) {
        match parse(entry) {
            Ok(cookie) => {
                rows.push_for_host(&cookie.host, position, cookie.to_row(container, rows.now))?;
            }
            Err(why) => rows.push(position, Err(why))?,
        }
    }
    Ok(())
}

fn unpacked_file(profile: &Path) -> Result<Vec<u8>, Note> {
    for name in FILES {
        match read::bytes_at(&profile.join(name)).map_err(|error| error.kind()) {
            Ok(packed) => return unpack(&packed),
            Err(FileErrorKind::Io(ErrorKind::NotFound)) => {}
            Err(FileErrorKind::Io(kind)) => return Err(Note::UnreadableSessionFile(kind)),
            Err(_) => return Err(Note::DamagedSessionFile),
        }
    }
    Err(Note::NoSessionFile)
}

/// After the signature come the unpacked size, as 32 bits in little-endian order, and one LZ4 block.
fn unpack(packed: &[u8]) -> Result<Vec<u8>, Note> {
    let content = packed.strip_prefix(SIGNATURE).ok_or(Note::DamagedSessionFile)?;
    let (size, block) = content.split_first_chunk().ok_or(Note::DamagedSessionFile)?;
    let size = u32::from_le_bytes(*size) as usize;
    if size as u64 > MAX_FILE_BYTES || size / MAX_EXPANSION > block.len() {
        return Err(Note::DamagedSessionFile);
    }
    let mut text = vec![0; size];
    match lz4_flex::block::decompress_into(block, &mut text) {
        Ok(written) if written == size => Ok(text),
        _ => Err(Note::DamagedSessionFile),
    }
}

/// The JSON of each cookie. The tabs and their history are skipped over.
fn cookie_entries(text: &[u8]) -> Option<Vec<&str>> {
    let session = json::parse(text).ok().filter(|it| matches!(it, Document::Object(_)))?;
    match Document::of(session.member("cookies").unwrap_or("[]")) {
        Ok(Document::List(entries)) => Some(entries),
        _ => None,
    }
}

fn parse(entry: &str) -> Result<SessionCookie, Skip> {
    if entry.len() > MAX_ROW_BYTES {
        return Err(Skip::TooLong);
    }
    serde_json::from_str(entry).map_err(|_| Skip::NotACookie)
}

impl SessionCookie {
    fn to_row(&self, container: u32, now: SystemTime) -> Result<Row, Skip> {
        if self.expiry.and_then(expiry::from_number).is_some_and(|expiry| expiry <= now) {
            return Err(Skip::Refused(Refusal::Expired));
        }
        let cookie = (Row::new(&self.host, &self.name_bytes(), self.value.as_bytes())?.cookie)
            .with_path(self.path.as_deref().unwrap_or("/"))
            .with_secure(self.secure)
            .with_http_only(self.httponly)
            .with_same_site(firefox::same_site(self.same_site)?);
        origin_attributes::apply(&self.attributes_as_text(), cookie, container).map(Row::from)
    }

    /// The origin attributes as the database has them, which is without those that are unset.
    fn attributes_as_text(&self) -> String {
        let mut text = form_urlencoded::Serializer::new(String::new());
        for (name, value) in &self.origin_attributes {
            let value = value.as_str().map_or_else(|| value.to_string(), String::from);
            if !matches!(&*value, "" | "0" | "false") {
                text.append_pair(name, &value);
            }
        }
        text.finish()
    }

    /// Firefox writes a value as UTF-8, but each byte of a name as a character.
    fn name_bytes(&self) -> Cow<'_, [u8]> {
        match self.name.chars().map(u8::try_from).collect() {
            Ok(bytes) => Cow::Owned(bytes),
            Err(_) => Cow::Borrowed(self.name.as_bytes()),
        }
    }
}
