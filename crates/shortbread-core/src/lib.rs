//! The cookie rules and the in-memory jar of `shortbread`. Depend on that crate, which
//! re-exports everything here that is meant for you.
//!
//! ```
//! # use shortbread_core::Jar;
//! let url = "https://example.com/".parse()?;
//! let jar = Jar::new();
//! jar.set_cookie(&url, "sid=42; Secure")?;
//! assert_eq!(jar.cookie_header(&url).unwrap(), "sid=42");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! This crate does no I/O and needs no runtime.

mod builder;
mod clock;
mod context;
mod cookie;
mod jar;
mod listeners;
mod outcome;
mod rules;
mod scope;
mod short;
mod storage;
mod target;

#[doc(hidden)]
pub mod bridge;

pub use bridge::any_jar::{AnyJar, CookieJar};
pub use bridge::store_error::{StoreError, StoreErrorKind};
pub use builder::JarBuilder;
pub use context::Context;
pub use cookie::Cookie;
pub use jar::Jar;
pub use listeners::Subscription;
pub use outcome::change::{Cause, Change};
pub use outcome::explanation::{Explanation, Verdict, Withheld};
pub use outcome::refusal::{Blocked, Refusal};
pub use outcome::report::{Ignored, Outcome, Report, SetCookieLine};
pub use rules::prefix::Prefix;
pub use rules::public_suffix::{PublicSuffixes, SuffixListError};
pub use rules::same_site::SameSite;
