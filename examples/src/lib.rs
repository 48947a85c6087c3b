//! What the examples share.

pub mod jar_options;
mod key;
pub mod shop;
pub mod terminal;
pub mod tls;
