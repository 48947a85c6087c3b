//! Canonical hosts, domain matching and public suffixes.

mod compiled_list;
pub(crate) mod domain;
pub(crate) mod public_suffix;
