//! What the jar tells its callers about what it did, and why. No type here shows a value.

pub(crate) mod change;
pub(crate) mod explanation;
pub(crate) mod refusal;
pub(crate) mod report;
