//! Detects the damage that copying does to a name and a value. It is repaired if the fix is
//! certain. Otherwise the pair is refused, since a cookie that is nearly right makes a login fail
//! with no message.

use std::borrow::Cow;
use std::str;

use super::report::Assumption;
use super::text_lines::contains;
use crate::cookie::refusal::Refusal;
use crate::rules::parse::Pair;

const NAMELESS: &str = "it has no `=`, so it is not a name and a value";
const BAD_NAME: &str = "its name has a space, a quote, a brace or the like; copy the header alone";
const SHORTENED: &str = "an ellipsis stands for a part that was cut out, which may have held more \
    cookies; use \"Copy as cURL\", or the raw view of the headers";
const TYPOGRAPHIC: &str = "it has a typographic quote; copy it again, through a plain text editor";
const INVISIBLE: &str = "it has an invisible or a replacement character; copy it again";
const STRAY_QUOTE: &str = "a quote at one end has no partner; copy the header with both or neither";
const BASE64: &str =
    "it is base64, not a name and a value; decode it, or join it to the line above";
const DOCUMENT: &str = "its value is a whole document; load that by itself";

/// Whether it is known how the text around a pair was quoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quoting {
    /// A browser wrote a command, so a quote or a backslash that is left is the cookie's own.
    Known,
    /// Someone selected the text by hand, so quotes and escapes may be left over.
    Unknown,
}

/// A pair that was intact, or has been repaired.
#[allow(missing_debug_implementations, reason = "it holds a value")]
pub struct RepairedPair<'a> {
    pub(crate) name: Cow<'a, [u8]>,
    value: Cow<'a, [u8]>,
    /// What was assumed in order to repair it.
    pub assumption: Option<Assumption>,
}

impl RepairedPair<'_> {
    /// The name and the value.
    pub fn pair(&self) -> Pair<'_> {
        (&self.name, &self.value)
    }
}

