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

#[cfg(feature = "blocking")]
pub mod blocking;
#[cfg(any(feature = "cookie-provider", feature = "cookie-provider-0-12"))]
mod provider;
#[cfg(feature = "wrapper")]
mod wrapper;

#[cfg(any(feature = "cookie-provider", feature = "cookie-provider-0-12"))]
pub use provider::CookieProvider;
/// The crate of the client and the error type that [`WithCookies`] gives.
#[cfg(feature = "wrapper")]
#[doc(no_inline)]
pub use reqwest_middleware;
#[cfg(feature = "wrapper")]
pub use wrapper::{
    client_error::ClientError,
    client_options::ClientOptions,
    redirect::{
        RedirectAction, RedirectAttempt, RedirectChain, RedirectRefused, Redirects,
        TooManyRedirects,
    },
    request_cookies::RequestCookies,
    with_cookies::{Client, WithCookies},
};
