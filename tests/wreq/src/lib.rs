use http::{HeaderMap, HeaderValue, Uri, Version};
use shortbread::{Jar, Url};
use wreq::cookie::{CookieStore, Cookies};

/// Give it to `wreq::ClientBuilder::cookie_provider`, in an `Arc`.
pub struct WreqJar(pub Jar);

impl CookieStore for WreqJar {
    fn set_cookies(&self, lines: &mut dyn Iterator<Item = &HeaderValue>, uri: &Uri) {
        let headers = HeaderMap::from_iter(lines.map(|it| (http::header::SET_COOKIE, it.clone())));
        if let Ok(url) = Url::parse(&uri.to_string()) {
            self.0.receive(&url, &headers);
        }
    }

    fn cookies(&self, uri: &Uri, _: Version) -> Cookies {
        let header = Url::parse(&uri.to_string()).ok().and_then(|url| self.0.cookie_header(&url));
        header.map_or(Cookies::Empty, Cookies::Compressed)
    }
}
