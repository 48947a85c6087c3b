//! A cookie's boolean attributes and its `SameSite`.

use std::fmt;
use std::str::FromStr;

/// Which cross-site requests get a cookie. [`Context`](crate::Context) has the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SameSite {
    /// No cross-site request gets the cookie.
    Strict,
    /// Only top-level navigations with a safe method, such as `GET`, get the cookie.
    Lax,
    /// Every request gets the cookie, which must be `Secure`.
    None,
}

impl SameSite {
    /// Reads `Strict`, `Lax` or `None`, in any letter case.
    pub fn from_name(name: impl AsRef<[u8]>) -> Option<SameSite> {
        let all = [SameSite::Strict, SameSite::Lax, SameSite::None];
        all.into_iter().find(|each| name.as_ref().eq_ignore_ascii_case(each.name().as_bytes()))
    }

    /// The attribute's value: `Strict`, `Lax` or `None`.
    pub fn name(self) -> &'static str {
        match self {
            SameSite::Strict => "Strict",
            SameSite::Lax => "Lax",
            SameSite::None => "None",
        }
    }
}

/// Writes the [`name`](SameSite::name).
impl fmt::Display for SameSite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Reads `Strict`, `Lax` or `None`, in any letter case.
impl FromStr for SameSite {
    type Err = ParseSameSiteError;

    fn from_str(text: &str) -> Result<SameSite, ParseSameSiteError> {
        SameSite::from_name(text).ok_or(ParseSameSiteError)
    }
}

/// The error from parsing a [`SameSite`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a SameSite value; use Strict, Lax or None")]
#[non_exhaustive]
pub struct ParseSameSiteError;

bitflags::bitflags! {
    /// A cookie's boolean attributes and its `SameSite`, in one byte.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub(crate) struct Flags: u8 {
        const HOST_ONLY = 1;
        const SECURE = 1 << 1;
        const HTTP_ONLY = 1 << 2;
        const NON_HTTP = 1 << 3;
        const SAME_SITE_STRICT = 1 << 4;
        const SAME_SITE_LAX = 1 << 5;
        const SAME_SITE_NONE = 1 << 6;
        const PROVISIONAL = 1 << 7;
    }
}

impl Flags {
    pub(crate) fn same_site(self) -> Option<SameSite> {
        if self.contains(Flags::SAME_SITE_STRICT) {
            Some(SameSite::Strict)
        } else if self.contains(Flags::SAME_SITE_LAX) {
            Some(SameSite::Lax)
        } else if self.contains(Flags::SAME_SITE_NONE) {
            Some(SameSite::None)
        } else {
            None
        }
    }

    pub(crate) fn set_same_site(&mut self, same_site: Option<SameSite>) {
        self.set(Flags::SAME_SITE_STRICT, same_site == Some(SameSite::Strict));
        self.set(Flags::SAME_SITE_LAX, same_site == Some(SameSite::Lax));
        self.set(Flags::SAME_SITE_NONE, same_site == Some(SameSite::None));
    }
}
