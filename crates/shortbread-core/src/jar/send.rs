//! Reads cookies for a request ([section 5.5.2]) or a script.
//!
//! [section 5.5.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.5.2

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue, Uri};
use url::Url;

use super::file::Save;
use super::handle::{Jar, Shared};
use crate::cookie::explanation::Explanation;
use crate::cookie::owned::Cookie;
use crate::cookie::time::Time;
use crate::memory::current_list::ListSnapshot;
use crate::memory::operation::Journaling;
use crate::rules::context::Context;
use crate::rules::non_http::Api;
use crate::rules::request::{Criteria, Request, UrlParts};
use crate::rules::serialize::{self, HeaderBuilder};

/// # Sending cookies
impl Jar {
    /// The `Cookie` header for a request to `url`, marked sensitive, or `None` if there is nothing
    /// to send.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// jar.set_cookie(&url, "lang=en")?;
    /// assert_eq!(jar.cookie_header(&url).unwrap(), "sid=42; lang=en");
    /// assert_eq!(jar.cookie_header(&"https://other.test/".parse()?), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn cookie_header(&self, url: &Url) -> Option<HeaderValue> {
        self.cookie_header_in(url, &Context::default())
    }

    /// [`cookie_header`](Self::cookie_header), for a request made in `context`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::{Context, Jar};
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42; SameSite=Strict")?;
    /// let link_elsewhere = Context::navigation(&"https://other.test/".parse()?);
    /// assert_eq!(jar.cookie_header_in(&url, &link_elsewhere), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cookie_header_in(&self, url: &Url, context: &Context) -> Option<HeaderValue> {
        self.start_request();
        self.header(url, context, Api::Http)
    }

    /// What `document.cookie` reads on a page at `url`. It includes `NonHttp` cookies, and no
    /// `HttpOnly` ones. For a page in a frame, pass [`Context::subresource`].
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::{Context, Jar};
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42; HttpOnly")?;
    /// jar.script_write(&url, "theme=dark", &Context::default())?;
    /// assert_eq!(jar.script_read(&url, &Context::default()), b"theme=dark");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn script_read(&self, url: &Url, context: &Context) -> Vec<u8> {
        self.refresh();
        let text = self.header(url, context, Api::Script);
        text.map_or_else(Vec::new, |text| text.as_bytes().to_vec())
    }

    /// Says, for each cookie of `url`'s site, whether it would be sent to `url`, and if not then
    /// why. It changes nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let jar = Jar::new();
    /// jar.set_cookie(&"https://example.com/".parse()?, "sid=42")?;
    /// assert_eq!(
    ///     jar.explain(&"https://www.example.com/".parse()?).to_string(),
    ///     "withheld \"sid\" for example.com/: it was set without Domain, so subdomains do not get it\n",
    /// );
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn explain(&self, url: &Url) -> Explanation {
        self.explain_in(url, &Context::default())
    }

    /// [`explain`](Self::explain), for a request made in `context`.
    pub fn explain_in(&self, url: &Url, context: &Context) -> Explanation {
        self.refresh();
        let now = self.now();
        self.0.table.suffixes.with_retry(|list| {
            let Some(request) = self.request(list, url, context, Api::Http, None) else {
                return Ok(Explanation::default());
            };
            self.0.table.read(list, request.site(), |site| {
                site.map(|site| site.explain(&request, now)).unwrap_or_default()
            })
        })
    }

    /// Copies the cookies that would be sent to `url`, or only those called `name`.
    pub(super) fn copy_matching(&self, url: &Url, name: Option<&[u8]>) -> Vec<Cookie> {
        let (now, no_context) = (self.now(), Context::default());
        self.0.table.suffixes.with_retry(|list| {
            let Some(request) = self.request(list, url, &no_context, Api::Http, None) else {
                return Ok(Vec::new());
            };
            if request.settings.policy.check_read(request.criteria.host).is_err() {
                return Ok(Vec::new());
            }
            self.0.table.read(list, request.site(), |site| {
                site.map(|site| site.copy_matching(&request, name, now)).unwrap_or_default()
            })
        })
    }

    /// Sets a single `Cookie` header, which starts with any cookies that `headers` already had.
    /// Call [`Jar::start_request`] first.
    pub(crate) fn set_cookie_header(
        &self,
        url: &Url,
        context: &Context,
        headers: &mut HeaderMap,
        explanation: Option<&mut Explanation>,
    ) {
        let caller_headers = headers.contains_key(COOKIE).then_some(&*headers);
        let value = match (caller_headers, explanation) {
            (None, None) => self.header(url, context, Api::Http),
            (caller_headers, explanation) => {
                self.build_header(url, context, Api::Http, caller_headers, explanation, self.now())
            }
        };
        serialize::replace(headers, value);
    }

    /// [`Jar::set_cookie_header`], using only the header cache. Returns false, having done nothing, on a miss.
    pub(crate) fn set_cached_cookie_header(
        &self,
        uri: &Uri,
        context: &Context,
        headers: &mut HeaderMap,
    ) -> bool {
        if headers.contains_key(COOKIE) {
            return false;
        }
        let Some(target) = UrlParts::of_normalized_uri(uri) else { return false };
        let Some(cached) = self.cached(&target, context, Api::Http, self.now()) else {
            return false;
        };
        serialize::replace(headers, cached);
        true
    }

    #[inline]
    fn header(&self, url: &Url, context: &Context, api: Api) -> Option<HeaderValue> {
        let (target, now) = (UrlParts::of_url(url)?, self.now());
        match self.cached(&target, context, api, now) {
            Some(cached) => cached,
            None => self.build_header(url, context, api, None, None, now),
        }
    }

    /// The fast path, which nearly every request takes: shared locks, and a header that is already
    /// built. The outer `None` is a cache miss; the inner one means that there is nothing to send.
    fn cached(
        &self,
        target: &UrlParts<'_>,
        context: &Context,
        api: Api,
        now: Time,
    ) -> Option<Option<HeaderValue>> {
        let Shared { settings, table, .. } = &*self.0;
        if settings.policy.check_read(target.host).is_err() {
            return Some(None);
        }
        let list = table.suffixes.get();
        let site = target.registrable_domain(&list).unwrap_or(target.host);
        let criteria = Criteria::new(target, site, context, api, settings, &list);
        let cached = table.read(&list, site, |site| match site {
            Some(site) => site.cached_header(&criteria, now).cloned(),
            None => Some(None),
        });
        cached.ok()?
    }

    fn build_header(
        &self,
        url: &Url,
        context: &Context,
        api: Api,
        caller_headers: Option<&HeaderMap>,
        mut explanation: Option<&mut Explanation>,
        now: Time,
    ) -> Option<HeaderValue> {
        let (header, _) = self.operate_at(now, Journaling::IfNeeded, Save::Never, |op| {
            self.0.table.suffixes.with_retry(|list| {
                let Some(request) = self.request(list, url, context, api, caller_headers) else {
                    return Ok(HeaderBuilder::join_caller_headers(caller_headers));
                };
                self.0.table.edit_keeping_expired(list, request.site(), |site| {
                    if let Some(explanation) = &mut explanation {
                        **explanation = site.explain(&request, now);
                    }
                    site.remove_expired(op);
                    match request.settings.policy.check_read(request.criteria.host) {
                        Ok(()) => site.build_header(&request, op),
                        Err(_) => HeaderBuilder::join_caller_headers(caller_headers),
                    }
                })
            })
        });
        header
    }

    #[inline]
    fn request<'a>(
        &'a self,
        list: &ListSnapshot<'_>,
        url: &'a Url,
        context: &'a Context,
        api: Api,
        caller_headers: Option<&'a HeaderMap>,
    ) -> Option<Request<'a>> {
        let mut request = Request::new(url, context, api, &self.0.settings, list)?;
        request.caller_headers = caller_headers;
        Some(request)
    }
}
