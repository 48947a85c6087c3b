//! Writes cookies in a format, and decides what that format cannot hold.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde::Serialize;
use shortbread_core::Cookie;

use super::{FileError, FileErrorKind, Loss, MAX_FILE_BYTES, MAX_ROWS, SaveReport};
use super::{atomic, native, netscape, playwright};

/// A format that a jar can be saved in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Our own JSON, which loses nothing.
    #[default]
    Json,
    /// `cookies.txt`, for curl, wget, Python and yt-dlp.
    Netscape,
    /// Playwright's storage state.
    Playwright,
}

impl Format {
    /// Why a cookie has to be left out, if it has.
    fn obstacle(self, cookie: &Cookie) -> Option<Loss> {
        match self {
            Format::Json => None,
            _ if cookie.non_http() => Some(Loss::NonHttp),
            _ if cookie.partition().is_some() => Some(Loss::Partition),
            Format::Netscape => netscape::obstacle(cookie),
            Format::Playwright => playwright::Entry::new(cookie).is_none().then_some(Loss::NotUtf8),
        }
    }

    fn alteration(self, cookie: &Cookie) -> Option<Loss> {
        match (self, cookie.same_site()) {
            (Format::Netscape, Some(_)) => Some(Loss::SameSite),
            (Format::Playwright, None) => Some(Loss::UnsetSameSite),
            _ => None,
        }
    }
}

/// How to save a jar. A bare [`Format`] converts to this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct SaveOptions {
    format: Format,
    session_cookies: bool,
}

impl SaveOptions {
    /// Saves every cookie in `format`.
    pub fn new(format: Format) -> SaveOptions {
        SaveOptions { format, session_cookies: true }
    }

    /// With `false`, leaves out the cookies that have no expiry.
    pub fn session_cookies(self, session_cookies: bool) -> SaveOptions {
        SaveOptions { session_cookies, ..self }
    }
}

impl From<Format> for SaveOptions {
    fn from(format: Format) -> SaveOptions {
        SaveOptions::new(format)
    }
}

pub(crate) fn to_path(
    cookies: Vec<Cookie>,
    path: &Path,
    options: SaveOptions,
) -> Result<SaveReport, FileError> {
    let saved = atomic::replace(path, |file| {
        let report = to_writer(cookies, file, options)?;
        // A file that would not load again must not replace one that does.
        if file.metadata()?.len() > MAX_FILE_BYTES || report.saved > MAX_ROWS {
            return Err(FileErrorKind::TooLarge.into());
        }
        Ok(report)
    });
    saved.map_err(|error| error.at(path))
}

pub(crate) fn to_writer(
    cookies: Vec<Cookie>,
    writer: impl Write,
    SaveOptions { format, session_cookies }: SaveOptions,
) -> Result<SaveReport, FileError> {
    let mut report = SaveReport::default();
    let mut kept = Vec::with_capacity(cookies.len());
    for cookie in cookies.into_iter().filter(|cookie| session_cookies || cookie.expires().is_some())
    {
        if let Some(loss) = format.obstacle(&cookie) {
            report.left_out.push((cookie, loss));
        } else {
            report.altered.extend(format.alteration(&cookie).map(|loss| (cookie.clone(), loss)));
            kept.push(cookie);
        }
    }
    report.saved = kept.len();

    let out = &mut BufWriter::new(writer);
    match format {
        Format::Json => {
            write!(out, "{{\"format\":{},\"version\":{},", native::FORMAT, native::VERSION)?;
            write_list(out, kept.iter().map(native::Entry::new))?;
        }
        Format::Netscape => {
            out.write_all(netscape::HEADER.as_bytes())?;
            kept.iter().try_for_each(|cookie| netscape::write_row(out, cookie))?;
        }
        Format::Playwright => {
            out.write_all(b"{\"origins\":[],")?;
            write_list(out, kept.iter().filter_map(playwright::Entry::new))?;
        }
    }
    out.flush()?;
    Ok(report)
}

/// The last field of a JSON object, a cookie to a line.
fn write_list(
    out: &mut impl Write,
    entries: impl Iterator<Item = impl Serialize>,
) -> io::Result<()> {
    out.write_all(b"\"cookies\":[")?;
    for (index, entry) in entries.enumerate() {
        out.write_all(if index == 0 { b"\n" } else { b",\n" })?;
        serde_json::to_writer(&mut *out, &entry)?;
    }
    out.write_all(b"\n]}\n")
}
