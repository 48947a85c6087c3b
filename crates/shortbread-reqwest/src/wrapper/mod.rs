//! The async wrapper, and all that the blocking one shares with it. `chain` decides redirects for
//! both, and `hop` takes each request through the layer.

mod cache;
pub(crate) mod chain;
pub(crate) mod client_options;
pub(crate) mod client_settings;
pub(crate) mod hop;
pub(crate) mod message;
mod middleware;
mod misplaced_cache;
mod read_limit;
pub(crate) mod redirect;
mod replay;
pub(crate) mod request_cookies;
pub(crate) mod setup;
mod stamp;
pub(crate) mod with_cookies;
