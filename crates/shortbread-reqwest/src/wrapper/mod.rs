//! The async wrapper, and all that the blocking one shares with it. `chain` decides redirects for
//! both, and `hop` takes each request through the layer.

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
