//! How the files that shortbread alone writes start.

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
