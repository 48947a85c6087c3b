//! Finds out before a crawl whether its cookies can be saved after it.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{self, Path};

use anyhow::{Context, Result, ensure};

/// Fails where a save would, but neither changes nor creates the file.
pub fn can_save_to(file: &Path) -> Result<()> {
    check(file).with_context(|| format!("cannot save to {file:?}"))
}

fn check(file: &Path) -> Result<()> {
    let exists = match fs::metadata(file) {
        Ok(_) => true,
        Err(error) if error.kind() == ErrorKind::NotFound => false,
        Err(error) => return Err(error.into()),
    };
    // A loop of links has failed above, so this ends.
    let mut target = path::absolute(file)?;
    while let Ok(next) = fs::read_link(&target) {
        if is_open_descriptor(&target) {
            return Ok(());
        }
        target = target.with_file_name("").join(next);
    }
    let names_a_folder = target.is_dir() || target.to_string_lossy().ends_with(path::is_separator);
    ensure!(!names_a_folder, "it is a folder");
    if exists {
        // A pipe or a device is written to as it is, and opening a pipe would disturb its reader.
        if !target.is_file() {
            return Ok(());
        }
        ensure!(!fs::metadata(&target)?.permissions().readonly(), "it is read-only");
        File::options().write(true).open(&target)?;
    }
    // A save writes a new file beside the old one, and then renames it.
    tempfile::tempfile_in(target.with_file_name("")).context("its folder cannot be written")?;
    Ok(())
}

/// Such as `/proc/self/fd/1`, where `/dev/stdout` leads. A save writes through to it.
fn is_open_descriptor(link: &Path) -> bool {
    let folder = fs::canonicalize(link.with_file_name("")).unwrap_or_default();
    folder.starts_with("/proc") && folder.ends_with("fd")
}
