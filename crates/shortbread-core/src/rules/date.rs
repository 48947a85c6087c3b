//! Parses a cookie date ([section 5.3.1]), and formats one.
//!
//! [section 5.3.1]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.3.1

use std::ops::RangeInclusive;

use crate::cookie::time::Time;

const DAY: i64 = 86_400;
/// The names of the months, as HTTP dates spell them.
pub const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/// Starting with that of 1970-01-01.
const WEEKDAYS: [&str; 7] = ["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"];

pub(crate) fn parse(input: &[u8]) -> Option<Time> {
    let (date, [hour, minute, second]) =
        parse_imf_fixdate(input).or_else(|| parse_any_format(input))?;
    let year = match date.year {
        year @ 0..=69 => year + 2000,
        year @ 70..=99 => year + 1900,
        100..=1600 => return None,
        year => year,
    };
    let days = i64::from(Date { year, ..date }.to_days()?);
    let seconds = days * DAY + i64::from(hour * 3600 + minute * 60 + second);
    (hour < 24 && minute < 60 && second < 60).then(|| Time::from_seconds(seconds))
}

/// Parses a `Date` header. A cookie date ignores any time zone, so this returns `None` if the header
/// names a zone other than UTC.
pub(crate) fn parse_utc(input: &[u8]) -> Option<Time> {
    if names_other_zone(input) { None } else { parse(input) }
}

/// Whether the time of day is followed by anything but a name for UTC or the rest of the date.
fn names_other_zone(input: &[u8]) -> bool {
    let Some(colon) = input.iter().position(|&byte| byte == b':') else { return false };
    let time_len = input[colon..].iter().take_while(|byte| b"0123456789:.".contains(byte)).count();
    let mut names_utc = false;
    for word in input[colon + time_len..].split(|byte| b" \t,".contains(byte)) {
        if word.is_empty() || is_part_of_date(word) {
            continue;
        }
        // A comment, as in `GMT+0000 (Coordinated Universal Time)`.
        if names_utc && word.starts_with(b"(") {
            break;
        }
        if !is_utc(word) {
            return true;
        }
        names_utc = true;
    }
    false
}

fn is_part_of_date(word: &[u8]) -> bool {
    let start = &word[..word.len().min(3)];
    word.first().is_some_and(u8::is_ascii_digit)
        || MONTHS.iter().chain(&WEEKDAYS).any(|name| start.eq_ignore_ascii_case(name.as_bytes()))
}

/// True for a name of UTC, an offset of zero, or both: `GMT`, `+0000` or `UTC+00:00`.
fn is_utc(zone: &[u8]) -> bool {
    let (name, offset) = zone.split_at(zone.iter().take_while(|b| b.is_ascii_alphabetic()).count());
    ["GMT", "UTC", "UT", "Z", ""].iter().any(|utc| name.eq_ignore_ascii_case(utc.as_bytes()))
        && offset.iter().all(|byte| b"+-0:".contains(byte))
}

/// Formats an HTTP date, such as `Sun, 06 Nov 1994 08:49:37 GMT`.
pub(crate) fn format(time: Time) -> String {
    let (days, seconds) = (time.seconds().div_euclid(DAY), time.seconds().rem_euclid(DAY));
    let Date { year, month, day } = Date::from_days(days as i32);
    let (weekday, month) = (WEEKDAYS[days.rem_euclid(7) as usize], MONTHS[month]);
    let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    format!("{weekday}, {day:02} {month} {year} {hour:02}:{minute:02}:{second:02} GMT")
}

/// A fast path with the same result as [`parse_any_format`], for the format that nearly every
/// server uses. It saves 9% of storing ten cookies.
fn parse_imf_fixdate(input: &[u8]) -> Option<(Date, [i32; 3])> {
    let text = input.first_chunk::<26>()?;
    let has_layout = matches!(
        (&text[..3], &text[3..5], [text[7], text[11], text[16], text[19], text[22], text[25]]),
        (
            b"Mon" | b"Tue" | b"Wed" | b"Thu" | b"Fri" | b"Sat" | b"Sun",
            b", ",
            [b' ' | b'-', b' ' | b'-', b' ', b':', b':', b' ']
        )
    );
    let two_digits = |at: usize| {
        let [tens, ones] = [text[at], text[at + 1]].map(|digit| digit.wrapping_sub(b'0'));
        (has_layout && tens < 10 && ones < 10).then(|| i32::from(tens * 10 + ones))
    };
    let (day, year) = (two_digits(5)?, two_digits(12)? * 100 + two_digits(14)?);
    let date = Date { year, month: month_number(&text[8..])?, day };
    Some((date, [two_digits(17)?, two_digits(20)?, two_digits(23)?]))
}

fn parse_any_format(input: &[u8]) -> Option<(Date, [i32; 3])> {
    let (mut time, mut day, mut month, mut year) = (None, None, None, None);
    for token in input.split(|&byte| is_delimiter(byte)).filter(|token| !token.is_empty()) {
        let _found = fill(&mut time, || time_of_day(token))
            || fill(&mut day, || Some(number(token, 1..=2)?.0))
            || fill(&mut month, || month_number(token))
            || fill(&mut year, || Some(number(token, 2..=4)?.0));
    }
    Some((Date { year: year?, month: month?, day: day? }, time?))
}

/// Fills `slot` if it is empty and `read` succeeds. Returns whether it did, which uses up the
/// token.
fn fill<T>(slot: &mut Option<T>, read: impl FnOnce() -> Option<T>) -> bool {
    slot.is_none() && {
        *slot = read();
        slot.is_some()
    }
}

