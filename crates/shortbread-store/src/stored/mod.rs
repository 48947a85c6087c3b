//! A jar in a store: one mechanism, two back ends. `docs/stores.md` states the promise.
//!
//! The store holds a record and a version for each site. A request checks the version and reloads
//! the record if it moved. A change is worked out by the core on a copy, and written with a
//! compare-and-set. A [`Backend`](backend::Backend) knows nothing of cookies.

mod backend;
mod background;
mod cache;
mod error;
mod fallback;
mod files;
mod jar;
mod layer;
mod record;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "sqlite")]
mod sqlite;
mod store;
mod sync;

pub use error::StoredJarError;
pub use jar::StoredJar;
pub use store::{Store, StoreBuilder};
