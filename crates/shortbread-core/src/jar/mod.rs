//! The public `Jar`, with its methods in a file for each job.

// `Jar`'s page shows its methods in this order. The blank lines keep rustfmt from sorting it.
pub(crate) mod builder;

mod send;

pub(crate) mod receive;

mod manage;

mod apply;

pub(crate) mod handle;

pub(crate) mod any_jar;
pub(crate) mod file;
pub(crate) mod listeners;
pub(crate) mod overwritten;
pub(crate) mod persister;
#[cfg(feature = "serde")]
mod serde_jar;
pub(crate) mod store_error;
