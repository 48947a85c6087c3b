//! Replaces a file so that a crash or a full disk leaves the old one or the new one.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use tempfile::NamedTempFile;

use super::databases;
use super::error::{FileError, FileErrorKind};
use super::lock::{FileLock, is_unsupported};

/// What Linux allows.
const MAX_LINKS: usize = 40;
/// The waits between the tries of a rename double up to this, and come to about two seconds.
const MAX_RENAME_DELAY: Duration = Duration::from_millis(1024);
/// Every format that is written may end with any number of these.
pub(super) const PADDING: u8 = b'\n';

/// Where a save's bytes go.
pub(super) enum Destination {
    /// A pipe, a device or an open descriptor, which is written to and not replaced.
    Stream(File),
    /// A regular file, which may not exist yet. The path is absolute, and is not a symbolic link.
    File(PathBuf),
    /// A pipe or a device in a dry run, since opening it would disturb its reader.
    Unopened,
}

/// What a write had to do without. The default is a write that lacked nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Durability {
    pub(super) in_place: bool,
    pub(super) not_locked: bool,
    pub(super) not_synced: bool,
    pub(super) folder_not_synced: bool,
    pub(super) mode_not_kept: bool,
}

/// Follows links, and fails if the path must not be written to.
pub(super) fn destination(path: &Path, dry_run: bool) -> Result<Destination, FileError> {
    let mut path = std::path::absolute(path)?;
    // Unlike `fs::canonicalize`, this works when the last link points at nothing yet.
    for _ in 0..MAX_LINKS {
        if databases::is_open_in_a_store(&path) {
            break;
        } else if let Some(stream) = open_descriptor(&path) {
            return Ok(Destination::Stream(stream?));
        }
        let Ok(target) = fs::read_link(&path) else { break };
        path.pop();
        path.push(target);
    }
    databases::refuse_to_replace(&path)?;
    if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
        let kind = FileErrorKind::Io(ErrorKind::IsADirectory);
        return Err(FileError::with_message(kind, "is a folder; give a file's name"));
    }
    match fs::metadata(&path) {
        Ok(old) if !old.is_file() && dry_run => return Ok(Destination::Unopened),
        Ok(old) if !old.is_file() => return Ok(Destination::Stream(open_to_write(&path)?)),
        // A rename asks only the folder's permission, and root would be let through anyway.
        Ok(old) if old.permissions().readonly() => {
            let kind = FileErrorKind::Io(ErrorKind::PermissionDenied);
            return Err(FileError::with_message(
                kind,
                "is read-only; make it writable or use another file, or only read it with `load`",
            ));
        }
        Ok(old) => drop(open_to_write(&path).map_err(|error| explain_refusal(error, &old))?),
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
    }
    Ok(Destination::File(path))
}

/// Names the owner of a file that its owner may write, and this process may not.
#[cfg(unix)]
fn explain_refusal(error: io::Error, file: &Metadata) -> FileError {
    use std::os::unix::fs::MetadataExt;
    if error.raw_os_error() != Some(libc::EACCES) {
        return error.into();
    }
    FileError::from(error).explained_by(format!(
        "cannot be written by this user, and belongs to user {}, perhaps after a run with sudo; \
         change its owner, or use another file",
        file.uid()
    ))
}

#[cfg(not(unix))]
fn explain_refusal(error: io::Error, _: &Metadata) -> FileError {
    error.into()
}

/// Finds out how [`replace`] would write, and leaves the file alone. A file that is mounted on its
/// own shows only when the rename fails.
pub(super) fn dry_run(path: &Path, lock: Option<&FileLock>) -> io::Result<Durability> {
    let durability = match write_temp_file(path, b"", lock) {
        Err(error) if can_only_overwrite(path, &error) => {
            Durability { in_place: true, ..Durability::default() }
        }
        result => result?.1,
    };
    Ok(Durability { not_locked: lock.is_some_and(|lock| !lock.is_held), ..durability })
}

/// Gives the file new content: by a rename if possible, and otherwise in place. A power cut may
/// bring back the old file until [`sync_folder`] has been called.
pub(super) fn replace(
    path: &Path,
    content: &[u8],
    mut lock: Option<&mut FileLock>,
) -> io::Result<Durability> {
    let durability = match rename_over(path, content, lock.as_deref_mut()) {
        Err(error) if can_only_overwrite(path, &error) => {
            match lock.as_deref().and_then(FileLock::cookie_file) {
                Some(file) => overwrite(file, content)?,
                None => overwrite(&open_to_write(path)?, content)?,
            }
        }
        result => result?,
    };
    Ok(Durability { not_locked: lock.is_some_and(|lock| !lock.is_held), ..durability })
}

/// Makes the rename of `file` survive a power cut. Windows has no such call.
pub(super) fn sync_folder(file: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder_of(file))?.sync_all() } else { Ok(()) }
}

