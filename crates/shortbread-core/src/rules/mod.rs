//! The cookie rules, a file each. None of them holds state or takes a lock.
//!
//! A number such as 5.4.2 is a section of draft-ietf-httpbis-layered-cookies-01.
//! `docs/conformance.md` lists where the jar departs from it, and why.

pub(crate) mod clear_site_data;
mod compiled_list;
pub(crate) mod date;
pub(crate) mod delete_cookie;
pub(crate) mod domain;
pub(crate) mod limits;
pub(crate) mod non_http;
pub(crate) mod parse;
pub(crate) mod partition;
pub(crate) mod pasted;
pub(crate) mod path;
pub(crate) mod policy;
pub(crate) mod prefix;
pub(crate) mod public_suffix;
pub(crate) mod retrieve;
pub(crate) mod same_site;
pub(crate) mod secure_channel;
pub(crate) mod serialize;
pub(crate) mod store;
