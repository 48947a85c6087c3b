//! The cookie store ([section 5.1.1]), in memory. This level finds cookies, and asks the rules what
//! to do with them.
//!
//! A table holds sites, a site holds hosts, and a host holds cookies. No rule looks beyond one
//! site, so a site is the unit of atomicity.
//!
//! [section 5.1.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.1.1

mod cleanup_index;
pub(crate) mod current_list;
mod eviction_queue;
mod few_sites;
mod header_cache;
mod hosts;
mod many_sites;
pub(crate) mod operation;
pub(crate) mod site;
mod site_lookup;
mod site_maintenance;
pub(crate) mod table;
