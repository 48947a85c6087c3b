//! The handle that callers hold, with its methods in a file for each job.

pub(crate) mod any_jar;
pub(crate) mod builder;
pub(crate) mod handle;
pub(crate) mod listeners;
mod manage;
mod paste;
mod receive;
mod send;
#[cfg(feature = "serde")]
mod serde_jar;
pub(crate) mod store_error;
