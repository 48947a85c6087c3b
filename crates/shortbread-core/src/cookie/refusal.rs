use std::fmt;

use url::Url;

use super::owned::{MAX_HOST_BYTES, MAX_PATH_BYTES};
use super::prefix::Prefix;

/// Why a cookie was not stored. The message names the cause and the fix, and never the value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The jar's policy blocks it, or the URL cannot have cookies.
    #[error(transparent)]
    Blocked(#[from] Blocked),
    /// It holds a control character other than tab.
    #[error("it holds a control character; percent-encode the text")]
    ControlCharacter,
    /// Its name holds `=` or `;`, its value holds `;`, or either starts or ends with white space.
    #[error(
        "it would not read back as one name and one value (a `;`, a `=` in the name, or white space \
         at either end); percent-encode the text"
    )]
    NotOnePair,
    /// It has neither a name nor a value.
    #[error("it has neither a name nor a value; give it one")]
    Empty,
    /// Its name and value come to more than
    /// [`max_cookie_bytes`](crate::JarBuilder::max_cookie_bytes).
    #[error(
        "its name and value are {bytes} bytes; keep them within {limit}, or raise `max_cookie_bytes`"
    )]
    #[non_exhaustive]
    TooLarge {
        /// The size of the name and the value together.
        bytes: usize,
        /// The jar's limit on that size.
        limit: usize,
    },
    /// Its domain is not a host, or is over 1,024 bytes.
    #[error(
        "its domain is not a valid host of at most {MAX_HOST_BYTES} bytes; give a bare ASCII name \
         such as example.com"
    )]
    InvalidDomain,
    /// Its path does not start with `/`, or is over 8,192 bytes.
    #[error("its path is not valid; give one that starts with `/`, within {MAX_PATH_BYTES} bytes")]
    InvalidPath,
    /// Its partition is not an HTTP site.
    #[error("its top-level page has no site; give a URL such as https://example.com")]
    InvalidPartition,
    /// Its `Domain` does not cover the host that set it.
    #[error("Domain={domain} does not cover the host that set it; use that host or a parent of it")]
    #[non_exhaustive]
    DomainMismatch {
        /// The cookie's domain.
        domain: String,
    },
    /// Its `Domain` is a public suffix, or lies beyond one.
    #[error(
        "Domain={domain} spans a public suffix, so other sites would get it; narrow the domain"
    )]
    #[non_exhaustive]
    PublicSuffix {
        /// The cookie's domain.
        domain: String,
    },
    /// It is `Secure` and came over an insecure channel.
    #[error("it is Secure but came over an insecure channel; use https, or `trust_origin`")]
    InsecureChannel,
    /// It came over an insecure channel and would shadow a `Secure` cookie.
    #[error("it would shadow a Secure cookie of the same name; set it over https, or rename it")]
    ShadowsSecure,
    /// A script tried to set or replace an `HttpOnly` cookie.
    #[error("a script may not set or replace an HttpOnly cookie; use Set-Cookie")]
    HttpOnly,
    /// A header tried to set or replace a `NonHttp` cookie.
    #[error("a header may not set or replace a NonHttp cookie; use a script")]
    NonHttp,
    /// It is both `HttpOnly` and `NonHttp`.
    #[error("it is both HttpOnly and NonHttp, so nothing could read it; drop one of them")]
    HttpOnlyAndNonHttp,
    /// A cross-site subresource set it without `SameSite=None`.
    #[error("a cross-site subresource set it; add SameSite=None and Secure")]
    CrossSite,
    /// It has `SameSite=None` without `Secure`.
    #[error(
        "it has SameSite=None without Secure; add Secure, or build the jar with \
         `allow_insecure_same_site_none(true)`"
    )]
    SameSiteNoneNeedsSecure,
    /// It is `Partitioned` without `Secure`.
    #[error("it is Partitioned without Secure; add Secure")]
    PartitionedNeedsSecure,
    /// It lacks an attribute that its name's prefix requires.
    #[error("its name starts with {0}, which needs {needs}", needs = .0.requirements())]
    Prefix(Prefix),
    /// It has no name, and a server would read its value as a name with a prefix.
    #[error("it has no name, and its value looks like a prefixed name; give it a name")]
    NamelessPrefix,
    /// It was [inserted](crate::Jar::insert) with an expiry in the past.
    #[error("it has expired; get a fresh one")]
    Expired,
    /// A pasted `Cookie` header gave its name another value earlier, and the first value is kept.
    #[error("an earlier pair has the same name and another value; insert it with its own path")]
    Repeated,
    /// It is a line that was pasted along with a `Cookie` header, and is not part of it.
    #[error("this line is not part of the Cookie header; paste that header alone")]
    OtherHeader,
    /// It was pasted, and the text was altered on its way from the browser.
    #[error("it was damaged when it was copied: {sign}")]
    #[non_exhaustive]
    Damaged {
        /// The evidence, and what to do about it.
        sign: &'static str,
    },
    /// The jar's limits would evict it at once, as on a host that is full of `Secure` cookies.
    #[error(
        "the jar's limits leave no room for it; raise `max_cookies_per_host`, \
         `max_cookies_per_site` or `max_cookies`"
    )]
    NoRoom,
    /// It was being converted to a format that cannot represent part of it.
    #[error(
        "cannot convert the cookie: the target format does not support {part}; \
         use the `Cookie` itself, or shortbread's JSON"
    )]
    #[non_exhaustive]
    Inexpressible {
        /// What would be lost.
        part: &'static str,
    },
    /// It repeats a value that has been replaced or removed in the meantime: by another process
    /// that shares the jar's file, or in the jar that the change is [applied](crate::Jar::apply) to.
    #[error(
        "it renews a value that was replaced or removed in the meantime; the newer change stays"
    )]
    StaleRenewal,
}

/// The origin to pass to `trust_origin`. `Display` completes a message that ends with that name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct InsecureOrigin(Option<String>);

impl InsecureOrigin {
    pub(crate) fn of(url: &Url) -> InsecureOrigin {
        // A report repeats it on each line, and a server picks the host.
        let is_short = url.host_str().is_some_and(|host| host.len() <= MAX_HOST_BYTES);
        InsecureOrigin(is_short.then(|| url.origin().ascii_serialization()))
    }
}

impl fmt::Display for InsecureOrigin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|origin| write!(f, " for {origin}"))
    }
}

/// Why a jar will neither send a cookie to a URL nor take one from it, whatever the cookie's
/// attributes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Blocked {
    /// The URL's scheme has no cookies.
    #[error("the URL cannot have cookies; use http, https, ws or wss")]
    UnsupportedUrl,
    /// Cookies are turned off.
    #[error("cookies are off; build the jar with `enabled(true)`")]
    Disabled,
    /// The jar is read-only.
    #[error("the jar is read-only; build it without `read_only`")]
    ReadOnly,
    /// The host is on the deny list.
    #[error("the host is on the deny list; take it out of `deny_domain`")]
    Denied,
    /// There is an allow list, and the host is not on it.
    #[error("the host is not on the allow list; add it with `allow_domain`")]
    NotAllowed,
    /// Third parties are blocked, and the cookie is not `Partitioned`.
    #[error("third parties are blocked; make the cookie Partitioned, or drop `block_third_party`")]
    ThirdParty,
    /// Your [`filter`](crate::JarBuilder::filter) returned `false`.
    #[error("the jar's filter blocked it; change the `filter`")]
    Filter,
}
