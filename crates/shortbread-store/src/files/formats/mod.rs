//! A file for each format. One that can be read has `recognises` and `read`, and a line in `detect`.

pub(super) mod chromium;
pub(super) mod cookie_store;
pub(super) mod curl;
pub(super) mod devtools;
pub(super) mod firefox;
pub(super) mod har;
pub(super) mod headers;
pub(super) mod json_headers;
pub(super) mod json_list;
pub(super) mod json_map;
pub(super) mod lwp;
pub(super) mod native;
pub(super) mod netscape;
pub(super) mod playwright;
