//! A browser's cookie jar for HTTP clients: the IETF layered-cookies draft, name prefixes,
//! `SameSite`, `Partitioned`, `Delete-Cookie`, `Clear-Site-Data` and `NonHttp`.
//!
//! # Wrap reqwest
//!
//! Cookies are read and written on every hop of a redirect. See [`WithCookies`].
//!
//! ```no_run
//! use shortbread::{Jar, WithCookies};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let jar = Jar::new();
//! let client = reqwest::Client::builder().with_cookies(&jar)?;
//! client.post("https://example.com/login").form(&[("user", "me")]).send().await?;
//! let page = client.get("https://example.com/account").send().await?.text().await?;
//! # Ok(()) }
//! ```
//!
//! The client's type is [`Client`], and its requests fail with [`Error`].
//!
//! A redirect rule of your own, default credentials and a response cache are set with [`ClientOptions`].
//!
//! # Stay logged in
//!
//! With the `files` feature. See [`CookieFiles::persist`].
//!
//! ```no_run
//! use shortbread::{CookieFiles, Jar, WithCookies};
//!
//! let jar = Jar::new();
//! jar.persist("cookies.json")?; // loads the last run's cookies, and saves each change
//! let client = reqwest::Client::builder().with_cookies(&jar)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! To log in again when the server ends the session, see [`ClientOptions::login`].
//!
//! # Wrap blocking reqwest
//!
//! With the `blocking` feature. See [`blocking`].
//!
//! ```no_run
//! use shortbread::blocking::WithCookies;
//!
//! let client = reqwest::blocking::Client::builder().with_cookies(shortbread::Jar::new())?;
//! let page = client.get("https://example.com/").send()?.text()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Stack the layer on hyper
//!
//! It goes inside redirects and retries. See [`CookieLayer`]. [`FollowRedirectPolicy`] comes with
//! the `tower-http` feature.
//!
//! ```no_run
//! use shortbread::{CookieLayer, FollowRedirectPolicy, Jar};
//! use tower::ServiceExt;
//! use tower_http::follow_redirect::FollowRedirectLayer;
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let hyper = hyper_util::client::legacy::Client::builder(hyper_util::rt::TokioExecutor::new());
//! let client = tower::ServiceBuilder::new()
//!     .layer(FollowRedirectLayer::with_policy(FollowRedirectPolicy::new()))
//!     .layer(CookieLayer::new(Jar::new()))
//!     .service(hyper.build_http());
//! let response = client.oneshot(http::Request::get("http://example.com/").body(String::new())?).await?;
//! # Ok(()) }
//! ```
//!
//! # Read and change cookies
//!
//! See [`Jar`] and [`Cookie`]. [`Jar::subscribe`] reports each change, and [`Jar::apply`] replays one
//! on another jar.
//!
//! ```
//! use shortbread::{Cookie, Jar};
//!
//! let (jar, url) = (Jar::new(), "https://www.example.com/".parse()?);
//! jar.set_cookie(&url, "sid=42; Secure")?;
//! jar.insert(&Cookie::new(".example.com", "lang", "en"))?;
//! assert_eq!(jar.get(&url, "sid").unwrap().value_str(), Some("42"));
//! assert_eq!(jar.clear_domain("example.com"), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Start from a `Cookie` header that was copied out of a browser
//!
//! See [`Jar::paste`].
//!
//! ```
//! let (jar, url) = (shortbread::Jar::new(), "https://www.example.com/".parse()?);
//! let pasted = jar.paste(&url, "Cookie: sid=42; lang=en");
//! assert_eq!(pasted.stored(), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Run two accounts over one connection pool
//!
//! Wrap a clone of one client for each account. A built client must have `Policy::none()`, and the
//! wrapper then follows redirects itself. To pick a jar for one request, see [`RequestCookies`].
//!
//! ```
//! use shortbread::{Jar, WithCookies};
//!
//! let pool = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).build()?;
//! let alice = pool.clone().with_cookies(Jar::new())?;
//! let bob = pool.with_cookies(Jar::new())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Find out why a cookie was not sent
//!
//! A [`CookieLog`] tells what each hop sent, withheld, stored and refused, and why. With no
//! request at hand, ask [`Jar::explain`].
//!
//! ```no_run
//! use shortbread::{CookieLog, Jar, RequestCookies, WithCookies};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let client = reqwest::Client::builder().with_cookies(Jar::new())?;
//! let log = CookieLog::new();
//! client.get("https://example.com/").cookie_log(&log).send().await?;
//! println!("{log}");
//! # Ok(()) }
//! ```
//!
//! # Load a browser's export, and save
//!
//! With the `files` feature. The format is detected from the content. See [`CookieFiles`].
//!
//! ```no_run
//! use shortbread::{CookieFiles, Format, Jar};
//!
//! let jar = Jar::new();
//! let report = jar.load("cookies.txt")?;
//! eprint!("{report}");
//! jar.save("cookies.json", Format::Json)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! With the `firefox` feature, [`CookieFiles::load_browser`] reads a login from Firefox's profile.
//!
//! # Keep a jar in SQLite or Redis
//!
//! With the `sqlite` or `redis` feature. A *store* is a database of named jars, which many processes
//! can share. See [`StoredJar`].
//!
//! ```no_run
//! use shortbread::{Store, WithCookies};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let jar = Store::open("sqlite:cookies.db").await?.jar("default");
//! let client = reqwest::Client::builder().with_cookies(&jar)?;
//! client.get("https://example.com/").send().await?;
//! println!("{} cookies", jar.len().await?);
//! # Ok(()) }
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `reqwest` (default) | [`WithCookies`], with reqwest's `form`, `json`, `multipart`, `query` and `stream`. TLS is whatever your own reqwest has. Without it there is no reqwest and no tokio. |
//! | `blocking` | [`blocking::WithCookies`], the same wrapper for `reqwest::blocking` |
//! | `cookie-provider` | [`CookieProvider`], for a client that must stay a plain `reqwest::Client`. It cannot see `Delete-Cookie` or `Date`. |
//! | `cookie-provider-0-12` | The same for reqwest 0.12. Turn the default features off, or 0.13 is built too. |
//! | `tower-http` | [`FollowRedirectPolicy`], for tower-http 0.7 |
//! | `cookie` | [`Cookie::from_cookie_crate`], [`Cookie::from_browser`] and [`Cookie::to_cookie_crate`], for the `cookie` crate 0.18 |
//! | `serde` | `Serialize` and `Deserialize` for [`Cookie`] and [`Jar`], in the shape of our JSON file |
//! | `files` | [`CookieFiles`]: `persist`, `load` and `save` |
//! | `encryption` | [`PersistOptions::encryption_key`], which encrypts a jar's file, and `files` |
//! | `firefox` | [`CookieFiles::load_browser`], which takes a login from a Firefox profile, and `files` |
//! | `sqlite` | [`Store`] on a bundled SQLite, and `files` |
//! | `redis` | [`Store`] on Redis or Redis Cluster, and `files` |
//! | `redis-tls` | `rediss://`, through rustls |
#![cfg_attr(docsrs, feature(doc_cfg))]
// This page names items of every feature, and links to those that are built.
#![cfg_attr(
    not(all(
        feature = "blocking",
        feature = "cookie",
        feature = "cookie-provider",
        feature = "encryption",
        feature = "firefox",
        feature = "sqlite",
        feature = "tower-http"
    )),
    allow(rustdoc::broken_intra_doc_links)
)]

