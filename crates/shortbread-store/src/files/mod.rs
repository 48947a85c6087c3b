//! Cookie files. `docs/reference.md` describes each format.
//!
//! To load, a file is decoded (`text`), recognised (`detect`), and read by one of the `formats` into
//! `rows`. To save, `write` renders the cookies in a `format`, and `atomic` replaces the file.
//! `persist` does both, under a `lock`.

mod atomic;
#[cfg(feature = "firefox")]
pub(crate) mod browser;
pub(crate) mod databases;
mod detect;
#[cfg(feature = "encryption")]
mod encryption;
mod error;
mod expiry;
mod format;
mod formats;
mod human_date;
mod json_document;
mod lock;
mod persist;
pub(crate) mod read;
mod replay;
mod report;
mod rows;
mod signatures;
pub(crate) mod sites;
mod source_code;
mod sqlite_file;
mod text;
pub(crate) mod write;

use std::io::{Read, Write};
use std::path::Path;

use shortbread_core::Jar;
use shortbread_core::bridge::files::public_suffixes;
use url::Url;

#[cfg(feature = "firefox")]
pub use browser::{Browser, ParseBrowserError};
pub use error::{FileError, FileErrorKind};
pub use format::{Format, ParseFormatError};
pub use persist::{PersistHandle, PersistOptions};
pub use report::{LoadReport, Loss, Position, SaveReport, Skip};
use write::PendingSave;
pub use write::SaveOptions;

