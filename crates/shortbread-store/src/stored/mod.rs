//! A jar in a store: one mechanism, two back ends. `docs/stores.md` states the promise.
//!
//! The store holds a record and a version for each site. A request checks the version and reloads
//! the record if it moved (`engine`). The changes that wait for a site are gathered (`batch`),
//! worked out by the core on a copy, and written with a compare-and-set (`commit`). A
//! [`Backend`](backend::Backend) knows nothing of cookies.

mod backend;
mod batch;
mod cache;
mod commit;
mod engine;
mod error;
mod fallback;
mod fault;
mod files;
mod jar;
mod layer;
mod record;
#[cfg(feature = "redis")]
mod redis;
mod runtimes;
#[cfg(feature = "sqlite")]
mod sqlite;
mod store;
mod whole_jar;

pub use error::StoredJarError;
pub use jar::StoredJar;
pub use store::{Store, StoreBuilder};
