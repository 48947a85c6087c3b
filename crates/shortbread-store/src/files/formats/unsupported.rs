//! Files that people mistake for cookie files, and that we do not read. The error says what each is,
//! and what to export instead.

use shortbread_core::bridge::files::{is_base64, is_base64_blob};

use crate::files::error::{FileError, FileErrorKind};
use crate::files::json_document as json;
use crate::files::text::{self, contains};

const EXPORT: &str = "use \"Copy as cURL\" in the browser's Network tab, or export cookies.txt or \
    plain JSON with an extension";
const ENCRYPTED: &str = "is an encrypted export; export the cookies again with no password, as \
    cookies.txt or plain JSON";

/// How a file starts, what it is, and what to do.
const SIGNATURES: [(&[u8], &str, &str); 11] = [
    (b"cook\0", "Safari's Cookies.binarycookies", EXPORT),
    (b"bplist0", "a property list of macOS", EXPORT),
    (b"mozLz40\0", "Firefox's session file", "load its profile with `load_browser`"),
    (b"PK\x03\x04", "a zip archive or an office document", "unpack it, or save it as plain text"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it first"),
    (b"{\\rtf", "rich text (RTF)", "save it as plain text"),
    (b"%PDF-", "a PDF", EXPORT),
    (b"\x80\x02", "a Python pickle", "have Python write it as JSON, or with MozillaCookieJar"),
    (b"\x80\x03", "a Python pickle", "have Python write it as JSON, or with MozillaCookieJar"),
    (b"\x80\x04", "a Python pickle", "have Python write it as JSON, or with MozillaCookieJar"),
    (b"\x80\x05", "a Python pickle", "have Python write it as JSON, or with MozillaCookieJar"),
];
/// How OpenSSL and CryptoJS start what they encrypt, and the same in base64.
const SALTED: [&str; 2] = ["Salted__", "U2FsdGVkX1"];

/// Keys that hold a whole export, and keys that stand beside those.
const PAYLOAD_KEYS: &str =
    "blob cipher ciphertext content cookies ct data encrypted encrypteddata payload";
const METADATA_KEYS: &str = "alg algorithm cryptotype date encoding format iter iterations iv kdf \
    mac mode nonce s salt tag authtag timestamp type url v version";
/// The keys of a server's reply to a request that failed.
const ERROR_REPLY_KEYS: &str = "code detail error errorcode errordescription message msg ok path reason \
    status statuscode success timestamp title type";

/// Refuses a file that starts with a known signature.
pub(crate) fn check_signature(bytes: &[u8]) -> Result<(), FileError> {
    match SIGNATURES.iter().find(|(start, ..)| bytes.starts_with(start)) {
        Some((_, what, remedy)) => Err(unsupported(what, remedy)),
        None if SALTED.iter().any(|start| bytes.starts_with(start.as_bytes())) => Err(encrypted()),
        None => Ok(()),
    }
}

/// Chromium encrypts its values with a key in the system's keyring, which is not ours to open. A
/// database holds its tables' definitions as text.
pub(crate) fn check_database(database: &[u8]) -> Result<(), FileError> {
    // Any site can put a word into Firefox's database, as a cookie.
    if contains(database, "encrypted_value") && !contains(database, "TABLE moz_cookies") {
        return Err(FileErrorKind::Encrypted.into());
    }
    Ok(())
}

/// Refuses text that is all base64, on one line or many.
pub(crate) fn check_text(text: &[u8]) -> Result<(), FileError> {
    let mut lines = text::lines(text).map(|line| line.text.trim_ascii());
    if lines.next().is_some_and(is_base64_blob) && lines.all(is_base64) {
        return Err(unsupported("base64", "decode it first, or export the cookies as plain JSON"));
    }
    Ok(())
}

/// Refuses an encrypted export or a server's error reply, which look like a map of cookies.
pub(crate) fn check_map(members: &[(String, &str)]) -> Result<(), FileError> {
    let among = |words: &str, key: &str| {
        let key = key.to_ascii_lowercase().replace(['_', '-'], "");
        words.split(' ').any(|word| word == key)
    };
    let is_payload = |(key, json): &&(String, &str)| {
        let value = json::scalar(json).unwrap_or_default();
        among(PAYLOAD_KEYS, key) && is_base64_blob(value.as_bytes())
    };
    let (payloads, others): (Vec<_>, Vec<_>) = members.iter().partition(is_payload);
    let metadata =
        others.iter().filter(|(key, _)| among(METADATA_KEYS, key) || among(PAYLOAD_KEYS, key));
    if !payloads.is_empty() && (others.is_empty() || 2 * metadata.count() > others.len()) {
        return Err(encrypted());
    }
    let is_error_key = |(key, _): &(String, &str)| among("error message msg detail", key);
    if members.iter().all(|(key, _)| among(ERROR_REPLY_KEYS, key))
        && members.iter().any(is_error_key)
    {
        let why = "is not a cookie file, but a server's reply; export the cookies again";
        return Err(FileError::with_message(FileErrorKind::NotACookieFile, why));
    }
    Ok(())
}

fn encrypted() -> FileError {
    FileError::with_message(FileErrorKind::Encrypted, ENCRYPTED)
}

fn unsupported(what: &str, remedy: &str) -> FileError {
    FileError::with_message(
        FileErrorKind::NotACookieFile,
        format!("is {what}, which is not read; {remedy}"),
    )
}
