//! Internal functions for the other shortbread crates, with a module for each user. It is not
//! public API: any release may change it, which is why those crates pin this one's exact version.

pub mod files;
pub mod layer;
pub mod persist;
pub mod stores;