/// Keeps a [`Jar`] in a file, or loads and saves it once. The trait is sealed.
///
/// # Examples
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
    /// Loads the file if there is one, and keeps it up to date for as long as the jar lives. Call it
    /// before the jar is in use.
    ///
    /// - Each change, to a session cookie too, is in the file before the call that made it returns,
    ///   or before its response does. The layer and the async wrapper await the write. A direct
    ///   call and the provider block. One write serves all the changes that are waiting.
    /// - A write that fails is logged through `tracing`, and tried again: a few times in the next
    ///   seconds, with the next change, and when the jar is dropped. [`PersistHandle::sync`] returns
    ///   its error, so call that after a logout.
    /// - Processes that share the file behave as the tabs of one browser. Each request and each call
    ///   starts from what the file holds, which costs one `stat` if it has not changed. Rows that
    ///   this jar's settings refuse stay in the file.
    /// - A response that only renews a value does not undo another process's change. Any other
    ///   response that was in flight does. The provider and [`Jar::receive`] are not told which
    ///   request a response answers, and take it to be the latest.
    /// - The file keeps [its format](Format::for_path). Missing folders are created.
    ///
    /// Dropping the [`PersistHandle`] does not stop the saving. Dropping the last handle to the jar
    /// writes any change that is still unwritten. If another process keeps the lock for 100 ms, that
    /// is left to a background thread.
    ///
    /// # Errors
    /// If the file cannot be loaded, cannot be written, or is in a format that can only be read. It
    /// is then left as it is. Also if the jar already has a file.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// # use shortbread_store::CookieFiles;
    /// # let folder = tempfile::tempdir()?;
    /// # let (path, url) = (folder.path().join("cookies.json"), "https://example.com/".parse()?);
    /// let jar = Jar::new();
    /// jar.persist(&path)?;
    /// jar.set_cookie(&url, "sid=42")?;
    ///
    /// let next_run = Jar::new();
    /// next_run.persist(&path)?;
    /// assert_eq!(next_run.cookie_header(&url).unwrap(), "sid=42");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    fn persist(&self, path: impl AsRef<Path>) -> Result<PersistHandle, FileError>;

    /// [`persist`](Self::persist), with options.
    ///
    /// # Errors
    /// As for `persist`, and if the file does not fit the options: see [`PersistOptions`].
    fn persist_with(
        &self,
        path: impl AsRef<Path>,
        options: PersistOptions,
    ) -> Result<PersistHandle, FileError>;

    /// Adds a file's cookies to the jar. The format is detected from the content: `cookies.txt`, the JSON of
    /// a browser extension or another library, "Copy as cURL", PowerShell or fetch, a HAR, rows of
    /// the DevTools table, `Set-Cookie` lines, or Firefox's `cookies.sqlite`. A row that
    /// breaks one of the jar's rules is skipped and reported.
    ///
    /// It takes every site in the file, whatever `allow_domain` says. To take only some, use
    /// [`load_sites`](Self::load_sites).
    ///
    /// # Errors
    /// If the file cannot be read, is not a cookie file, names no host, is cut off, or is over 512 MiB
    /// or 5,000,000 rows. The jar is then unchanged.
    fn load(&self, path: impl AsRef<Path>) -> Result<LoadReport, FileError>;

    /// [`load`](Self::load), from any reader.
    ///
    /// # Errors
    /// As for `load`.
    fn load_from(&self, reader: impl Read) -> Result<LoadReport, FileError>;

    /// [`load`](Self::load), for a file that may name no host, such as a pasted `Cookie` header or
    /// a JSON map of names to values. Those cookies are [pasted](Jar::paste) for `url`. A cookie that names its own host keeps it.
    ///
    /// # Errors
    /// As for `load`, and if `url` cannot have cookies.
    fn load_for(&self, path: impl AsRef<Path>, url: &Url) -> Result<LoadReport, FileError>;

    /// [`load_for`](Self::load_for), from any reader.
    ///
    /// # Errors
    /// As for `load_for`.
    fn load_from_for(&self, reader: impl Read, url: &Url) -> Result<LoadReport, FileError>;

    /// [`load`](Self::load), for these sites alone. Use it for an export of a whole browser.
    ///
    /// A site is a registrable domain with all its subdomains, and any host or URL in it names it. So
    /// `www.example.com` also loads the cookies of `example.com` and `login.example.com`. The report
    /// counts the other sites' cookies, and names each site that had none.
    ///
    /// # Errors
    /// As for `load`. Also if `sites` is empty, or one is no host, or is a suffix such as `co.uk`.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// # use shortbread_core::Jar;
    /// # use shortbread_store::CookieFiles;
    /// let jar = Jar::new();
    /// eprint!("{}", jar.load_sites("everything.txt", ["www.example.com"])?);
    /// # Ok::<(), shortbread_store::FileError>(())
    /// ```
    fn load_sites(
        &self,
        path: impl AsRef<Path>,
        sites: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<LoadReport, FileError>;

    /// Adds the cookies that a [`Browser`] has for these [sites](Self::load_sites). It needs the
    /// `firefox` feature.
    ///
    /// It only reads, and Firefox may be running. The report names the
    /// [profile](LoadReport::profile). Another container's cookies are skipped and reported.
    ///
    /// Session cookies come from Firefox's session file. A running Firefox writes that about every 15
    /// seconds, so a login or a logout can take as long to show. After Firefox quits, the file has the
    /// cookies of its last session. If it is missing, damaged or over 512 MiB unpacked, the other
    /// cookies are loaded and the report says so. A private window's cookies are in no file.
    ///
    /// # Errors
    /// If there is no such profile or container; the message lists those that exist. Otherwise as
    /// for `load_sites`.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// # use shortbread_core::Jar;
    /// # use shortbread_store::CookieFiles;
    /// let jar = Jar::new();
    /// eprint!("{}", jar.load_browser(&"firefox".parse()?, ["example.com"])?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "firefox")]
    fn load_browser(
        &self,
        browser: &Browser,
        sites: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<LoadReport, FileError>;

    /// Writes the jar to a file, atomically and synced to disk. On Unix a new file is readable by
    /// its owner alone; an old one keeps its mode, and a symbolic link is followed. A pipe, a device
    /// or `/dev/stdout` is written to and not replaced. A file that cannot be renamed over, such as one
    /// that is mounted on its own, is [written in place](SaveReport::written_in_place). A Playwright
    /// storage state keeps its `origins`.
    ///
    /// `options` is a [`Format`] or [`SaveOptions`]. What the format cannot hold is reported.
    ///
    /// # Errors
    /// If the file is read-only, encrypted or a SQLite database, or cannot be written. The old one is
    /// then intact.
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
    fn persist(&self, path: impl AsRef<Path>) -> Result<PersistHandle, FileError> {
        self.persist_with(path, PersistOptions::new())
    }

    fn persist_with(
        &self,
        path: impl AsRef<Path>,
        options: PersistOptions,
    ) -> Result<PersistHandle, FileError> {
        persist::start(self, path.as_ref(), options).map_err(|error| error.with_path(path.as_ref()))
    }

    fn load(&self, path: impl AsRef<Path>) -> Result<LoadReport, FileError> {
        Ok(read::from_path(path.as_ref(), self, None)?.load_into(self))
    }

    fn load_from(&self, reader: impl Read) -> Result<LoadReport, FileError> {
        Ok(read::from_reader(reader, self, None)?.load_into(self))
    }

    fn load_for(&self, path: impl AsRef<Path>, url: &Url) -> Result<LoadReport, FileError> {
        Ok(read::from_path(path.as_ref(), self, Some(url))?.load_into(self))
    }

    fn load_from_for(&self, reader: impl Read, url: &Url) -> Result<LoadReport, FileError> {
        Ok(read::from_reader(reader, self, Some(url))?.load_into(self))
    }

    fn load_sites(
        &self,
        path: impl AsRef<Path>,
        sites: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<LoadReport, FileError> {
        Ok(read::sites_from_path(path.as_ref(), self, &sites::owned(sites))?.load_into(self))
    }

    #[cfg(feature = "firefox")]
    fn load_browser(
        &self,
        browser: &Browser,
        sites: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<LoadReport, FileError> {
        Ok(browser::read(browser, self, &sites::owned(sites))?.load_into(self))
    }

    fn save(
        &self,
        path: impl AsRef<Path>,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, FileError> {
        PendingSave::start(path.as_ref()).finish(
            &self.cookies(),
            &public_suffixes(self),
            options.into(),
        )
    }

    fn save_to(
        &self,
        writer: impl Write,
        options: impl Into<SaveOptions>,
    ) -> Result<SaveReport, FileError> {
        write::to_writer(&self.cookies(), &public_suffixes(self), writer, options.into())
    }
}

mod sealed {
    pub trait Sealed {}

    impl Sealed for shortbread_core::Jar {}
}