/// Checks a copied pair for damage, and repairs what it can.
pub fn repair((name, value): Pair<'_>, quoting: Quoting) -> Result<RepairedPair<'_>, Refusal> {
    // A web page may turn the space after a semicolon into a no-break space.
    let name = name.strip_prefix("\u{a0}".as_bytes()).unwrap_or(name);
    if let Some(sign) = find_damage((name, value), quoting) {
        return Err(Refusal::Damaged { sign });
    }
    let mut pair = RepairedPair { name: name.into(), value: value.into(), assumption: None };
    if quoting == Quoting::Unknown && has_only_escaped_quotes(value) {
        let unescaped =
            super::quotes::unescape(value).ok_or(Refusal::Damaged { sign: STRAY_QUOTE })?;
        (pair.value, pair.assumption) = (unescaped.into(), Some(Assumption::EscapedQuotes));
    }
    for text in [&mut pair.name, &mut pair.value] {
        if let Some(decoded) = str::from_utf8(text).ok().and_then(from_latin1) {
            *text = decoded.into_bytes().into();
            pair.assumption = (quoting == Quoting::Unknown).then_some(Assumption::Latin1);
        }
    }
    Ok(pair)
}

/// Browsers write each byte of a header as one Latin-1 character, so `ü` becomes `Ã¼`. This decodes
/// those bytes as UTF-8, if they are valid and not just ASCII.
pub fn from_latin1(text: &str) -> Option<String> {
    if text.is_ascii() {
        return None;
    }
    String::from_utf8(text.chars().map(u8::try_from).collect::<Result<_, _>>().ok()?).ok()
}

/// The name to report for a damaged pair. It is empty if the name itself is damaged, and so may
/// hold a value.
pub(crate) fn name_to_show((name, value): Pair<'_>) -> &[u8] {
    if is_name(name) && !is_base64_pair((name, value)) && !contains(name, "…") {
        name
    } else {
        b""
    }
}

/// Whether this could be a cookie's name as servers write them.
pub(super) fn is_name(name: &[u8]) -> bool {
    let allowed = |byte: &u8| *byte > b' ' && !b"=;\"'`{}<>,\\".contains(byte);
    !name.is_empty() && name.iter().all(allowed) && !contains(name, ":/")
}

fn find_damage((name, value): Pair<'_>, quoting: Quoting) -> Option<&'static str> {
    let pair = (name, value);
    // Three dots in the middle are part of some real values.
    if has_any(pair, &["…"]) || (quoting == Quoting::Unknown && value.ends_with(b"...")) {
        Some(SHORTENED)
    } else if has_any(pair, &["“", "”", "„", "‘", "’"]) {
        Some(TYPOGRAPHIC)
    } else if has_any(pair, &["\u{200b}", "\u{2060}", "\u{feff}", "\u{fffd}"]) {
        Some(INVISIBLE)
    } else if name.is_empty() {
        Some(NAMELESS)
    } else if !is_name(name) {
        Some(BAD_NAME)
    } else if is_base64_pair(pair) {
        Some(BASE64)
    } else if is_document(value) {
        Some(DOCUMENT)
    } else if quoting == Quoting::Unknown && has_stray_quote(value) {
        Some(STRAY_QUOTE)
    } else {
        None
    }
}

/// Whether the name or the value has one of these characters, none of which is ASCII.
fn has_any((name, value): Pair<'_>, characters: &[&str]) -> bool {
    [name, value]
        .iter()
        .any(|text| !text.is_ascii() && characters.iter().any(|it| contains(text, it)))
}

/// Whether all of `text` is base64, in either alphabet.
pub fn is_base64(text: &[u8]) -> bool {
    let digits = strip_padding(text);
    text.len() - digits.len() <= 2
        && digits.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/-_".contains(byte))
}

/// Whether `text` is base64, and too long to be a word.
pub fn is_base64_blob(text: &[u8]) -> bool {
    text.len() >= 40 && is_base64(text)
}

/// Removes each `=` at the end.
pub(super) fn strip_padding(text: &[u8]) -> &[u8] {
    &text[..text.len() - text.iter().rev().take_while(|&&byte| byte == b'=').count()]
}

/// Padded base64 parses as a pair whose value is empty or `=`. Real names often have `-` or `_`, so
/// the URL-safe alphabet does not count here.
fn is_base64_pair((name, value): Pair<'_>) -> bool {
    let is_padded = match value {
        b"=" => is_base64(name),
        b"" => name.len() % 4 == 3 && is_base64_blob(&[name, b"="].concat()),
        _ => false,
    };
    is_padded && !name.iter().any(|byte| b"-_".contains(byte))
}

/// Whether a value is a whole list of cookies, a web page or a command. Other JSON is a valid
/// value.
fn is_document(value: &[u8]) -> bool {
    let lists_cookies = matches!(value, [b'[' | b'{', ..])
        && ["\"name\"", "\"value\"", "\"domain\""].iter().all(|field| contains(value, field));
    let starts = ["<!doctype", "<html", "<?xml", "curl ", "# netscape"];
    lists_cookies
        || starts
            .iter()
            .any(|start| super::text_lines::strip_prefix_ignore_case(value, start).is_some())
}

fn has_stray_quote(value: &[u8]) -> bool {
    b"\"'".iter().any(|quote| {
        (value.first() == Some(quote) || value.last() == Some(quote))
            && value.iter().filter(|&byte| byte == quote).count() % 2 == 1
    })
}

/// Whether every quote in a value has a backslash before it. A console must have added them, since
/// a server that escapes quotes also puts plain ones around the value.
fn has_only_escaped_quotes(value: &[u8]) -> bool {
    let mut quotes = (0..value.len()).filter(|&at| value[at] == b'"').peekable();
    quotes.peek().is_some() && quotes.all(|at| value[..at].ends_with(b"\\"))
}
