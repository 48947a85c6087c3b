//! Cookie name prefixes (4.1.3; 5.4.3 steps 13 to 17). A refusal names the prefix, so this rule
//! stands below the others.

use std::fmt;

use super::flags::Flags;

/// A name prefix that promises something about a cookie's attributes. Letter case is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Prefix {
    /// `__Secure-` needs `Secure`.
    Secure,
    /// `__Host-` needs `Secure`, `Path=/` and no `Domain`.
    Host,
    /// `__Http-` needs `Secure` and `HttpOnly`.
    Http,
    /// `__Host-Http-` needs what both `__Host-` and `__Http-` need.
    HostHttp,
}

impl Prefix {
    #[inline]
    pub(crate) fn of(name: &[u8]) -> Option<Prefix> {
        if !name.starts_with(b"__") {
            return None;
        }
        [Prefix::HostHttp, Prefix::Host, Prefix::Http, Prefix::Secure].into_iter().find(|prefix| {
            let text = prefix.text().as_bytes();
            name.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text))
        })
    }

    /// The prefix of `name`, if the cookie breaks its promise. `whole_host` says that the cookie was
    /// given `Path=/` and no `Domain`.
    #[inline]
    pub(crate) fn broken_by(name: &[u8], flags: Flags, whole_host: bool) -> Option<Prefix> {
        let prefix = Prefix::of(name)?;
        let kept = flags.contains(Flags::SECURE)
            && (whole_host || !prefix.needs_whole_host())
            && (flags.contains(Flags::HTTP_ONLY) || !prefix.needs_http_only());
        (!kept).then_some(prefix)
    }

    /// A server would read a nameless cookie's value as its name.
    #[inline]
    pub(crate) fn is_forged_by(name: &[u8], value: &[u8]) -> bool {
        name.is_empty() && Prefix::of(value).is_some()
    }

    pub(crate) fn needs_whole_host(self) -> bool {
        matches!(self, Prefix::Host | Prefix::HostHttp)
    }

    pub(crate) fn needs_http_only(self) -> bool {
        matches!(self, Prefix::Http | Prefix::HostHttp)
    }

    fn text(self) -> &'static str {
        match self {
            Prefix::Secure => "__Secure-",
            Prefix::Host => "__Host-",
            Prefix::Http => "__Http-",
            Prefix::HostHttp => "__Host-Http-",
        }
    }

    pub(crate) fn needs(self) -> &'static str {
        match self {
            Prefix::Secure => "Secure",
            Prefix::Host => "Secure, Path=/ and no Domain",
            Prefix::Http => "Secure and HttpOnly",
            Prefix::HostHttp => "Secure, HttpOnly, Path=/ and no Domain",
        }
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}