/// An error means that the old file is intact.
fn rename_over(path: &Path, content: &[u8], lock: Option<&mut FileLock>) -> io::Result<Durability> {
    let (mut new, durability) = write_temp_file(path, content, lock.as_deref())?;
    if let Some(lock) = lock {
        lock.extend_to(new.as_file());
    }
    let mut delay = Duration::from_millis(1);
    while let Err(failed) = new.persist(path) {
        if !may_be_held_up(&failed.error) || delay > MAX_RENAME_DELAY {
            return Err(failed.error);
        }
        thread::sleep(delay);
        (new, delay) = (failed.file, delay * 2);
    }
    Ok(durability)
}

/// On Windows a rename fails with `ERROR_ACCESS_DENIED` or `ERROR_SHARING_VIOLATION` while a virus
/// scanner or a reader has either file open.
fn may_be_held_up(error: &io::Error) -> bool {
    cfg!(windows) && matches!(error.raw_os_error(), Some(5 | 32))
}

/// Writes and syncs the file that is to replace `path`.
fn write_temp_file(
    path: &Path,
    content: &[u8],
    lock: Option<&FileLock>,
) -> io::Result<(NamedTempFile, Durability)> {
    let mut new = temp_file(path, lock)?;
    new.as_file_mut().write_all(content)?;
    let mode_not_kept = fs::metadata(path).is_ok_and(|old| inherit(new.as_file(), &old).is_err());
    let durability = Durability { mode_not_kept, ..sync(new.as_file())? };
    Ok((new, durability))
}

/// It has mode 0600, and is removed when it is dropped. A writer that holds the file's lock uses a
/// fixed name, and so replaces what a killed writer left behind.
fn temp_file(beside: &Path, lock: Option<&FileLock>) -> io::Result<NamedTempFile> {
    let (mut builder, folder) = (tempfile::Builder::new(), folder_of(beside));
    let mut name = OsString::from(".shortbread-");
    if lock.is_some_and(|lock| lock.is_held) {
        name.push(beside.file_name().unwrap_or_default());
        let _ = fs::remove_file(folder.join(&name));
        builder.rand_bytes(0);
    }
    builder.prefix(&name).tempfile_in(folder)
}

fn sync(file: &File) -> io::Result<Durability> {
    match file.sync_all() {
        Ok(()) => Ok(Durability::default()),
        Err(error) if is_unsupported(&error) => {
            Ok(Durability { not_synced: true, ..Durability::default() })
        }
        Err(error) => Err(error),
    }
}

/// Whether the error is that of a folder that takes no new file, or of a file that is a mount point.
fn can_only_overwrite(path: &Path, error: &io::Error) -> bool {
    use ErrorKind::{CrossesDevices, PermissionDenied, ReadOnlyFilesystem, ResourceBusy};
    matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem | ResourceBusy | CrossesDevices)
        && path.is_file()
}

/// A kill between any two steps leaves the old content or the new, followed by padding.
fn overwrite(mut file: &File, content: &[u8]) -> io::Result<Durability> {
    let old_len = file.seek(SeekFrom::End(0))?;
    let mut padded = content.to_vec();
    padded.resize(content.len().max(old_len as usize), PADDING);
    // The file grows first, so that a full disk is met while the old content is still whole.
    let growth = vec![PADDING; padded.len() - old_len as usize];
    file.write_all(&growth).inspect_err(|_| drop(file.set_len(old_len)))?;
    file.rewind()?;
    file.write_all(&padded)?;
    file.set_len(content.len() as u64)?;
    Ok(Durability { in_place: true, ..sync(file)? })
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn open_to_write(path: &Path) -> io::Result<File> {
    File::options().write(true).open(path)
}

/// If `path` names an open descriptor, as `/dev/stdout` does once its link is followed. The file
/// behind one is someone else's, such as a log that a shell is adding to.
#[cfg(unix)]
fn open_descriptor(path: &Path) -> Option<io::Result<File>> {
    use std::io::Write;
    use std::os::fd::AsFd;

    let folder = fs::canonicalize(path.parent()?).ok()?;
    if folder != Path::new("/dev/fd") && !(folder.starts_with("/proc") && folder.ends_with("fd")) {
        return None;
    }
    let ours = ["/dev/fd", "/proc/self/fd"].map(fs::canonicalize);
    let ours = ours.iter().flatten().any(|ours| *ours == folder);
    // A copy of the descriptor shares its offset, so what is printed later lands after the save.
    let copy = match path.file_name()?.to_str() {
        Some("1") if ours => {
            io::stdout().flush().and_then(|()| io::stdout().as_fd().try_clone_to_owned())
        }
        Some("2") if ours => io::stderr().as_fd().try_clone_to_owned(),
        _ => return Some(File::options().append(true).open(path)),
    };
    Some(copy.map(File::from))
}

#[cfg(not(unix))]
fn open_descriptor(_: &Path) -> Option<io::Result<File>> {
    None
}

fn inherit(new: &File, old: &Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away, and only a member may pick its group.
        let _ = fchown(new, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(new, None, Some(old.gid())));
    }
    if new.metadata()?.permissions() == old.permissions() {
        return Ok(());
    }
    new.set_permissions(old.permissions())
}