pub use shortbread_core::{
    AnyJar, Blocked, Cause, Change, Context, Cookie, CookieJar, Explanation, Ignored, Jar,
    JarBuilder, Outcome, ParseSameSiteError, Pasted, Prefix, PublicSuffixes, Refusal, Report,
    SameSite, SetCookieLine, SettingError, StoreError, StoreErrorKind, Subscription,
    SuffixListError, Verdict, Withheld,
};
#[cfg(any(feature = "cookie-provider", feature = "cookie-provider-0-12"))]
pub use shortbread_provider::CookieProvider;
#[cfg(feature = "blocking")]
pub use shortbread_reqwest::blocking;
#[cfg(feature = "reqwest")]
pub use shortbread_reqwest::{
    Client, ClientError, ClientOptions, Error, LoginFailed, RedirectAction, RedirectAttempt,
    RedirectChain, RedirectRefused, Redirects, RequestBuilder, RequestCookies, TooManyRedirects,
    WithCookies, reqwest_middleware,
};
#[cfg(feature = "firefox")]
pub use shortbread_store::{Browser, ParseBrowserError};
#[cfg(feature = "files")]
pub use shortbread_store::{
    CookieFiles, FileError, FileErrorKind, Format, LoadReport, Loss, ParseFormatError,
    PersistHandle, PersistOptions, Position, SaveOptions, SaveReport, Skip,
};
#[cfg(any(feature = "sqlite", feature = "redis"))]
pub use shortbread_store::{Store, StoreBuilder, StoredJar, StoredJarError};
#[cfg(feature = "tower-http")]
pub use shortbread_tower::FollowRedirectPolicy;
pub use shortbread_tower::{CookieLayer, CookieLog, CookieOptions, CookieService, Hop, future};
#[doc(no_inline)]
pub use url::Url;
