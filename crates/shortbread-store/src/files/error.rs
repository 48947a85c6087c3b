//! Why a file could not be loaded or saved, and the limits on its size.

use std::borrow::Cow;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use shortbread_core::bridge::files::VERSION;

// No larger file is read or written.
pub(super) const MAX_FILE_BYTES: u64 = 512 << 20;
pub(super) const MAX_ROWS: usize = 5_000_000;

/// A cookie file could not be loaded or saved. The message never quotes the file's content.
#[derive(Debug)]
pub struct FileError {
    kind: FileErrorKind,
    path: Option<PathBuf>,
    /// Replaces the kind's usual message.
    message: Option<Cow<'static, str>>,
    source: Option<Box<dyn Error + Send + Sync>>,
}

/// What went wrong with a cookie file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FileErrorKind {
    /// Reading or writing failed. The error's source is the [`io::Error`].
    Io(io::ErrorKind),
    /// The content is in no known format.
    NotACookieFile,
    /// The file ends in the middle of something.
    CutOff,
    /// The file starts as JSON but is not valid JSON. The error's source says where.
    InvalidJson,
    /// The file has names and values, but no host to send them to. Give a URL with
    /// [`load_for`](crate::CookieFiles::load_for).
    NoHost,
    /// The file is over 512 MiB or 5,000,000 rows.
    TooLarge,
    /// The file is shortbread's own JSON, of this later version.
    Newer(u64),
    /// The file is a HAR, a command or a list of headers with no cookie in it.
    NoCookies,
    /// The file is encrypted, as Chromium's `Cookies` database and some extensions' exports are, or
    /// shortbread encrypted it and no key was given.
    Encrypted,
    /// Never returned: `files` alone reads Firefox's database.
    NeedsSqlite,
    /// The file would have to be rewritten in its own format, and that format cannot be written.
    ReadOnlyFormat,
    /// The file was encrypted with another key, or has been altered since.
    WrongKey,
    /// An encryption key was given for a file that is not encrypted.
    NotEncrypted,
}

impl FileError {
    /// What went wrong.
    pub fn kind(&self) -> FileErrorKind {
        self.kind
    }

    /// The file, if it was given as a path.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub(super) fn caused_by(
        kind: FileErrorKind,
        source: impl Error + Send + Sync + 'static,
    ) -> Self {
        FileError { source: Some(Box::new(source)), ..kind.into() }
    }

    /// `message` completes a sentence that starts with the file's name.
    pub(super) fn with_message(
        kind: FileErrorKind,
        message: impl Into<Cow<'static, str>>,
    ) -> FileError {
        FileError::from(kind).explained_by(message)
    }

    pub(super) fn explained_by(self, message: impl Into<Cow<'static, str>>) -> FileError {
        FileError { message: Some(message.into()), ..self }
    }

    /// Nobody exported a file that shortbread keeps, so its damage needs other advice.
    pub(super) fn in_our_own_file(self) -> FileError {
        let damage = match self.kind {
            FileErrorKind::CutOff => "is cut off",
            FileErrorKind::InvalidJson => "is not valid JSON",
            FileErrorKind::NotACookieFile if self.message.is_none() => {
                return self.explained_by(
                    "is not a cookie file; check the path, or if the file is damaged, restore it \
                     from a backup or delete it",
                );
            }
            _ => return self,
        };
        self.explained_by(format!(
            "{damage}; restore it from a backup, or delete it and log in again"
        ))
    }

    /// Says why reading or writing failed, and what to do.
    fn describe_io(&self, kind: io::ErrorKind, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (kind, &self.source) {
            (io::ErrorKind::StorageFull, _) => {
                f.write_str("cannot be written, because the disk is full; free some space")
            }
            (io::ErrorKind::QuotaExceeded, _) => {
                f.write_str("cannot be written, because the disk quota is used up; free some space")
            }
            (io::ErrorKind::ReadOnlyFilesystem, _) => f.write_str(
                "is on a read-only file system; use another file, or only read it with `load`",
            ),
            (io::ErrorKind::PermissionDenied, _) => f.write_str(
                "cannot be read or written (permission denied); check the owner and the \
                 permissions of the file and of its folder",
            ),
            (
                io::ErrorKind::NotFound
                | io::ErrorKind::NotADirectory
                | io::ErrorKind::IsADirectory,
                _,
            )
            | (_, None) => write!(f, "cannot be read or written ({kind}); check the path"),
            (_, Some(error)) => write!(f, "cannot be read or written: {error}"),
        }
    }

    pub(super) fn with_path(self, path: &Path) -> FileError {
        FileError { path: Some(path.to_owned()), ..self }
    }
}

impl From<FileErrorKind> for FileError {
    fn from(kind: FileErrorKind) -> FileError {
        FileError { kind, path: None, message: None, source: None }
    }
}

impl From<io::Error> for FileError {
    fn from(error: io::Error) -> FileError {
        FileError::caused_by(FileErrorKind::Io(error.kind()), error)
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.path {
            // Escaped as by `Debug`, but for the backslashes in a Windows path.
            Some(path) if cfg!(windows) => {
                write!(f, "{} ", format!("{path:?}").replace(r"\\", r"\"))?
            }
            Some(path) => write!(f, "{path:?} ")?,
            None => f.write_str("the file ")?,
        }
        if let Some(message) = &self.message {
            return f.write_str(message);
        }
        match self.kind {
            FileErrorKind::Io(kind) => self.describe_io(kind, f),
            FileErrorKind::NotACookieFile => {
                f.write_str("is not a cookie file; export the cookies as cookies.txt or as JSON")
            }
            FileErrorKind::CutOff => f.write_str("is cut off; export or copy it again"),
            FileErrorKind::InvalidJson => {
                f.write_str("is not valid JSON in UTF-8 or UTF-16; export it again")
            }
            FileErrorKind::NoHost => f.write_str(
                "names no host for its cookies; give the URL that they are for, with `load_for`",
            ),
            FileErrorKind::NoCookies => {
                f.write_str("holds no cookies; copy a request that was made after logging in")
            }
            FileErrorKind::Encrypted => f.write_str(
                "is the cookie database of Chrome, Edge or another Chromium browser, and its \
                 values are encrypted; in the browser's DevTools use \"Copy as cURL\", export a HAR \
                 with sensitive data or copy the rows of the cookie table, or export cookies.txt \
                 or JSON with an extension",
            ),
            FileErrorKind::NeedsSqlite => f.write_str(
                "is a SQLite database; to load Firefox's cookies.sqlite, turn on shortbread's \
                 `sqlite` feature",
            ),
            FileErrorKind::ReadOnlyFormat => f.write_str(
                "is not in a format that shortbread can write; `load` it, and keep the jar in \
                 another file",
            ),
            FileErrorKind::WrongKey => f.write_str(
                "cannot be decrypted, because the key is wrong or the file has been altered; use \
                 the key that it was written with, or delete it and log in again",
            ),
            FileErrorKind::NotEncrypted => f.write_str(
                "is not encrypted, but a key was given; keep the jar in a new file, `load` this \
                 one into it, and then delete this one",
            ),
            FileErrorKind::TooLarge => {
                write!(
                    f,
                    "is too large: the limit is {} MiB and {MAX_ROWS} rows; split it up",
                    MAX_FILE_BYTES >> 20
                )
            }
            FileErrorKind::Newer(version) => write!(
                f,
                "has format version {version}, newer than version {VERSION} that this shortbread \
                 reads; upgrade to open it"
            ),
        }
    }
}

impl Error for FileError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(self.source.as_deref()?)
    }
}
