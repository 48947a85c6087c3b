use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime};

use url::Url;

use super::handle::Jar;
use crate::cookie::owned::Cookie;
use crate::cookie::time::Clock;
use crate::host::public_suffix::{PublicSuffixes, SuffixList};
use crate::memory::table::Table;
use crate::rules::request::UrlParts;
use crate::rules::settings::Settings;

const ONE_DOMAIN: &str = "one domain for each call, such as example.com";

/// Shared by every jar that has a browser's defaults.
static DEFAULTS: LazyLock<Arc<Settings>> = LazyLock::new(Arc::default);

/// # Making a jar
impl Jar {
    /// Creates an empty jar with a browser's defaults.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let jar = Jar::new();
    /// assert!(jar.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn new() -> Jar {
        Jar::from_parts(DEFAULTS.clone(), Table::new(SuffixList::Compiled))
    }

    /// Returns a builder, for a jar with other limits, a policy or a clock.
    ///
    /// # Examples
    ///
    /// ```
    /// # use shortbread_core::Jar;
    /// let jar = Jar::builder().max_cookies(1_000).block_third_party(true).try_build()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn builder() -> JarBuilder {
        JarBuilder::default()
    }
}

impl Default for Jar {
    fn default() -> Jar {
        Jar::new()
    }
}

/// Sets a jar's limits, policy and clock. The defaults are a browser's.
///
/// The policy governs what servers and scripts may do. Your own calls to [`Jar::insert`],
/// [`Jar::remove`] and the `clear` methods always work, so that a read-only jar can be filled.
///
/// # Examples
///
/// ```
/// # use shortbread_core::Jar;
/// let jar = Jar::builder().max_cookies(1_000_000).deny_domain("ads.test").try_build()?;
/// assert!(jar.set_cookie(&"https://eu.ads.test/".parse()?, "id=1").is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct JarBuilder {
    settings: Settings,
    suffixes: PublicSuffixes,
    errors: Vec<SettingError>,
}

impl JarBuilder {
    /// The most cookies in the whole jar: 100,000 by default. Beyond that, expired cookies are
    /// evicted first, then the least recently used.
    pub fn max_cookies(mut self, max: usize) -> Self {
        self.settings.limits.total = max;
        self
    }

    /// The most cookies for one registrable domain with its subdomains: 3,000 by default. Beyond
    /// that, the least recently used are evicted, starting with those that are not `Secure`.
    pub fn max_cookies_per_site(mut self, max: usize) -> Self {
        self.settings.limits.per_site = max;
        self
    }

    /// The most cookies for one host or `Domain`: 180 by default. They are evicted in the same
    /// order as for a site.
    pub fn max_cookies_per_host(mut self, max: usize) -> Self {
        self.settings.limits.per_host = max;
        self
    }

    /// The most bytes in one cookie's name and value together: 4,096 by default, as in browsers.
    /// Raise it for a server that was never tested in one.
    pub fn max_cookie_bytes(mut self, max: usize) -> Self {
        self.settings.limits.cookie_bytes = max;
        self
    }

    /// With `true`, keeps a cookie that has `SameSite=None` without `Secure`. Browsers refuse it,
    /// and so does a jar by default. It is for a server that was never tested in a browser.
    pub fn allow_insecure_same_site_none(mut self, allow: bool) -> Self {
        self.settings.policy.insecure_same_site_none = allow;
        self
    }

    /// The longest that a cookie lives after it is set: 400 days by default.
    pub fn max_age(mut self, max: Duration) -> Self {
        self.settings.limits.age = max;
        self
    }

    /// The most bytes in the `Cookie` header's value; there is no limit by default. In header
    /// order, each cookie that would not fit is left out whole, and [`Jar::explain`] reports it. A
    /// header that leaves one out is not cached.
    pub fn max_header_bytes(mut self, max: usize) -> Self {
        self.settings.limits.header_bytes = max;
        self
    }

    /// With `false`, turns cookies off: none is sent, set or deleted. This is how to make cookies
    /// optional, as for a `--no-cookies` flag, with one type of client either way.
    pub fn enabled(mut self, enabled: bool) -> Self {
        self.settings.policy.disabled = !enabled;
        self
    }

