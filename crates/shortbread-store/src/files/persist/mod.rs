//! Keeps a jar in a file that other processes may be using too.
//!
//! The `ledger` knows how the jar differs from the file, and does no I/O. The `shared_file` does the
//! reading and the writing, and its `watch` tells when there is something new to read.

mod key;
mod ledger;
mod options;
mod shared_file;
mod watch;

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, fs};

use shortbread_core::Jar;
use shortbread_core::bridge::persist as bridge;

use super::error::{FileError, FileErrorKind};
use super::format::Format;
use super::read::Contents;
use super::report::{LoadReport, Note};
use super::{atomic, lock};
use ledger::Ledger;
pub use options::PersistOptions;
use shared_file::{FilePersister, SharedFile};

/// The result of [`persist`](crate::CookieFiles::persist). The jar is saved whether or not you keep it.
///
/// # Examples
///
/// ```no_run
/// # use shortbread_core::Jar;
/// # use shortbread_store::CookieFiles;
/// let jar = Jar::new();
/// let file = jar.persist("cookies.txt")?;
/// eprint!("{}", file.load_report());
/// // Use the jar, and then make sure that no write has failed.
/// file.sync()?;
/// # Ok::<(), shortbread_store::FileError>(())
/// ```
#[derive(Clone)]
pub struct PersistHandle {
    jar: Jar,
    file: Arc<SharedFile>,
    report: LoadReport,
}

impl PersistHandle {
    /// What was loaded from the file at the start, and what its file system cannot do.
    pub fn load_report(&self) -> &LoadReport {
        &self.report
    }

    /// Writes any change that is not in the file yet, brings other processes' changes into the jar,
    /// and blocks until the file would survive a power cut.
    ///
    /// # Errors
    /// If the file cannot be locked, read or written. The jar keeps its changes for the next try.
    pub fn sync(&self) -> Result<(), FileError> {
        let result = self.file.sync();
        bridge::refresh(&self.jar);
        result
    }
}

impl fmt::Debug for PersistHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PersistHandle").field("report", &self.report).finish_non_exhaustive()
    }
}

pub(super) fn start(
    jar: &Jar,
    path: &Path,
    options: PersistOptions,
) -> Result<PersistHandle, FileError> {
    if bridge::has_persister(jar) {
        return Err(already_has_a_file());
    }
    let path = std::path::absolute(path)?;
    let format_if_new = options.format_for_new_file(&path)?;
    prepare_path(&path, options.create)?;
    let (text, durability) = {
        let (file, lock) = shared_file::lock(&path, lock::TIMEOUT)?;
        (options.decode(lock.read(&file)?)?, atomic::dry_run(&file, Some(&lock))?)
    };
    let (format, mut contents) = ledger::parse(&text, format_if_new, jar)?;
    let is_new = text.is_empty();
    let ledger = Ledger::new(jar, format, text, &contents, options.session_cookies);
    contents.report.note_durability(durability);
    apply_settings(&mut contents, jar, format, &options);
    let report = contents.load_into(jar);

    let file = Arc::new(SharedFile::new(path, options, ledger, durability));
    if is_new {
        file.sync()?;
    }
    if !bridge::set_persister(jar, Box::new(FilePersister(file.clone()))) {
        return Err(already_has_a_file());
    }
    file.record_differences(jar);
    bridge::flush(jar);
    Ok(PersistHandle { jar: jar.clone(), file, report })
}

fn already_has_a_file() -> FileError {
    let why = "cannot be added, because the jar already has a file; call `persist` once";
    FileError::with_message(FileErrorKind::Io(ErrorKind::AlreadyExists), why)
}

/// With `create`, makes the missing folders. Without it, fails if the file is missing.
fn prepare_path(path: &Path, create: bool) -> Result<(), FileError> {
    if !create && !path.try_exists()? {
        let why = "does not exist; check the path";
        return Err(FileError::with_message(FileErrorKind::Io(ErrorKind::NotFound), why));
    }
    match path.parent().map_or(Ok(()), fs::create_dir_all) {
        // A file has the folder's name.
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            Err(std::io::Error::from(ErrorKind::NotADirectory).into())
        }
        result => Ok(result?),
    }
}

/// Leaves out the rows that are not to be loaded, and reports each setting that has such an effect.
fn apply_settings(contents: &mut Contents, jar: &Jar, format: Format, options: &PersistOptions) {
    let Contents { cookies, report } = contents;
    if options.format.is_some_and(|wanted| wanted != format) {
        report.note(None, Note::KeepsFormat(format));
    }
    if bridge::is_session_only(jar) {
        report.note(None, Note::SessionOnly);
    }
    if !options.session_cookies {
        for found in cookies.iter().filter(|found| found.cookie.expires().is_none()) {
            report.note(Some(found.position), Note::SessionCookie);
        }
        cookies.retain(|found| found.cookie.expires().is_some());
    }
}
