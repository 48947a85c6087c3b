//! A file or a folder for each format. One that can be read has `recognises` and `read`, and a line
//! in `detect`.

pub(super) mod automation;
pub(super) mod commands;
pub(super) mod cookie_store;
pub(super) mod devtools;
pub(super) mod firefox;
pub(super) mod har;
pub(super) mod headers;
pub(super) mod json;
pub(super) mod lwp;
pub(super) mod native;
pub(super) mod netscape;
pub(super) mod playwright;
pub(super) mod unsupported;
