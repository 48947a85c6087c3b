//! The settings that are fixed when a jar is built.

use std::time::Duration;

use super::policy::{Policy, TrustedOrigins};
use crate::cookie::time::Clock;

#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub(crate) clock: Clock,
    /// If `None`, [`Settings::corrects_clock_skew`] chooses the default.
    pub(crate) correct_clock_skew: Option<bool>,
    pub(crate) limits: Limits,
    pub(crate) policy: Policy,
    pub(crate) trust: TrustedOrigins,
}

impl Settings {
    /// Off by default with a custom clock: a test's clock is not meant to agree with any `Date`.
    #[inline]
    pub(crate) fn corrects_clock_skew(&self) -> bool {
        self.correct_clock_skew.unwrap_or(self.clock.is_system())
    }
}

/// The limits on sizes and counts ([section 5.1.1]).
///
/// [section 5.1.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.1.1
#[derive(Clone, Debug)]
pub(crate) struct Limits {
    pub(crate) age: Duration,
    pub(crate) per_host: usize,
    pub(crate) per_site: usize,
    pub(crate) total: usize,
    /// For the name and the value together ([section 5.4.2], step 12).
    ///
    /// [section 5.4.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.2
    pub(crate) cookie_bytes: usize,
    pub(crate) header_bytes: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            age: Duration::from_secs(400 * 86_400),
            per_host: 180,
            per_site: 3_000,
            total: 100_000,
            cookie_bytes: 4096,
            header_bytes: usize::MAX,
        }
    }
}
