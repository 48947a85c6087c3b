//! The async wrapper, and all that the blocking one shares with it. `chain` decides redirects for
//! both, and `hop` takes each request through the layer.
//!
//! `#[inline]` here is for size: a function that is compiled apart from its caller gets its own
//! copy of the code that drops a request.

pub(crate) mod chain;
pub(crate) mod client_error;
pub(crate) mod client_options;
pub(crate) mod client_settings;
mod failure;
pub(crate) mod hop;
pub(crate) mod message;
mod middleware;
pub(crate) mod redirect;
mod replay;
pub(crate) mod request_cookies;
mod request_extensions;
pub(crate) mod setup;
pub(crate) mod with_cookies;
