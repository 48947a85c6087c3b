//! Parse a Cookie (5.4.2): one pass over borrowed bytes.

use std::time::Duration;

use super::date;
use crate::cookie::flags::{Flags, SameSite};
use crate::cookie::refusal::Refusal;
use crate::cookie::size::MAX_ATTRIBUTE_BYTES;
use crate::cookie::time::Time;
use crate::fast_bytes::{self, split_once};

/// A `Set-Cookie` line. Of a repeated attribute, the last counts.
pub(crate) struct Parsed<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) value: &'a [u8],
    pub(crate) domain: Option<&'a [u8]>,
    pub(crate) path: Option<&'a [u8]>,
    pub(crate) flags: Flags,
    pub(crate) partitioned: bool,
    expires: Option<Time>,
    max_age: Option<Duration>,
}

impl<'a> Parsed<'a> {
    #[inline(always)]
    pub(crate) fn new(line: &'a [u8]) -> Result<Parsed<'a>, Refusal> {
        check_text(line)?;
        let (pair, mut attributes) = split_once(line, b';').unwrap_or((line, b""));
        let (name, value) = split_pair(pair);
        let mut cookie = Parsed {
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
            let (name, value) = split_once(attribute, b'=').unwrap_or((attribute, b""));
            cookie.read_attribute(name.trim_ascii(), value.trim_ascii());
        }
        Ok(cookie)
    }

    /// `Max-Age` wins over `Expires`, in any order.
    pub(crate) fn expiry(&self, now: Time) -> Option<Time> {
        self.max_age.map(|age| now.plus(age)).or(self.expires)
    }

    #[inline(always)]
    fn read_attribute(&mut self, name: &[u8], value: &'a [u8]) {
        let is = |known: &[u8]| name.eq_ignore_ascii_case(known);
        match name.first().map_or(0, u8::to_ascii_lowercase) {
            // Ignored, so an earlier one stands.
            _ if value.len() > MAX_ATTRIBUTE_BYTES => {}
            b'd' if is(b"domain") => self.domain = (!value.is_empty()).then_some(value),
            b'e' if is(b"expires") => self.expires = date::parse(value).or(self.expires),
            b'h' if is(b"httponly") => self.flags |= Flags::HTTP_ONLY,
            b'm' if is(b"max-age") => self.max_age = max_age(value).or(self.max_age),
            b'n' if is(b"nonhttp") || is(b"nohttp") => self.flags |= Flags::NON_HTTP,
            b'p' if is(b"path") => self.path = value.starts_with(b"/").then_some(value),
            b'p' if is(b"partitioned") => self.partitioned = true,
            b's' if is(b"secure") => self.flags |= Flags::SECURE,
            b's' if is(b"samesite") => self.flags.set_same_site(SameSite::from_name(value)),
            _ => {}
        }
    }
}

/// The name in a line, even one that is refused.
pub(crate) fn name_of(line: &[u8]) -> &[u8] {
    split_pair(split_once(line, b';').map_or(line, |(pair, _)| pair)).0
}

/// Refuses control bytes other than tab (step 1).
pub(crate) fn check_text(text: &[u8]) -> Result<(), Refusal> {
    let found = fast_bytes::any(text, |byte| byte.is_ascii_control() & (byte != b'\t'));
    if found { Err(Refusal::ControlCharacter) } else { Ok(()) }
}

/// Step 12.
#[inline]
pub(crate) fn check_size(name: &[u8], value: &[u8], limit: usize) -> Result<(), Refusal> {
    match name.len() + value.len() {
        0 => Err(Refusal::Empty),
        bytes if bytes > limit => Err(Refusal::TooLarge { bytes, limit }),
        _ => Ok(()),
    }
}

/// With no `=`, the text is the value of a nameless cookie.
#[inline]
pub(crate) fn split_pair(pair: &[u8]) -> (&[u8], &[u8]) {
    let (name, value) = split_once(pair, b'=').unwrap_or((b"", pair));
    (name.trim_ascii(), value.trim_ascii())
}

/// A negative age is zero, and one too big for an integer is the most that fits.
fn max_age(value: &[u8]) -> Option<Duration> {
    let digits = value.strip_prefix(b"-").unwrap_or(value);
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let push = |sum: u64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    let negative = digits.len() < value.len();
    Some(Duration::from_secs(if negative { 0 } else { digits.iter().fold(0, push) }))
}
