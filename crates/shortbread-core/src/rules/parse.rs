//! Parses a `Set-Cookie` line ([section 5.4.2]), in one pass over borrowed bytes.
//!
//! [section 5.4.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.2

use std::time::Duration;

use super::date;
use crate::cookie::flags::{Flags, SameSite};
use crate::cookie::owned::MAX_ATTRIBUTE_BYTES;
use crate::cookie::refusal::Refusal;
use crate::cookie::time::Time;

/// Set in a lower-case ASCII letter, and clear in its capital.
const CASE_BIT: u8 = 0x20;

/// A parsed `Set-Cookie` line. If an attribute is repeated, the last one counts.
pub(crate) struct ParsedCookie<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) value: &'a [u8],
    pub(crate) domain: Option<&'a [u8]>,
    pub(crate) path: Option<&'a [u8]>,
    pub(crate) flags: Flags,
    pub(crate) partitioned: bool,
    expires: Option<Time>,
    max_age: Option<Duration>,
}

impl<'a> ParsedCookie<'a> {
    #[inline]
    pub(crate) fn new(line: &'a [u8]) -> Result<ParsedCookie<'a>, Refusal> {
        check_text(line)?;
        let (pair, mut attributes) = split_once(line, b';').unwrap_or((line, b""));
        let (name, value) = split_pair(pair);
        let mut cookie = ParsedCookie {
            name,
            value,
            domain: None,
            path: None,
            flags: Flags::empty(),
            partitioned: false,
            expires: None,
            max_age: None,
        };
        while !attributes.is_empty() {
            let attribute;
            (attribute, attributes) = split_once(attributes, b';').unwrap_or((attributes, b""));
            if let Some((attribute, value)) = Attribute::read(attribute) {
                cookie.set(attribute, value);
            }
        }
        Ok(cookie)
    }

    /// `Max-Age` wins over `Expires`, in any order. `to_local` converts `Expires` to the jar's
    /// clock.
    #[inline]
    pub(crate) fn expiry(&self, now: Time, to_local: impl FnOnce(Time) -> Time) -> Option<Time> {
        self.max_age.map(|age| now.plus(age)).or_else(|| self.expires.map(to_local))
    }

    #[inline]
    fn set(&mut self, attribute: Attribute, value: &'a [u8]) {
        match attribute {
            Attribute::Domain => self.domain = (!value.is_empty()).then_some(value),
            Attribute::Expires => self.expires = date::parse(value).or(self.expires),
            Attribute::MaxAge => self.max_age = max_age(value).or(self.max_age),
            Attribute::Path => self.path = value.starts_with(b"/").then_some(value),
            Attribute::Partitioned => self.partitioned = true,
            Attribute::SameSite => self.flags.set_same_site(SameSite::from_name(value)),
            Attribute::Flag(flag) => self.flags |= flag,
        }
    }
}

#[derive(Clone, Copy)]
enum Attribute {
    Domain,
    Expires,
    MaxAge,
    Path,
    Partitioned,
    SameSite,
    Flag(Flags),
}

impl Attribute {
    /// Parses an attribute and its value. `None` means that it is ignored, so an earlier one still
    /// counts.
    #[inline]
    fn read(text: &[u8]) -> Option<(Attribute, &[u8])> {
        let text = trim(text.strip_prefix(b" ").unwrap_or(text));
        let (attribute, rest) = match text.first()? | CASE_BIT {
            b'd' => Attribute::Domain.if_named(b"domain", text),
            b'e' => Attribute::Expires.if_named(b"expires", text),
            b'h' => Attribute::Flag(Flags::HTTP_ONLY).if_named(b"httponly", text),
            b'm' => Attribute::MaxAge.if_named(b"max-age", text),
            b'n' => (Attribute::Flag(Flags::NON_HTTP).if_named(b"nonhttp", text))
                .or_else(|| Attribute::Flag(Flags::NON_HTTP).if_named(b"nohttp", text)),
            b'p' => (Attribute::Path.if_named(b"path", text))
                .or_else(|| Attribute::Partitioned.if_named(b"partitioned", text)),
            b's' => (Attribute::Flag(Flags::SECURE).if_named(b"secure", text))
                .or_else(|| Attribute::SameSite.if_named(b"samesite", text)),
            _ => None,
        }?;
        let value = match trim(rest) {
            [] => &[],
            [b'=', value @ ..] => trim(value),
            _ => return None,
        };
        (value.len() <= MAX_ATTRIBUTE_BYTES).then_some((attribute, value))
    }

