//! Parse a Date (5.3.1).

use std::ops::RangeInclusive;

use jiff::civil::{DateTime, date};

use crate::clock::Time;

const UNIX_EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
const MONTHS: [&[u8; 3]; 12] = [
    b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec",
];

pub(crate) fn parse(input: &[u8]) -> Option<Time> {
    let (mut time, mut day, mut month, mut year) = (None, None, None, None);
    for token in input.split(|&byte| is_delimiter(byte)).filter(|token| !token.is_empty()) {
        let _found = fill(&mut time, || time_of_day(token))
            || fill(&mut day, || Some(number(token, 1..=2)?.0))
            || fill(&mut month, || month_number(token))
            || fill(&mut year, || Some(number(token, 2..=4)?.0));
    }
    let year = match year? {
        year @ 0..=69 => year + 2000,
        year @ 70..=99 => year + 1900,
        100..=1600 => return None,
        year => year,
    };
    // Each has at most two digits, so the casts lose nothing.
    let [hour, minute, second] = time?.map(|field| field as i8);
    let date = DateTime::new(year, month?, day? as i8, hour, minute, second, 0).ok()?;
    Some(Time::from_seconds(date.duration_since(UNIX_EPOCH).as_secs()))
}

/// Gives an empty slot its value, and says whether that used up the token.
fn fill<T>(slot: &mut Option<T>, read: impl FnOnce() -> Option<T>) -> bool {
    slot.is_none() && {
        *slot = read();
        slot.is_some()
    }
}

fn is_delimiter(byte: u8) -> bool {
    matches!(byte, 0x09 | 0x20..=0x2F | 0x3B..=0x40 | 0x5B..=0x60 | 0x7B..=0x7E)
}

fn time_of_day(token: &[u8]) -> Option<[i16; 3]> {
    let (hour, rest) = number(token, 1..=2)?;
    let (minute, rest) = number(rest.strip_prefix(b":")?, 1..=2)?;
    let (second, _) = number(rest.strip_prefix(b":")?, 1..=2)?;
    Some([hour, minute, second])
}

fn month_number(token: &[u8]) -> Option<i8> {
    let name = token.first_chunk::<3>()?.map(|byte| byte.to_ascii_lowercase());
    (1..).zip(MONTHS).find_map(|(number, month)| (*month == name).then_some(number))
}

/// The leading digits, if there are as many as allowed, and what follows them.
fn number(token: &[u8], allowed: RangeInclusive<usize>) -> Option<(i16, &[u8])> {
    let (digits, rest) = token.split_at(token.iter().take_while(|b| b.is_ascii_digit()).count());
    allowed
        .contains(&digits.len())
        .then(|| (digits.iter().fold(0, |sum, digit| sum * 10 + i16::from(digit - b'0')), rest))
}

#[cfg(test)]
mod tests {
    use super::*;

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
