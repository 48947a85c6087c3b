//! The cookie store (5.1.1), laid out for speed.
//!
//! A [`Table`] holds sites in shards, each behind a lock. A [`Site`] holds hosts, and a host holds
//! entries. No rule looks beyond one site, so a site is the unit of locking and of atomicity.

mod agenda;
mod entry;
mod eviction;
mod header_cache;
mod hosts;
mod operation;
mod regroup;
mod site;
mod table;

pub(crate) use entry::Stored;
pub(crate) use operation::Operation;
pub(crate) use site::Site;
pub(crate) use table::{Edition, Stale, Table};
