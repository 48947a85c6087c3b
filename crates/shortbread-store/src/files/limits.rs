//! No larger file is read, or written.

pub(super) const MAX_FILE_BYTES: u64 = 512 << 20;
pub(super) const MAX_ROWS: usize = 5_000_000;
