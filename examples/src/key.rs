//! The key for an encrypted file. It comes from the environment, since other users can see a flag.

use std::path::Path;

use anyhow::{Result, anyhow};
use shortbread::{CookieFiles, Format, Jar, PersistOptions};

pub(crate) const VARIABLE: &str = "SHORTBREAD_KEY";

pub(crate) fn from_environment() -> Result<Option<[u8; 32]>> {
    let Some(digits) = std::env::var_os(VARIABLE) else { return Ok(None) };
    let mut key = [0; 32];
    // The decoder's own error would quote a part of the key.
    hex::decode_to_slice(digits.as_encoded_bytes().trim_ascii(), &mut key)
        .map_err(|_| anyhow!("{VARIABLE} must be 64 hexadecimal digits"))?;
    Ok(Some(key))
}

/// Returns the cookies of an encrypted file as JSON.
pub(crate) fn decrypt(file: &Path, key: [u8; 32]) -> Result<Vec<u8>> {
    let jar = Jar::builder().max_cookies(usize::MAX).build();
    let options = PersistOptions::new().create(false).encryption_key(key);
    eprint!("{}", jar.persist_with(file, options)?.load_report());
    let mut json = Vec::new();
    jar.save_to(&mut json, Format::Json)?;
    Ok(json)
}
