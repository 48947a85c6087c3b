//! The lock that processes take before they read and rewrite a shared cookie file.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use fs4::{FileExt, TryLockError};

use super::databases::{FileId, with_suffix};
use super::error::{FileError, FileErrorKind};
use super::read;

/// A process that was suspended while it held the lock must not hang the others.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_DELAY: Duration = Duration::from_millis(1);

/// Dropping it releases the lock, and so does the end of the process.
pub(super) struct FileLock {
    file: File,
    /// False if the file system has no locks, as some network drives do not.
    pub(super) is_held: bool,
    /// The file that was renamed over `file`, which is locked too.
    replacement: Option<File>,
}

impl FileLock {
    /// The cookie file, where that is what is locked. On SMB a lock shuts out every other
    /// descriptor, even this process's own.
    pub(super) fn cookie_file(&self) -> Option<&File> {
        cfg!(unix).then_some(&self.file)
    }

    /// The content of the cookie file, which is at `path`.
    pub(super) fn read(&self, path: &Path) -> Result<Vec<u8>, FileError> {
        match self.cookie_file() {
            Some(file) => read::bytes_of(file),
            None => read::bytes_if_present(path),
        }
    }

    /// Locks a new file that is about to be renamed over the cookie file. Otherwise the rename would
    /// end the lock.
    pub(super) fn extend_to(&mut self, replacement: &File) {
        if self.is_held && self.cookie_file().is_some() {
            self.replacement =
                replacement.try_clone().ok().filter(|it| FileExt::try_lock(it).is_ok());
        }
    }
}

/// On Unix the lock is on the cookie file itself, which is created if it is missing: a container
/// may share that file and nothing else. On Windows it is on a file beside it, because a lock there
/// shuts out readers and renames.
pub(super) fn lock(path: &Path, timeout: Duration) -> Result<FileLock, FileError> {
    let path = if cfg!(unix) { path.to_owned() } else { with_suffix(path, ".lock") };
    let start = Instant::now();
    loop {
        let file = open_or_create(&path)?;
        match FileExt::try_lock(&file) {
            // The last holder may have renamed a new file over the one that is open here.
            Ok(()) if FileId::of(&file.metadata()?) == FileId::at(&path) => {
                return Ok(FileLock { file, is_held: true, replacement: None });
            }
            Ok(()) | Err(TryLockError::WouldBlock) => {}
            Err(TryLockError::Error(error)) if is_unsupported(&error) => {
                return Ok(FileLock { file, is_held: false, replacement: None });
            }
            // SMB's word for a lock that another process holds.
            Err(TryLockError::Error(error)) if error.kind() == ErrorKind::PermissionDenied => {}
            Err(TryLockError::Error(error)) => return Err(error.into()),
        }
        if start.elapsed() >= timeout {
            let why = "is locked by another process, which may be suspended; resume it or end it";
            return Err(FileError::with_message(FileErrorKind::Io(ErrorKind::TimedOut), why));
        }
        thread::sleep(RETRY_DELAY);
    }
}

fn open_or_create(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.read(true).write(true).create(true).truncate(false).open(path)
}

/// Whether the error is a file system's way to say that it cannot lock, or cannot sync.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    #[cfg(unix)]
    const CODES: [i32; 4] = [libc::ENOLCK, libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOTTY];
    // `ERROR_INVALID_FUNCTION` and `ERROR_NOT_SUPPORTED`.
    #[cfg(not(unix))]
    const CODES: [i32; 2] = [1, 50];
    matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
        || error.raw_os_error().is_some_and(|code| CODES.contains(&code))
}

/// Lets other processes in between one process's writes. They poll for the lock, and would hardly
/// ever find it free.
#[derive(Default)]
pub(super) struct Fairness {
    /// When the current run of back-to-back writes began.
    busy_since: Option<Instant>,
    last_write: Option<Instant>,
}

impl Fairness {
    const LONGEST_RUN: Duration = Duration::from_millis(100);
    const PAUSE: Duration = RETRY_DELAY.saturating_mul(2);

    pub(super) fn before_locking(&mut self) {
        if self.last_write.is_none_or(|end| end.elapsed() >= Self::PAUSE) {
            self.busy_since = Some(Instant::now());
        } else if self.busy_since.is_some_and(|start| start.elapsed() >= Self::LONGEST_RUN) {
            thread::sleep(Self::PAUSE);
            self.busy_since = Some(Instant::now());
        }
    }

    pub(super) fn after_writing(&mut self) {
        self.last_write = Some(Instant::now());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(unix)]
    fn the_lock_lasts_through_a_rename() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cookies.json");
        let mut held = lock(&path, Duration::ZERO).unwrap();
        crate::files::atomic::replace(&path, b"new", Some(&mut held)).unwrap();
        assert!(lock(&path, Duration::ZERO).is_err());
        drop(held);
        assert_eq!(lock(&path, TIMEOUT).unwrap().read(&path).unwrap(), b"new");
    }

    #[test]
    fn a_held_lock_times_out_and_a_released_one_can_be_taken() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cookies.json");
        let held = lock(&path, Duration::ZERO).unwrap();
        let kind = lock(&path, Duration::ZERO).err().map(|error| error.kind());
        assert_eq!(kind, Some(FileErrorKind::Io(ErrorKind::TimedOut)));
        drop(held);
        assert!(lock(&path, TIMEOUT).is_ok());
    }
}
