//! The options of `persist_with`.

use std::io::ErrorKind;
use std::path::Path;

#[cfg(feature = "encryption")]
use crate::files::encryption::EncryptionKey;
use crate::files::error::{FileError, FileErrorKind};
use crate::files::format::Format;

/// How [`persist_with`](crate::CookieFiles::persist_with) keeps a jar in a file.
///
/// # Examples
///
/// ```
/// # use shortbread_core::Jar;
/// # use shortbread_store::{CookieFiles, PersistOptions};
/// # let folder = tempfile::tempdir()?;
/// # let mistyped = folder.path().join("cokies.json");
/// let options = PersistOptions::new().create(false);
/// assert!(Jar::new().persist_with(mistyped, options).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct PersistOptions {
    pub(super) create: bool,
    pub(super) session_cookies: bool,
    pub(super) write_behind: bool,
    pub(super) format: Option<Format>,
    #[cfg(feature = "encryption")]
    key: Option<EncryptionKey>,
}

impl PersistOptions {
    /// The options that [`persist`](crate::CookieFiles::persist) uses.
    pub fn new() -> PersistOptions {
        PersistOptions {
            create: true,
            session_cookies: true,
            write_behind: false,
            format: None,
            #[cfg(feature = "encryption")]
            key: None,
        }
    }

    /// With `false`, a file that does not exist is an error, and nothing is created. Use it for a
    /// path that a user types.
    pub fn create(self, create: bool) -> PersistOptions {
        PersistOptions { create, ..self }
    }

    /// With `false`, cookies that have no expiry end with the program, as they end with a browser.
    /// They are neither saved nor loaded, so processes that share the file do not share them. Any
    /// that the file already has stay in it, and the load report lists them.
    pub fn session_cookies(self, session_cookies: bool) -> PersistOptions {
        PersistOptions { session_cookies, ..self }
    }

    /// With `true`, no call and no response waits for a write. A change is written about 100 ms
    /// later, or by [`sync`](crate::PersistHandle::sync), or when the jar is dropped. The drop
    /// blocks, for up to 10 seconds if another process has the lock.
    ///
    /// A program that is killed or calls [`exit`](std::process::exit) loses the changes of those
    /// last moments, and so does one whose jar is in a `static`. Call `sync` first.
    pub fn write_behind(self, write_behind: bool) -> PersistOptions {
        PersistOptions { write_behind, ..self }
    }

    /// Sets the format of a file that is new or empty, in place of [the one that its name
    /// suggests](Format::for_path). A file that has another format keeps it, and the load report
    /// says so.
    pub fn format(self, format: Format) -> PersistOptions {
        PersistOptions { format: Some(format), ..self }
    }

    /// Encrypts the file with XChaCha20-Poly1305. The key must be 32 random bytes, and not a
    /// password. What is encrypted is always [`Format::Json`].
    ///
    /// To encrypt a file that you have, keep the jar in a new file, [`load`](crate::CookieFiles::load)
    /// the old one, and delete it. Only `persist_with` reads an encrypted file, so to read a read-only
    /// backup, make a writable copy. It needs the `encryption` feature.
    #[cfg(feature = "encryption")]
    pub fn encryption_key(self, key: [u8; 32]) -> PersistOptions {
        PersistOptions { key: Some(EncryptionKey::new(key)), ..self }
    }

    pub(super) fn format_for_new_file(&self, path: &Path) -> Result<Format, FileError> {
        match self.format {
            None if !self.is_encrypted() => Ok(Format::for_new_file(path)),
            None | Some(Format::Json) => Ok(Format::Json),
            Some(format) if !self.is_encrypted() => Ok(format),
            Some(format) => Err(FileError::with_message(
                FileErrorKind::Io(ErrorKind::InvalidInput),
                format!(
                    "cannot be both encrypted and in the {format} format; leave out one option"
                ),
            )),
        }
    }
}

#[cfg(feature = "encryption")]
impl PersistOptions {
    fn is_encrypted(&self) -> bool {
        self.key.is_some()
    }

    /// The text that a file's bytes stand for.
    pub(super) fn decode(&self, content: Vec<u8>) -> Result<Vec<u8>, FileError> {
        match &self.key {
            Some(key) if !content.is_empty() => key.decrypt(&content),
            _ => Ok(content),
        }
    }

    /// The bytes to write, if they are not `text` itself.
    pub(super) fn encode(&self, text: &[u8]) -> Result<Option<Vec<u8>>, FileError> {
        self.key.as_ref().map(|key| key.encrypt(text)).transpose()
    }
}

#[cfg(not(feature = "encryption"))]
impl PersistOptions {
    fn is_encrypted(&self) -> bool {
        false
    }

    pub(super) fn decode(&self, content: Vec<u8>) -> Result<Vec<u8>, FileError> {
        Ok(content)
    }

    pub(super) fn encode(&self, _: &[u8]) -> Result<Option<Vec<u8>>, FileError> {
        Ok(None)
    }
}

impl Default for PersistOptions {
    fn default() -> PersistOptions {
        PersistOptions::new()
    }
}
