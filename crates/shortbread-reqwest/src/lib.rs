//! The reqwest wrapper of `shortbread`. Depend on that crate, which re-exports this one.
//!
//! ```
//! # use shortbread_core::Jar;
//! # use shortbread_reqwest::WithCookies;
//! let client = reqwest::Client::builder().with_cookies(Jar::new())?;
//! assert_eq!(client.get("https://example.com/").build()?.method(), "GET");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! reqwest shows neither its cookie store nor a middleware the headers of a redirect. So the
//! wrapper turns reqwest's redirects off and follows them itself, each hop through the layer.

mod client_settings;
mod hop;
mod middleware;
#[cfg(feature = "cookie-provider")]
mod provider;
mod redirect;
mod request_cookies;
mod with_cookies;

#[cfg(feature = "cookie-provider")]
pub use provider::CookieProvider;
pub use redirect::{Redirects, TooManyRedirects};
pub use request_cookies::RequestCookies;
/// The crate of the client and the error type that [`WithCookies`] gives.
#[doc(no_inline)]
pub use reqwest_middleware;
pub use with_cookies::{ClientError, WithCookies};

/// A short name for the client that [`WithCookies`] gives.
pub type Client = reqwest_middleware::ClientWithMiddleware;
