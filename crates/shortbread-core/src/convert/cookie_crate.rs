//! Converts to and from the `cookie` crate's type, which represents a `Set-Cookie` line.

use std::time::{Duration, SystemTime};

use ::cookie as theirs;
use url::Url;

use crate::cookie::flags::SameSite;
use crate::cookie::owned::Cookie;
use crate::cookie::prefix::Prefix;
use crate::cookie::refusal::{Blocked, Refusal};
use crate::cookie::time::{Clock, Time};
use crate::host::domain;
use crate::host::public_suffix::SuffixList;
use crate::rules::request::UrlParts;
use crate::rules::scope::{default_path, resolve_domain};
use crate::rules::store;

const SAME_SITES: [(SameSite, theirs::SameSite); 3] = [
    (SameSite::Strict, theirs::SameSite::Strict),
    (SameSite::Lax, theirs::SameSite::Lax),
    (SameSite::None, theirs::SameSite::None),
];

/// These need the `cookie` feature.
#[cfg_attr(docsrs, doc(cfg(feature = "cookie")))]
impl Cookie {
    /// Converts a cookie of the `cookie` crate, for [`Jar::insert`](crate::Jar::insert).
    ///
    /// That type has no host, so `url` says where the cookie is from. With no `Domain` it is
    /// host-only at that URL's host. The URL also gives the default path and the partition.
    /// `Max-Age` counts from now by the system's clock. For a cookie that a webview or WebDriver
    /// reported, use [`from_browser`](Self::from_browser).
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Cookie;
    /// let theirs = cookie::Cookie::parse("sid=42; Domain=example.com")?;
    /// let ours = Cookie::from_cookie_crate(&theirs, &"https://www.example.com/".parse()?)?;
    /// assert_eq!((ours.domain(), ours.host_only()), ("example.com", false));
    /// assert_eq!(ours.to_cookie_crate()?.domain(), Some("example.com"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If `url` cannot have cookies, or could not set this `Domain`: it does not cover the URL's
    /// host, or spans a public suffix of the list that is compiled in.
    pub fn from_cookie_crate(cookie: &theirs::Cookie<'_>, url: &Url) -> Result<Cookie, Refusal> {
        let page = UrlParts::of_url(url).ok_or(Blocked::UnsupportedUrl)?;
        let attribute = cookie.domain().filter(|domain| !domain.is_empty());
        // A program may give a name in Unicode, which a header cannot.
        let punycode = attribute.filter(|name| !name.is_ascii()).and_then(domain::canonical);
        let attribute = punycode.as_deref().or(attribute).map(str::as_bytes);
        let site = page.registrable_domain(&SuffixList::Compiled);
        let (domain, host_only) = resolve_domain(attribute, page.host, site)?;
        let ours = convert(cookie, domain, default_path(page.path)).with_host_only(host_only);
        if cookie.partitioned() == Some(true) {
            return Ok(ours.with_partition(url.origin().ascii_serialization()));
        }
        Ok(ours)
    }

