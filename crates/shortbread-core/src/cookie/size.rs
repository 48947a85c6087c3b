//! The sizes that no setting changes.

/// A longer attribute value is ignored (5.4.2 step 15.12).
pub(crate) const MAX_ATTRIBUTE_BYTES: usize = 1024;
/// The draft bounds neither a host nor a default path, but a server picks both through redirects.
pub(crate) const MAX_HOST_BYTES: usize = 1024;
pub(crate) const MAX_PATH_BYTES: usize = 8192;
