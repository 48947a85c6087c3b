//! The async wrapper, and the parts that the blocking one shares with it.
//!
//! A *hop* is one request and its response, and a *chain* is the first hop with the redirects that
//! follow it. `chain` makes every decision about redirects, `hop` sends one request through the
//! cookie layer, and `middleware` joins the two for an async client. `login` goes around a chain.

mod cache;
pub(crate) mod chain;
pub(crate) mod client_options;
pub(crate) mod client_settings;
pub(crate) mod config;
pub(crate) mod hop;
pub(crate) mod login;
pub(crate) mod message;
mod middleware;
pub(crate) mod redirect;
pub(crate) mod request_cookies;
pub(crate) mod timeout;
pub(crate) mod with_cookies;