    /// Returns what follows `name`, if `text` starts with it in any letter case. Setting the case
    /// bit could also turn a control byte into `-`, but the line has none.
    #[inline]
    fn if_named<'a, const N: usize>(
        self,
        name: &[u8; N],
        text: &'a [u8],
    ) -> Option<(Self, &'a [u8])> {
        let (start, rest) = text.split_first_chunk::<N>()?;
        // Matching by the first letter, and then comparing as one integer, saves 9% of storing ten
        // cookies.
        let word = |bytes: &[u8; N]| {
            let mut word = [0; 16];
            word[..N].copy_from_slice(bytes);
            u128::from_le_bytes(word)
        };
        (word(start) | word(&[CASE_BIT; N]) == word(name)).then_some((self, rest))
    }
}

/// The cookie's name in a `Set-Cookie` line, even in one that is refused.
pub(crate) fn name_of(line: &[u8]) -> &[u8] {
    split_pair(split_once(line, b';').map_or(line, |(pair, _)| pair)).0
}

/// Refuses control bytes other than tab ([section 5.4.2], step 1).
///
/// [section 5.4.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.2
#[inline]
pub(crate) fn check_text(text: &[u8]) -> Result<(), Refusal> {
    // Blocks of 16 with no early exit vectorize, which saves a third of storing ten cookies. The
    // last may overlap the one before.
    let is_control = |byte: u8| byte.is_ascii_control() & (byte != b'\t');
    let any = |block: &[u8]| block.iter().fold(false, |found, &byte| found | is_control(byte));
    let found = match text.last_chunk::<16>() {
        Some(last) => text.chunks_exact(16).any(any) || any(last),
        None => any(text),
    };
    if found { Err(Refusal::ControlCharacter) } else { Ok(()) }
}

/// Refuses a name and value that are both empty, or too large together ([section 5.4.2], step 12).
///
/// [section 5.4.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.2
#[inline]
pub(crate) fn check_size(name: &[u8], value: &[u8], limit: usize) -> Result<(), Refusal> {
    match name.len() + value.len() {
        0 => Err(Refusal::Empty),
        bytes if bytes > limit => Err(Refusal::TooLarge { bytes, limit }),
        _ => Ok(()),
    }
}

/// Splits `name=value`. With no `=`, the text is the value of a nameless cookie.
#[inline]
pub(crate) fn split_pair(pair: &[u8]) -> (&[u8], &[u8]) {
    let (name, value) = split_once(pair, b'=').unwrap_or((b"", pair));
    (trim(name), trim(value))
}

/// A name and a value.
pub type Pair<'a> = (&'a [u8], &'a [u8]);

/// The pairs in a `Cookie` header's value. A line break, in copied text, separates them too.
pub fn pairs(value: &[u8]) -> impl Iterator<Item = Pair<'_>> {
    let pairs = value.split(|&byte| matches!(byte, b';' | b'\n'));
    pairs.filter(|pair| !pair.trim_ascii().is_empty()).map(split_pair)
}

/// What comes before and after the first `separator`.
#[inline]
pub(super) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = memchr::memchr(separator, text)?;
    Some((&text[..at], &text[at + 1..]))
}

/// Trims white space. There is seldom any, and checking for it first saves 6% of storing ten
/// cookies.
#[inline]
fn trim(text: &[u8]) -> &[u8] {
    match (text.first(), text.last()) {
        (Some(b'!'..), Some(b'!'..)) | (None, _) => text,
        _ => text.trim_ascii(),
    }
}

/// Parses `Max-Age` ([section 5.4.2], step 15.14). A negative age is zero, and one that overflows
/// saturates.
///
/// [section 5.4.2]: https://www.ietf.org/archive/id/draft-ietf-httpbis-layered-cookies-01.html#section-5.4.2
fn max_age(value: &[u8]) -> Option<Duration> {
    let digits = value.strip_prefix(b"-").unwrap_or(value);
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let is_negative = digits.len() < value.len();
    if is_negative {
        return Some(Duration::ZERO);
    }
    let mut seconds = 0_u64;
    for digit in digits {
        seconds = seconds.saturating_mul(10).saturating_add((digit - b'0').into());
    }
    Some(Duration::from_secs(seconds))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_control_byte_is_found_at_any_place_in_any_length() {
        for len in 0..50 {
            let plain = vec![b'\t'; len];
            assert!(check_text(&plain).is_ok());
            for at in 0..len {
                assert!(check_text(&[&plain[..at], b"\x7f", &plain[at + 1..]].concat()).is_err());
            }
        }
    }
}
