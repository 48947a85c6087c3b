//! Expiry as people have it. The units are told apart by size: their plausible ranges never meet.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::Skip;

/// A little past the year 9999, in seconds.
const LAST_SECOND: f64 = 3e11;
const YEAR_2200: f64 = 7_258_118_400.0;
const SECONDS_FROM_1601_TO_1970: f64 = 11_644_473_600.0;

/// `None` is a session cookie.
pub(super) fn from_number(number: f64) -> Option<SystemTime> {
    // A row of nines or of zeros is someone's "never", though it may fall in the range of a unit.
    let is_round = |number: f64| (11..=18).any(|zeros| number == 10u64.pow(zeros) as f64);
    let seconds = match number {
        ..=0.0 => return None,
        _ if is_round(number) || is_round(number + 1.0) => return None,
        ..LAST_SECOND => number,
        _ if number < LAST_SECOND * 1e3 => number / 1e3,
        _ if number < YEAR_2200 * 1e6 => number / 1e6,
        _ if (SECONDS_FROM_1601_TO_1970..LAST_SECOND).contains(&(number / 1e6)) => {
            number / 1e6 - SECONDS_FROM_1601_TO_1970
        }
        _ => return None,
    };
    UNIX_EPOCH.checked_add(Duration::from_micros((seconds * 1e6).round() as u64))
}

/// A number, a date, or a word for a session cookie.
pub(super) fn from_text(text: &str) -> Result<Option<SystemTime>, Skip> {
    let text = text.trim();
    if ["", "null", "none", "session"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    match text.parse() {
        Ok(number) => Ok(from_number(number)),
        Err(_) => date(text).map(Some).ok_or(Skip::Unreadable("expiry")),
    }
}

/// RFC 3339, or the date of an HTTP header.
pub(super) fn date(text: &str) -> Option<SystemTime> {
    // jiff's range stops a day short of this, which many tools write for "never".
    let text = if text.starts_with("9999-12-3") { "9999-12-01T00:00:00Z" } else { text };
    let http_date = |_| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text);
    let time: jiff::Timestamp = text.parse().or_else(http_date).ok()?;
    // Earlier dates are beyond some platforms, and mean the same: long ago.
    time.max(jiff::Timestamp::UNIX_EPOCH).try_into().ok()
}
