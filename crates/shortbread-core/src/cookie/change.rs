use std::time::SystemTime;

use super::owned::Cookie;
use super::time::Time;

/// One change to a jar, as given to a [listener](crate::Jar::subscribe).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub(crate) cause: Cause,
    pub(crate) cookie: Cookie,
    /// The cookie's old expiry, if it was replaced and kept its value.
    pub(crate) renewed_from: Option<Time>,
}

impl Change {
    /// What happened.
    pub fn cause(&self) -> Cause {
        self.cause
    }

    /// The cookie as it is now, or as it was when it was removed.
    pub fn cookie(&self) -> &Cookie {
        &self.cookie
    }

    pub(crate) fn is_removal(&self) -> bool {
        !matches!(self.cause, Cause::Set | Cause::Replaced)
    }

    /// Whether the change only follows from what its jar held, and so must not undo a newer change
    /// in another jar or in a file. A new value and a deletion are somebody's decision, and do.
    pub(crate) fn yields_to_newer(&self, now: SystemTime) -> bool {
        match self.cause {
            Cause::Replaced => self.renewed_from.is_some(),
            Cause::Evicted | Cause::Superseded => true,
            // A server deletes a cookie that is still live. A provisional one expires with the real
            // cookie that hid it.
            Cause::Expired => {
                self.cookie.provisional() || self.cookie.expires.is_some_and(|end| end <= now)
            }
            Cause::Set | Cause::DeleteCookie | Cause::ClearSiteData | Cause::Cleared => false,
        }
    }
}

/// Why a jar changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// A new cookie was stored.
    Set,
    /// A cookie got another value, expiry or attribute.
    Replaced,
    /// A cookie was given an expiry in the past, or the jar noticed that it had expired.
    Expired,
    /// A cookie was evicted by a limit, or by a new public suffix list.
    Evicted,
    /// A `Delete-Cookie` header named the cookie.
    DeleteCookie,
    /// A `Clear-Site-Data` header cleared the cookie's site.
    ClearSiteData,
    /// You removed or cleared the cookie, or ended the session.
    Cleared,
    /// Another cookie with the same name superseded it: the server's cookie replaced a
    /// [provisional](Cookie::provisional) one, or a pasted cookie replaced an older one.
    Superseded,
}
