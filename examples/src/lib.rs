//! What the examples share.

pub mod jar_options;
mod old_file;
pub mod shop;
pub mod terminal;
pub mod tls;
