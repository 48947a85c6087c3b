//! Reads `Expires` on the server's clock, which the response's `Date` header shows, as Chromium
//! does. No draft covers this yet: see <https://github.com/httpwg/http-extensions/issues/3113>.

use std::cell::OnceCell;

use http::HeaderMap;
use http::header::DATE;

use super::date;
use super::parse::ParsedCookie;
use crate::cookie::packed::NewCookie;
use crate::cookie::report::ClockSkew;
use crate::cookie::time::Time;

/// `Date` has whole seconds and takes time to arrive, so clocks this close count as equal.
const TOLERANCE_MICROS: i64 = 2_000_000;

/// The server's clock at the time of a response. The default has no `Date`, and makes no
/// correction.
#[derive(Default)]
pub(crate) struct ServerClock<'a> {
    headers: Option<&'a HeaderMap>,
    /// Parsed at the first `Expires`, so that a response without one does not parse it.
    date: OnceCell<Option<Time>>,
}

impl<'a> ServerClock<'a> {
    pub(crate) fn new(headers: &'a HeaderMap) -> ServerClock<'a> {
        ServerClock { headers: Some(headers), date: OnceCell::new() }
    }

    /// Converts an `Expires` to the jar's clock. One at or before `Date` is always in the past.
    #[inline]
    pub(crate) fn to_local(&self, expires: Time, now: Time) -> Time {
        match *self.date.get_or_init(|| date::parse_utc(self.headers?.get(DATE)?.as_bytes())) {
            Some(date) if expires <= date || (date.0 - now.0).abs() > TOLERANCE_MICROS => {
                Time(now.0 + (expires.0 - date.0)).max(Time::EARLIEST)
            }
            _ => expires,
        }
    }

    /// The skew, if correcting it decided whether this `Set-Cookie` line had expired.
    pub(crate) fn decisive_skew(&self, line: &[u8], now: Time) -> Option<ClockSkew> {
        let date = (*self.date.get()?)?;
        let parsed = ParsedCookie::new(line).ok()?;
        let written = parsed.expiry(now, |expires| expires)?;
        let corrected = parsed.expiry(now, |expires| self.to_local(expires, now))?;
        let seconds_ahead = date.seconds() - now.seconds();
        ((written <= now) != (corrected <= now)).then_some(ClockSkew { seconds_ahead })
    }
}

/// Whether `new` may have the same `Expires` as the cookie that it replaces. Each response gives a
/// slightly different estimate of the server's clock, and so of one fixed date.
#[inline]
pub(crate) fn repeats_expiry(new: &NewCookie<'_>, old_expiry: Time) -> bool {
    new.expiry_is_estimated
        && new.expires.0.abs_diff(old_expiry.0) <= TOLERANCE_MICROS.unsigned_abs()
}
