//! From the jar to a request (5.5.2) or a script.

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue};
use url::Url;

use crate::rules::retrieve::Request;
use crate::rules::serialize::{self, Header};
use crate::scope::{Api, Scope};
use crate::storage::{Edition, Stale};
use crate::{Context, Explanation, Jar};

impl Jar {
    /// The `Cookie` header for a request to `url`, marked sensitive, or `None` if there is nothing
    /// to send.
    pub fn cookie_header(&self, url: &Url) -> Option<HeaderValue> {
        self.cookie_header_in(url, &Context::default())
    }

    /// [`cookie_header`](Self::cookie_header), for a request made in `context`.
    pub fn cookie_header_in(&self, url: &Url, context: &Context) -> Option<HeaderValue> {
        self.header(url, context, Api::Http, None, None)
    }

    /// What `document.cookie` reads on a page at `url`: no `HttpOnly` cookie, but `NonHttp` ones.
    /// For a page in a frame, give [`Context::subresource`].
    pub fn script_read(&self, url: &Url, context: &Context) -> Vec<u8> {
        let text = self.header(url, context, Api::Script, None, None);
        text.map_or_else(Vec::new, |text| text.as_bytes().to_vec())
    }

    /// Says, for each cookie of `url`'s site, whether a request gets it, and if not then why.
    /// It changes nothing.
    ///
    /// ```
    /// # use shortbread_core::{Context, Jar};
    /// let jar = Jar::new();
    /// jar.set_cookie(&"https://example.com/".parse()?, "sid=42")?;
    /// assert_eq!(
    ///     jar.explain(&"https://www.example.com/".parse()?, &Context::default()).to_string(),
    ///     "withheld \"sid\" for example.com/: it was set without Domain, so subdomains do not get it\n",
    /// );
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn explain(&self, url: &Url, context: &Context) -> Explanation {
        let now = self.now();
        self.0.table.with_edition(|edition| {
            let Some(request) = self.request(edition, url, context, Api::Http, None) else {
                return Ok(Explanation::default());
            };
            self.0.table.edit_as_is(edition, request.scope.site, |site| {
                request.explain(site.cookies().collect(), now)
            })
        })
    }

    /// Gives `headers` their one `Cookie` header, which takes in any that they had.
    pub(crate) fn attach(
        &self,
        url: &Url,
        context: &Context,
        headers: &mut HeaderMap,
        explanation: Option<&mut Explanation>,
    ) {
        let own = headers.contains_key(COOKIE).then_some(&*headers);
        let value = self.header(url, context, Api::Http, own, explanation);
        serialize::replace(headers, value);
    }

    #[inline]
    fn header(
        &self,
        url: &Url,
        context: &Context,
        api: Api,
        own: Option<&HeaderMap>,
        mut explanation: Option<&mut Explanation>,
    ) -> Option<HeaderValue> {
        let now = self.now();
        let table = &self.0.table;
        table.with_edition(|edition| -> Result<_, Stale> {
            let Some(request) = self.request(edition, url, context, api, own) else {
                return Ok(Header::of_own(own));
            };
            let Scope { site, access, .. } = &request.scope;
            let allowed = request.settings.policy.check_read(access.host).is_ok();
            if allowed && request.is_plain() && explanation.is_none() {
                let cached = table.read(edition, site, |site| match site {
                    Some(site) => site.cached_header(access, now),
                    None => Some(None),
                })?;
                if let Some(value) = cached {
                    return Ok(value);
                }
            }
            self.operate_at(now, false, |op| {
                table.edit_as_is(edition, site, |site| {
                    if let Some(explanation) = &mut explanation {
                        **explanation = request.explain(site.cookies().collect(), now);
                    }
                    site.remove_expired(op);
                    if allowed { site.build_header(&request, now) } else { Header::of_own(own) }
                })
            })
        })
    }

    #[inline]
    fn request<'a>(
        &'a self,
        edition: &Edition,
        url: &'a Url,
        context: &'a Context,
        api: Api,
        own: Option<&'a HeaderMap>,
    ) -> Option<Request<'a>> {
        let settings = &*self.0.settings;
        let scope = Scope::new(url, context, api, settings, &edition.suffixes).ok()?;
        Some(Request { scope, settings, own })
    }
}
