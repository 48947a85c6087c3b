//! The `Cookies` database of Chromium and the browsers built on it. Its values are encrypted with a
//! key in the system's keyring, which is not ours to open, so it is only recognised.

use crate::files::error::{FileError, FileErrorKind};
use crate::files::shared::text::contains;

/// A database holds its tables' definitions as text.
pub(crate) fn recognises(database: &[u8]) -> bool {
    // Any site can put a word into Firefox's database, as a cookie.
    contains(database, "encrypted_value") && !contains(database, "TABLE moz_cookies")
}

pub(crate) fn refusal() -> FileError {
    FileErrorKind::Encrypted.into()
}
