//! What the other shortbread crates need of the core, a module for each. It is not public API: any
//! release may change it, which is why those crates pin this one's exact version.

pub(crate) mod any_jar;
pub mod files;
pub mod layer;
#[cfg(feature = "serde")]
pub mod saved;
#[cfg(feature = "serde")]
mod serde_impls;
pub(crate) mod store_error;
pub mod stores;
