//! The cookie types, time, and the reports that a jar gives its callers. No type here prints a
//! value.

pub(crate) mod change;
pub(crate) mod explanation;
pub(crate) mod flags;
pub(crate) mod identity;
pub(crate) mod owned;
pub(crate) mod packed;
pub(crate) mod prefix;
pub(crate) mod refusal;
pub(crate) mod report;
pub(crate) mod time;
