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
//! When reqwest follows a redirect, middleware never sees that response, and a cookie store sees only
//! its `Set-Cookie`. So the wrapper turns reqwest's redirects off, follows them itself, and sends each
//! hop through the cookie layer.
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "blocking")]
pub mod blocking;
mod wrapper;

/// The crate of the client and the error type that [`WithCookies`] returns.
#[doc(no_inline)]
pub use reqwest_middleware;
#[cfg(any(feature = "cookie-provider", feature = "cookie-provider-0-12"))]
pub use shortbread_provider::CookieProvider;
pub use wrapper::{
    client_options::ClientOptions,
    config::ClientError,
    login::LoginFailed,
    redirect::{
        RedirectAction, RedirectAttempt, RedirectChain, RedirectRefused, Redirects,
        TooManyRedirects,
    },
    request_cookies::RequestCookies,
    with_cookies::{Client, Error, RequestBuilder, WithCookies},
};
