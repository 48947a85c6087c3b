//! The cookie store (5.1.1), laid out for speed.
//!
//! A [`Table`] holds sites, each behind a lock. A [`Site`] holds hosts, and a host holds
//! entries. No rule looks beyond one site, so a site is the unit of locking and of atomicity.

mod agenda;
mod edition;
mod entry;
mod eviction;
mod header_cache;
mod hosts;
mod operation;
mod regroup;
mod shard;
mod site;
mod table;

pub(crate) use edition::{Edition, Stale};
pub(crate) use entry::{SharedTexts, Stored};
pub(crate) use operation::Operation;
pub(crate) use site::Site;
pub(crate) use table::Table;
