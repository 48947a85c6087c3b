use std::path::Path;

use shortbread::{CookieFiles, Jar, PersistOptions};

pub fn encrypted_jar(app: &str, path: &Path) -> anyhow::Result<Jar> {
    let (entry, mut key) = (keyring::Entry::new(app, "cookie-key")?, [0; 32]);
    match entry.get_password() {
        Ok(saved) => hex::decode_to_slice(saved, &mut key)?,
        // After any other error, a new key might replace the only copy of the old one.
        Err(keyring::Error::NoEntry) => {
            getrandom::fill(&mut key)?;
            entry.set_password(&hex::encode(key))?;
        }
        Err(error) => return Err(error.into()),
    }
    let jar = Jar::new();
    jar.persist_with(path, PersistOptions::new().encryption_key(key))?;
    Ok(jar)
}
