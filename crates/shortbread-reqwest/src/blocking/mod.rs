//! The wrapper for `reqwest::blocking`. It does all that the async one does but for middleware,
//! and your program needs no runtime.
//!
//! ```no_run
//! # use shortbread_core::Jar;
//! # use shortbread_reqwest::blocking::WithCookies;
//! let jar = Jar::new();
//! let client = reqwest::blocking::Client::builder().with_cookies(&jar)?;
//! let page = client.get("https://example.com/").send()?.text()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A response is reqwest's own. A request fails with [`Error`], as an async one does. To open or
//! list a stored jar, pass its futures to [`wait`].

mod client;
mod request;
mod sender;
mod wait;

pub use client::{Client, WithCookies};
pub use request::{Request, RequestBuilder};
#[doc(no_inline)]
pub use reqwest_middleware::Error;
pub use wait::wait;

#[doc(no_inline)]
pub use crate::wrapper::request_cookies::RequestCookies;
