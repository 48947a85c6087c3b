//! Replaces a file so that a crash or a full disk leaves the old one or the new one.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::databases;
use super::error::{FileError, FileErrorKind};

/// What Linux allows.
const MAX_LINKS: usize = 40;

/// Where a save's bytes go.
pub(super) enum Target {
    /// A pipe, a device or an open descriptor, which is written to and not replaced.
    Stream(File),
    File(Replacement),
    /// A pipe or a device in a dry run, since opening it would disturb its reader.
    Unopened,
}

/// A temporary file beside the one that it will replace. Dropping it removes it.
pub(super) struct Replacement {
    new: NamedTempFile,
    path: PathBuf,
}

pub(super) struct Committed {
    pub(super) folder_synced: bool,
}

pub(super) fn target(path: &Path, dry_run: bool) -> Result<Target, FileError> {
    let mut path = std::path::absolute(path)?;
    // Unlike `fs::canonicalize`, this works when the last link points at nothing yet.
    for _ in 0..MAX_LINKS {
        if databases::is_open_in_a_store(&path) {
            break;
        } else if let Some(stream) = open_descriptor(&path) {
            return Ok(Target::Stream(stream?));
        }
        let Ok(target) = fs::read_link(&path) else { break };
        path.pop();
        path.push(target);
    }
    databases::refuse_to_replace(&path)?;
    if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
        let kind = FileErrorKind::Io(io::ErrorKind::IsADirectory);
        return Err(FileError::because(kind, "is a folder; give a file's name"));
    }
    match fs::metadata(&path) {
        Ok(old) if !old.is_file() && dry_run => return Ok(Target::Unopened),
        Ok(old) if !old.is_file() => return Ok(Target::Stream(open_to_write(&path)?)),
        // A rename asks only the folder's permission, and root would be let through anyway.
        Ok(old) if old.permissions().readonly() => {
            let kind = FileErrorKind::Io(io::ErrorKind::PermissionDenied);
            return Err(FileError::because(
                kind,
                "is read-only; make it writable, or save elsewhere",
            ));
        }
        Ok(_) => drop(open_to_write(&path)?),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
    }
    // It is made with mode 0600.
    let new = tempfile::Builder::new().prefix(".shortbread-").tempfile_in(folder_of(&path))?;
    Ok(Target::File(Replacement { new, path }))
}

impl Replacement {
    pub(super) fn file(&self) -> &File {
        self.new.as_file()
    }

    /// Nothing after the rename is an error, so an error means that the old file is intact.
    pub(super) fn commit(self) -> io::Result<Committed> {
        if let Ok(old) = fs::metadata(&self.path) {
            inherit(self.file(), &old)?;
        }
        self.file().sync_all()?;
        self.new.persist(&self.path).map_err(|error| error.error)?;
        let sync = || File::open(folder_of(&self.path))?.sync_all();
        Ok(Committed { folder_synced: !cfg!(unix) || sync().is_ok() })
    }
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
    new.set_permissions(old.permissions())
}
