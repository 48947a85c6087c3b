//! Sizes and counts (5.1.1). `storage::eviction` enforces the counts.

use std::time::Duration;

/// The name and the value together (5.4.2 step 12).
pub(crate) const MAX_PAIR_BYTES: usize = 4096;
/// A longer attribute value is ignored (5.4.2 step 15.12).
pub(crate) const MAX_ATTRIBUTE_BYTES: usize = 1024;
/// The draft bounds neither a host nor a default path, but a server picks both through redirects.
pub(crate) const MAX_HOST_BYTES: usize = 1024;
pub(crate) const MAX_PATH_BYTES: usize = 8192;

#[derive(Clone, Debug)]
pub(crate) struct Limits {
    pub(crate) age: Duration,
    pub(crate) per_host: usize,
    pub(crate) per_site: usize,
    pub(crate) total: usize,
    pub(crate) header_bytes: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            age: Duration::from_secs(400 * 86_400),
            per_host: 180,
            per_site: 3_000,
            total: 100_000,
            header_bytes: usize::MAX,
        }
    }
}
