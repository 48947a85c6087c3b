//! What the formats share. Nothing here knows of a format, or of the step that picks one.

pub(super) mod cookie_object;
pub(super) mod expiry;
pub(super) mod fields;
pub(super) mod header_lines;
pub(super) mod joined;
pub(super) mod json;
mod ledger;
pub(super) mod origin_attributes;
pub(super) mod replay;
pub(super) mod row;
pub(super) mod shell;
pub(super) mod text;
#[cfg(feature = "sqlite")]
pub(super) mod wal;
pub(super) mod written_date;
