//! An expiry as other tools write it. A number's unit is known from its size, since the plausible
//! ranges do not overlap.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use jiff::tz::Offset;
use shortbread_core::Cookie;

use super::human_date;
use crate::files::report::Skip;

/// A little past the year 9999, in seconds.
pub(crate) const LAST_SECOND: f64 = 3e11;
const YEAR_2200: f64 = 7_258_118_400.0;
const SECONDS_FROM_1601_TO_1970: f64 = 11_644_473_600.0;

/// A cookie's expiry, for writing. `None` is a session cookie.
pub(crate) fn since_1970(cookie: &Cookie) -> Option<Duration> {
    Some(cookie.expires()?.duration_since(UNIX_EPOCH).unwrap_or_default())
}

/// `None` is a session cookie.
pub(crate) fn from_number(number: f64) -> Option<SystemTime> {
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
pub(crate) fn from_text(text: &str) -> Result<Option<SystemTime>, Skip> {
    let text = text.trim();
    let words = ["", "null", "none", "session", "never", "undefined", "at the end of the session"];
    if words.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    if let Some(number) = text.parse().ok().filter(|number: &f64| !number.is_nan()) {
        return Ok(from_number(number));
    }
    let time = timestamp(text).ok_or(Skip::Unreadable("expiry"))?;
    Ok(if stands_for_no_date(time) { None } else { system_time(time) })
}

/// RFC 3339, or a date with the name of its month. One with no time zone is in UTC.
pub(crate) fn date(text: &str) -> Option<SystemTime> {
    system_time(timestamp(text)?)
}

fn timestamp(text: &str) -> Option<Timestamp> {
    // jiff's range stops a day short of this, which many tools write for "never".
    let text = if text.starts_with("9999-12-3") { "9999-12-01T00:00:00Z" } else { text };
    let in_utc = || Offset::UTC.to_timestamp(text.trim_end_matches(" UTC").parse().ok()?).ok();
    (text.parse().ok())
        .or_else(in_utc)
        .or_else(|| human_date::with_month_name(text)?.try_into().ok())
}

/// Chrome prints an expiry of -1 as the last second of 1969. The zero time of Go and .NET is in
/// the year 1, and that of Windows in 1601.
fn stands_for_no_date(time: Timestamp) -> bool {
    (-1000..0).contains(&time.as_millisecond())
        || time.as_second() as f64 <= 86_400.0 - SECONDS_FROM_1601_TO_1970
}

/// Dates before 1970 are beyond some platforms, and mean the same: long ago.
fn system_time(time: Timestamp) -> Option<SystemTime> {
    time.max(Timestamp::UNIX_EPOCH).try_into().ok()
}
