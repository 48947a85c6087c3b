//! `SameSite` (5.4.3 steps 11 and 12; 5.4.5 step 2).

use crate::Context;

/// Which cross-site requests get a cookie. [`Context`] has the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SameSite {
    /// None do.
    Strict,
    /// Navigations with a safe method do.
    Lax,
    /// All do. The cookie must be `Secure`.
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

/// The strictest `SameSite` that a request may carry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    None,
    Unset,
    Lax,
    Strict,
}

impl Reach {
    pub(crate) fn of(cross_site: bool, context: &Context) -> Reach {
        match (cross_site, context.subresource, context.unsafe_method) {
            (false, _, _) => Reach::Strict,
            (true, false, false) => Reach::Lax,
            (true, false, true) => Reach::Unset,
            (true, true, _) => Reach::None,
        }
    }

    pub(crate) fn may_send(self, same_site: Option<SameSite>) -> bool {
        self >= match same_site {
            Some(SameSite::Strict) => Reach::Strict,
            Some(SameSite::Lax) => Reach::Lax,
            None => Reach::Unset,
            Some(SameSite::None) => Reach::None,
        }
    }

    pub(crate) fn may_set(self, same_site: Option<SameSite>) -> bool {
        self != Reach::None || same_site == Some(SameSite::None)
    }
}
