//! The user's controls over a jar ([section 7.3]): listing, adding and removing cookies.
//!
//! [section 7.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-7.3

use std::ops::RangeBounds;
use std::time::SystemTime;

use url::Url;

use super::handle::Jar;
use super::persister::Save;
use crate::cookie::change::Cause;
use crate::cookie::owned::Cookie;
use crate::cookie::packed::{CookieRef, NewCookie, StringInterner};
use crate::cookie::refusal::Refusal;
use crate::cookie::time::Time;
use crate::host::domain;
use crate::memory::operation::Operation;
use crate::rules::context::Context;
use crate::rules::non_http::Api;
use crate::rules::request::{Request, UrlParts};

/// # Reading and changing cookies
impl Jar {
    /// The number of cookies in the jar.
    ///
    /// It first removes the cookies that have expired, and tells the [listeners](Self::subscribe)
    /// of each.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// assert_eq!(jar.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn len(&self) -> usize {
        self.operate_at(self.now(), false, Save::Never, |op| self.0.table.live_len(op))
    }

    /// Whether the jar has no cookies. Like [`len`](Self::len), it first removes those that have
    /// expired.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// assert!(jar.is_empty());
    /// jar.set_cookie(&url, "sid=42")?;
    /// assert!(!jar.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A copy of every cookie, oldest first. [Inserting](Self::insert) them into another jar in
    /// that order gives the same jar.
    ///
    /// Each site is copied in one atomic step; other sites may change meanwhile.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// for cookie in jar.cookies() {
    ///     assert_eq!((cookie.domain(), cookie.name_str()), ("example.com", Some("sid")));
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cookies(&self) -> Vec<Cookie> {
        let now = self.now();
        let mut all = Vec::with_capacity(self.0.table.len());
        self.0.table.for_each(&mut |site| {
            let mut interner = StringInterner::default();
            let live = site.cookies().filter(|cookie| site.is_live(cookie, now));
            all.extend(live.map(|cookie| {
                ((cookie.created(), cookie.sequence_number()), interner.copy(&cookie))
            }));
        });
        all.sort_unstable_by_key(|&(order, _)| order);
        all.into_iter().map(|(_, cookie)| cookie).collect()
    }

    /// The cookies that would be sent to `url`, in header order. Their last-access times do not
    /// change. As for a request, there are none if the jar's policy blocks that host or turns
    /// cookies off.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// jar.set_cookie(&url, "cart=7; Path=/shop")?;
    /// assert_eq!(jar.cookies_for(&url).len(), 1);
    /// assert_eq!(jar.cookies_for(&url.join("/shop/")?).len(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cookies_for(&self, url: &Url) -> Vec<Cookie> {
        self.copy_matching(url, None)
    }

    /// The first cookie called `name` that would be sent to `url`.
    ///
    /// The policy applies, so it finds nothing for a denied domain, or in a jar that is turned off.
    /// [`cookies`](Self::cookies) lists every cookie.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// assert_eq!(jar.get(&url, "sid").unwrap().value_str(), Some("42"));
    /// assert_eq!(jar.get(&url, "lang"), None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn get(&self, url: &Url, name: impl AsRef<[u8]>) -> Option<Cookie> {
        self.copy_matching(url, Some(name.as_ref())).into_iter().next()
    }

    /// The site of `url`: its registrable domain by this jar's
    /// [public suffix list](crate::PublicSuffixes), or its host if that is an IP address or a public
    /// suffix. Only hosts of one site can share a cookie.
    ///
    /// Returns `None` unless the scheme is `http`, `https`, `ws` or `wss`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let url = "https://shop.example.co.uk/cart".parse()?;
    /// assert_eq!(Jar::new().site_of(&url), Some("example.co.uk"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn site_of<'a>(&self, url: &'a Url) -> Option<&'a str> {
        let host = UrlParts::of_url(url)?.host;
        Some(self.0.table.suffixes.get().site_of(host))
    }

    /// Adds a cookie, or replaces the one with the same name, domain, host-only flag, path and
    /// partition. Its expiry is capped at the jar's age limit.
    ///
    /// # Errors
    /// The reason, if the cookie breaks a rule, has expired or finds no room. The jar is then
    /// unchanged.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::{Cookie, Jar};
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.insert(&Cookie::new("example.com", "sid", "42").with_secure(true))?;
    /// assert_eq!(jar.cookie_header(&url).unwrap(), "sid=42");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn insert(&self, cookie: &Cookie) -> Result<(), Refusal> {
        self.operate(false, |op| self.insert_in(cookie, None, op))
    }

    /// Removes the cookie that inserting this one would replace, and returns whether there was one.
    /// To remove by URL and name, pass the result of [`get`](Self::get).
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// let sid = jar.get(&url, "sid").unwrap();
    /// assert!(jar.remove(&sid));
    /// assert!(!jar.remove(&sid));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn remove(&self, cookie: &Cookie) -> bool {
        self.refresh_if(|| true);
        self.operate(false, |op| self.remove_in(cookie, op))
    }

    /// Removes the cookies of `domain` and of its subdomains, and counts them.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// jar.set_cookie(&"https://other.test/".parse()?, "id=1")?;
    /// assert_eq!((jar.clear_domain("example.com"), jar.len()), (1, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn clear_domain(&self, domain: &str) -> usize {
        let Some(domain) = domain::parse_user_input(domain) else { return 0 };
        self.clear_where(|cookie| domain::matches(cookie.domain(), &domain))
    }

    /// Removes the cookies that were first set within `times`, and counts them.
    pub fn clear_created(&self, times: impl RangeBounds<SystemTime>) -> usize {
        let bounds = [times.start_bound(), times.end_bound()];
        let [start, end] = bounds.map(|bound| bound.map(|&time| Time::from(time)));
        self.clear_where(|cookie| (start, end).contains(&cookie.created()))
    }

    /// Removes every cookie, and counts them.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// assert_eq!((jar.clear(), jar.len()), (1, 0));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn clear(&self) -> usize {
        self.clear_where(|_| true)
    }

    /// Removes the session cookies, as closing a browser does ([section 5.5.3]), and counts them.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// jar.set_cookie(&url, "lang=en; Max-Age=3600")?;
    /// assert_eq!(jar.end_session(), 1);
    /// assert_eq!(jar.cookie_header(&url).unwrap(), "lang=en");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// [section 5.5.3]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.5.3
    pub fn end_session(&self) -> usize {
        self.clear_where(|cookie| cookie.expires() == Time::NEVER)
    }

    /// Removes each cookie for which `keep` returns `false`, and counts them.
    ///
    /// `keep` is passed a [copy](Self::cookies), with no lock held, so it may use the jar. A cookie
    /// that is set again meanwhile is still removed.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let (jar, url) = (Jar::new(), "https://example.com/".parse()?);
    /// jar.set_cookie(&url, "sid=42")?;
    /// jar.set_cookie(&url, "_ga=1")?;
    /// assert_eq!(jar.retain(|cookie| !cookie.name().starts_with(b"_ga")), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&Cookie) -> bool) -> usize {
        let remove = |cookie| {
            self.operate_at(self.now(), false, Save::Later, |op| self.remove_in(cookie, op))
        };
        self.refresh_if(|| true);
        let cookies = self.cookies();
        let count = cookies.iter().filter(|cookie| !keep(cookie) && remove(cookie)).count();
        self.flush();
        count
    }

    /// A separate jar with the same settings and cookies, but no listeners and no file. `clone`
    /// gives another handle to the same jar.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let jar = Jar::new();
    /// jar.set_cookie(&"https://example.com/".parse()?, "sid=42")?;
    /// let copy = jar.duplicate();
    /// jar.clear();
    /// assert_eq!(copy.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn duplicate(&self) -> Jar {
        Jar::from_parts(self.0.settings.clone(), self.0.table.duplicate())
    }

    /// Inserts a cookie as part of `op`. For a pasted cookie, `copied_from` is the URL of its
    /// request.
    pub(crate) fn insert_in(
        &self,
        cookie: &Cookie,
        copied_from: Option<&Url>,
        op: &mut Operation<'_>,
    ) -> Result<(), Refusal> {
        let (settings, no_context) = (&self.0.settings, Context::default());
        let outcome = self.0.table.suffixes.with_retry(|list| {
            let cookie = match NewCookie::from_cookie(cookie, list, settings, op.now) {
                Ok(cookie) => cookie,
                Err(refusal) => return Ok(Err(refusal)),
            };
            let request = copied_from
                .and_then(|url| Request::new(url, &no_context, Api::Http, settings, list));
            self.0.table.edit(list, list.site_of(&cookie.domain), op, |site, op| match &request {
                Some(request) => site.paste(&cookie, &request.criteria, op),
                None => site.put(&cookie, None, op),
            })
        });
        self.0.table.collect_garbage(op);
        outcome.and_then(|_| op.check_room())
    }

    pub(crate) fn remove_in(&self, cookie: &Cookie, op: &mut Operation<'_>) -> bool {
        self.0.table.suffixes.with_retry(|list| {
            let Ok(cookie) = NewCookie::identity(cookie, list) else {
                return Ok(false);
            };
            let site = list.site_of(&cookie.domain);
            self.0.table.edit(list, site, op, |site, op| site.remove(&cookie, op))
        })
    }

    fn clear_where(&self, predicate: impl Fn(&CookieRef<'_>) -> bool) -> usize {
        self.refresh_if(|| true);
        let mut count = 0;
        self.operate(false, |op| {
            self.0.table.for_each(&mut |site| {
                site.remove_expired(op);
                count += site.remove_where(Cause::Cleared, op, &predicate);
            });
        });
        count
    }
}
