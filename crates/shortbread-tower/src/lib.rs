//! The tower layer of `shortbread`. Depend on that crate, which re-exports this one.
//!
//! ```
//! # use shortbread_core::Jar;
//! # use shortbread_tower::CookieLayer;
//! # use tower::{ServiceBuilder, ServiceExt};
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let jar = Jar::new();
//! let client = ServiceBuilder::new().layer(CookieLayer::new(jar.clone())).service_fn(|_| async {
//!     http::Response::builder().header("set-cookie", "sid=42").body(())
//! });
//! client.oneshot(http::Request::get("https://example.com/").body(())?).await?;
//! assert_eq!(jar.len(), 1);
//! # Ok(()) }
//! ```
#![cfg_attr(docsrs, feature(doc_cfg))]

mod exchange;
#[cfg(feature = "tower-http")]
mod follow_redirect;
pub mod future;
mod layer;
mod log;
mod options;
mod outside_redirects;
mod unseen;

#[cfg(feature = "tower-http")]
pub use follow_redirect::FollowRedirectPolicy;
pub use layer::{CookieLayer, CookieService};
pub use log::{CookieLog, Hop};
pub use options::CookieOptions;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
