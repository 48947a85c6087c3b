//! An encrypted cookie file. This is a stored format: what any release wrote must keep opening.
//!
//! | Bytes | Field |
//! |--:|---|
//! | 11 | [`SIGNATURE`] |
//! | 1 | The version, 1 |
//! | 4 | The length of the ciphertext with its tag, big-endian |
//! | 24 | A random nonce |
//! | | Our JSON under XChaCha20-Poly1305, with the 40 bytes above as associated data |
//! | | Any number of line feeds, which a write in place may leave |

use std::{fmt, io};

use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};

use super::atomic::PADDING;
use super::error::{FileError, FileErrorKind, MAX_FILE_BYTES};
use super::signatures::ENCRYPTED as SIGNATURE;

const VERSION: u8 = 1;
const NONCE_BYTES: usize = 24;
const HEADER_BYTES: usize = SIGNATURE.len() + 1 + 4 + NONCE_BYTES;
const TAG_BYTES: usize = 16;

#[derive(Clone)]
pub(super) struct EncryptionKey(XChaCha20Poly1305);

impl EncryptionKey {
    pub(super) fn new(key: [u8; 32]) -> EncryptionKey {
        EncryptionKey(XChaCha20Poly1305::new(&key.into()))
    }

    pub(super) fn encrypt(&self, text: &[u8]) -> Result<Vec<u8>, FileError> {
        let length = text.len() + TAG_BYTES;
        if (HEADER_BYTES + length) as u64 > MAX_FILE_BYTES {
            return Err(FileErrorKind::TooLarge.into());
        }
        let mut nonce = [0; NONCE_BYTES];
        getrandom::fill(&mut nonce).map_err(io::Error::from)?;
        let mut file = [SIGNATURE, &[VERSION], &(length as u32).to_be_bytes(), &nonce].concat();
        let ciphertext = self.0.encrypt(&XNonce::from(nonce), Payload { msg: text, aad: &file });
        file.extend(ciphertext.map_err(|_| FileErrorKind::TooLarge)?);
        Ok(file)
    }

    pub(super) fn decrypt(&self, file: &[u8]) -> Result<Vec<u8>, FileError> {
        let rest = file.strip_prefix(SIGNATURE).ok_or(FileErrorKind::NotEncrypted)?;
        let (&version, rest) = rest.split_first().ok_or_else(cut_off)?;
        if version > VERSION {
            let why = format!(
                "is encrypted in format version {version}, and this shortbread reads version \
                 {VERSION}; upgrade to open it, or if it is damaged, restore it from a backup"
            );
            return Err(FileError::with_message(FileErrorKind::Newer(version.into()), why));
        }
        let (&length, rest) = rest.split_first_chunk().ok_or_else(cut_off)?;
        let (&nonce, rest) = rest.split_first_chunk::<NONCE_BYTES>().ok_or_else(cut_off)?;
        let length = u32::from_be_bytes(length) as usize;
        let (ciphertext, padding) = rest.split_at_checked(length).ok_or_else(cut_off)?;
        let payload = Payload { msg: ciphertext, aad: &file[..HEADER_BYTES] };
        match self.0.decrypt(&XNonce::from(nonce), payload) {
            Ok(text) if padding.iter().all(|&byte| byte == PADDING) => Ok(text),
            _ => Err(FileErrorKind::WrongKey.into()),
        }
    }
}

fn cut_off() -> FileError {
    FileError::from(FileErrorKind::CutOff).in_our_own_file()
}

impl fmt::Debug for EncryptionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EncryptionKey").finish_non_exhaustive()
    }
}
