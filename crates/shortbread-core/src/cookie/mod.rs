//! The cookie, the view of one that the rules read, time, and what a jar tells its callers. No type
//! here shows a value.

pub(crate) mod calendar;
pub(crate) mod change;
pub(crate) mod explanation;
pub(crate) mod flags;
pub(crate) mod owned;
pub(crate) mod pasted;
pub(crate) mod prefix;
pub(crate) mod refusal;
pub(crate) mod report;
pub(crate) mod size;
pub(crate) mod time;
pub(crate) mod view;
