//! Reads a whole file into cookies. The jar is not touched until that has succeeded.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use shortbread_core::Jar;
use url::Url;

use super::databases::open_to_load;
use super::error::{FileError, FileErrorKind, MAX_FILE_BYTES};
pub(crate) use super::rows::Contents;
#[cfg(feature = "__stored")]
pub(crate) use super::rows::FoundCookie;
use super::rows::Rows;
use super::sites::Sites;
use super::{detect, signatures};

/// Only the clock and the settings of `jar` are used. `url` is for the cookies that name no host.
pub(crate) fn from_path(path: &Path, jar: &Jar, url: Option<&Url>) -> Result<Contents, FileError> {
    let read = || parse(bytes_at(path)?, Some(path), jar, url);
    read().map_err(|error| error.with_path(path))
}

/// [`from_path`], for the cookies of these sites alone.
pub(crate) fn sites_from_path(
    path: &Path,
    jar: &Jar,
    sites: &[String],
) -> Result<Contents, FileError> {
    let read = || -> Result<Contents, FileError> {
        let sites = Sites::new(sites, jar)?;
        parse_into(Rows::new(jar, None)?.only_for(&sites), bytes_at(path)?, Some(path))
    };
    read().map_err(|error| error.with_path(path))
}

pub(crate) fn from_reader(
    reader: impl Read,
    jar: &Jar,
    url: Option<&Url>,
) -> Result<Contents, FileError> {
    parse(all_bytes(reader, 0)?, None, jar, url)
}

/// A file that does not exist counts as empty.
pub(super) fn bytes_if_present(path: &Path) -> Result<Vec<u8>, FileError> {
    match bytes_at(path) {
        Err(error) if error.kind() == FileErrorKind::Io(ErrorKind::NotFound) => Ok(Vec::new()),
        bytes => bytes,
    }
}

pub(super) fn bytes_at(path: &Path) -> Result<Vec<u8>, FileError> {
    bytes_of(&open_to_load(path)?)
}

pub(super) fn bytes_of(file: &File) -> Result<Vec<u8>, FileError> {
    match file.metadata()?.len() {
        size @ ..=MAX_FILE_BYTES => all_bytes(file, size as usize),
        _ => Err(FileErrorKind::TooLarge.into()),
    }
}

fn all_bytes(reader: impl Read, expected: usize) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::with_capacity(expected);
    if reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(FileErrorKind::TooLarge.into());
    }
    Ok(bytes)
}

pub(super) fn parse(
    bytes: Vec<u8>,
    path: Option<&Path>,
    jar: &Jar,
    url: Option<&Url>,
) -> Result<Contents, FileError> {
    parse_into(Rows::new(jar, url)?, bytes, path)
}

fn parse_into(
    mut rows: Rows<'_>,
    bytes: Vec<u8>,
    path: Option<&Path>,
) -> Result<Contents, FileError> {
    signatures::refuse_encrypted(&bytes)?;
    let is_ours = bytes.starts_with(signatures::JSON);
    match detect::read(bytes, path, &mut rows) {
        Ok(()) => Ok(rows.finish()),
        Err(error) if is_ours => Err(error.in_our_own_file()),
        Err(error) => Err(error),
    }
}
