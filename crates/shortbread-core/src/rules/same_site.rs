//! `SameSite` (5.4.3 steps 11 and 12; 5.4.5 step 2).

use super::context::Context;
use crate::cookie::flags::SameSite;

/// The rows of the table on [`Context`], from the one that gets the fewest cookies.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RequestKind {
    CrossSiteSubresource,
    CrossSiteUnsafeNavigation,
    CrossSiteSafeNavigation,
    SameSite,
}

impl RequestKind {
    pub(crate) fn of(cross_site: bool, context: &Context) -> RequestKind {
        match (cross_site, context.subresource, context.unsafe_method) {
            (false, _, _) => RequestKind::SameSite,
            (true, false, false) => RequestKind::CrossSiteSafeNavigation,
            (true, false, true) => RequestKind::CrossSiteUnsafeNavigation,
            (true, true, _) => RequestKind::CrossSiteSubresource,
        }
    }

    pub(crate) fn may_send(self, same_site: Option<SameSite>) -> bool {
        self >= match same_site {
            Some(SameSite::Strict) => RequestKind::SameSite,
            Some(SameSite::Lax) => RequestKind::CrossSiteSafeNavigation,
            None => RequestKind::CrossSiteUnsafeNavigation,
            Some(SameSite::None) => RequestKind::CrossSiteSubresource,
        }
    }

    pub(crate) fn may_set(self, same_site: Option<SameSite>) -> bool {
        self != RequestKind::CrossSiteSubresource || same_site == Some(SameSite::None)
    }
}
