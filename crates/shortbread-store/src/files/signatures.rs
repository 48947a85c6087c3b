//! How the files that shortbread alone writes start.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::error::{FileError, FileErrorKind};

pub(super) const JSON: &[u8] = br#"{"format":"shortbread""#;
/// Recognised even without the `encryption` feature, so that the error can name that.
pub(super) const ENCRYPTED: &[u8] = b"shortbread\0";

pub(super) fn refuse_encrypted(content: &[u8]) -> Result<(), FileError> {
    if !content.starts_with(ENCRYPTED) {
        return Ok(());
    }
    let why = "was encrypted by shortbread; open it with `persist_with` and its `encryption_key`, \
               which needs the `encryption` feature";
    Err(FileError::with_message(FileErrorKind::Encrypted, why))
}

/// `save` would replace an encrypted file with plain text.
pub(super) fn refuse_to_replace_encrypted(path: &Path) -> Result<(), FileError> {
    let mut start = [0; ENCRYPTED.len()];
    let is_read = File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
    if is_read && start == ENCRYPTED {
        let why = "is encrypted, and would be replaced with plain text; save to another file";
        return Err(FileError::with_message(FileErrorKind::Encrypted, why));
    }
    Ok(())
}
