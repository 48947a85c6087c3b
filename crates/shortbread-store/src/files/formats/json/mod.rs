//! Other tools' JSON: a list of cookie objects, a map of names to values, or a request's headers.

pub(crate) mod cookie_object;
pub(crate) mod fields;
pub(crate) mod headers;
pub(crate) mod list;
pub(crate) mod map;
