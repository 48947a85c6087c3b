use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue};
use reqwest::cookie::CookieStore;
use shortbread_core::Jar;
use url::Url;

/// **This cannot see `Delete-Cookie`** or `Clear-Site-Data`: reqwest hands a cookie store nothing
/// but `Set-Cookie`. Prefer [`WithCookies`](crate::WithCookies).
///
/// It adapts a jar for `ClientBuilder::cookie_provider`, for code that needs a plain or a blocking
/// `reqwest::Client`. It has no context, and reqwest skips it for a request that has a `Cookie`
/// header of its own. Redirects stay reqwest's, which on A → B → B sends the request's own `Cookie`
/// and `Authorization` to B.
///
/// ```
/// # use std::sync::Arc;
/// # use shortbread_core::Jar;
/// # use shortbread_reqwest::CookieProvider;
/// let jar = Jar::new();
/// let client = reqwest::Client::builder().cookie_provider(Arc::new(CookieProvider::new(jar.clone()))).build()?;
/// # Ok::<(), reqwest::Error>(())
/// ```
#[derive(Debug)]
pub struct CookieProvider(Jar);

impl CookieProvider {
    /// Adapts `jar`.
    pub fn new(jar: Jar) -> CookieProvider {
        CookieProvider(jar)
    }
}

impl CookieStore for CookieProvider {
    fn set_cookies(&self, lines: &mut dyn Iterator<Item = &HeaderValue>, url: &Url) {
        let headers: HeaderMap = lines.fold(HeaderMap::new(), |mut headers, line| {
            headers.append(SET_COOKIE, line.clone());
            headers
        });
        self.0.receive(url, &headers);
    }

    fn cookies(&self, url: &Url) -> Option<HeaderValue> {
        self.0.cookie_header(url)
    }
}
