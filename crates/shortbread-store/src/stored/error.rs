use shortbread_core::{Refusal, StoreError};

use crate::FileError;

/// A [`StoredJar`](crate::StoredJar) could not take a cookie, or load or save a file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoredJarError {
    /// The store failed. After a load, some sites may have been added; loading again is safe.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The cookie broke one of the jar's rules.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The file failed. After a load, the jar is unchanged.
    #[error(transparent)]
    File(#[from] FileError),
}
