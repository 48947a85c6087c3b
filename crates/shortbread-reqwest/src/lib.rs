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
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "blocking")]
pub mod blocking;
mod wrapper;

/// The crate of the client and the error type that [`WithCookies`] gives.
#[doc(no_inline)]
pub use reqwest_middleware;
#[cfg(any(feature = "cookie-provider", feature = "cookie-provider-0-12"))]
pub use shortbread_provider::CookieProvider;
pub use wrapper::{
    client_options::ClientOptions,
    redirect::{
        RedirectAction, RedirectAttempt, RedirectChain, RedirectRefused, Redirects,
        TooManyRedirects,
    },
    request_cookies::RequestCookies,
    setup::ClientError,
    with_cookies::{Client, WithCookies},
};
