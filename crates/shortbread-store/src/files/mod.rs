//! Cookie files. `docs/files.md` describes each format.

mod atomic;
mod error;
mod expiry;
mod json;
mod native;
mod netscape;
mod other_tools;
mod playwright;
pub(crate) mod read;
mod report;
mod text;
pub(crate) mod write;

use std::io::{Read, Write};
use std::path::Path;

use shortbread_core::Jar;
use shortbread_core::bridge::files as bridge;

pub use error::{FileError, FileErrorKind};
use read::Rows;
pub use report::{LoadReport, Loss, Position, SaveReport, Skip};
pub use write::{Format, SaveOptions};

/// No larger file is read, or written.
const MAX_FILE_BYTES: u64 = 512 << 20;
const MAX_ROWS: usize = 5_000_000;

/// Loads and saves a [`Jar`]. It is sealed.
///
/// ```
/// # use shortbread_core::Jar;
/// # use shortbread_store::{CookieFiles, Format};
/// let jar = Jar::new();
/// let report = jar.load_from(".example.com\tTRUE\t/\tFALSE\t0\tlang\ten\n".as_bytes())?;
/// assert_eq!(report.loaded(), 1);
///
/// let mut json = Vec::new();
/// assert_eq!(jar.save_to(&mut json, Format::Json)?.saved(), 1);
/// # Ok::<(), shortbread_store::FileError>(())
/// ```
pub trait CookieFiles: sealed::Sealed {
    /// Adds a file's cookies to the jar. The content tells the format: `cookies.txt`, our own
    /// JSON, or the JSON of a browser extension, Playwright, Puppeteer, Selenium, tough-cookie or
    /// `cookie_store`. A row that breaks one of the jar's rules is skipped and reported.
    ///
    /// # Errors
    /// If the file cannot be read, is no cookie file, is cut off or is over 512 MiB or
    /// 5,000,000 rows. The jar is
    /// then unchanged.
    fn load(&self, path: impl AsRef<Path>) -> Result<LoadReport, FileError>;

    /// [`load`](Self::load), from any reader.
    ///
    /// # Errors
    /// As for `load`.
    fn load_from(&self, reader: impl Read) -> Result<LoadReport, FileError>;

    /// Writes the jar to a file, atomically and synced to disk. A new file is readable by its
    /// owner alone; an old one keeps its mode, and a symbolic link is followed.
    ///
    /// `options` is a [`Format`] or [`SaveOptions`]. What the format cannot hold is reported.
    ///
    /// # Errors
    /// If the file cannot be written. The old one is then intact.
    fn save(
        &self,
        path: impl AsRef<Path>,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, FileError>;

    /// [`save`](Self::save), to any writer.
    ///
    /// # Errors
    /// If the writer fails.
    fn save_to(
        &self,
        writer: impl Write,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, FileError>;
}

impl CookieFiles for Jar {
    fn load(&self, path: impl AsRef<Path>) -> Result<LoadReport, FileError> {
        Ok(import(self, read::from_path(path.as_ref(), bridge::now(self))?))
    }

    fn load_from(&self, reader: impl Read) -> Result<LoadReport, FileError> {
        Ok(import(self, read::from_reader(reader, bridge::now(self))?))
    }

    fn save(
        &self,
        path: impl AsRef<Path>,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, FileError> {
        write::to_path(self.cookies(), path.as_ref(), options.into())
    }

    fn save_to(
        &self,
        writer: impl Write,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, FileError> {
        write::to_writer(self.cookies(), writer, options.into())
    }
}

fn import(jar: &Jar, Rows { cookies, mut report }: Rows) -> LoadReport {
    for (position, cookie) in cookies {
        report.inserted(position, bridge::insert(jar, &cookie));
    }
    report.sorted()
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for shortbread_core::Jar {}
}
