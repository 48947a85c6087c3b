//! The `CookieProvider` of `shortbread`. Depend on that crate, which re-exports this one.
//!
//! It is apart from the wrapper so that a program on reqwest 0.12 does not build 0.13 too.
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg(any(feature = "cookie-provider", feature = "cookie-provider-0-12"))]

use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue};
use shortbread_core::Jar;
use url::Url;

/// A jar for `ClientBuilder::cookie_provider`, where the client has to stay a plain
/// `reqwest::Client`, async or blocking. The feature `cookie-provider` makes it serve reqwest 0.13,
/// and `cookie-provider-0-12` reqwest 0.12.
///
/// reqwest hands a cookie store nothing but `Set-Cookie`, so **this cannot see `Delete-Cookie`** or
/// `Clear-Site-Data`. To apply those from the last hop, pass the response to [`Jar::receive`].
/// There is no context, and reqwest skips the jar for a request that has a `Cookie` header of its
/// own. Redirects stay reqwest's: if one leads to another host, and that host redirects to itself,
/// reqwest sends it the request's own `Cookie` and `Authorization`. The wrapper, `WithCookies`, has none of these limits.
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
    /// Adapts `jar`.
    pub fn new(jar: Jar) -> CookieProvider {
        CookieProvider(jar)
    }
}

/// Each reqwest has a trait of its own, with the same methods.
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
                self.0.cookie_header(url)
            }
        }
    };
}

#[cfg(feature = "cookie-provider")]
impl_cookie_store!(reqwest);
#[cfg(feature = "cookie-provider-0-12")]
impl_cookie_store!(reqwest_0_12);
