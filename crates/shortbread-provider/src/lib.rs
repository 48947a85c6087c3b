//! The `CookieProvider` of `shortbread`. Depend on that crate, which re-exports this one.
//!
//! It is separate from the wrapper so that a program on reqwest 0.12 does not build 0.13 too.
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg(any(feature = "cookie-provider", feature = "cookie-provider-0-12"))]

use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue};
use shortbread_core::Jar;
use url::Url;

/// A jar for `ClientBuilder::cookie_provider`, where the client has to stay a plain
/// `reqwest::Client`, async or blocking. The feature `cookie-provider` implements reqwest 0.13's
/// `CookieStore` for it, and `cookie-provider-0-12` implements reqwest 0.12's.
///
/// At the debug level, `tracing` says why a cookie was refused or withheld.
///
/// # Limits
///
/// The wrapper, `WithCookies`, has none of these.
///
/// - reqwest passes a cookie store only the `Set-Cookie` headers, so **this cannot see
///   `Delete-Cookie`** or `Clear-Site-Data`. To apply those from the last hop, pass the response's
///   headers to [`Jar::receive`].
/// - It cannot see `Date` either, so it does not correct `Expires` for a server whose clock is wrong.
/// - A request has no `Context`, and reqwest skips the jar if it has a `Cookie` header of its own.
/// - reqwest follows the redirects. If one leads to another host, and that host redirects to itself,
///   reqwest sends it the request's own `Cookie` and `Authorization`.
///
/// # Examples
///
/// ```
/// # use std::sync::Arc;
/// # use shortbread_core::Jar;
/// # use shortbread_provider::CookieProvider;
/// let jar = Jar::new();
/// let provider = Arc::new(CookieProvider::new(jar.clone()));
/// # #[cfg(feature = "cookie-provider")]
/// let client = reqwest::Client::builder().cookie_provider(provider).build()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct CookieProvider(Jar);

impl CookieProvider {
    /// Creates a provider that keeps its cookies in `jar`.
    pub fn new(jar: Jar) -> CookieProvider {
        CookieProvider(jar)
    }
}

/// Logs why each of the site's cookies that a request to `url` does not get is withheld.
#[cold]
fn log_withheld(jar: &Jar, url: &Url) {
    // The rest of a URL may hold a secret.
    let (origin, explanation) = (url.origin().ascii_serialization(), jar.explain(url));
    if explanation.verdicts().is_empty() {
        tracing::debug!(origin, "the jar has no cookie for this site");
    }
    for (cookie, why) in explanation.withheld() {
        tracing::debug!(origin, %cookie, %why, "withheld");
    }
}

/// Each version of reqwest has a trait of its own, with the same methods.
macro_rules! impl_cookie_store {
    ($reqwest:ident) => {
        impl $reqwest::cookie::CookieStore for CookieProvider {
            fn set_cookies(&self, lines: &mut dyn Iterator<Item = &HeaderValue>, url: &Url) {
                let mut headers = HeaderMap::new();
                for line in lines {
                    headers.append(SET_COOKIE, line.clone());
                }
                self.0.receive(url, &headers);
            }

            fn cookies(&self, url: &Url) -> Option<HeaderValue> {
                // First, because building the header removes expired cookies.
                if tracing::enabled!(tracing::Level::DEBUG) {
                    log_withheld(&self.0, url);
                }
                self.0.cookie_header(url)
            }
        }
    };
}

#[cfg(feature = "cookie-provider")]
impl_cookie_store!(reqwest);
#[cfg(feature = "cookie-provider-0-12")]
impl_cookie_store!(reqwest_0_12);
