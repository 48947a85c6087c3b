//! Cookie files, SQLite and Redis for `shortbread`, a feature each. Depend on that crate, which
//! re-exports this one.
//!
//! No cookie rule lives here: whatever is read goes through the core's checks.
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "files")]
mod files;
#[cfg(any(feature = "sqlite", feature = "redis"))]
mod stored;

#[cfg(feature = "firefox")]
pub use files::{Browser, ParseBrowserError};
#[cfg(feature = "files")]
pub use files::{
    CookieFiles, FileError, FileErrorKind, Format, LoadReport, Loss, ParseFormatError,
    PersistHandle, PersistOptions, Position, SaveOptions, SaveReport, Skip,
};
#[cfg(any(feature = "sqlite", feature = "redis"))]
pub use stored::{Store, StoreBuilder, StoredJar, StoredJarError};