    /// Sends cookies, but lets no server or script change them.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.settings.policy.read_only = read_only;
        self
    }

    /// Makes every cookie a session cookie. An expiry in the past still deletes. If the jar has a
    /// file, its cookies stay out of it. Other processes' changes still reach it, and what it removes,
    /// with `end_session` too, is removed from the file.
    pub fn session_only(mut self, session_only: bool) -> Self {
        self.settings.policy.session_only = session_only;
        self
    }

    /// Lets a cross-site [subresource](crate::Context::subresource) send, set and delete
    /// `Partitioned` cookies only.
    pub fn block_third_party(mut self, block: bool) -> Self {
        self.settings.policy.block_third_party = block;
        self
    }

    /// Adds a domain, such as `example.com`, to the allow list. Once there is one, only the
    /// listed domains and their subdomains get or set cookies.
    pub fn allow_domain(mut self, domain: &str) -> Self {
        let added = self.settings.policy.allowed.get_or_insert_default().add(domain);
        let effect = "every host is blocked unless another call allows it";
        self.check(added, "allow_domain", domain, ONE_DOMAIN, effect)
    }

    /// Blocks a domain and its subdomains from getting or setting cookies, even if they are on the
    /// allow list.
    pub fn deny_domain(mut self, domain: &str) -> Self {
        let added = self.settings.policy.denied.add(domain);
        self.check(
            added,
            "deny_domain",
            domain,
            ONE_DOMAIN,
            "the hosts that it names may get cookies",
        )
    }

    /// Sets a function that can block a cookie by returning `false`. It is called before a cookie
    /// is sent to a URL, and before a URL sets, replaces or deletes one.
    ///
    /// It may run while the cookie's site is locked, so it must not call the jar. A panic counts as
    /// `false`. A jar with a filter caches no `Cookie` header.
    pub fn filter(mut self, allow: impl Fn(&Url, &Cookie) -> bool + Send + Sync + 'static) -> Self {
        self.settings.policy.filter = Some(Arc::new(allow));
        self
    }

    /// Whether plain HTTP to `localhost`, `*.localhost`, 127.0.0.0/8 and `::1` counts as a secure
    /// channel. It does by default.
    pub fn trust_loopback(mut self, trust: bool) -> Self {
        self.settings.trust.loopback = trust;
        self
    }

    /// Counts the scheme, host and port of `origin` as a secure channel.
    pub fn trust_origin(mut self, origin: &Url) -> Self {
        self.settings.trust.origins.push(origin.clone());
        // The rest of the URL may hold a password.
        let scheme = format!("{}:…", origin.scheme());
        self.check(
            UrlParts::of_url(origin).is_some(),
            "trust_origin",
            &scheme,
            "an http or ws URL",
            "it has no effect",
        )
    }

    /// Uses this list in place of the one that is compiled in.
    pub fn public_suffixes(mut self, suffixes: PublicSuffixes) -> Self {
        self.suffixes = suffixes;
        self
    }

    /// Reads the time from `now` in place of the system's clock. That turns
    /// [`correct_clock_skew`](Self::correct_clock_skew) off, unless you set it too.
    pub fn clock(mut self, now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.settings.clock = Clock::new(now);
        self
    }

    /// Whether `Expires` is read on the server's clock, as Chromium reads it: a cookie lives for as
    /// long as its `Expires` is after the response's `Date`. A server whose clock is wrong can then
    /// still log you in and out.
    ///
    /// It is on by default, unless the jar has a [`clock`](Self::clock) of its own. A `Date` within
    /// two seconds of the jar's clock leaves a later `Expires` as it is, and `Max-Age` still wins.
    /// A `Date` in a time zone other than GMT is not used.
    pub fn correct_clock_skew(mut self, correct: bool) -> Self {
        self.settings.correct_clock_skew = Some(correct);
        self
    }

    /// Builds an empty jar. An invalid setting is only logged through `tracing`, so prefer
    /// [`try_build`](Self::try_build) for settings that come from a user.
    pub fn build(self) -> Jar {
        for error in &self.errors {
            tracing::warn!(%error, "a setting of the jar is invalid, so {}", error.effect);
        }
        Jar::from_parts(Arc::new(self.settings), Table::new(self.suffixes.0))
    }

    /// Builds an empty jar, if every setting is valid.
    ///
    /// # Errors
    /// Returns an error for the first invalid setting: a domain that is not one domain, or a
    /// trusted origin that cannot have cookies.
    pub fn try_build(self) -> Result<Jar, SettingError> {
        self.errors.first().cloned().map_or_else(|| Ok(self.build()), Err)
    }

    fn check(
        mut self,
        is_valid: bool,
        setting: &'static str,
        given: &str,
        wanted: &'static str,
        effect: &'static str,
    ) -> Self {
        if !is_valid {
            self.errors.push(SettingError { setting, given: given.to_owned(), wanted, effect });
        }
        self
    }
}

/// An invalid setting, from [`JarBuilder::try_build`]. The message names it, and says what to pass
/// instead.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{setting}` cannot take {given:?}; give it {wanted}")]
pub struct SettingError {
    setting: &'static str,
    given: String,
    wanted: &'static str,
    /// What the jar does if it is built anyway.
    effect: &'static str,
}

impl fmt::Debug for JarBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JarBuilder").field("limits", &self.settings.limits).finish_non_exhaustive()
    }
}