    /// Converts a cookie that a browser reported, as fantoccini, Tauri and wry do, for
    /// [`Jar::insert`](crate::Jar::insert).
    ///
    /// Those give every cookie a domain, and do not say whether it is host-only. So the cookie goes
    /// to the subdomains too, and is [provisional](Self::provisional): the server's own cookie of
    /// that name supersedes it, and a logout removes it. A cookie that can only be host-only is
    /// converted as such: one named `__Host-…`, or for an IP address or a host such as `localhost`.
    ///
    /// A partitioned cookie is taken to be in its own site's partition. `SameSite=None` without
    /// `Secure` becomes unset, since that is how webviews report a cookie with no `SameSite`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::{Cookie, Jar};
    /// let (jar, url) = (Jar::new(), "https://www.example.com/".parse()?);
    /// let theirs = cookie::Cookie::build(("sid", "old")).domain("www.example.com").build();
    /// jar.insert(&Cookie::from_browser(&theirs)?)?;
    /// jar.set_cookie(&url, "sid=new")?;
    /// assert_eq!(jar.cookie_header(&url).unwrap(), "sid=new");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the cookie has no valid domain.
    pub fn from_browser(cookie: &theirs::Cookie<'_>) -> Result<Cookie, Refusal> {
        let host = cookie.domain().and_then(domain::canonical).ok_or(Refusal::InvalidDomain)?;
        let host_only = domain::is_ip_address(&host)
            || SuffixList::Compiled.registrable_domain(&host).is_none()
            || Prefix::of(cookie.name().as_bytes()).is_some_and(Prefix::needs_host_only_root);
        let mut ours = convert(cookie, &host, "/");
        if ours.same_site() == Some(SameSite::None) && !ours.secure() {
            ours = ours.with_same_site(None);
        }
        if cookie.partitioned() == Some(true) {
            ours = ours.with_partition(format!("https://{host}"));
        }
        Ok(ours.with_host_only(host_only).with_provisional(!host_only))
    }

    /// Converts to the `cookie` crate's type. A host-only cookie gets no `Domain`, so keep its
    /// [`domain`](Self::domain) beside it.
    ///
    /// # Errors
    /// If that type cannot hold the cookie: it is not UTF-8 or is `NonHttp`, or
    /// [`to_set_cookie`](Self::to_set_cookie) would fail.
    pub fn to_cookie_crate(&self) -> Result<theirs::Cookie<'static>, Refusal> {
        store::check_one_pair(&self.name, &self.value)?;
        let (Some(name), Some(value)) = (self.name_str(), self.value_str()) else {
            return Err(Refusal::Inexpressible { part: "a name or value that is not UTF-8" });
        };
        if self.non_http() {
            return Err(Refusal::Inexpressible { part: "NonHttp" });
        }
        let mut cookie = theirs::Cookie::new(name.to_owned(), value.to_owned());
        if let Some(domain) = self.domain_attribute()? {
            cookie.set_domain(domain);
        }
        cookie.set_path(self.path_attribute()?.to_owned());
        cookie.set_secure(self.secure());
        cookie.set_http_only(self.http_only());
        cookie.set_partitioned(self.partition.is_some());
        let same_site = SAME_SITES.iter().find(|both| Some(both.0) == self.same_site());
        cookie.set_same_site(same_site.map(|both| both.1));
        if let Some(expires) = self.expires {
            // `Time` clamps it to the years that their type can hold.
            let expires = SystemTime::from(Time::from(expires));
            cookie.set_expires(theirs::time::OffsetDateTime::from(expires));
        }
        Ok(cookie)
    }
}

/// A host-only, unpartitioned cookie at `host`, with the other attributes of `cookie`.
fn convert(cookie: &theirs::Cookie<'_>, host: &str, default_path: &str) -> Cookie {
    let path = cookie.path().filter(|path| path.starts_with('/'));
    let same_site = SAME_SITES.iter().find(|both| Some(both.1) == cookie.same_site());
    Cookie::new(host, cookie.name(), cookie.value())
        .with_path(path.unwrap_or(default_path))
        // That crate writes `Secure` for a partitioned cookie, whatever it reports.
        .with_secure(cookie.secure() == Some(true) || cookie.partitioned() == Some(true))
        .with_http_only(cookie.http_only() == Some(true))
        .with_same_site(same_site.map(|both| both.0))
        .with_expires(expiry(cookie).map(SystemTime::from))
}

/// `Max-Age` wins over `Expires`.
fn expiry(cookie: &theirs::Cookie<'_>) -> Option<Time> {
    let from_age = cookie.max_age().map(|age| match Duration::try_from(age) {
        Ok(age) if !age.is_zero() => Clock::default().now().plus(age),
        _ => Time::EARLIEST,
    });
    from_age.or_else(|| Some(Time::from_seconds(cookie.expires_datetime()?.unix_timestamp())))
}
