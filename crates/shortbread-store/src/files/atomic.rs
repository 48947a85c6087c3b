//! Replaces a file so that a crash or a full disk leaves the old one or the new one.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use super::FileError;

/// What Linux allows.
const MOST_LINKS: usize = 40;

pub(super) fn replace<T>(
    path: &Path,
    write: impl FnOnce(&File) -> Result<T, FileError>,
) -> Result<T, FileError> {
    let old = match fs::metadata(path) {
        // A pipe or a device, such as /dev/stdout, must be written to and not replaced.
        Ok(old) if !old.is_file() => return write(&File::options().write(true).open(path)?),
        Ok(old) => Some(old),
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error.into()),
    };
    let target = follow_links(std::path::absolute(path)?);
    let folder = target.parent().unwrap_or(&target);
    // It is made with mode 0600, and removed if anything fails.
    let new = tempfile::Builder::new().prefix(".shortbread-").tempfile_in(folder)?;
    let written = write(new.as_file())?;
    if let Some(old) = old {
        inherit(new.as_file(), &old)?;
    }
    new.as_file().sync_all()?;
    new.persist(&target).map_err(|error| error.error)?;
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(written)
}

/// Unlike `fs::canonicalize`, this works when the last link points at nothing yet.
fn follow_links(mut path: PathBuf) -> PathBuf {
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { break };
        path.pop();
        path.push(target);
    }
    path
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