fn is_delimiter(byte: u8) -> bool {
    matches!(byte, 0x09 | 0x20..=0x2F | 0x3B..=0x40 | 0x5B..=0x60 | 0x7B..=0x7E)
}

fn time_of_day(token: &[u8]) -> Option<[i32; 3]> {
    let (hour, rest) = number(token, 1..=2)?;
    let (minute, rest) = number(rest.strip_prefix(b":")?, 1..=2)?;
    let (second, _) = number(rest.strip_prefix(b":")?, 1..=2)?;
    Some([hour, minute, second])
}

fn month_number(token: &[u8]) -> Option<usize> {
    let [a, b, c] = *token.first_chunk()?;
    let name = [a.to_ascii_uppercase(), b.to_ascii_lowercase(), c.to_ascii_lowercase()];
    MONTHS.iter().position(|month| month.as_bytes() == name)
}

/// Parses the leading digits, if their count is within `allowed`. Returns the number and the rest.
fn number(token: &[u8], allowed: RangeInclusive<usize>) -> Option<(i32, &[u8])> {
    let (digits, rest) = token.split_at(token.iter().take_while(|b| b.is_ascii_digit()).count());
    allowed
        .contains(&digits.len())
        .then(|| (digits.iter().fold(0, |sum, digit| sum * 10 + i32::from(digit - b'0')), rest))
}

/// The days before each month, in a year that is not a leap year. The last is the length of the
/// year.
const DAYS_BEFORE_MONTH: [i32; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];

/// A day of the Gregorian calendar, from the year 1601 on. Days are counted from 1970-01-01.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Date {
    year: i32,
    /// January is 0.
    month: usize,
    day: i32,
}

impl Date {
    fn from_days(days: i32) -> Date {
        // This estimate is at most a few years too late.
        let mut year = 1971 + days / 365;
        while first_day(year, 0) > days {
            year -= 1;
        }
        let month = (1..12).take_while(|&month| first_day(year, month) <= days).count();
        Date { year, month, day: days - first_day(year, month) + 1 }
    }

    /// `None` if the month has no such day.
    #[inline]
    fn to_days(self) -> Option<i32> {
        let days = first_day(self.year, self.month) + self.day - 1;
        (self.day >= 1 && days < first_day(self.year, self.month + 1)).then_some(days)
    }
}

#[inline]
fn first_day(year: i32, month: usize) -> i32 {
    let leap_days_through = |year: i32| year / 4 - year / 100 + year / 400;
    let last_february = if month < 2 { year - 1 } else { year };
    let leap_days = leap_days_through(last_february) - leap_days_through(1969);
    (year - 1970) * 365 + DAYS_BEFORE_MONTH[month] + leap_days
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_day_from_1601_to_9999_follows_the_one_before() {
        let mut next = -134_774;
        for year in 1601..=9999 {
            let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
            let lengths = [31, 28 + i32::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
            for (month, length) in lengths.into_iter().enumerate() {
                let date = |day| Date { year, month, day };
                assert_eq!([date(0).to_days(), date(length + 1).to_days()], [None, None]);
                for day in 1..=length {
                    assert_eq!(
                        (date(day).to_days(), Date::from_days(next)),
                        (Some(next), date(day))
                    );
                    next += 1;
                }
            }
        }
    }

    #[test]
    fn the_fast_path_agrees_whichever_byte_is_changed() {
        let usual = *b"Sun, 06 Nov 1994 08:49:37 GMT";
        assert!(parse_imf_fixdate(&usual).is_some());
        for (at, byte) in (0..usual.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut text = usual;
            text[at] = byte;
            assert!(
                parse_imf_fixdate(&text).is_none_or(|read| Some(read) == parse_any_format(&text))
            );
        }
    }

    #[test]
    fn writes_the_usual_form() {
        for text in ["Sun, 06 Nov 1994 08:49:37 GMT", "Mon, 01 Jan 1601 00:00:01 GMT"] {
            assert_eq!(format(parse(text.as_bytes()).unwrap()), text);
        }
    }

    #[test]
    fn reads_the_forms_that_servers_send() {
        let cases = [
            ("Sun, 06 Nov 1994 08:49:37 GMT", Some(784_111_777)),
            ("Sunday, 06-Nov-94 08:49:37 GMT", Some(784_111_777)),
            ("Sun Nov  6 08:49:37 1994", Some(784_111_777)),
            ("6th NOVEMBER 1994 8:49:37pm +0900", Some(784_111_777)),
            ("1 Jan 70 0:0:0", Some(0)),
            ("1 Jan 69 0:0:0", Some(3_124_224_000)),
            ("29 Feb 2024 00:00:00", Some(1_709_164_800)),
            ("1 Jan 1601 00:00:00", Some(-11_644_473_600)),
            ("31 Dec 1600 23:59:59", None),
            ("29 Feb 2023 00:00:00", None),
            ("1 Jan 2030 24:00:00", None),
            ("1 Jan 2030 00:00:60", None),
            ("1 Jan 2030 00:00:000", None),
            ("1 Jan 20300 00:00:00", None),
            ("0 Jan 2030 00:00:00", None),
            ("1 Jan 2030", None),
            ("2030-01-01T00:00:00Z", None),
            ("", None),
        ];
        for (text, seconds) in cases {
            assert_eq!(parse(text.as_bytes()), seconds.map(Time::from_seconds), "{text}");
        }
    }
}
